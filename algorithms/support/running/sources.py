"""Where a run's input layers are stored, noted on the main thread before it starts."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsExpression,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ..common import compat
from ..common.crs import crs_of
from .transparency import RasterSettings, settings_in_qgis

_FOUR_NUMBERS = re.compile(r"\s*([-+\d.eE]+\s*,\s*){3}[-+\d.eE]+")


@dataclass(frozen=True)
class Part:
    """Which of a layer's features Processing hands over. It is false if those are all."""

    selected_only: bool = False
    limit: int = -1
    expression: str = ""

    def __bool__(self) -> bool:
        return self != Part()


def part_of(value: Any) -> Part:
    """From a parameter's value."""
    if not isinstance(value, QgsProcessingFeatureSourceDefinition):
        return Part()
    limit = max(value.featureLimit, -1)
    return Part(value.selectedFeaturesOnly, limit, compat.filter_expression(value))


@dataclass(frozen=True)
class LayerSource:
    """``table`` names a layer within a database file."""

    name: str
    provider: str
    uri: str
    path: str
    table: str
    crs: QgsCoordinateReferenceSystem
    raster: RasterSettings = field(default_factory=RasterSettings)
    # The feature count of a delimited-text layer without a filter.
    text_features: int | None = None
    # Its id there.
    in_project: str = ""
    filter: str = ""


def rows_without_features(source: LayerSource) -> int:
    """QGIS's text reader drops rows with bad coordinates, and says so only in its own log."""
    if source.text_features is None:
        return 0
    address, _, query = source.uri.partition("?")
    placing = ("xField", "yField", "zField", "mField", "wktField", "geomType", "spatialIndex")
    kept = [part for part in query.split("&") if part.partition("=")[0] not in placing]
    table = QgsVectorLayer(f"{address}?{'&'.join(kept)}&geomType=none", "", "delimitedtext")
    return max(table.featureCount() - source.text_features, 0)


def source_of(name: str, provider: str, uri: str) -> LayerSource:
    parts = QgsProviderRegistry.instance().decodeUri(provider, uri)
    path, table = (str(parts.get(key) or "") for key in ("path", "layerName"))
    if provider == "gpx":
        path = path or uri.partition("?")[0]
    return LayerSource(name, provider, uri, path, table, QgsCoordinateReferenceSystem())


def open_quietly(uri: str, name: str, provider: str) -> QgsVectorLayer:
    """A layer for our own use: it loads no style, and QGIS asks nobody for a missing CRS."""
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    return QgsVectorLayer(uri, name, provider, options)


def _describe(layer: QgsMapLayer, project: QgsProject) -> LayerSource:
    provider = layer.providerType()
    counted = provider == "delimitedtext" and not layer.subsetString()
    return replace(
        source_of(layer.name(), provider, layer.source()),
        crs=crs_of(layer),
        raster=settings_in_qgis(layer) if isinstance(layer, QgsRasterLayer) else RasterSettings(),
        text_features=(layer.featureCount() if layer.isValid() else 0) if counted else None,
        in_project=layer.id() if project.mapLayer(layer.id()) else "",
        filter=layer.subsetString() if isinstance(layer, QgsVectorLayer) else "",
    )


@dataclass(frozen=True)
class Inputs:
    """``given`` holds each parameter's layers. ``read`` adds all that those read in turn."""

    given: dict[str, list[LayerSource]] = field(default_factory=dict)
    read: list[LayerSource] = field(default_factory=list)


def find_inputs(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> Inputs:
    given, read, waiting, seen = {}, [], [], set()
    project = context.project() or QgsProject.instance()
    for definition in algorithm.parameterDefinitions():
        layers = _layers_of(algorithm, definition, parameters.get(definition.name()), context)
        given[definition.name()] = [_describe(layer, project) for layer in layers]
        waiting += layers
    while waiting:
        layer = waiting.pop()
        if layer.id() not in seen:
            seen.add(layer.id())
            read += [_describe(layer, project), *_embedded(layer)]
            waiting += _needed_by(layer, project)
    return Inputs(given, read)


def _layers_of(
    algorithm: QgsProcessingAlgorithm, definition: Any, value: Any, context: QgsProcessingContext
) -> list[QgsMapLayer]:
    name, kind, layers = definition.name(), definition.type(), []
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    if kind == "multilayer" and value:
        layers = algorithm.parameterAsLayerList({name: value}, name, context)
    elif kind == "raster":
        layers = [algorithm.parameterAsRasterLayer({name: value}, name, context)]
    elif kind == "source":
        layers = [algorithm.parameterAsVectorLayer({name: value}, name, context)]
    elif kind == "layer" or (
        kind == "extent" and not (isinstance(value, str) and _FOUR_NUMBERS.match(value))
    ):
        layers = [algorithm.parameterAsLayer({name: value}, name, context)]
    return [layer for layer in layers if layer is not None]


def _virtual(layer: QgsMapLayer) -> QgsVirtualLayerDefinition:
    return QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(layer.source().encode()))


def _embedded(layer: QgsMapLayer) -> list[LayerSource]:
    """The sources that a virtual layer opens itself."""
    if layer.providerType() != "virtual":
        return []
    own = (each for each in _virtual(layer).sourceLayers() if not each.isReferenced())
    return [source_of(layer.name(), each.provider(), each.source()) for each in own]


def _needed_by(layer: QgsMapLayer, project: QgsProject) -> list[QgsMapLayer]:
    """The layers behind its joins, its query and its expression fields."""
    if not isinstance(layer, QgsVectorLayer):
        return []
    needed = [join.joinLayer() for join in layer.vectorJoins()]
    needed += [project.mapLayer(each.layerId()) for each in layer.dependencies()]
    expressions = " ".join(map(layer.expressionField, range(len(layer.fields()))))
    for other in project.mapLayers().values() if expressions.strip() else ():
        if any(
            QgsExpression.quotedString(key) in expressions for key in (other.id(), other.name())
        ):
            needed.append(other)
    return [each for each in needed if each is not None]


def server_table(provider: str, uri: str) -> tuple[str, ...]:
    """What tells one table on a database server from another."""
    parts = QgsDataSourceUri(uri)
    host = "" if parts.host() in ("localhost", "127.0.0.1", "::1") else parts.host().lower()
    server = (provider, parts.service(), host, parts.port() or "5432", parts.database())
    return (*server, parts.schema() or "public", parts.table())
