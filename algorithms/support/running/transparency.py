"""What a raster layer's settings in QGIS hide, beyond or in place of what its file says."""

from __future__ import annotations

from dataclasses import dataclass

from qgis.core import QgsRasterLayer

from ..common import compat


@dataclass(frozen=True)
class BandSettings:
    """``hidden`` has ranges of values, after any scale. A missing end is NaN."""

    hidden: tuple[tuple[float, float], ...] = ()
    uses_own_nodata: bool = True


@dataclass(frozen=True)
class RasterSettings:
    """``alpha_band`` is 0 for none. ``paletted_band`` is drawn as classes."""

    bands: tuple[BandSettings, ...] = ()
    alpha_band: int = 0
    paletted_band: int = 0


def settings_in_qgis(layer: QgsRasterLayer) -> RasterSettings:
    provider, renderer = layer.dataProvider(), layer.renderer()
    if provider is None or renderer is None:
        return RasterSettings()
    drawn, transparency = renderer.usesBands(), renderer.rasterTransparency()
    listed = transparency.transparentSingleValuePixelList() if transparency else []
    transparent = [(each.min, each.max) for each in listed if compat.is_fully_transparent(each)]
    bands = []
    for number in range(1, layer.bandCount() + 1):
        hidden = [(each.min(), each.max()) for each in provider.userNoDataValues(number)]
        if drawn == [number]:
            hidden += transparent
        unticked = provider.sourceHasNoDataValue(number) and not provider.useSourceNoDataValue(
            number
        )
        bands.append(BandSettings(tuple(hidden), not unticked))
    paletted = drawn[0] if renderer.type() == "paletted" and drawn else 0
    return RasterSettings(tuple(bands), max(renderer.alphaBand(), 0), paletted)
