"""The place of a geometry, the rings of a polygon, and geometries as WKB."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence

import numpy as np
from osgeo import ogr
from qgis.core import QgsGeometry, QgsWkbTypes

from ..common import compat

NOWHERE = (math.nan, math.nan)
WKB_POINT = 1
# The bytes of a line's byte order, type and number of vertices.
_LINE_HEADER = 9
# The start of a point's WKB, which QGIS writes in the machine's byte order.
_POINT = np.dtype([("little_endian", "u1"), ("code", "u4"), ("place", "f8", 2)])


def from_wkb(wkb: bytes) -> QgsGeometry:
    """No bytes are no geometry."""
    geometry = QgsGeometry()
    if wkb:
        geometry.fromWkb(wkb)
    return geometry


def wkb_codes(shapes: Sequence[bytes]) -> np.ndarray:
    """The number of each one's type; 0 for no geometry."""
    return np.frombuffer(b"".join([shape[1:5] or bytes(4) for shape in shapes]), np.uint32)


def wkb_points(shapes: Sequence[bytes], codes: np.ndarray) -> np.ndarray | None:
    """Their x and y, if they are all points of one type."""
    if (codes[0] & 0xFFFF) % 1000 != WKB_POINT or (codes != codes[0]).any():
        return None
    points: np.ndarray = np.ndarray(len(shapes), _POINT, b"".join(shapes), strides=len(shapes[0]))
    return points["place"].copy()


def points_as_wkb(places: np.ndarray) -> list[bytes]:
    points = np.empty(len(places), _POINT)
    points["little_endian"], points["code"] = sys.byteorder == "little", WKB_POINT
    points["place"] = places
    return points.view(f"V{_POINT.itemsize}").tolist()


def centre(geometry: QgsGeometry, geographic: bool) -> tuple[float, float]:
    """The centroid; for a geometry too broken to have one, the middle of its box."""
    shape = geometry.constGet()
    if shape is None or shape.isEmpty():
        return NOWHERE
    if hasattr(shape, "x"):
        return shape.x(), shape.y()
    box = geometry.boundingBox()
    if geographic and box.width() > 180:
        geometry = _joined_across_antimeridian(geometry)
        box = geometry.boundingBox()
    centroid = geometry.centroid()
    point = box.center()
    if not centroid.isEmpty() and box.buffered(1e-9 * box.width()).contains(centroid.asPoint()):
        point = centroid.asPoint()
    return point.x(), point.y()


def _joined_across_antimeridian(geometry: QgsGeometry) -> QgsGeometry:
    joined = QgsGeometry(geometry.constGet().clone())
    for number, vertex in enumerate(geometry.vertices()):
        if vertex.x() < 0:
            joined.moveVertex(vertex.x() + 360, vertex.y(), number)
    # A shape that truly spans the globe, such as a polar cap, stays as it is.
    return joined if 0 < joined.boundingBox().width() < 180 else geometry


def line_parts(geometry: QgsGeometry) -> list[np.ndarray]:
    """As (vertices, 2) arrays. Reading the WKB is several times as fast as asking for points."""
    if QgsWkbTypes.isCurvedType(geometry.wkbType()):
        geometry = QgsGeometry(geometry.constGet().segmentize())
    wkb, dimensions = bytes(geometry.asWkb()), QgsWkbTypes.coordDimensions(geometry.wkbType())
    parts, start = [], _LINE_HEADER if geometry.isMultipart() else 0
    while start < len(wkb):
        start += _LINE_HEADER
        count = int.from_bytes(wkb[start - 4 : start], sys.byteorder) * dimensions
        parts.append(np.frombuffer(wkb, float, count, start).reshape(-1, dimensions)[:, :2])
        start += 8 * count
    return parts


def rings(geometry: QgsGeometry) -> list[np.ndarray]:
    """The outlines and holes as (vertices, 2) arrays, with curves made into short segments."""
    if geometry.isEmpty():
        return []
    if geometry.type() != compat.POLYGON:
        parts = geometry.asGeometryCollection() if geometry.isMultipart() else []
        return [ring for part in parts for ring in rings(part)]
    if QgsWkbTypes.isCurvedType(geometry.wkbType()):
        geometry = QgsGeometry(geometry.constGet().segmentize())
    return _rings_of(ogr.CreateGeometryFromWkb(bytes(geometry.asWkb())))


def _rings_of(shape: ogr.Geometry) -> list[np.ndarray]:
    """GDAL gives a ring's vertices at once, and QGIS an object for each."""
    if shape.GetGeometryCount():
        parts = map(shape.GetGeometryRef, range(shape.GetGeometryCount()))
        return [ring for part in parts for ring in _rings_of(part)]
    return [] if shape.IsEmpty() else [np.array(shape.GetPoints(2))]
