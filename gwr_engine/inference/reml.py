"""Estimates the variance components by restricted likelihood, and keeps those with support."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import distinct_rows
from ..covariance.components import VarianceComponents
from ..covariance.groups import Sites
from ..covariance.matern import ROUGH, SMOOTHER
from ..covariance.variance_function import find_variance_function
from .blocks import choose_blocks, rank_within
from .dof import satterthwaite
from .likelihood import (
    DURATION,
    GROUP,
    HETEROSCEDASTIC,
    MOVING,
    NUGGET,
    OWNERS,
    RANGE,
    ROW,
    SLOPE_DURATION,
    SLOPE_RANGE,
    SLOPES,
    SPATIAL,
    TRANSIENT,
    TRANSIENT_RANGE,
    TREND,
    Evaluation,
    Likelihood,
    slope_parameters,
)

# Twice the gain in log-likelihood that keeps a component.
_SUPPORT = {
    ROW: 2.7,
    GROUP: 2.7,
    SPATIAL: 4.0,
    TRANSIENT: 6.0,
    HETEROSCEDASTIC: 6.0,
    SLOPES: 6.0,
    MOVING: 7.0,
}
_COARSE_TOLERANCE, _DITHER = 0.03, 0.01
# Under this share of nugget, smoother errors are tried; and twice the gain that keeps them.
_LITTLE_NUGGET, _SMOOTHER_SUPPORT = 0.15, 10.0
# A variable is autocorrelated when its values at neighbouring sites are more alike than this.
_AUTOCORRELATED = 0.15


class ComponentFitter:
    """Holds the likelihood of some residuals. ``X`` has the variables, without a constant.

    ``further`` columns get a coefficient too, but one that cannot vary.
    """

    def __init__(
        self,
        sites: Sites,
        X: np.ndarray,
        residuals: np.ndarray,
        weights: np.ndarray,
        usable: np.ndarray | None = None,
        blocks: Sequence[np.ndarray] | None = None,
        restricted: bool = True,
        may_be_heteroscedastic: bool = False,
        further: np.ndarray | None = None,
    ) -> None:
        usable = np.ones(len(X), dtype=bool) if usable is None else usable
        self._sites, self._weight = sites, float(weights[usable].mean())
        weights = weights / self._weight
        self._variance = float(np.mean((weights * residuals**2)[usable])) or 1.0
        columns = np.ones((len(X), X.shape[1] + 1))
        columns[:, 1:] = (X - X[usable].mean(axis=0)) / (X[usable].std(axis=0) + 1e-100)
        self._columns, self._uneven = columns, bool(weights.std() > 0.1)
        blocks = blocks or choose_blocks(sites, columns, usable)
        scaled = residuals / math.sqrt(self._variance)
        if sites.groups is not None:
            # Exact copies would drive the nugget to 0, and the likelihood to infinity.
            copy = rank_within(distinct_rows(np.column_stack([sites.groups, scaled]))[1])
            scaled += _DITHER * np.sin(copy)
        squares, self._variance_function = (weights * scaled**2)[usable], None
        causes = X if sites.times is None else np.column_stack([X, sites.times])
        if may_be_heteroscedastic:
            self._variance_function = find_variance_function(
                causes[usable], squares, range(causes.shape[1])
            )
        variance_factors = (
            np.ones(len(X))
            if self._variance_function is None
            else self._variance_function.at(causes)
        )
        self._steady, self._moving = slope_parameters(X.shape[1])
        self._rows = (columns, scaled, weights, variance_factors)
        self._likelihood = Likelihood(sites, blocks, *self._rows, restricted, further)

    def _free(self, components: Collection[int]) -> np.ndarray:
        free = np.isin(np.arange(self._likelihood.size), [NUGGET, *components])
        free[self._steady], free[self._moving] = SLOPES in components, MOVING in components
        free[list(OWNERS)] = free[list(OWNERS.values())]
        free[SLOPE_RANGE], free[SLOPE_DURATION] = free[SLOPES:].any(), free[self._moving].any()
        return free

    def _start(self, components: Collection[int]) -> Evaluation | None:
        """With the ranges at which independent errors are most clearly contradicted."""
        likelihood, free = self._likelihood, self._free(components)
        values = np.zeros(likelihood.size)
        values[NUGGET], scans = 1.0, []
        ranges = np.linspace(likelihood.limits[:, 0], likelihood.limits[:, 1], 9)[1::2]
        if free[TRANSIENT]:  # a wide error can be brief, and a narrow one last
            crossed = ranges.copy()
            crossed[:, [DURATION, SLOPE_DURATION]] = ranges[::-1, [DURATION, SLOPE_DURATION]]
            ranges = np.vstack([ranges, crossed])
        for trial in ranges if free[:NUGGET].any() else ranges[:1]:
            values[:NUGGET] = trial
            here = likelihood.at(values, free)
            if here is None:
                return None
            scans.append(here.gradient / here.precisions * free)
        scores = np.array(scans)
        owners = OWNERS | {SLOPE_RANGE: slice(SLOPES, None), SLOPE_DURATION: self._moving}
        for parameter, owner in owners.items():
            strongest = scores[:, owner].reshape(len(scores), -1).max(axis=1, initial=-np.inf)
            strongest = np.maximum(strongest, 0) if parameter == SLOPE_RANGE else strongest
            values[parameter] = ranges[strongest.argmax(), parameter]
        values[ROW:] = np.clip(0.15 * (scores.max(axis=0)[ROW:] - 1), 0.0, 1.0)
        return likelihood.at(values, free)

    def _without(
        self, best: Evaluation, components: Collection[int], tolerance: float
    ) -> Evaluation:
        """The best with these parts alone."""
        free = self._free(components)
        values = best.with_only(free)
        if np.array_equal(values, best.values):
            return best
        return self._likelihood.maximise(self._likelihood.at(values, free) or best, free, tolerance)

    def fit(
        self, components: Collection[int], tolerance: float = _COARSE_TOLERANCE
    ) -> Evaluation | None:
        """None if the residuals are all 0."""
        start = self._start(components)
        return start and self._likelihood.maximise(start, self._free(components), tolerance)

    def offered(self, slopes: bool, constant: bool) -> set[int]:
        """The components that these data could have."""
        sites = self._sites
        offered = {
            SPATIAL: len(sites.places) >= 8,
            GROUP: sites.groups is not None,
            HETEROSCEDASTIC: self._variance_function is not None,
            ROW: self._uneven,
            SLOPES: slopes and len(sites.places) >= 8 and self._columns.shape[1] > 1,
            # Beside an autocorrelated variable, even a broad trend misleads as errors do.
            TREND: constant and len(sites.places) >= 8 and not self._has_autocorrelated_variable(),
        }
        offered[TRANSIENT] = sites.times is not None
        offered[MOVING] = sites.times is not None and slopes and self._columns.shape[1] > 1
        return {component for component, wanted in offered.items() if wanted}

    def supported(
        self, slopes: bool, constant: bool, strictness: float = 1.0
    ) -> VarianceComponents:
        """Drops the least supported part, until each that is left earns its place.

        The first two arguments say what the model lets vary.
        ``strictness`` multiplies the support that is needed.
        """
        components = self.offered(slopes, constant)
        best = self.fit(components)
        if best is None:
            return VarianceComponents(0.0)
        best = self._smoothest(best, components)
        settled: set[int] = set()
        while tested := sorted(components - settled - {TREND}):
            rivals = {
                component: self._without(best, components - {component}, _COARSE_TOLERANCE)
                for component in tested
            }
            margins = {
                component: 2 * (best.log_likelihood - rival.log_likelihood)
                - strictness * _SUPPORT[component]
                for component, rival in rivals.items()
            }
            for component in {SPATIAL, TRANSIENT} & set(margins) if TREND in components else ():
                margins[component] -= _SUPPORT[component]  # it then matters little to any slope
            settled |= {component for component in tested if margins[component] > 10}
            weakest = min(tested, key=lambda component: margins[component])
            if margins[weakest] > 0:
                break
            components, best = components - {weakest}, rivals[weakest]
        if components & {SPATIAL, TRANSIENT}:
            best = self._without(best, components - {TREND}, _COARSE_TOLERANCE)
        return self.in_units(best)

    def _smoothest(self, best: Evaluation, components: Collection[int]) -> Evaluation:
        """Errors that are smoother than the model allows would be taken for varying slopes."""
        own = best.values[[NUGGET, ROW, GROUP, HETEROSCEDASTIC]].sum()
        if SPATIAL not in components or own > _LITTLE_NUGGET * best.values[NUGGET:].sum():
            return best
        likelihood, kept = self._likelihood, ROUGH
        for smoothness in SMOOTHER:
            likelihood.smoothness = smoothness
            rival, needed = self.fit(components), _SMOOTHER_SUPPORT if kept == ROUGH else 0.0
            if rival is None or rival.log_likelihood < best.log_likelihood:
                break
            if 2 * (rival.log_likelihood - best.log_likelihood) > needed:
                best, kept = rival, smoothness
        likelihood.smoothness = kept
        return best

    def correlated(self, tolerance: float) -> VarianceComponents:
        """A spatial part and a nugget, with a group effect if the data support one."""
        best = self.fit({SPATIAL}, tolerance)
        if best is None:
            return VarianceComponents(0.0)
        grouped = None if self._sites.groups is None else self.fit({SPATIAL, GROUP}, tolerance)
        if grouped and 2 * (grouped.log_likelihood - best.log_likelihood) > _SUPPORT[GROUP]:
            best = grouped
        return self.in_units(best)

    def _has_autocorrelated_variable(self) -> bool:
        sites = self._sites
        orders = [sites.row_order]
        if sites.times is not None:
            orders.append(np.lexsort([sites.rank[sites.place_of], sites.times]))
        return any(map(self._is_autocorrelated_along, orders))

    def _is_autocorrelated_along(self, rows: np.ndarray) -> bool:
        differs = np.diff(self._sites.natural[rows]) != 0
        x = self._columns[:, 1:]
        alike = (x[rows[1:][differs]] * x[rows[:-1][differs]]).mean(axis=0)
        return bool((alike > max(_AUTOCORRELATED, 2.5 / math.sqrt(differs.sum()))).any())

    def in_units(self, best: Evaluation) -> VarianceComponents:
        """In the residuals' units."""
        values = best.values
        variances = values[NUGGET:TREND] * self._variance
        nugget, row, group, spatial, transient, variance_factors = map(float, variances)
        seen = values * best.precisions > 1
        moving = tuple((1 + np.flatnonzero(seen[self._moving])).tolist())
        steady = np.flatnonzero(seen[TREND : self._steady.stop]).tolist()
        varying = tuple(sorted({*steady, *moving}))
        reach = math.exp(values[RANGE]) if spatial else math.nan
        own = (nugget + variance_factors) * self._weight
        components = VarianceComponents(
            own, row, group, spatial, reach, self._dof(best), varying, variance_factors > 0
        )
        components = replace(
            components, smoothness=self._likelihood.smoothness if spatial else ROUGH
        )
        if not transient:
            return replace(components, moving=moving)
        reach, duration = map(math.exp, values[[TRANSIENT_RANGE, DURATION]])
        # A shock that reaches several blocks counts once. Few shocks leave their own variance in
        # doubt, and a slope's only as far as its variable follows them.
        sites, patches = self._sites, 1 + (self._sites.diameter / (2 * reach)) ** 2
        shocks = patches * (1 + sites.span / max(sites.step, 2 * duration))
        share = self._likelihood.largest_shared_part(best, TRANSIENT)
        return replace(
            components,
            dof=max(min(components.dof, shocks / max(share, 1e-6) ** 2), 2.0),
            transient=transient,
            transient_range=reach,
            duration=duration,
            moving=moving,
        )

    def _dof(self, best: Evaluation) -> float:
        if not best.values[[GROUP, SPATIAL, TRANSIENT]].any():
            return math.inf
        dof, groups = satterthwaite(*self._likelihood.slope_variances(best)), self._sites.groups
        if best.values[GROUP] and groups is not None:
            dof = min(dof, groups.max())  # a large group is in several blocks, and counts once
        return float(max(dof, 2.0))
