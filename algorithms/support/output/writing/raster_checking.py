"""Compares a written raster with what was to be written, before it is delivered."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal

from ...common.compat import tr
from ...common.gdal_errors import require
from ...reading.rasters.grid import Grid
from ..destinations.formats import Format
from .checking import check_crs

# Formats of text keep about the digits that a 32-bit float has.
_RELATIVE_ERROR = 1e-6
_BEYOND_ANY_VALUE = 1e38


def check_raster(path: Path, grid: Grid, cells: np.ndarray, values: np.ndarray) -> list[str]:
    """``values`` has a row per band for the ``cells``, which are columns and rows; NaN is no data.

    Call it within ``gdal_errors``. Returns warnings.
    """
    # NetCDF makes each band a data set of its own.
    parts = [name for name, _ in require(gdal.Open(str(path))).GetSubDatasets()] or [str(path)]
    places = grid.places(cells + 0.5)
    found, systems, drivers = zip(*(_read(part, grid, places) for part in parts))
    stored = np.vstack(found)
    if stored.shape != values.shape:
        raise RuntimeError(tr("it would change them"))
    values = np.where(np.abs(values) > _BEYOND_ANY_VALUE, np.nan, values)
    same = np.isclose(stored, values, _RELATIVE_ERROR, 1e-37, equal_nan=True)
    for band, cell in np.argwhere(~same)[:1]:
        message = tr("a cell of band {band} reads back as {new:g}, and not {old:g}")
        raise RuntimeError(
            message.format(band=band + 1, new=stored[band, cell], old=values[band, cell])
        )
    middle = grid.corners.mean(axis=0).tolist()
    return check_crs(grid.wkt, systems[0], middle, Format(drivers[0]))


def _read(address: str, grid: Grid, places: np.ndarray) -> tuple[np.ndarray, str, str]:
    """The bands' values at the places, the CRS and the driver."""
    raster = require(gdal.Open(address))
    try:
        size = (raster.RasterXSize, raster.RasterYSize)
        # The last row, since a writer may not notice that the disk has filled.
        if not (
            raster.RasterCount
            and size == (grid.columns, grid.rows)
            and raster.GetRasterBand(1).DataType in (gdal.GDT_Float32, gdal.GDT_Float64)
            and raster.ReadRaster(0, grid.rows - 1, grid.columns, 1)
        ):
            raise RuntimeError(tr("it would change them"))
        cells = np.floor(Grid(raster.GetGeoTransform(), *size, "", False).positions(places))
        if not ((cells >= 0) & (cells < size)).all():
            raise RuntimeError(tr("it would move the cells"))
        read = (
            require(raster.ReadRaster(column, row, 1, 1, buf_type=gdal.GDT_Float64))
            for column, row in cells.astype(int).tolist()
        )
        values = np.frombuffer(b"".join(read)).reshape(len(places), -1).T
        missing = (np.abs(values) > _BEYOND_ANY_VALUE) | (
            values == raster.GetRasterBand(1).GetNoDataValue()
        )
        return (
            np.where(missing, np.nan, values),
            raster.GetProjection(),
            raster.GetDriver().ShortName,
        )
    finally:
        del raster  # a traceback must not keep the file open


def ends_in_zero(path: Path) -> bool:
    """Newer GDALs fill up a raw file that is cut short, which zeroes its last value's exponent."""
    raster = require(gdal.Open(str(path)))
    try:
        corner, band = (raster.RasterXSize - 1, raster.RasterYSize - 1, 1, 1), raster.RasterCount
        cell = band and raster.ReadRaster(*corner, buf_type=gdal.GDT_Float64, band_list=[band])
        return bool(cell and abs(np.frombuffer(cell)[0]) < 1e-37)
    finally:
        del raster
