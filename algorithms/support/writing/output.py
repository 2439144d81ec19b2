"""The one way out: a layer of the input's features with new fields, or a table of our own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingException,
)

from .. import compat
from ..compat import tr
from ..reading.layer import Layer
from ..run import Run
from . import formats
from .destinations import destination, write_error
from .guarded_sink import GuardedSink

_VALUES_PER_CHUNK = 100_000


@dataclass(frozen=True)
class Column:
    """A new field. NaN, infinity and None become NULL."""

    name: str
    values: np.ndarray
    kind: type = float

    def cells(self, rows: slice) -> np.ndarray:
        values = self.values[rows]
        if self.kind is str:
            return values
        known = np.isfinite(values)
        cells = np.where(known, values, 0).astype(self.kind).astype(object)
        cells[~known] = None
        return cells


class Output:
    """Writes OUTPUT. ``names`` then maps each new field's usual name to the one that it got."""

    def __init__(self, run: Run) -> None:
        self._run, self._target = run, destination(run, "OUTPUT")
        self.names: dict[str, str] = {}

    def layer(self, layer: Layer, columns: Sequence[Column], status: np.ndarray) -> Output:
        """The columns and ``status`` hold a value per used feature."""
        everyone = layer.status.copy()
        everyone[layer.used] = status
        columns = [*(_spread(column, layer) for column in columns), Column("status", everyone, str)]

        def start(first: int, last: int) -> Iterator[tuple[QgsFeature, list[Any]]]:
            for feature in layer.features[first:last]:
                yield QgsFeature(feature), _attributes(feature)

        def own_values(index: int) -> list[Any]:
            return [feature.attribute(index) for feature in layer.features]

        self._write(list(layer.fields), own_values, columns, start, layer.wkb_type, layer.crs)
        return self

    def table(
        self,
        columns: Sequence[Column],
        points: np.ndarray | None = None,
        crs: QgsCoordinateReferenceSystem | None = None,
    ) -> Output:
        if self._target.suffix == ".csv":
            columns = [_defused(column) for column in columns]

        def start(first: int, last: int) -> Iterator[tuple[QgsFeature, list[Any]]]:
            for row in range(first, last):
                feature = QgsFeature()
                if points is not None:
                    feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*points[row])))
                yield feature, []

        wkb_type = compat.WKB_NONE if points is None else compat.WKB_POINT
        self._write(
            [], lambda _: [], columns, start, wkb_type, crs or QgsCoordinateReferenceSystem()
        )
        return self

    def _write(
        self,
        own: list[QgsField],
        own_values: Callable[[int], Sequence[Any]],
        columns: Sequence[Column],
        start: Callable[[int, int], Iterator[tuple[QgsFeature, list[Any]]]],
        wkb_type: Any,
        crs: QgsCoordinateReferenceSystem,
    ) -> None:
        run, count = self._run, len(columns[0].values)
        run.phase(tr("Writing the output"))

        def values(index: int) -> Sequence[Any]:
            run.runner.check()
            return (
                own_values(index) if index < len(own) else columns[index - len(own)].values.tolist()
            )

        fields = self._fields(own, columns, values)
        step = max(1, _VALUES_PER_CHUNK // (len(fields) + 20))
        stage = run.stage.writing.stages(features=8, close=2)
        with GuardedSink(self._target, run.runner) as sink:
            sink.hold(*self._open(fields, values, wkb_type, crs))
            for first in range(0, count, step):
                last = min(first + step, count)
                rows = np.column_stack([column.cells(slice(first, last)) for column in columns])
                features = []
                for (feature, attributes), row in zip(start(first, last), rows.tolist()):
                    feature.setFields(fields, False)
                    feature.setAttributes(attributes + row)
                    features.append(feature)
                sink.add(features)
                stage.features.advance((last - first) / (count - first))
            sink.close(count, len(fields))
            stage.close.advance()
        run.results["OUTPUT"] = sink.identifier

    def _fields(
        self, own: list[QgsField], columns: Sequence[Column], values: Callable[[int], Sequence[Any]]
    ) -> QgsFields:
        run = self._run
        wanted = [QgsField(field) for field in own]
        wanted += [compat.new_field(column.name, column.kind) for column in columns]
        usual = [field.name() for field in wanted]
        names = formats.output_names(usual[: len(own)], usual[len(own) :], self._target)
        self.names = dict(zip(usual[len(own) :], names[len(own) :]))
        fields = QgsFields()
        for index, (field, name) in enumerate(zip(wanted, names)):
            field.setName(name)
            sized = self._target.suffix in formats.SHAPEFILE
            if sized and not formats.size_for_shapefile(field, partial(values, index)):
                run.warn(
                    tr("A Shapefile cuts the text in '{name}' to 254 bytes.", name=usual[index])
                )
            fields.append(field)
        renamed = [(old, new) for old, new in zip(usual, names) if old != new]
        if renamed:
            mapping = ", ".join(f"{old} → {new}" for old, new in renamed)
            run.inform(tr("Names that are taken or too long were changed: {list}", list=mapping))
            run.report.renamed_fields = renamed
        return fields

    def _open(
        self,
        fields: QgsFields,
        values: Callable[[int], Sequence[Any]],
        wkb_type: Any,
        crs: QgsCoordinateReferenceSystem,
    ) -> tuple[Any, str]:
        run, target = self._run, self._target
        options: list[str] = []
        creation: dict[str, Any] = {}
        if target.suffix == ".gpkg":
            options = formats.geopackage_options(fields.names(), values, bool(target.table))
        if target.suffix == ".fgb":  # its index would reorder the features
            options = ["SPATIAL_INDEX=NO"]
        if target.suffix in (*formats.SHAPEFILE, ".csv"):
            creation = {"fileEncoding": "UTF-8"}  # a local code page could not hold every text
        if target.table and options:  # a table within a file is made by another route
            creation = {"layerOptions": options}
        flags = QgsFeatureSink.SinkFlags()
        try:
            sink, identifier = run.algorithm.parameterAsSink(
                run.parameters,
                "OUTPUT",
                run.context,
                fields,
                wkb_type,
                crs,
                flags,
                creation,
                [],
                options,
            )
        except QgsProcessingException as error:
            raise write_error(target.path or "OUTPUT", error) from None
        if sink is None:
            raise write_error(target.path or "OUTPUT", tr("it cannot be created"))
        return sink, identifier


def _spread(column: Column, layer: Layer) -> Column:
    """From a value per used feature to one per feature."""
    if len(layer.used) == len(layer.features):
        return column
    values = np.full(len(layer.features), None if column.kind is str else np.nan)
    values[layer.used] = column.values
    return Column(column.name, values, column.kind)


def _defused(column: Column) -> Column:
    if column.kind is not str:
        return column
    texts = [formats.as_plain_text(value) for value in column.values]
    return Column(column.name, np.array(texts, dtype=object), str)


def _attributes(feature: QgsFeature) -> list[Any]:
    attributes = feature.attributes()
    if feature.id() >= 0:
        return attributes
    # An unsaved feature's key is a placeholder, such as the text 'Autogenerate'.
    return [
        None if compat.is_null(value) or (field.isNumeric() and isinstance(value, str)) else value
        for field, value in zip(feature.fields(), attributes)
    ]
