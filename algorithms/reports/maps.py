"""Small maps of values at features or on a grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...gwr_engine import Fit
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


@dataclass(frozen=True, eq=False)
class Places:
    """``rings``, with each one's feature number, lets polygons be drawn as such.

    ``lattice`` does so for a raster's cells: it has their columns, and their rows from the south.
    """

    coords: np.ndarray
    geographic: bool
    rings: tuple[list[np.ndarray], list[int]] | None = None
    lattice: np.ndarray | None = None

    @property
    def _as_image(self) -> bool:
        return self.lattice is not None or len(self.coords) > _MOST_POINTS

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
        if self.lattice is not None:
            stride = 1 + int(np.ptp(self.lattice, axis=0).max()) // (2 * _CELLS)
            column, row = ((self.lattice - self.lattice.min(axis=0)) // stride).T
            shape = (int(row.max()) + 1, int(column.max()) + 1)
            return row * shape[1] + column, shape, extent_of(self.coords)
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
        if self._shapes is None and self._as_image:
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
        muted: np.ndarray | None = None,
    ) -> None:
        """Many points are shown by cell: their mean if ``averaged``, else the last one's value."""
        muted = np.zeros(len(values), dtype=bool) if muted is None else muted

        def greyed(shades: np.ndarray, where: np.ndarray) -> np.ndarray:
            return np.where(where[..., None], rgba([colours.MUTED])[0], shades)

        if self._shapes is not None:
            order = self._largest_first
            shapes = [list(map(view.at, self._shapes[number])) for number in order]
            width = 0.2 if len(shapes) < 1000 else 0
            canvas.polygons(shapes, greyed(colouring.of(values), muted)[order], _OUTLINE, width)
        elif not self._as_image:
            size = float(np.sqrt(np.clip(9000 / len(values), 1.5, 22)))
            order, shades = np.argsort(~muted, kind="stable"), greyed(colouring.of(values), muted)
            canvas.coloured_dots(view.at(self._flat(self.coords))[order], size, shades[order])
        else:
            shown = replace(colouring, missing=_WHITE).of(self._by_cell(values, averaged))
            shown = greyed(shown, self._by_cell(1.0 * muted, True) > 0.5)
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


def colouring_over(limits: tuple[float, float], diverging: bool, missing: str) -> Colouring:
    low, high = limits
    if high - low <= 1e-9 * abs(high):
        low, high = low - (0.01 * abs(low) or 1), high + (0.01 * abs(high) or 1)
    values = np.linspace(low, high, _SHADES)
    shades = [colours.colour_of(value, low, high, diverging) for value in values]
    return Colouring(shades, low, high, missing)


def is_flat(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return not len(known) or bool(np.ptp(known) <= 1e-9 * np.abs(known).max())


def value_map(
    caption: str,
    places: Places,
    values: np.ndarray,
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
    muted: np.ndarray | None = None,
) -> Plot | None:
    """None if it would have one flat colour. The ``muted`` features are grey."""
    values = np.asarray(values, dtype=float)
    shown = values if muted is None else np.where(muted, np.nan, values)
    if is_flat(values) or np.isnan(shown).all():
        return None

    def draw(canvas: Canvas) -> None:
        colouring = colouring_over(
            limits or colours.shown_range(shown), diverging, colours.NO_VALUE
        )
        view = places.view(colouring.beside_scale(canvas))
        places.draw(canvas, view, values, colouring, muted=muted)

    return Plot(caption, draw)


def value_maps(
    label: str,
    names: Sequence[str],
    places: Places,
    table: np.ndarray,
    diverging: bool = False,
    significance: np.ndarray | None = None,
) -> list[Plot | None]:
    """A map per column, of the first few. ``label`` has braces for the name."""
    pictures = []
    for number, name in enumerate(names[:MOST_MAPS]):
        muted = None if significance is None else significance[:, number] == 0
        pictures.append(
            value_map(label.format(name), places, table[:, number], diverging, muted=muted)
        )
    return pictures


def significance_to_show(fit: Fit, varying: Sequence[str]) -> tuple[np.ndarray | None, list[str]]:
    """A slope that varies gets its map even if no place is significant. Also returns those."""
    if fit.significance is None:
        return None, []
    is_unmasked = np.isin(fit.terms, varying) & ~(np.abs(fit.significance) == 1).any(axis=0)
    is_unmasked &= fit.is_local
    unmasked = [term for term, shown in zip(fit.terms, is_unmasked) if shown]
    return np.where(is_unmasked, 1.0, fit.significance) if unmasked else fit.significance, unmasked


def unmasked_note(terms: Sequence[str]) -> str:
    return (
        f" Shown in full, though no place is significant alone: {', '.join(terms)}."
        if terms
        else ""
    )


def class_map(
    caption: str, places: Places, labels: np.ndarray, classes: Mapping[str, tuple[str, str]]
) -> Plot | None:
    """``classes`` has each label's name and colour. The legend counts their features."""
    codes, legend = np.zeros(len(labels)), {}
    for code, (label, (name, colour)) in enumerate(classes.items()):
        members = labels == label
        codes[members] = code
        if members.any():
            legend[f"{name} ({members.sum():,})"] = colour

    def draw(canvas: Canvas) -> None:
        shades = [colour for _, colour in classes.values()]
        view = places.view(frames.beside_legend(canvas, legend))
        colouring = Colouring(shades, -0.5, len(shades) - 0.5)
        places.draw(canvas, view, codes, colouring, averaged=False)

    return Plot(caption, draw, (4.9, 3.3)) if len(legend) > 1 else None


def grid_map(caption: str, band: str, cells: np.ndarray, muted: np.ndarray | None) -> Plot | None:
    shown = cells if muted is None else np.where(muted, np.nan, cells)
    if is_flat(cells) or np.isnan(shown).all():
        return None

    def draw(canvas: Canvas) -> None:
        colouring = colouring_over(colours.band_range(band, shown), colours.is_signed(band), _WHITE)
        extent = Box(0, 0, cells.shape[1], cells.shape[0])
        view = frames.View(colouring.beside_scale(canvas), extent)
        shades = colouring.of(cells.astype(float))
        if muted is not None:
            shades[muted] = rgba([colours.MUTED])[0]
        canvas.image(shades[::-1], view.box(extent))

    return Plot(caption, draw)
