"""Layers that go through one of QGIS's providers: to a server, or onto the end of another layer."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsException,
    QgsExpression,
    QgsExpressionContext,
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

from ....gwr_engine import Runner
from .. import compat
from ..compat import tr
from ..destinations.resolving import Destination
from ..files.failure import FileFailure
from .fields import Layout


def fill(sink: Any, layout: Layout, runner: Runner) -> None:
    for features in layout.features(runner):
        if not sink.addFeatures(features, compat.FAST_INSERT):
            raise FileFailure(sink.lastError())
    if not sink.flushBuffer():
        raise FileFailure(sink.lastError())


def write_directly(
    target: Destination, layout: Layout, context: QgsProcessingContext, runner: Runner
) -> str:
    """Leave it to Processing, for the destinations that we cannot stage."""
    shape = (layout.fields, layout.table.wkb_type, layout.table.crs)
    options = target.request.createOptions | {"fileEncoding": "UTF-8"}
    try:
        sink, identifier = QgsProcessingUtils.createFeatureSink(
            target.text, context, *shape, options
        )
    except QgsProcessingException as error:
        raise FileFailure(QgsDataSourceUri.removePassword(str(error))) from None
    try:
        fill(sink, layout, runner)
    finally:
        sip.delete(sink)
    return identifier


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
    def filled(self, layout: Layout, runner: Runner) -> Iterator[str]:
        """The name of a table that holds the features, and is dropped afterwards."""
        uri, name = QgsDataSourceUri(self._uri), f"gwr_{uuid.uuid4().hex[:12]}"
        uri.setDataSource(self._schema, name, uri.geometryColumn(), "", uri.keyColumn())
        shape = (layout.fields, layout.table.wkb_type, layout.table.crs)
        exporter = QgsVectorLayerExporter(uri.uri(False), "postgres", *shape, False, self._options)
        try:
            try:
                if exporter.errorCode() != compat.EXPORTED:
                    raise FileFailure(QgsDataSourceUri.removePassword(exporter.errorMessage()))
                fill(exporter, layout, runner)
            finally:
                sip.delete(exporter)
            yield name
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


def open_to_append(target: Destination, path: object = None) -> QgsVectorLayer:
    """The destination's layer, or that of its copy at ``path``."""
    uri = target.uri
    if target.path is not None and target.provider == "ogr":
        uri = f"{path or target.path}" + f"|layername={target.layer_name}" * bool(target.layer_name)
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    layer = QgsVectorLayer(uri, str(target), target.provider, options)
    if not layer.isValid():
        raise FileFailure(tr("there is no such layer to append to"))
    return layer


def append(
    layer: QgsVectorLayer,
    target: Destination,
    layout: Layout,
    context: QgsProcessingContext,
    runner: Runner,
) -> None:
    """In one call, which a database runs as one transaction."""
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
    provider = layer.dataProvider()
    if not provider.addFeatures(mapped, compat.FAST_INSERT)[0]:
        raise FileFailure(next(iter(provider.errors()), tr("the layer takes no new features")))
