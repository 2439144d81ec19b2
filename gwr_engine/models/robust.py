"""GWR that outliers cannot pull: by down-weighting them, or by filtering them out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..base.errors import GWRError, check_between, check_choice, check_count
from ..base.limits import MAX_ITERATIONS
from ..base.runner import Runner
from ..fitting.assembly import residuals_of, smoother_diagnostics
from ..fitting.model import LocalModel
from ..fitting.observations import Observations
from ..fitting.results import Fit, with_details
from ..geometry.neighbourhoods import Neighbourhoods
from ..solver.arrays import Scores, Solved
from ..solver.linear import score_block
from ..solver.systems import Problem
from .gwr import LinearSetup

ROBUST_METHODS = ("downweight", "filter")


@dataclass(frozen=True)
class RobustDetails:
    """The ``details`` of a :class:`RobustGWR`.

    Attributes
    ----------
    weights : array
        Per observation, from 1 down to 0, which marks an outlier. ``outliers`` counts those.
    basic_fit : Fit
        Basic GWR at the same bandwidth.
    iterations : int
        The number of refits.
    converged : bool
        Whether down-weighting settled.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[0] += 50
    >>> fit = engine.RobustGWR(bandwidth=80).fit(data.coords, data.X, data.y)
    >>> float(fit.details.weights[0])
    0.0
    """

    weights: np.ndarray
    basic_fit: Fit[None, float]
    iterations: int
    converged: bool

    @property
    def outliers(self) -> int:
        return int((self.weights == 0).sum())


@dataclass(frozen=True)
class _Trust:
    weights: np.ndarray
    # The weight that a residual of a given size gets.
    rule: Callable[[np.ndarray], np.ndarray]
    iterations: int = 1
    converged: bool = True


@dataclass(frozen=True)
class RobustGWR(LocalModel[RobustDetails, float]):
    """GWR that lowers the weight of large residuals, at the bandwidth of basic GWR.

    :meth:`fit` returns a :class:`Fit` with :class:`RobustDetails`.

    Parameters
    ----------
    method : str
        downweight refits until the mean squared residual settles. filter drops the studentised
        residuals beyond the high cut, and refits once.
    cut_low, cut_high : float
        In standard deviations: where the weight starts to fall, and where it is 0.
    max_iterations : int
        The most refits.
    tolerance : float
        The relative change in the mean squared residual at which it has settled.
    kernel, adaptive, bandwidth, criterion, bandwidth_min, bandwidth_max, metric, rotation
        The kernel and its search, as in :class:`GWR`.
    family, standardize, alpha, correction
        As in :class:`GWR`. The family must be gaussian.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[0] += 50
    >>> fit = engine.RobustGWR(bandwidth=80).fit(data.coords, data.X, data.y)
    >>> fit.sigma2 < fit.details.basic_fit.sigma2
    True
    """

    title: ClassVar[str] = "Robust GWR"
    method: str = "downweight"
    cut_low: float = 2.0
    cut_high: float = 3.0
    max_iterations: int = 20
    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("robust method", self.method, ROBUST_METHODS)
        check_between("high cut", self.cut_high, 0)
        if self.method == "downweight":
            check_between("low cut", self.cut_low, 0, self.cut_high)
        check_count("number of iterations", self.max_iterations, 1, MAX_ITERATIONS)
        check_between("tolerance", self.tolerance, 0)

    def _fit(self, data: Observations, runner: Runner) -> Fit[RobustDetails, float]:
        stage = runner.stages(bandwidth=75, basic_fit=5, reweigh=15, solve=4, local_r2=1)
        setup = LinearSetup(self, data, stage.bandwidth)
        problem, around = setup.problem, setup.around
        basic, columns = setup.basic_fit(stage.basic_fit)
        if self.method == "filter":
            trust = self._filter(basic, columns)
        else:
            trust = self._downweight(problem, around, columns, stage.reweigh)

        problem = _trusting(problem, trust.weights)
        columns = setup.solve(problem, stage.solve)
        figures = smoother_diagnostics(data, columns, trust.weights)
        figures = replace(figures, sigma2=_untrimmed_variance(figures.sigma2, trust.rule))
        fit = setup.fit(self.title, problem, columns, stage.local_r2, figures)
        if not trust.converged:
            fit.warnings.append(
                f"Down-weighting had not converged after {trust.iterations} iterations. Allow "
                "more iterations, or use filtering."
            )
        details = RobustDetails(trust.weights, basic, trust.iterations, trust.converged)
        return with_details(fit, details)

    def _filter(self, basic: Fit, columns: Solved) -> _Trust:
        weights, dof = basic.data.weights, basic.diagnostics.dof
        room = 1 - 2 * columns["leverage"] + weights * columns["value_variance"]
        # The internally studentised r² at which the external residual equals the cut.
        limit = self.cut_high**2 * dof / (dof - 1 + self.cut_high**2) * basic.sigma2
        outlying = (weights * residuals_of(columns) ** 2 > limit * room) & (room > 1e-7)
        return _Trust(1.0 - outlying, lambda residuals: 1.0 * (residuals**2 <= limit))

    def _taper(self, z: np.ndarray) -> np.ndarray:
        beyond = np.clip((np.abs(z) - self.cut_low) / (self.cut_high - self.cut_low), 0.0, 1.0)
        return (1 - beyond**2) ** 2

    def _downweight(
        self, problem: Problem, around: Neighbourhoods, columns: Scores, runner: Runner
    ) -> _Trust:
        refits = runner.open_ended(passes=7)
        roots, width = np.sqrt(problem.precision), problem.design.width
        residuals = roots * residuals_of(columns)
        iterations, converged = 0, False
        while iterations < self.max_iterations and not converged:
            iterations += 1
            mean_square = max(float(np.mean(residuals**2)), 1e-300)
            weights = self._taper(residuals / math.sqrt(mean_square))
            trusting = _trusting(problem, weights)
            columns = around.collect(refits, score_block, trusting, width=width)
            residuals = roots * residuals_of(columns)
            converged = abs(np.mean(residuals**2) - mean_square) < self.tolerance * mean_square
        scale = math.sqrt(mean_square)
        return _Trust(
            weights, lambda errors: self._taper(errors / scale), iterations, bool(converged)
        )


def _trusting(problem: Problem, weights: np.ndarray) -> Problem:
    if weights.sum() < problem.design.terms + 3:
        raise GWRError("The cuts leave too few observations to fit. Raise the cuts.")
    return Problem(problem.design, problem.response, problem.precision, weights)


def _untrimmed_variance(trimmed: float, rule: Callable[[np.ndarray], np.ndarray]) -> float:
    """The σ² of normal errors whose weighted mean square, under the rule, would be ``trimmed``."""
    z = np.linspace(0.0005, 7.9995, 8000)
    density = np.exp(-(z**2) / 2)
    variance = trimmed
    for _ in range(50 if trimmed > 0 else 0):
        kept = density * rule(z * math.sqrt(variance))
        variance = trimmed / max(float(kept @ z**2 / max(kept.sum(), 1e-300)), 0.1)
    return variance
