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

from ....gwr_engine import GWRError
from ..compat import tr
from ..destinations.errors import WriteError, writing_to
from ..files import failure
from ..files.gdal_errors import gdal_errors, noting_failures, require
from ..reading.rasters.grid import BLOCK, Grid
from ..run import Run
from ..styling.looks import Looks
from ..styling.raster_styles import blank_raster

NODATA = float(np.finfo(np.float32).min)
_PREVIEW_CELLS = 400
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
        with writing_to(self._target, self._staging.folder), gdal_errors():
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
                self._create(replace(self._grid, columns=4, rows=4), small)
                self._convert(small, trial / self._staging.path.name)
                self._verify(trial / self._staging.path.name, (4, 4))
        except WriteError as error:
            if error.cause != failure.OTHER:
                raise
            raise GWRError(
                tr(
                    "The format of {path} cannot hold {count} bands of decimal numbers "
                    "({reason}). Save it as a GeoTIFF (.tif).",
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

    def _verify(self, path: Path, size: tuple[int, int]) -> None:
        # NetCDF makes each band a data set of its own.
        parts = [name for name, _ in require(gdal.Open(str(path))).GetSubDatasets()] or [str(path)]
        if sum(_whole_bands(part, size) for part in parts) != len(self.bands):
            raise RuntimeError(tr("it would change them"))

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
                    self._working.rename(path)
                else:
                    self._convert(self._working, path)
                    if _ends_in_zero(path) and not _ends_in_zero(self._working):
                        raise RuntimeError("the file ends too soon")
                self._verify(path, (self._grid.columns, self._grid.rows))
        finally:
            self._run.runner.check()  # GDAL calls a cancellation a failure
        self._run.delivery.add_file(self._target, self._staging, self._target.shown)
        looks = self._run.looks[self._target.name] = Looks()
        looks.blank = partial(blank_raster, len(self.bands))
        for row, column in np.argwhere(np.isfinite(self.preview[0]))[:1].tolist():
            cell = (self._stride * column + 0.5, self._stride * row + 0.5)
            place = gdal.ApplyGeoTransform(self._grid.transform, *cell)
            looks.fingerprint = {"place": place, "value": float(self.preview[0, row, column])}


def _ends_in_zero(path: Path) -> bool:
    """Newer GDALs fill up a raw file that is cut short, which zeroes its last value's exponent."""
    raster = require(gdal.Open(str(path)))
    try:
        corner, band = (raster.RasterXSize - 1, raster.RasterYSize - 1, 1, 1), raster.RasterCount
        cell = band and raster.ReadRaster(*corner, buf_type=gdal.GDT_Float64, band_list=[band])
        return bool(cell and abs(np.frombuffer(cell)[0]) < 1e-37)
    finally:
        del raster


def _whole_bands(address: str, size: tuple[int, int]) -> int:
    """Reads the last row back, since a writer may not notice that the disk has filled."""
    raster = require(gdal.Open(address))
    try:
        whole = (
            raster.RasterCount
            and (raster.RasterXSize, raster.RasterYSize) == size
            and raster.GetRasterBand(1).DataType in (gdal.GDT_Float32, gdal.GDT_Float64)
            and raster.ReadRaster(0, size[1] - 1, size[0], 1)
        )
        return raster.RasterCount if whole else 0
    finally:
        del raster  # a traceback must not keep the file open
