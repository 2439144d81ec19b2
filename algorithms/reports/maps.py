"""Small maps of values at features or on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import colours, drawing
from .document import Plot

MOST_MAPS = 24
_MOST_POINTS = 20_000
_MOST_VERTICES = 400_000
_CELLS = 130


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
    def _cells(self) -> tuple[np.ndarray, tuple[int, int], list[float]]:
        points = self._flat(self.coords)
        low, size = points.min(axis=0), float(np.ptp(points, axis=0).max()) / _CELLS or 1.0
        column, row = ((points - low) / size).astype(int).T
        shape = (int(row.max()) + 1, int(column.max()) + 1)
        extent = [low[0], low[0] + shape[1] * size, low[1], low[1] + shape[0] * size]
        return row * shape[1] + column, shape, extent

    def draw(self, axes: Any, values: np.ndarray, averaged: bool = True, **colouring: Any) -> Any:
        """Many points are shown by cell: their mean if ``averaged``, else the last one's value."""
        if self._shapes is not None:
            # Large shapes first, so that none hides an enclave.
            sizes = [
                np.ptp(np.vstack(rings), axis=0).prod() if rings else 0 for rings in self._shapes
            ]
            order = np.argsort(sizes)[::-1]
            artist = drawing.polygons([self._shapes[number] for number in order])
            artist.set(array=np.ma.masked_invalid(values[order]), cmap=colouring["cmap"])
            artist.set_clim(colouring["vmin"], colouring["vmax"])
            axes.add_collection(artist)
            axes.autoscale_view()
        elif len(values) <= _MOST_POINTS:
            size = float(np.clip(9000 / len(values), 1.5, 22))
            points = self._flat(self.coords).T
            artist = axes.scatter(
                *points, size, values, linewidths=0, plotnonfinite=True, **colouring
            )
        else:
            (cell, shape, extent), known = self._cells, np.isfinite(values)
            image = np.full(shape[0] * shape[1], np.nan)
            image[cell[known]] = values[known]
            if averaged:
                counts = np.bincount(cell[known], minlength=len(image))
                np.divide(
                    np.bincount(cell[known], values[known], len(image)),
                    counts,
                    image,
                    where=counts > 0,
                )
            colouring["cmap"] = drawing.with_missing(colouring["cmap"], "white")
            artist = axes.imshow(
                image.reshape(shape),
                extent=extent,
                origin="lower",
                interpolation="nearest",
                **colouring,
            )
        latitude = np.radians(np.abs(self.coords[:, 1]).mean()) if self.geographic else 0.0
        axes.set_aspect(1 / max(np.cos(latitude), 0.2), adjustable="datalim")
        axes.set_axis_off()
        return artist


def _colouring(limits: tuple[float, float], diverging: bool, missing: str) -> dict[str, Any]:
    low, high = limits
    if high - low <= 1e-9 * abs(high):
        low, high = low - (0.01 * abs(low) or 1), high + (0.01 * abs(high) or 1)
    shades = [
        colours.colour_of(value, low, high, diverging) for value in np.linspace(low, high, 48)
    ]
    return {"cmap": drawing.colour_map(shades, missing), "vmin": low, "vmax": high}


def _add_scale(axes: Any, artist: Any) -> None:
    scale = axes.figure.colorbar(artist, ax=axes, shrink=0.85, aspect=22)
    scale.ax.tick_params(labelsize=8)
    scale.ax.yaxis.get_offset_text().set_size(8)


def value_map(
    caption: str,
    places: Places,
    values: np.ndarray,
    diverging: bool = False,
    limits: tuple[float, float] | None = None,
) -> Plot:
    def draw(axes: Any) -> None:
        if not np.isfinite(values).any():
            axes.text(0.5, 0.5, "No values", ha="center", color=colours.NO_VALUE)
            axes.set_axis_off()
            return
        colouring = _colouring(limits or colours.shown_range(values), diverging, colours.NO_VALUE)
        _add_scale(axes, places.draw(axes, np.asarray(values, dtype=float), **colouring))

    return Plot(caption, draw)


def value_maps(
    label: str, names: Sequence[str], places: Places, table: np.ndarray, diverging: bool = False
) -> list[Plot]:
    """A map per column, of the first few. ``label`` has braces for the name."""
    columns = list(zip(names, table.T))[:MOST_MAPS]
    return [value_map(label.format(name), places, values, diverging) for name, values in columns]


def cluster_map(places: Places, clusters: np.ndarray) -> Plot:
    def draw(axes: Any) -> None:
        codes = np.zeros(len(clusters))
        for code, (label, colour) in enumerate(colours.CLUSTERS.items()):
            codes[clusters == label] = code
            if (clusters == label).any():
                axes.scatter([], [], color=colour, marker="s", label=label)
        shades = drawing.colour_map(list(colours.CLUSTERS.values()), "white")
        places.draw(axes, codes, False, cmap=shades, vmin=-0.5, vmax=len(colours.CLUSTERS) - 0.5)
        axes.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))

    return Plot("Clusters", draw, (4.8, 3.6))


def grid_map(band: str, cells: np.ndarray) -> Plot:
    def draw(axes: Any) -> None:
        colouring = _colouring(colours.band_range(band, cells), colours.is_signed(band), "white")
        _add_scale(axes, axes.imshow(cells, interpolation="nearest", **colouring))
        axes.set_axis_off()

    return Plot(band, draw)
