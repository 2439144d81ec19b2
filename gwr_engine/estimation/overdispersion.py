"""From what dispersion counts are taken to vary more than their family allows."""

from __future__ import annotations

import math

import numpy as np

from .observations import Observations

# However many counts there are, an excess over 1 of this much is put down to chance.
_LEAST_EXCESS = 0.1
# A dispersion up to this fails no check, even where it is beyond chance.
_NOTABLE_DISPERSION = 1.2
# A classical fit has no error model to ask, so it warns only of what is past all doubt.
HIGH_DISPERSION = 1.5


def chance_excess(data: Observations, working_weights: np.ndarray) -> float:
    """By how much the dispersion exceeds 1 about one time in thirty. One yes or no never does."""
    if data.is_binary:
        return math.inf
    scatter = 2 + np.mean(1 / np.maximum(working_weights, 0.05))
    return max(1.9 * math.sqrt(scatter / data.n), _LEAST_EXCESS)


def is_overdispersed(dispersion: float, by_chance: float) -> bool:
    return dispersion > max(_NOTABLE_DISPERSION, 1 + by_chance)
