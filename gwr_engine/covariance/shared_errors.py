"""The part of Σ that observations share: over space, over space and time, and within groups."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import distinct_rows
from ..base.errors import present
from ..base.runner import Runner, checkpoint
from ..geometry.cells import totals
from ..geometry.metric import Metric
from ..geometry.tree import PointTree
from .cholesky import CholeskyFactor
from .components import VarianceComponents
from .groups import Sites
from .kriging import JITTER, PointCovariance
from .local_variance import LocalVariance
from .probes import SparseProbes

_KRIGED_FROM = 12
_COLUMNS_AT_ONCE, _NUMBERS_AT_ONCE = 16, 4_000_000


def shared_scale(local: LocalVariance, points: np.ndarray) -> np.ndarray:
    """The factor on a shared error there. Residuals show only where the nugget is small."""
    return np.sqrt(np.maximum(local.at_places(points), 1.0))


@dataclass(frozen=True, eq=False)
class ErrorProbes:
    """``values`` is Z, a row per observation, with ZZ' close to the covariance that it stands for.

    ``field`` holds the spatial error alone, at the distinct places, if there is one.
    """

    values: np.ndarray
    exact: bool
    field: np.ndarray | None
    shared: SharedErrors

    @property
    def inexact_count(self) -> int:
        """The number of probes, or 0 if they are exact."""
        return 0 if self.exact else self.values.shape[1]

    def new_spatial_variance(self, points: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Var u − 2 Cov(u, ŷ), for the spatial error u and the prediction ŷ at new points.

        ``predicted`` is ŷ from each probe. A fit that follows the errors nearby foresees part of
        u, so the result can be negative.
        """
        if self.field is None:
            return np.zeros(len(points))
        spatial = self.shared.spatial
        points = points[:, : spatial.points.shape[1]]  # without any times
        nearest = spatial.nearest(points, _KRIGED_FROM)
        weights, variance = spatial.krige(points, nearest)
        scale = shared_scale(self.shared.local, points)
        weights = (weights * scale[:, None]).astype(self.field.dtype)
        there = np.einsum("nk,nkm->nm", weights, self.field[nearest])
        return np.einsum("nm,nm->n", there, there - 2 * predicted) + scale**2 * variance


class _RandomField(NamedTuple):
    """An error that is correlated between points. ``point_of`` gives each row's point."""

    factor: CholeskyFactor
    rank: np.ndarray
    point_of: np.ndarray


def _random_field(
    covariance: PointCovariance, rank: np.ndarray, point_of: np.ndarray, runner: Runner
) -> _RandomField:
    neighbours = 20 if len(rank) <= 20_000 else 12
    return _RandomField(CholeskyFactor(covariance, rank, neighbours, runner), rank, point_of)


