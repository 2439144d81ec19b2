"""Styles of raster results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsPalettedRasterRenderer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ...reports import colours
from ..compat import tr
from .loading import Style


def band_styles(bands: Sequence[str], previews: np.ndarray, first: int = 0) -> dict[str, Style]:
    """A style per band; that of band ``first``, from 0, is shown on loading."""
    numbers = sorted(range(len(bands)), key=lambda number: number != first)
    return {
        bands[number]: _extrapolation(number + 1)
        if bands[number] == "extrapolated"
        else _pseudocolour(number + 1, bands[number], previews[number])
        for number in numbers
    }


def _extrapolation(band: int) -> Style:
    labels = {
        tr("Within the data"): colours.MUTED,
        tr("Far from the data"): colours.DIVERGING[1],
        tr("A variable is out of range"): colours.DIVERGING[-3],
        tr("Far, and out of range"): colours.DIVERGING[-1],
    }
    classes = [
        QgsPalettedRasterRenderer.Class(code, QColor(colour), label)
        for code, (label, colour) in enumerate(labels.items())
    ]
    return lambda layer: QgsPalettedRasterRenderer(layer.dataProvider(), band, classes)


def _pseudocolour(band: int, name: str, cells: np.ndarray) -> Style:
    (low, high), diverging = colours.band_range(name, cells), colours.is_signed(name)
    if high - low <= 1e-6 * abs(high):
        low, high = low - (1e-3 * abs(low) or 1), high + (1e-3 * abs(high) or 1)
    stops = sorted(
        {*map(float, np.linspace(low, high, 7)), *([0.0] * (diverging and low < 0 < high))}
    )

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
        ramp.setLegendSettings(legend)
        shader = QgsRasterShader(low, high)
        shader.setRasterShaderFunction(ramp)
        result = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
        result.setClassificationMin(low)
        result.setClassificationMax(high)
        return result

    return renderer
