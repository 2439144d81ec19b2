"""Standard errors and predictions of multiscale GWR, from backfitting probes in place of y."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import ClassVar, cast

import numpy as np

from ...base.errors import present
from ...base.runner import Runner
from ...covariance.error_covariance import ErrorCovariance
from ...covariance.probes import Probes
from ...covariance.shared_errors import ErrorProbes
from ...estimation.estimator import Estimator
from ...estimation.kernel_estimator import LocalR2
from ...estimation.observations import Observations
from ...estimation.status import stranded
from ...geometry.kernels import Weighting
from ...geometry.neighbourhoods import Columns, Neighbourhoods
from ...geometry.tree import PointTree
from ...solver.arrays import Estimates
from .backfitting import TermSmoother, keeping_weights
from .probing import Probed, Prober

_PLACES_AT_ONCE, _CHUNK_NUMBERS = 8192, 6_000_000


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


class _Partials:
    """Joins those of a few probes at a time into wide chunks, which share a pass at new places."""

    def __init__(self) -> None:
        self._chunks: list[np.ndarray] = []
        self._pending: list[np.ndarray] = []

    def add(self, columns: np.ndarray, responses: np.ndarray, probed: np.ndarray) -> None:
        self._pending.append(partial_residuals(columns, responses, probed))
        if sum(each.size for each in self._pending) >= _CHUNK_NUMBERS:
            self.chunks()

    def chunks(self) -> list[np.ndarray]:
        if self._pending:
            self._chunks.append(np.concatenate(self._pending, axis=2, dtype=np.float32))
            self._pending = []
        return self._chunks


class ProbedVariances:
    """Variances and each term's leverage, with memory linear in n."""

    def __init__(
        self,
        data: Observations,
        scaling: Scaling,
        order: np.ndarray,
        prober: Prober,
        runner: Runner,
    ) -> None:
        """``order`` lists the observations so that near ones follow each other."""
        x, terms = scaling.columns, prober.terms
        most = 512 if data.n <= 20_000 else 256 if data.n <= 100_000 else 64
        self.probes = probes = Probes(order, x, data.weights, most)
        self.columns: Estimates = {}
        self.term_leverage = np.zeros((data.n, terms))
        self._partials = _Partials()
        self.converged = True

        slopes = np.linalg.lstsq(x, probes.basis, rcond=None)[0]
        of_basis = Probed(probes.basis, np.repeat(slopes[:, None], data.n, axis=1), True)
        found = prober.each(
            probes.count, lambda some: probes.columns(some.start, some.stop), runner
        )
        kept = []
        for each in chain([of_basis], found):
            self.converged &= each.converged
            self._add(data, scaling, each.responses, each.coefficients)
            kept += [each] if probes.exact else []
        self.partials = self._partials.chunks()
        # For any later responses.
        self.prober = prober
        if kept:
            responses, solved = (
                np.concatenate([each[part] for each in kept], axis=-1, dtype=np.float32)
                for part in (0, 1)
            )
            self.prober = replace(prober, spanning=Probed(responses, solved, self.converged))

    def _add(
        self, data: Observations, scaling: Scaling, responses: np.ndarray, probed: np.ndarray
    ) -> None:
        x = scaling.columns
        scaling.add_variances(self.columns, probed, x)
        own = np.einsum("tnr,nr->nt", probed, responses)
        self.term_leverage += own * x * data.weights[:, None]
        self._partials.add(x, responses, probed)


