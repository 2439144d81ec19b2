"""The place of a geometry, the rings of a polygon, and geometries as WKB."""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Sequence

import numpy as np
from qgis.core import QgsGeometry, QgsWkbTypes

from ..common import compat

NOWHERE = (math.nan, math.nan)
WKB_POINT, _WKB_POLYGON, _WKB_TRIANGLE = 1, 3, 17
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
