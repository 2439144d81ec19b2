"""The Poisson and binomial families. ``size`` is the exposure or the number of trials.

A *rate* is the mean per unit of size: a Poisson rate or a probability.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, gammaln, logit, xlogy

_LINK_LIMIT = 200.0


class Family(ABC):
    name: str

    @abstractmethod
    def link(self, rate: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def rate(self, eta: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def variance(self, rate: np.ndarray) -> np.ndarray:
        """Per unit of size."""

    @abstractmethod
    def cumulant(self, eta: np.ndarray) -> np.ndarray:
        """The log-likelihood is y·η − size·cumulant(η), plus ``constant``."""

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

    def deviance(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        eta = np.clip(eta, -_LINK_LIMIT, _LINK_LIMIT)
        return np.maximum(2 * (self.saturated(y, size) - y * eta + size * self.cumulant(eta)), 0.0)


def _exp(eta: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(eta, -_LINK_LIMIT, _LINK_LIMIT, out=eta), out=eta)


class Poisson(Family):
    name = "poisson"

    def link(self, rate: np.ndarray) -> np.ndarray:
        return np.log(rate)

    def rate(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, _LINK_LIMIT))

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


class Binomial(Family):
    name = "binomial"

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


FAMILIES: dict[str, Family] = {"poisson": Poisson(), "binomial": Binomial()}
