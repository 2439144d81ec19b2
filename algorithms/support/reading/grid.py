"""The grid of a surface, and its tiles."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
)

from ....gwr_engine import GWRError
from .. import compat
from ..compat import tr
from ..run import Run
from .layer import Layer

MAX_CELLS = 250_000_000
BLOCK = 256
_DEFAULT_CELLS = 250


@dataclass(frozen=True)
class Grid:
    """Square cells from the top left corner. A tile is a grid with an ``offset`` in the whole."""

    left: float
    top: float
    size: float
    columns: int
    rows: int
    wkt: str
    geographic: bool
    offset: tuple[int, int] = (0, 0)

    @property
    def transform(self) -> tuple[float, ...]:
        column, row = self.offset
        return (
            self.left + column * self.size,
            self.size,
            0,
            self.top - row * self.size,
            0,
            -self.size,
        )

    def tiles(self) -> list[Grid]:
        return [
            replace(
                self,
                columns=min(BLOCK, self.columns - column),
                rows=min(BLOCK, self.rows - row),
                offset=(column, row),
            )
            for row in range(0, self.rows, BLOCK)
            for column in range(0, self.columns, BLOCK)
        ]

    def turns(self) -> list[Grid]:
        """Itself; and if it runs past 180°, the same cells in western longitudes."""
        past = self.geographic and self.transform[0] + self.columns * self.size > 180
        return [self, replace(self, left=self.left - 360)] if past else [self]

    def centres(self) -> np.ndarray:
        x = self.left + (self.offset[0] + np.arange(self.columns) + 0.5) * self.size
        y = self.top - (self.offset[1] + np.arange(self.rows) + 0.5) * self.size
        return np.column_stack([np.tile(x, self.rows), np.repeat(y, self.columns)])

    def in_memory(self, fill: float) -> gdal.Dataset:
        dataset = gdal.GetDriverByName("MEM").Create(
            "", self.columns, self.rows, 1, gdal.GDT_Float64
        )
        dataset.SetGeoTransform(self.transform)
        dataset.GetRasterBand(1).Fill(fill)
        return dataset


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    return crs.toWkt(compat.WKT_FOR_GDAL) if crs.isValid() else ""


def read_grid(run: Run, layer: Layer) -> Grid:
    left, bottom, right, top = layer.bounds()
    if run.given("EXTENT"):
        box = run.algorithm.parameterAsExtent(run.parameters, "EXTENT", run.context, layer.crs)
        if not (box.isFinite() and box.width() > 0 and box.height() > 0):
            raise GWRError(tr("The extent has no area. Give another, or leave it empty."))
        apart = box.xMinimum() > right or box.xMaximum() < left
        if apart or box.yMinimum() > top or box.yMaximum() < bottom:
            run.suspect(tr("The extent does not overlap the input layer. Check the extent's CRS."))
        left, bottom, right, top = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
    width, height = float(right - left), float(top - bottom)
    longest, size = max(width, height) or 1.0, run.optional_number("PIXEL_SIZE")
    unit = tr("degrees") if layer.space.geographic else layer.space.unit
    facts = {"size": size, "unit": unit, "usual": longest / _DEFAULT_CELLS, "longest": longest}
    if size is None:
        size = longest / _DEFAULT_CELLS
    elif not 0 < size <= longest:
        raise GWRError(
            tr(
                "The pixel size is {size:g} {unit}, and the extent is {longest:.6g} across. Give "
                "a size above 0 that fits, such as {usual:.2g}, or leave it empty.",
                **facts,
            )
        )
    columns, rows = (max(1.0, np.ceil(min(side / size, 1e150) - 1e-6)) for side in (width, height))
    if columns * rows > MAX_CELLS:
        enough = max(math.sqrt(width * height / MAX_CELLS), longest / MAX_CELLS)
        raise GWRError(
            tr(
                "A pixel size of {size:g} {unit} gives {cells:.3g} cells; the limit is {limit:,}. "
                "Use a pixel size of {enough:.2g} or more, or a smaller extent.",
                cells=columns * rows,
                limit=MAX_CELLS,
                enough=1.15 * enough,
                **facts,
            )
        )
    grid = Grid(
        float(left),
        float(top),
        size,
        int(columns),
        int(rows),
        wkt_of(layer.crs),
        layer.space.geographic,
    )
    run.report.setting("pixel_size", tr("Pixel size ({unit})", unit=unit), size)
    run.report.setting("grid", tr("Columns and rows"), [grid.columns, grid.rows])
    run.inform(
        tr("The grid has {columns:,} × {rows:,} cells.", columns=grid.columns, rows=grid.rows)
    )
    return grid
