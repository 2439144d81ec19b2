"""The criteria by which bandwidths and models are judged."""

from __future__ import annotations

import math

import numpy as np

CRITERIA = ("aicc", "cv", "aic", "bic")
CRITERION_LABELS = {"aicc": "AICc", "cv": "CV", "aic": "AIC", "bic": "BIC"}
# An RSS below this share of the total is rounding error.
PERFECT_FIT = 1e-22
# A smaller difference in an information criterion does not tell two models apart.
CLEAR_GAIN = 3.0


def gain(criterion: str, old: float, new: float, n: float) -> float:
    """How much lower the new score is, with CV put on the scale of the other criteria."""
    if criterion == "cv":
        return n * (math.log(max(old, 1e-300)) - math.log(max(new, 1e-300)))
    return old - new


def ratio(top: float, bottom: float) -> float:
    """NaN unless the divisor is clearly above 0."""
    return float(top / bottom) if bottom > 1e-9 else math.nan


def information_criteria(
    minus_two_log_likelihood: float, parameters: float, n: float
) -> dict[str, float]:
    aic = minus_two_log_likelihood + 2 * parameters
    return {
        "aic": aic,
        "aicc": aic + ratio(2 * parameters * (parameters + 1), n - parameters - 1),
        "bic": minus_two_log_likelihood + parameters * math.log(n),
    }


class GaussianLikelihood:
    """Turns residual sums of squares into criteria. Robustness weights count a row in part."""

    def __init__(
        self,
        y: np.ndarray,
        weights: np.ndarray,
        robustness_weights: np.ndarray | None = None,
        log_jacobian: float = 0.0,
    ) -> None:
        counted = np.ones(len(y)) if robustness_weights is None else robustness_weights
        self.weights = weights * counted
        self.n = float(counted.sum())
        self.total = float((self.weights * (y - np.average(y, weights=self.weights)) ** 2).sum())
        self._constant = float((counted * np.log(weights)).sum()) + 2 * log_jacobian

    def minus_two_log(self, rss: float) -> float:
        rss = max(rss, PERFECT_FIT * self.total, 1e-300)
        return self.n * (math.log(2 * math.pi * rss / self.n) + 1) - self._constant

    def criteria(self, rss: float, enp: float, left_out_squares: float) -> dict[str, float]:
        # σ² is a parameter too.
        criteria = information_criteria(self.minus_two_log(rss), enp + 1, self.n)
        return criteria | {"cv": float(left_out_squares / self.n)}
