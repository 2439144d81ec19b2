"""Local Poisson and binomial fits: reweighted least squares on a block, to convergence."""

from __future__ import annotations

import copy

import numpy as np

from ..base.products import matmul
from ..geometry.neighbourhoods import Block, Patch
from .arrays import Estimates, Scores, Solved
from .condition import conditioning
from .design import Design
from .factor import Factor, quadratic, sandwich, unpack
from .families import Family
from .systems import LocalSystems, Problem, estimates

CONVERGED, UNIFORM, SEPARATED, UNSETTLED = range(4)

_MAX_ITERATIONS = 60
# A fit is running off to infinity once a term keeps only this share of its information,
# which makes its standard error a hundred times the usual.
_COLLAPSE = 1e-4
EXACT, ROUGH = 1e-7, 2e-4


class CountProblem:
    """Counts ``y`` out of ``size``, with prior weights."""

    def __init__(
        self, design: Design, family: Family, y: np.ndarray, size: np.ndarray, precision: np.ndarray
    ) -> None:
        self.design = design
        self.family = family
        self.y = y
        self.size = size
        self.precision = precision
        self.overall_rate = float((precision * y).sum() / (precision * size).sum())
        # The constant comes first, so these begin with the weighted size and the weighted x.
        self.products = design.products(y / size, precision * size)
        start = self.linearised(family.link(family.starting_rate(y, size)))
        self.first_products = np.hstack([self.products, start.products, precision[:, None]])

    def reordered(self, rows: np.ndarray) -> CountProblem:
        design = copy.copy(self.design)
        design.columns = design.columns[rows]
        return CountProblem(
            design, self.family, self.y[rows], self.size[rows], self.precision[rows]
        )

    def linearised(self, eta: np.ndarray) -> Problem:
        """The least-squares problem of one step from the linear predictor ``eta``."""
        rate = self.family.rate(eta)
        variance = np.maximum(self.family.variance(rate), 1e-6 * self.overall_rate)
        working = eta + (self.y / self.size - rate) / variance
        return Problem(self.design, working, self.precision * self.size * variance)


