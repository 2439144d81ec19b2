"""The classes of a figure's map: few, none empty, and of colours that anyone can tell apart."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from ...reports import colours
from ..common.compat import tr
from ..output.styling.styles import round_breaks

_MOST_OF_A_SIGN = 4
# After ColorBrewer's OrRd, Blues and YlOrBr, whose pale ends would pass for the grey of no finding.
POSITIVE = ("#fdc57e", "#f67b4c", "#c5281c", "#670000")
NEGATIVE = ("#9ccbee", "#549fd3", "#2166ac", "#0a2552")
UNSIGNED = ("#fff07a", "#febb3c", "#ef8518", "#c4530a", "#8a3106", "#451703")


@dataclass(frozen=True)
class ValueClass:
    """From ``low`` up to ``high``. The outer ones are open, so that nothing is missed."""

    label: str
    colour: str
    low: float
    high: float


def _written(value: Decimal, step: float) -> str:
    if value and not 1e-5 <= step < 1e9:
        return f"{value.normalize():e}".replace("-", "−")
    return f"{value.normalize() + 0:,f}".replace("-", "−")


def _outer_limit(value: float, step: float, rounding: str) -> Decimal:
    """Rounded outwards, to a digit more than the breaks have; to two more if it is small."""
    place = Decimal(1).scaleb(math.floor(math.log10(step) + 1e-9) - (2 if abs(value) < step else 1))
    return (Decimal(f"{value:.12g}") / place).to_integral_value(rounding) * place


def _filled(values: np.ndarray, breaks: list[float]) -> dict[int, bool]:
    """The numbers of the classes that have values, and whether those are negative."""
    numbers, first = np.unique(np.searchsorted(breaks, values, "right"), return_index=True)
    return dict(zip(numbers.tolist(), (values[first] < 0).tolist()))


def _breaks(values: np.ndarray, signed: bool) -> list[float]:
    """Round ones. No class holds both signs, however few values have one of them."""
    zero = [0.0] if signed and values.min() < 0 <= values.max() else []
    low, high = colours.shown_range(values)
    for most in range(_MOST_OF_A_SIGN * 2, 0, -1):
        breaks = sorted({*round_breaks(low, high, most), *zero})
        signs = list(_filled(values, breaks).values())
        if signed and max(signs.count(True), signs.count(False)) <= _MOST_OF_A_SIGN:
            return breaks
        if not signed and len(signs) <= len(UNSIGNED):
            return breaks
    return zero


def _spread_over(ramp: tuple[str, ...], count: int) -> list[str]:
    """Few classes stop short of its darkest colour."""
    if count == 1:
        return [ramp[len(ramp) // 2]]
    reach = math.sqrt(count / len(ramp))
    return [colours.along(ramp, share) for share in np.linspace(0, reach, count)]


def _shades(are_negative: list[bool], signed: bool) -> list[str]:
    """Darker away from 0."""
    if not signed:
        return _spread_over(UNSIGNED, len(are_negative))
    negative, positive = are_negative.count(True), are_negative.count(False)
    count = max(negative, positive)
    blues, reds = _spread_over(NEGATIVE, count), _spread_over(POSITIVE, count)
    return [*reversed(blues[:negative]), *reds[:positive]]


def has_one_value(values: np.ndarray) -> bool:
    """To the precision of a raster."""
    known = values[np.isfinite(values)]
    return len(known) > 0 and bool(np.ptp(known) <= 1e-6 * np.abs(known).max())


def classes_of(values: np.ndarray, signed: bool) -> list[ValueClass]:
    """From the lowest. ``signed`` values are blue below 0 and red above it."""
    values = values[np.isfinite(values)].astype(float)
    if not len(values):
        return []
    least, most = float(values.min()), float(values.max())
    if has_one_value(values):
        label = _written(Decimal(f"{least:.3g}"), abs(least) or 1.0)
        return [ValueClass(label, _shades([least < 0], signed)[0], -math.inf, math.inf)]
    breaks = _breaks(values, signed)
    step = float(min(np.diff(breaks), default=(most - least) / 2))
    limits = [
        _outer_limit(least, step, ROUND_FLOOR),
        *(Decimal(f"{each:.12g}") for each in breaks),
        _outer_limit(most, step, ROUND_CEILING),
    ]
    texts, edges = [_written(each, step) for each in limits], [-math.inf, *breaks, math.inf]
    filled = _filled(values, breaks)
    shades = _shades(list(filled.values()), signed)
    return [
        ValueClass(
            tr("{low} to {high}", low=texts[at], high=texts[at + 1]), shade, *edges[at : at + 2]
        )
        for at, shade in zip(filled, shades)
    ]
