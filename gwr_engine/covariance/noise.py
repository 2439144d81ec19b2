"""An estimated Σ in the forms that methods need: products with it, draws from it, and probes."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.errors import present
from ..base.limits import DEFAULT_SEED
from ..base.runner import Runner, checkpoint
from ..geometry.cells import totals
from ..geometry.metric import Metric
from ..geometry.tree import PointTree
from .groups import Sites, distinct_rows
from .local_variance import LocalVariance
from .parts import Parts
from .roots import Covariance, Root

_KRIGED_FROM = 12
_COLUMNS_AT_ONCE, _NUMBERS_AT_ONCE = 16, 4_000_000


def _shared_scale(local_variance: np.ndarray) -> np.ndarray:
    """Residuals show the map of the nugget. That the rest is quiet where it is, is not known."""
    return np.sqrt(np.maximum(local_variance, 1.0))


@dataclass(frozen=True, eq=False)
class ErrorProbes:
    """``values`` is Z, a row per observation, with ZZ' close to the covariance that it stands for.

    Σ is a sum over independent sources: places, groups and rows. Each source has a random sign in
    one column, and near ones have different columns. With a column each, ZZ' is ``exact``.
    """

    values: np.ndarray
    exact: bool
    # The spatial part alone, at the distinct places.
    field: np.ndarray | None
    covariance: Covariance
    local: LocalVariance

    def beyond(self, points: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """What the spatial error at new points adds to the variance of a prediction's error.

        ``predicted`` is the prediction there from each probe. A fit that follows the errors
        nearby foresees part of the new one, so this can be negative.
        """
        if self.field is None:
            return np.zeros(len(points))
        points = points[:, : self.covariance.points.shape[1]]  # without any times
        nearest, weights, left = self.covariance.kriging(points, _KRIGED_FROM)
        scale = _shared_scale(self.local.at_places(points))
        weights = (weights * scale[:, None]).astype(self.field.dtype)
        there = np.einsum("nk,nkm->nm", weights, self.field[nearest])
        return np.einsum("nm,nm->n", there, there - 2 * predicted) + scale**2 * left


@dataclass(frozen=True, eq=False)
class _Field:
    """An error that is correlated between points. ``point_of`` gives each row's point."""

    root: Root
    rank: np.ndarray
    point_of: np.ndarray


def _field(
    covariance: Covariance, rank: np.ndarray, point_of: np.ndarray, runner: Runner
) -> _Field:
    neighbours = 20 if len(rank) <= 20_000 else 12
    return _Field(Root(covariance, rank, neighbours, runner), rank, point_of)


def _transient_field(sites: Sites, parts: Parts, runner: Runner) -> _Field:
    stretched = present(sites.times) * (parts.transient_range / parts.duration)
    points, point_of = distinct_rows(np.column_stack([sites.points + 0.0, stretched]))
    steadying = np.full(len(points), 1e-8 * parts.transient)
    covariance = Covariance(points, steadying, parts.transient, parts.transient_range)
    return _field(covariance, np.argsort(PointTree(points, Metric()).order), point_of, runner)


