"""Holds a column of values in a fraction of the memory that they take as Python's objects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QDate, QVariant

from .spool import Spool

BATCH = 1000
# Gives the values from one position to another, as they were before packing.
Packed = Callable[[int, int], Sequence[Any]]
_ANY_TEXT = ("utf-8", "surrogatepass")


class PackedColumn:
    """Filled with batches of ``BATCH`` values, but for the last."""

    def __init__(self, spool: Spool, values: Sequence[Any] = ()) -> None:
        self._spool = spool
        self._batches: list[Packed] = []
        for start in range(0, len(values), BATCH):
            self.add(values[start : start + BATCH])

    def add(self, batch: Sequence[Any]) -> None:
        self._batches.append(_packed(batch, self._spool))

    def __getitem__(self, rows: slice) -> list[Any]:
        """Both ends must be given, and lie within the column."""
        values: list[Any] = []
        for first in range(rows.start - rows.start % BATCH, rows.stop, BATCH):
            start, stop = max(rows.start - first, 0), min(rows.stop - first, BATCH)
            values += self._batches[first // BATCH](start, stop)
        return values

    def at(self, rows: Iterable[int]) -> list[Any]:
        """``rows`` must be in rising order."""
        values: list[Any] = []
        for number, group in groupby(rows, lambda row: row // BATCH):
            places = [row % BATCH for row in group]
            between = self._batches[number](places[0], places[-1] + 1)
            values += [between[at - places[0]] for at in places]
        return values


def _packed(values: Sequence[Any], spool: Spool) -> Packed:
    kinds = set(map(type, values))
    usual = kinds.intersection(_PACKERS)
    if not usual:
        return _as_objects(values)
    if len(kinds) == 1:
        return _PACKERS[usual.pop()](values, spool)
    counts = Counter(map(type, values))
    return _with_exceptions(values, max(usual, key=counts.__getitem__), spool)


def _as_objects(values: Sequence[Any]) -> Packed:
    """Each NULL comes as an object of its own, and one of each type is enough."""
    nulls: dict[int, Any] = {}
    kept = [
        nulls.setdefault(each.userType(), each)
        if type(each) is QVariant and each.isNull()
        else each
        for each in values
    ]
    return lambda start, stop: kept[start:stop]


def _with_exceptions(values: Sequence[Any], usual: type, spool: Spool) -> Packed:
    positions = np.flatnonzero([type(each) is not usual for each in values]).astype(np.int16)
    exceptions, blank = _as_objects([values[at] for at in positions.tolist()]), usual()
    others = _PACKERS[usual]([each if type(each) is usual else blank for each in values], spool)

    def unpacked(start: int, stop: int) -> list[Any]:
        """The values of the usual type, with the others put back at their positions."""
        found = list(others(start, stop))
        first, last = np.searchsorted(positions, [start, stop]).tolist()
        for at, value in zip(positions[first:last].tolist(), exceptions(first, last)):
            found[at - start] = value
        return found

    return unpacked


def _floats(values: Sequence[float], spool: Spool) -> Packed:
    kept = spool.keep(np.array(values, dtype=float))
    return lambda start, stop: kept(start, stop).tolist()


def _integers(values: Sequence[int], spool: Spool) -> Packed:
    try:
        kept = spool.keep(np.array(values, dtype=np.int64))
    except OverflowError:
        return _as_objects(values)
    return lambda start, stop: kept(start, stop).tolist()


def _dates(values: Sequence[QDate], spool: Spool) -> Packed:
    days = _integers([each.toJulianDay() for each in values], spool)
    return lambda start, stop: list(map(QDate.fromJulianDay, days(start, stop)))


def _bytes(values: Sequence[bytes], spool: Spool) -> Packed:
    joined = spool.keep(np.frombuffer(b"".join(values), np.uint8))
    edges = spool.keep(np.cumsum([0, *map(len, values)], dtype=np.int64))

    def unpacked(start: int, stop: int) -> list[bytes]:
        at = edges(start, stop + 1)
        content, ends = joined(int(at[0]), int(at[-1])).tobytes(), (at - at[0]).tolist()
        return [content[first:last] for first, last in zip(ends, ends[1:])]

    return unpacked


def _texts(values: Sequence[str], spool: Spool) -> Packed:
    encoded = _bytes([text.encode(*_ANY_TEXT) for text in values], spool)
    return lambda start, stop: [text.decode(*_ANY_TEXT) for text in encoded(start, stop)]


_PACKERS: dict[type, Callable[[Sequence[Any], Spool], Packed]] = {
    float: _floats,
    int: _integers,
    QDate: _dates,
    str: _texts,
    bytes: _bytes,
}
