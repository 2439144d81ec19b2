"""Names and styles a result when QGIS loads it, which happens later and on the main thread."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingLayerPostProcessorInterface
from qgis.PyQt import sip

from ...common import compat
from ..destinations.resolving import MEMORY, Destination
from ..run import Run
from ..styling.presentation import Presentation, open_legend, replace_styles

# By this property, which is not saved, the panel knows a result that has just arrived.
IS_NEW = "gwr/new"


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """Where the project has the file's layer already, QGIS passes that, with its earlier styles."""

    def __init__(self, presentation: Presentation, is_csv: bool) -> None:
        super().__init__()
        self._presentation, self._is_csv = presentation, is_csv

    def postProcessLayer(self, layer: QgsMapLayer, context: Any, feedback: Any) -> None:
        if self._is_csv:  # the file cannot say so itself
            layer.setProviderEncoding("UTF-8")
        replace_styles(layer, self._presentation)
        layer.setProperty(IS_NEW, True)
        if context.project() is not None:
            open_legend(layer, context.project())


# QGIS holds no Python reference to a post-processor, and a batch has many waiting at once.
_waiting: list[_Styler] = []


def ask_to_load(run: Run) -> None:
    """Once the outputs are in place, pass on the dialog's wish to see them."""
    for output, presentation in run.presentations.items():
        target, identifier = run.delivery.targets[output], run.results[output]
        if target.provider != MEMORY and target.request.destinationProject is not None:
            run.context.addLayerToLoadOnCompletion(identifier, _details(target))
        if not run.context.willLoadLayerOnCompletion(identifier):
            continue
        details = run.context.layerToLoadOnCompletionDetails(identifier)
        subject = (
            presentation.subject if target.temporary or target.path is None else target.path.stem
        )
        if subject and details.name == target.label:
            details.name = f"{details.name}: {subject}"
        _waiting[:] = [styler for styler in _waiting if not sip.isdeleted(styler)]
        _waiting.append(_Styler(presentation, target.driver == "CSV"))
        details.setPostProcessor(_waiting[-1])


def _details(target: Destination) -> Any:
    request, hint = target.request, compat.layer_hint(raster=target.provider == "gdal")
    name = request.destinationName or target.label
    return QgsProcessingContext.LayerDetails(name, request.destinationProject, target.name, hint)
