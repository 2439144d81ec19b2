"""Adds the panel to the QGIS window, and takes it away again."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon

from ..algorithms.provider import NAME
from ..algorithms.support.common.icon import ICON
from .dock import ResultsPanel
from .report_names import naming_reports


class Window:
    """If a step fails, the earlier ones are undone."""

    def __init__(self, iface: Any) -> None:
        with ExitStack() as undo:
            self.panel = panel = ResultsPanel(iface)
            panel.setParent(iface.mainWindow())
            undo.callback(panel.deleteLater)
            undo.callback(panel.dismantle)
            iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, panel)
            undo.callback(iface.removeDockWidget, panel)
            panel.hide()
            action = panel.toggleViewAction()
            action.setIcon(QIcon(ICON))
            iface.addPluginToMenu(NAME, action)
            undo.callback(iface.removePluginMenu, NAME, action)
            undo.enter_context(naming_reports(iface))
            self._undo = undo.pop_all()

    def dismantle(self) -> None:
        self._undo.close()
