"""Runs inside the QGIS desktop: installs the ZIP, and works its dialogs as a user would."""

import os
import sys
import time
from pathlib import Path

import processing
import qgis.gui
import qgis.utils
from processing.core.ProcessingResults import resultsList
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.gui import QgsRubberBand
from qgis.PyQt.QtCore import QEvent, QPoint, Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QLabel, QScrollArea, QTreeView
from qgis.utils import iface

sys.path.append(os.environ["GWR_TESTS"])
from helpers.desktop import (
    FOLDER,
    findings,
    install,
    pause,
    press,
    press_run,
    run_dialog,
    shoot,
    show_only,
    start,
)

ELSEWHERE = ("sampledata", "gwr", "surface", "spacetimegwr", "rastergwr", "figure")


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


def look_at_a_new_dialog(points):
    path = str(FOLDER / "points.gpkg")
    processing.run("native:savefeatures", {"INPUT": points, "OUTPUT": path})
    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(path, "points"))
    iface.setActiveLayer(layer)
    dialog = processing.createAlgorithmDialog("gwr:gwr", {})
    dialog.show()
    shoot(dialog, "dialog_new")
    labels = (each for each in dialog.findChildren(QLabel) if not each.visibleRegion().isEmpty())
    found = {
        "labels": [label.text() for label in labels],
        "field": str(dialog.mainWidget().wrappers["DEPENDENT"].parameterValue() or ""),
        "too_wide": [],
        "help": QUrl(dialog.algorithm().helpUrl()).toLocalFile(),
    }
    dialog.close()
    for algorithm in QgsApplication.processingRegistry().providerById("gwr").algorithms():
        dialog = processing.createAlgorithmDialog(algorithm.id(), {})
        dialog.show()
        pause(0.05)
        area = dialog.mainWidget().findChild(QScrollArea)
        found["too_wide"] += [algorithm.id()] * area.horizontalScrollBar().isVisible()
        dialog.close()
    QgsProject.instance().removeMapLayer(layer)
    return found


def is_open(layer):
    view, node = iface.layerTreeView(), QgsProject.instance().layerTreeRoot().findLayer(layer)
    return view.isExpanded(view.node2index(node))


def work_the_panel(layer, name):
    """Choose a map, click on it, and go on to the test of stationarity."""
    panel, view = iface.mainWindow().findChild(QDockWidget, "GwrResultsPanel"), iface.mapCanvas()
    show_only(layer)
    panel.maps.setCurrentText("Coefficient: x2")
    panel.maps.activated.emit(panel.maps.currentIndex())
    if view.mapTool() is not panel.tool:
        press(panel, "Pick on the map")
    place = layer.extent().center()
    if isinstance(layer, QgsVectorLayer):
        place = next(layer.getFeatures("$id = 5")).geometry().asPoint()
    pixel = view.getCoordinateTransform().transform(place)
    at = QPoint(round(pixel.x()), round(pixel.y()))
    QTest.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=at)
    pause(0.7)
    shoot(iface.mainWindow(), name)
    opened, QDesktopServices.openUrl = [], lambda url: opened.append(url.toLocalFile())
    press(panel, "Open the report")
    press(panel, "Test stationarity…")
    shoot(panel.dialogs[-1], f"{name}_next")
    filled = panel.dialogs[-1].createProcessingParameters()
    panel.dialogs[-1].close()
    return {
        "visible": panel.isVisible(),
        "style": layer.styleManager().currentStyle(),
        "equation": panel.equation.text(),
        "legend_is_open": is_open(layer),
        "shades": len(panel.overlay.bands),
        "report": [Path(each).exists() for each in opened],
        "filled": [filled["DEPENDENT"], filled["EXPLANATORY"]],
    }


