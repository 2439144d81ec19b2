"""What QGIS loads: registers the Processing provider, and removes it again."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsMessageLog

from .algorithms.provider import NAME, Provider
from .algorithms.support import compat


class GwrToolboxPlugin:
    def __init__(self, iface: Any = None) -> None:
        self.iface = iface
        self.provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is not None:
            return
        self.provider = Provider()
        QgsApplication.processingRegistry().addProvider(self.provider)
        if self.provider.warningMessage():
            QgsMessageLog.logMessage(self.provider.warningMessage(), NAME, compat.CRITICAL)

    def initGui(self) -> None:
        self.initProcessing()
        if self.iface is not None and self.provider and self.provider.warningMessage():
            message = self.provider.warningMessage()
            self.iface.messageBar().pushMessage(NAME, message, compat.CRITICAL, 0)

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
