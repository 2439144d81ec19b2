"""Layers that go through one of QGIS's providers: to a server, or onto the end of another layer."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsException,
    QgsExpression,
    QgsExpressionContext,
    QgsFeature,
    QgsFeatureStore,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsProviderConnectionException,
    QgsProviderRegistry,
    QgsRemappingProxyFeatureSink,
    QgsVectorLayer,
    QgsVectorLayerExporter,
)
from qgis.PyQt import sip

from .....gwr_engine import Runner
from ...common import compat
from ...common.compat import tr
from ...common.names import distinct_names
from ...running.sources import open_quietly
from ..destinations import formats
from ..destinations.resolving import Destination
from ..files.failure import FileFailure
from .checking import Verified, check_appended, check_layer, read_through_qgis
from .layer_files import open_writer
from .layout import Layout

_RELATIONS_BESIDE = """
    SELECT other.relname, other.relkind FROM pg_class own JOIN pg_class other USING (relnamespace)
    WHERE own.oid = '{table}'::regclass"""
_CONSTRAINTS_OF = "SELECT conname FROM pg_constraint WHERE conrelid = '{table}'::regclass"


def fill(sink: Any, layout: Layout, runner: Runner) -> None:
    for features in layout.features(runner):
        if layout.format.key == "postgres":
            _untype_nulls(features)
        if not sink.addFeatures(features, compat.FAST_INSERT):
            raise FileFailure(sink.lastError())
    if not sink.flushBuffer():
        raise FileFailure(sink.lastError())


def _untype_nulls(features: Iterable[QgsFeature]) -> None:
    """QGIS sends PostGIS one value for a column whose values are equal, and a typed NULL is 0."""
    for feature in features:
        values = feature.attributes()
        if any(map(compat.is_null, values)):
            null = compat.UNTYPED_NULL
            feature.setAttributes([null if compat.is_null(each) else each for each in values])


def write_directly(
    target: Destination, layout: Layout, context: QgsProcessingContext, runner: Runner
) -> str:
    """For the destinations that we cannot stage: GDAL's virtual files, and other servers."""
    if target.driver:
        sink, identifier = open_writer(target, layout, target.uri), target.uri
    else:
        sink, identifier = _processing_sink(target, layout, context)
    try:
        fill(sink, layout, runner)
    finally:
        sip.delete(sink)
    return identifier


def _processing_sink(
    target: Destination, layout: Layout, context: QgsProcessingContext
) -> tuple[Any, str]:
    options = target.request.createOptions | {"fileEncoding": "UTF-8"}
    try:
        return QgsProcessingUtils.createFeatureSink(target.text, context, *layout.schema, options)
    except QgsProcessingException as error:
        raise FileFailure(QgsDataSourceUri.removePassword(str(error))) from None


def check_written(target: Destination, layout: Layout, runner: Runner) -> Sequence[str]:
    """After ``write_directly``. It is too late to refuse, so all that is amiss is a warning."""
    try:
        return _check(open_quietly(target.uri, target.name, target.provider), layout, runner).notes
    except FileFailure as error:
        message = tr("{place} is written, but {reason}. Compare it with the input before using it.")
        return [message.format(place=target, reason=error)]


def _check(layer: QgsVectorLayer, layout: Layout, runner: Runner) -> Verified:
    try:
        return check_layer(read_through_qgis(layer, runner), layout)
    finally:
        sip.delete(layer)


