"""A block of locations, and the sums over their neighbourhoods that a solver task asks it for."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, Union

import numpy as np

from ..base.errors import present
from ..base.products import matmul
from ..base.runner import checkpoint
from .kernels import ADAPTIVE_MARGIN, TINY_RADIUS, Kernel, Weighting
from .radii import kth_chords
from .tiles import PATCH_PAIRS, Candidates, blank_repeats, chords2
from .tree import PointTree

# A row per observation, or a function that gives the rows with the numbers it is passed.
Values = Union[np.ndarray, Callable[[np.ndarray], np.ndarray]]
_MOST_SQUARES_CHANGE = 0.02


class ErrorEstimate(NamedTuple):
    """On two versions of the same values, at each location.

    ``errors`` is the distance between their estimates, in standard errors for an error variance
    of 1, or infinity if they differ in kind. ``complete`` says that every term has an estimate.
    """

    errors: np.ndarray
    complete: np.ndarray


ErrorEstimator = Callable[[np.ndarray, np.ndarray], ErrorEstimate]


class Patch(NamedTuple):
    """``weights`` is (tiles, slots, candidates); ``columns`` numbers the observations."""

    tiles: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


class Summing(Protocol):
    """Gives sums as (width, locations), as a :class:`Block` does."""

    def sums(self, values: Values) -> np.ndarray: ...

    def both_sums(self, values: np.ndarray, second: np.ndarray) -> np.ndarray: ...


class AnyBlock(ABC):
    """The neighbourhoods of a run of locations: exact, or blended.

    ``rows`` numbers the locations. A few may occur twice, to fill their tile; ``distinct`` marks
    one of each. ``points`` is (dimensions, locations), and sums have the location last too.
    A task passes an ``error_estimator`` with its first sums, to say how fine a blend must be.
    """

    rows: np.ndarray
    distinct: np.ndarray
    points: np.ndarray
    radii: np.ndarray
    kernel: Kernel
    cv_groups: np.ndarray | None = None

    @property
    def own_weights(self) -> np.ndarray | float:
        """The kernel weight of an observation at the location itself."""
        return 1.0

    @abstractmethod
    def blend(
        self, at: Callable[[Block], np.ndarray], error_estimator: ErrorEstimator | None = None
    ) -> np.ndarray:
        """What ``at`` gives as (width, locations). It must change smoothly with the place."""

    def add_up(
        self, at: Callable[[Summing], np.ndarray], error_estimator: ErrorEstimator | None
    ) -> np.ndarray:
        """``blend`` for plain sums, which do not need each observation's own weight."""
        return self.blend(at, error_estimator)

    @abstractmethod
    def keep_weights(self, kind: Any = float) -> None:
        """Hold them in memory from now on, for sums under the weights and not their squares."""

    @abstractmethod
    def transposed_sums(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The observations reached and their Σᵢ wᵢⱼ valuesᵢ, for a row per location."""

    def sums(self, values: Values, error_estimator: ErrorEstimator | None = None) -> np.ndarray:
        """Σⱼ wᵢⱼ valuesⱼ, in the precision of the values."""
        return self.add_up(lambda block: block.sums(values), error_estimator)

    def sums_and_squares(
        self, values: np.ndarray, second: np.ndarray, error_estimator: ErrorEstimator | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Σⱼ wᵢⱼ valuesⱼ and Σⱼ wᵢⱼ² secondⱼ, in one pass. ``second`` begins with a square."""
        width = values.shape[1]

        def of_both(one: np.ndarray, other: np.ndarray) -> ErrorEstimate:
            steady = np.abs(one[width] - other[width]) <= _MOST_SQUARES_CHANGE * one[width]
            errors, complete = present(error_estimator)(one[:width], other[:width])
            return ErrorEstimate(np.where(steady, errors, np.inf), complete)

        totals = self.add_up(
            lambda block: block.both_sums(values, second), error_estimator and of_both
        )
        return totals[:width], totals[width:]


def find_radii(observations: PointTree, tiles: np.ndarray, weighting: Weighting) -> np.ndarray:
    """As (tiles, slots)."""
    if not weighting.adaptive:
        return np.full(tiles.shape[1:], max(float(weighting.bandwidth), TINY_RADIUS))
    chords = kth_chords(observations, tiles, int(weighting.bandwidth))
    return np.maximum(observations.metric.distance(chords) * ADAPTIVE_MARGIN, TINY_RADIUS)


class Block(AnyBlock):
    """Exact weights for ``tiles`` of places, which are (dimensions, tiles, slots).

    ``reach`` may give each tile its own end of an endless kernel, in bandwidths.
    """

    def __init__(
        self,
        weighting: Weighting,
        observations: PointTree,
        tiles: np.ndarray,
        radii: np.ndarray | None = None,
        reach: np.ndarray | None = None,
        candidates: Candidates | None = None,
    ) -> None:
        self.shape, self.kernel = tiles.shape[1:], weighting.kernel
        self._observations, self._tiles = observations, tiles
        self.points = tiles.reshape(len(tiles), -1)
        self.rows = np.arange(self.points.shape[1])
        self.distinct = np.ones(len(self.rows), dtype=bool)
        self._kept: list[Patch] | None = None
        self._own_groups: np.ndarray | None = None
        self.radii = (
            find_radii(observations, tiles, weighting) if radii is None else radii
        ).ravel()
        if candidates is None:
            ends = self.kernel.reach if reach is None else reach[:, None]
            chords = observations.metric.chord(ends * self.radii.reshape(self.shape))
            # Under other kernels, a tile with many candidates does have many neighbours.
            even = weighting.adaptive and self.kernel.compact
            candidates = Candidates.within(observations, tiles, chords if even else chords.max(1))
        self._candidates = candidates

    def leave_out(self, own: np.ndarray, groups: np.ndarray) -> None:
        """From now on, give no weight to the observations of each location's ``own`` group."""
        self._own_groups, self.cv_groups = own, groups

    def keep_weights(self, kind: Any = float) -> None:
        self._kept = [
            patch._replace(weights=patch.weights.astype(kind, copy=False))
            for patch in self.patches()
        ]

    def in_precision(self, kind: Any) -> Block:
        """The same block, with any kept weights of that kind."""
        other = copy.copy(self)
        if self._kept is not None:
            other._kept = [each._replace(weights=each.weights.astype(kind)) for each in self._kept]
        return other

    @property
    def pairs(self) -> int:
        return int(self._candidates.counts.sum()) * self.shape[1]

    def patches(
        self, wanted: np.ndarray | None = None, rising: np.ndarray | None = None
    ) -> Iterator[Patch]:
        """All the weights, in pieces; or those of the tiles with a ``wanted`` location.

        With ``rising``, a value per observation, each tile meets its candidates in that order.
        """
        tree = self._observations
        scales = self.radii.reshape(*self.shape, 1) ** -2.0
        step = PATCH_PAIRS // self.shape[1]
        if wanted is not None:
            wanted = np.asarray(wanted.reshape(self.shape).any(axis=1))
        for tiles, positions, counts in self._candidates.batches(wanted):
            if rising is not None:
                keys = rising[tree.order[positions]]
                blank_repeats(keys[:, None], counts, np.inf)
                positions = np.take_along_axis(positions, np.argsort(keys, axis=1), axis=1)
            for first in range(0, positions.shape[1], step):
                checkpoint()
                part = positions[:, first : first + step]
                squared = self._distances2(tiles, part)
                squared *= scales[tiles]
                weights = self.kernel.weigh(squared)
                blank_repeats(weights, counts, 0.0)
                columns = tree.order.take(part)
                if self.cv_groups is not None and self._own_groups is not None:
                    own = self._own_groups.reshape(self.shape)[tiles]
                    weights *= own[:, :, None] != self.cv_groups[columns][:, None]
                yield Patch(tiles, columns, weights)

    def _distances2(self, tiles: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Squared, as (tiles, slots, candidates)."""
        tree = self._observations
        places = tree.sorted_points.take(positions, axis=1)
        return tree.metric.distance2(chords2(tree.metric, self._tiles[:, tiles], places))

    def accumulate(
        self,
        width: int,
        of_patch: Callable[[Patch], np.ndarray],
        wanted: np.ndarray | None = None,
        dtype: Any = float,
    ) -> np.ndarray:
        """Add up a (tiles, slots, width) array per patch, to (width, locations)."""
        totals = np.zeros((*self.shape, width), dtype)
        for patch in self.patches(wanted) if self._kept is None else self._kept:
            if wanted is None or wanted.reshape(self.shape)[patch.tiles].any():
                checkpoint()
                totals[patch.tiles] += of_patch(patch)
        return totals.reshape(-1, width).T

    def blend(
        self, at: Callable[[Block], np.ndarray], error_estimator: ErrorEstimator | None = None
    ) -> np.ndarray:
        return at(self)

    def sums(self, values: Values, error_estimator: ErrorEstimator | None = None) -> np.ndarray:
        sample = gather(values, np.zeros((1, 1), dtype=int))

        def weighted(patch: Patch) -> np.ndarray:
            return matmul(
                patch.weights.astype(sample.dtype, copy=False), gather(values, patch.columns)
            )

        return self.accumulate(sample.shape[-1], weighted, dtype=sample.dtype)

    def both_sums(self, values: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The two ``sums_and_squares``, one below the other."""

        def both(patch: Patch) -> np.ndarray:
            gathered = gather(values, patch.columns)
            plain = matmul(patch.weights, gathered)
            if second is not values:
                gathered = gather(second, patch.columns)
            squared = matmul(np.square(patch.weights, out=patch.weights), gathered)
            return np.concatenate([plain, squared], axis=2)

        return self.accumulate(values.shape[1] + second.shape[1], both)

    def transposed_sums(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reached = np.unique(self._observations.order[self._candidates.positions])
        totals = np.zeros((len(reached), values.shape[1]))
        tiled = (values * self.distinct[:, None]).reshape(*self.shape, -1)
        for tiles, columns, weights in self.patches():
            parts = matmul(weights.transpose(0, 2, 1), tiled[tiles])
            np.add.at(totals, np.searchsorted(reached, columns), parts)
        return reached, totals


def gather(values: Values, columns: np.ndarray) -> np.ndarray:
    return values(columns) if callable(values) else values.take(columns, axis=0)
