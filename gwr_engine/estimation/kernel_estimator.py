"""The estimator of a model with one kernel, which runs the solver at any place; and local R²."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from ..covariance.error_covariance import ErrorCovariance
from ..covariance.shared_errors import ErrorProbes
from ..geometry.metric import SpaceTime
from ..geometry.neighbourhoods import Neighbourhoods
from ..search.precision import is_worth_blending
from ..solver.arrays import Estimates
from ..solver.design import Design
from ..solver.families import FAMILIES, Family
from ..solver.linear import bias_block, score_block
from ..solver.systems import Problem
from . import status as reasons
from .estimator import Estimator
from .observations import Observations

_NO_WEIGHT = 1e-30


class LocalProblem(Protocol):
    """What a solver task is given: a least-squares problem, one of counts, or a model's own."""

    @property
    def pair_seconds(self) -> float: ...

    def under(self, covariance: ErrorCovariance) -> Any: ...


AnyProblem = TypeVar("AnyProblem", bound=LocalProblem)


def _local_r2_family(data: Observations) -> Family | None:
    """The negative binomial's deviance about a local mean is no sum of fixed terms."""
    return FAMILIES.get("poisson" if data.has_exposure else data.family)


def local_r2_deviance(data: Observations, eta: np.ndarray) -> np.ndarray:
    return present(_local_r2_family(data)).deviance(data.y, data.size, eta)


class LocalR2:
    """The share of squares or deviance about the local mean that the fit explains."""

    def __init__(self, data: Observations, loss: np.ndarray, weights: np.ndarray) -> None:
        """``loss`` holds each observation's squared residual, or its ``local_r2_deviance``."""
        self._family = _local_r2_family(data)
        if self._family is None:
            y = data.y - np.median(data.y)
            columns = [data.size, y, y**2, loss]
        else:
            columns = [data.size, data.y, 2 * self._family.saturated(data.y, data.size), loss]
        self._values = np.column_stack(columns) * weights[:, None]

    def at(self, neighbourhoods: Neighbourhoods, runner: Runner) -> Estimates:
        size, total, saturated, loss = neighbourhoods.sums(runner, self._values).T
        with np.errstate(all="ignore"):
            if self._family is None:
                spread, rounding = saturated - total**2 / size, 1e-11 * saturated
            else:
                spread, rounding = (
                    saturated - 2 * self._family.saturated(total, size),
                    1e-11 * np.abs(saturated),
                )
            usual = self._values[:, 3].sum() / self._values[:, 0].sum()
            shares = np.where(spread > rounding + 1e-9 * usual * size, 1 - loss / spread, np.nan)
            return {
                "local_r2": shares,
                "local_spread": spread / size if self._family is None else spread,
            }


class BiasProblem(NamedTuple):
    """The local fits of ``signals``, and what is added to their coefficients."""

    problem: Problem
    signals: np.ndarray
    shift: np.ndarray | float = 0.0


@dataclass(frozen=True, eq=False)
class KernelEstimator(Estimator, Generic[AnyProblem]):
    """Runs a solver ``task`` on the ``problem``. ``y_shift`` is what was taken off y."""

    is_linear: ClassVar[bool] = True
    neighbourhoods: Neighbourhoods
    design: Design
    task: Callable[..., Estimates]
    problem: AnyProblem
    local_r2: LocalR2
    y_shift: float = 0.0
    # Of a blend at new places.
    tolerance: float = 0.0
    error_probes: ErrorProbes | None = None
    bias_problem: BiasProblem | None = None

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        stage = runner.stages(index=5, solve=70, bias=20, local_r2=25)
        observations, weighting = self.neighbourhoods.observations, self.neighbourhoods.weighting
        places = stage.index.call(observations.of_places, coords)
        neighbourhoods = Neighbourhoods(observations, places, weighting).blended(self.tolerance)
        x = None if X is None else self.design.transform_at(X, places.points)
        columns = self._solve(neighbourhoods, x, stage.solve)
        columns |= self._bias(neighbourhoods, stage.bias)
        if isinstance(self.metric, SpaceTime) and weighting.adaptive:
            # From a distant time, all the neighbours lie at the kernel's faint edge.
            reached = columns["total_weight"] > _NO_WEIGHT * self.data.weights.min()
            columns["total_weight"] += reached * self.data.weights.min()
        self.complete(columns, neighbourhoods, stage.local_r2)
        return columns

    def complete(self, columns: Estimates, neighbourhoods: Neighbourhoods, runner: Runner) -> None:
        """Put the shift back into the solver's columns, and add the local R² to them."""
        columns["coefficients"][:, 0] += self.y_shift
        if "value" in columns:
            columns["value"] += self.y_shift
        columns |= reasons.stranded(neighbourhoods, len(self.data.terms))
        alone = reasons.has_no_neighbours(self.data, columns)
        columns |= self.local_r2.at(neighbourhoods, runner)
        columns["local_r2"][alone] = np.nan

    def _solve(
        self, neighbourhoods: Neighbourhoods, x: np.ndarray | None, runner: Runner
    ) -> Estimates:
        probes = 0 if self.error_probes is None else self.error_probes.values.shape[1]
        width = self.design.width + self.design.terms * probes // 2
        return neighbourhoods.collect(runner, self.task, self.problem, x, width=width)

    def at_observations(self, runner: Runner) -> Estimates:
        return self._solve(self.neighbourhoods, None, runner)

    def under(self, covariance: ErrorCovariance, runner: Runner) -> Estimator:
        problem = runner.call(self.problem.under, covariance)
        return replace(self, problem=problem, error_probes=covariance.shared_probes)

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        return self._residuals(Problem(self.design, responses, weights), runner)

    def _residuals(self, problem: Problem, runner: Runner) -> np.ndarray:
        width = self.design.width + problem.products.shape[1]
        return self.neighbourhoods.collect(runner, score_block, problem, width=width)["residuals"]

    def with_bias(self, signals: np.ndarray, weights: np.ndarray) -> Estimator:
        # Only the problem's products of the variables are used, so the fit's own may serve.
        problem: Any = self.problem
        if type(problem) is not Problem or not np.array_equal(problem.weights, weights):
            problem = Problem(self.design, signals[:, 0], weights)
        return replace(self, bias_problem=BiasProblem(problem, signals))

    def _bias(self, neighbourhoods: Neighbourhoods, runner: Runner) -> Estimates:
        if self.bias_problem is None:
            return {}
        problem, signals, shift = self.bias_problem
        width = problem.design.width
        solved = neighbourhoods.collect(runner, bias_block, problem, signals, width=width)
        return {"bias": solved["bias"] + shift}

    def bias_at_observations(self, runner: Runner) -> Estimates:
        return self._bias(self.neighbourhoods, runner)

    @property
    def probes(self) -> int:
        return 0 if self.error_probes is None else self.error_probes.inexact_count

    @property
    def is_blended(self) -> bool:
        return bool(self.neighbourhoods.tolerance)

    def blending(self, tolerance: float, places: int) -> Estimator | None:
        pays = is_worth_blending(self.neighbourhoods, self.problem.pair_seconds, places)
        pays &= self.data.routes is None  # landmarks know only the observations
        return replace(self, tolerance=tolerance) if tolerance and pays else None
