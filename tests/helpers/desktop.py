"""Steps for the scripts that run inside the QGIS desktop.

GWR_DESKTOP names a folder with the plugin's ZIP. Screenshots and findings.json go there.
"""

import faulthandler
import json
import os
import sys
import time
import traceback
from pathlib import Path

import processing
import pyplugin_installer
from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QAction, QDockWidget, QPushButton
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
    dialog = processing.createAlgorithmDialog(f"gwr:{name}", parameters)
    return press_run(dialog, name, cancel_after)


def press_run(dialog, name, cancel_after=None):
    """And Cancel, if asked. Returns the layers that arrive."""
    before = set(QgsProject.instance().mapLayers())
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


def show_only(layer):
    for dock in iface.mainWindow().findChildren(QDockWidget):
        if dock.objectName() not in ("Layers", "GwrResultsPanel"):
            dock.hide()
    iface.messageBar().clearWidgets()
    iface.statusBarIface().clearMessage()
    for node in QgsProject.instance().layerTreeRoot().findLayers():
        node.setItemVisibilityChecked(node.layer() is layer)
        node.setExpanded(node.layer() is layer)
    iface.setActiveLayer(layer)
    iface.mapCanvas().setDestinationCrs(layer.crs())
    iface.mapCanvas().setExtent(layer.extent().buffered(layer.extent().width() / 40))
    iface.mapCanvas().refresh()
    pause(0.5)


def press(panel, text):
    next(
        each for each in panel.widget().widget().findChildren(QPushButton) if each.text() == text
    ).click()


def panel():
    return iface.mainWindow().findChild(QDockWidget, "GwrResultsPanel")


def make_permanent(layer, path):
    """Through the layer's menu and its dialog."""

    def fill_in():
        dialog = QgsApplication.activeModalWidget()
        dialog.findChild(QgsFileWidget).setFilePath(str(path))
        shoot(dialog, "make_permanent")
        dialog.accept()

    iface.setActiveLayer(layer)
    menu = iface.layerTreeView().menuProvider().createContextMenu()
    QTimer.singleShot(300, fill_in)
    next(each for each in menu.findChildren(QAction) if "Permanent" in each.text()).trigger()
    while layer.providerType() == "memory":
        pause(0.1)


def install():
    pyplugin_installer.instance().installFromZipFile(str(next(FOLDER.glob("*.zip"))))


def start(session):
    """Once the window is up, run the session, write what it found, and quit."""

    def note(*error):
        findings.setdefault("failure", "".join(traceback.format_exception(*error)))

    def main():
        faulthandler.enable(sys.__stderr__)
        sys.excepthook = note
        iface.mainWindow().resize(1366, 768)
        try:
            session()
        except Exception:
            note(*sys.exc_info())
        (FOLDER / "findings.json").write_text(json.dumps(findings))
        os._exit(0)

    QTimer.singleShot(500, main)
