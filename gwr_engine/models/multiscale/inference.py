"""Standard errors and predictions of multiscale GWR, from backfitting probes in place of y."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np

from ...base.runner import Runner
from ...covariance.error_covariance import ErrorCovariance
from ...covariance.probes import EXACT_UP_TO, Probes
from ...covariance.shared_errors import ErrorProbes
from ...estimation.estimator import Estimator
from ...estimation.kernel_estimator import LocalR2
from ...estimation.observations import Observations
from ...geometry.kernels import Weighting
from ...geometry.neighbourhoods import Columns, Neighbourhoods
from ...geometry.tree import PointTree
from ...search.plan import Plan
from ...solver.arrays import Estimates
from .backfitting import TermSmoother, backfit

_PROBE_TOLERANCE = 2e-4
# Under automatic precision, shared probes need settle no finer than they scatter.
_LOOSE_TOLERANCE = 2e-3
_MAX_SWEEPS = 100
_CHUNK_NUMBERS = 10_000_000
_PLACES_AT_ONCE = 8192


class Scaling:
    """Between the z scores on which the terms are smoothed and the units of the data."""

    def __init__(self, data: Observations) -> None:
        self._centre, self._scale = data.X.mean(axis=0), data.X.std(axis=0)
        self.y_shift = float(data.y.mean())
        self.to_user = np.diag(np.r_[1.0, 1 / self._scale])
        self.to_user[0, 1:] = -self._centre / self._scale
        self.columns = self.transform(data.X)

    def transform(self, X: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(X)), (X - self._centre) / self._scale])

    def estimates(self, coefficients: np.ndarray, x: np.ndarray | None) -> Estimates:
        """From coefficients as (terms, places)."""
        columns = Estimates(coefficients=coefficients.T @ self.to_user.T)
        columns["coefficients"][:, 0] += self.y_shift
        if x is not None:
            columns["value"] = (x * coefficients.T).sum(axis=1) + self.y_shift
        return columns

    def add_variances(self, columns: Estimates, probed: np.ndarray, x: np.ndarray | None) -> None:
        """Add what some probes, as (terms, places, probes), say of the variances."""
        constant = np.tensordot(self.to_user[0], probed, 1)
        squares = np.einsum("tnr,tnr->nt", probed, probed) * np.diagonal(self.to_user) ** 2
        squares[:, 0] = np.einsum("nr,nr->n", constant, constant)
        columns["variances"] = columns.get("variances", 0.0) + squares
        if x is not None:
            values = np.einsum("nt,tnr->nr", x.astype(probed.dtype), probed)
            squares = np.einsum("nr,nr->n", values, values).astype(float)
            columns["value_variance"] = columns.get("value_variance", 0.0) + squares


def partial_residuals(columns: np.ndarray, y: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """What the other terms leave of y for each term, as (terms, n, responses)."""
    parts = columns.T[:, :, None].astype(y.dtype) * coefficients
    parts += y - parts.sum(axis=0)
    return parts


def probe_tolerance(data: Observations, plan: Plan) -> float:
    return _LOOSE_TOLERANCE if plan.tolerance_factor and data.n > EXACT_UP_TO else _PROBE_TOLERANCE


def _backfit_probes(
    smoothers: list[TermSmoother], probes: Probes, ends: slice, tolerance: float, runner: Runner
) -> tuple[np.ndarray, np.ndarray, bool]:
    return _backfit_responses(smoothers, probes.columns(ends.start, ends.stop), tolerance, runner)


def _backfit_responses(
    smoothers: list[TermSmoother], responses: np.ndarray, tolerance: float, runner: Runner
) -> tuple[np.ndarray, np.ndarray, bool]:
    # Single precision is ample for a standard error, and twice as fast.
    unit = np.float32(np.sqrt(np.mean(responses**2)))
    scaled = (responses / unit).astype(np.float32)
    start = np.zeros((len(smoothers), *scaled.shape), np.float32)
    probed, changes = backfit(smoothers, scaled, start, tolerance, _MAX_SWEEPS, runner)
    return scaled * unit, probed * unit, changes[-1] < _LOOSE_TOLERANCE


class ProbedVariances:
    """Variances and each term's leverage, with memory linear in n."""

    def __init__(
        self,
        data: Observations,
        scaling: Scaling,
        smoothers: list[TermSmoother],
        tolerance: float,
        runner: Runner,
    ) -> None:
        x, terms = scaling.columns, len(smoothers)
        order = smoothers[0].neighbourhoods.observations.order
        most = 512 if data.n <= 20_000 else 256 if data.n <= 100_000 else 64
        self.probes = probes = Probes(order, x, data.weights, most)
        self.columns: Estimates = {}
        self.term_leverage = np.zeros((data.n, terms))
        self.partials: list[np.ndarray] = []
        self.converged = True

        slopes = np.linalg.lstsq(x, probes.basis, rcond=None)[0]
        self._add(data, scaling, probes.basis, np.repeat(slopes[:, None], data.n, axis=1))
        chunks = min(-(-probes.count * data.n * terms // _CHUNK_NUMBERS), probes.count // 16 + 1)
        # Small problems keep the cores busier with a chunk each than with blocks of one chunk.
        chunks = max(chunks, 2 if probes.exact else 1)
        edges = np.linspace(0, probes.count, chunks + 1).astype(int)
        jobs = [
            partial(_backfit_probes, smoothers, probes, slice(*ends), tolerance)
            for ends in zip(edges, edges[1:])
        ]
        results: Iterable[tuple[np.ndarray, np.ndarray, bool]]
        if probes.exact:
            results = runner.together(*(partial(job, Runner(1)) for job in jobs))
        else:
            results = (job(step) for job, step in runner.each(jobs))
        for responses, probed, converged in results:
            self.converged &= converged
            self._add(data, scaling, responses, probed)

    def _add(
        self, data: Observations, scaling: Scaling, responses: np.ndarray, probed: np.ndarray
    ) -> None:
        x = scaling.columns
        scaling.add_variances(self.columns, probed, x)
        own = np.einsum("tnr,nr->nt", probed, responses)
        self.term_leverage += own * x * data.weights[:, None]
        self.partials.append(partial_residuals(x, responses, probed))


@dataclass(frozen=True, eq=False)
class MultiscaleEstimator(Estimator):
    """Applies each term's smoother, at the new place, to that term's partial residuals."""

    is_linear: ClassVar[bool] = True
    scaling: Scaling
    # At the observations.
    smoothers: list[TermSmoother]
    # Those of y, and then those of any probes.
    partials: list[np.ndarray]
    probe_tolerance: float
    local_r2: LocalR2
    local_r2_weighting: Weighting
    error_probes: ErrorProbes | None = None
    observed_variances: Estimates = field(default_factory=Estimates)

    @property
    def probes(self) -> int:
        return 0 if self.error_probes is None else self.error_probes.inexact_count

    @property
    def is_blended(self) -> bool:
        return any(smoother.neighbourhoods.tolerance for smoother in self.smoothers)

    def _solve(self, responses: np.ndarray, runner: Runner) -> np.ndarray:
        """Coefficients as (terms, n, responses). Backfitting is slow to find the global fit."""
        x, roots = self.scaling.columns, np.sqrt(self.data.weights)[:, None]
        slopes = np.linalg.lstsq(x * roots, responses * roots, rcond=None)[0]
        rest = responses - x @ slopes
        local = _backfit_responses(self.smoothers, rest, self.probe_tolerance, runner)[1]
        return local + slopes[:, None].astype(local.dtype)

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        solved = self._solve(responses, runner)
        return responses - np.einsum("nt,tnr->nr", self.scaling.columns, solved)

    def under(self, covariance: ErrorCovariance, runner: Runner) -> Estimator:
        stage = runner.stages(probes=1, backfit=19)
        x, probes = (
            self.scaling.columns,
            stage.probes.call(ErrorCovariance.whole_probes, covariance),
        )
        partials, variances = self.partials[:1], Estimates()
        chunks = min(-(-probes.values.size * x.shape[1] // _CHUNK_NUMBERS), probes.values.shape[1])
        for responses, step in stage.backfit.each(np.array_split(probes.values, chunks, axis=1)):
            probed = self._solve(responses, step)
            self.scaling.add_variances(variances, probed, None)
            partials.append(partial_residuals(x, responses, probed))
        return replace(self, partials=partials, error_probes=probes, observed_variances=variances)

    def at_observations(self, runner: Runner) -> Estimates:
        return self.observed_variances

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        stage = runner.stages(index=1, groups=99)
        points = self.metric.embed(coords)
        order = stage.index.call(PointTree, points, self.metric).order
        groups = np.array_split(order, -(-len(order) // _PLACES_AT_ONCE))
        x = None if X is None else self.scaling.transform(X)
        parts = [
            self._estimate_group(points[rows], None if x is None else x[rows], step)
            for rows, step in stage.groups.each(groups)
        ]
        back = np.argsort(order)
        arrays = cast("list[Columns]", parts)
        joined = {name: np.concatenate([part[name] for part in arrays])[back] for name in arrays[0]}
        return cast(Estimates, joined)

    def _estimate_group(
        self, points: np.ndarray, x: np.ndarray | None, runner: Runner
    ) -> Estimates:
        stage = runner.stages(smoothers=10, local_r2=3, smooth=87)
        places, scaling = PointTree(points, self.metric), self.scaling
        tree = self.smoothers[0].neighbourhoods.observations
        terms = [
            (smoother.neighbourhoods.weighting, smoother.column) for smoother in self.smoothers
        ]
        smoothers = [
            TermSmoother(Neighbourhoods(tree, places, weighting), column, self.data.weights, step)
            for (weighting, column), step in stage.smoothers.each(terms)
        ]
        columns, neighbourhoods = (
            support(smoothers),
            Neighbourhoods(tree, places, self.local_r2_weighting),
        )
        columns |= self.local_r2.at(neighbourhoods, stage.local_r2)
        if len(self.partials) == 1:  # a blend's check needs a scale: each term's own, roughly
            own = np.array([smoother.own_variances for smoother in smoothers])
            columns["variances"] = own.T @ np.square(scaling.to_user).T
        values = []
        for partials, step in stage.smooth.each(self.partials):
            each = zip(step.each(smoothers), partials)
            smoothed = np.array(
                [smoother.coefficients(rest, part) for (smoother, part), rest in each]
            )
            if partials is self.partials[0]:
                columns |= scaling.estimates(smoothed[:, :, 0], x)
            else:
                scaling.add_variances(columns, smoothed, x)
                if x is not None and self.error_probes is not None:
                    values.append(np.einsum("nt,tnr->nr", x.astype(smoothed.dtype), smoothed))
        if values and self.error_probes is not None:
            columns["new_spatial_variance"] = self.error_probes.new_spatial_variance(
                points, np.hstack(values)
            )
        if x is not None:
            columns["estimable"] = ~(columns["aliased"] & (np.abs(x) > 1e-3)).any(axis=1)
        return columns


def support(smoothers: list[TermSmoother]) -> Estimates:
    """Where the terms can be estimated."""
    return {
        "aliased": np.column_stack([smoother.aliased for smoother in smoothers]),
        "total_weight": np.min([smoother.total_weight for smoother in smoothers], axis=0),
    }
