"""The parts that every kernel model has: local R², prediction through the solver, warnings."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ..base.errors import GWRError, present
from ..base.runner import Runner
from ..covariance.noise import Noise
from ..geometry.kernels import TINY_RADIUS
from ..geometry.metric import SpaceTime
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.tree import PointTree
from ..search.bandwidth import Search
from ..search.options import LocalOptions
from ..search.precision import TOLERANCE, is_worth_blending
from ..solver.arrays import Estimates
from ..solver.condition import HIGH_CONDITION
from ..solver.design import Design
from ..solver.families import FAMILIES, Family
from ..solver.irls import CountProblem
from ..solver.linear import leak_block, score_block
from ..solver.systems import Problem
from . import status as reasons
from .advice import search_warnings
from .model import LocalModel
from .observations import Observations
from .prediction import Predictor
from .results import Details, Fit, GlobalDetails, with_bandwidth
from .significance import Testing

MANY_COLLINEAR = 0.1
_NO_WEIGHT = 1e-30


class Posing(Protocol):
    """What a solver task is given: a least-squares problem, one of counts, or a model's own."""

    @property
    def pair_seconds(self) -> float: ...

    def under(self, noise: Noise) -> Any: ...


Posed = TypeVar("Posed", bound=Posing)


def _share_family(data: Observations) -> Family | None:
    """The negative binomial's deviance about a local mean is no sum of fixed terms."""
    return FAMILIES.get("poisson" if data.has_exposure else data.family)


def share_deviance(data: Observations, eta: np.ndarray) -> np.ndarray:
    return present(_share_family(data)).deviance(data.y, data.size, eta)


class LocalShare:
    """Local R²: the share of squares or deviance about the local mean that the fit explains."""

    def __init__(self, data: Observations, misfit: np.ndarray, weights: np.ndarray) -> None:
        """``misfit`` holds each observation's squared residual, or its ``share_deviance``."""
        self._family = _share_family(data)
        if self._family is None:
            y = data.y - np.median(data.y)
            parts = [data.size, y, y**2, misfit]
        else:
            parts = [data.size, data.y, 2 * self._family.saturated(data.y, data.size), misfit]
        self._values = np.column_stack(parts) * weights[:, None]

    def at(self, around: Neighbourhoods, runner: Runner) -> Estimates:
        size, total, best, misfit = around.sums(runner, self._values).T
        with np.errstate(all="ignore"):
            if self._family is None:
                spread, noise = best - total**2 / size, 1e-11 * best
            else:
                spread, noise = best - 2 * self._family.saturated(total, size), 1e-11 * np.abs(best)
            usual = self._values[:, 3].sum() / self._values[:, 0].sum()
            shares = np.where(spread > noise + 1e-9 * usual * size, 1 - misfit / spread, np.nan)
            return {
                "local_r2": shares,
                "local_spread": spread / size if self._family is None else spread,
            }


class KernelPredictor(Predictor, Generic[Posed]):
    """Runs a solver ``task`` around new places. ``level`` is what was taken off y."""

    takes_noise = True
    # A problem, its signals, and what is added to their coefficients.
    _leaking: tuple[Problem, np.ndarray, np.ndarray | float] | None = None

    def __init__(
        self,
        data: Observations,
        around: Neighbourhoods,
        design: Design,
        task: Callable[..., Estimates],
        problem: Posed,
        share: LocalShare,
        level: float = 0.0,
    ) -> None:
        super().__init__(data, around.observations.metric)
        self.around, self.bandwidth = around, around.weighting.bandwidth
        self.design, self.task, self.problem = design, task, problem
        self.share, self.level, self._width = share, level, design.width
        self.blended = bool(around.tolerance)

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        stage = runner.stages(index=5, solve=70, leaks=20, local_r2=25)
        places = stage.index.call(PointTree, self.metric.embed(coords), self.metric)
        around = Neighbourhoods(self.around.observations, places, self.around.weighting)
        around = around.blended(self.tolerance)
        x = None if X is None else self.design.transform_at(X, places.points)
        columns = around.collect(stage.solve, self.task, self.problem, x, width=self._width)
        columns |= self._leaks(around, stage.leaks)
        if isinstance(self.metric, SpaceTime) and around.weighting.adaptive:
            # From a distant time, all the neighbours lie at the kernel's faint edge.
            reached = columns["total_weight"] > _NO_WEIGHT * self.data.weights.min()
            columns["total_weight"] += reached * self.data.weights.min()
        self.finish(columns, around, stage.local_r2)
        return columns

    def tolerance_for(self, places: int) -> float:
        worth = is_worth_blending(self.around, self.problem.pair_seconds, places)
        return self.data.leeway * TOLERANCE * self.deviation * worth

    def at_observations(self, runner: Runner) -> Estimates:
        return self.around.collect(runner, self.task, self.problem, None, width=self._width)

    def under(self, noise: Noise, runner: Runner) -> KernelPredictor[Posed]:
        other = super().under(noise, runner)
        other.problem = runner.call(self.problem.under, noise)
        if noise.shared_probes is not None:
            count = noise.shared_probes.values.shape[1]
            other.probes = 0 if noise.shared_probes.exact else count
            other._width += self.design.terms * count // 2
        return other

    def with_leaks(self, signals: np.ndarray, weights: np.ndarray) -> KernelPredictor[Posed]:
        other = copy.copy(self)
        other._leaking = self._pose_leaks(signals, weights)
        return other

    def _pose_leaks(
        self, signals: np.ndarray, weights: np.ndarray
    ) -> tuple[Problem, np.ndarray, np.ndarray | float]:
        own = self.problem
        if type(own) is Problem and np.array_equal(own.weights, weights):
            return own, signals, 0.0  # only its products of the variables are used
        return Problem(self.design, signals[:, 0], weights), signals, 0.0

    def _leaks(self, around: Neighbourhoods, runner: Runner) -> Estimates:
        if self._leaking is None:
            return {}
        problem, signals, shift = self._leaking
        leaks = around.collect(runner, leak_block, problem, signals, width=problem.design.width)
        return {"leak": leaks["leak"] + shift}

    def leaks_at_observations(self, runner: Runner) -> Estimates:
        return self._leaks(self.around, runner)

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        problem = Problem(self.design, responses, weights)
        width = self.design.width + problem.products.shape[1]
        return self.around.collect(runner, score_block, problem, width=width)["residuals"]

    def finish(self, columns: Estimates, around: Neighbourhoods, runner: Runner) -> None:
        """Put the level back, and add the local R²."""
        columns["coefficients"][:, 0] += self.level
        if "value" in columns:
            columns["value"] += self.level
        alone = reasons.has_no_neighbours(self.data, columns)
        columns |= self.share.at(around, runner)
        columns["local_r2"][alone] = np.nan


