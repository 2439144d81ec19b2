"""Adds the panel to the QGIS window, and takes it away again."""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial
from typing import Any

from qgis.core import QgsSettings
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QDockWidget

from ..algorithms.provider import NAME
from ..algorithms.support.common.icon import ICON
from .dock import ResultsPanel
from .report_names import naming_reports
from .write_up.new_results import NewResults

_INTRODUCED = "gwr_toolbox/introduced"
_OF_PROCESSING = ("ProcessingToolbox", "ResultsViewer")
_RIGHT = Qt.DockWidgetArea.RightDockWidgetArea


def _tab_with_others(window: Any, panel: ResultsPanel) -> None:
    """Under them it would be too short to use. One that a user has moved elsewhere stays there.

    Processing's docks join while hidden too, since its Results Viewer opens with the first report.
    """
    docked = [
        dock
        for dock in window.findChildren(QDockWidget)
        if window.dockWidgetArea(dock) == _RIGHT and not dock.isFloating()
    ]
    if panel not in docked:
        return
    ours = [panel, *window.tabifiedDockWidgets(panel)]
    for dock in docked:
        if dock not in ours and (dock.isVisible() or dock.objectName() in _OF_PROCESSING):
            window.tabifyDockWidget(panel, dock)
    panel.raise_()


class Window:
    """If a step fails, the earlier ones are undone."""

    def __init__(self, iface: Any) -> None:
        with ExitStack() as undo:
            self.panel = panel = ResultsPanel(iface)
            panel.setParent(iface.mainWindow())
            undo.callback(panel.deleteLater)
            undo.callback(panel.dismantle)
            iface.addDockWidget(_RIGHT, panel)
            undo.callback(iface.removeDockWidget, panel)
            panel.hide()
            _tab_with_others(iface.mainWindow(), panel)
            panel.first_result.connect(partial(_tab_with_others, iface.mainWindow(), panel))
            self._results = NewResults(iface, panel.raise_)
            undo.callback(self._results.dismantle)
            action = panel.toggleViewAction()
            action.setIcon(QIcon(ICON))
            iface.addPluginToMenu(NAME, action)
            undo.callback(iface.removePluginMenu, NAME, action)
            undo.enter_context(naming_reports(iface))
            self._undo = undo.pop_all()
        if not QgsSettings().value(_INTRODUCED):  # once, so that a newcomer finds where to start
            QgsSettings().setValue(_INTRODUCED, True)
            panel.setUserVisible(True)

    def dismantle(self) -> None:
        self._undo.close()