class Noise:
    """Σ for the observations: their ``own`` variances, and the parts that they share.

    The own variance is ``scaled``/weight + ``added``. For counts it is that of the working
    residual, with the working weight.
    """

    def __init__(
        self,
        sites: Sites,
        parts: Parts,
        local: LocalVariance,
        X: np.ndarray,
        weights: np.ndarray,
        runner: Runner,
    ) -> None:
        self.sites, self.parts, self.weights = sites, parts, weights
        self.local, of_places = local, local.at_places(sites.points)
        self.relative_variances = of_places * local.at_values(X)
        self._scale = _shared_scale(of_places)[:, None]
        self.least_scaled = 0.0
        steadying = np.full(len(sites.places), 1e-8 * parts.spatial)
        self._spatial = Covariance(
            sites.places, steadying, parts.spatial, parts.range, smoothness=parts.smoothness
        )
        stage = runner.stages(spatial=1, transient=2 * bool(parts.transient))
        self._fields = []
        if parts.spatial:
            self._fields.append(_field(self._spatial, sites.rank, sites.place_of, stage.spatial))
        if parts.transient:
            self._fields.append(_transient_field(sites, parts, stage.transient))
        # The effect of a group of one is that row's own.
        self._groups, self._members = None, np.zeros(len(weights), dtype=bool)
        if parts.group and sites.groups is not None:
            self._groups = sites.groups
            self._members = np.bincount(sites.groups)[sites.groups] > 1
        self._group_scale = math.sqrt(parts.group) * self._members[:, None] * self._scale

    def with_parts(self, parts: Parts) -> Noise:
        """With another nugget or row variance."""
        other = copy.copy(self)
        other.parts = parts
        return other

    def with_spatial_times(self, factor: float) -> Noise:
        other = self.with_parts(replace(self.parts, spatial=factor * self.parts.spatial))
        (field, *rest), old = self._fields, self._spatial
        other._spatial = replace(old, own=factor * old.own, spatial=factor * old.spatial)
        other._fields = [replace(field, root=field.root.of_multiple(factor)), *rest]
        vars(other).pop("shared_probes", None)
        return other

    def with_weights(self, weights: np.ndarray) -> Noise:
        other = copy.copy(self)
        other.weights = weights
        return other

    @property
    def scaled(self) -> np.ndarray:
        return np.maximum(self.parts.nugget * self.relative_variances, self.least_scaled)

    @property
    def added(self) -> np.ndarray:
        return (self.parts.row + self.parts.group * ~self._members) * self.relative_variances

    @property
    def own(self) -> np.ndarray:
        return self.scaled / self.weights + self.added

    def new_variance(self, points: np.ndarray, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of a new row in a new group, without the spatial part. A transient error is all new."""
        parts, of_places, grouped = self.parts, self.local.at_places(points), self._members.mean()
        local = of_places * self.local.at_values(X)
        of_group = (1 - grouped) * local + grouped * _shared_scale(of_places) ** 2
        shared = of_group * parts.group + _shared_scale(of_places) ** 2 * parts.transient
        return local * (parts.nugget / weights + parts.row) + shared

    def spatial_factor(self, points: np.ndarray) -> np.ndarray:
        """On the variance of the spatial part there."""
        return _shared_scale(self.local.at_places(points)) ** 2

    def shared_products(self, values: np.ndarray) -> np.ndarray:
        """values'·Σ·values for the shared parts, and a table with a row per observation."""
        halves = [np.zeros((0, values.shape[1]))]
        for field in self._fields:
            halves.append(field.root.transposed(totals(field.point_of, values * self._scale)))
        if self._groups is not None:
            halves.append(totals(self._groups, values * self._group_scale))
        half = np.concatenate(halves)
        return half.T @ half

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Normal errors, a column for each draw. The order of distinct places has no say."""
        sites = self.sites

        def normal(ranks: np.ndarray) -> np.ndarray:
            return generator.standard_normal((len(ranks), count))[ranks]

        errors = np.sqrt(self.own)[:, None] * normal(sites.row_rank)
        for field in self._fields:
            errors += self._scale * field.root.times(normal(field.rank))[field.point_of]
        if self._groups is not None:
            errors += self._group_scale * normal(sites.ranks_of(self._groups))[self._groups]
        return errors

    @property
    def most_probes(self) -> int:
        count = len(self.weights)
        return 512 if count <= 512 else 256 if count <= 20_000 else 128 if count <= 200_000 else 64

    @cached_property
    def shared_probes(self) -> ErrorProbes | None:
        return self.probes(with_own=False) if self.parts.shared else None

    def probes(self, with_own: bool) -> ErrorProbes:
        sites, generator = self.sites, np.random.default_rng(DEFAULT_SEED)
        none = np.zeros(0, dtype=np.int64)
        ranks = [
            *(field.rank for field in self._fields),
            none if self._groups is None else sites.ranks_of(self._groups),
            sites.row_rank if with_own else none,
        ]
        starts = np.cumsum([0, *map(len, ranks)])
        count = min(int(starts[-1]), self.most_probes)
        signs = generator.choice([-1.0, 1.0], starts[-1])
        *points, groups, rows = (
            ((start + rank) % count, signs[start + rank]) for start, rank in zip(starts, ranks)
        )
        # Single precision is ample for a standard error, and twice as fast.
        kind = np.float32 if 1e-16 < self.parts.shared + self.own.mean() < 1e16 else np.float64
        values: np.ndarray = np.zeros((len(self.weights), count), kind)
        spatial = np.empty((len(sites.places), count), kind) if self.parts.spatial else None
        step = int(np.clip(_NUMBERS_AT_ONCE // len(values), 4, _COLUMNS_AT_ONCE))
        for field, (columns, effects) in zip(self._fields, points):
            for first in range(0, count, step):
                checkpoint()
                some = slice(first, first + step)
                sources = effects[:, None] * (columns[:, None] == np.arange(count)[some])
                spread = field.root.times(sources).astype(kind)
                values[:, some] += spread[field.point_of] * self._scale.astype(kind)
                if spatial is not None and field is self._fields[0]:
                    spatial[:, some] = spread
        every = np.arange(len(values))
        if self._groups is not None:
            columns, effects = (each[self._groups] for each in groups)
            values[every, columns] += effects * self._group_scale[:, 0]
        if with_own:
            values[every, rows[0]] += np.sqrt(self.own) * rows[1]
        return ErrorProbes(values, count == starts[-1], spatial, self._spatial, self.local)
