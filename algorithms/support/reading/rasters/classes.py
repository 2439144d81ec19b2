"""A band of class codes as a band of 0 and 1 for each class. Averaged, those are its shares."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .....gwr_engine import MAX_TERMS, GWRError
from ...common.compat import tr
from ..field_values import class_label
from .bands import Band, Raster
from .grid import Grid


class ClassBand:
    """1 where the band has the code, 0 where it has another, and NaN where it has no data."""

    def __init__(self, band: Band, code: float) -> None:
        self.band, self.code = band, code
        self.raster, self.name = band.raster, f"{band.name}_{class_label(code)}"

    def _indicated(self, codes: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(codes), np.nan, codes == self.code)

    def window(self, column: int, row: int, columns: int, rows: int) -> np.ndarray:
        return self._indicated(self.band.window(column, row, columns, rows))

    def on(self, tile: Grid, smoothly: bool = False) -> np.ndarray:
        """Codes cannot be blended, so it is the nearest cell's either way."""
        return self._indicated(self.band.on(tile))

    def forget(self) -> None:
        self.band.forget()

    def of(self, raster: Raster) -> ClassBand:
        return ClassBand(self.band.of(raster), self.code)


def class_bands(band: Band, tiles: Iterable[np.ndarray]) -> list[ClassBand]:
    """One for each code in the band's values, which come in ``tiles``."""
    codes = np.empty(0)
    for values in tiles:
        codes = np.union1d(codes, values[np.isfinite(values)])
        if len(codes) >= MAX_TERMS:
            message = tr(
                "The categorical raster '{name}' has {most} different values or more, so it looks "
                "like a measurement. Remove it from the categorical rasters, or merge its values "
                "with 'Reclassify by table'."
            )
            raise GWRError(message.format(name=band.name, most=MAX_TERMS))
    return [ClassBand(band, code) for code in codes.tolist()]
