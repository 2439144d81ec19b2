"""Finds the outliers and the bandwidth together, so that neither can hide or widen the other."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..base.errors import GWRError
from ..base.runner import Runner
from ..geometry.blocks import AnyBlock
from ..geometry.neighbourhoods import Columns, Neighbourhoods
from ..search.bandwidth import find_bandwidth
from ..search.precision import neighbourhoods_for
from ..search.record import Search
from ..search.scoring import LinearScorer, Smoothers
from ..solver.factor import quadratic
from ..solver.linear import FULL_LEVERAGE, own_scores
from ..solver.systems import Problem
from .gwr import Chosen, LinearSetup

_MOST_SEARCHES = 5
# The share of normal rows whose variables would be screened, and the most that may be.
_SCREENED, _MOST_SCREENED = 1e-3, 0.25
_SETTLED_WEIGHT, _SETTLED_SHARE = 0.01, 0.001
_MEDIAN_STEPS, _UNDAMPED = 20, 5
# The plain cuts would cost clean data up to 6% in error, and these under 2%.
_LENIENCE = 1.25
# Where this share of the errors lies just past the cuts, on one side, many before them are
# outliers too, and that side gets the plain cuts.
_CONTAMINATED, _JUST_PAST = 0.05, (3.0, 4.0, 6.5, 7.5)
_TRIM = 2.8
# A prediction from few neighbours excuses at most twice the usual error. Without this limit, a
# cluster of outliers would be let back in from its middle.
_MOST_OF_FIT = 3.0


class Robustness(NamedTuple):
    weights: np.ndarray
    # The weight that a residual of a given size gets.
    rule: Callable[[np.ndarray], np.ndarray]
    iterations: int = 1
    converged: bool = True


def reweighted(problem: Problem, weights: np.ndarray) -> Problem:
    if weights.sum() < problem.design.terms + 3:
        raise GWRError("The cuts leave too few observations to fit. Raise the cuts.")
    return Problem(problem.design, problem.response, problem.prior_weights, weights)


def taper(z: np.ndarray, low: float, high: float) -> np.ndarray:
    """1 up to ``low`` in size, and 0 from ``high``."""
    return (1 - np.clip((np.abs(z) - low) / (high - low), 0.0, 1.0) ** 2) ** 2


def _weights_by_side(
    errors: np.ndarray, scales: np.ndarray, cuts: tuple[float, float]
) -> np.ndarray:
    """``scales`` are the units of the cuts, below 0 and above it."""
    return taper(errors / np.where(errors < 0, *scales), *cuts)


def _robust_scale(values: np.ndarray) -> np.ndarray:
    """Of values about 0. The upper quartile serves where half of them are 0 or nearly so."""
    median, quartile = np.quantile(np.abs(values), [0.5, 0.75], axis=0)
    return np.maximum(median / 0.6745, quartile / 1.1503)


def has_extreme_variables(X: np.ndarray) -> np.ndarray:
    """The rows far from the bulk, in any one variable or in their combination."""
    centred = X - np.median(X, axis=0)
    scale = _robust_scale(centred)
    graded = (scale > 0) & ((X.min(axis=0) < X) & (X.max(axis=0) > X)).any(axis=0)
    if not graded.any():
        return np.zeros(len(X), dtype=bool)
    z = centred[:, graded] / scale[graded]
    limit = special.chdtri(z.shape[1], _SCREENED)
    distances = np.square(z).max(axis=1) * limit / special.chdtri(1, _SCREENED)
    for _ in range(3):
        bulk = z[distances <= max(limit, np.quantile(distances, 1 - _MOST_SCREENED))]
        away = z - bulk.mean(axis=0)
        distances = (away @ np.linalg.pinv(np.atleast_2d(np.cov(bulk.T))) * away).sum(axis=1)
    return distances > max(limit, np.quantile(distances, 1 - _MOST_SCREENED))


def _deleted_block(block: AnyBlock, problem: Problem) -> Columns:
    """Deleted residuals: each observation's error when it is left out, over its deviation."""
    systems, rows = problem.systems_with_variances(block), block.rows
    scores, prior_weights = (
        own_scores(systems, problem, rows, block.own_weights),
        problem.prior_weights[rows],
    )
    own = np.minimum(scores["leverage"], FULL_LEVERAGE)
    variance = prior_weights * quadratic(systems.covariance, problem.design.columns[rows].T)
    of_fit = np.clip((variance - own**2) / (1 - own) ** 2, 0.0, _MOST_OF_FIT)
    return {"errors": scores["left_out"] * np.sqrt(prior_weights / (1 + of_fit))}


