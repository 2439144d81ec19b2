"""Adds the panel to the QGIS window, names the reports in its Results Viewer, and undoes both."""

from __future__ import annotations

import html
import re
from contextlib import suppress
from typing import Any

from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QApplication, QDockWidget

from ..algorithms.provider import NAME
from ..algorithms.reports.document import GENERATOR
from ..algorithms.support.icon import ICON
from .dock import ResultsPanel


class Window:
    def __init__(self, iface: Any) -> None:
        self._iface, self.panel = iface, ResultsPanel(iface)
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        self.panel.hide()
        self._action = self.panel.toggleViewAction()
        self._action.setIcon(QIcon(ICON))
        iface.addPluginToMenu(NAME, self._action)
        self._reports: Any = None
        with suppress(ImportError):
            from processing.core.ProcessingResults import resultsList

            self._reports = resultsList
            resultsList.resultAdded.connect(self._name_report)

    def _name_report(self) -> None:
        """Processing calls every one of them 'Report'."""
        latest = self._reports.getResults()[-1]
        try:
            with open(latest.filename, encoding="utf-8", errors="replace") as file:
                start = file.read(4000)
        except (OSError, TypeError):
            return
        title = re.search(f"{re.escape(GENERATOR)}<title>(.*?)</title>", start)
        if title is None:
            return
        # The viewer is narrow, so an algorithm goes by its initials or without its remark.
        name = re.sub(r"^[^:]* \(([A-Z]+)\)", r"\1", html.unescape(title[1]))
        name = re.sub(r"^([^:]*) \(.*?\)", r"\1", name)
        taken = [each.name for each in self._reports.getResults()]
        names = (name + f" ({copy})" * (copy > 1) for copy in range(1, len(taken) + 2))
        latest.name = next(each for each in names if each not in taken)
        for dock in self._iface.mainWindow().findChildren(QDockWidget):
            if type(dock).__name__ == "ResultsDock":
                dock.fillTree()

    def dismantle(self) -> None:
        """Call it while the provider still exists."""
        for dialog in QApplication.topLevelWidgets():
            algorithm = isinstance(dialog, QgsProcessingAlgorithmDialogBase) and dialog.algorithm()
            if algorithm and algorithm.id().startswith("gwr:"):
                algorithm.setProvider(None)  # or QGIS would later use the deleted one, and crash
                dialog.close()
        if self._reports is not None:
            self._reports.resultAdded.disconnect(self._name_report)
        self._iface.removePluginMenu(NAME, self._action)
        self.panel.dismantle()
        self._iface.removeDockWidget(self.panel)
        self.panel.deleteLater()
