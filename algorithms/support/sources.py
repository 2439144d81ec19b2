"""Where a run's input layers are stored, noted on the main thread before it starts."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterMultipleLayers,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)


@dataclass(frozen=True)
class LayerSource:
    """``table`` names a layer within a database file. ``nodata`` holds ranges set in QGIS."""

    name: str
    provider: str
    uri: str
    path: str
    table: str
    crs: QgsCoordinateReferenceSystem
    nodata: list[tuple[float, float]] = field(default_factory=list)
    # The feature count of a delimited-text layer without a filter.
    text_features: int | None = None


def rows_without_features(source: LayerSource) -> int:
    """QGIS's text reader drops rows with bad coordinates, and says so only in its own log."""
    if source.text_features is None:
        return 0
    address, _, query = source.uri.partition("?")
    placing = ("xField", "yField", "zField", "mField", "wktField", "geomType", "spatialIndex")
    kept = [part for part in query.split("&") if part.partition("=")[0] not in placing]
    table = QgsVectorLayer(f"{address}?{'&'.join(kept)}&geomType=none", "", "delimitedtext")
    return max(table.featureCount() - source.text_features, 0)


def _describe(layer: QgsMapLayer) -> LayerSource:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    ranges = []
    if isinstance(layer, QgsRasterLayer) and layer.dataProvider() is not None:
        ranges = [(each.min(), each.max()) for each in layer.dataProvider().userNoDataValues(1)]
    path, table = (parts.get(key) or "" for key in ("path", "layerName"))
    provider = layer.providerType()
    count = (
        layer.featureCount() if provider == "delimitedtext" and not layer.subsetString() else None
    )
    return LayerSource(
        layer.name(), provider, layer.source(), path, table, layer.crs(), ranges, count
    )


def input_sources(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> dict[str, list[LayerSource]]:
    """Per parameter, its layers; and after a vector layer, those joined to it."""
    sources = {}
    for definition in algorithm.parameterDefinitions():
        name, layers = definition.name(), []
        value = parameters.get(name)
        if isinstance(definition, QgsProcessingParameterMultipleLayers) and value:
            layers = algorithm.parameterAsLayerList(parameters, name, context)
        elif isinstance(definition, QgsProcessingParameterFeatureSource):
            if isinstance(value, QgsProcessingFeatureSourceDefinition):
                value = value.source
            layer = algorithm.parameterAsVectorLayer({name: value}, name, context)
            if isinstance(layer, QgsVectorLayer):
                layers = [layer, *(join.joinLayer() for join in layer.vectorJoins())]
        sources[name] = [_describe(layer) for layer in layers if layer is not None]
    return sources
