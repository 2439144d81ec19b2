"""The colours of the layers' styles and the reports' maps.

The ramps are Cynthia Brewer's RdBu and YlGnBu, and the first seven classes Okabe and Ito's, which
colour-blind readers can tell apart.
"""

from __future__ import annotations

import re
from functools import cache

import numpy as np

DIVERGING = ("#2166ac", "#4393c3", "#92c5de", "#f7f7f7", "#f4a582", "#d6604d", "#b2182b")
SEQUENTIAL = ("#ffffcc", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494")
_CLASSES = ("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7", "#332288")
NO_VALUE = "#707070"
MUTED = "#dcdcdc"
CLUSTERS = {
    "HH": "#d7191c",
    "LL": "#2c4fb6",
    "HL": "#f8a9a0",
    "LH": "#a5c4ee",
    "NS": MUTED,
    "isolated": "#f5e000",
}

_SIGNED = (
    *("b_", "t_", "true_", "residual", "std_resid", "change"),
    *("local_i", "z_score", "skew_", "cor_", "score_"),
)

CORRECTED_CLUSTERS = {"HH": "#7f0000", "LL": "#0b1d66", "HL": "#e0705f", "LH": "#5f93d8"}

# By the highest p value of each class, from ColorBrewer's Greens.
P_CLASSES = {1.0: "#c7e9c0", 0.05: "#a1d99b", 0.01: "#41ab5d", 0.001: "#005a32"}


@cache
def _channels(ramp: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Where along the ramp its colours stand, and their red, green and blue."""
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp], dtype=float).T
    return np.linspace(0, 1, len(ramp)), channels


def along(ramp: tuple[str, ...], share: float) -> str:
    """The colour ``share`` of the way from the ramp's first to its last."""
    stops, channels = _channels(ramp)
    return "#" + bytes(round(float(np.interp(share, stops, channel))) for channel in channels).hex()


def of_class(number: int) -> str:
    """Beyond the first few, the same again: paler, darker, and then paler still."""
    turn, colour = number // len(_CLASSES), _CLASSES[number % len(_CLASSES)]
    return along((colour, "#ffffff" if turn % 2 else "#000000"), (0, 0.5, 0.5, 0.8)[turn % 4])


def is_loading(name: str) -> bool:
    return bool(re.match(r"l\d+_", name))


def shown_range(values: np.ndarray) -> tuple[float, float]:
    """From the 2nd to the 98th percentile, so that a few extremes do not wash out a map."""
    known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 0.0
    low, high = np.quantile(known[:: 1 + len(known) // 100_000], [0.02, 0.98])
    return (float(low), float(high)) if low < high else (float(known.min()), float(known.max()))


def colour_of(value: float, low: float, high: float, diverging: bool) -> str:
    """Diverging colours are blue below zero and red above it, whatever the range."""
    within = min(max((value - low) / (high - low), 0.0), 1.0) if high > low else 0.5
    if not diverging:
        return along(SEQUENTIAL, within)
    if low > 0:
        return along(DIVERGING, 0.62 + 0.38 * within)
    if high < 0:
        return along(DIVERGING, 0.38 * within)
    return along(DIVERGING, 0.5 + 0.5 * value / (max(-low, high) or 1.0))


def is_signed(name: str) -> bool:
    """Whether a new field or band of this usual name is drawn in diverging colours."""
    return name.startswith(_SIGNED) or is_loading(name)


def band_range(band: str, cells: np.ndarray) -> tuple[float, float]:
    """A local R² can be far below 0 where a surface leaves the data."""
    return shown_range(cells.clip(0, 1).ravel() if band == "local_r2" else cells.ravel())