@dataclass(frozen=True, eq=False)
class MultiscaleEstimator(Estimator):
    """Applies each term's smoother, at the new place, to that term's partial residuals."""

    is_linear: ClassVar[bool] = True
    scaling: Scaling
    # At the observations.
    smoothers: list[TermSmoother]
    # Those of y, and then those of any probes.
    partials: list[np.ndarray]
    # None for a fit without inference.
    prober: Prober | None
    local_r2: LocalR2
    local_r2_weighting: Weighting
    # Basic GWR, unless this model is known to predict better; and its σ.
    rival: Estimator | None
    sigma: float
    error_probes: ErrorProbes | None = None
    observed_variances: Estimates = field(default_factory=Estimates)

    @property
    def probes(self) -> int:
        return 0 if self.error_probes is None else self.error_probes.inexact_count

    @property
    def is_blended(self) -> bool:
        return any(smoother.neighbourhoods.tolerance for smoother in self.smoothers)

    def _solve(self, responses: np.ndarray, runner: Runner) -> Iterator[tuple[np.ndarray, ...]]:
        """Chunks of them, with their coefficients. Backfitting is slow to find the global fit."""
        x, roots = self.scaling.columns, np.sqrt(self.data.weights)[:, None]
        slopes = np.linalg.pinv(x * roots) @ (responses * roots)
        count, first = responses.shape[1], 0
        for each in present(self.prober).each(
            count, lambda some: responses[:, some] - x @ slopes[:, some], runner
        ):
            some = slice(first, first := first + each.responses.shape[1])
            yield responses[:, some], each.coefficients + slopes[:, None, some].astype(np.float32)

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        x, chunks = self.scaling.columns, self._solve(responses, runner)
        return np.hstack([some - np.einsum("nt,tnr->nr", x, solved) for some, solved in chunks])

    def under(self, covariance: ErrorCovariance, runner: Runner) -> Estimator:
        stage = runner.stages(probes=1, backfit=9)
        probes = stage.probes.call(ErrorCovariance.whole_probes, covariance)
        of_probes, variances = _Partials(), Estimates()
        for responses, probed in self._solve(probes.values, stage.backfit):
            self.scaling.add_variances(variances, probed, None)
            of_probes.add(self.scaling.columns, responses, probed)
        partials = [self.partials[0], *of_probes.chunks()]
        return replace(self, partials=partials, error_probes=probes, observed_variances=variances)

    def at_observations(self, runner: Runner) -> Estimates:
        return self.observed_variances

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        stage = runner.stages(index=1, groups=90, rival=9)
        points = self.metric.embed(coords)
        order = stage.index.call(PointTree, points, self.metric).order
        groups = np.array_split(order, -(-len(order) // _PLACES_AT_ONCE))
        x = None if X is None else self.scaling.transform(X)
        parts = [
            self._estimate_group(coords[rows], None if x is None else x[rows], step)
            for rows, step in stage.groups.each(groups)
        ]
        back = np.argsort(order)
        arrays = cast("list[Columns]", parts)
        joined = {name: np.concatenate([part[name] for part in arrays])[back] for name in arrays[0]}
        if X is not None and self.rival is not None:
            gaps = joined["value"] - self.rival.estimate(coords, X, stage.rival)["value"]
            joined["rival_gap"] = gaps / max(self.sigma, 1e-8 * self.data.y.std())
        return cast(Estimates, joined)

    def _estimate_group(
        self, coords: np.ndarray, x: np.ndarray | None, runner: Runner
    ) -> Estimates:
        stage = runner.stages(smoothers=10, local_r2=3, weights=7, smooth=80)
        tree = self.smoothers[0].neighbourhoods.observations
        places, scaling = tree.of_places(coords), self.scaling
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
        columns |= stranded(neighbourhoods, len(self.data.terms))
        if len(self.partials) == 1:  # a blend's check needs a scale: each term's own, roughly
            own = np.array([smoother.own_variances for smoother in smoothers])
            columns["variances"] = own.T @ np.square(scaling.to_user).T
        values = []
        of_probes = smoothers
        if len(self.partials) > 2:
            of_probes = keeping_weights(smoothers, np.float32, stage.weights)
        for partials, step in stage.smooth.each(self.partials):
            each = zip(
                step.each(smoothers if partials is self.partials[0] else of_probes), partials
            )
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
                places.points, np.hstack(values)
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
