"""Styles of raster results."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ....reports import colours
from ....reports.prose.labels import field_label
from ...common import compat
from ...common.compat import tr
from .presentation import Style

_FADED, _NEVER_REACHED = 30.0, 1e38


def opacities(significant: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """A style can fade one band only by another that counts from 0 to 255."""
    return np.where(np.isnan(coefficients), np.nan, np.where(significant, 255.0, _FADED))


def band_styles(
    bands: Sequence[str], previews: Any, critical: Mapping[str, float], first: int = 0
) -> dict[str, Style]:
    """A style per band; that of band ``first``, from 0, is shown on loading.

    A t value is grey below its ``critical`` one. A coefficient fades by its opacity band, if any.
    """
    styles = {}
    for number in sorted(range(len(bands)), key=lambda number: number != first):
        name, (prefix, _, term) = bands[number], bands[number].partition("_")
        if name == "extrapolated":
            styles[field_label(name)] = _extrapolation(number + 1)
        elif prefix == "t" and term in critical:
            styles[field_label(name)] = _tested(number + 1, critical[term])
        elif prefix != "opacity":
            fades = prefix == "b" and f"opacity_{term}" in bands
            opacity = bands.index(f"opacity_{term}") + 1 if fades else -1
            styles[field_label(name)] = _pseudocolour(number + 1, name, previews[number], opacity)
    return styles


def unfaded(bands: Sequence[str], name: str, cells: np.ndarray) -> Style:
    return _pseudocolour(bands.index(name) + 1, name, cells, -1)


def blank_raster(bands: int) -> QgsRasterLayer:
    rows = (f'<VRTRasterBand dataType="Float32" band="{n + 1}"/>' for n in range(bands))
    place = "<GeoTransform>0,1,0,1,0,-1</GeoTransform>"
    text = f'<VRTDataset rasterXSize="1" rasterYSize="1">{place}{"".join(rows)}</VRTDataset>'
    options = QgsRasterLayer.LayerOptions(False)
    options.skipCrsValidation = True
    return QgsRasterLayer(text, "", "gdal", options)


def _renderer(
    layer: Any, band: int, ramp: QgsColorRampShader, low: float, high: float
) -> QgsSingleBandPseudoColorRenderer:
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    result = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    result.setClassificationMin(low)
    result.setClassificationMax(high)
    return result


def in_steps(
    layer: Any, band: int, steps: Sequence[tuple[float, QColor, str]]
) -> QgsSingleBandPseudoColorRenderer:
    """Each step has its highest value, its colour and its label."""
    limits = [top for top, _, _ in steps if math.isfinite(top)] or [0.0]
    ramp = QgsColorRampShader(limits[0], limits[-1])
    ramp.setColorRampType(compat.DISCRETE_RAMP)
    ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(*step) for step in steps])
    return _renderer(layer, band, ramp, limits[0], limits[-1])


def _tested(band: int, limit: float) -> Style:
    far, shades = 2 * limit, colours.DIVERGING
    classes = [
        (-far, shades[0], tr("below {t:.2g}", t=-far)),
        (-limit, shades[2], tr("{low:.2g} to {high:.2g}", low=-far, high=-limit)),
        (limit, colours.MUTED, tr("Not significant")),
        (far, shades[-3], tr("{low:.2g} to {high:.2g}", low=limit, high=far)),
        (math.inf, shades[-1], tr("{t:.2g} or more", t=far)),
    ]

    steps = [(top, QColor(shade), text) for top, shade, text in classes]
    return lambda layer: in_steps(layer, band, steps)


def _extrapolation(band: int) -> Style:
    labels = {
        tr("Within the data"): colours.MUTED,
        tr("Far from the data"): colours.DIVERGING[1],
        tr("A variable is out of range"): colours.DIVERGING[-3],
        tr("Far, and out of range"): colours.DIVERGING[-1],
        tr("Multiscale: far from basic GWR"): colours.DIVERGING[0],
    }
    classes = [
        QgsPalettedRasterRenderer.Class(code, QColor(colour), label)
        for code, (label, colour) in enumerate(labels.items())
    ]
    return lambda layer: QgsPalettedRasterRenderer(layer.dataProvider(), band, classes)


def _pseudocolour(band: int, name: str, cells: np.ndarray, opacity: int) -> Style:
    (low, high), diverging = colours.band_range(name, cells), colours.is_signed(name)
    if high - low <= 1e-6 * abs(high):
        low, high = low - (1e-3 * abs(low) or 1), high + (1e-3 * abs(high) or 1)
    zero = [0.0] if diverging and low < 0 < high else []
    stops = sorted({*map(float, np.linspace(low, high, 7)), *zero})

    def renderer(layer: Any) -> QgsSingleBandPseudoColorRenderer:
        ramp = QgsColorRampShader(low, high)
        shades = [QColor(colours.colour_of(stop, low, high, diverging)) for stop in stops]
        item = QgsColorRampShader.ColorRampItem
        ramp.setColorRampItemList([item(s, shade, f"{s:.4g}") for s, shade in zip(stops, shades)])
        ramp.setSourceColorRamp(ramp.createColorRamp())
        # The default labels have six decimals, which shows small coefficients as 0.
        legend = QgsColorRampLegendNodeSettings()
        legend.setMinimumLabel(f"{low:.4g}")
        legend.setMaximumLabel(f"{high:.4g}")
        if opacity > 0:
            # Only a list can have a row for the fading. No cell comes near that row's value.
            legend.setUseContinuousLegend(False)
            faded = QColor(shades[0 if -low > high else -1])
            faded.setAlpha(round(_FADED))
            beyond = item(_NEVER_REACHED, faded, tr("Faded: not significant"))
            ramp.setColorRampItemList([*ramp.colorRampItemList(), beyond])
        ramp.setLegendSettings(legend)
        result = _renderer(layer, band, ramp, low, high)
        result.setAlphaBand(opacity)
        return result

    return renderer
