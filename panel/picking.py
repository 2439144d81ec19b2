"""The map tool that picks a feature or a cell."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsPointXY,
    QgsRectangle,
    QgsVectorLayerTemporalContext,
)
from qgis.gui import QgsMapTool
from qgis.PyQt.QtCore import pyqtSignal


class PickTool(QgsMapTool):
    clicked = pyqtSignal(QgsPointXY)

    def canvasReleaseEvent(self, event: Any) -> None:
        self.clicked.emit(event.mapPoint())

    def feature_at(self, layer: Any, place: QgsPointXY) -> QgsFeature | None:
        """The nearest that is shown, and of those the one on top. ``place`` is in the map's CRS."""
        reach = self.searchRadiusMU(self.canvas())
        box = QgsRectangle(place, place).buffered(reach)
        here = QgsGeometry.fromPointXY(self.toLayerCoordinates(layer, place))
        request = QgsFeatureRequest(self.toLayerCoordinates(layer, box))
        if self.canvas().mapSettings().isTemporal():
            context, frame = QgsVectorLayerTemporalContext(), self.canvas().temporalRange()
            context.setLayer(layer)
            if shown := layer.temporalProperties().createFilterString(context, frame):
                request.setFilterExpression(shown)
        near = list(layer.getFeatures(request))[::-1]
        return min(near, key=lambda feature: feature.geometry().distance(here), default=None)
