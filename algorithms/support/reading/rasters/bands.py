"""A raster's bands as variables: NaN where there is no data, and with scale and offset applied."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem

from .....gwr_engine import MAX_TERMS, GWRError
from ...common.compat import tr
from ...common.crs import is_geographic, require_definition, wkt_of
from ...common.gdal_errors import gdal_errors, require
from ...common.names import distinct_names
from ...running.base_run import BaseRun
from ...running.sources import LayerSource
from ...running.transparency import BandSettings
from ..space import needs_transform, transformed
from ..wild_values import ENDS_OF_INTEGERS
from .grid import BLOCK, Grid, cell_values
from .opening import opened
from .value_sample import ValueSample

# No measurement is this large. Programs write the lowest Float32 for no data, and may not say so.
_HUGE = 3e38
_USUAL_CODES = (-99_999.0, -9999.0, -999.0, 9999.0, *ENDS_OF_INTEGERS)
# QGIS holds a scaled value as a 32-bit float, and shows it rounded.
_SHOWN_DIGITS = 2e-7


class Raster:
    """It is read for places in ``crs``. The CRS that QGIS shows counts: it may be a correction."""

    def __init__(
        self, run: BaseRun, source: LayerSource, crs: QgsCoordinateReferenceSystem
    ) -> None:
        self.run, self.source, self.crs = run, source, crs
        require_definition(source.crs, source.name)
        with gdal_errors(self.unreadable):
            whole = opened(source)
            transform, size = whole.GetGeoTransform(), (whole.RasterXSize, whole.RasterYSize)
        self.dataset, self.reprojects = whole, needs_transform(run, source.name, source.crs, crs)
        own = source.crs if source.crs.isValid() else crs
        self.grid = Grid(transform, *size, wkt_of(own), is_geographic(own))
        alphas = [
            number
            for number in range(1, whole.RasterCount + 1)
            if whole.GetRasterBand(number).GetColorInterpretation() == gdal.GCI_AlphaBand
        ]
        # QGIS shows a mask of the whole file as one more band.
        self.alpha = source.raster.alpha_band if source.raster.bands else next(iter(alphas), 0)
        self.numbers = [
            number for number in range(1, whole.RasterCount + 1) if number not in alphas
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

    def band(self, number: int) -> Band:
        if number not in self.numbers:
            message = tr("'{name}' has no band {number} with data. Choose from {numbers}.")
            numbers = ", ".join(map(str, self.numbers[:20]))
            raise GWRError(message.format(name=self.source.name, number=number, numbers=numbers))
        return Band(self, number)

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
        self.raster, self.number, source = raster, number, raster.source
        self._settings = source.raster.bands[number - 1] if source.raster.bands else BandSettings()
        with gdal_errors(raster.unreadable):
            self._band = band = require(raster.dataset.GetRasterBand(number))
            self._scale, self._offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
            nodata = {} if self._settings.uses_own_nodata else {"noData": "none"}
            self._alone = require(
                gdal.Translate(
                    "", raster.dataset, format="VRT", bandList=[number], maskBand="none", **nodata
                )
            )
            self._alone.SetProjection(raster.grid.wkt if raster.reprojects else "")
        self._masks = self._mask_bands()
        part = band.GetDescription().strip() or str(number)
        self.name = source.name if len(raster.numbers) == 1 else f"{source.name}_{part}"
        self._sample = ValueSample()

    def of(self, raster: Raster) -> Band:
        """The same band, of the same raster as it is read for another CRS."""
        return Band(raster, self.number)

    def _mask_bands(self) -> list[gdal.Band]:
        """Beside the no-data value, those that are 0 where QGIS draws nothing.

        GDAL's own mask takes in an alpha band only if that is of bytes, and there is no such value.
        """
        raster, flags = self.raster, self._band.GetMaskFlags()
        masks = []
        if flags & gdal.GMF_PER_DATASET and not flags & gdal.GMF_ALPHA:
            masks.append(self._band.GetMaskBand())
        if 0 < raster.alpha <= raster.dataset.RasterCount and raster.alpha != self.number:
            masks.append(raster.dataset.GetRasterBand(raster.alpha))
        return masks

    def _nodata_masks(self) -> list[gdal.Band]:
        if not self._settings.uses_own_nodata or self._band.GetNoDataValue() is None:
            return []
        # Where the file has a mask, GDAL's leaves the no-data value out.
        is_plain = self._band.GetMaskFlags() == gdal.GMF_NODATA
        return [(self._band if is_plain else self._alone.GetRasterBand(1)).GetMaskBand()]

    def _cleaned(self, stored: np.ndarray) -> np.ndarray:
        huge = np.isfinite(stored) & (np.abs(stored) >= _HUGE)
        if huge.any():
            message = tr("'{name}' has cells of {value:.2g}, which are taken for no data.")
            self.raster.run.warn(message.format(name=self.name, value=stored[huge][0]))
        values = np.where(np.abs(stored) < _HUGE, stored, np.nan) * self._scale + self._offset
        for low, high in self._settings.hidden:
            is_rounded = self._scale != 1 or low % 1 or high % 1
            slack = _SHOWN_DIGITS * np.abs(values) if is_rounded else 0.0
            values[~(values + slack < low) & ~(values - slack > high)] = np.nan
        return values

    def warn_of_values(self, may_be_classes: bool = True) -> None:
        """Of those that have been read. An average with true cells would disguise a code."""
        run, band = self.raster.run, self._band
        codes = [code * self._scale + self._offset for code in _USUAL_CODES]
        run.warn(*self._sample.wild_warnings(self.name, codes))
        declared = band.GetColorTable() is not None or bool(band.GetCategoryNames())
        declared |= self.raster.source.raster.paletted_band == self.number
        if may_be_classes and (classes := self._sample.class_codes(declared)):
            message = tr(
                "'{name}' has only the values {codes}, and is used as a measurement, with one "
                "slope. If those are classes, list it under 'Categorical rasters' "
                "(CATEGORICAL_RASTERS)."
            )
            listed = ", ".join(f"{code:g}" for code in classes)
            if len(self.raster.numbers) > 1:
                message += " " + tr(
                    "First give that band a file of its own, with 'Rearrange bands'."
                )
            run.warn(message.format(name=self.name, codes=listed))

    def window(self, column: int, row: int, columns: int, rows: int) -> np.ndarray:
        """Its own cells, row by row."""
        box = (column, row, columns, rows)
        with gdal_errors(self.raster.unreadable):
            stored = _read(self._band, box)
            for mask in [*self._nodata_masks(), *self._masks]:
                stored = np.where(_read(mask, box) > 0, stored, np.nan)
        values = self._cleaned(stored)
        self._sample.note(values, self.raster.grid.window(*box))
        return values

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
        if self._masks:  # a warp of one band does not see an alpha band
            nearest[np.isnan(self.at(self.raster.positions(tile.centres())))] = np.nan
        self._sample.note(nearest, tile)
        # GDAL would blend in what only QGIS, or a mask, knows to be no data.
        if not smoothly or self._settings.hidden or self._masks or np.isnan(nearest).all():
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


def _read(band: gdal.Band, box: tuple[int, int, int, int]) -> np.ndarray:
    return np.frombuffer(require(band.ReadRaster(*box, buf_type=gdal.GDT_Float64)))


def term_names(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    return distinct_names(names, taken=["const", *taken])
