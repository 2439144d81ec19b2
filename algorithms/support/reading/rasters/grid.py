"""A grid of cells and its tiles; and the grid that a surface is asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from osgeo import gdal

from .....gwr_engine import GWRError
from ...common.compat import tr
from ...common.crs import wkt_of
from ...running.base_run import BaseRun
from ..layer import Layer

MAX_CELLS = 250_000_000
BLOCK = 256
_DEFAULT_CELLS = 250


@dataclass(frozen=True)
class Grid:
    """``whole`` is GDAL's geotransform. A tile is a grid with an ``offset`` in the whole."""

    whole: tuple[float, ...]
    columns: int
    rows: int
    wkt: str
    geographic: bool
    offset: tuple[int, int] = (0, 0)

    def places(self, positions: np.ndarray) -> np.ndarray:
        """Of columns and rows, counted from this grid's own corner."""
        (across, down), t = (positions + self.offset).T, self.whole
        return np.column_stack(
            [t[0] + across * t[1] + down * t[2], t[3] + across * t[4] + down * t[5]]
        )

    def positions(self, places: np.ndarray) -> np.ndarray:
        """The columns and rows of places. A longitude may be a whole turn out."""
        t, (x, y) = self.transform, places.T
        if self.geographic:
            x = x + 360 * np.round((self.corners[:, 0].mean() - x) / 360)
        x, y, area = x - t[0], y - t[3], t[1] * t[5] - t[2] * t[4]
        return np.column_stack([x * t[5] - y * t[2], y * t[1] - x * t[4]]) / area

    @property
    def corners(self) -> np.ndarray:
        return self.places(np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * (self.columns, self.rows))

    @property
    def transform(self) -> tuple[float, ...]:
        (left, top), t = self.corners[0].tolist(), self.whole
        return (left, t[1], t[2], top, t[4], t[5])

    def window(self, column: int, row: int, columns: int, rows: int) -> Grid:
        """As a whole grid of its own."""
        moved = replace(self, offset=(column, row)).transform
        return replace(self, whole=moved, columns=columns, rows=rows)

    def tiles(self) -> list[Grid]:
        tiles = []
        for row, column in product(range(0, self.rows, BLOCK), range(0, self.columns, BLOCK)):
            columns, rows = min(BLOCK, self.columns - column), min(BLOCK, self.rows - row)
            tiles.append(replace(self, columns=columns, rows=rows, offset=(column, row)))
        return tiles

    def turned(self, degrees: float) -> Grid:
        return replace(self, whole=(self.whole[0] + degrees, *self.whole[1:]))

    def turns(self) -> list[Grid]:
        """Itself; and if it runs past 180°, the same cells in western longitudes."""
        past = self.geographic and self.corners[:, 0].max() > 180
        return [self, self.turned(-360)] if past else [self]

    def cells(self) -> np.ndarray:
        """The column and row of each, in the order in which GDAL holds them."""
        return np.indices((self.rows, self.columns))[::-1].reshape(2, -1).T

    def centres(self) -> np.ndarray:
        return np.ascontiguousarray(self.places(self.cells() + 0.5))

    def in_memory(self, fill: float) -> gdal.Dataset:
        dataset = gdal.GetDriverByName("MEM").Create(
            "", self.columns, self.rows, 1, gdal.GDT_Float64
        )
        dataset.SetGeoTransform(self.transform)
        dataset.GetRasterBand(1).Fill(fill)
        return dataset


def cell_values(dataset: gdal.Dataset) -> np.ndarray:
    # Plain bytes, because GDAL's numpy bridge is often built for another numpy.
    return np.frombuffer(dataset.GetRasterBand(1).ReadRaster(), dtype=np.float64).copy()


def read_grid(run: BaseRun, layer: Layer) -> Grid:
    left, bottom, right, top = layer.bounds()
    if run.given("EXTENT"):
        box = run.algorithm.parameterAsExtent(run.parameters, "EXTENT", run.context, layer.crs)
        if not (box.isFinite() and box.width() > 0 and box.height() > 0):
            raise GWRError(tr("The extent has no area. Give another, or leave it empty."))
        apart = box.xMinimum() > right or box.xMaximum() < left
        if apart or box.yMinimum() > top or box.yMaximum() < bottom:
            message = tr("The extent does not overlap the input layer. Check the extent's CRS.")
            run.warn_and_hint(message)
        left, bottom, right, top = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
    width, height = float(right - left), float(top - bottom)
    longest, size = max(width, height) or 1.0, run.optional_number("PIXEL_SIZE")
    unit = tr("degrees") if layer.space.geographic else layer.space.unit
    facts = {"size": size, "unit": unit, "usual": longest / _DEFAULT_CELLS, "longest": longest}
    if size is None:
        size = longest / _DEFAULT_CELLS
    elif not 0 < size <= longest:
        message = tr(
            "The pixel size is {size:g} {unit}, and the extent is {longest:.6g} across. Give a "
            "size above 0 that fits, such as {usual:.2g}, or leave it empty."
        )
        raise GWRError(message.format(**facts))
    columns, rows = (max(1.0, np.ceil(min(side / size, 1e150) - 1e-6)) for side in (width, height))
    if columns * rows > MAX_CELLS:
        enough = max(math.sqrt(width * height / MAX_CELLS), longest / MAX_CELLS)
        message = tr(
            "A pixel size of {size:g} {unit} gives {cells:.3g} cells; the limit is {limit:,}. Use "
            "a pixel size of {enough:.2g} or more, or a smaller extent."
        )
        raise GWRError(
            message.format(cells=columns * rows, limit=MAX_CELLS, enough=1.15 * enough, **facts)
        )
    transform = (float(left), size, 0.0, float(top), 0.0, -size)
    grid = Grid(transform, int(columns), int(rows), wkt_of(layer.crs), layer.space.geographic)
    run.report.setting("pixel_size", tr("Pixel size ({unit})", unit=unit), size)
    run.report.setting("grid", tr("Columns and rows"), [grid.columns, grid.rows])
    message = tr("The grid has {columns:,} × {rows:,} cells.")
    run.inform(message.format(columns=grid.columns, rows=grid.rows))
    return grid