def remedy_outliers():
    """The walk through real data, as far as the dialogs that the failed checks offer."""
    path = Path(sys.modules["gwr_toolbox"].__file__).with_name("examples") / "georgia.gpkg"
    counties = QgsProject.instance().addMapLayer(QgsVectorLayer(str(path), "Georgia"))
    fields = {"DEPENDENT": "PctBach", "EXPLANATORY": ["PctRural", "PctPov", "PctFB"]}
    (layer,) = run_dialog("gwr", {"INPUT": counties.id(), **fields})
    show_only(layer)
    panel = iface.mainWindow().findChild(QDockWidget, "GwrResultsPanel")
    panel.maps.setCurrentText("Coefficient: PctFB")
    panel.maps.activated.emit(panel.maps.currentIndex())
    panel.show_feature(layer.getFeature(2))
    pause(0.7)
    shoot(iface.mainWindow(), "georgia")
    press(panel, "Fit robust GWR…")
    dialog = panel.dialogs[-1]
    found = [dialog.algorithm().id(), dialog.createProcessingParameters()["ROBUST_METHOD"]]
    dialog.close()
    press(panel, "Fit with PctRural*PctFB…")
    dialog = panel.dialogs[-1]
    shoot(dialog, "georgia_product")
    found += [dialog.algorithm().id(), dialog.createProcessingParameters()["PRODUCTS"]]
    dialog.close()
    return found


def step_through_time():
    """Fit a panel, start the Temporal Controller, go to its fourth frame and click a site."""
    (points,) = run_dialog("sampledata", {"COUNT": 300, "PERIODS": 8})
    fields = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3"], "TIME": "year"}
    (layer,) = run_dialog("spacetimegwr", {"INPUT": points.id(), **fields})
    show_only(layer)
    panel, view = iface.mainWindow().findChild(QDockWidget, "GwrResultsPanel"), iface.mapCanvas()
    panel.maps.setCurrentText("Coefficient: x2")
    panel.maps.activated.emit(panel.maps.currentIndex())
    press(panel, "Step through time")
    view.temporalController().setCurrentFrameNumber(3)
    pause(0.5)
    panel.pick(layer.getFeature(5).geometry().asPoint())
    pause(0.7)
    shoot(iface.mainWindow(), "time")
    shoot(panel.widget().widget(), "time_panel")
    return {
        "frames": view.temporalController().totalFrameCount(),
        "equation": panel.equation.text(),
        "charted": panel.history.isVisible() and panel.history.history.times.tolist(),
    }


def downscale():
    QgsProject.instance().clear()  # or QGIS would stop to ask for a datum transformation
    folder = Path(sys.modules["gwr_toolbox"].__file__).with_name("examples")
    y, x = (
        iface.addRasterLayer(str(folder / f"{name}.tif"), name).id()
        for name in ("coarse_temperature", "elevation")
    )
    made = run_dialog("rastergwr", {"DEPENDENT_RASTER": y, "EXPLANATORY_RASTERS": [x]})
    show_only(max(made, key=lambda layer: layer.bandCount(), default=None))
    iface.mainWindow().findChild(QDockWidget, "GwrResultsPanel").pick(made[0].extent().center())
    shoot(iface.mainWindow(), "downscaling")
    return described(made)


def unload(layer):
    """With a neighbourhood on the map, the tool in hand, dialogs open, and one at work."""
    window, view = iface.mainWindow(), iface.mapCanvas()

    def bands():
        return sum(
            isinstance(item, QgsRubberBand) and item.size() > 0 for item in view.scene().items()
        )

    show_only(layer)
    view.setMapTool(window.findChild(QDockWidget, "GwrResultsPanel").tool)
    layer.selectByIds([5])
    before, tool = bands(), view.mapTool()
    press(window.findChild(QDockWidget, "GwrResultsPanel"), "Predict…")
    model = {"INPUT": layer.id(), "DEPENDENT": "y", "EXPLANATORY": ["x1"]}
    idle = processing.createAlgorithmDialog("gwr:gwr", model)
    busy = processing.createAlgorithmDialog("gwr:stationaritytest", model | {"PERMUTATIONS": 999})
    layers = len(QgsProject.instance().mapLayers())
    for dialog in (idle, busy):
        dialog.show()
    busy.runButton().click()
    was_running = not busy.runButton().isEnabled()
    qgis.utils.unloadPlugin("gwr_toolbox")
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    layer.selectByIds([6])
    iface.setActiveLayer(None)
    pause(0.3)
    left = [
        window.findChild(QDockWidget, "GwrResultsPanel") is not None,
        view.mapTool() is tool,
        bands(),
    ]
    while not busy.runButton().isEnabled():
        pause(0.1)
    busy.close()
    press_run(idle, "after_unloading")
    findings["dialogs_outlast"] = [was_running, len(QgsProject.instance().mapLayers()) - layers]
    qgis.utils.loadPlugin("gwr_toolbox")
    qgis.utils.startPlugin("gwr_toolbox")
    show_only(layer)
    panels = window.findChildren(QDockWidget, "GwrResultsPanel")
    follows = [panel.result.layer is layer for panel in panels]
    QgsProject.instance().clear()
    pause(0.2)
    return {"before": before, "left": left, "follows": follows, "cleared": panels[0].result is None}


