"""Writes a large GeoPackage in bulk, with the same content as QGIS's writer gives it.

That writer makes the table, and fills it with a sample: the first features, and all whose geometry
it may change. The others are encoded here, provided that this agrees with the sample.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import ogr
from qgis.core import QgsField

from .....gwr_engine import Runner
from ...common import compat
from ...common.gdal_errors import noting_failures
from ...reading import geometry
from ..destinations.delivery import Delivery
from ..files import failure, geopackage
from ..files.failure import FileFailure
from .layout import Layout

Row = tuple[Any, ...]
_FEWEST_FEATURES = 2000
_COMPARED = 100
_MOST_UNUSUAL = 0.1
_PLAIN_KINDS = ("bool", "int", "long", "float", "text")
_PLAIN_TYPES = frozenset({bool, int, float, str, type(None)})
# Points, lines and polygons, single or multiple, with or without z.
_PLAIN_SHAPES = (*range(1, 7), *range(1001, 1007))
# QGIS's writer makes a feature's id its key only beyond this.
_LARGEST_ID = 2**31 - 1


def write_in_bulk(
    delivery: Delivery,
    layout: Layout,
    path: Path,
    write_sample: Callable[[Layout, Runner], None],
    runner: Runner,
) -> bool:
    """``write_sample`` makes the file. False, and no file, if QGIS must write it all."""
    table = layout.table
    if not (
        table.count >= _FEWEST_FEATURES
        and compat.enum_number(table.wkb_type) in _PLAIN_SHAPES
        and all(compat.field_kind(field) in _PLAIN_KINDS for field in layout.fields)
        and table.features.ids.max() <= _LARGEST_ID
    ):
        return False
    stage = runner.stages(envelopes=5, sample=1, rows=80, index=14)
    encoder = _Encoder(layout, stage.envelopes)
    if encoder.unusual.mean() > _MOST_UNUSUAL:
        return False
    write_sample(layout.taken(encoder.sample, runner.check), stage.sample)
    try:
        geopackage.drop_index(path)
        with geopackage.only_table(path) as stored:
            encoder.fill(stored, stage.rows)
        delivery.in_background(partial(geopackage.create_index, path))
        stage.index.advance()
    except FileFailure as error:
        if error.cause == failure.DISK:
            raise
        path.unlink()
        return False
    return True


class _Encoder:
    def __init__(self, layout: Layout, runner: Runner) -> None:
        self._layout, features = layout, layout.table.features
        self._code = compat.enum_number(layout.table.wkb_type)
        self._is_points = self._code % 1000 == geometry.WKB_POINT
        width = 6 if self._code > 1000 and not self._is_points else 4
        self._envelopes = np.full((len(features), width), np.nan)
        for rows, step in runner.each(list(features.batches())):
            plain = np.flatnonzero(features.shape_codes[rows] == self._code)
            if len(plain):
                shapes = features.shapes[rows]
                found = self._envelopes_of([shapes[at] for at in plain.tolist()])
                self._envelopes[rows.start + plain] = found[:, :width]
            step.advance()
        self.unusual = ~np.isfinite(self._envelopes).all(axis=1)
        sampled = self.unusual.copy()
        sampled[np.flatnonzero(~self.unusual)[:_COMPARED]] = True
        self.sample = np.flatnonzero(sampled)

    def _envelopes_of(self, shapes: list[bytes]) -> np.ndarray:
        """Not finite for an empty shape."""
        points = geometry.wkb_points(shapes, np.array([self._code]))
        if points is not None:
            return points.repeat(2, axis=1)
        envelopes = np.full((len(shapes), 6), np.nan)
        with noting_failures():
            for row, shape in enumerate(map(ogr.CreateGeometryFromWkb, shapes)):
                if shape is not None and not shape.IsEmpty():
                    envelopes[row] = shape.GetEnvelope3D()
        return envelopes

    def fill(self, stored: geopackage.FeatureTable, runner: Runner) -> None:
        sampled: dict[int, Row] = {}
        for cells, row in zip(stored.rows(), self.sample.tolist()):
            runner.check()
            sampled[row] = cells[:2] if self.unusual[row] else cells
        if len(sampled) < len(self.sample):
            raise FileFailure("QGIS left features out")
        chunks = (
            self._checked(self._encoded(stored, rows, values), rows, sampled)
            for rows, values in self._layout.chunks(runner)
        )
        stored.replace_rows(chunks)
        stored.widen_extent(self._envelopes[~self.unusual, :4])

    def _encoded(
        self, stored: geopackage.FeatureTable, rows: slice, values: list[list[Any]]
    ) -> Iterable[Row]:
        fields = self._layout.fields
        names, columns = fields.names(), list(map(_as_stored, fields, values))
        key = fields.lookupField(stored.columns[0])
        keys: Iterable[int] = range(rows.start + 1, rows.stop + 1)
        if key >= 0:
            keys = columns.pop(key)
            del names[key]
        if names != stored.columns[2:]:
            raise FileFailure("QGIS made other columns")
        envelopes = self._envelopes[rows, : 0 if self._is_points else None]
        blobs = stored.blobs(self._layout.table.features.shapes[rows], envelopes)
        return zip(keys, blobs, *columns)

    def _checked(self, chunk: Iterable[Row], rows: slice, sampled: dict[int, Row]) -> Iterable[Row]:
        """Checked against the sample, and with its unusual geometries."""
        first, last = np.searchsorted(self.sample, [rows.start, rows.stop])
        if first == last:
            return chunk
        encoded = list(chunk)
        for row in self.sample[first:last].tolist():
            ours, theirs = encoded[row - rows.start], sampled[row]
            if self.unusual[row]:
                encoded[row - rows.start] = (ours[0], theirs[1], *ours[2:])
            elif any(a != b and a == a for a, b in zip(ours[1:], theirs[1:])):  # NaN becomes NULL
                raise FileFailure("QGIS stores a feature in another way")
        return encoded


def _as_stored(field: QgsField, values: list[Any]) -> list[Any]:
    if not set(map(type, values)) <= _PLAIN_TYPES:
        values = [None if compat.is_null(value) else value for value in values]
    kind = compat.field_kind(field)
    if kind == "text":
        text = "".join(filter(None, values))
        if "\0" in text or text.encode(errors="ignore").decode() != text:
            raise FileFailure("a text is not what UTF-8 and C can hold")
    if kind == "float" and field.precision() > 0:
        # QGIS rounds to the declared decimals, which can move the last bit.
        numbers, scale = np.array(values, dtype=float), np.float64(10) ** field.precision()
        with np.errstate(all="ignore"):
            rounded = np.trunc(numbers * scale + np.copysign(0.5, numbers)) / scale
        return np.where(np.isfinite(rounded), rounded, numbers).tolist()
    return values
