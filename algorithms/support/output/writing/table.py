"""What an output layer is to hold, before any format has a say."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsField
from qgis.PyQt.QtCore import QDateTime

from ....reports.prose.labels import field_label
from ...common import compat
from ...reading.features import Features

_VALUES_PER_CHUNK = 100_000
_NEEDS_QUOTES = re.compile(r"""[,"'\\{}]|^\s|\s$|^(null)?$""", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A new field. NaN, infinity and None become NULL. ``label`` is for an uncommon name."""

    name: str
    values: np.ndarray
    kind: type = float
    label: str = ""

    def alias(self, real_name: str) -> str:
        """Where the usual name was taken, so is its alias."""
        label = self.label or field_label(self.name)
        return label if real_name == self.name else f"{label} ({real_name})"

    def cells(self, rows: slice) -> list[Any]:
        values = self.values[rows]
        if self.kind is str:
            return values.tolist()
        known = np.isfinite(values)
        cells = np.where(known, values, 0).astype(self.kind).tolist()
        for row in np.flatnonzero(~known).tolist():
            cells[row] = None
        return cells


@dataclass
class Profile:
    """What one field's values are really like, which its declared type does not always tell."""

    types: set[type] = field(default_factory=set)
    has_null: bool = False
    longest_bytes: int = 0
    largest: float = 0.0
    smallest: float = 1.0
    # QGIS's writers round to a field's declared decimals, though its layers may hold more.
    declared_decimals: int | None = None
    has_more_decimals: bool = False
    has_milliseconds: bool = False
    has_offsets: bool = False
    # Text in a list that needs quotes, which QGIS leaves out on the way to PostGIS.
    has_items_to_quote: bool = False
    # Whole numbers from 0 or more, in rising order: the values can be a table's key.
    rising: bool = True
    _last: int = -1

    def add(self, values: Sequence[Any]) -> None:
        types = set(map(type, values))
        if not types <= {int, float, str, bool}:
            known = [value for value in values if not compat.is_null(value)]
            self.has_null |= len(known) < len(values)
            values, types = known, set(map(type, known))
        self.types |= types
        if str in types:
            texts = (value for value in values if type(value) is str)
            longest = max(len(text.encode(errors="replace")) for text in texts)
            self.longest_bytes = max(self.longest_bytes, longest)
        if types & {int, float}:
            pure = types <= {int, float}
            self.add_sizes(
                np.array(values if pure else [v for v in values if type(v) in (int, float)], float)
            )
        if QDateTime in types and not compat.KEEPS_WHOLE_TIMES:
            times = [each for each in values if type(each) is QDateTime]
            self.has_milliseconds |= any(each.time().msec() > 0 for each in times)
            self.has_offsets |= any(map(compat.has_offset, times))
        if list in types:
            items = (item for value in values if type(value) is list for item in value)
            self.has_items_to_quote |= any(
                isinstance(item, str) and _NEEDS_QUOTES.search(item) for item in items
            )
        self.rising = self.rising and types == {int} and not self.has_null
        if self.rising:
            self.rising = all(a < b for a, b in zip([self._last, *values], values))
            self._last = values[-1]

    def add_sizes(self, numbers: np.ndarray) -> None:
        sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
        self.largest = float(sizes.max(initial=self.largest))
        self.smallest = float(sizes.min(initial=self.smallest))
        if self.declared_decimals is not None:
            rounded = np.round(sizes[sizes < 2**53], self.declared_decimals)
            self.has_more_decimals |= not np.allclose(rounded, sizes[sizes < 2**53], 1e-15, 0)


def empty_profile(own: QgsField) -> Profile:
    """An empty one, to which the field's values are added."""
    declared = own.length() > 0 or own.precision() > 0
    return Profile(declared_decimals=min(max(own.precision(), 0), 200) if declared else None)


def profile_column(column: Column) -> Profile:
    profile = Profile(rising=False)
    if column.kind is str:
        profile.add(list(set(column.values.tolist())))
    else:
        profile.types, profile.has_null = {column.kind}, not np.isfinite(column.values).all()
        profile.add_sizes(column.values.astype(float, copy=False))
    return profile


@dataclass(frozen=True)
class Table:
    """``own`` are the fields of the features' attributes, which ``profiles`` describe."""

    features: Features
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem
    own: Sequence[QgsField] = ()
    profiles: Sequence[Profile] = ()
    columns: Sequence[Column] = ()

    @property
    def count(self) -> int:
        return len(self.features)

    def with_fields(self, numbers: Sequence[int]) -> Table:
        """With only these of the own fields."""
        own, profiles = [self.own[n] for n in numbers], [self.profiles[n] for n in numbers]
        features = self.features.with_attributes(numbers)
        return replace(self, features=features, own=own, profiles=profiles)

    def taken(self, rows: np.ndarray, check: Callable[[], None]) -> Table:
        """With only these rows. The profiles stay those of all."""
        columns = [replace(column, values=column.values[rows]) for column in self.columns]
        return replace(self, features=self.features.taken(rows, check), columns=columns)

    def own_values(self, index: int, rows: slice) -> list[Any]:
        values = self.features.attributes[index][rows]
        # An unsaved feature's key is a placeholder, such as the text 'Autogenerate'.
        for row in np.flatnonzero(self.features.ids[rows] < 0).tolist():
            value = values[row]
            if compat.is_null(value) or (isinstance(value, str) and self.own[index].isNumeric()):
                values[row] = None
        return values

    def chunks(self) -> Iterator[slice]:
        step = max(1, _VALUES_PER_CHUNK // (len(self.own) + len(self.columns) + 20))
        return (slice(at, min(at + step, self.count)) for at in range(0, self.count, step))