def start_with_a_broken_panel():
    """As when a later QGIS has renamed something that the panel uses."""
    qgis.utils.unloadPlugin("gwr_toolbox")
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    iface.messageBar().clearWidgets()
    found = []
    for owner, name in ((qgis.gui, "QgsMapTool"), (QDockWidget, "toggleViewAction")):
        original = getattr(owner, name)
        delattr(owner, name)
        started = qgis.utils.loadPlugin("gwr_toolbox") and qgis.utils.startPlugin("gwr_toolbox")
        setattr(owner, name, original)
        QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        shoot(iface.mainWindow(), "broken_panel")
        found.append(
            {
                "started": started,
                "messages": [item.text() for item in iface.messageBar().items()],
                "panels": len(iface.mainWindow().findChildren(QDockWidget, "GwrResultsPanel")),
                "made": len(run_dialog("sampledata", {"COUNT": 50})),
            }
        )
        qgis.utils.unloadPlugin("gwr_toolbox")
        iface.messageBar().clearWidgets()
    return found


def session():
    window = iface.mainWindow()
    # QGIS 4.2 has no such class, and the plugin must not miss it.
    base = qgis.gui.QgsProcessingAlgorithmDialogBase
    del qgis.gui.QgsProcessingAlgorithmDialogBase
    install()
    qgis.gui.QgsProcessingAlgorithmDialogBase = base
    provider = QgsApplication.processingRegistry().providerById("gwr")
    findings["groups"] = sorted({algorithm.group() for algorithm in provider.algorithms()})

    (points,) = run_dialog("sampledata", {"COUNT": 1000})
    model = {"INPUT": points.id(), "DEPENDENT": "y", "EXPLANATORY": ["x1", "x2", "x3"]}
    findings["dialog"] = look_at_a_new_dialog(points)
    findings["first"] = described(fitted := run_dialog("gwr", model))
    findings["legend_is_open"] = is_open(fitted[0])
    findings["second"] = described(run_dialog("gwr", model))
    findings["surface"] = described(surfaces := run_dialog("surface", model))
    findings["overwritten"] = [
        overwrite("gwr", model, "fit.gpkg"),
        overwrite("surface", model | {"PIXEL_SIZE": 2000}, "surface.tif"),
    ]
    others = {
        "FIELD": "y",
        "FIELDS": ["y", "x1", "x2"],
        "TARGET": points.id(),
        "GLOBAL_TERMS": ["x3"],
        "AREA_FIELD": "true_x3",
    }
    for algorithm in provider.algorithms() if os.environ.get("GWR_EVERY_DIALOG") else []:
        if algorithm.name() not in ELSEWHERE:
            findings[algorithm.name()] = described(run_dialog(algorithm.name(), model | others))
    findings["cancelled"] = described(
        run_dialog("stationaritytest", model | {"PERMUTATIONS": 99_999}, 2)
    )
    findings["batch"] = described(run_batch(model))

    toolbox = window.findChild(QDockWidget, "ProcessingToolbox")
    toolbox.show()
    toolbox.searchBox.setText("gwr")
    toolbox.findChild(QTreeView).expandAll()
    shoot(toolbox, "toolbox")
    toolbox.hide()
    findings["reports"] = [each.name for each in resultsList.getResults()]
    findings["panel"] = [work_the_panel(fitted[0], "panel"), work_the_panel(surfaces[0], "surface")]
    findings["smooth"] = work_the_panel(run_dialog("smoothcoefficients", model)[0], "smooth")
    findings["unloading"] = unload(fitted[0])
    findings["remedy"] = remedy_outliers()
    findings["downscaled"] = downscale()
    findings["time"] = step_through_time()
    findings["broken_panel"] = start_with_a_broken_panel()


start(session)
