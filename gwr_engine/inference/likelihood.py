"""The restricted likelihood of the variance components, and its maximum by average information.

    Σ = nugget/weight + row + group·[same group] + spatial·exp(−d/range)

Beside them stand two components that are no error, and would otherwise be taken for one: slopes
that vary smoothly, and a broad trend in the constant. A heteroscedastic nugget keeps unequal
variance from being taken for such a slope. Blocks count as independent, and each has coefficients
of its own.

Rows with times have a transient error too, exp(−√((d/range)² + (t/duration)²)) for time apart t,
and their slopes and trend may move.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from ..base.runner import checkpoint
from ..covariance.groups import Sites, means, spacing
from ..covariance.matern import ROUGH, matern, matern_slope

# The parameters: logarithms of distances and durations, and then variances. The last come one per
# slope, and with times once more for their movement.
RANGE, SLOPE_RANGE, TRANSIENT_RANGE, DURATION, SLOPE_DURATION = range(5)
NUGGET, ROW, GROUP, SPATIAL, TRANSIENT, HETEROSCEDASTIC, TREND, SLOPES = range(5, 13)
# Stands for the variances of the slopes' movement.
MOVING = -1
# The component that each of the errors' ranges belongs to.
OWNERS = {RANGE: SPATIAL, TRANSIENT_RANGE: TRANSIENT, DURATION: TRANSIENT}
_WINDOW_SITES = 40
# A slope turns about some value of its variable. This is that value's variance about the mean.
_PIVOT = 0.2
LEAST_NUGGET = 1e-7


@dataclass(frozen=True)
class Evaluation:
    """The ``values`` have the best overall scale. ``information`` is the average information."""

    values: np.ndarray
    log_likelihood: float
    gradient: np.ndarray
    information: np.ndarray

    @property
    def precisions(self) -> np.ndarray:
        """One over each parameter's standard error, were the others known."""
        return np.sqrt(np.maximum(np.diagonal(self.information), 1e-12))

    def with_only(self, free: np.ndarray) -> np.ndarray:
        """The values without the other variances. What those held starts in the nugget."""
        values, lost = self.values.copy(), ~free & (np.arange(len(free)) > NUGGET)
        values[NUGGET] += min(values[lost].sum(), 1.0)
        values[lost] = 0.0
        return values


def slope_parameters(count: int) -> tuple[slice, slice]:
    """The variances of the slopes over the map, and those over time."""
    return slice(SLOPES, SLOPES + count), slice(SLOPES + count, None)


