"""Small maps of values at features or on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import colours
from .charts import frames
from .charts.axis import span
from .document import Plot
from .drawing import Box, Canvas, rgba

MOST_MAPS = 24
_MOST_POINTS = 20_000
_MOST_VERTICES = 400_000
_CELLS = 130
_SHADES = 48
_WHITE, _OUTLINE = "#ffffff", "#808080"


@dataclass(frozen=True)
class Colouring:
    """The ``shades`` divide the range equally."""

    shades: Sequence[str]
    low: float
    high: float
    missing: str = _WHITE

    def of(self, values: np.ndarray) -> np.ndarray:
        count, known = len(self.shades), np.isfinite(values)
        shares = (values.clip(self.low, self.high) - self.low) / (self.high - self.low)
        numbers = np.where(known, np.minimum(shares * count, count - 1), count)
        return rgba([*self.shades, self.missing])[numbers.astype(int)]

    def beside_scale(self, canvas: Canvas) -> Box:
        return frames.beside_scale(canvas, rgba(self.shades), self.low, self.high)


@dataclass(eq=False)
class Places:
    """``rings``, with each one's feature number, lets polygons be drawn as such."""

    coords: np.ndarray
    geographic: bool
    rings: tuple[list[np.ndarray], list[int]] | None = None

    @cached_property
    def _wraps(self) -> bool:
        x = self.coords[:, 0]
        return self.geographic and bool(np.ptp(x % 360) < np.ptp(x) - 1)

    def _flat(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([points[:, 0] % 360, points[:, 1]]) if self._wraps else points

    @cached_property
    def _shapes(self) -> list[list[np.ndarray]] | None:
        if self.rings is None or sum(map(len, self.rings[0])) > _MOST_VERTICES:
            return None
        shapes: list[list[np.ndarray]] = [[] for _ in self.coords]
        for ring, owner in zip(*self.rings):
            if len(ring) > 2:
                shapes[owner].append(self._flat(ring))
        return shapes

    @cached_property
    def _cells(self) -> tuple[np.ndarray, tuple[int, int], Box]:
        points = self._flat(self.coords)
        low, size = points.min(axis=0), float(np.ptp(points, axis=0).max()) / _CELLS or 1.0
        column, row = ((points - low) / size).astype(int).T
        shape = (int(row.max()) + 1, int(column.max()) + 1)
        extent = Box(low[0], low[1], low[0] + shape[1] * size, low[1] + shape[0] * size)
        return row * shape[1] + column, shape, extent

    @cached_property
    def _largest_first(self) -> np.ndarray:
        """So that no shape hides an enclave."""
        shapes = self._shapes or []
        sizes = [np.ptp(np.vstack(rings), axis=0).prod() if rings else 0 for rings in shapes]
        return np.argsort(sizes)[::-1]

    @cached_property
    def extent(self) -> Box:
        """Of what is drawn."""
        if self._shapes is None and len(self.coords) > _MOST_POINTS:
            return self._cells[2]
        rings = [ring for shape in self._shapes or [] for ring in shape]
        return extent_of(np.vstack(rings) if rings else self._flat(self.coords))

    @cached_property
    def stretch(self) -> float:
        """How much longer a unit of y is than one of x."""
        latitude = np.radians(np.abs(self.coords[:, 1]).mean()) if self.geographic else 0.0
        return 1 / max(np.cos(latitude), 0.2)

    def view(self, room: Box) -> frames.View:
        return frames.View(room, self.extent, self.stretch)

    def draw(
        self,
        canvas: Canvas,
        view: frames.View,
        values: np.ndarray,
        colouring: Colouring,
        averaged: bool = True,
    ) -> None:
        """Many points are shown by cell: their mean if ``averaged``, else the last one's value."""
        if self._shapes is not None:
            order = self._largest_first
            shapes = [list(map(view.at, self._shapes[number])) for number in order]
            width = 0.2 if len(shapes) < 1000 else 0
            canvas.polygons(shapes, colouring.of(values[order]), _OUTLINE, width)
        elif len(values) <= _MOST_POINTS:
            size = float(np.sqrt(np.clip(9000 / len(values), 1.5, 22)))
            canvas.coloured_dots(view.at(self._flat(self.coords)), size, colouring.of(values))
        else:
            shown = replace(colouring, missing=_WHITE).of(self._by_cell(values, averaged))
            canvas.image(shown, view.box(self.extent))

    def _by_cell(self, values: np.ndarray, averaged: bool) -> np.ndarray:
        (cell, shape, _), known = self._cells, np.isfinite(values)
        image = np.full(shape[0] * shape[1], np.nan)
        if averaged:
            counts = np.bincount(cell[known], minlength=len(image))
            sums = np.bincount(cell[known], values[known], len(image))
            np.divide(sums, counts, image, where=counts > 0)
        else:
            image[cell[known]] = values[known]
        return image.reshape(shape)


def extent_of(points: np.ndarray) -> Box:
    """With a margin, and with some breadth even if the points are in one row."""
    half = np.ptp(points, axis=0).max() / 1000
    around = (points - half, points + half)
    (left, right), (bottom, top) = (span(*(each[:, n] for each in around)) for n in (0, 1))
    return Box(left, bottom, right, top)


def _colouring(limits: tuple[float, float], diverging: bool, missing: str) -> Colouring:
    low, high = limits
    if high - low <= 1e-9 * abs(high):
        low, high = low - (0.01 * abs(low) or 1), high + (0.01 * abs(high) or 1)
    values = np.linspace(low, high, _SHADES)
    shades = [colours.colour_of(value, low, high, diverging) for value in values]
    return Colouring(shades, low, high, missing)


def value_map(
    caption: str,
    places: Places,
    values: np.ndarray,
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
) -> Plot:
    def draw(canvas: Canvas) -> None:
        if not np.isfinite(values).any():
            middle = (canvas.width / 2, canvas.height / 2)
            canvas.text("No values", middle, 10, colour=colours.NO_VALUE)
            return
        colouring = _colouring(limits or colours.shown_range(values), diverging, colours.NO_VALUE)
        view = places.view(colouring.beside_scale(canvas))
        places.draw(canvas, view, np.asarray(values, dtype=float), colouring)

    return Plot(caption, draw)


def value_maps(
    label: str, names: Sequence[str], places: Places, table: np.ndarray, diverging: bool = False
) -> list[Plot]:
    """A map per column, of the first few. ``label`` has braces for the name."""
    columns = list(zip(names, table.T))[:MOST_MAPS]
    return [value_map(label.format(name), places, values, diverging) for name, values in columns]


def cluster_map(places: Places, clusters: np.ndarray) -> Plot:
    def draw(canvas: Canvas) -> None:
        codes, present = np.zeros(len(clusters)), {}
        for code, (label, colour) in enumerate(colours.CLUSTERS.items()):
            members = clusters == label
            codes[members] = code
            if members.any():
                present[label] = colour
        colouring = Colouring(list(colours.CLUSTERS.values()), -0.5, len(colours.CLUSTERS) - 0.5)
        view = places.view(frames.beside_legend(canvas, present))
        places.draw(canvas, view, codes, colouring, averaged=False)

    return Plot("Clusters", draw, (4.8, 3.6))


def grid_map(band: str, cells: np.ndarray) -> Plot:
    def draw(canvas: Canvas) -> None:
        colouring = _colouring(colours.band_range(band, cells), colours.is_signed(band), _WHITE)
        extent = Box(0, 0, cells.shape[1], cells.shape[0])
        view = frames.View(colouring.beside_scale(canvas), extent)
        canvas.image(colouring.of(cells[::-1].astype(float)), view.box(extent))

    return Plot(band, draw)
