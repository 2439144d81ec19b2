"""The docked panel, which follows the active layer."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from html import escape
from typing import Any

from qgis.core import QgsCsException, QgsFeature, QgsFeatureRequest, QgsPointXY, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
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
from .map_choices import MapChoices, in_full
from .neighbourhood import KernelWeights, Overlay
from .next_steps import Step, next_steps, remedy
from .picking import PickTool
from .result import Result
from .start_here import EXAMPLE, QUESTIONS, first_step
from .widgets import Connections, button, label
from .write_up.buttons import WriteUp


def _heading(result: Result) -> str:
    name, found = result.model.get("name"), result.record.get("results") or {}
    title = tr("{model} of {field}", model=name, field=result.dependent) if name else ""
    figures = {
        "BANDWIDTH_USED": tr("bandwidth"),
        "R2": "R²",
        "AICC": "AICc",
        "MORAN_I": "Moran's I",
    }
    known = [f"{text} {rounded(found[key], 3)}" for key, text in figures.items() if found.get(key)]
    heading = f"<b>{escape(title or result.layer.name())}</b>"
    return f"{heading}<br>{', '.join(known)}" if known else heading


class ResultsPanel(QgsDockWidget):
    """It opens with the first result, and after that only when the user opens it."""

    first_result = pyqtSignal()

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
        self._watched, self._lasting = Connections(), Connections()
        self._lasting.add(iface.currentLayerChanged, self._follow_soon)
        self._lasting.add(QgsProject.instance().layersWillBeRemoved, self._forget)
        self._lasting.add(self._canvas.mapToolSet, self._show_tool)
        self._lasting.add(self.tool.clicked, self.pick)
        self._lasting.add(self.closed, self._stop_picking)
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
            self.first_result.emit()

    def _show(self, result: Result | None) -> None:
        self._watched.cut()
        self.overlay.clear()
        self.result, self._feature, page = result, None, QWidget()
        column = QVBoxLayout(page)
        self.picker = QPushButton(tr("Pick on the map"), page)
        if result is None:
            self.picker.hide()
            self._stop_picking()
            self._start_here(column)
        else:
            self._fill(column, result)
        column.addStretch()
        # Not deleted at once, since one of its buttons may be what led here.
        if (earlier := self._scroll.takeWidget()) is not None:
            earlier.deleteLater()
        self._scroll.setWidget(page)

    def _start_here(self, column: QVBoxLayout) -> None:
        advice = tr("Select your layer, and ask a question. Or select a result, to go on with it.")
        column.addWidget(label(f"<b>{tr('Start here')}</b><br>{advice}"))
        for algorithm, (question, answer) in QUESTIONS.items():
            column.addWidget(button(question, partial(self._ask, algorithm)))
            column.addWidget(label(f"<small>{answer}</small>"))
        column.addWidget(label(tr("No data at hand?")))
        column.addWidget(button(tr("Add the counties of Georgia"), self._add_example))

    def _ask(self, algorithm: str) -> None:
        self._open_dialog(first_step(algorithm, self._iface.activeLayer()))

    def _add_example(self) -> None:
        if layer := self._iface.addVectorLayer(str(EXAMPLE), "", "ogr"):
            layer.setName("Georgia")

    def _fill(self, column: QVBoxLayout, result: Result) -> None:
        layer = result.layer
        self._choices, self._neighbours = MapChoices(result), KernelWeights(result)
        self.maps, self.equation = QComboBox(), label()
        self.maps.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.maps.addItems(self._choices.titles())
        self.masks = QCheckBox(tr("Hide what is not significant"))
        self.masks.setChecked(True)
        self._show_style()
        self.maps.activated.connect(self._change_map)
        self.masks.clicked.connect(self._change_map)
        self.picker.setCheckable(True)
        self.picker.clicked.connect(self._toggle_picking)
        self._show_tool()
        column.addWidget(label(_heading(result)))
        column.addWidget(WriteUp(self._iface, result, self._open_dialog, self.masks.isChecked))
        if layer.isSpatial():
            row = QHBoxLayout()
            row.addWidget(QLabel(tr("Map")))
            row.addWidget(self.maps, 1)
            column.addLayout(row)
            if self._choices.masked:
                column.addWidget(self.masks)
            column.addWidget(self.picker)
        else:
            self.picker.hide()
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
            column.addWidget(label(verdicts))
        self._add_checks(column, result)
        steps, grid = next_steps(result), QGridLayout()
        column.addWidget(label(f"<b>{tr('Go on to')}</b>" if steps else ""))
        for number, step in enumerate(steps):
            grid.addWidget(self._button(step), *divmod(number, 2))
        column.addLayout(grid)
        if steps and not result.record:
            note = tr("Only the fields are known. Set the family, weights and kernel as you did.")
            column.addWidget(label(f"<small>{note}</small>"))
        self._watch(result)

    def _watch(self, result: Result) -> None:
        layer, watch = result.layer, self._watched.add
        watch(layer.dataSourceChanged, self._follow_soon)
        watch(layer.styleManager().styleRemoved, self._follow_soon)
        watch(layer.styleManager().currentStyleChanged, self._show_style)
        if not result.is_raster:
            watch(layer.selectionChanged, self._follow_selection)
            watch(layer.subsetStringChanged, self._follow_soon)
            watch(layer.updatedFields, self._check_fields)

    def _add_checks(self, column: QVBoxLayout, result: Result) -> None:
        offered = set()
        for check in result.record.get("checks") or []:
            if check["passed"] or check["allowed_for"]:
                continue
            title = escape(tr("Failed check: {name}", name=check["name"]))
            text = f'<b style="color:#c0392b">{title}</b><br>{escape(check["finding"])}'
            step = remedy(result, check["name"])
            column.addWidget(label(text if step else f"{text} {escape(check['remedy'])}"))
            if step is not None and step.label not in offered:
                offered.add(step.label)
                column.addWidget(self._button(step))

    def _button(self, step: Step) -> QPushButton:
        return button(step.label, partial(self._open_dialog, step))

    def _open_dialog(self, step: Step) -> None:
        try:
            from processing import createAlgorithmDialog
        except ImportError:
            self._iface.messageBar().pushWarning("GWR Toolbox", tr("Enable the Processing plugin."))
            return
        self.dialogs = [dialog for dialog in self.dialogs if not sip.isdeleted(dialog)]
        self.dialogs.append(createAlgorithmDialog(step.algorithm, dict(step.parameters)))
        show_dialog(self.dialogs[-1])

    def _check_fields(self) -> None:
        """Every change of style announces the fields again."""
        result = self.result
        if result and not set(result.names.values()) <= set(result.layer.fields().names()):
            self._follow_soon()

    def _show_style(self, *_: object) -> None:
        if self.result is None:
            return
        layer, masked = self.result.layer, self._choices.masked
        unmasked = {in_full(title): title for title in masked}
        names = (layer.styleManager().currentStyle(), shown_style(layer))
        shown = next((n for n in names if self.maps.findText(unmasked.get(n, n)) >= 0), "")
        title = unmasked.get(shown, shown)
        self.maps.setCurrentIndex(self.maps.findText(title))
        self.masks.setEnabled(title in masked)
        self.masks.setToolTip("" if title in masked else tr("Choose a coefficient's map first."))
        if title in masked:
            self.masks.setChecked(shown == title)

    def _change_map(self) -> None:
        self._choices.show(self.maps.currentText(), self.masks.isChecked())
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
        title = result.name_of(feature)
        if result.time_field and "status" in result.names:
            title += f", {class_label(feature[result.time_field]) or '?'}"
            self.history.show_history(history_of(result, self._neighbours.places, feature.id()))
        html = equation_html(result, result.values(feature), title, status)
        self.equation.setText(f"{html}<p><small>{escape(note)}</small></p>")

    def dismantle(self) -> None:
        """Leave nothing on the map, and nothing connected."""
        self._soon.stop()
        self._watched.cut()
        self._lasting.cut()
        self._stop_picking()
        self.result = None
        self.tool.deleteLater()
