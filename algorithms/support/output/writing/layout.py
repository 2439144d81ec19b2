"""Fits a table's fields to a format, so that every value is kept or its change is told."""

from __future__ import annotations

import copy
import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsField, QgsFields, QgsGeometry
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, Qt, QTime

from .....gwr_engine import Runner
from ...common import compat
from ...common.compat import tr
from ...common.names import cut_to_bytes
from ...reading.geometry import from_wkb
from ..destinations.formats import KML, MAPINFO, SHAPEFILE, Format
from .table import Profile, Table, profile_column

Convert = Callable[[Any], Any]
_SHAPEFILE_DECIMALS, _SHAPEFILE_WIDTH = 120, 254
# The Python types that a field of each Qt type can take.
_SUITED: dict[str, set[type]] = {
    "bool": {bool},
    "int": {int, bool},
    "long": {int, bool},
    "float": {float, int},
    "text": {str},
    "date": {QDate},
    "time": {QTime},
    "datetime": {QDateTime, QDate},
    "bytes": {QByteArray, bytes},
    "list": {list},
}


def _plain(value: Any) -> Any:
    """What JSON can hold of a value that is no number, text, list or map."""
    if compat.is_null(value):
        return None
    if isinstance(value, (QDate, QTime, QDateTime)):
        fraction = not isinstance(value, QDate) and value.toString("z") != "0"
        return value.toString(Qt.DateFormat.ISODateWithMs if fraction else Qt.DateFormat.ISODate)
    if isinstance(value, (QByteArray, bytes)):
        return bytes(value).hex()
    if isinstance(value, QgsGeometry):
        return value.asWkt()
    return value.seconds() if hasattr(value, "seconds") else str(value)


def as_text(value: Any, size: int | None = None) -> str | None:
    if not isinstance(value, (str, dict, list, bool, int, float)):
        value = _plain(value)
    if value is None:
        return None
    text = (
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=_plain)
    )
    return cut_to_bytes(text, size)


