"""Local fits of counts: reweighted least squares on a block, to convergence."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..base.products import matmul
from ..covariance.error_covariance import ErrorCovariance
from ..covariance.shared_errors import ErrorProbes
from ..geometry.blocks import Block, Patch
from .design import Design
from .factor import Factor, sandwich, unpack
from .families import Family
from .projections import ProbeProjections
from .systems import LocalSystems, Problem

# SEPARATED is at first only suspected. Where that is not confirmed, it becomes UNINFORMED.
CONVERGED, UNIFORM, SEPARATED, UNSETTLED, UNINFORMED = range(5)

_MAX_ITERATIONS, _SINGLE_ITERATIONS = 60, 8
# A fit is running off to infinity once a term keeps only this share of its information,
# which makes its standard error a hundred times the usual.
_COLLAPSE = 1e-4
# The further steps in which a separating direction must show, and the share of it that may err.
_CONFIRMING_STEPS, _STRAY_SHARE = 12, 1e-4
EXACT, ROUGH = 1e-7, 2e-4
# In single precision: the last step, the least pivot beside its diagonal, and the most counts in
# a kernel, over that share. Rounding then stays near a thousandth of a standard error.
_SINGLE_STEP, _SINGLE_PIVOT, _SINGLE_COUNTS = 1e-3, 1e-3, 1e8
_SINGLE_RANGE = 1e8


class CountProblem:
    """Counts ``y`` out of ``size``, with prior weights."""

    # Set by ``under``: the multiple of each model variance, the variance added, and the probes.
    errors: tuple[np.ndarray, np.ndarray, ErrorProbes | None] | None = None
    unit = 1.0

    def __init__(
        self,
        design: Design,
        family: Family,
        y: np.ndarray,
        size: np.ndarray,
        prior_weights: np.ndarray,
    ) -> None:
        self.design = design
        self.family = family
        self.y = y
        self.size = size
        self.prior_weights = prior_weights
        self.overall_rate = float((prior_weights * y).sum() / (prior_weights * size).sum())
        # The constant comes first, so these begin with the weighted size and the weighted x.
        self.products = design.products(y / size, prior_weights * size)
        curvature, self.shift = family.canonical(y, size)
        self.curvature_products = self.products
        if self.shift is not None:
            self.curvature_products = design.products(y, prior_weights * curvature)
        start = self.linearised(family.link(family.starting_rate(y, size)))
        self.first_products = np.hstack([self.products, start.products, prior_weights[:, None]])

    @property
    def pair_seconds(self) -> float:
        """A rough cost of a whole fit, per location and neighbour."""
        return 1e-9 * (70 + 1.5 * self.products.shape[1])

    @cached_property
    def single(self) -> CountProblem | None:
        """With what the iteration reads in single precision, if that can hold it."""
        scales = np.r_[self.size, self.prior_weights, self.overall_rate]
        if self.errors or not 1 / _SINGLE_RANGE < scales.min() <= scales.max() < _SINGLE_RANGE:
            return None
        other = copy.copy(self)
        other.design = copy.copy(self.design)
        other.design.columns = self.design.columns.astype(np.float32)
        for name in ("size", "prior_weights", "shift", "products", "curvature_products"):
            values = getattr(self, name)
            setattr(other, name, None if values is None else values.astype(np.float32))
        return other

    def reordered(self, rows: np.ndarray) -> CountProblem:
        design = copy.copy(self.design)
        design.columns = design.columns[rows]
        return CountProblem(
            design, self.family, self.y[rows], self.size[rows], self.prior_weights[rows]
        )

    def under(self, covariance: ErrorCovariance) -> CountProblem:
        """The same problem, with variances for that Σ of the working residuals."""
        other = copy.copy(self)
        other.errors = (
            covariance.weighted_variances,
            covariance.unweighted_variances,
            covariance.shared_probes,
        )
        other.unit = float(covariance.weights.mean())
        vars(other).pop("single", None)
        return other

    def linearised(self, eta: np.ndarray) -> Problem:
        """The least-squares problem of one step from the linear predictor ``eta``."""
        rate = self.family.rate(eta)
        variance = np.maximum(self.family.variance(rate), 1e-6 * self.overall_rate)
        working = eta + (self.y / self.size - rate) / variance
        weights = self.prior_weights * self.size * variance / self.family.excess(rate, self.size)
        return Problem(self.design, working, weights)


class LocalCounts:
    """The fits of a block. ``state`` tells how each location's iteration ended.

    One that ``tries_single`` precision, which is twice as quick, starts again if any fit fails.
    """

    def __init__(
        self, block: Block, problem: CountProblem, tolerance: float, tries_single: bool = False
    ) -> None:
        self._block, self._problem = block, problem
        design, family = problem.design, problem.family
        sums = block.sums(problem.first_products)
        width = problem.products.shape[1]
        self.plain = LocalSystems(design, sums[:width])
        self.total_weight = sums[-1]
        total_size, self._target = self.plain.moments[-1], self.plain.right[:, 0]
        self.mean_rate = self._target[0] / total_size
        uniform = family.at_boundary(self.mean_rate, problem.overall_rate)

        pivots = np.where(self.plain.aliased, np.inf, self.plain.factor.inverse_roots**-2.0)
        self._least_pivots = _COLLAPSE * family.variance(self.mean_rate)
        self._least_pivots /= family.excess(self.mean_rate, total_size / self.total_weight)
        self._least_pivots = self._least_pivots * np.minimum(pivots, total_size)

        first = LocalSystems(design, sums[width:-1]).coefficients[:, 0]
        if tries_single and problem.single is not None and self._suits_single(pivots):
            self._block, self._problem = block.in_precision(np.float32), problem.single
            with np.errstate(all="ignore"):
                self._solve(first, uniform, max(tolerance, _SINGLE_STEP))
            if (self.state < SEPARATED).all():
                return
            self._block, self._problem = block, problem
        self._solve(first, uniform, tolerance)

    def _suits_single(self, pivots: np.ndarray) -> bool:
        terms = self._problem.design.terms
        diagonal = unpack(self.plain.moments[: self._problem.design.triangle], terms)
        with np.errstate(all="ignore"):
            shares = (pivots / np.einsum("ttn->tn", diagonal)).min(axis=0)
        return bool(((shares > _SINGLE_PIVOT) & (self._target[0] < _SINGLE_COUNTS * shares)).all())

    def _solve(self, first: np.ndarray, uniform: np.ndarray, tolerance: float) -> None:
        problem = self._problem
        self.state = np.where(uniform, UNIFORM, UNSETTLED)
        # The local constant is the fallback that the ``first`` step must beat.
        self.coefficients = np.zeros(self._target.shape)
        self.coefficients[0] = np.where(uniform, 0.0, problem.family.link(self.mean_rate))
        if problem.shift is None or self._single:
            likelihood = problem.family.saturated(self._target[0], self.plain.moments[-1])
        else:
            cumulant = self._sums(self.coefficients, ~uniform)[0]
            likelihood = self.coefficients[0] * self._target[0] - cumulant
        self.step = np.where(self.plain.aliased | uniform, 0.0, first - self.coefficients)
        self.information = self.plain.moments[: problem.design.triangle].copy()
        self._iterate(likelihood, tolerance)
        if problem.shift is not None:  # Newton's method has used the observed information
            self.information = self._expected(power=1)
        self.factor = self._factorise(self.information)

    @property
    def _kind(self) -> np.dtype:
        return self._problem.products.dtype

    @property
    def _single(self) -> bool:
        """Rounding would then hide the likelihood's gains, so every step is taken in full."""
        return self._kind == np.float32

    def _factorise(self, information: np.ndarray) -> Factor:
        floors = np.where(self.plain.aliased, np.inf, 1e-6 * self._least_pivots)
        return Factor(information, information[0], self._problem.design.terms, floors)

    def _iterate(self, likelihood: np.ndarray, tolerance: float) -> None:
        terms = self._problem.design.terms
        for _ in range(_SINGLE_ITERATIONS if self._single else _MAX_ITERATIONS):
            active = self.state == UNSETTLED
            if not active.any():
                return
            trial = self.coefficients + self.step
            sums = self._sums(trial, active)
            information = sums[1 + terms :]
            gained = (trial * self._target).sum(axis=0) - sums[0]
            rises = gained >= likelihood - 1e-11 * (np.abs(likelihood) + sums[0])
            accepted = active & (rises | self._single)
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

    def confirm_separation(self) -> None:
        """Under separation, the coefficients or Newton's steps come to point in its direction."""
        problem, terms = self._problem, self._problem.design.terms
        doubtful, coefficients, step = self.state == SEPARATED, self.coefficients, self.step
        if not doubtful.any():
            return
        sides = problem.family.bound_sides(problem.y, problem.size)
        with np.errstate(all="ignore"):
            for _ in range(_CONFIRMING_STEPS):
                for direction in (coefficients, step):
                    doubtful &= ~self._separates(direction, sides, doubtful)
                if not doubtful.any():
                    return
                coefficients = np.where(doubtful, np.nan_to_num(coefficients + step), 0.0)
                sums = self._sums(coefficients, doubtful)
                step = self._factorise(sums[1 + terms :]).solve(self._target - sums[1 : 1 + terms])
        self.state[doubtful] = UNINFORMED

    def _separates(
        self, direction: np.ndarray, sides: np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """Whether it moves each neighbour towards the bound that its count is at, or not at all."""

        def squares(patch: Patch) -> np.ndarray:
            moves = self._eta(direction, patch) * (patch.weights > 0)
            stray = np.where(moves * sides[patch.columns][:, None] > 0, 0.0, moves)
            return np.stack([np.square(each).sum(axis=2) for each in (stray, moves)], axis=2)

        stray, total = self._block.accumulate(2, squares, wanted)
        return stray < _STRAY_SHARE**2 * total

    def _eta(self, coefficients: np.ndarray, patch: Patch) -> np.ndarray:
        """Each location's linear predictor at each of its neighbours."""
        tiled = coefficients.T.reshape(*self._block.shape, -1)[patch.tiles]
        columns = self._problem.design.columns.take(patch.columns, 0)
        return matmul(np.ascontiguousarray(tiled, self._kind), columns.transpose(0, 2, 1))

    def _information(self, patch: Patch) -> np.ndarray:
        """A under each location's own coefficients, per unit of size and of prior weight."""
        size = self._problem.size[patch.columns][:, None]
        return self._problem.family.information(self._eta(self.coefficients, patch), size)

    def _amounts(self, patch: Patch) -> np.ndarray:
        """Size times prior weight."""
        return self._problem.products[patch.columns, -1][:, None]

    def _moments(self, weights_of: Callable[[Patch], np.ndarray]) -> np.ndarray:
        """The packed Σ weight·amount·xx'."""
        problem, triangle = self._problem, self._problem.design.triangle

        def of_patch(patch: Patch) -> np.ndarray:
            products = problem.products.take(patch.columns, axis=0)[..., :triangle]
            return matmul(weights_of(patch), products)

        return np.ascontiguousarray(self._block.accumulate(triangle, of_patch))

    def _expected(self, power: int) -> np.ndarray:
        """X'WAX or X'W²AX."""

        def weights(patch: Patch) -> np.ndarray:
            weighted, kernel = (
                self._information(patch),
                patch.weights.astype(self._kind, copy=False),
            )
            weighted *= kernel if power == 1 else np.square(kernel)
            return weighted

        return self._moments(weights)

    def _sums(
        self, coefficients: np.ndarray, wanted: np.ndarray | None, squared: bool = False
    ) -> np.ndarray:
        """The weighted cumulant, the expected X'Wy, and the information X'WAX or X'W²AX."""
        problem, design, family = self._problem, self._problem.design, self._problem.family
        terms = family.weighted_slopes if self._single else family.weighted_terms

        def of_patch(patch: Patch) -> np.ndarray:
            eta = self._eta(coefficients, patch)
            if problem.shift is not None:
                eta += problem.shift[patch.columns][:, None]
            weights = patch.weights.astype(self._kind, copy=False)
            weights = np.square(weights) if squared else weights
            *cumulant, mean, variance = terms(eta, weights)
            products = problem.curvature_products.take(patch.columns, axis=0)[
                ..., : design.triangle
            ]
            information = matmul(variance, products)
            first = [information[..., :1], information[..., : design.terms]]
            if mean is not variance:
                first[1] = matmul(mean, products[..., : design.terms])
                first[0] = cumulant[0] @ products[..., :1] if cumulant else first[0]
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
            information, columns = self._information(patch), patch.columns[:, None]
            extra = information * (self._amounts(patch) * added[columns])
            return patch.weights**2 * information * (scaled[columns] + extra)

        return self._moments(variances)

    def covariance(self) -> np.ndarray:
        problem, design = self._problem, self._problem.design
        own = sandwich(self.factor.inverse(), unpack(self._score_variance(), design.terms))
        probes = problem.errors and problem.errors[2]
        if probes is None:
            return own

        def weights(patch: Patch) -> np.ndarray:
            return patch.weights * self._information(patch) * self._amounts(patch)

        shared = ProbeProjections(
            self._block, self.factor, design.columns, probes, weights, problem.unit
        )
        return own + shared.covariance
