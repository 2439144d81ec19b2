"""What the local fits of counts say at a block's locations: the tasks that those models run."""

from __future__ import annotations

import numpy as np

from ..geometry.blocks import AnyBlock, Block, ErrorEstimate
from .arrays import Estimates, Scores, Solved
from .condition import conditioning
from .factor import quadratic
from .reweighting import CONVERGED, EXACT, ROUGH, SEPARATED, UNIFORM, CountProblem, LocalCounts
from .systems import (
    LEAST_TOTAL_WEIGHT,
    MOST_SPREAD_CHANGE,
    POOLED_TERMS,
    LocalSystems,
    Problem,
    estimates,
)

_KEPT_PAIRS = 15_000_000


class CountFits:
    """The iteration is not linear in the sums, so a blended block blends its results."""

    def __init__(
        self, block: AnyBlock, problem: CountProblem, tolerance: float, variances: bool = False
    ) -> None:
        self._block, self._problem, terms = block, problem, problem.design.terms
        self._edges = np.cumsum([3, terms, terms, problem.products.shape[1], terms**2])

        def results(exact: Block) -> np.ndarray:
            if exact is not block and exact.pairs < _KEPT_PAIRS:
                exact.keep_weights()
            fits = LocalCounts(exact, problem, tolerance, tries_single=exact is not block)
            if variances:  # a search needs no cause
                fits.confirm_separation()
            figures = np.array([fits.state, fits.total_weight, fits.mean_rate])
            matrices = [fits.factor.inverse(), *([fits.covariance()] if variances else [])]
            flat = (matrix.reshape(terms**2, -1) for matrix in matrices)
            return np.vstack([figures, fits.coefficients, fits.step, fits.plain.moments, *flat])

        table = np.ascontiguousarray(block.blend(results, self._estimate_error))
        figures, self.coefficients, self.step, moments, *matrices = np.split(table, self._edges)
        self.state = np.rint(figures[0]).astype(int)
        self.total_weight, self.mean_rate = figures[1:]
        self.plain = LocalSystems(problem.design, moments)
        self._inverse, self._covariance = (
            each.reshape(-1, terms, table.shape[1]) for each in matrices
        )

    def _estimate_error(self, one: np.ndarray, other: np.ndarray) -> ErrorEstimate:
        """The :class:`ErrorEstimator`. Where any iteration fails, each location needs its own."""
        design = self._problem.design
        figures, coefficients, _, moments, inverses, _ = zip(
            *(np.split(table, self._edges) for table in (one, other))
        )
        ours, theirs = (inverse[:: design.terms + 1] for inverse in inverses)
        state, steady = figures[0][0], np.abs(ours - theirs) <= 2 * MOST_SPREAD_CHANGE * ours
        alike = LocalSystems(design, moments[0]).is_like(LocalSystems(design, moments[1]))
        alike &= (state < SEPARATED) & (np.abs(state - figures[1][0]) < 1e-9)
        squares = np.square(coefficients[0] - coefficients[1]) / np.where(ours > 0, ours, np.inf)
        squares = squares.sum(axis=0) / min(design.terms, POOLED_TERMS)
        errors = np.where(steady.all(axis=0), np.sqrt(squares), np.inf)
        errors = np.where(alike, np.where(state == UNIFORM, 0.0, errors), np.inf)
        return ErrorEstimate(errors, (state == CONVERGED) & (ours > 0).all(axis=0))

    def linear_predictor(self, x: np.ndarray) -> np.ndarray:
        boundary = np.where(self.mean_rate > self._problem.overall_rate, np.inf, -np.inf)
        return np.where(self.state == UNIFORM, boundary, (x * self.coefficients).sum(axis=0))

    def own_scores(self) -> Scores:
        """The linear predictor and the leverage at the block's own observations."""
        problem, rows = self._problem, self._block.rows
        x = problem.design.columns[rows].T
        eta = self.linear_predictor(x)
        if self._block.cv_groups is not None:
            isolated = ~(self.total_weight > LEAST_TOTAL_WEIGHT * problem.prior_weights[rows])
            return {"eta": eta, "leverage": 1.0 * isolated}
        size = problem.prior_weights[rows] * problem.size[rows]
        rate = problem.family.rate(eta)
        variance = problem.family.variance(rate) / problem.family.excess(rate, problem.size[rows])
        leverage = size * variance * quadratic(self._inverse, x) * self._block.own_weights
        leverage = np.where(self.state == UNIFORM, size / self.plain.moments[-1], leverage)
        # An observation whose own value runs off is fitted exactly and costs a whole parameter.
        # Otherwise separation would look free, and the search would seek it out.
        running_off = (self.state >= SEPARATED) & (np.abs((x * self.step).sum(axis=0)) > 0.1)
        leverage = np.where(running_off, 1.0, np.clip(leverage, 0.0, 1.0))
        return {"eta": eta, "leverage": leverage}

    def describe(self, x: np.ndarray | None) -> Estimates:
        design = self._problem.design.at(self._block.points)
        columns = estimates(design, self.coefficients, self._covariance, x)
        columns |= {"aliased": self.plain.missing, "state": self.state}
        columns["total_weight"] = self.total_weight
        if x is not None:
            columns["value"] = self.linear_predictor(x)
            columns["estimable"] = self.plain.estimable(x)
        return columns


def score_counts(block: AnyBlock, problem: CountProblem) -> Scores:
    return CountFits(block, problem, ROUGH).own_scores()


def fit_counts(block: AnyBlock, problem: CountProblem, plain: Problem) -> Solved:
    """``plain`` gives the design under the prior weights alone, for its condition numbers."""
    fits = CountFits(block, problem, EXACT, variances=True)
    columns = fits.describe(problem.design.columns[block.rows].T)
    squared = block.sums_and_squares(plain.products, plain.products)[1]
    columns |= conditioning(problem.design, squared)
    return {**columns, **fits.own_scores()}


def predict_counts(block: AnyBlock, problem: CountProblem, columns: np.ndarray | None) -> Estimates:
    x = None if columns is None else columns[block.rows].T
    return CountFits(block, problem, EXACT, variances=True).describe(x)
