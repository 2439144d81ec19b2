"""Writes a raster tile by tile beside its destination, and moves it there only when whole."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsRasterFileWriter,
)

from ....gwr_engine import GWRError
from ..compat import tr
from ..gdal_errors import gdal_errors, require
from ..reading.grid import BLOCK, Grid
from ..run import Run
from .destinations import write_error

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
    """A context manager that leaves nothing behind unless ``finish`` was called.

    ``preview`` is a thinned copy of each band, for styles and the report.
    """

    def __init__(self, run: Run, name: str, grid: Grid, bands: Sequence[str]) -> None:
        self._run, self._name, self._grid, self.bands = run, name, grid, list(bands)
        self._path = Path(run.algorithm.parameterAsOutputLayer(run.parameters, name, run.context))
        self._driver = QgsRasterFileWriter.driverForExtension(self._path.suffix.lower())
        self._stride = -(-max(grid.columns, grid.rows) // _PREVIEW_CELLS)
        shape = (-(-grid.rows // self._stride), -(-grid.columns // self._stride))
        self.preview = np.full((len(bands), *shape), np.nan, dtype=np.float32)
        self._dataset: Any = None

    def _errors(self) -> Any:
        return gdal_errors(lambda reason: write_error(self._path, reason))

    def __enter__(self) -> RasterOutput:
        with self._errors():
            self._folder = Path(tempfile.mkdtemp(prefix=".gwr-", dir=self._path.parent))
        try:
            if self._driver != "GTiff":
                self._try_format()
            with self._errors():
                self._dataset = self._create(self._grid, self._folder / "working.tif")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(GWRError), self._errors():
            self._dataset = None
        shutil.rmtree(self._folder, ignore_errors=True)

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

        def refusal(reason: str) -> GWRError:
            return GWRError(
                tr(
                    "The format of {path} cannot hold {count} bands of decimal numbers "
                    "({reason}). Save it as a GeoTIFF (.tif).",
                    path=self._path.name,
                    count=len(self.bands),
                    reason=reason,
                )
            )

        with gdal_errors(refusal):
            small = self._create(replace(self._grid, columns=4, rows=4), self._folder / "trial.tif")
            # A VRT would only point at the working file.
            driver = require(gdal.GetDriverByName(self._driver) if self._driver != "VRT" else None)
            trial = require(
                driver.CreateCopy(str(self._folder / f"trial{self._path.suffix}"), small)
            )
            kept = trial.RasterCount == len(self.bands)
            if not (
                kept and trial.GetRasterBand(1).DataType in (gdal.GDT_Float32, gdal.GDT_Float64)
            ):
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

    def close(self) -> None:
        """Complete the file in its format, still beside the destination."""
        runner, ready = self._run.runner, self._folder / "ready"
        try:
            with self._errors():
                self._dataset = None
                ready.mkdir()
                working, final = self._folder / "working.tif", ready / self._path.name
                if self._driver == "GTiff":
                    working.rename(final)
                    return
                gdal.GetDriverByName(self._driver).CreateCopy(
                    str(final),
                    require(gdal.Open(str(working))),
                    callback=lambda *_: not self._run.feedback.isCanceled(),
                )
        finally:
            runner.check()

    def finish(self) -> None:
        with self._errors():
            # An earlier file's statistics and overviews would be shown for this one.
            for ending in (".aux.xml", ".ovr"):
                self._path.with_name(self._path.name + ending).unlink(missing_ok=True)
            for file in (self._folder / "ready").iterdir():
                file.replace(self._path.with_name(file.name))
        self._run.results[self._name] = str(self._path)