class PostgisTable:
    """A new table is filled under another name, and takes the real one in a transaction."""

    def __init__(self, target: Destination) -> None:
        self._uri, self._options = QgsDataSourceUri(target.uri), target.request.createOptions
        self._schema = self._uri.schema()

    def _named(self, table: str) -> str:
        return ".".join(
            QgsExpression.quotedColumnRef(part) for part in (self._schema, table) if part
        )

    def _execute(self, sql: str) -> Any:
        metadata = QgsProviderRegistry.instance().providerMetadata("postgres")
        try:
            return metadata.createConnection(self._uri.uri(False), {}).executeSql(sql)
        except (QgsException, QgsProviderConnectionException) as error:
            raise FileFailure(str(error).replace(sql, "").strip()) from None

    @contextmanager
    def filled(self, layout: Layout, runner: Runner) -> Iterator[Verified]:
        """A table that holds the features, and is dropped afterwards."""
        uri, name = QgsDataSourceUri(self._uri), f"gwr_{uuid.uuid4().hex[:12]}"
        uri.setDataSource(self._schema, name, uri.geometryColumn(), "", uri.keyColumn())
        exporter = QgsVectorLayerExporter(
            uri.uri(False), "postgres", *layout.schema, False, self._options
        )
        try:
            try:
                if exporter.errorCode() != compat.EXPORTED:
                    raise FileFailure(QgsDataSourceUri.removePassword(exporter.errorMessage()))
                fill(exporter, layout, runner)
            finally:
                sip.delete(exporter)
            yield _check(open_quietly(uri.uri(False), name, "postgres"), layout, runner)
        finally:
            with suppress(FileFailure):
                self._execute(f"DROP TABLE IF EXISTS {self._named(name)}")

    def replace_with(self, name: str) -> None:
        """Statements that are sent together are one transaction."""
        table = self._uri.table()
        self._execute(
            f"DROP TABLE IF EXISTS {self._named(table)}; "
            f"ALTER TABLE {self._named(name)} RENAME TO {QgsExpression.quotedColumnRef(table)}"
        )
        with suppress(FileFailure):  # the result is in place, whatever its parts are called
            self._rename_parts(name, table)

    def _rename_parts(self, working_name: str, table: str) -> None:
        """Its key, indexes, sequence and constraints, which are named after it."""
        quoted, literal = QgsExpression.quotedColumnRef, self._named(table).replace("'", "''")
        relations = self._execute(_RELATIONS_BESIDE.format(table=literal))
        parts = {name: "INDEX" if kind == "i" else "SEQUENCE" for name, kind in relations}
        for (name,) in self._execute(_CONSTRAINTS_OF.format(table=literal)):
            parts[name] = "CONSTRAINT"
        old_names = [name for name in parts if working_name in name]
        wanted = [name.replace(working_name, table) for name in old_names]
        for old, new in zip(old_names, distinct_names(wanted, parts, formats.POSTGRES_NAME_BYTES)):
            what = f"{parts[old]} {self._named(old)} RENAME"
            if parts[old] == "CONSTRAINT":
                what = f"TABLE {self._named(table)} RENAME CONSTRAINT {quoted(old)}"
            self._execute(f"ALTER {what} TO {quoted(new)}")


def open_to_append(target: Destination, path: object = None) -> QgsVectorLayer:
    """The destination's layer, or that of its copy at ``path``."""
    uri = target.uri
    if target.path is not None and target.provider == "ogr":
        file = path or target.path
        uri = f"{file}|layername={target.layer_name}" if target.layer_name else str(file)
    layer = open_quietly(uri, str(target), target.provider)
    if not layer.isValid():
        raise FileFailure(tr("there is no such layer to append to"))
    return layer


def append(
    layer: QgsVectorLayer,
    target: Destination,
    layout: Layout,
    context: QgsProcessingContext,
    runner: Runner,
) -> list[str]:
    """In one call, which a database runs as one transaction. Returns warnings."""
    mapping = target.request.remappingDefinition()
    mapping.setDestinationWkbType(layer.wkbType())
    mapping.setDestinationCrs(layer.crs())
    mapping.setDestinationFields(layer.fields())
    if not mapping.sourceCrs().isValid():
        mapping.setSourceCrs(layout.table.crs)
    unused, expressions = QgsFeatureStore(), QgsExpressionContext(context.expressionContext())
    expressions.setFields(layout.fields)
    mapper = QgsRemappingProxyFeatureSink(mapping, unused)
    mapper.setExpressionContext(expressions)
    mapper.setTransformContext(context.transformContext())
    features = (feature for chunk in layout.features(runner) for feature in chunk)
    mapped = [part for feature in features for part in mapper.remapFeature(feature)]
    runner.check()
    if target.provider == "postgres":
        _untype_nulls(mapped)
    provider = layer.dataProvider()
    worked, added = provider.addFeatures(mapped)
    if not worked:
        raise FileFailure(next(iter(provider.errors()), tr("the layer takes no new features")))
    return check_appended(layer, added)
