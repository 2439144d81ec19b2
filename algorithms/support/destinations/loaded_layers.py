"""The project's layers on a destination: they let go of it, and then show the new data."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qgis.core import QgsDataProvider, QgsMapLayer, QgsProcessingContext, QgsProject, QgsVectorLayer
from qgis.PyQt import sip

from ....gwr_engine import GWRError
from .. import main_thread
from ..compat import tr
from ..files import datasets
from ..sources import server_table, source_of
from .resolving import Destination

_LAYER_NAME = re.compile(r"(?<=\|layername=)[^|]*", re.IGNORECASE)


def _shows(layer: QgsMapLayer, target: Destination) -> bool:
    provider = layer.providerType()
    if target.path is None:
        same = server_table(provider, layer.source()) == server_table(target.provider, target.uri)
        return same and provider != "ogr"
    source = source_of("", provider, layer.source())
    if not source.path:
        return False
    path = Path(source.path)
    if path.is_dir() and source.table:  # a folder of Shapefiles
        path = path / f"{source.table}{target.path.suffix}"
    if not datasets.is_among(path, datasets.existing_files(target.path)):
        return False
    return not (target.in_transaction and target.table) or source.table.lower() in (
        "",
        target.table.lower(),
    )


def _on(target: Destination, layers: Iterable[QgsMapLayer]) -> list[QgsMapLayer]:
    return [layer for layer in layers if _shows(layer, target)]


def in_project(target: Destination, context: QgsProcessingContext) -> list[QgsMapLayer]:
    """Call it on the main thread."""
    return _on(target, (context.project() or QgsProject.instance()).mapLayers().values())


def refuse_edited(target: Destination, layers: Iterable[QgsMapLayer]) -> None:
    for layer in layers:
        if isinstance(layer, QgsVectorLayer) and layer.isEditable():
            raise GWRError(
                tr(
                    "The layer '{layer}' is being edited, and {output} would replace its data at "
                    "{place}. Stop editing it, or choose another name.",
                    layer=layer.name(),
                    output=target.name,
                    place=target,
                )
            )


def _point(layer: QgsMapLayer, source: str) -> None:
    layer.setDataSource(
        source, layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions()
    )


def _reopen(layer: QgsMapLayer, source: str, new_name: str) -> None:
    _point(layer, _LAYER_NAME.sub(lambda _: new_name, source) if new_name else source)
    if isinstance(layer, QgsVectorLayer) and layer.isValid():
        layer.reload()
        layer.updateExtents()
    layer.triggerRepaint()


@contextmanager
def _released(layers: list[QgsMapLayer], new_name: str) -> Iterator[None]:
    """Windows cannot replace an open file, and elsewhere the layer would keep the old one."""
    before = [(layer, layer.source(), layer.crs()) for layer in layers]
    for layer in layers:
        _point(layer, "")
    try:
        yield
    except BaseException:
        for layer, source, crs in before:
            _reopen(layer, source, "")
            layer.setCrs(crs)
        raise
    for layer, source, _ in before:
        _reopen(layer, source, new_name)


def swap_under_layers(
    target: Destination, context: QgsProcessingContext, swap: Callable[[], None], new_name: str
) -> None:
    """With ``new_name``, layers of the file's earlier table turn to the table of that name."""

    def swap_and_forget() -> None:
        swap()
        _forget_open_handles(target)

    def with_project() -> None:
        layers = in_project(target, context)
        refuse_edited(target, layers)
        with _released(layers, new_name):
            swap_and_forget()

    with _released(_on(target, context.temporaryLayerStore().mapLayers().values()), new_name):
        if not main_thread.try_now(with_project):
            swap_and_forget()
            _refresh_project(target, context, new_name)


def refresh(target: Destination, context: QgsProcessingContext) -> None:
    """After a table has changed within its database."""
    _forget_open_handles(target)
    for layer in _on(target, context.temporaryLayerStore().mapLayers().values()):
        _reopen(layer, layer.source(), "")
    _refresh_project(target, context, "")


def _refresh_project(target: Destination, context: QgsProcessingContext, new_name: str) -> None:
    project = context.project() or QgsProject.instance()  # the context may be gone by then

    def reopen() -> None:
        for layer in [] if sip.isdeleted(project) else _on(target, project.mapLayers().values()):
            if isinstance(layer, QgsVectorLayer) and layer.isEditable():
                layer.reload()
            else:
                _reopen(layer, layer.source(), new_name)

    main_thread.soon(reopen)


def _forget_open_handles(target: Destination) -> None:
    """QGIS shares open files among all layers, a script's too. Reloading one layer drops them."""
    if target.path is not None and target.driver and target.provider != "gdal":
        options = QgsVectorLayer.LayerOptions(False)
        options.skipCrsValidation = True
        layer = QgsVectorLayer(str(target.path), "", "ogr", options)
        layer.reload()
        sip.delete(layer)
