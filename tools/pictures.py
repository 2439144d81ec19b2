"""Draws loaded layers with their legends, as QGIS shows them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsLayerTree,
    QgsLayerTreeModel,
    QgsLegendRenderer,
    QgsLegendSettings,
    QgsLegendStyle,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRenderContext,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor, QImage, QPainter

_MAP, _LEGEND_WIDTH, _DOTS_PER_MM = QSize(380, 430), 320, 96 / 25.4


def run_and_load(algorithm: str, parameters: dict[str, Any]) -> tuple[Any, ...]:
    """The results, and then the layers as they arrive in the project, by name."""
    import processing

    before = set(QgsProject.instance().mapLayers())
    results = processing.runAndLoadResults(algorithm, dict(parameters))
    added = [each for key, each in QgsProject.instance().mapLayers().items() if key not in before]
    return (results, *sorted(added, key=lambda layer: layer.name()))


def draw_panels(panels: Sequence[tuple[Any, str]], path: Path) -> None:
    """Each layer in the named style, side by side."""
    width = _MAP.width() + _LEGEND_WIDTH
    picture = QImage(width * len(panels), _MAP.height(), QImage.Format.Format_RGB32)
    picture.fill(QColor("white"))
    painter = QPainter(picture)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    for number, (layer, style) in enumerate(panels):
        if not layer.styleManager().setCurrentStyle(style):
            raise KeyError(f"{layer.name()} has no style {style}")
        painter.save()
        painter.translate(number * width, 0)
        painter.drawImage(0, 0, _map(layer))
        painter.translate(_MAP.width(), 10)
        painter.scale(_DOTS_PER_MM, _DOTS_PER_MM)
        _legend(layer, painter)
        painter.restore()
    painter.end()
    picture.save(str(path))


def _map(layer: Any) -> QImage:
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setExtent(layer.extent().buffered(layer.extent().width() / 40))
    settings.setOutputSize(_MAP)
    settings.setOutputDpi(96)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def _legend(layer: Any, painter: QPainter) -> None:
    tree = QgsLayerTree()
    node = tree.addLayer(layer)
    node.setUseLayerName(False)
    node.setName("")
    QgsLegendRenderer.setNodeLegendStyle(node, QgsLegendStyle.Hidden)
    model, settings = QgsLayerTreeModel(tree), QgsLegendSettings()
    context = QgsRenderContext.fromQPainter(painter)
    context.setScaleFactor(_DOTS_PER_MM)
    QgsLegendRenderer(model, settings).drawLegend(context)
