"""Runs inside the QGIS desktop: installs the ZIP, and works its dialogs as a user would.

GWR_DESKTOP names a folder with the plugin's ZIP. Screenshots and findings.json go there.
"""

import json
import os
import time
import traceback
from pathlib import Path

import processing
import pyplugin_installer
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QTreeView
from qgis.utils import iface

FOLDER = Path(os.environ["GWR_DESKTOP"])
findings = {}


def pause(seconds):
    loop = QEventLoop()
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()


def shoot(widget, name):
    pause(0.3)
    widget.grab().save(str(FOLDER / f"{name}.png"))


def run_dialog(name, parameters, cancel_after=None):
    """Press Run, and Cancel if asked. Returns the layers that arrive."""
    before = set(QgsProject.instance().mapLayers())
    dialog = processing.createAlgorithmDialog(f"gwr:{name}", parameters)
    dialog.resize(1000, 820)
    dialog.show()
    shoot(dialog, f"dialog_{name}")
    ticks = [time.monotonic()]
    dialog.runButton().click()
    while not dialog.runButton().isEnabled() and ticks[-1] - ticks[0] < 120:
        pause(0.02)
        ticks.append(time.monotonic())
        if cancel_after is not None and ticks[-1] - ticks[0] > cancel_after:
            findings["ticks_while_running"], cancel_after = len(ticks), None
            dialog.cancelButton().click()
    findings.setdefault("finished", []).append(dialog.runButton().isEnabled())
    shoot(dialog, f"log_{name}")
    dialog.close()
    added = set(QgsProject.instance().mapLayers()) - before
    return [QgsProject.instance().mapLayer(key) for key in added]


def described(layers):
    return sorted([layer.name(), layer.styleManager().currentStyle()] for layer in layers)


def overwrite(name, parameters, file):
    """Run twice to one file. Returns its earlier layer's fields or bands, after each run."""

    def contents(layer):
        vector = hasattr(layer, "fields")
        return (
            sum(n.startswith("b_") for n in layer.fields().names()) if vector else layer.bandCount()
        )

    parameters = parameters | {"BANDWIDTH": 80, "OUTPUT": str(FOLDER / file)}
    (layer,) = run_dialog(name, parameters | {"EXPLANATORY": ["x1"]})
    before = contents(layer)
    run_dialog(name, parameters)
    return [before, contents(layer)]


def run_batch(model):
    before = set(QgsProject.instance().mapLayers())
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("gwr:gwr")
    dialog = BatchAlgorithmDialog(algorithm, iface.mainWindow())
    dialog.show()
    panel = dialog.mainWidget()
    panel.checkLoadLayersOnCompletion.setChecked(True)
    panel.addRow()
    context = processing.tools.dataobjects.createContext()
    for row in range(2):
        values = model | {"BANDWIDTH": 50 + row, "OUTPUT": str(FOLDER / f"batch{row}.gpkg")}
        for name, value in values.items():
            column = panel.parameter_to_column[name]
            if name == "OUTPUT":
                panel.tblParameters.cellWidget(row + 1, column).setValue(value)
            else:
                panel.wrappers[row][column].setParameterValue(value, context)
    dialog.runButton().click()
    deadline = time.monotonic() + 60
    while len(QgsProject.instance().mapLayers()) < len(before) + 2 and time.monotonic() < deadline:
        pause(0.1)
    shoot(dialog, "batch")
    return [
        QgsProject.instance().mapLayer(key)
        for key in set(QgsProject.instance().mapLayers()) - before
    ]


def session():
    window = iface.mainWindow()
    window.resize(1400, 900)
    pyplugin_installer.instance().installFromZipFile(str(next(FOLDER.glob("*.zip"))))
    provider = QgsApplication.processingRegistry().providerById("gwr")
    findings["groups"] = sorted({algorithm.group() for algorithm in provider.algorithms()})

    (points,) = run_dialog("sampledata", {"COUNT": 1000})
    model = {"INPUT": points.id(), "DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3"]}
    findings["first"] = described(fitted := run_dialog("gwr", model))
    findings["second"] = described(run_dialog("gwr", model))
    findings["surface"] = described(surfaces := run_dialog("surface", model))
    findings["overwritten"] = [
        overwrite("gwr", model, "fit.gpkg"),
        overwrite("surface", model | {"PIXEL_SIZE": 2000}, "surface.tif"),
    ]
    others = {
        "FIELD": "y",
        "FIELDS": ["y", "x1"],
        "TARGET": points.id(),
        "GLOBAL_TERMS": ["x3"],
        "AREA_FIELD": "true_x3",
    }
    for algorithm in provider.algorithms() if os.environ.get("GWR_EVERY_DIALOG") else []:
        if algorithm.name() not in ("sampledata", "gwr", "surface"):
            findings[algorithm.name()] = described(run_dialog(algorithm.name(), model | others))
    findings["cancelled"] = described(
        run_dialog("stationaritytest", model | {"PERMUTATIONS": 99_999}, 2)
    )
    findings["batch"] = described(run_batch(model))

    toolbox = window.findChild(QDockWidget, "ProcessingToolbox")
    toolbox.show()
    toolbox.searchBox.setText("gwr")
    toolbox.findChild(QTreeView).expandAll()
    fitted[0].styleManager().setCurrentStyle("Coefficient: x1")
    for name, shown in (("map", fitted[0]), ("surface", surfaces[0])):
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            node.setItemVisibilityChecked(node.layer() is shown)
            node.setExpanded(node.layer() is shown)
        iface.mapCanvas().setExtent(points.extent())
        iface.mapCanvas().refresh()
        pause(1)
        shoot(window, name)


def main():
    try:
        session()
    except Exception:
        findings["failure"] = traceback.format_exc()
    (FOLDER / "findings.json").write_text(json.dumps(findings))
    os._exit(0)


QTimer.singleShot(500, main)
