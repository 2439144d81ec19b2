"""A coefficient over time: as a chart, and as a row of maps on one scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import colours, maps
from ..charts import frames
from ..charts.axis import Axis, Ticks, axis_over, span
from ..document import Plot
from ..drawing import Box, Canvas
from .clock import DATES, Clock, as_dates

_BLUE, _GREY = "#2166ac", "#808890"
_TITLE = 14.0


@dataclass(frozen=True)
class _DateAxis(Axis):
    def ticks(self, most_steps: int) -> Ticks:
        """At the starts of years, or else of months, days, hours, minutes or seconds."""
        ends = as_dates(np.array([self.low, self.high]))
        for unit in "YMDhms":
            first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64).tolist()
            if last - first >= 2 or unit == "s":
                break
        every = -(-max(last - first, 1) // most_steps)
        marks = np.arange(first + 1, last + 1, every).astype(f"datetime64[{unit}]")
        texts = np.datetime_as_string(marks.astype("datetime64[m]") if unit == "h" else marks)
        days = marks.astype("datetime64[s]").astype(np.int64) / 86_400
        return [(at, text.rpartition("T")[2]) for at, text in zip(days.tolist(), texts.tolist())]


def over_time(
    term: str,
    clock: Clock,
    times: np.ndarray,
    band: np.ndarray,
    overall: float,
    tracks: Sequence[tuple[np.ndarray, np.ndarray]],
) -> Plot:
    """``band`` has a low, a middle and a high value for each time. A track is one place's."""

    def draw(canvas: Canvas) -> None:
        across = axis_over("", times, whole=clock.step >= 1)
        across = _DateAxis("", *span(times)) if clock.kind == DATES else across
        upwards = axis_over("Coefficient", band, overall, 0, *(each for _, each in tracks))
        chart = frames.Chart(canvas, across, upwards)
        known = np.isfinite(band).all(axis=1)
        low, middle, high = (chart.at(times[known], each) for each in band[known].T)
        if known.any():
            canvas.shape(np.vstack([low, high[::-1], low[:1]]), _BLUE + "30")
        canvas.line(chart.at([across.low, across.high], 0), _GREY, 0.7)
        canvas.line(chart.at([across.low, across.high], overall), _GREY, 1, dashed=True)
        for track in tracks:
            canvas.line(chart.at(*track), _BLUE + "70", 0.6)
        canvas.line(middle, _BLUE, 1.6)
        canvas.dots(middle, 3, _BLUE)

    return Plot(f"Coefficient of {term}", draw)


@dataclass(frozen=True)
class Period:
    title: str
    rows: np.ndarray
    places: maps.Places


def map_row(
    caption: str, shown: Sequence[Period], values: np.ndarray, muted: np.ndarray
) -> Plot | None:
    """The scale is that of all the times. None if every map would have one flat colour."""
    coloured = np.where(muted, np.nan, values)
    if maps.is_flat(values) or all(np.isnan(coloured[each.rows]).all() for each in shown):
        return None

    def draw(canvas: Canvas) -> None:
        colouring = maps.colouring_over(colours.shown_range(coloured), True, colours.NO_VALUE)
        room, boxes = colouring.beside_scale(canvas), np.array([e.places.extent for e in shown])
        extent = Box(*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0))
        edges = np.linspace(room.left, room.right, len(shown) + 1)
        for each, left, right in zip(shown, edges, edges[1:]):
            canvas.text(each.title, ((left + right) / 2, room.top - _TITLE / 2), frames.TICK_TEXT)
            part = Box(left + 2, room.bottom, right - 2, room.top - _TITLE)
            view = frames.View(part, extent, shown[0].places.stretch)
            each.places.draw(canvas, view, values[each.rows], colouring, muted=muted[each.rows])

    return Plot(caption, draw, (9.7, 2.5))
