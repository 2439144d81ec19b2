"""Runs inside the QGIS desktop, twice: makes temporary results and saves them; then opens them.

QGIS ends an idle thread after 30 s. With GWR_DESKTOP_WAIT=60 the session really waits for that.
"""

import os
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsProject,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterPipe,
)
from qgis.PyQt.QtCore import QThreadPool
from qgis.utils import iface

sys.path.append(os.environ["GWR_TESTS"])
from helpers.desktop import (
    FOLDER,
    findings,
    install,
    make_permanent,
    panel,
    pause,
    press,
    press_run,
    run_dialog,
    shoot,
    show_only,
    start,
)

PROJECT = FOLDER / "thesis.qgz"


def let_threads_end():
    if "GWR_DESKTOP_WAIT" in os.environ:
        pause(float(os.environ["GWR_DESKTOP_WAIT"]))
    else:
        pool = getattr(QgsApplication.taskManager(), "threadPool", QThreadPool.globalInstance)()
        pool.waitForDone()
        pause(0.2)


def go_on(layer, button, name):
    show_only(layer)
    press(panel(), button)
    (made,) = press_run(panel().dialogs[-1], name)
    return made


def contents(layer):
    if isinstance(layer, QgsRasterLayer):
        size = (layer.extent(), layer.width(), layer.height())
        blocks = [layer.dataProvider().block(n + 1, *size) for n in range(layer.bandCount())]
        values = "".join(bytes(block.data()).hex() for block in blocks)
    else:
        values = [
            {name: repr(feature[name]) for name in layer.fields().names()}
            | {"shape": feature.geometry().asWkt()}
            for feature in layer.getFeatures()
        ]
    return {"crs": layer.dataProvider().crs().authid(), "values": values}


def export_raster(layer, path):
    pipe, size = QgsRasterPipe(), (layer.width(), layer.height(), layer.extent())
    pipe.set(layer.dataProvider().clone())
    context = QgsProject.instance().transformContext()
    QgsRasterFileWriter(str(path)).writeRaster(pipe, *size, layer.crs(), context)
    layer.setDataSource(str(path), layer.name(), "gdal", layer.dataProvider().ProviderOptions())


def work_and_save():
    install()
    path = Path(sys.modules["gwr_toolbox"].__file__).with_name("examples") / "georgia.gpkg"
    counties = iface.addVectorLayer(str(path), "Georgia", "ogr")
    fields = {"DEPENDENT": "PctBach", "EXPLANATORY": ["PctRural", "PctPov", "PctFB"]}
    (fit,) = run_dialog("gwr", {"INPUT": counties.id(), **fields})
    let_threads_end()
    layers = {"gwr": fit, "robustgwr": go_on(fit, "Fit robust GWR…", "robustgwr")}
    (layers["localmoran"],) = run_dialog("localmoran", {"INPUT": fit.id(), "FIELD": "residual"})
    layers["surface"] = go_on(fit, "Make surfaces…", "surface")
    let_threads_end()
    findings["layers"] = {name: contents(layer) for name, layer in layers.items()}
    for name, layer in layers.items():
        layer.setCustomProperty("made_by", name)
        if name == "surface":
            export_raster(layer, FOLDER / f"{name}.tif")
        else:
            make_permanent(layer, FOLDER / f"{name}.gpkg")
    QgsProject.instance().write(str(PROJECT))


def reopen():
    iface.addProject(str(PROJECT))
    findings["reopened"] = {}
    for layer in QgsProject.instance().mapLayers().values():
        if name := layer.customProperty("made_by"):
            show_only(layer)
            shoot(iface.mainWindow(), f"reopened_{name}")
            findings["reopened"][name] = contents(layer) | {"is_result": bool(panel().result)}


start(reopen if PROJECT.exists() else work_and_save)
