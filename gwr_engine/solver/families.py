"""The families of counts. ``size`` is the exposure or the number of trials.

A *rate* is the mean per unit of size: a Poisson rate or a probability.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, expit, gammaln, logit, xlogy

from ..base.runner import checkpoint

_LINK_LIMIT, _SINGLE_LINK_LIMIT = 200.0, 40.0


class Family(ABC):
    name: str

    @abstractmethod
    def link(self, rate: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def rate(self, eta: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def variance(self, rate: np.ndarray) -> np.ndarray:
        """Per unit of size, and before any ``excess``. It is the rate's slope in η too."""

    @abstractmethod
    def cumulant(self, eta: np.ndarray) -> np.ndarray:
        """The log-likelihood is y·η − size·cumulant(η), plus ``constant``; see ``canonical``."""

    @abstractmethod
    def constant(self, y: np.ndarray, size: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def saturated(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """y·η − size·cumulant(η) at the rate y/size."""

    @abstractmethod
    def starting_rate(self, y: np.ndarray, size: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def at_boundary(self, rate: np.ndarray, overall: float) -> np.ndarray:
        """Whether a neighbourhood's mean rate leaves nothing to estimate."""

    @abstractmethod
    def weighted_terms(
        self, eta: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Weights times the cumulant, the rate and the variance. ``eta`` is used up."""

    @abstractmethod
    def weighted_slopes(self, eta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The same without the cumulant, whose logarithm takes most of the time."""

    def bound_sides(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """−1 at a count of 0, 1 at the most that it can be, and else 0."""
        return np.where(y <= 0, -1.0, 0.0)

    def observed_excess(
        self, y: np.ndarray, rate: np.ndarray, size: np.ndarray
    ) -> np.ndarray | float:
        """The factor by which a count's observed information exceeds the expected."""
        return 1.0

    def excess(self, rate: np.ndarray, size: np.ndarray) -> np.ndarray | float:
        """The factor by which a count's variance exceeds size × ``variance``."""
        return 1.0

    def information(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        """What a count is expected to tell about η, per unit of size. ``eta`` is used up."""
        return self.variance(self.rate(eta))

    def canonical(self, y: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """What stands for the size in the log-likelihood, and any shift of η in the cumulant."""
        return size, None

    def total_cumulant(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        size, shift = self.canonical(y, size)
        return size * self.cumulant(eta if shift is None else eta + shift)

    def deviance(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        eta = np.clip(eta, -_LINK_LIMIT, _LINK_LIMIT)
        shortfall = self.saturated(y, size) - y * eta + self.total_cumulant(y, size, eta)
        return np.maximum(2 * shortfall, 0.0)

    def log_likelihood(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        eta = np.clip(eta, -_LINK_LIMIT, _LINK_LIMIT)
        return y * eta - self.total_cumulant(y, size, eta) + self.constant(y, size)


def _limit(eta: np.ndarray) -> float:
    return _SINGLE_LINK_LIMIT if np.result_type(eta) == np.float32 else _LINK_LIMIT


def _exp(eta: np.ndarray) -> np.ndarray:
    limit = _limit(eta)
    # Quicker than clipping. A fit in single precision starts again if it vanishes.
    if not (eta.max() < limit and (eta.dtype == np.float32 or eta.min() > -limit)):
        np.clip(eta, -limit, limit, out=eta)
    return np.exp(eta, out=eta)


def _logistic_slopes(odds: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = odds + 1.0
    mean = np.divide(odds, total, out=odds)
    mean *= weights
    return mean, np.divide(mean, total, out=total)


class Poisson(Family):
    name = "poisson"

    def link(self, rate: np.ndarray) -> np.ndarray:
        return np.log(rate)

    def rate(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, _limit(eta)))

    def variance(self, rate: np.ndarray) -> np.ndarray:
        return rate

    def cumulant(self, eta: np.ndarray) -> np.ndarray:
        return self.rate(eta)

    def constant(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return y * np.log(size) - gammaln(y + 1)

    def saturated(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return xlogy(y, y / size) - y

    def starting_rate(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        overall = y.sum() / size.sum()
        return (y + 0.5) / (size + 0.5 / overall)

    def at_boundary(self, rate: np.ndarray, overall: float) -> np.ndarray:
        return ~(rate > 1e-10 * overall)

    def weighted_terms(
        self, eta: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean = _exp(eta)
        mean *= weights
        return mean, mean, mean

    def weighted_slopes(self, eta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.weighted_terms(eta, weights)[1:]


class Binomial(Family):
    name = "binomial"

    def bound_sides(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return super().bound_sides(y, size) + (y >= size)

    def link(self, rate: np.ndarray) -> np.ndarray:
        return logit(rate)

    def rate(self, eta: np.ndarray) -> np.ndarray:
        return expit(eta)

    def variance(self, rate: np.ndarray) -> np.ndarray:
        return rate * (1 - rate)

    def cumulant(self, eta: np.ndarray) -> np.ndarray:
        return np.logaddexp(0.0, eta)

    def constant(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)

    def saturated(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        failures = np.maximum(size - y, 0.0)
        return xlogy(y, y / size) + xlogy(failures, failures / size)

    def starting_rate(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return (y + y.sum() / size.sum()) / (size + 1)

    def at_boundary(self, rate: np.ndarray, overall: float) -> np.ndarray:
        return ~((rate > 1e-10 * overall) & (rate < 1 - 1e-10))

    def weighted_terms(
        self, eta: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        odds = _exp(eta)
        total = odds + 1.0
        mean = np.divide(odds, total, out=odds)
        mean *= weights
        variance = mean / total
        cumulant = np.log(total, out=total)
        cumulant *= weights
        return cumulant, mean, variance

    def weighted_slopes(self, eta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        return _logistic_slopes(_exp(eta), weights)


class NegativeBinomial(Poisson):
    """Variance μ + μ²/θ. Its likelihood is the logistic one of y out of y + θ, with η shifted."""

    name = "negative_binomial"

    def __init__(self, theta: float) -> None:
        self.theta = theta

    def excess(self, rate: np.ndarray, size: np.ndarray) -> np.ndarray:
        return 1 + size * rate / self.theta

    def observed_excess(self, y: np.ndarray, rate: np.ndarray, size: np.ndarray) -> np.ndarray:
        return (y + self.theta) / (size * rate + self.theta)

    def canonical(self, y: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return y + self.theta, np.log(size / self.theta)

    def cumulant(self, eta: np.ndarray) -> np.ndarray:
        return np.logaddexp(0.0, eta)

    def constant(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        ways = -betaln(y + 1, self.theta) - np.log(y + self.theta)
        return ways + y * np.log(size / self.theta)

    def saturated(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return xlogy(y, y / size) - (y + self.theta) * np.log1p(y / self.theta)

    def weighted_terms(
        self, eta: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        odds = _exp(eta)
        # Near the Poisson limit the odds are tiny, and log(1 + odds) would lose them.
        cumulant = np.log1p(odds)
        cumulant *= weights
        return cumulant, *_logistic_slopes(odds, weights)

    def weighted_slopes(self, eta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        return _logistic_slopes(_exp(eta), weights)

    def information(self, eta: np.ndarray, size: np.ndarray) -> np.ndarray:
        inverse = _exp(np.negative(eta, out=eta))
        inverse += size / self.theta
        return np.reciprocal(inverse, out=inverse)


def theta_limits(y: np.ndarray) -> tuple[float, float]:
    """At the upper one, the variance is the Poisson's to 1 part in 10,000."""
    return 1e-3, 1e4 * max(float(y.mean()), 1.0)


def best_theta(
    y: np.ndarray, size: np.ndarray, weights: np.ndarray, eta: np.ndarray, lost_variance: np.ndarray
) -> float:
    """By likelihood, given the means. ``lost_variance`` is the share that each residual lacks.

    Fitted means lie too near their counts. Cox and Reid's adjustment allows for that.
    """

    def loss(log_theta: float) -> float:
        checkpoint()
        family = NegativeBinomial(math.exp(log_theta))
        adjustment = lost_variance @ np.log(family.excess(family.rate(eta), size)) / 2
        return -float(weights @ family.log_likelihood(y, size, eta) + adjustment)

    limits = np.log(theta_limits(y))
    found = minimize_scalar(loss, bounds=limits, method="bounded", options={"xatol": 1e-6})
    if not found.fun < loss(limits[1]) - 1e-4:
        return math.exp(limits[1])
    # The likelihood is too flat to place its peak by values that close, so a parabola does it.
    below, above = loss(found.x - 1e-3), loss(found.x + 1e-3)
    shift = 5e-4 * (below - above) / max(below + above - 2 * found.fun, 1e-300)
    return math.exp(found.x + np.clip(shift, -1e-3, 1e-3))


# Those with no parameter of their own.
FAMILIES: dict[str, Family] = {"poisson": Poisson(), "binomial": Binomial()}
