"""Features, held by column and packed: a million of QGIS's own would take most of a gigabyte."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsGeometry

from ....gwr_engine import Runner
from . import geometry
from .packing import BATCH, PackedColumn
from .spool import Spool

_BETWEEN_CHECKS = 500


@dataclass(frozen=True)
class Features:
    """``shapes`` has each geometry as WKB, and ``shape_codes`` the number of its type there.

    What is too much for the memory waits in ``folder``.
    """

    ids: np.ndarray
    shapes: PackedColumn
    shape_codes: np.ndarray
    folder: str
    attributes: Sequence[PackedColumn] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def batches(self) -> Iterator[slice]:
        return (slice(at, min(at + BATCH, len(self))) for at in range(0, len(self), BATCH))

    def whole(self, column: PackedColumn, check: Callable[[], None]) -> list[Any]:
        values: list[Any] = []
        for rows in self.batches():
            check()
            values += column[rows]
        return values

    def geometries(self, rows: np.ndarray, check: Callable[[], None]) -> Iterator[QgsGeometry]:
        """``rows`` must be in rising order."""
        for start in range(0, len(rows), _BETWEEN_CHECKS):
            check()
            shapes = self.shapes.at(rows[start : start + _BETWEEN_CHECKS].tolist())
            yield from map(geometry.from_wkb, shapes)

    def one_of_each_shape(self, rows: np.ndarray) -> np.ndarray:
        """Among these rows, the last of each type of geometry."""
        backwards = rows[::-1]
        return np.sort(backwards[np.unique(self.shape_codes[backwards], return_index=True)[1]])

    def with_attributes(self, indexes: Sequence[int]) -> Features:
        return replace(self, attributes=[self.attributes[index] for index in indexes])

    def taken(self, rows: np.ndarray, check: Callable[[], None]) -> Features:
        """These rows, in this order."""
        listed, rising, spool = rows.tolist(), (np.diff(rows) > 0).all(), Spool(folder=self.folder)

        def take(column: PackedColumn) -> PackedColumn:
            pick = column.at if rising else _picker(self.whole(column, check))
            made = PackedColumn(spool)
            for start in range(0, len(listed), BATCH):
                check()
                made.add(pick(listed[start : start + BATCH]))
            return made

        attributes = list(map(take, self.attributes))
        shapes, codes = take(self.shapes), self.shape_codes[rows]
        return Features(self.ids[rows], shapes, codes, self.folder, attributes)


def _picker(values: list[Any]) -> Callable[[list[int]], list[Any]]:
    return lambda rows: [values[row] for row in rows]


def plain_features(count: int, points: np.ndarray | None, folder: str) -> Features:
    """With no attributes; at these points, or else with no geometry."""
    shapes = [b""] * count if points is None else geometry.points_as_wkb(points)
    packed = PackedColumn(Spool(folder=folder), shapes)
    return Features(np.arange(count), packed, geometry.wkb_codes(shapes), folder)


def read_features(
    source: Iterator[QgsFeature],
    fields: int,
    expected: int,
    geographic: bool,
    folder: str,
    runner: Runner,
) -> tuple[Features, np.ndarray]:
    """Also returns their centres."""
    spool = Spool(folder=folder)
    shapes, attributes = PackedColumn(spool), [PackedColumn(spool) for _ in range(fields)]
    ids, codes, centres = [np.empty(0, np.int64)], [np.empty(0, np.uint32)], [np.empty((0, 2))]
    count = 0
    runner.check()
    while batch := list(islice(source, BATCH)):
        runner.advance(BATCH / max(expected - count, 2 * BATCH))
        count += len(batch)
        ids.append(np.array(list(map(QgsFeature.id, batch)), dtype=np.int64))
        columns = zip_longest(*map(QgsFeature.attributes, batch))
        for column in attributes:
            column.add(next(columns, ()) or [None] * len(batch))
        geometries = list(map(QgsFeature.geometry, batch))
        wkbs = list(map(bytes, map(QgsGeometry.asWkb, geometries)))
        shapes.add(wkbs)
        codes.append(geometry.wkb_codes(wkbs))
        places = geometry.wkb_points(wkbs, codes[-1])
        if places is None:
            places = np.array([geometry.centre(each, geographic) for each in geometries])
        centres.append(places)
        if len(batch) < BATCH:
            break
    features = Features(np.concatenate(ids), shapes, np.concatenate(codes), folder, attributes)
    return features, np.concatenate(centres)
