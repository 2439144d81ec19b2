"""Local fits of counts: reweighted least squares on a block, to convergence."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from ..base.products import matmul
from ..covariance.noise import ErrorProbes, Noise
from ..geometry.blocks import Block, Patch
from .design import Design
from .factor import Factor, sandwich, unpack
from .families import Family
from .responses import Responses
from .systems import LocalSystems, Problem

CONVERGED, UNIFORM, SEPARATED, UNSETTLED = range(4)

_MAX_ITERATIONS = 60
# A fit is running off to infinity once a term keeps only this share of its information,
# which makes its standard error a hundred times the usual.
_COLLAPSE = 1e-4
EXACT, ROUGH = 1e-7, 2e-4


class CountProblem:
    """Counts ``y`` out of ``size``, with prior weights."""

    # Set by ``under``: the multiple of each model variance, the variance added, and the probes.
    errors: tuple[np.ndarray, np.ndarray, ErrorProbes | None] | None = None
    unit = 1.0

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
        curvature, self.shift = family.canonical(y, size)
        self.curvature_products = self.products
        if self.shift is not None:
            self.curvature_products = design.products(y, precision * curvature)
        start = self.linearised(family.link(family.starting_rate(y, size)))
        self.first_products = np.hstack([self.products, start.products, precision[:, None]])

    @property
    def pair_seconds(self) -> float:
        """A rough cost of a whole fit, per location and neighbour."""
        return 1e-9 * (70 + 1.5 * self.products.shape[1])

    def reordered(self, rows: np.ndarray) -> CountProblem:
        design = copy.copy(self.design)
        design.columns = design.columns[rows]
        return CountProblem(
            design, self.family, self.y[rows], self.size[rows], self.precision[rows]
        )

    def under(self, noise: Noise) -> CountProblem:
        """The same problem, with variances for that Σ of the working residuals."""
        other = copy.copy(self)
        other.errors = noise.scaled, noise.added, noise.shared_probes
        other.unit = float(noise.weights.mean())
        return other

    def linearised(self, eta: np.ndarray) -> Problem:
        """The least-squares problem of one step from the linear predictor ``eta``."""
        rate = self.family.rate(eta)
        variance = np.maximum(self.family.variance(rate), 1e-6 * self.overall_rate)
        working = eta + (self.y / self.size - rate) / variance
        weights = self.precision * self.size * variance / self.family.excess(rate, self.size)
        return Problem(self.design, working, weights)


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
        self._least_pivots /= family.excess(self.mean_rate, total_size / self.total_weight)
        self._least_pivots = self._least_pivots * np.minimum(pivots, total_size)

        # The local constant is the fallback that a first step must beat.
        self.coefficients = np.zeros(self._target.shape)
        self.coefficients[0] = np.where(uniform, 0.0, family.link(self.mean_rate))
        if problem.shift is None:
            likelihood = family.saturated(self._target[0], total_size)
        else:
            cumulant = self._sums(self.coefficients, ~uniform)[0]
            likelihood = self.coefficients[0] * self._target[0] - cumulant
        first = LocalSystems(design, sums[width:-1]).coefficients[:, 0]
        self.step = np.where(self.plain.aliased | uniform, 0.0, first - self.coefficients)
        self.information = self.plain.moments[: design.triangle].copy()
        self._iterate(likelihood, tolerance)
        if problem.shift is not None:  # Newton's method has used the observed information
            self.information = self._expected(power=1)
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

    def _eta(self, coefficients: np.ndarray, patch: Patch) -> np.ndarray:
        """Each location's linear predictor at each of its neighbours."""
        tiled = coefficients.T.reshape(*self._block.shape, -1)[patch.tiles]
        columns = self._problem.design.columns.take(patch.columns, 0)
        return matmul(np.ascontiguousarray(tiled), columns.transpose(0, 2, 1))

    def _working_weights(self, patch: Patch) -> np.ndarray:
        """A, under each location's own coefficients."""
        problem, family = self._problem, self._problem.family
        rate = family.rate(self._eta(self.coefficients, patch))
        size, precision = (
            each[patch.columns][:, None] for each in (problem.size, problem.precision)
        )
        return precision * size * family.variance(rate) / family.excess(rate, size)

    def _moments(self, weights_of: Callable[[Patch], np.ndarray]) -> np.ndarray:
        """The packed Σ weight·xx'."""
        problem, triangle = self._problem, self._problem.design.triangle

        def of_patch(patch: Patch) -> np.ndarray:
            products = problem.products.take(patch.columns, axis=0)[..., :triangle]
            return matmul(weights_of(patch), products / products[..., :1])

        return np.ascontiguousarray(self._block.accumulate(triangle, of_patch))

    def _expected(self, power: int) -> np.ndarray:
        """X'WAX or X'W²AX."""
        return self._moments(lambda patch: patch.weights**power * self._working_weights(patch))

    def _sums(
        self, coefficients: np.ndarray, wanted: np.ndarray | None, squared: bool = False
    ) -> np.ndarray:
        """The weighted cumulant, the expected X'Wy, and the information X'WAX or X'W²AX."""
        problem, design = self._problem, self._problem.design

        def of_patch(patch: Patch) -> np.ndarray:
            eta = self._eta(coefficients, patch)
            if problem.shift is not None:
                eta += problem.shift[patch.columns][:, None]
            weights = np.square(patch.weights) if squared else patch.weights
            cumulant, mean, variance = problem.family.weighted_terms(eta, weights)
            products = problem.curvature_products.take(patch.columns, axis=0)[
                ..., : design.triangle
            ]
            information = matmul(variance, products)
            if mean is variance:
                first = [information[..., :1], information[..., : design.terms]]
            else:
                first = [cumulant @ products[..., :1], matmul(mean, products[..., : design.terms])]
            return np.concatenate([*first, information], axis=2)

        sums = self._block.accumulate(1 + design.terms + design.triangle, of_patch, wanted)
        return np.ascontiguousarray(sums)

    def _score_variance(self) -> np.ndarray:
        """X'W²AX; or under an estimated Σ, that of each observation's own error."""
        problem = self._problem
        if problem.errors is None and problem.shift is None:
            return self._sums(self.coefficients, None, squared=True)[1 + problem.design.terms :]
        if problem.errors is None:
            return self._expected(power=2)
        scaled, added, _ = problem.errors

        def variances(patch: Patch) -> np.ndarray:
            weights, columns = self._working_weights(patch), patch.columns[:, None]
            return patch.weights**2 * weights * (scaled[columns] + weights * added[columns])

        return self._moments(variances)

    def covariance(self) -> np.ndarray:
        problem, design = self._problem, self._problem.design
        own = sandwich(self.factor.inverse(), unpack(self._score_variance(), design.terms))
        probes = problem.errors and problem.errors[2]
        if probes is None:
            return own

        def weights(patch: Patch) -> np.ndarray:
            return patch.weights * self._working_weights(patch)

        shared = Responses(self._block, self.factor, design.columns, probes, weights, problem.unit)
        return own + shared.covariance
