"""A solved model as a rule that gives coefficients and values at any place."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..base.runner import Runner
from ..covariance.error_covariance import ErrorCovariance
from ..geometry.metric import Metric
from ..solver.arrays import Estimates
from .observations import Observations


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    """A model supplies ``estimate``. Its variances are for classical errors with σ² = 1.

    One that ``is_linear``, with b = Cy, also supplies ``under`` and ``residuals_of``.
    """

    is_linear: ClassVar[bool] = False
    has_intervals: ClassVar[bool] = True
    data: Observations
    metric: Metric

    @abstractmethod
    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        """``coords`` are as in ``data.places``, and ``X`` is as in ``data.X``."""

    def at_observations(self, runner: Runner) -> Estimates:
        """The coefficients' variances there, at the least."""
        return self.estimate(self.data.places, None, runner)

    def under(self, covariance: ErrorCovariance, runner: Runner) -> Estimator:
        """The same rule, with the variances of CΣC'."""
        raise NotImplementedError

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        """What the same linear fit leaves of other responses, under these whole weights."""
        raise NotImplementedError

    def with_bias(self, signals: np.ndarray, weights: np.ndarray) -> Estimator:
        """The same rule, which also gives each term's estimate from its column of ``signals``.

        That cross-term bias is left out where a term has a bandwidth of its own, or none.
        """
        return self

    def bias_at_observations(self, runner: Runner) -> Estimates:
        return {}

    @property
    def probes(self) -> int:
        """The number behind the variances of ``under``; 0 if those are exact."""
        return 0

    @property
    def is_blended(self) -> bool:
        """Whether the solution at the observations was."""
        return False

    def blending(self, tolerance: float, places: int) -> Estimator | None:
        """The same rule, blended to that tolerance, if that pays at so many places."""
        return None

    def retested(self, details: Any, dof: float) -> Any:
        """The model's details, with any tests in them made from this rule's variances."""
        return details

    def terms_at(self, X: np.ndarray, coords: np.ndarray) -> np.ndarray:
        """The model's terms at new places, from the variables that the caller gave."""
        return self.data.equation.columns(X)
