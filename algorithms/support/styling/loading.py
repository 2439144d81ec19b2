"""Names and styles a result when QGIS loads it, which happens later and on the main thread."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from qgis.core import QgsMapLayer, QgsProcessingLayerPostProcessorInterface
from qgis.PyQt import sip

from ..run import Run
from ..writing.destinations import destination

# Makes a renderer for the layer, or gives None if the style does not suit it.
Style = Callable[[Any], Any]


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, styles: Mapping[str, Style]) -> None:
        super().__init__()
        self._styles = styles

    def postProcessLayer(self, layer: QgsMapLayer, context: Any, feedback: Any) -> None:
        manager, added = layer.styleManager(), []
        unnamed = manager.currentStyle()
        for name, style in self._styles.items():
            renderer = style(layer)
            if renderer is not None:
                layer.setRenderer(renderer)
                manager.addStyleFromLayer(name)
                added.append(name)
        if added:
            manager.setCurrentStyle(added[0])
            manager.removeStyle(unnamed)
            layer.triggerRepaint()


# QGIS holds no Python reference to a post-processor, and a batch has many waiting at once.
_waiting: list[_Styler] = []


def on_load(run: Run, output: str, subject: str, styles: Mapping[str, Style]) -> None:
    """The first style is the one shown. ``subject`` tells a temporary layer from others."""
    identifier = run.results[output]
    if not run.context.willLoadLayerOnCompletion(identifier):
        return
    details = run.context.layerToLoadOnCompletionDetails(identifier)
    path = destination(run, output).path
    subject = subject if path is None else path.stem
    if subject and details.name == run.definition(output).description():
        details.name = f"{details.name}: {subject}"
    _waiting[:] = [styler for styler in _waiting if not sip.isdeleted(styler)]
    _waiting.append(_Styler(styles))
    details.setPostProcessor(_waiting[-1])
