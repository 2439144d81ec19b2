"""Warns of negative predictions of something that looks as if it cannot be negative."""

from __future__ import annotations

import numpy as np

from ..common.compat import tr
from ..output.run import Run
from ..reading.model_data import ModelData

# In standard deviations: a median near enough to 0 for that to be a floor; and mere rounding.
_NEAR_ZERO, _ROUNDING = 2, 1e-6


class NegativePredictions:
    """Counts them over any number of parts."""

    def __init__(self, data: ModelData) -> None:
        self._name, self._count, self._total, self._lowest = data.dependent, 0, 0, 0.0
        spread = float(np.nanstd(data.y))
        has_floor = np.nanmin(data.y) >= 0 and np.nanmedian(data.y) <= _NEAR_ZERO * spread
        self._limit = -_ROUNDING * spread if has_floor else -np.inf

    def note(self, predicted: np.ndarray | None) -> None:
        if predicted is not None:
            below = predicted[predicted < self._limit]
            self._count += len(below)
            self._total += int(np.isfinite(predicted).sum())
            self._lowest = float(below.min(initial=self._lowest))

    def warn(self, run: Run) -> None:
        if self._count:
            message = tr(
                "{count:,} of the {total:,} predictions are negative, down to {lowest:.3g}, though "
                "no value of '{name}' is. A linear model knows no bounds. If it cannot be "
                "negative, set 'Dependent scale' to the square root or the logarithm, under "
                "Advanced.",
                count=self._count,
                total=self._total,
                lowest=self._lowest,
                name=self._name,
            )
            run.warn(message)
