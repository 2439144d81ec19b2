"""The map tool that picks a feature or a cell."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsFeature, QgsGeometry, QgsPointXY, QgsRectangle
from qgis.gui import QgsMapTool
from qgis.PyQt.QtCore import pyqtSignal


class PickTool(QgsMapTool):
    clicked = pyqtSignal(QgsPointXY)

    def canvasReleaseEvent(self, event: Any) -> None:
        self.clicked.emit(event.mapPoint())

    def feature_at(self, layer: Any, place: QgsPointXY) -> QgsFeature | None:
        """The nearest within the usual few pixels. ``place`` is in the map's CRS."""
        reach = self.searchRadiusMU(self.canvas())
        box = QgsRectangle(place, place).buffered(reach)
        here = QgsGeometry.fromPointXY(self.toLayerCoordinates(layer, place))
        near = layer.getFeatures(self.toLayerCoordinates(layer, box))
        return min(near, key=lambda feature: feature.geometry().distance(here), default=None)
