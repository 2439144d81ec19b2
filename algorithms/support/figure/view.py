"""What a figure's maps show of the world: their CRS, their extent and their scale."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDistanceArea,
    QgsFeatureRequest,
    QgsPointXY,
    QgsRectangle,
    QgsUnitTypes,
    QgsVectorLayer,
)

from ..common import compat
from ..common.crs import crs_of, is_geographic

_MARGIN, _NARROWEST = 0.02, 0.2
# Degrees from the centre beyond which a map is of the world.
_WIDEST_REGION = 65
_MOST_CENTRES = 2000
# The ratio of the largest scale on a map to the smallest, up to which one bar holds for it.
_MOST_DISTORTION = 1.25


@dataclass(frozen=True)
class View:
    """``metres`` are on the ground, per unit of the CRS. They are NaN without a CRS.

    A map whose scale varies too much for a bar ``is_distorted``.
    """

    crs: QgsCoordinateReferenceSystem
    extent: QgsRectangle
    metres: float
    is_distorted: bool

    @property
    def aspect(self) -> float:
        return self.extent.height() / self.extent.width()


def _with_margin(box: QgsRectangle) -> QgsRectangle:
    longest = max(box.width(), box.height()) or 1.0
    width, height = (
        max(side, _NARROWEST * longest) + 2 * _MARGIN * longest
        for side in (box.width(), box.height())
    )
    x, y = box.center().x(), box.center().y()
    return QgsRectangle(x - width / 2, y - height / 2, x + width / 2, y + height / 2)


def _equal_area(
    crs: QgsCoordinateReferenceSystem, places: np.ndarray, context: Any
) -> QgsCoordinateReferenceSystem:
    """Centred on those places."""
    to_degrees = QgsCoordinateTransform(crs, QgsCoordinateReferenceSystem("EPSG:4326"), context)
    if not to_degrees.isValid():
        raise QgsCsException("It is not of the Earth.")
    points = [to_degrees.transform(*place) for place in places[:: 1 + len(places) // _MOST_CENTRES]]
    longitude, latitude = np.radians([(each.x(), each.y()) for each in points]).T
    vectors = np.column_stack(
        [
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        ]
    )
    x, y, z = middle = (vectors.min(axis=0) + vectors.max(axis=0)) / 2
    text = "+proj=eqearth"
    if (vectors @ middle).min() > math.cos(math.radians(_WIDEST_REGION)) * np.linalg.norm(middle):
        centre = np.degrees([math.atan2(z, math.hypot(x, y)), math.atan2(y, x)])
        text = "+proj=laea +lat_0={:.3f} +lon_0={:.3f}".format(*centre)
    return QgsCoordinateReferenceSystem.fromProj(f"{text} +datum=WGS84 +units=m +no_defs")


def _projected(
    layer: Any, box: QgsRectangle, boxes: np.ndarray | None, context: Any
) -> tuple[QgsCoordinateReferenceSystem, QgsRectangle]:
    """Longitude and latitude have no one scale."""
    own = crs_of(layer)
    if boxes is None:
        xs = np.linspace(box.xMinimum(), box.xMaximum(), 21)
        places = np.array(list(product(xs, np.linspace(box.yMinimum(), box.yMaximum(), 21))))
    else:
        places = (boxes[:, :2] + boxes[:, 2:]) / 2
    crs = _equal_area(own, places, context)
    if not isinstance(layer, QgsVectorLayer):
        points = list(map(QgsCoordinateTransform(own, crs, context).transform, *places.T))
        return crs, _around(np.array([(each.x(), each.y()) * 2 for each in points]))
    request = QgsFeatureRequest().setNoAttributes().setDestinationCrs(crs, context)
    shapes = (each.geometry() for each in layer.getFeatures(request))
    found = (each.boundingBox() for each in shapes if not each.isEmpty())
    corners = [(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in found]
    return (crs, _around(np.array(corners))) if corners else (own, box)


def _around(boxes: np.ndarray) -> QgsRectangle:
    return QgsRectangle(*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0))


def _ground_scales(
    crs: QgsCoordinateReferenceSystem, box: QgsRectangle, context: Any
) -> list[float]:
    """Metres per unit, eastwards and northwards; first at the centre, and then further out."""
    ruler = QgsDistanceArea()
    ruler.setSourceCrs(crs, context)
    if not (ruler.setEllipsoid(crs.ellipsoidAcronym()) and ruler.willUseEllipsoid()):
        return [QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), compat.METRES)]
    step, scales = box.width() / 1000, []
    for across, up in ((0, 0), (0, 0.4), (0, -0.4), (0.4, 0), (-0.4, 0)):
        x, y = box.center().x() + across * box.width(), box.center().y() + up * box.height()
        for end in (QgsPointXY(x + step, y), QgsPointXY(x, y + step)):
            try:
                scales.append(ruler.measureLine(QgsPointXY(x, y), end) / step)
            except QgsCsException:
                scales.append(0.0)
    return scales


def view_of(layer: Any, boxes: np.ndarray | None, context: Any) -> View:
    """``boxes`` has the bounds of a vector layer's features. ``context`` is of transformations."""
    crs, box = crs_of(layer), layer.extent() if boxes is None else _around(boxes)
    # QGIS would not find longitudes beyond 180° from another CRS.
    if is_geographic(crs) and max(-box.xMinimum(), box.xMaximum()) <= 180.001:
        with suppress(QgsCsException):
            crs, box = _projected(layer, box, boxes, context)
    extent = _with_margin(box)
    if not crs.isValid():
        return View(crs, extent, math.nan, False)
    scales = _ground_scales(crs, extent, context)
    is_even = 0 < max(scales) <= _MOST_DISTORTION * min(scales)
    return View(crs, extent, float(np.mean(scales[:2])), not is_even)
