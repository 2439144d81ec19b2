"""Kernel weights from locations to observations, a block at a time."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, Union, cast

import numpy as np

from ..base.products import matmul
from ..base.runner import Runner, checkpoint
from .kernels import ADAPTIVE_MARGIN, TINY_RADIUS, Weighting
from .radii import guess_kth_chord, kth_chords
from .tiles import PATCH_PAIRS, Candidates, blank_repeats, chords2
from .tree import PointTree

# A row per observation, or a function that gives the rows with the numbers it is passed.
Values = Union[np.ndarray, Callable[[np.ndarray], np.ndarray]]
Columns = dict[str, np.ndarray]
# Named arrays: ``Columns``, or a TypedDict where they leave their module.
Arrays = TypeVar("Arrays", bound=Mapping[str, object])

_BLOCK_NUMBERS = 1_500_000
_BLOCK_ROWS = 8192
_MOST_BLOCK_PAIRS = 100_000_000
_LEAST_BLOCK_PAIRS = 1_200_000
_BLOCKS_WANTED = 16


class Patch(NamedTuple):
    """``weights`` is (tiles, slots, candidates); ``columns`` numbers the observations."""

    tiles: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class _Plan:
    weighting: Weighting
    level: int
    tiles: np.ndarray
    radii: np.ndarray | None


class Block:
    """The neighbourhoods of a run of locations.

    ``rows`` numbers the locations. A few occur twice, to fill their tile; ``distinct`` marks
    one of each. Sums come back with the location as their last axis.
    """

    def __init__(
        self,
        plan: _Plan,
        observations: PointTree,
        locations: PointTree,
        apart: np.ndarray | None = None,
    ) -> None:
        positions, distinct = locations.members(plan.level, plan.tiles)
        self.shape = positions.shape
        self.rows = locations.order[positions.ravel()]
        self.distinct = distinct.ravel()
        self.kernel = plan.weighting.kernel
        self.apart, self._own_groups = apart, None if apart is None else apart[self.rows]
        self._observations = observations
        self._tiles = locations.sorted_points.take(positions, axis=1)
        self.radii = self._find_radii(plan.weighting) if plan.radii is None else plan.radii
        reach = observations.metric.chord(self.kernel.reach * self.radii.reshape(self.shape))
        # Under other kernels, a tile with many candidates does have many neighbours.
        even = plan.weighting.adaptive and self.kernel.compact
        self._candidates = Candidates(
            observations, self._tiles, reach if even else reach.max(axis=1)
        )

    @property
    def points(self) -> np.ndarray:
        """The locations, as (dimensions, locations)."""
        return self._tiles.reshape(len(self._tiles), -1)

    def leave_out(self, own: np.ndarray, groups: np.ndarray) -> None:
        """From now on, give no weight to the observations of each location's ``own`` group."""
        self._own_groups, self.apart = own, groups

    def _find_radii(self, weighting: Weighting) -> np.ndarray:
        if not weighting.adaptive:
            return np.full(len(self.rows), max(float(weighting.bandwidth), TINY_RADIUS))
        chords = kth_chords(self._observations, self._tiles, int(weighting.bandwidth)).ravel()
        return np.maximum(self._observations.metric.distance(chords) * ADAPTIVE_MARGIN, TINY_RADIUS)

    def patches(
        self, wanted: np.ndarray | None = None, rising: np.ndarray | None = None
    ) -> Iterator[Patch]:
        """All the weights, in pieces; or those of the tiles with a ``wanted`` location.

        With ``rising``, a value per observation, each tile meets its candidates in that order.
        """
        tree, metric = self._observations, self._observations.metric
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
                places = tree.sorted_points.take(part, axis=1)
                squared = metric.distance2(chords2(metric, self._tiles[:, tiles], places))
                squared *= scales[tiles]
                weights = self.kernel.weigh(squared)
                blank_repeats(weights, counts, 0.0)
                columns = tree.order.take(part)
                if self.apart is not None and self._own_groups is not None:
                    own = self._own_groups.reshape(self.shape)[tiles]
                    weights *= own[:, :, None] != self.apart[columns][:, None]
                yield Patch(tiles, columns, weights)

    def accumulate(
        self,
        width: int,
        of_patch: Callable[[Patch], np.ndarray],
        wanted: np.ndarray | None = None,
        dtype: Any = float,
    ) -> np.ndarray:
        """Add up a (tiles, slots, width) array per patch, to (width, locations)."""
        totals = np.zeros((*self.shape, width), dtype)
        for patch in self.patches(wanted):
            totals[patch.tiles] += of_patch(patch)
        return totals.reshape(-1, width).T

    def sums(self, values: Values) -> np.ndarray:
        """Σⱼ wᵢⱼ valuesⱼ, in the precision of the values."""
        sample = _gather(values, np.zeros((1, 1), dtype=int))

        def weighted(patch: Patch) -> np.ndarray:
            return matmul(
                patch.weights.astype(sample.dtype, copy=False), _gather(values, patch.columns)
            )

        return self.accumulate(sample.shape[-1], weighted, dtype=sample.dtype)

    def sums_and_squares(
        self, values: np.ndarray, second: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Σⱼ wᵢⱼ valuesⱼ and Σⱼ wᵢⱼ² secondⱼ, in one pass."""

        def both(patch: Patch) -> np.ndarray:
            gathered = _gather(values, patch.columns)
            plain = matmul(patch.weights, gathered)
            if second is not values:
                gathered = _gather(second, patch.columns)
            squared = matmul(np.square(patch.weights, out=patch.weights), gathered)
            return np.concatenate([plain, squared], axis=2)

        totals = self.accumulate(values.shape[1] + second.shape[1], both)
        return totals[: values.shape[1]], totals[values.shape[1] :]

    def transposed_sums(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The observations reached and their Σᵢ wᵢⱼ valuesᵢ, for a row per location."""
        reached = np.unique(self._observations.order[self._candidates.positions])
        totals = np.zeros((len(reached), values.shape[1]))
        tiled = (values * self.distinct[:, None]).reshape(*self.shape, -1)
        for tiles, columns, weights in self.patches():
            parts = matmul(weights.transpose(0, 2, 1), tiled[tiles])
            np.add.at(totals, np.searchsorted(reached, columns), parts)
        return reached, totals


def _gather(values: Values, columns: np.ndarray) -> np.ndarray:
    return values(columns) if callable(values) else values.take(columns, axis=0)


def _run(
    plan: _Plan,
    task: Callable[..., Any],
    observations: PointTree,
    locations: PointTree,
    apart: np.ndarray | None,
    *shared: Any,
) -> tuple[np.ndarray, np.ndarray, Any]:
    block = Block(plan, observations, locations, apart)
    return block.rows, block.radii, task(block, *shared)


def _smooth(block: Block, values: np.ndarray) -> Columns:
    return {"sums": block.sums(values)}


def _weight_rows(block: Block, count: int) -> Columns:
    rows = np.zeros((*block.shape, count), np.float32)
    for tiles, columns, weights in block.patches():
        slots = np.arange(len(block.rows)).reshape(block.shape)[tiles]
        cells = slots[:, :, None] * count + columns[:, None, :]
        present = weights > 0  # a repeated candidate has weight 0
        rows.ravel()[cells[present]] = weights[present]
    return {"weights": rows.reshape(-1, count).T}


def typical_count(observations: PointTree, locations: PointTree, weighting: Weighting) -> float:
    """About how many observations a location's kernel reaches."""
    kernel, metric = weighting.kernel, observations.metric
    if weighting.adaptive and kernel.compact:
        return weighting.bandwidth
    places = locations.points[locations.spread_rows(48)]
    radii = np.full(len(places), float(weighting.bandwidth))
    if weighting.adaptive:
        radii = metric.distance(guess_kth_chord(observations, places, int(weighting.bandwidth)))
    depth = min(observations.depth, 12)
    with np.errstate(over="ignore"):
        reach = metric.chord(radii * kernel.reach)
        boxes, _ = observations.nodes_near(places.T, places.T, reach, depth)
    return max(1.0, len(boxes) / len(places) * observations.size / 2**depth)


class Neighbourhoods:
    """Splits the locations into blocks and runs a task on each.

    The split depends on the data alone, so results do not depend on where the blocks run.
    Adaptive radii are found in the first pass and kept. Where the locations are the observations,
    ``apart`` may number their groups: each is then fitted without its own.
    """

    def __init__(
        self,
        observations: PointTree,
        locations: PointTree,
        weighting: Weighting,
        apart: np.ndarray | None = None,
    ) -> None:
        self.apart = apart
        self.observations = observations
        self.locations = locations
        self.weighting = weighting
        self.radii: np.ndarray | None = None
        self.count = typical_count(observations, locations, weighting)

    def without_groups(self, apart: np.ndarray | None) -> Neighbourhoods:
        """The same kernels, leaving out these groups; with None, nobody."""
        other = copy.copy(self)
        other.apart = apart
        return other

    def each(
        self, runner: Runner, task: Callable[..., Any], *shared: Any, width: int = 1
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield each block's rows and ``task(block, *shared)``.

        ``width`` is about how many numbers the task holds per location.
        """
        radii = np.empty(self.locations.size)
        arguments = (task, self.observations, self.locations, self.apart, *shared)
        for rows, block_radii, result in runner.map(_run, self._plans(width), *arguments):
            radii[rows] = block_radii
            yield rows, result
        self.radii = radii

    def collect(
        self, runner: Runner, task: Callable[..., Arrays], *shared: Any, width: int = 1
    ) -> Arrays:
        """Join the tasks' arrays. These have the location last, and the results have it first."""
        joined: Columns = {}
        for rows, columns in self.each(runner, task, *shared, width=width):
            for name, values in columns.items():
                if name not in joined:
                    shape = (self.locations.size, *values.shape[:-1])
                    joined[name] = np.empty(shape, dtype=values.dtype)
                joined[name][rows] = np.moveaxis(values, -1, 0)
        return cast(Arrays, joined)

    def sums(self, runner: Runner, values: np.ndarray) -> np.ndarray:
        """Σⱼ wᵢⱼ valuesⱼ, with a row per location."""
        return self.collect(runner, _smooth, values, width=values.shape[1])["sums"]

    def matrix(self, runner: Runner) -> np.ndarray:
        """All the weights, in single precision. For small data only."""
        count = self.observations.size
        return self.collect(runner, _weight_rows, count, width=count)["weights"]

    def _plans(self, width: int) -> list[_Plan]:
        locations = self.locations
        # Larger tiles share more work, but add candidates that most of their members ignore.
        crowding = max(1.0, locations.size / self.observations.size)
        # Many sums per pair cost as more pairs do.
        weight = max(1.0, width / 200)
        slots = float(np.clip(3 * np.sqrt(self.count * crowding * weight), 32, 128))
        level = locations.level_for(slots)
        pairs = (self.count + 300) * weight
        rows = max(locations.size / _BLOCKS_WANTED, _LEAST_BLOCK_PAIRS / pairs)
        rows = min(rows, _BLOCK_ROWS, _BLOCK_NUMBERS / width, _MOST_BLOCK_PAIRS / pairs)
        plans = []
        for tiles in np.arange(2**level).reshape(2 ** min(locations.level_for(rows), level), -1):
            radii = None
            if self.radii is not None:
                radii = self.radii[locations.order[locations.members(level, tiles)[0].ravel()]]
            plans.append(_Plan(self.weighting, level, tiles, radii))
        return plans
