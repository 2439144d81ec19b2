"""Lays out a canvas: a chart within its axes, or a map beside its scale or legend."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..drawing import BLACK, CLEAR, Box, Canvas
from .axis import Axis, Ticks

TICK_TEXT, _LABEL_TEXT = 8, 9
_EDGE, _TICK, _MINOR_TICK, _GAP, _STROKE = 3.0, 3.5, 2.0, 3.5, 0.8
_MOST_STEPS = 9


class Chart:
    """Draws the axes, and then keeps what is drawn on the canvas within them."""

    def __init__(self, canvas: Canvas, x: Axis, y: Axis) -> None:
        self.canvas, self.x, self.y = canvas, x, y
        label = _LABEL_TEXT + _GAP
        bottom = _EDGE + (label if x.label else 0) + TICK_TEXT + _GAP + _TICK
        top = canvas.height - _EDGE - TICK_TEXT / 4
        vertical = _vertical_ticks(y, top - bottom)
        left = _EDGE + label + _GAP / 2 + _widest(canvas, vertical) + _GAP + _TICK
        horizontal, right = self._horizontal_ticks(left)
        self.box = Box(left, bottom, right, top)
        canvas.line([(left, top), (left, bottom), (right, bottom)], BLACK, _STROKE)
        _mark_vertical(canvas, y, vertical, self.box, outwards=-1)
        self._mark_horizontal(horizontal)
        canvas.text(x.label, ((left + right) / 2, _EDGE + _LABEL_TEXT * 0.6), _LABEL_TEXT)
        middle = (_EDGE + _LABEL_TEXT * 0.4, (bottom + top) / 2)
        canvas.text(y.label, middle, _LABEL_TEXT, upwards=True)
        canvas.clip = self.box

    def _horizontal_ticks(self, left: float) -> tuple[Ticks, float]:
        """As many as have room, and the right edge that keeps the last one's text whole."""
        end = self.canvas.width - _EDGE
        most = 5 if self.x.whole else min(int((end - left) / (3 * TICK_TEXT)), _MOST_STEPS)
        for steps in range(max(most, 1), 0, -1):
            ticks, right = self.x.ticks(steps), end
            shares = self.x.shares([at for at, _ in ticks])
            halves = np.array([self.canvas.text_width(text, TICK_TEXT) / 2 for _, text in ticks])
            if ticks and shares[-1] > 0.5:
                right = min(end, left + (end - halves[-1] - left) / shares[-1])
            if (np.diff(shares) * (right - left) >= halves[1:] + halves[:-1] + _GAP).all():
                break
        return ticks, right

    def _mark_horizontal(self, ticks: Ticks) -> None:
        box, x = self.box, self.x
        for places, length in (([at for at, _ in ticks], _TICK), (x.minor_ticks(), _MINOR_TICK)):
            for at in box.left + x.shares(places) * box.size[0]:
                self.canvas.line([(at, box.bottom), (at, box.bottom - length)], BLACK, _STROKE)
        height = box.bottom - _TICK - _GAP - TICK_TEXT * 0.4
        for at, text in ticks:
            self.canvas.text(text, (box.left + x.shares(at) * box.size[0], height), TICK_TEXT)

    def at(self, x: Any, y: Any) -> np.ndarray:
        """The places of these values on the canvas."""
        shares = np.column_stack(np.broadcast_arrays(self.x.shares(x), self.y.shares(y)))
        return self.box[:2] + shares * self.box.size


def _vertical_ticks(axis: Axis, length: float) -> Ticks:
    return axis.ticks(max(1, min(int(length / (2 * TICK_TEXT)), _MOST_STEPS)))


def _widest(canvas: Canvas, ticks: Ticks) -> float:
    return max((canvas.text_width(text, TICK_TEXT) for _, text in ticks), default=0.0)


def _mark_vertical(canvas: Canvas, axis: Axis, ticks: Ticks, box: Box, outwards: int) -> None:
    """On the box's left if ``outwards`` is −1, and on its right if it is 1."""
    side = box.left if outwards < 0 else box.right
    for places, length in (([at for at, _ in ticks], _TICK), (axis.minor_ticks(), _MINOR_TICK)):
        for at in box.bottom + axis.shares(places) * box.size[1]:
            canvas.line([(side, at), (side + outwards * length, at)], BLACK, _STROKE)
    for at, text in ticks:
        place = (side + outwards * (_TICK + _GAP), box.bottom + axis.shares(at) * box.size[1])
        canvas.text(text, place, TICK_TEXT, along=outwards < 0)


def whole(canvas: Canvas) -> Box:
    return Box(_EDGE, _EDGE, canvas.width - _EDGE, canvas.height - _EDGE)


def beside_scale(canvas: Canvas, shades: np.ndarray, low: float, high: float) -> Box:
    """Draws a colour bar at the right. Returns the room that is left."""
    room, axis = whole(canvas), Axis("", low, high)
    length = 0.85 * room.size[1]
    ticks = _vertical_ticks(axis, length)
    right = room.right - _widest(canvas, ticks) - _GAP - _TICK
    bottom = (canvas.height - length) / 2
    bar = Box(right - length / 22, bottom, right, bottom + length)
    canvas.image(shades[:, None], bar)
    canvas.shape(bar.outline, CLEAR, BLACK, _STROKE)
    _mark_vertical(canvas, axis, ticks, bar, outwards=1)
    return room._replace(right=bar.left - 3 * _GAP)


def beside_legend(canvas: Canvas, colours: Mapping[str, str]) -> Box:
    """Draws each label's colour at the right. Returns the room that is left."""
    room, spacing, half = whole(canvas), 1.5 * TICK_TEXT, 3.5
    widest = max((canvas.text_width(label, TICK_TEXT) for label in colours), default=0.0)
    start = room.right - _GAP - widest
    x = start - 3 * half
    for number, (label, colour) in enumerate(colours.items()):
        y = canvas.height / 2 + spacing * ((len(colours) - 1) / 2 - number)
        canvas.shape(Box(x - half, y - half, x + half, y + half).outline, colour)
        canvas.text(label, (start, y), TICK_TEXT, along=0)
    return room._replace(right=x - half - 3 * _GAP)


class View:
    """Fits the extent into the middle of the room. ``stretch`` lengthens y against x."""

    def __init__(self, room: Box, extent: Box, stretch: float = 1.0) -> None:
        self._scale = (room.size / (extent.size * [1, stretch])).min() * np.array([1, stretch])
        self._from, self._to = extent[:2] + extent.size / 2, room[:2] + room.size / 2

    def at(self, points: np.ndarray) -> np.ndarray:
        return (points - self._from) * self._scale + self._to

    def box(self, extent: Box) -> Box:
        return Box(*self.at(np.reshape(extent, (2, 2))).ravel())