class ResistantFitter:
    """The ``cuts`` are in robust deviations: where weight starts to fall, and where it is 0."""

    def __init__(self, setup: LinearSetup, cuts: tuple[float, float], most_refits: int) -> None:
        self._data, self._problem, self._model = setup.data, setup.problem, setup.model
        self._tree, self._cuts, self._most_refits = setup.tree, cuts, most_refits
        self._plan = setup.plan
        self._smoothers = Smoothers(self._tree, setup.model.adaptive, setup.plan.cv_groups)
        # Errors below this are rounding, even where all the others are 0.
        sizes = np.abs(self._problem.response) * np.sqrt(self._problem.prior_weights)
        self._least_scale = 1e-9 * float(sizes.mean())

    def _scales(self, errors: np.ndarray) -> np.ndarray:
        """Trimmed in steps, since outliers shift even a median."""
        scale = float(_robust_scale(errors))
        for _ in range(5):
            scale = float(_robust_scale(errors[np.abs(errors) <= _TRIM * scale]))
        scale = max(scale, self._least_scale)
        # With soft edges, or the weights would jump and never settle.
        past = np.interp(np.outer([-1, 1], errors) / scale, _JUST_PAST, [0, 1, 1, 0]).mean(axis=1)
        return scale * np.interp(past, [0, _CONTAMINATED], [_LENIENCE, 1])

    def start(self, runner: Runner) -> np.ndarray:
        """Weights from one regression for the whole map, which a cluster of outliers cannot own."""
        x, y = self._problem.design.columns, self._problem.response
        roots = np.sqrt(self._problem.prior_weights)
        usual = 1.0 - has_extreme_variables(self._data.X)
        weights = usual
        for _ in range(_MEDIAN_STEPS):  # towards the least absolute errors
            runner.check()
            weighted = x.T * (weights * roots**2)
            errors = roots * (y - x @ np.linalg.lstsq(weighted @ x, weighted @ y, rcond=None)[0])
            scale = max(float(_robust_scale(errors)), self._least_scale)
            weights = usual / np.maximum(np.abs(errors) / scale, 0.1)
        return usual * taper(errors / (_LENIENCE * scale), *self._cuts)

    def reweigh(
        self, neighbourhoods: Neighbourhoods, weights: np.ndarray, runner: Runner
    ) -> Robustness:
        refits, width = runner.open_ended(passes=5), self._problem.design.width
        for iteration in range(1, self._most_refits + 1):
            problem = reweighted(self._problem, weights)
            errors = neighbourhoods.collect(refits, _deleted_block, problem, width=width)["errors"]
            rule = partial(_weights_by_side, scales=self._scales(errors), cuts=self._cuts)
            before, weights = weights, rule(errors)
            # Among thousands, one or two keep wavering without moving any coefficient.
            moves = np.abs(weights - before)
            if moves.max() < _SETTLED_WEIGHT or moves.mean() < _SETTLED_SHARE / 10:
                return Robustness(weights, rule, iteration, True)
            if iteration >= _UNDAMPED:  # two neighbours can take turns to expel each other
                weights = (weights + before) / 2
        return Robustness(weights, rule, iteration, False)

    def search(self, weights: np.ndarray, runner: Runner) -> Search:
        """By the model's criterion, with each observation counted by its weight."""
        likelihood = self._data.likelihood(weights)
        problem = reweighted(self._problem, weights)
        scorer = LinearScorer(
            self._tree, self._model, problem, likelihood, self._plan, smoothers=self._smoothers
        )
        limits = self._model.search_range(self._tree, self._problem.design.terms)
        return find_bandwidth(scorer, *limits, runner)

    def search_and_reweigh(self, weights: np.ndarray, runner: Runner) -> tuple[Chosen, Robustness]:
        """In turn, until the bandwidth or the weights stay."""
        rounds, bandwidth = runner.open_ended(passes=2), math.inf
        for _ in range(_MOST_SEARCHES):
            stage = rounds.stages(search=7, neighbourhoods=0.1, reweigh=3)
            search = self.search(weights, stage.search)
            problem = reweighted(self._problem, weights)
            weighting, factor = self._model.weighting(search.best), self._plan.tolerance_factor
            neighbourhoods = neighbourhoods_for(
                problem, self._tree, weighting, factor, stage.neighbourhoods
            )
            found = self.reweigh(neighbourhoods, weights, stage.reweigh)
            moved = np.abs(found.weights - weights).mean()
            if moved < _SETTLED_SHARE or math.isclose(search.best, bandwidth, rel_tol=0.05):
                break
            weights, bandwidth = found.weights, search.best
        return Chosen(neighbourhoods, search), found