def _transient_field(sites: Sites, components: VarianceComponents, runner: Runner) -> _RandomField:
    variance, reach = components.transient, components.transient_range
    stretched = present(sites.times) * (reach / components.duration)
    points, point_of = distinct_rows(np.column_stack([sites.points + 0.0, stretched]))
    covariance = PointCovariance(points, np.full(len(points), JITTER * variance), variance, reach)
    rank = np.argsort(PointTree(points, Metric()).order)
    return _random_field(covariance, rank, point_of, runner)


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """A sum over independent sources: the points of each random field, and the groups.

    ``scale`` is each row's factor on the fields, and ``group_scale`` its standard deviation of the
    group's effect. That is 0 unless it is ``grouped``: the effect of a group of one is its own.
    """

    sites: Sites
    local: LocalVariance
    spatial: PointCovariance
    fields: tuple[_RandomField, ...]
    groups: np.ndarray | None
    grouped: np.ndarray
    scale: np.ndarray
    group_scale: np.ndarray

    @classmethod
    def of(
        cls, sites: Sites, components: VarianceComponents, local: LocalVariance, runner: Runner
    ) -> SharedErrors:
        stage = runner.stages(spatial=1, transient=2 if components.transient else 0)
        variance, fields = components.spatial, []
        jitter = np.full(len(sites.places), JITTER * variance)
        spatial = PointCovariance(
            sites.places, jitter, variance, components.range, smoothness=components.smoothness
        )
        if variance:
            fields.append(_random_field(spatial, sites.rank, sites.place_of, stage.spatial))
        if components.transient:
            fields.append(_transient_field(sites, components, stage.transient))
        groups = sites.groups if components.group else None
        scale = shared_scale(local, sites.points)[:, None]
        grouped = np.zeros(len(scale), bool) if groups is None else np.bincount(groups)[groups] > 1
        group_scale = math.sqrt(components.group) * grouped[:, None] * scale
        return cls(sites, local, spatial, tuple(fields), groups, grouped, scale, group_scale)

    def with_spatial_times(self, multiple: float) -> SharedErrors:
        (field, *others), old = self.fields, self.spatial
        return replace(
            self,
            spatial=replace(old, own=multiple * old.own, spatial=multiple * old.spatial),
            fields=(field._replace(factor=field.factor.of_multiple(multiple)), *others),
        )

    def sandwich(self, values: np.ndarray) -> np.ndarray:
        """values'·Σ·values, for a table with a row per observation."""
        halves = [np.zeros((0, values.shape[1]))]
        for field in self.fields:
            halves.append(field.factor.transposed(totals(field.point_of, values * self.scale)))
        if self.groups is not None:
            halves.append(totals(self.groups, values * self.group_scale))
        half = np.concatenate(halves)
        return half.T @ half

    def draw(self, own: np.ndarray, generator: np.random.Generator, count: int) -> np.ndarray:
        """Normal errors, a column for each draw, with independent ones of variance ``own``."""

        def by_rank(ranks: np.ndarray) -> np.ndarray:
            """Dealt out by place, so that the order of the rows has no say."""
            return generator.standard_normal((len(ranks), count))[ranks]

        errors = np.sqrt(own)[:, None] * by_rank(self.sites.row_rank)
        for field in self.fields:
            errors += self.scale * field.factor.times(by_rank(field.rank))[field.point_of]
        if self.groups is not None:
            errors += self.group_scale * by_rank(self.sites.ranks_of(self.groups))[self.groups]
        return errors

    def probes(self, kind: Any, own: np.ndarray | None = None) -> ErrorProbes:
        """In that floating-point ``kind``. With variances ``own``, of those errors too."""
        sites, n = self.sites, len(self.scale)
        # Each further kind of source: its sources' ranks, each row's source, and its deviation.
        effects = []
        if self.groups is not None:
            effects.append((sites.ranks_of(self.groups), self.groups, self.group_scale[:, 0]))
        if own is not None:
            effects.append((sites.row_rank, np.arange(n), np.sqrt(own)))
        sizes = [len(field.rank) for field in self.fields] + [len(each[0]) for each in effects]
        starts = np.cumsum([0, *sizes]).tolist()
        most = 512 if n <= 512 else 256 if n <= 20_000 else 128 if n <= 200_000 else 64
        probes = SparseProbes(starts[-1], most)

        values: np.ndarray = np.zeros((n, probes.count), kind)
        has_spatial = bool(self.spatial.spatial)
        at_places = np.empty((len(sites.places), probes.count), kind) if has_spatial else None
        step = int(np.clip(_NUMBERS_AT_ONCE // n, 4, _COLUMNS_AT_ONCE))
        for field, start in zip(self.fields, starts):
            for first in range(0, probes.count, step):
                checkpoint()
                some = slice(first, first + step)
                errors = field.factor.times(probes.columns(start + field.rank, some)).astype(kind)
                values[:, some] += errors[field.point_of] * self.scale.astype(kind)
                if at_places is not None and field is self.fields[0]:
                    at_places[:, some] = errors
        for (rank, source_of, deviation), start in zip(effects, starts[len(self.fields) :]):
            ranks = start + rank[source_of]
            values[np.arange(n), ranks % probes.count] += probes.signs[ranks] * deviation
        return ErrorProbes(values, probes.exact, at_places, self)
