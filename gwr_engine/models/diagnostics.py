"""Whole-model figures, and the criteria that choose a bandwidth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..solver.families import FAMILIES
from .data import Observations

CRITERIA = ("aicc", "cv", "aic", "bic")
CRITERION_LABELS = {"aicc": "AICc", "cv": "CV", "aic": "AIC", "bic": "BIC"}
# An RSS below this share of the total is rounding error.
PERFECT_FIT = 1e-22


@dataclass(frozen=True)
class Diagnostics:
    """NaN stands for a figure that the model does not have.

    For the Poisson and binomial families ``rss`` is the deviance and ``r2`` its explained share.
    """

    n: int
    rss: float
    enp: float
    dof: float
    aic: float
    aicc: float
    bic: float
    r2: float
    adj_r2: float
    log_likelihood: float
    cv: float = math.nan
    trace_sts: float = math.nan
    sigma2: float = math.nan
    dispersion: float = math.nan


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
    """Turns residual sums of squares into figures. ``trust`` counts observations in part."""

    def __init__(self, y: np.ndarray, weights: np.ndarray, trust: np.ndarray | None = None) -> None:
        counted = np.ones(len(y)) if trust is None else trust
        self.weights = weights * counted
        self.n = float(counted.sum())
        self.total = float((self.weights * (y - np.average(y, weights=self.weights)) ** 2).sum())
        self._log_weights = float((counted * np.log(weights)).sum())

    def minus_two_log(self, rss: float) -> float:
        rss = max(rss, PERFECT_FIT * self.total, 1e-300)
        return self.n * (math.log(2 * math.pi * rss / self.n) + 1) - self._log_weights

    def criteria(self, rss: float, enp: float, left_out_squares: float) -> dict[str, float]:
        # σ² is a parameter too.
        criteria = information_criteria(self.minus_two_log(rss), enp + 1, self.n)
        return criteria | {"cv": float(left_out_squares / self.n)}

    def diagnostics(
        self,
        residuals: np.ndarray,
        left_out: np.ndarray | None,
        enp: float,
        dof: float,
        trace_sts: float = math.nan,
    ) -> Diagnostics:
        rss = float((self.weights * residuals**2).sum())
        left_out_squares = math.nan if left_out is None else (self.weights * left_out**2).sum()
        r2 = 1 - rss / self.total if self.total > 0 else math.nan
        return Diagnostics(
            n=len(residuals),
            rss=rss,
            enp=float(enp),
            dof=float(dof),
            r2=r2,
            adj_r2=1 - (1 - r2) * ratio(self.n - 1, dof - 1),
            log_likelihood=-self.minus_two_log(rss) / 2,
            trace_sts=float(trace_sts),
            sigma2=ratio(rss, dof),
            **self.criteria(rss, float(enp), left_out_squares),
        )


def count_diagnostics(data: Observations, eta: np.ndarray, leverage: np.ndarray) -> Diagnostics:
    """The figures of a Poisson or binomial fit, from its linear predictor."""
    family, y, size, weights = FAMILIES[data.family], data.y, data.size, data.weights
    overall = family.link(np.array([(weights * y).sum() / (weights * size).sum()]))
    deviance = float((weights * family.deviance(y, size, eta)).sum())
    r2 = 1 - deviance / float((weights * family.deviance(y, size, overall)).sum())
    enp = float(leverage.sum())
    rate = family.rate(eta)
    residuals, variance = y - size * rate, size * family.variance(rate)
    pearson = np.divide(residuals**2, variance, out=np.zeros(data.n), where=variance > 1e-300)
    # Where the fit cannot do without an observation, the overall rate predicts it.
    left_out = y - size * family.rate(overall)
    np.divide(residuals, 1 - leverage, out=left_out, where=leverage < 1 - 1e-7)
    best = float((weights * (family.saturated(y, size) + family.constant(y, size))).sum())
    return Diagnostics(
        n=data.n,
        rss=deviance,
        enp=enp,
        dof=data.n - enp,
        r2=r2,
        adj_r2=1 - (1 - r2) * ratio(data.n - 1, data.n - enp),
        log_likelihood=best - deviance / 2,
        cv=float((weights * left_out**2).mean()),
        dispersion=ratio((weights * pearson).sum(), data.n - enp),
        **information_criteria(deviance, enp, data.n),
    )
