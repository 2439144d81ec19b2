"""Lays an explanatory raster over the dependent one, whatever their CRS, origins and cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from .....gwr_engine import GWRError, Runner
from ...common.compat import tr
from .bands import Band, Raster
from .classes import ClassBand
from .grid import MAX_CELLS, Grid

# Cells between the places that are transformed exactly, and the error allowed, in coarse cells.
_LATTICE, _CLOSE = 16, 1e-3


class Overlay:
    """``grid`` is the raster's part over ``coarse``. ``fineness`` is its cells to one of those."""

    def __init__(self, raster: Raster, coarse: Grid) -> None:
        self.raster, self._coarse, own = raster, coarse, raster.grid
        lattice = np.indices((41, 41)).reshape(2, -1).T / 40 * (coarse.columns, coarse.rows)
        found = raster.positions(coarse.places(lattice))
        across, down = (
            raster.positions(coarse.places(lattice[::7] + step)) - found[::7] for step in np.eye(2)
        )
        areas = np.abs(across[:, 0] * down[:, 1] - across[:, 1] * down[:, 0])
        found, areas = found[np.isfinite(found).all(axis=1)], areas[np.isfinite(areas)]
        self.fineness = float(np.median(areas)) if len(areas) else 0.0
        low = high = np.zeros(2)
        if len(found):
            margin = 0.01 * np.ptp(found, axis=0) if raster.reprojects else -1e-6
            low = np.floor(found.min(axis=0) - margin).clip(0, (own.columns, own.rows))
            high = np.ceil(found.max(axis=0) + margin).clip(0, (own.columns, own.rows))
            if own.geographic and np.ptp(found[:, 0]) * abs(own.whole[1]) > 300:
                low[0], high[0] = 0, own.columns  # it lies on both sides of the seam
        if not (high > low).all():
            message = tr("'{name}' does not overlap the dependent raster. Check their CRS.")
            raise GWRError(message.format(name=raster.source.name))
        self._corner = low.astype(int)
        self.grid = own.window(*self._corner.tolist(), *(high - low).astype(int).tolist())
        if self.grid.columns * self.grid.rows > MAX_CELLS:
            message = tr("'{name}' has over {most:,} cells there. Resample or clip it first.")
            raise GWRError(message.format(name=raster.source.name, most=MAX_CELLS))

    def read(self, band: Band | ClassBand, tile: Grid) -> np.ndarray:
        if not tile.offset[0]:
            band.forget()
        column, row = (self._corner + tile.offset).tolist()
        return band.window(column, row, tile.columns, tile.rows)

    def _exactly(self, tile: Grid, positions: np.ndarray) -> np.ndarray:
        return self._coarse.positions(self.raster.to_crs(tile.places(positions)))

    def positions(self, tile: Grid) -> np.ndarray:
        """Of a tile's centres, in the dependent raster's columns and rows."""
        cells = tile.cells()
        if not self.raster.reprojects:
            # A centre on an edge must not fall to either side by rounding.
            return self._exactly(tile, cells + 0.5).round(8)
        shape = (tile.columns // _LATTICE + 2, tile.rows // _LATTICE + 2)
        nodes = self._exactly(tile, np.indices(shape).reshape(2, -1).T * _LATTICE + 0.5)
        found = np.column_stack(
            [map_coordinates(each.reshape(shape), cells.T / _LATTICE, order=1) for each in nodes.T]
        )
        tried = (cells % _LATTICE == _LATTICE // 2).all(axis=1)
        misses = np.abs(found[tried] - self._exactly(tile, cells[tried] + 0.5))
        if not (tried.any() and (misses < _CLOSE).all() and np.isfinite(found).all()):
            return self._exactly(tile, cells + 0.5)
        on_edge = (np.abs(found - found.round()) < 2 * misses.max()).any(axis=1)
        found[on_edge] = self._exactly(tile, cells[on_edge] + 0.5)
        return found

    def averages(
        self, bands: Sequence[Band | ClassBand], index: np.ndarray, runner: Runner
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the cells whose centres lie in each of those coarse ones; NaN where none has data.

        With the share of each that the emptiest band covers.
        """
        size, steps = (self._coarse.columns, self._coarse.rows), [1, self._coarse.columns]
        order = np.argsort(index @ steps)
        keys = index[order] @ steps
        sums, counts = np.zeros((2, len(bands), len(keys)))
        totals = np.zeros(len(keys))
        for tile, step in runner.each(self.grid.tiles()):
            positions = self.positions(tile)
            rows = np.flatnonzero(((positions >= 0) & (positions < size)).all(axis=1))
            wanted = positions[rows].astype(np.int64) @ steps
            found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            rows, found = rows[keys[found] == wanted], found[keys[found] == wanted]
            for number, band in enumerate(bands if len(rows) else ()):
                values, span = self.read(band, tile)[rows], slice(found.min(), found.max() + 1)
                sums[number, span] += np.bincount(found - span.start, np.nan_to_num(values))
                counts[number, span] += np.bincount(found - span.start, np.isfinite(values))
                if not number:
                    totals[span] += np.bincount(found - span.start)
            step.advance()
        whole = np.maximum(totals, int(self.fineness**0.5) ** 2)  # also past the raster's edge
        covered, back = counts.min(axis=0) / whole, np.argsort(order)
        return (sums / np.where(counts > 0, counts, np.nan)).T[back], covered[back]