class LocalCounts:
    """The fits of a block. ``state`` tells how each location's iteration ended."""

    def __init__(self, block: Block, problem: CountProblem, tolerance: float) -> None:
        self._block, self._problem = block, problem
        design, family = problem.design, problem.family
        sums = block.sums(problem.first_products)
        width = problem.products.shape[1]
        self.plain = LocalSystems(design, sums[:width])
        self.total_weight = sums[-1]
        total_size, self._target = self.plain.moments[-1], self.plain.right[:, 0]
        self.mean_rate = self._target[0] / total_size
        uniform = family.at_boundary(self.mean_rate, problem.overall_rate)
        self.state = np.where(uniform, UNIFORM, UNSETTLED)

        pivots = np.where(self.plain.aliased, np.inf, self.plain.factor.inverse_roots**-2.0)
        self._least_pivots = _COLLAPSE * family.variance(self.mean_rate)
        self._least_pivots = self._least_pivots * np.minimum(pivots, total_size)

        # The local constant is the fallback that a first step must beat.
        self.coefficients = np.zeros(self._target.shape)
        self.coefficients[0] = np.where(uniform, 0.0, family.link(self.mean_rate))
        likelihood = family.saturated(self._target[0], total_size)
        first = LocalSystems(design, sums[width:-1]).coefficients[:, 0]
        self.step = np.where(self.plain.aliased | uniform, 0.0, first - self.coefficients)
        self.information = self.plain.moments[: design.triangle].copy()
        self._iterate(likelihood, tolerance)
        self.factor = self._factorise(self.information)

    def _factorise(self, information: np.ndarray) -> Factor:
        floors = np.where(self.plain.aliased, np.inf, 1e-6 * self._least_pivots)
        return Factor(information, information[0], self._problem.design.terms, floors)

    def _iterate(self, likelihood: np.ndarray, tolerance: float) -> None:
        terms = self._problem.design.terms
        for _ in range(_MAX_ITERATIONS):
            active = self.state == UNSETTLED
            if not active.any():
                return
            trial = self.coefficients + self.step
            sums = self._sums(trial, active)
            information = sums[1 + terms :]
            gained = (trial * self._target).sum(axis=0) - sums[0]
            accepted = active & (gained >= likelihood - 1e-11 * (np.abs(likelihood) + sums[0]))
            factor = self._factorise(information)
            gradient = self._target - sums[1 : 1 + terms]
            step = factor.solve(gradient)
            thin = factor.aliased | (factor.inverse_roots**-2.0 < self._least_pivots)
            collapsed = accepted & (thin & ~self.plain.aliased).any(axis=0)
            settled = accepted & ((step * gradient).sum(axis=0) <= tolerance**2 * information[0])
            settled &= ~collapsed

            likelihood = np.where(accepted, gained, likelihood)
            self.information[:, accepted] = information[:, accepted]
            self.coefficients = np.where(accepted, trial + settled * step, self.coefficients)
            self.step = np.where(accepted, step, np.where(active, self.step / 4, self.step))
            self.state[settled] = CONVERGED
            self.state[collapsed] = SEPARATED

    def _sums(
        self, coefficients: np.ndarray, wanted: np.ndarray | None, squared: bool = False
    ) -> np.ndarray:
        """The weighted cumulant, the expected X'Wy, and the information X'WAX or X'W²AX."""
        problem, design = self._problem, self._problem.design
        tiled = np.ascontiguousarray(coefficients.T).reshape(*self._block.shape, -1)

        def of_patch(patch: Patch) -> np.ndarray:
            eta = matmul(
                tiled[patch.tiles], design.columns.take(patch.columns, 0).transpose(0, 2, 1)
            )
            weights = np.square(patch.weights) if squared else patch.weights
            cumulant, mean, variance = problem.family.weighted_terms(eta, weights)
            products = problem.products.take(patch.columns, axis=0)[..., : design.triangle]
            information = matmul(variance, products)
            if mean is variance:
                first = [information[..., :1], information[..., : design.terms]]
            else:
                first = [cumulant @ products[..., :1], matmul(mean, products[..., : design.terms])]
            return np.concatenate([*first, information], axis=2)

        sums = self._block.accumulate(1 + design.terms + design.triangle, of_patch, wanted)
        return np.ascontiguousarray(sums)

    def linear_predictor(self, x: np.ndarray) -> np.ndarray:
        boundary = np.where(self.mean_rate > self._problem.overall_rate, np.inf, -np.inf)
        return np.where(self.state == UNIFORM, boundary, (x * self.coefficients).sum(axis=0))

    def own_scores(self) -> Scores:
        """The linear predictor and the leverage at the block's own observations."""
        problem, rows = self._problem, self._block.rows
        x = problem.design.columns[rows].T
        eta = self.linear_predictor(x)
        size = problem.precision[rows] * problem.size[rows]
        variance = problem.family.variance(problem.family.rate(eta))
        leverage = size * variance * quadratic(self.factor.inverse(), x)
        leverage = np.where(self.state == UNIFORM, size / self.plain.moments[-1], leverage)
        # An observation whose own value runs off is fitted exactly and costs a whole parameter.
        # Otherwise separation would look free, and the search would seek it out.
        running_off = (self.state >= SEPARATED) & (np.abs((x * self.step).sum(axis=0)) > 0.1)
        leverage = np.where(running_off, 1.0, np.clip(leverage, 0.0, 1.0))
        return {"eta": eta, "leverage": leverage}

    def describe(self, x: np.ndarray | None) -> Estimates:
        design = self._problem.design
        squared = self._sums(self.coefficients, None, squared=True)[1 + design.terms :]
        covariance = sandwich(self.factor.inverse(), unpack(squared, design.terms))
        columns = estimates(design, self.coefficients, covariance, x)
        columns |= {"aliased": self.plain.missing, "state": self.state}
        columns["total_weight"] = self.total_weight
        if x is not None:
            columns["value"] = self.linear_predictor(x)
            columns["estimable"] = self.plain.estimable(x)
        return columns


def score_counts(block: Block, problem: CountProblem) -> Scores:
    return LocalCounts(block, problem, ROUGH).own_scores()


def fit_counts(block: Block, problem: CountProblem, plain: Problem) -> Solved:
    """``plain`` gives the design under the prior weights alone, for its condition numbers."""
    fits = LocalCounts(block, problem, EXACT)
    columns = fits.describe(problem.design.columns[block.rows].T)
    squared = block.sums_and_squares(plain.products, plain.products)[1]
    columns |= conditioning(problem.design, squared)
    return {**columns, **fits.own_scores()}


def predict_counts(block: Block, problem: CountProblem, columns: np.ndarray | None) -> Estimates:
    x = None if columns is None else columns[block.rows].T
    return LocalCounts(block, problem, EXACT).describe(x)
