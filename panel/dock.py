"""The docked panel, which follows the active layer."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from html import escape
from typing import Any

from qgis.core import QgsCsException, QgsFeature, QgsFeatureRequest, QgsPointXY, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ..algorithms.reports.prose.labels import field_label
from ..algorithms.reports.prose.numbers import rounded
from ..algorithms.support.common.compat import show_dialog, tr
from ..algorithms.support.output.styling.presentation import open_legend, shown_style
from ..algorithms.support.reading.field_values import class_label
from .equation import equation_html, verdicts_html
from .history import HistoryChart, history_of, step_through
from .map_choices import MapChoices
from .neighbourhood import KernelWeights, Overlay
from .next_steps import Step, next_steps, remedy
from .picking import PickTool
from .result import Result


def _label(html: str = "") -> QLabel:
    label = QLabel(html)
    label.setTextFormat(Qt.TextFormat.RichText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def _heading(result: Result) -> str:
    name, found = result.model.get("name"), result.record.get("results") or {}
    title = tr("{model} of {field}", model=name, field=result.dependent) if name else ""
    figures = {
        "BANDWIDTH_USED": tr("bandwidth"),
        "R2": "R²",
        "AICC": "AICc",
        "MORAN_I": "Moran's I",
    }
    known = [
        f"{label} {rounded(found[key], 3)}" for key, label in figures.items() if found.get(key)
    ]
    heading = f"<b>{escape(title or result.layer.name())}</b>"
    return f"{heading}<br>{', '.join(known)}" if known else heading


class ResultsPanel(QgsDockWidget):
    """It opens with the first result, and after that only when the user opens it."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("GWR results"))  # with no parent, a failure here leaves no trace
        self.setObjectName("GwrResultsPanel")
        self._iface, self._canvas = iface, iface.mapCanvas()
        self.result: Result | None = None
        self.dialogs: list[Any] = []
        self.overlay, self.tool = Overlay(self._canvas), PickTool(self._canvas)
        self._feature: QgsFeature | None = None
        self._has_opened = False
        self._scroll = QScrollArea()
        self._scroll.setWidgetResizable(True)
        self._scroll.setMinimumWidth(270)
        self.setWidget(self._scroll)
        # A new layer becomes active before it gets its styles and its record.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self.follow)
        self._watched: list[tuple[Any, Any]] = []
        self._lasting = [
            (iface.currentLayerChanged, self._follow_soon),
            (QgsProject.instance().layersWillBeRemoved, self._forget),
            (self._canvas.mapToolSet, self._show_tool),
            (self.tool.clicked, self.pick),
            (self.closed, self._stop_picking),
        ]
        for signal, slot in self._lasting:
            signal.connect(slot)
        self._show(None)
        self._follow_soon()

    def _follow_soon(self, *_: object) -> None:
        self._soon.start(0)

    def _forget(self, going: list[Any]) -> None:
        if self.result is not None and self.result.layer.id() in going:
            self._show(None)

    def follow(self) -> None:
        self._show(Result.of(self._iface.activeLayer()))
        if self.result is not None and self.result.terms and not self._has_opened:
            self._has_opened = True
            self.setUserVisible(True)

    def _show(self, result: Result | None) -> None:
        _disconnect(self._watched)
        self.overlay.clear()
        self.result, self._feature, page = result, None, QWidget()
        column = QVBoxLayout(page)
        self.picker = QPushButton(tr("Pick on the map"), page)
        if result is None:
            self.picker.hide()
            self._stop_picking()
            column.addWidget(
                _label(tr("Run a GWR Toolbox algorithm, or select one of its layers."))
            )
        else:
            self._fill(column, result)
        column.addStretch()
        # Not deleted at once, since one of its buttons may be what led here.
        if (earlier := self._scroll.takeWidget()) is not None:
            earlier.deleteLater()
        self._scroll.setWidget(page)

    def _fill(self, column: QVBoxLayout, result: Result) -> None:
        layer = result.layer
        self._choices, self._neighbours = MapChoices(result), KernelWeights(result)
        self.maps, self.equation = QComboBox(), _label()
        self.maps.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.maps.addItems(self._choices.titles())
        self._show_style()
        self.maps.activated.connect(self._change_map)
        self.picker.setCheckable(True)
        self.picker.setEnabled(layer.isSpatial())
        self.picker.clicked.connect(self._toggle_picking)
        self._show_tool()
        self.report = QPushButton(tr("Open the report"))
        self.report.setEnabled(result.report is not None)
        self.report.clicked.connect(self._open_report)
        column.addWidget(_label(_heading(result)))
        for widgets in ((QLabel(tr("Map")), self.maps), (self.picker, self.report)):
            row = QHBoxLayout()
            for widget in widgets:
                row.addWidget(widget, not isinstance(widget, QLabel))
            column.addLayout(row)
        if {"time_from", "time_to"} <= set(result.names) and "frame" in result.time:
            self.stepper = QPushButton(tr("Step through time"))
            self.stepper.clicked.connect(lambda: step_through(self._iface, result))
            column.addWidget(self.stepper)
        self.history = HistoryChart()
        column.addWidget(self.equation)
        column.addWidget(self.history)
        if result.terms:
            self.equation.setText(tr("Pick a place to see its local equation."))
        if verdicts := verdicts_html(result):
            column.addWidget(_label(verdicts))
        self._add_checks(column, result)
        steps, grid = next_steps(result), QGridLayout()
        column.addWidget(_label(f"<b>{tr('Go on to')}</b>" if steps else ""))
        for number, step in enumerate(steps):
            grid.addWidget(self._button(step), *divmod(number, 2))
        column.addLayout(grid)
        if steps and not result.record:
            note = tr("Only the fields are known. Set the family, weights and kernel as you did.")
            column.addWidget(_label(f"<small>{note}</small>"))
        self._watched = [
            (layer.dataSourceChanged, self._follow_soon),
            (layer.styleManager().styleRemoved, self._follow_soon),
            (layer.styleManager().currentStyleChanged, self._show_style),
        ]
        if not result.is_raster:
            self._watched.append((layer.selectionChanged, self._follow_selection))
            self._watched.append((layer.subsetStringChanged, self._follow_soon))
            self._watched.append((layer.updatedFields, self._check_fields))
        for signal, slot in self._watched:
            signal.connect(slot)

    def _add_checks(self, column: QVBoxLayout, result: Result) -> None:
        offered = set()
        for check in result.record.get("checks") or []:
            if check["passed"] or check["allowed_for"]:
                continue
            title = escape(tr("Failed check: {name}", name=check["name"]))
            text = f'<b style="color:#c0392b">{title}</b><br>{escape(check["finding"])}'
            step = remedy(result, check["name"])
            column.addWidget(_label(text if step else f"{text} {escape(check['remedy'])}"))
            if step is not None and step.label not in offered:
                offered.add(step.label)
                column.addWidget(self._button(step))

    def _button(self, step: Step) -> QPushButton:
        button = QPushButton(step.label.replace("&", "&&"))
        button.setToolTip(f"<p>{escape(step.label)}</p>")
        button.setMinimumWidth(80)  # a long label must not widen the panel
        button.clicked.connect(partial(self._open_dialog, step))
        return button

    def _open_dialog(self, step: Step, *_: object) -> None:
        try:
            from processing import createAlgorithmDialog
        except ImportError:
            self._iface.messageBar().pushWarning("GWR Toolbox", tr("Enable the Processing plugin."))
            return
        self.dialogs = [dialog for dialog in self.dialogs if not sip.isdeleted(dialog)]
        self.dialogs.append(createAlgorithmDialog(step.algorithm, dict(step.parameters)))
        show_dialog(self.dialogs[-1])

    def _open_report(self) -> None:
        if self.result is not None and self.result.report is not None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.result.report)))

    def _check_fields(self) -> None:
        """Every change of style announces the fields again."""
        result = self.result
        if result and not set(result.names.values()) <= set(result.layer.fields().names()):
            self._follow_soon()

    def _show_style(self, *_: object) -> None:
        if self.result is not None:
            layer = self.result.layer
            titles = (layer.styleManager().currentStyle(), shown_style(layer))
            self.maps.setCurrentIndex(
                next((n for n in map(self.maps.findText, titles) if n >= 0), -1)
            )

    def _change_map(self) -> None:
        self._choices.show(self.maps.currentText())
        if self.result is not None:
            open_legend(self.result.layer, QgsProject.instance())
        if self._feature is not None:
            self.show_feature(self._feature)

    def _toggle_picking(self, on: bool) -> None:
        if on:
            self._canvas.setMapTool(self.tool)
        else:
            self._stop_picking()

    def _stop_picking(self) -> None:
        self._canvas.unsetMapTool(self.tool)
        self.overlay.clear()

    def _show_tool(self, *_: object) -> None:
        self.picker.setChecked(self._canvas.mapTool() is self.tool)

    def _follow_selection(self, *_: object) -> None:
        layer = self.result.layer if self.result and self.isUserVisible() else None
        if layer is not None and layer.selectedFeatureCount() == 1:
            for feature in layer.getFeatures(QgsFeatureRequest(layer.selectedFeatureIds()[0])):
                self.show_feature(feature)
        else:
            self.overlay.clear()

    def pick(self, place: QgsPointXY) -> None:
        """``place`` is in the map's CRS."""
        result = self.result
        with suppress(QgsCsException):
            if result is not None and result.is_raster:
                values = result.values_at(self.tool.toLayerCoordinates(result.layer, place))
                self.equation.setText(equation_html(result, values, tr("This cell")))
            elif result is not None:
                feature = self.tool.feature_at(result.layer, place)
                self.overlay.clear()
                if feature is not None:
                    self.show_feature(feature)

    def show_feature(self, feature: QgsFeature) -> None:
        result, self._feature = self.result, feature
        if result is None:
            return
        mapped = (t for t in result.terms if field_label(f"b_{t}") == self.maps.currentText())
        weights: dict[int, float] = {}
        note = ""
        if result.terms:
            weights, note = self._neighbours.weights(feature, next(mapped, result.terms[0]))
        self.overlay.show(result.layer, feature.geometry(), weights)
        status = str(feature[result.names["status"]]) if "status" in result.names else ""
        title = tr("Feature {id}", id=feature.id())
        if result.time_field and "status" in result.names:
            title += f", {class_label(feature[result.time_field]) or '?'}"
            self.history.show_history(history_of(result, self._neighbours.places, feature.id()))
        html = equation_html(result, result.values(feature), title, status)
        self.equation.setText(f"{html}<p><small>{escape(note)}</small></p>")

    def dismantle(self) -> None:
        """Leave nothing on the map, and nothing connected."""
        self._soon.stop()
        _disconnect(self._watched)
        _disconnect(self._lasting)
        self._stop_picking()
        self.result = None
        self.tool.deleteLater()


def _disconnect(connections: list[tuple[Any, Any]]) -> None:
    for signal, slot in connections:
        with suppress(TypeError, RuntimeError):  # its sender has gone
            signal.disconnect(slot)
    connections.clear()
