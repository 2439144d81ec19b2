"""A place's coefficients over time, as small charts; and starting the Temporal Controller."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsDateTimeRange, QgsFeatureRequest, QgsInterval
from qgis.PyQt.QtCore import QDateTime, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QDockWidget, QWidget

from ..algorithms.reports.charts.axis import span
from ..algorithms.reports.over_time.clock import Clock, periods
from ..algorithms.reports.prose.numbers import rounded
from ..algorithms.support.common import compat
from ..algorithms.support.common.compat import tr
from ..algorithms.support.output.styling.presentation import make_temporal
from ..gwr_engine import Metric
from .places import FitLocations
from .result import Result

_MOST_POINTS, _NEAREST_PERIODS, _MOST_TERMS, _FEWEST_VISITS = 200, 12, 8, 3
_HEIGHT, _BLUE = 58, QColor("#2166ac")


class History(NamedTuple):
    """``estimates`` and ``halves``, of their 95% intervals, have a row per time."""

    clock: Clock
    times: np.ndarray
    now: float
    terms: list[str]
    estimates: np.ndarray
    halves: np.ndarray
    note: str


def _rows(places: FitLocations, times: np.ndarray, own: int) -> tuple[np.ndarray, str]:
    """A place that was seen once, like most houses, is stood in for by the nearest ones."""
    metric = Metric("great_circle" if places.geographic else "euclidean")
    points = metric.embed(places.coords)
    gaps = np.linalg.norm(points - points[own], axis=1)
    here = np.flatnonzero(gaps == 0)
    here = here[np.unique(times[here], return_index=True)[1]]
    if len(here) >= min(_FEWEST_VISITS, len(np.unique(times))):
        return here[:: 1 + len(here) // _MOST_POINTS], tr("This place over time")
    nearest = [rows[gaps[rows].argmin()] for rows in periods(times, _NEAREST_PERIODS)]
    return np.array(nearest), tr("The nearest feature of each period")


def history_of(result: Result, places: FitLocations, feature_id: int) -> History | None:
    if places.times is None or feature_id not in places.ids or not result.terms:
        return None
    times, own = places.times.values, int(np.argmax(places.ids == feature_id))
    rows, note = _rows(places, times, own)
    if len(rows) < 2:
        return None
    ids = places.ids[rows].tolist()
    features = result.layer.getFeatures(QgsFeatureRequest().setFilterFids(ids))
    values = {feature.id(): result.values(feature) for feature in features}
    terms = [*result.terms[1:], result.terms[0]][:_MOST_TERMS]
    estimates, errors = (
        np.array([[values.get(n, {}).get(f"{kind}_{t}", np.nan) for t in terms] for n in ids])
        for kind in ("b", "se")
    )
    clock = Clock.of(result.time_field, times, places.times.dated)
    halves = errors * (result.model.get("t_of_interval") or 1.96)
    return History(clock, times[rows], times[own], terms, estimates, halves, note)


class HistoryChart(QWidget):
    """Qt draws it, so that it needs no matplotlib and follows the user's theme."""

    def __init__(self) -> None:
        super().__init__()
        self.history: History | None = None
        self.hide()

    def show_history(self, history: History | None) -> None:
        self.history, line = history, self.fontMetrics().height()
        self.setVisible(history is not None)
        self.setFixedHeight(len(history.terms) * (_HEIGHT + line) + 3 * line if history else 0)
        self.update()

    def paintEvent(self, event: Any) -> None:
        if self.history is None:
            return
        history, line, painter = self.history, self.fontMetrics().height(), QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        left, right = 5.0 * self.fontMetrics().averageCharWidth() + 12, self.width() - 4.0
        self._text(painter, QRectF(0, 0, right, line), history.note)
        top = 1.4 * line
        for number, term in enumerate(history.terms):
            name = tr("Constant") if term == "const" else term
            self._text(painter, QRectF(left, top, right - left, line), name)
            self._chart(
                painter, QRectF(left, top + line, right - left, _HEIGHT - 6), history, number
            )
            top += _HEIGHT + line
        foot = QRectF(left, top - 3, right - left, line)
        self._text(painter, foot, history.clock.moment(history.times[0]))
        self._text(painter, foot, history.clock.moment(history.times[-1]), right=True)
        painter.end()

    def _text(self, painter: QPainter, box: QRectF, text: str, right: bool = False) -> None:
        painter.setPen(self.palette().windowText().color())
        side = Qt.AlignmentFlag.AlignRight if right else Qt.AlignmentFlag.AlignLeft
        painter.drawText(box, side | Qt.AlignmentFlag.AlignVCenter, text)

    def _chart(self, painter: QPainter, box: QRectF, history: History, number: int) -> None:
        known = np.isfinite(history.estimates[:, number])
        times, values = history.times[known], history.estimates[known, number]
        halves = np.nan_to_num(history.halves[known, number])
        (low, high), (first, last) = span(values - halves, values + halves), history.times[[0, -1]]

        def at(x: Any, y: Any) -> QPolygonF:
            """Times and values as points within the box."""
            across = box.left() + (np.clip(x, first, last) - first) / (last - first) * box.width()
            down = box.bottom() - (np.asarray(y) - low) / (high - low) * box.height()
            return QPolygonF(list(map(QPointF, across.tolist(), down.tolist())))

        line = self.fontMetrics().height()
        for value, top in ((high, box.top() - 2), (low, box.bottom() - line + 2)):
            self._text(painter, QRectF(0, top, box.left() - 4, line), rounded(value, 2), right=True)
        painter.fillRect(box, self.palette().base())
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(*_BLUE.getRgb()[:3], 55))
        painter.drawPolygon(
            at(np.r_[times, times[::-1]], np.r_[values - halves, (values + halves)[::-1]])
        )
        painter.setPen(QPen(QColor("#808890"), 1))
        if low < 0 < high:
            painter.drawPolyline(at([first, last], [0, 0]))
        painter.setPen(QPen(QColor("#808890"), 1, Qt.PenStyle.DashLine))
        painter.drawPolyline(at([history.now] * 2, [low, high]))
        painter.setPen(QPen(_BLUE, 2))
        painter.drawPolyline(at(times, values))


def step_through(iface: Any, result: Result) -> None:
    """Open the Temporal Controller on the result's times, with a period to each frame."""
    # QGIS 3.22 turns that off when it opens a file.
    make_temporal(result.layer, result.names, result.time)
    controller, (count, unit) = iface.mapCanvas().temporalController(), result.time["frame"]
    start, end = (
        QDateTime.fromString(f"{result.time[key]}Z", Qt.DateFormat.ISODateWithMs)
        for key in ("from", "to")
    )
    for dock in iface.mainWindow().findChildren(QDockWidget, "Temporal Controller"):
        dock.show()
    controller.setNavigationMode(compat.ANIMATED)
    controller.setTemporalExtents(QgsDateTimeRange(start, end, True, False))
    controller.setFrameDuration(QgsInterval(count, compat.TIME_UNITS[unit]))
    controller.rewindToStart()
