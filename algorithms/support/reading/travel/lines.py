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

from .....gwr_engine import GWRError, Network, RowError
from ...common import compat
from ...common.compat import tr
from ...common.crs import degrees_per_unit
from ..geometry import line_parts
from .table import features_of, field_index, numbers_of

_METRES_PER_MINUTE_AT_1_KMH = 1000 / 60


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


def _metres_per_unit(crs: QgsCoordinateReferenceSystem) -> float:
    """Of distance, which is in metres between longitudes and latitudes."""
    if degrees_per_unit(crs) is not None or not crs.isValid():
        return 1.0
    return QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), compat.METRES)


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
        speeds = in_kmh.repeat(part_counts) * (_METRES_PER_MINUTE_AT_1_KMH / _metres_per_unit(crs))
        total = np.sum(lengths / in_kmh)
    if degrees not in (None, 1):
        lines = [line * degrees for line in lines]
    try:
        network = Network(lines, speeds, "great_circle" if degrees else "euclidean")
    except RowError:  # a coordinate is infinite, or no longitude and latitude
        return None
    return Lines(network, part_counts.count(0), f"{network.segments} {network.pieces} {total:.9g}")
