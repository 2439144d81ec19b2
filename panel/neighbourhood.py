"""Shades a feature's neighbours on the map by their weight in its fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsGeometry
from qgis.gui import QgsRubberBand
from qgis.PyQt.QtGui import QColor

from ..algorithms.support.common import compat
from ..algorithms.support.common.compat import tr
from ..algorithms.support.common.crs import crs_of
from ..algorithms.support.parameters import groups
from ..gwr_engine import GWRError, kernel_weights
from .places import FitLocations, read_distances, read_places
from .result import Result

_SHADES, _MOST_DRAWN, _LEAST_WEIGHT = 6, 3000, 0.01
_COLOUR = (64, 16, 110)


class KernelWeights:
    """The features that a fit used."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @cached_property
    def places(self) -> FitLocations:
        return read_places(self._result)

    @cached_property
    def _distances(self) -> Any:
        return read_distances(self._result, self.places.ids)

    def weights(self, feature: Any, term: str) -> tuple[dict[int, float], str]:
        """By feature id, and a sentence about them. Under multiscale GWR, those of the term."""
        result, settings = self._result, self._result.settings
        bandwidth = result.model.get("bandwidth")
        if not result.record:
            return {}, tr("Run the model again to see the global equation and the neighbours.")
        if bandwidth is None or not {"residual", "status"} <= set(result.names):
            return {}, ""
        ids, places, geographic, times = self.places
        if len(ids) != result.record["results"].get("N_USED") or (result.time and times is None):
            return {}, tr("The neighbours are not shown: the layer is filtered or has changed.")
        if feature.id() not in ids:
            return {}, ""
        whose = ""
        if isinstance(bandwidth, list):
            bandwidth, whose = bandwidth[result.terms.index(term)], tr(" for {term}", term=term)
        metric = "great_circle" if geographic else list(groups.METRICS)[settings["METRIC"]]
        options = {"kernel": list(groups.KERNELS)[settings["KERNEL"]], "metric": metric}
        options |= {"adaptive": settings["BANDWIDTH_TYPE"] == 0, "rotation": settings["ROTATION"]}
        own = int(np.argmax(ids == feature.id()))
        if times is not None:
            options |= {"times": times.values, "time": times.values[own]}
            options |= {"time_scale": result.time["scale"], "past_only": settings["PAST_ONLY"]}
            whose = tr(", at any of their times")
        try:
            options |= {"distances": self._distances, "row": own}
            weights = kernel_weights(places, places[own], bandwidth, **options)
        except GWRError as error:
            return {}, str(error)
        endless = options["kernel"] in ("gaussian", "exponential")
        near = np.flatnonzero(weights > (_LEAST_WEIGHT if endless else 0))
        text = tr(
            "Discs mark the {count:,} features in this fit{whose}; darker ones weigh more.",
            count=len(near),
            whose=whose,
        )
        if times is not None:  # a place gets one disc, of its heaviest visit
            near = near[np.argsort(-weights[near], kind="stable")]
            near = near[np.sort(np.unique(places[near], axis=0, return_index=True)[1])]
        near = near[:: 1 + len(near) // _MOST_DRAWN]
        return dict(zip(ids[near].tolist(), weights[near].tolist())), text


class Overlay:
    """It lies on the canvas, and changes no layer."""

    def __init__(self, canvas: Any) -> None:
        self._canvas = canvas
        self.bands: list[QgsRubberBand] = []

    def clear(self) -> None:
        for band in self.bands:
            self._canvas.scene().removeItem(band)
        self.bands = []

    def _band(
        self, layer: Any, shapes: list[QgsGeometry], fill: QColor, size: int
    ) -> QgsRubberBand:
        band = QgsRubberBand(self._canvas, shapes[0].type())
        band.setFillColor(fill)
        band.setStrokeColor(QColor(0, 0, 0, 0))
        band.setIconSize(size)
        crs = crs_of(layer)
        for number, shape in enumerate(shapes, 1):
            band.addGeometry(shape, crs, number == len(shapes))
        self.bands.append(band)
        return band

    def show(self, layer: Any, picked: QgsGeometry, weights: dict[int, float]) -> None:
        """As discs, since shading whole polygons would hide the map's own colours."""
        self.clear()
        shades: list[list[QgsGeometry]] = [[] for _ in range(_SHADES)]
        request = QgsFeatureRequest().setFilterFids(list(weights)).setNoAttributes()
        for feature in layer.getFeatures(request) if weights else ():
            shade = min(int(weights[feature.id()] * _SHADES), _SHADES - 1)
            shades[shade].append(feature.geometry().centroid())
        for shade, places in enumerate(shades):
            size = 15 if layer.geometryType() == compat.POINT else 7 + 2 * shade
            if places:
                self._band(layer, places, QColor(*_COLOUR, 70 + 200 * shade // _SHADES), size)
        if not picked.isEmpty():
            outline = self._band(layer, [picked], QColor(0, 0, 0, 0), 17)
            outline.setStrokeColor(QColor("#111111"))
            outline.setWidth(3)
