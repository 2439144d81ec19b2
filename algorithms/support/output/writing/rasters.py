"""Writes a raster tile by tile, beside its destination."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from .....gwr_engine import GWRError
from ...common.compat import tr
from ...common.gdal_errors import gdal_errors, noting_failures, require
from ...reading.rasters.grid import BLOCK, Grid
from ..destinations.errors import WriteError, writing_to
from ..files import datasets, failure
from ..files.failure import FileFailure
from ..run import Run
from ..styling.presentation import Presentation
from ..styling.raster_styles import blank_raster
from .raster_checking import check_raster, ends_in_zero

NODATA = float(np.finfo(np.float32).min)
_PREVIEW_CELLS, _CHECKED_CELLS = 400, 30
_GEOTIFF = [
    "TILED=YES",
    f"BLOCKXSIZE={BLOCK}",
    f"BLOCKYSIZE={BLOCK}",
    "INTERLEAVE=BAND",
    "COMPRESS=DEFLATE",
    "PREDICTOR=3",
    "ZLEVEL=1",
    "BIGTIFF=IF_SAFER",
]


class RasterOutput:
    """A context manager, in which ``finish`` hands the whole raster to the run's delivery.

    ``preview`` is a thinned copy of each band, for styles and the report.
    """

    def __init__(self, run: Run, name: str, grid: Grid, bands: Sequence[str]) -> None:
        self._run, self._grid, self.bands = run, grid, list(bands)
        self._target = run.delivery.targets[name]
        self._staging = run.delivery.staging(self._target.file)
        self._stride = -(-max(grid.columns, grid.rows) // _PREVIEW_CELLS)
        shape = (-(-grid.rows // self._stride), -(-grid.columns // self._stride))
        self.preview = np.full((len(bands), *shape), np.nan, dtype=np.float32)
        self._dataset: Any = None

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with writing_to(self._target, self._staging.folder), gdal_errors(FileFailure):
            yield

    def __enter__(self) -> RasterOutput:
        if not self._target.driver:
            message = tr("{path} has no extension of a raster format. Save it as a GeoTIFF (.tif).")
            raise GWRError(message.format(path=self._target.shown))
        if self._target.driver != "GTiff":
            self._try_format()
        try:
            with self._errors():
                self._working = self._staging.scratch() / "working.tif"
                self._dataset = self._create(self._grid, self._working)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with noting_failures():
            self._dataset = None

    def _create(self, grid: Grid, path: Path) -> gdal.Dataset:
        shape = (grid.columns, grid.rows, len(self.bands))
        # Sparse, so that closing a cancelled file does not first fill every tile.
        options = [*_GEOTIFF, "SPARSE_OK=TRUE"]
        driver = gdal.GetDriverByName("GTiff")
        dataset = require(driver.Create(str(path), *shape, gdal.GDT_Float32, options))
        dataset.SetGeoTransform(grid.transform)
        dataset.SetProjection(grid.wkt)
        for number, description in enumerate(self.bands, 1):
            dataset.GetRasterBand(number).SetDescription(description)
            dataset.GetRasterBand(number).SetNoDataValue(NODATA)
        return dataset

    def _try_format(self) -> None:
        """Find out on a few cells, before the work, whether the format can hold the bands."""
        try:
            with self._errors():
                small, trial = self._staging.scratch() / "small.tif", self._staging.scratch()
                grid = replace(self._grid, columns=4, rows=4)
                self._create(grid, small)
                self._convert(small, trial / self._staging.path.name)
                empty = np.full((len(self.bands), 16), np.nan)
                check_raster(trial / self._staging.path.name, grid, grid.cells(), empty)
        except WriteError as error:
            if error.cause != failure.OTHER:
                raise
            raise GWRError(
                tr(
                    "The format of {path} cannot hold {count} bands of decimal numbers on this "
                    "grid ({reason}). Save it as a GeoTIFF (.tif).",
                    path=self._staging.path.name,
                    count=len(self.bands),
                    reason=error.reason,
                )
            ) from None
        self._run.delivery.check_files(self._target, trial / self._staging.path.name)

    def _convert(self, source: Path, path: Path) -> None:
        # A VRT would only point at the working file.
        name = self._target.driver
        driver = require(gdal.GetDriverByName(name) if name != "VRT" else None)
        cancelled = self._run.feedback.isCanceled
        require(
            driver.CreateCopy(
                str(path), require(gdal.Open(str(source))), callback=lambda *_: not cancelled()
            )
        )

    def _check(self, path: Path) -> list[str]:
        """At some of the preview's cells with data, and some without. Returns warnings."""
        known = np.isfinite(self.preview).any(axis=0)
        spread = [
            cells[np.linspace(0, len(cells) - 1, min(len(cells), _CHECKED_CELLS), dtype=int)]
            for cells in (np.argwhere(known), np.argwhere(~known))
        ]
        rows, columns = np.vstack(spread).T
        cells = np.column_stack([columns, rows]) * self._stride
        return check_raster(path, self._grid, cells, self.preview[:, rows, columns])

    def write(self, tile: Grid, rows: np.ndarray, values: np.ndarray) -> None:
        """``values`` has a column per band for the tile's cells ``rows``. Others get nodata."""
        cells: np.ndarray = np.full(
            (len(self.bands), tile.rows * tile.columns), np.nan, dtype=np.float32
        )
        cells[:, rows] = np.where(np.abs(values) < -NODATA, values, np.nan).T
        cells = cells.reshape(-1, tile.rows, tile.columns)
        (column, row), stride = tile.offset, self._stride
        thinned = cells[:, -row % stride :: stride, -column % stride :: stride]
        top, left = -(-row // stride), -(-column // stride)
        self.preview[:, top : top + thinned.shape[1], left : left + thinned.shape[2]] = thinned
        cells[np.isnan(cells)] = NODATA
        with self._errors():
            self._dataset.WriteRaster(column, row, tile.columns, tile.rows, cells.tobytes())
            self._dataset.FlushCache()

    def finish(self) -> None:
        path = self._staging.path
        try:
            with self._errors():
                self._dataset = None
                if self._target.driver == "GTiff":
                    # A CRS that a GeoTIFF's tags cannot hold, such as a rotated pole, is beside it.
                    for file in datasets.existing_files(self._working):
                        file.rename(f"{path}{file.name.removeprefix(self._working.name)}")
                else:
                    self._convert(self._working, path)
                    if ends_in_zero(path) and not ends_in_zero(self._working):
                        raise RuntimeError("the file ends too soon")
                self._run.warn(*self._check(path))
        finally:
            self._run.runner.check()  # GDAL calls a cancellation a failure
        self._run.delivery.add_file(self._target, self._staging, self._target.shown)
        blank = partial(blank_raster, len(self.bands))
        self._run.presentations[self._target.name] = Presentation(blank, self._fingerprint())

    def _fingerprint(self) -> dict[str, Any]:
        """One cell, by which the panel tells that a layer still holds this result."""
        for row, column in np.argwhere(np.isfinite(self.preview[0]))[:1].tolist():
            cell = (self._stride * column + 0.5, self._stride * row + 0.5)
            place = gdal.ApplyGeoTransform(self._grid.transform, *cell)
            return {"place": place, "value": float(self.preview[0, row, column])}
        return {}
