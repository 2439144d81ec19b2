"""Matérn's correlations. Distances are in ranges, and each has fallen to 1/e at 1."""

from __future__ import annotations

import numpy as np

ROUGH, SMOOTHER = 0.5, (1.5, 2.5)
_STRETCH = {0.5: 1.0, 1.5: 2.14619, 2.5: 2.90463}


def matern(ranges: np.ndarray, smoothness: float) -> np.ndarray:
    if smoothness == ROUGH:
        return np.exp(-np.minimum(ranges, 200.0))
    r = np.minimum(ranges * _STRETCH[smoothness], 200.0)
    return (1 + r if smoothness == 1.5 else 1 + r + r * r / 3) * np.exp(-r)


def matern_slope(ranges: np.ndarray, correlation: np.ndarray, smoothness: float) -> np.ndarray:
    """By the logarithm of the range."""
    r = np.minimum(ranges * _STRETCH[smoothness], 200.0)
    if smoothness == ROUGH:
        return r * correlation
    return correlation * r * r * (1 / (1 + r) if smoothness == 1.5 else (1 + r) / (3 + r * (3 + r)))