class Layout:
    """A table's fields as a format will hold them. ``notes`` tells what that changes.

    With ``new_file``, a field called fid may become the key of a GeoPackage.
    """

    def __init__(
        self, table: Table, form: Format, taken: Sequence[str] = (), new_file: bool = True
    ) -> None:
        key = _fid_field(table) if form.key == "GPKG" and new_file else None
        self.fid_is_key = key is not None
        if key:
            # The key comes first in the file. QGIS 3.42 and 3.44 shift the columns unless it is
            # given there too.
            table = table.with_fields([key, *(n for n in range(len(table.own)) if n != key)])
        self.table, self.format = table, form
        self.notes: list[str] = []
        wanted = [*table.own, *(compat.new_field(each.name, each.kind) for each in table.columns)]
        profiles = [*table.profiles, *map(profile_column, table.columns)]
        self.usual_names, own = [field.name() for field in wanted], len(table.own)
        names = form.names(self.usual_names[:own], self.usual_names[own:], taken)
        self.fields = QgsFields()
        self._conversions: list[tuple[int, Convert]] = []
        for index, (field, profile, name) in enumerate(zip(wanted, profiles, names)):
            fitted = self._fitted(index, field, profile)
            fitted.setName(name)
            self.fields.append(fitted)
        if form.key == MAPINFO:
            self._note_lost_nulls(wanted, profiles)

    def _fitted(self, index: int, field: QgsField, profile: Profile) -> QgsField:
        declared = compat.field_kind(field)
        kind = self._kind(declared, field, profile)
        if kind != declared:
            field = compat.retyped(field, kind)
        field, size = QgsField(field), self.format.text_bytes
        # In MapInfo a width makes it a decimal, which large values overflow.
        if kind == "float" and (profile.has_more_decimals or self.format.key == MAPINFO):
            field.setLength(0)
            field.setPrecision(0)
        if kind == "float" and self.format.key == SHAPEFILE:
            _widen_decimal(field, profile)
        if kind == "datetime" and self.format.trims_times:
            parts = {tr("milliseconds"): profile.has_milliseconds, tr("zones"): profile.has_offsets}
            message = tr("QGIS before 3.28.4 drops the {part} of '{name}' from files.")
            self.notes += [message.format(part=p, name=field.name()) for p in parts if parts[p]]
        if kind != "text":
            return field
        converted = not profile.types <= {str}
        longest = self._longest_text(index) if converted and size else profile.longest_bytes
        if converted or (size and longest > size):
            self._conversions.append((index, partial(as_text, size=size)))
        if size:
            field.setLength(min(max(longest, field.length(), 1), size))
        elif converted or longest > field.length():
            field.setLength(0)
        facts = {"name": field.name(), "format": self.format.title, "size": size}
        if size and longest > size:
            self.notes.append(tr("{format} cuts the text in '{name}' to {size} bytes.", **facts))
        if declared not in ("text", "other", "list", "time") and profile.types:
            message = tr("The field '{name}' is written as text, to keep its values.")
            self.notes.append(message.format(**facts))
        return field

    def _kind(self, declared: str, field: QgsField, profile: Profile) -> str:
        kind = declared
        if kind == "unsigned":
            kind = "long" if profile.largest < 2**63 else "text"
        if kind in ("int", "long") and float in profile.types:
            kind = "float"
        if kind == "int" and profile.largest >= 2**31:
            kind = "long"
        if kind == "long" and not self.format.holds("Integer64"):
            kind = "int" if profile.largest < 2**31 else "text"
        held = {
            "date": self.format.key not in KML,
            "datetime": self.format.key not in KML,
            "time": self.format.holds("Time"),
            "bytes": self.format.holds("Binary"),
            "list": self.format.holds("StringList") and compat.is_simple_list(field),
        }
        if self.format.key == "postgres" and profile.has_items_to_quote:
            held["list"] = False
        suited = kind in _SUITED and profile.types <= _SUITED[kind]
        return kind if suited and held.get(kind, True) else "text"

    def _longest_text(self, index: int) -> int:
        chunks = (self.table.own_values(index, rows) for rows in self.table.chunks())
        texts = (as_text(value) for chunk in chunks for value in chunk)
        return max(len((text or "").encode(errors="replace")) for text in texts)

    def _note_lost_nulls(self, fields: list[QgsField], profiles: list[Profile]) -> None:
        names = [
            f.name() for f, profile in zip(fields, profiles) if profile.has_null and f.isNumeric()
        ]
        if names:
            message = tr(
                "MapInfo files have no NULL, so it becomes 0 in {names}. A p value of 0 may then "
                "mean 'not computed': check the status field, or write a GeoPackage."
            )
            more = "…" if len(names) > 12 else ""
            self.notes.append(message.format(names=", ".join(names[:12]) + more))

    @property
    def schema(self) -> tuple[QgsFields, Any, QgsCoordinateReferenceSystem]:
        """The fields, type of geometry and CRS, as QGIS's writers take them."""
        return self.fields, self.table.wkb_type, self.table.crs

    def taken(self, rows: np.ndarray, check: Callable[[], None]) -> Layout:
        """The same fields, with only these rows."""
        fewer = copy.copy(self)
        fewer.table = self.table.taken(rows, check)
        return fewer

    def chunks(self, runner: Runner) -> Iterator[tuple[slice, list[list[Any]]]]:
        """Some thousand rows at a time, with each field's values in them."""
        table = self.table
        for rows in table.chunks():
            values = [table.own_values(index, rows) for index in range(len(table.own))]
            values += [column.cells(rows) for column in table.columns]
            for index, convert in self._conversions:
                values[index] = list(map(convert, values[index]))
            yield rows, values
            runner.advance((rows.stop - rows.start) / (table.count - rows.start))

    def features(self, runner: Runner) -> Iterator[list[QgsFeature]]:
        """The finished features, by chunk."""
        ids, shapes = self.table.features.ids, self.table.features.shapes
        for rows, values in self.chunks(runner):
            finished = [QgsFeature(self.fields, number) for number in ids[rows].tolist()]
            for feature, shape, attributes in zip(finished, shapes[rows], map(list, zip(*values))):
                feature.setGeometry(from_wkb(shape))
                feature.setAttributes(attributes)
            yield finished


def _fid_field(table: Table) -> int | None:
    """Its number, if it can be the key without changing its values or the features' order."""
    named = [number for number, field in enumerate(table.own) if field.name().lower() == "fid"]
    return named[0] if named and table.profiles[named[0]].rising else None


def _widen_decimal(field: QgsField, profile: Profile) -> None:
    """A Shapefile holds numbers as text, in the field's width."""
    digits = math.floor(math.log10(max(profile.largest, 1.0))) + 1
    if field.length() <= 0:
        field.setPrecision(min(16 - math.floor(math.log10(profile.smallest)), _SHAPEFILE_DECIMALS))
    if field.length() <= 0 or field.length() < digits + field.precision():
        field.setLength(min(digits + field.precision() + 2, _SHAPEFILE_WIDTH))
