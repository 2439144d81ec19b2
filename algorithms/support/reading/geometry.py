"""The place of a geometry, and the rings of a polygon."""

from __future__ import annotations

import math
import struct

import numpy as np
from qgis.core import QgsGeometry, QgsWkbTypes

from .. import compat

NOWHERE = (math.nan, math.nan)
_WKB_POLYGON, _WKB_TRIANGLE = 3, 17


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


def rings(geometry: QgsGeometry) -> list[np.ndarray]:
    """The outlines and holes as (vertices, 2) arrays, with curves made into short segments."""
    if geometry.isEmpty():
        return []
    if geometry.type() != compat.POLYGON:
        parts = geometry.asGeometryCollection() if geometry.isMultipart() else []
        return [ring for part in parts for ring in rings(part)]
    if QgsWkbTypes.isCurvedType(geometry.wkbType()):
        geometry = QgsGeometry(geometry.constGet().segmentize())
    found: list[np.ndarray] = []
    _read_rings(bytes(geometry.asWkb()), 0, found)
    return found


def _read_rings(wkb: bytes, at: int, found: list[np.ndarray]) -> int:
    """Reading WKB is many times faster than asking for each vertex."""
    order = "<" if wkb[at] else ">"
    code, count = struct.unpack_from(f"{order}II", wkb, at + 1)
    at += 9
    old_z, code = code >> 31, code & 0xFFFF
    dimensions = 2 + old_z + (code // 1000 + 1) // 2
    for _ in range(count):
        if code % 1000 in (_WKB_POLYGON, _WKB_TRIANGLE):
            (size,) = struct.unpack_from(f"{order}I", wkb, at)
            numbers = np.frombuffer(wkb, f"{order}f8", size * dimensions, at + 4)
            found.append(numbers.reshape(size, dimensions)[:, :2])
            at += 4 + numbers.nbytes
        else:
            at = _read_rings(wkb, at, found)
    return at
