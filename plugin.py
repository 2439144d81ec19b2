"""What QGIS loads: adds the Processing provider and the results panel, and removes them again."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import QgsApplication, QgsMessageLog

from .algorithms.provider import NAME, Provider
from .algorithms.support.common import compat


class GwrToolboxPlugin:
    def __init__(self, iface: Any = None) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.window: Any = None

    def initProcessing(self) -> None:
        if self.provider is not None:
            return
        self.provider = Provider()
        QgsApplication.processingRegistry().addProvider(self.provider)
        if self.provider.warningMessage():
            QgsMessageLog.logMessage(self.provider.warningMessage(), NAME, compat.CRITICAL)

    def initGui(self) -> None:
        self.initProcessing()
        if self.iface is None or self.provider is None:
            return
        if message := self.provider.warningMessage():
            self.iface.messageBar().pushMessage(NAME, message, compat.CRITICAL, 0)
        elif self.window is None and self.iface.inherits("QgisInterface"):  # not a test's stand-in
            self._start_panel()

    def _start_panel(self) -> None:
        """The algorithms need no panel, so its failure must not take the plugin down."""
        try:
            from .panel.window import Window  # it needs numpy

            self.window = Window(self.iface)
        except Exception as error:
            message = compat.tr(
                "The results panel could not start, but all the algorithms work, from the "
                "Processing Toolbox. A newer version of the plugin may mend it. ({reason})",
                reason=error,
            )
            self.iface.messageBar().pushMessage(NAME, escape(message, False), compat.WARNING, 0)

    def unload(self) -> None:
        if self.window is not None:
            self.window.dismantle()
            self.window = None
        if self.provider is not None:
            self.provider.leave_a_successor()
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
