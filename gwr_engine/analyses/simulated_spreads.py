"""How much each coefficient would vary if it were constant, and the errors were as estimated.

The search picks a narrow bandwidth just when noise looks like variation, so every simulated data
set gets a search of its own. The fit is linear in y, so one pass per bandwidth serves them all.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from ..estimation.kernel_estimator import KernelEstimator
from ..fitting.results import Fit
from ..geometry.kernels import Weighting
from ..geometry.neighbourhoods import Block, Neighbourhoods
from ..inference.standard_errors import other_terms_variation
from ..search.criteria import information_criteria
from ..search.scoring import MOST_ISOLATED
from ..solver.irls import CountProblem
from ..solver.linear import FULL_LEVERAGE, response_systems
from ..solver.systems import LEAST_TOTAL_WEIGHT, Problem

# On large layers, the fits are at this many locations, and near the chosen bandwidth.
_MOST_LOCATIONS, _REACH = 2048, 8.0
_GRID_RATIO = math.sqrt(2)
_NUMBERS_AT_ONCE, _DRAWS_AT_ONCE = 20_000_000, 128


def _paired(values: np.ndarray, terms: int) -> np.ndarray:
    """From the responses' (…, responses, locations): y, then a term's null mean plus each draw.

    ``values`` has a first axis of length 1, or one entry per term.
    """
    own = values[np.arange(terms) % len(values), np.arange(terms) + 1]
    observed = np.broadcast_to(values[:, :1], (terms, 1, values.shape[2]))
    return np.concatenate([observed, own[:, None] + values[:, terms + 1 :]], axis=1)


def _sums_block(
    block: Block,
    problem: Problem,
    responses: np.ndarray,
    sampled: np.ndarray,
    cv_groups: np.ndarray | None,
    by_cv: bool,
) -> list[np.ndarray]:
    """What the criterion and the spreads need, each as (terms, 1 + draws) or as one number."""
    design, rows, counted = problem.design, sampled[block.rows], block.distinct
    x, terms = design.columns[rows].T, design.terms
    systems = response_systems(block, problem, responses)
    known = (~systems.missing & counted)[:, None]
    coefficients = np.tensordot(design.to_user, systems.coefficients, 1) * known
    paired = _paired(coefficients, terms)
    noise = coefficients[:, terms + 1 :]

    if cv_groups is not None:
        block.leave_out(cv_groups[rows], cv_groups)
        systems = response_systems(block, problem, responses)
    fitted, leverage = systems.fitted_and_leverage(x)
    weights, leverage = problem.weights[rows] * counted, leverage * problem.weights[rows]
    if cv_groups is not None:
        leverage = 1.0 * ~(systems.moments[-1] > LEAST_TOTAL_WEIGHT * problem.weights[rows])
    elif by_cv:
        weights /= np.square(1 - np.minimum(leverage, FULL_LEVERAGE))
    squares = np.square(_paired((responses[rows].T - fitted)[None], terms)) @ weights
    sums = [part.sum(axis=2) for each in (paired, noise) for part in (each, np.square(each))]
    return [squares, np.minimum(leverage, 1.0) @ counted, known.sum(axis=2), *sums]


class SpreadSimulator:
    """Counts are taken as linear about their fitted values."""

    def __init__(self, fit: Fit, estimator: KernelEstimator[Problem | CountProblem]) -> None:
        data, self._fit, self._covariance = fit.data, fit, present(fit.inference.estimated)
        design, self._tree = estimator.design, estimator.neighbourhoods.observations
        self._weighting = estimator.neighbourhoods.weighting
        if isinstance(estimator.problem, CountProblem):
            with np.errstate(divide="ignore"):
                eta = data.distribution.link(fit.fitted / data.size).clip(-200, 200)
            y = estimator.problem.linearised(eta).response
        else:
            y = estimator.problem.response
        self._problem = Problem(design, y, self._covariance.weights)
        self._fixed = np.column_stack(
            [y, other_terms_variation(fit, self._covariance.components.varying)]
        )
        self._sampled = self._tree.spread_rows(_MOST_LOCATIONS)
        self._places = self._tree.of_rows(self._sampled)

    def _grid(self) -> list[Weighting]:
        search, chosen = self._fit.search, self._weighting
        if search is None:
            return [chosen]
        usable = search.bandwidths[np.isfinite(search.scores)]
        low, high = max(usable[0], chosen.bandwidth / _REACH), search.upper
        if self._tree.size > _MOST_LOCATIONS:
            high = min(high, chosen.bandwidth * _REACH)
        sizes = np.geomspace(low, high, math.ceil(math.log(high / low, _GRID_RATIO)) + 1)
        sizes = np.unique(np.round(sizes).astype(int)) if chosen.adaptive else sizes
        return [Weighting(chosen.kernel, chosen.adaptive, size) for size in sizes.tolist()]

    def _at_bandwidth(
        self, weighting: Weighting, responses: np.ndarray, runner: Runner
    ) -> list[np.ndarray]:
        """The criterion, the coefficients' variances over the map, and those of the draws alone."""
        criterion = "aicc" if self._fit.search is None else self._fit.search.criterion
        cv_groups, count = self._fit.plan.cv_groups, len(self._sampled)
        neighbourhoods = Neighbourhoods(self._tree, self._places, weighting)
        arguments = (self._problem, responses, self._sampled, cv_groups, criterion == "cv")
        width = 4 * self._problem.design.terms * responses.shape[1]
        blocks = [
            sums for _, sums in neighbourhoods.each(runner, _sums_block, *arguments, width=width)
        ]
        squares, enp, known, *sums = (np.sum(each, axis=0) for each in zip(*blocks))
        scores = count * np.log(np.maximum(squares, 1e-300))
        if cv_groups is not None:
            scores += math.inf if enp > MOST_ISOLATED * count else 0.0
        elif criterion != "cv":
            penalty = information_criteria(0.0, enp + 1, count)[criterion]
            scores += penalty if math.isfinite(penalty) else math.inf
        known = np.where(known > 0, known, np.nan)
        variances = [
            np.maximum(second / known - np.square(first / known), 0.0)
            for first, second in (sums[:2], sums[2:])
        ]
        return [scores, *variances]

    def ratios(self, count: int, seed: int, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
        """Each term's variance over what noise gives at that bandwidth: observed, and simulated."""
        together = int(np.clip(_NUMBERS_AT_ONCE // self._tree.size, 1, _DRAWS_AT_ONCE))
        batches, grid = np.array_split(np.arange(count), -(-count // together)), self._grid()
        of_noise, best, variances = np.zeros((len(grid), len(self._fit.terms))), [], []
        for batch, step in runner.each(batches):
            errors = self._covariance.draw(np.random.default_rng([seed, batch[0]]), len(batch))
            responses = np.hstack([self._fixed, errors])
            found = [self._at_bandwidth(size, responses, part) for size, part in step.each(grid)]
            scores, paired, alone = map(np.array, zip(*found))
            of_noise += alone.sum(axis=2) / count
            chosen = len(grid) - 1 - scores[::-1].argmin(axis=0)  # the widest wins a tie
            first = int(batch[0] > 0)  # y itself is needed once
            best.append(chosen[:, first:])
            variances.append(np.take_along_axis(paired, chosen[None], 0)[0][:, first:])
        expected = np.take_along_axis(of_noise.T, np.hstack(best), 1)
        with np.errstate(all="ignore"):
            ratios = np.hstack(variances) / expected
        return ratios[:, 0], ratios[:, 1:].T
