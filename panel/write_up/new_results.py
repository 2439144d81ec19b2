"""Looks after the results that arrive in the project: they go on top, and keep their reports."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsProviderRegistry, QgsSettings
from qgis.PyQt.QtCore import QObject, QTimer

from ...algorithms.provider import NAME
from ...algorithms.support.common import compat
from ...algorithms.support.common.compat import tr
from ...algorithms.support.output.files import failure
from ...algorithms.support.output.files.kept_reports import ReportHome
from ...algorithms.support.output.finishing.keeping import NOT_KEPT
from ...algorithms.support.output.finishing.loading import IS_NEW
from ...algorithms.support.output.styling.presentation import open_legend
from ..result import Result
from ..widgets import Connections

_RESULTS_GROUP = "Processing/Configuration/RESULTS_GROUP_NAME"


class NewResults(QObject):
    """``announce`` is called when some have arrived."""

    def __init__(self, iface: Any, announce: Callable[[], None]) -> None:
        super().__init__()
        self._iface, self._announce, self._project = iface, announce, QgsProject.instance()
        self._added: list[str] = []
        # A layer is added before it gets its place in the tree and its record.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._receive)
        self._connections = Connections()
        self._connections.add(self._project.layersAdded, self._watch)
        self._connections.add(iface.layerSavedAs, self._exported)
        present = list(self._project.mapLayers().values())
        for layer in present:  # one made while the plugin was off stays where the user has it
            layer.setProperty(IS_NEW, None)
        self._watch(present)

    def _watch(self, layers: list[Any]) -> None:
        """A run to a file that is loaded already gives its layer new styles, and adds none."""
        for layer in layers:
            self._connections.add(layer.rendererChanged, partial(self._note, layer.id()))
            self._note(layer.id())

    def _note(self, identifier: str) -> None:
        self._added.append(identifier)
        self._soon.start(0)

    def _receive(self) -> None:
        layers, self._added = map(self._project.mapLayer, dict.fromkeys(self._added)), []
        new = [layer for layer in layers if layer is not None and layer.property(IS_NEW)]
        for layer in new:
            layer.setProperty(IS_NEW, None)
            self._put_on_top(layer)
            if layer.providerType() == "memory":
                self._connections.add(
                    layer.dataSourceChanged, partial(self._made_permanent, layer.id())
                )
        if new:
            self._iface.setActiveLayer(new[-1])
            self._announce()

    def _put_on_top(self, layer: Any) -> None:
        """Processing puts it above the active layer, which may lie under earlier results."""
        root = self._project.layerTreeRoot()
        node = root.findLayer(layer)
        if node is None:
            return
        parent = node.parent()
        is_asked_for = parent.name() and parent.name() == QgsSettings().value(_RESULTS_GROUP)
        top = parent if is_asked_for else root
        if top.children()[0] is not node:
            top.insertChildNode(0, node.clone())
            parent.removeChildNode(node)
            open_legend(layer, self._project)

    def _made_permanent(self, identifier: str) -> None:
        layer = self._project.mapLayer(identifier)
        if layer is not None and layer.providerType() == "ogr":
            parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
            self._keep_report(layer, ReportHome(Path(parts["path"]), parts.get("layerName") or ""))

    def _exported(self, layer: Any, path: str) -> None:
        self._keep_report(layer, ReportHome(Path(path.partition("|")[0])))

    def _keep_report(self, layer: Any, home: ReportHome) -> None:
        result, bar = Result.of(layer), self._iface.messageBar()
        if result is None or not result.record.get("report_is_temporary") or not home.main.exists():
            return
        try:
            if report := result.report:
                message = tr("The report is kept as {path}.", path=home.keep(report.read_bytes()))
                bar.pushMessage(NAME, escape(message, False), compat.INFO, 8)
        except OSError as error:
            message = NOT_KEPT.format(place=home.main, reason=failure.as_failure(error))
            bar.pushWarning(NAME, escape(message, False))

    def dismantle(self) -> None:
        self._soon.stop()
        self._connections.cut()
