"""The project's layers on a destination: they let go of it, and then show the new data."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsDataProvider, QgsMapLayer, QgsProcessingContext, QgsProject, QgsVectorLayer
from qgis.PyQt import sip

from .....gwr_engine import GWRError
from ...common import main_thread
from ...common.compat import tr
from ...running.sources import open_quietly, server_table, source_of
from ..files import datasets, tables
from .resolving import Destination

_LAYER_NAME = re.compile(r"(?<=\|layername=)[^|]*", re.IGNORECASE)


@dataclass(frozen=True)
class Change:
    """What becomes of the layers of a file that is replaced.

    That of its only table turns to the new file's ``table``. Those of other tables follow the
    earlier file, if it is ``kept``.
    """

    table: str = ""
    kept: Path | None = None

    def source_after(self, layer: QgsMapLayer, source: str, target: Destination) -> str:
        if self.table and isinstance(layer, QgsVectorLayer):
            return _LAYER_NAME.sub(lambda _: self.table, source)
        stored = source_of("", layer.providerType(), source)
        replaced = tables.is_same_name(stored.table, target.stored_name)
        if self.kept is None or replaced:
            return source
        moved = Path(stored.path).with_name(self.kept.name)
        return source.replace(stored.path, moved.as_posix(), 1)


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
            message = tr(
                "The layer '{layer}' is being edited, and '{output}' would replace its data at "
                "{place}. Stop editing it, or choose another name."
            )
            raise GWRError(message.format(layer=layer.name(), output=target.label, place=target))


def _point(layer: QgsMapLayer, source: str) -> None:
    layer.setDataSource(
        source, layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions()
    )


def _reopen(layer: QgsMapLayer, source: str) -> None:
    _point(layer, source)
    if isinstance(layer, QgsVectorLayer) and layer.isValid():
        layer.reload()
        layer.updateExtents()
    layer.triggerRepaint()


@contextmanager
def _released(layers: list[QgsMapLayer], target: Destination, change: Change) -> Iterator[None]:
    """Windows cannot replace an open file, and elsewhere the layer would keep the old one."""
    before = [(layer, layer.source(), layer.crs()) for layer in layers]
    for layer in layers:
        _point(layer, "")
    try:
        yield
    except BaseException:
        for layer, source, crs in before:
            _reopen(layer, source)
            layer.setCrs(crs)
        raise
    for layer, source, crs in before:
        _reopen(layer, change.source_after(layer, source, target))
        if change.kept is not None and change.kept.name in layer.source():
            layer.setCrs(crs)  # its data are the same, and the user may have corrected their CRS


def swap_under_layers(
    target: Destination, context: QgsProcessingContext, swap: Callable[[], None], change: Change
) -> None:
    def swap_and_forget() -> None:
        swap()
        _forget_open_handles(target)

    def with_project() -> None:
        """Swap while the project's layers have let go of the file."""
        layers = in_project(target, context)
        refuse_edited(target, layers)
        with _released(layers, target, change):
            swap_and_forget()

    of_the_run = _on(target, context.temporaryLayerStore().mapLayers().values())
    with _released(of_the_run, target, change):
        if not main_thread.try_now(with_project):
            swap_and_forget()
            _refresh_project(target, context, change)


def refresh(target: Destination, context: QgsProcessingContext) -> None:
    """After a table has changed within its database."""
    _forget_open_handles(target)
    for layer in _on(target, context.temporaryLayerStore().mapLayers().values()):
        _reopen(layer, layer.source())
    _refresh_project(target, context, Change())


def _refresh_project(target: Destination, context: QgsProcessingContext, change: Change) -> None:
    project = context.project() or QgsProject.instance()  # the context may be gone by then

    def reopen() -> None:
        for layer in [] if sip.isdeleted(project) else _on(target, project.mapLayers().values()):
            if isinstance(layer, QgsVectorLayer) and layer.isEditable():
                layer.reload()
            else:
                _reopen(layer, change.source_after(layer, layer.source(), target))

    main_thread.soon(reopen)


def _forget_open_handles(target: Destination) -> None:
    """QGIS shares open files among all layers, a script's too. Reloading one layer drops them."""
    if target.path is not None and target.driver and target.provider != "gdal":
        layer = open_quietly(str(target.path), "", "ogr")
        layer.reload()
        sip.delete(layer)
