"""Names and styles a result when QGIS loads it, which happens later and on the main thread."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsObjectCustomProperties,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
)
from qgis.PyQt import sip
from qgis.PyQt.QtXml import QDomDocument

from .. import compat
from ..destinations.resolving import MEMORY, Destination
from ..run import Run

# Makes a renderer for the layer, or gives None if the style does not suit it.
Style = Callable[[Any], Any]
# In each of our styles this property holds the style's name, which a user's copy does not match.
_MARK = "gwr/style"


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """Where the project has the file's layer already, QGIS passes that, with its earlier styles."""

    def __init__(self, styles: Mapping[str, Style], is_csv: bool) -> None:
        super().__init__()
        self._styles, self._is_csv = styles, is_csv

    def postProcessLayer(self, layer: QgsMapLayer, context: Any, feedback: Any) -> None:
        if self._is_csv:  # the file cannot say so itself
            layer.setProviderEncoding("UTF-8")
        renderers = {name: style(layer) for name, style in self._styles.items()}
        renderers = {name: each for name, each in renderers.items() if each is not None}
        if not renderers:
            return
        manager, working = layer.styleManager(), "gwr/working"
        earlier = manager.styles()
        outdated = [
            name
            for name in earlier
            if len(earlier) == 1 or name in renderers or _is_ours(manager, name)
        ]
        manager.addStyleFromLayer(working)
        manager.setCurrentStyle(working)
        for name in outdated:
            manager.removeStyle(name)
        for name, renderer in renderers.items():
            layer.setRenderer(renderer)
            layer.setCustomProperty(_MARK, name)
            manager.addStyleFromLayer(name)
        manager.setCurrentStyle(next(iter(renderers)))
        manager.removeStyle(working)
        layer.triggerRepaint()


def _is_ours(manager: Any, name: str) -> bool:
    style = QDomDocument()
    style.setContent(manager.style(name).xmlData())
    properties = QgsObjectCustomProperties()
    properties.readXml(style.documentElement())
    return properties.value(_MARK) == name


# QGIS holds no Python reference to a post-processor, and a batch has many waiting at once.
_waiting: list[_Styler] = []


def on_load(run: Run, output: str, subject: str, styles: Mapping[str, Style]) -> None:
    """The first style is the one shown. ``subject`` tells a temporary layer from others."""
    run.looks[output] = (subject, styles)


def ask_to_load(run: Run) -> None:
    """Once the outputs are in place, pass on the dialog's wish to see them."""
    for output, (subject, styles) in run.looks.items():
        target, identifier = run.delivery.targets[output], run.results[output]
        if target.provider != MEMORY and target.request.destinationProject is not None:
            run.context.addLayerToLoadOnCompletion(identifier, _details(target))
        if not run.context.willLoadLayerOnCompletion(identifier):
            continue
        details = run.context.layerToLoadOnCompletionDetails(identifier)
        subject = subject if target.temporary or target.path is None else target.path.stem
        if subject and details.name == target.label:
            details.name = f"{details.name}: {subject}"
        _waiting[:] = [styler for styler in _waiting if not sip.isdeleted(styler)]
        _waiting.append(_Styler(styles, target.driver == "CSV"))
        details.setPostProcessor(_waiting[-1])


def _details(target: Destination) -> Any:
    request, hint = target.request, compat.layer_hint(raster=target.provider == "gdal")
    name = request.destinationName or target.label
    return QgsProcessingContext.LayerDetails(name, request.destinationProject, target.name, hint)