def basic_gwr_parts(fit: Fit, purpose: str) -> KernelPredictor[Problem | CountProblem]:
    if fit.model != "GWR" or not isinstance(fit.predictor, KernelPredictor):
        raise GWRError(f"{purpose} needs a fit of basic GWR, not of {fit.model}.")
    return fit.predictor


def finish_local_fit(
    fit: Fit[Details, None],
    model: LocalModel,
    around: Neighbourhoods,
    search: Search | None,
    global_fit: Fit[GlobalDetails, None],
) -> Fit[Details, float]:
    """Add the bandwidth, the global model, the testing rule and the warnings."""
    terms = len(fit.terms)
    fit.search, fit.global_fit = search, global_fit
    fit.testing = Testing(model.alpha, model.correction)
    if fit.effective_tests is None:
        fit.effective_tests = np.full(terms, fit.enp / terms)
    fit.warnings += bandwidth_warnings(model, around, search, global_fit) + _fit_warnings(fit)
    return with_bandwidth(fit, around.weighting.bandwidth)


def bandwidth_warnings(
    options: LocalOptions,
    around: Neighbourhoods,
    search: Search | None,
    global_fit: Fit | None = None,
) -> list[str]:
    warnings = []
    weighting = around.weighting
    if options.adaptive and options.bandwidth not in (None, weighting.bandwidth):
        warnings.append(
            f"A number of neighbours is whole: {options.bandwidth:g} was cut down to "
            f"{weighting.bandwidth:g}."
        )
    warnings += search_warnings(options, search, global_fit)
    crowded = 0 if around.radii is None else int((around.radii <= TINY_RADIUS).sum())
    if crowded:
        warnings.append(
            f"At {crowded:,} locations, at least as many observations share one place as the "
            "bandwidth has neighbours. Each is fitted from all the observations at that place "
            "and no others. Raise the bandwidth, or merge them first."
        )
    return warnings


def _fit_warnings(fit: Fit[object, None]) -> list[str]:
    warnings, n = [], fit.data.n
    flagged = fit.status != reasons.OK
    aliased = flagged.copy()
    aliased[flagged] = [status.startswith(reasons.ALIASED) for status in fit.status[flagged]]
    if aliased.any():
        lacking = np.isnan(fit.coefficients[aliased]).sum(axis=0)
        counts = ", ".join(
            f"{term} at {count:,}" for term, count in zip(fit.terms, lacking) if count
        )
        warnings.append(
            f"At {aliased.sum():,} of {n:,} locations some terms are constant or collinear "
            f"nearby and cannot be estimated ({counts}). Those coefficients are NULL, and the "
            "constant or the other terms absorb their effect there. A wider bandwidth helps."
        )
    warnings += reasons.status_warnings(fit.status, flagged & ~aliased)
    if fit.collinear is not None:
        high = float(fit.collinear.mean())
        remedy = "Coefficients may be unstable: use 'Local collinearity' to find the variables, "
        remedy += "and consider 'Local ridge GWR'."
        if fit.std_errors is None:
            remedy = "That is before the penalty; 'Local collinearity' finds the variables."
        if high > MANY_COLLINEAR:
            warnings.append(
                f"The local condition number exceeds {HIGH_CONDITION:g} at {high:.0%} of the "
                f"locations, even with the variables centred. {remedy}"
            )
    if np.isnan(fit.aicc) and np.isfinite(fit.enp):
        warnings.append(
            "The model has about as many effective parameters as observations, so its AICc does "
            "not exist. Widen the bandwidth."
        )
    return warnings
