"""Makes the simulated island of docs/rasters.md: its elevation, stations and coarse temperature."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal, ogr, osr
from scipy import ndimage

from .headless import ROOT

SHAPE, CELL, COARSER, STATIONS = (240, 320), 250.0, 10, 200
_CORNER, _NO_DATA = (450_000.0, 5_060_000.0), -9999


def _field(generator: np.random.Generator, cells: float) -> np.ndarray:
    field = ndimage.gaussian_filter(generator.normal(size=SHAPE), cells)
    return field / field.std()


def island() -> tuple[np.ndarray, np.ndarray]:
    """Elevation and temperature, NaN at sea. The air cools faster with height in the east."""
    generator = np.random.default_rng(3)
    south, east = np.indices(SHAPE) / np.array(SHAPE)[:, None, None] - 0.5
    ridges = sum(cells**0.8 * (0.8 - np.abs(_field(generator, cells))) for cells in (2, 4, 8, 16))
    elevation = np.round(1700 - 8000 * (south**2 + east**2) + 70 * ridges)
    weather = 0.7 * _field(generator, 18) + 0.15 * _field(generator, 3)
    temperature = 16 + weather - (0.0065 + 0.006 * east) * elevation
    sea = np.where(elevation > 0, 0.0, np.nan)
    return elevation + sea, temperature + sea


def coarsened(cells: np.ndarray) -> np.ndarray:
    blocks = np.ma.masked_invalid(cells).reshape(SHAPE[0] // COARSER, COARSER, -1, COARSER)
    return blocks.mean(axis=(1, 3)).filled(np.nan)


def _system() -> osr.SpatialReference:
    system = osr.SpatialReference()
    system.ImportFromEPSG(32626)
    return system


def _write_raster(path: Path, cells: np.ndarray, size: float, kind: int) -> None:
    options = ["COMPRESS=DEFLATE", "PREDICTOR=2"]
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *cells.shape[::-1], 1, kind, options)
    dataset.SetGeoTransform((_CORNER[0], size, 0, _CORNER[1], 0, -size))
    dataset.SetSpatialRef(_system())
    dataset.GetRasterBand(1).SetNoDataValue(_NO_DATA)
    stored = np.nan_to_num(cells, nan=_NO_DATA).tobytes()
    dataset.WriteRaster(0, 0, *cells.shape[::-1], stored, buf_type=gdal.GDT_Float64)


def _write_stations(path: Path, temperature: np.ndarray) -> None:
    generator = np.random.default_rng(4)
    path.unlink(missing_ok=True)
    source = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = source.CreateLayer("stations", _system(), ogr.wkbPoint)
    layer.CreateField(ogr.FieldDefn("temperature", ogr.OFTReal))
    for row, column in generator.permutation(np.argwhere(np.isfinite(temperature)))[:STATIONS]:
        feature = ogr.Feature(layer.GetLayerDefn())
        x, y = _CORNER[0] + (column + 0.5) * CELL, _CORNER[1] - (row + 0.5) * CELL
        feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POINT({x} {y})"))
        feature.SetField(0, round(temperature[row, column] + generator.normal(0, 0.1), 1))
        layer.CreateFeature(feature)


def main() -> None:
    (elevation, temperature), folder = island(), ROOT / "examples"
    _write_raster(folder / "elevation.tif", elevation, CELL, gdal.GDT_Int16)
    coarse = coarsened(temperature)
    _write_raster(folder / "coarse_temperature.tif", coarse, CELL * COARSER, gdal.GDT_Float32)
    _write_stations(folder / "stations.gpkg", temperature)


if __name__ == "__main__":
    main()
