"""A raster's bands as variables: NaN where there is no data, and with scale and offset applied."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem

from .....gwr_engine import MAX_TERMS, GWRError
from ...compat import tr
from ...files.gdal_errors import gdal_errors, require
from ...names import distinct_names
from ...run import Run
from ...sources import LayerSource
from ..crs import is_geographic, require_definition, wkt_of
from ..numbers import missing_value_codes
from ..space import needs_transform, transformed
from .grid import BLOCK, Grid, cell_values

# No measurement is this large. Programs write the lowest Float32 for no data, and may not say so.
_HUGE = 3e38
_HIGHEST_INTEGERS = np.array([32_767.0, 65_535.0])


class Raster:
    """It is read for places in ``crs``. The CRS that QGIS shows counts: it may be a correction."""

    def __init__(self, run: Run, source: LayerSource, crs: QgsCoordinateReferenceSystem) -> None:
        self.run, self.source, self.crs = run, source, crs
        require_definition(source.crs, source.name)
        with gdal_errors(self.unreadable):
            whole = require(gdal.Open(source.uri) if source.provider == "gdal" else None)
            transform, size = whole.GetGeoTransform(), (whole.RasterXSize, whole.RasterYSize)
        self.dataset, self.reprojects = whole, needs_transform(run, source.name, source.crs, crs)
        own = source.crs if source.crs.isValid() else crs
        self.grid = Grid(transform, *size, wkt_of(own), is_geographic(own))
        self.numbers = [
            number
            for number in range(1, whole.RasterCount + 1)
            if whole.GetRasterBand(number).GetColorInterpretation() != gdal.GCI_AlphaBand
        ] or [1]

    def unreadable(self, reason: str) -> GWRError:
        message = tr("The raster '{name}' cannot be read ({reason}). Export it as a GeoTIFF first.")
        return GWRError(message.format(name=self.source.name, reason=reason))

    def bands(self) -> list[Band]:
        if len(self.numbers) >= MAX_TERMS:
            message = tr(
                "'{name}' has {count:,} bands, and each would be a variable. Pick a few with "
                "'Rearrange bands'."
            )
            raise GWRError(message.format(name=self.source.name, count=len(self.numbers)))
        return [Band(self, number) for number in self.numbers]

    def first_band(self) -> Band:
        if len(self.numbers) > 1:
            self.run.warn(tr("Only the first band of '{name}' is used.", name=self.source.name))
        return Band(self, self.numbers[0])

    def positions(self, places: np.ndarray) -> np.ndarray:
        """The columns and rows of places in ``crs``."""
        if self.reprojects:
            places = transformed(self.run, places, self.crs, self.source.crs)
        return self.grid.positions(places)

    def to_crs(self, places: np.ndarray) -> np.ndarray:
        return (
            transformed(self.run, places, self.source.crs, self.crs) if self.reprojects else places
        )


class Band:
    def __init__(self, raster: Raster, number: int) -> None:
        self.raster, source = raster, raster.source
        with gdal_errors(raster.unreadable):
            self._band = band = require(raster.dataset.GetRasterBand(number))
            self._scale, self._offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
            self._alone = require(
                gdal.Translate("", raster.dataset, format="VRT", bandList=[number])
            )
            self._alone.SetProjection(raster.grid.wkt if raster.reprojects else "")
        self._masked_apart = bool(band.GetMaskFlags() & gdal.GMF_PER_DATASET)
        self._ranges = source.nodata[number - 1] if source.nodata else []
        part = band.GetDescription().strip() or str(number)
        self.name = source.name if len(raster.numbers) == 1 else f"{source.name}_{part}"

    def _cleaned(self, stored: np.ndarray) -> np.ndarray:
        values = np.where(np.abs(stored) < _HUGE, stored, np.nan) * self._scale + self._offset
        for low, high in self._ranges:
            values[(values >= low) & (values <= high)] = np.nan
        self._warn_of_codes(stored[~np.isnan(values)])
        return values

    def _warn_of_codes(self, stored: np.ndarray) -> None:
        """As they are read: a scale, or an average with true cells, would disguise them."""
        high = missing_value_codes(-stored, (-_HIGHEST_INTEGERS).tolist())
        for code in [*missing_value_codes(stored), *(-each for each in high)]:
            message = tr(
                "'{name}' has cells of {code:g}, far from its other values. That looks like no "
                "data, but it is used as a number. If it is, add it under Transparency in the "
                "layer's properties."
            )
            shown = code * self._scale + self._offset
            self.raster.run.warn(message.format(name=self.name, code=shown))

    def window(self, column: int, row: int, columns: int, rows: int) -> np.ndarray:
        """Its own cells, row by row."""
        box = (column, row, columns, rows)
        with gdal_errors(self.raster.unreadable):
            stored = np.frombuffer(require(self._band.ReadRaster(*box, buf_type=gdal.GDT_Float64)))
            if self._band.GetMaskFlags() != gdal.GMF_ALL_VALID:
                known = np.frombuffer(require(self._band.GetMaskBand().ReadRaster(*box)), np.uint8)
                stored = np.where(known, stored, np.nan)
        return self._cleaned(stored)

    def forget(self) -> None:
        """GDAL would keep what was read, up to a twentieth of the machine's memory."""
        self._band.FlushCache()

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The cells that hold these columns and rows. Those on the far edges count as inside."""
        grid, values = self.raster.grid, np.full(len(positions), np.nan)
        size = np.array([grid.columns, grid.rows])
        rows = np.flatnonzero(((positions >= 0) & (positions <= size)).all(axis=1))
        cells = np.minimum(positions[rows].astype(np.int64), size - 1)
        blocks = cells // BLOCK @ [1, grid.columns]
        order = np.argsort(blocks, kind="stable")
        for some in (
            np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if len(rows) else ()
        ):
            self.raster.run.runner.check()
            low, extent = cells[some].min(axis=0), np.ptp(cells[some], axis=0) + 1
            read = self.window(*low.tolist(), *extent.tolist())
            values[rows[some]] = read[(cells[some] - low) @ [1, extent[0]]]
        return values

    def on(self, tile: Grid, smoothly: bool = False) -> np.ndarray:
        """At the centres of a tile's cells, in the raster's ``crs``: nearest, or else bilinear."""
        own, turns = self.raster.grid, tile.turns()
        if tile.geographic and own.geographic and own.corners[:, 0].max() > 180:
            turns.append(tile.turned(360))
        nearest = np.fmax.reduce([self._warped(each, "near") for each in turns])
        if self._masked_apart:  # a warp of one band does not see an alpha band
            nearest[np.isnan(self.at(self.raster.positions(tile.centres())))] = np.nan
        # GDAL would blend in what only QGIS, or a mask, knows to be no data.
        if not smoothly or self._ranges or self._masked_apart or np.isnan(nearest).all():
            return nearest
        blended = np.fmax.reduce([self._warped(each, "bilinear") for each in turns])
        spoilt = ~(np.abs(blended) <= 1e6 * np.nanmax(np.abs(nearest))) | np.isnan(nearest)
        return np.where(spoilt, nearest, blended)

    def _warped(self, tile: Grid, method: str) -> np.ndarray:
        dataset = tile.in_memory(math.nan)
        dataset.SetProjection(tile.wkt if self.raster.reprojects else "")
        with gdal_errors(self.raster.unreadable):
            # Without the scales, the kernel's width would change from tile to tile.
            options = f"-r {method} -et 0 -ovr NONE -dstnodata nan -wo XSCALE=1 -wo YSCALE=1"
            gdal.Warp(dataset, self._alone, options=options)
        return self._cleaned(cell_values(dataset))


def term_names(bands: Sequence[Band], taken: Sequence[str] = ()) -> list[str]:
    return distinct_names([band.name for band in bands], taken=["const", *taken])
