"""Runs inside the QGIS desktop, twice: the tutorial's walk, and a day later."""

import os
import sys
from pathlib import Path

import processing
from qgis.core import QgsApplication, QgsLayoutExporter, QgsProject
from qgis.PyQt.QtCore import QPoint, QSize
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDockWidget,
    QLabel,
    QPushButton,
    QScrollArea,
)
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
    shoot,
    start,
)

PROJECT = FOLDER / "thesis.qgz"
# A screen of 1536 by 864, less a task bar and a window's title.
ROOM = QSize(1536, 864 - 48 - 32)


def dock(name):
    return iface.mainWindow().findChild(QDockWidget, name)


def top_layer():
    return QgsProject.instance().layerTreeRoot().children()[0].layer()


def output_is_in_sight(algorithm):
    dialog = processing.createAlgorithmDialog(algorithm.id(), {})
    dialog.show()
    dialog.resize(dialog.width(), ROOM.height())
    shoot(dialog, f"tall_{algorithm.name()}")
    first = algorithm.destinationParameterDefinitions()[0].name()
    output = dialog.mainWidget().wrappers[first].wrappedWidget()
    area = dialog.mainWidget().findChild(QScrollArea).viewport()
    bottom = output.mapTo(area, QPoint(0, output.height())).y()
    dialog.close()
    return bottom <= area.height()


def fill_and_run(values, name):
    dialog = panel().dialogs[-1]
    inputs = dialog.mainWidget().wrappers
    found = {name: inputs[name].parameterValue() for name in ("INPUT", "DEPENDENT", "EXPLANATORY")}
    dialog.setParameters(values)
    (layer,) = press_run(dialog, name)
    pause(0.5)
    return layer, found


def opened_report():
    opened, QDesktopServices.openUrl = [], lambda url: opened.append(url.toLocalFile())
    press(panel(), "Open the report")
    return opened[0]


def make_a_figure(name):
    press(panel(), "Make a figure…")
    dialog = panel().findChild(QDialog)
    shoot(dialog, f"{name}_dialog")
    dialog.accept()
    designer = iface.openLayoutDesigners()[-1]
    designer.window().resize(ROOM)
    pause(1.5)
    shoot(designer.window(), f"{name}_designer")
    layout, designer_name = designer.layout(), designer.masterLayout().name()
    QgsLayoutExporter(layout).renderPageToImage(0, QSize(), 300).save(str(FOLDER / f"{name}.png"))
    buttons = designer.messageBar().findChildren(QPushButton)
    next(each for each in buttons if each.text() == "Copy caption").click()
    findings[f"{name}_caption"] = QgsApplication.clipboard().text()
    designer.close()
    return designer_name


def walk():
    window = iface.mainWindow()
    window.resize(ROOM)
    dock("ProcessingToolbox").show()
    install()
    iface.messageBar().clearWidgets()
    shoot(window, "start_here")
    findings["start"] = [panel().isUserVisible(), panel().height()]
    findings["tabbed"] = dock("ProcessingToolbox") in window.tabifiedDockWidgets(panel())

    press(panel(), "Add the counties of Georgia")
    pause(0.5)
    counties = iface.activeLayer()
    press(panel(), "Do effects differ between places?")
    fields = {"DEPENDENT": "PctBach", "EXPLANATORY": ["PctRural", "PctPov", "PctFB"]}
    first, given = fill_and_run(fields, "first")
    findings["asked_on"] = given["INPUT"] in (counties.id(), counties.source())
    shoot(window, "first_fit")

    press(panel(), "Run again…")
    dock("ProcessingToolbox").raise_()
    iface.setActiveLayer(counties)  # Processing would put the result above it, under the first
    saved = {"DEPENDENT_SCALE": 1, "OUTPUT": str(FOLDER / "graduates.gpkg")}
    fit, given = fill_and_run(saved, "second")
    findings["again"] = [given["DEPENDENT"], given["EXPLANATORY"]]
    press(panel(), "Run again…")
    panel().dialogs[-1].setParameters(saved)
    press_run(panel().dialogs[-1], "same_file")
    pause(0.5)
    findings["on_top"] = [top_layer() is fit, iface.activeLayer() is fit, panel().isUserVisible()]

    panel().maps.setCurrentText("Coefficient: PctFB")
    panel().maps.activated.emit(panel().maps.currentIndex())
    fit.setDisplayExpression("'County ' || AreaKey")
    panel().show_feature(fit.getFeature(60))
    findings["equation"] = panel().equation.text()
    pause(0.7)
    shoot(window, "panel")
    findings["height"] = panel().height()
    panel().masks.click()
    findings["unmasked"] = fit.styleManager().currentStyle()
    panel().masks.click()

    findings["layout"] = make_a_figure("figure")
    press(panel(), "Copy table")
    copied = QgsApplication.clipboard().mimeData()
    findings["copied"] = [copied.html(), copied.text()]

    press(panel(), "Make surfaces…")
    surface, _ = fill_and_run({"OUTPUT": str(FOLDER / "surface.tif")}, "surface")
    shoot(window, "surface")
    findings["raster_layout"] = make_a_figure("raster_figure")
    findings["surface_is_active"] = iface.activeLayer() is surface

    make_permanent(first, FOLDER / "first.gpkg")
    iface.setActiveLayer(counties)
    press_run(
        processing.createAlgorithmDialog(
            "gwr:hotspots", {"INPUT": counties.id(), "FIELD": "PctPov"}
        ),
        "spots",
    )
    pause(0.5)
    shoot(window, "spots")
    page = panel().widget().widget()
    findings["disabled"] = [
        b.toolTip() for b in page.findChildren(QPushButton) if not b.isEnabled()
    ]
    findings["labels"] = " ".join(each.text() for each in page.findChildren(QLabel))
    QgsProject.instance().removeMapLayer(top_layer())

    provider = QgsApplication.processingRegistry().providerById("gwr")
    findings["out_of_sight"] = [
        a.name() for a in provider.algorithms() if not output_is_in_sight(a)
    ]
    QgsProject.instance().write(str(PROJECT))
    for layer in (first, fit, surface):  # as QGIS does when it is left in the usual way
        iface.setActiveLayer(layer)
        pause(0.2)
        Path(panel().result.record["report"]).unlink()


def a_day_later():
    findings["introduced_again"] = panel().isVisible()
    iface.addProject(str(PROJECT))
    findings["reports"] = []
    for layer in QgsProject.instance().mapLayers().values():
        iface.setActiveLayer(layer)
        pause(0.3)
        if panel().result and panel().result.record:
            findings["reports"].append(Path(opened_report()).name)
    findings["layouts"] = [each.name() for each in QgsProject.instance().layoutManager().layouts()]


start(a_day_later if PROJECT.exists() else walk)
