"""From a layer of lines to the engine's network."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsUnitTypes,
)

from .....gwr_engine import GWRError, Metric, Network, RowError
from ...common import compat
from ...common.compat import tr
from ...common.crs import degrees_per_unit, wkt_of
from ...common.positions import on_own_datum
from ..geometry import line_parts
from .table import features_of, field_index, numbers_of

_METRES_PER_MINUTE_AT_1_KMH = 1000 / 60
# Below this, a projection's own lengths are as true as those on a sphere.
_LEAST_DISTORTION = 0.01


class Lines(NamedTuple):
    """``lost`` counts the features that have no place in the input's CRS."""

    network: Network
    lost: int
    fingerprint: str


def _speeds(field: str, raw: list[Any], ids: list[int], name: str) -> np.ndarray:
    speeds = numbers_of(field, raw, ids, name, tr("Give each speed as a number, in km/h."))
    lacking = np.flatnonzero(~(speeds > 0))
    if len(lacking):
        message = tr(
            "In '{layer}', the speed '{field}' is missing or not above 0 for {count:,} of the "
            "lines, such as feature {id}. Give every line its speed in km/h, and filter out those "
            "that cannot be travelled."
        )
        raise GWRError(
            message.format(layer=name, field=field, count=len(lacking), id=ids[lacking[0]])
        )
    return speeds


def _units_per_metre(lines: list[np.ndarray], crs: QgsCoordinateReferenceSystem) -> np.ndarray:
    """Of each line, on the ground. Between longitudes and latitudes, distance is in metres."""
    if degrees_per_unit(crs) is not None or not crs.isValid():
        return np.ones(len(lines))
    nominal = QgsUnitTypes.fromUnitToUnitFactor(compat.METRES, crs.mapUnits())
    vertices = np.concatenate(lines)
    line_of = np.repeat(np.arange(len(lines)), list(map(len, lines)))
    places = on_own_datum(wkt_of(crs), vertices)
    is_known = np.isfinite(places).all(axis=1)
    points = Metric("great_circle").embed(np.where(is_known[:, None], places, 0.0))
    counted = (line_of[1:] == line_of[:-1]) & is_known[1:] & is_known[:-1]
    on_map, on_ground = (
        np.bincount(line_of[1:][counted], steps[counted], len(lines))
        for steps in (np.linalg.norm(np.diff(each, axis=0), axis=1) for each in (vertices, points))
    )
    scales = np.divide(on_map, on_ground, out=np.full(len(lines), nominal), where=on_ground > 1e-3)
    is_distorted = (np.abs(scales / nominal - 1) > _LEAST_DISTORTION).any()
    return scales if is_distorted else np.full(len(lines), nominal)


def _in_crs(shape: QgsGeometry, transform: QgsCoordinateTransform | None) -> list[np.ndarray]:
    """Empty if it cannot be transformed."""
    try:
        if transform is not None:
            shape.transform(transform)
    except QgsCsException:
        return []
    return line_parts(shape)


def read_lines(
    source: Any,
    speed_field: str,
    crs: QgsCoordinateReferenceSystem,
    transform: QgsCoordinateTransform | None,
    check: Callable[[], None] = lambda: None,
) -> Lines | None:
    """In the input's ``crs``. None if none of the lines has a place in it."""
    name, degrees = source.sourceName(), degrees_per_unit(crs)
    wanted = [field_index(source, speed_field)] if speed_field else []
    raw: list[Any] = []
    lines, part_counts, lengths, ids = [], [], [], []
    for feature in features_of(source, wanted, check, with_geometry=True):
        shape = feature.geometry()
        if shape.isEmpty():
            continue
        if shape.type() != compat.LINE:
            message = tr(
                "The network '{layer}' must hold lines, and feature {id} is none. Choose a layer "
                "of lines; 'Polygons to lines' makes one from outlines."
            )
            raise GWRError(message.format(layer=name, id=feature.id()))
        lengths.append(shape.length())
        parts = _in_crs(shape, transform)
        lines += parts
        part_counts.append(len(parts))
        ids.append(feature.id())
        raw += map(feature.attribute, wanted)
    if not ids:
        raise GWRError(tr("The network '{layer}' has no lines. Check its filter.", layer=name))
    if not lines:
        return None
    speeds, total = None, np.sum(lengths)
    if speed_field:
        in_kmh = _speeds(speed_field, raw, ids, name)
        speeds = (
            in_kmh.repeat(part_counts) * _METRES_PER_MINUTE_AT_1_KMH * _units_per_metre(lines, crs)
        )
        total = np.sum(lengths / in_kmh)
    if degrees not in (None, 1):
        lines = [line * degrees for line in lines]
    try:
        network = Network(lines, speeds, "great_circle" if degrees else "euclidean")
    except RowError:  # a coordinate is infinite, or no longitude and latitude
        return None
    return Lines(network, part_counts.count(0), f"{network.segments} {network.pieces} {total:.9g}")