class Block:
    smoothness = ROUGH

    def __init__(
        self,
        sites: Sites,
        rows: np.ndarray,
        columns: np.ndarray,
        residuals: np.ndarray,
        weights: np.ndarray,
        variance_factors: np.ndarray,
        further: np.ndarray | None,
    ) -> None:
        self.rows = rows
        self.distances = cdist(sites.points[rows], sites.points[rows])
        self.residuals, self.spread = residuals[rows], 1 / weights[rows]
        self.variance_factors = variance_factors[rows] * self.spread
        self.slopes = columns[rows, 1:]
        self._fixed = (
            columns[rows] if further is None else np.hstack([columns[rows], further[rows]])
        )
        groups = rows if sites.groups is None else sites.groups[rows]
        self.together = groups[:, None] == groups
        self._sites = sites
        self.steady, self.moving = slope_parameters(columns.shape[1] - 1)
        if sites.times is not None:
            self.lags2 = np.square(sites.times[rows, None] - sites.times[rows])

    @cached_property
    def basis(self) -> np.ndarray:
        return linalg.orth(self._fixed, 1e-9)

    @cached_property
    def trend(self) -> np.ndarray:
        across = np.square(self.distances / (self._sites.diameter or 1))
        trend = np.exp(-3 * across) + 0.1 * np.exp(-16 * across)  # a tilt, and a hill or two
        if self._sites.times is not None:
            trend *= 1 + np.exp(-3 * self.lags2 / self._sites.span**2)
        return trend

    def _correlations(self, values: np.ndarray, free: np.ndarray) -> dict[int, np.ndarray]:
        """Of the parts in use. A range has the slope of its part's correlation."""
        correlations = {GROUP: self.together} if free[GROUP] else {}
        if free[TREND]:
            correlations[TREND] = self.trend
        if free[SPATIAL]:
            reach = self.distances * math.exp(-values[RANGE])
            correlations[SPATIAL] = matern(reach, self.smoothness)
            correlations[RANGE] = matern_slope(reach, correlations[SPATIAL], self.smoothness)
        if free[TRANSIENT]:
            across = np.square(self.distances * math.exp(-values[TRANSIENT_RANGE]))
            along = self.lags2 * math.exp(-2 * values[DURATION])
            reach = np.sqrt(across + along) + 1e-100
            correlations[TRANSIENT] = np.exp(-np.minimum(reach, 200.0))
            slope = correlations[TRANSIENT] / reach
            correlations[TRANSIENT_RANGE], correlations[DURATION] = slope * across, slope * along
        if free[SLOPES:].any():  # Matérn's correlation of smoothness 3/2
            reach = np.minimum(self.distances * math.exp(-values[SLOPE_RANGE]), 200.0)
            decay = np.exp(-reach)
            correlations[SLOPES], correlations[SLOPE_RANGE] = (
                (1 + reach) * decay,
                reach * reach * decay,
            )
        return correlations

    def local_variances(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """x'Dx for each parameter of the errors and each variable, within small windows."""
        sites = np.cumsum(np.r_[0, ~np.diagonal(self.together, 1)])
        window = sites * max(1, round(sites[-1] / _WINDOW_SITES)) // (sites[-1] + 1)
        x = self.slopes - means(window, self.slopes)[window]
        variances = np.zeros((len(values), x.shape[1]))
        variances[NUGGET], variances[ROW] = self.spread @ x**2, (x**2).sum(axis=0)
        variances[HETEROSCEDASTIC] = self.variance_factors @ x**2
        for component, matrix in self._correlations(values, free).items():
            if component in (GROUP, SPATIAL, TRANSIENT, *OWNERS):
                variances[component] = (x * ((matrix * (window[:, None] == window)) @ x)).sum(
                    axis=0
                )
        variances[list(OWNERS)] *= values[list(OWNERS.values()), None]
        return variances

    def _products(self, variances: np.ndarray) -> np.ndarray:
        return (self.slopes * variances) @ self.slopes.T + _PIVOT * variances.sum()

    def _root(
        self, values: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Σ's Cholesky factor, and the matrices that its derivatives are made of."""
        correlations = self._correlations(values, free)
        covariance = np.diag(
            values[NUGGET] * self.spread
            + values[ROW]
            + values[HETEROSCEDASTIC] * self.variance_factors
        )
        plain = [
            component
            for component in (GROUP, SPATIAL, TRANSIENT, TREND)
            if component in correlations
        ]
        for component in plain:
            covariance += values[component] * correlations[component]
        if SLOPES in correlations:
            products = self._products(values[self.steady])
            if free[self.moving].any():
                along = np.minimum(self.lags2 * math.exp(-2 * values[SLOPE_DURATION]), 400.0)
                fading, moving = np.exp(-along / 2), self._products(values[self.moving])
                correlations[MOVING] = correlations[SLOPES] * fading
                correlations[SLOPE_DURATION] = correlations[MOVING] * along * moving
                products += fading * moving
            covariance += products * correlations[SLOPES]
            correlations[SLOPE_RANGE] *= products
        for component in set(OWNERS) & set(correlations):
            correlations[component] *= values[OWNERS[component]]

        root, failure = lapack.dpotrf(covariance, lower=True, overwrite_a=True)
        if failure:
            raise np.linalg.LinAlgError
        return root, correlations

    def whitener(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """L⁻¹, for Σ = LL'."""
        return lapack.dtrtri(self._root(values, free)[0], lower=True, overwrite_c=True)[0]

    def sums(self, values: np.ndarray, free: np.ndarray, restricted: bool) -> list[np.ndarray]:
        """With P the precision of the contrasts, and D each parameter's derivative of Σ."""
        (root, correlations), x = self._root(values, free), self.slopes
        log_determinant = 2 * np.log(np.diagonal(root)).sum()
        inverse = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        inverse = np.add(inverse, inverse.T, order="C")
        np.einsum("ii->i", inverse)[:] /= 2
        solved = inverse @ self.basis
        moments = self.basis.T @ solved
        precision = inverse - solved @ np.linalg.solve(moments, solved.T)
        traced, dof = inverse, len(x)
        if restricted:
            log_determinant += np.linalg.slogdet(moments)[1]
            traced, dof = precision, len(x) - len(moments)

        white = precision @ self.residuals
        moved, traces = np.zeros((len(x), len(values))), np.zeros(len(values))
        for component, own in (
            (NUGGET, self.spread),
            (ROW, 1.0),
            (HETEROSCEDASTIC, self.variance_factors),
        ):
            moved[:, component], traces[component] = own * white, (own * np.diagonal(traced)).sum()
        for component, matrix in correlations.items():
            if component in (SLOPES, MOVING):
                each = self.steady if component == SLOPES else self.moving
                moved[:, each] = x * (matrix @ (x * white[:, None]))
                moved[:, each] += _PIVOT * (matrix @ white)[:, None]
                weighted = traced * matrix
                traces[each] = (x * (weighted @ x)).sum(axis=0) + _PIVOT * weighted.sum()
            else:
                moved[:, component], traces[component] = matrix @ white, np.vdot(traced, matrix)
        figures = np.array([log_determinant, self.residuals @ white, dof])
        return [figures, traces, white @ moved, moved.T @ precision @ moved]


class Likelihood:
    """``columns`` begins with the constant. Residuals, weights and variables are of order 1."""

    def __init__(
        self,
        sites: Sites,
        blocks: Sequence[np.ndarray],
        columns: np.ndarray,
        residuals: np.ndarray,
        weights: np.ndarray,
        variance_factors: np.ndarray,
        restricted: bool = True,
        further: np.ndarray | None = None,
    ) -> None:
        self._blocks = [
            Block(sites, rows, columns, residuals, weights, variance_factors, further)
            for rows in blocks
        ]
        self._restricted = restricted
        self.size = SLOPES + (columns.shape[1] - 1) * (1 if sites.times is None else 2)
        # A slope that varied between near villages could stand in for their errors.
        smoothest = max(3 * sites.spacing, spacing(sites.places, _WINDOW_SITES))
        limits = {
            RANGE: (sites.nearest / 4, sites.diameter),
            SLOPE_RANGE: (min(smoothest, sites.diameter / 4), sites.diameter),
            # At the longest, it is a shock that a whole period shares.
            TRANSIENT_RANGE: (sites.nearest / 4, 30 * sites.diameter),
            DURATION: (max(sites.step / 4, sites.span / 1000), sites.span),
            SLOPE_DURATION: (min(max(sites.step, sites.span / 12), sites.span / 2), sites.span),
        }
        self.limits = np.log(np.array(list(limits.values())) + 1e-100)

    @property
    def smoothness(self) -> float:
        """Of the spatial part."""
        return self._blocks[0].smoothness

    @smoothness.setter
    def smoothness(self, value: float) -> None:
        for block in self._blocks:
            block.smoothness = value

    def at(self, values: np.ndarray, free: np.ndarray) -> Evaluation | None:
        """None where Σ is singular, or nothing is left to explain."""
        checkpoint()
        try:
            sums = [block.sums(values, free, self._restricted) for block in self._blocks]
        except np.linalg.LinAlgError:
            return None
        figures, traces, gains, information = (np.sum(each, axis=0) for each in zip(*sums))
        log_determinant, squares, dof = figures
        if not (squares > 1e-20 * dof > 0 and np.isfinite(information).all()):
            return None
        scale = squares / dof
        units = np.where(np.arange(self.size) >= NUGGET, scale, 1.0)
        return Evaluation(
            values * units,
            -(dof * (math.log(2 * math.pi * scale) + 1) + log_determinant) / 2,
            (gains / scale - traces) / (2 * units),
            information / (2 * scale * np.outer(units, units)),
        )

    def maximise(self, start: Evaluation, free: np.ndarray, tolerance: float) -> Evaluation:
        """Over the ``free`` parameters. ``tolerance`` is the gain that is worth another step."""
        best = start
        for _ in range(100):
            step = self._step(best, free)
            if step @ best.gradient - step @ best.information @ step / 2 < tolerance:
                break
            for share in (1, 0.4, 0.1):
                trial = self.at(best.values + share * step, free)
                if trial is not None and trial.log_likelihood > best.log_likelihood:
                    break
            else:
                break
            gain, best = trial.log_likelihood - best.log_likelihood, trial
            if gain < tolerance / 2:
                break
        return best

    @property
    def contrasts(self) -> int:
        return sum(len(block.rows) - block.basis.shape[1] for block in self._blocks)

    def _slope_gradients(self, best: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Of each local slope's variance in every parameter; and which parameters are in use."""
        values, used = best.values, best.values > 0
        used[:NUGGET] = False
        used[list(OWNERS)] = used[list(OWNERS.values())]
        return np.sum([each.local_variances(values, used) for each in self._blocks], axis=0), used

    def largest_shared_part(self, best: Evaluation, component: int) -> float:
        """Of any local slope's variance, that from a pattern it shares with the component."""
        gradients, values = self._slope_gradients(best)[0], best.values
        variances = np.maximum(values[NUGGET:] @ gradients[NUGGET:], 1e-300)
        beyond_independent = values[component] * (gradients[component] - gradients[ROW])
        return float((beyond_independent / variances).max(initial=0.0))

    def slope_variances(self, best: Evaluation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each local slope's variance, its gradient in the parameters, and their information."""
        gradients, used = self._slope_gradients(best)
        variances = best.values[NUGGET:] @ gradients[NUGGET:]
        return variances, gradients[used], best.information[np.ix_(used, used)]

    def _step(self, here: Evaluation, free: np.ndarray) -> np.ndarray:
        """Newton's, within bounds. A variance reaches 0 only from within its standard error."""
        values, units = here.values, here.precisions
        lower = np.where(values * units < 1, -values, -0.9 * values)
        floor = LEAST_NUGGET * values[NUGGET:TREND].sum()
        lower[NUGGET] = max(lower[NUGGET], floor - values[NUGGET])
        upper = np.full(self.size, np.inf)
        lower[:NUGGET], upper[:NUGGET] = np.clip(self.limits.T - values[:NUGGET], -1.0, 1.0)
        moving = np.flatnonzero(free & (lower < upper) & (units > 1e-5))
        step, units = np.zeros(self.size), units[moving]
        if not len(moving):
            return step
        scaled = here.information[np.ix_(moving, moving)] / np.outer(units, units)
        curvatures, axes = np.linalg.eigh(scaled)
        roots = np.sqrt(np.maximum(curvatures, 0.0) + 1e-6)
        root, target = (axes * roots).T, here.gradient[moving] / units @ axes / roots
        bounds = (lower[moving] * units, upper[moving] * units)
        found = optimize.lsq_linear(root, target, bounds, "bvls")
        if found.optimality > 1e-4:  # scipy 1.5's BVLS can stop short
            slower = optimize.lsq_linear(root, target, bounds, "trf", 1e-13, max_iter=200)
            found = min(found, slower, key=lambda each: each.cost)
            found.x = np.select([found.active_mask < 0, found.active_mask > 0], bounds, found.x)
        step[moving] = found.x / units
        return np.clip(step, lower, upper) * free
