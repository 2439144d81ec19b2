"""Turns a value on the scale of y into the mean of y. The plain inverse would give its median."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..covariance.error_covariance import ErrorCovariance
from ..estimation.equation.scales import SQUARE_ROOT, Scale
from ..estimation.observations import Observations
from ..estimation.solution import Solution
from ..geometry.metric import Metric, in_space

_MOST_CLASSES, _ROWS_PER_CLASS = 8, 60


@dataclass(frozen=True, eq=False)
class Smearing:
    """Duan's estimate: the mean over the fit's own residuals, whatever their distribution.

    Where the errors' variance differs, rows are classed by it, and each class has its
    ``residuals``. ``middles`` has the classes' log variances, between which a row's is placed.
    """

    scale: Scale
    covariance: ErrorCovariance
    metric: Metric
    middles: np.ndarray
    residuals: tuple[np.ndarray, ...]
    calibration: float = 1.0

    @classmethod
    def of(cls, solution: Solution, covariance: ErrorCovariance) -> Smearing:
        data, metric = solution.data, in_space(solution.estimator.metric)
        rows = np.flatnonzero(
            np.isfinite(solution.residuals) & (solution.robustly(data.weights) > 0)
        )
        variances = _log_variances(covariance, metric, data.places, data.X, data.weights)[rows]
        count = int(np.clip(len(rows) // _ROWS_PER_CLASS, 1, _MOST_CLASSES))
        # Equal variances share a class, so that the rows' order has no say.
        ranks = np.searchsorted(np.sort(variances), variances) * count // len(rows)
        classes = [ranks == rank for rank in np.unique(ranks)]
        middles = np.array([np.median(variances[each]) for each in classes])
        residuals = tuple(np.sort(solution.residuals[rows[each]]) for each in classes)
        smearing = cls(data.scale, covariance, metric, middles, residuals)
        if data.scale is not SQUARE_ROOT:
            return smearing
        # Roots below 0 count as 0, which loses a part of the total where many values are 0.
        total = smearing.at_observations(data, solution.fitted_on_scale)[rows].sum()
        calibration = data.observed[rows].sum() / total if total > 0 else 1.0
        return cls(data.scale, covariance, metric, middles, residuals, float(calibration))

    def at_observations(self, data: Observations, value: np.ndarray) -> np.ndarray:
        return self.mean(value, data.places, data.X, data.weights)

    def mean(
        self, value: np.ndarray, places: np.ndarray, X: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """``places`` and ``X`` are as the observations have them."""
        variances = _log_variances(self.covariance, self.metric, places, X, weights)
        mean = np.zeros(len(value))
        for own, residuals in zip(np.eye(len(self.middles)), self.residuals):
            mean += np.interp(variances, self.middles, own) * self.scale.smeared(value, residuals)
        return self.calibration * mean


def _log_variances(
    covariance: ErrorCovariance,
    metric: Metric,
    places: np.ndarray,
    X: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    own = covariance.new_variance(metric.embed(places), np.hstack([X, places[:, 2:]]), weights)
    return np.log(np.maximum(own, 1e-300)).round(9)
