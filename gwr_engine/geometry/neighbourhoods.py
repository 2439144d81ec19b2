"""Kernel weights from locations to observations, a block at a time."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from .blending import BlendedBlock, Layout
from .blocks import AnyBlock, Block, ErrorEstimator, Patch, Values
from .kernels import Weighting
from .merging import MERGED_COUNT, MergedValues
from .mesh import LEAF_SIZE, Mesh
from .radii import guess_kth_chord
from .travel.tree import TravelTree, block_at
from .tree import PointTree

__all__ = ["Block", "Columns", "Neighbourhoods", "Patch", "Values", "typical_count"]

Columns = dict[str, np.ndarray]
# Named arrays: ``Columns``, or a TypedDict where they leave their module.
Arrays = TypeVar("Arrays", bound=Mapping[str, object])
Result = TypeVar("Result")

_BLOCK_NUMBERS = 1_500_000
_BLOCK_ROWS = 8192
_MOST_BLOCK_PAIRS = 100_000_000
_LEAST_BLOCK_PAIRS = 1_200_000
# A block of routes holds its distances.
_MOST_TRAVELLED_PAIRS = 1_500_000
_BLOCKS_WANTED = 16
_SPARSE_TILE, _FEW_TILES = 24, 128
# With fewer locations per observation than this, a full tile would span much of the map.
_SCATTERED = 0.05
# No cell is larger than its block, so under a wide kernel blended blocks are larger.
_BLENDED_ROWS, _BLENDED_NUMBERS, _BLOCKS_PER_KERNEL = 32_768, 8_000_000, 24


@dataclass(frozen=True)
class _Plan:
    weighting: Weighting
    level: int
    tiles: np.ndarray
    radii: np.ndarray | None
    is_estimated: bool = False

    def block(self, observations: PointTree, locations: PointTree) -> Block:
        positions, distinct = locations.members(self.level, self.tiles)
        block = block_at(
            self.weighting, observations, locations, positions, self.radii, self.is_estimated
        )
        block.rows, block.distinct = locations.order[positions.ravel()], distinct.ravel()
        return block


@dataclass(frozen=True)
class _BlendedPlan:
    weighting: Weighting
    level: int
    root: int
    tolerance: float
    layout: Layout | None
    count: float

    def block(
        self, observations: PointTree, locations: PointTree, merged: MergedValues
    ) -> BlendedBlock:
        run = slice(*locations.edges(self.level, np.array([self.root, self.root + 1])))
        mesh, rows = Mesh(locations.sorted_points[:, run]), locations.order[run]
        settings = (self.tolerance, self.layout, self.count, merged)
        return BlendedBlock(self.weighting, observations, mesh, rows, *settings)


def _block_of(
    plan: _Plan | _BlendedPlan,
    observations: PointTree,
    locations: PointTree,
    cv_groups: np.ndarray | None,
    merged: MergedValues,
) -> AnyBlock:
    if isinstance(plan, _BlendedPlan):
        return plan.block(observations, locations, merged)
    block = plan.block(observations, locations)
    if cv_groups is not None:
        block.leave_out(cv_groups[block.rows], cv_groups)
    return block


def _run(
    plan: _Plan | _BlendedPlan,
    task: Callable[..., Any],
    observations: PointTree,
    locations: PointTree,
    cv_groups: np.ndarray | None,
    merged: MergedValues,
    *shared: Any,
) -> tuple[np.ndarray, np.ndarray, Layout | None, Any]:
    block = _block_of(plan, observations, locations, cv_groups, merged)
    result = task(block, *shared)
    return block.rows, block.radii, getattr(block, "layout", None), result


def _smooth(block: AnyBlock, values: np.ndarray, error_estimator: ErrorEstimator | None) -> Columns:
    return {"sums": block.sums(values, error_estimator)}


def typical_count(observations: PointTree, locations: PointTree, weighting: Weighting) -> float:
    """About how many observations a location's kernel reaches."""
    kernel, metric = weighting.kernel, observations.metric
    if weighting.adaptive and kernel.compact:
        return weighting.bandwidth
    if isinstance(observations, TravelTree):
        return observations.count_within(weighting, kernel.reach)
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
    ``cv_groups`` may number their groups: each is then fitted without its own.
    """

    # Above 0, the blocks are blended; or on a network, their distances are estimated.
    tolerance = 0.0
    _layouts: tuple[Layout | None, ...] = ()
    _sample: tuple[int, np.ndarray] | None = None

    def __init__(
        self,
        observations: PointTree,
        locations: PointTree,
        weighting: Weighting,
        cv_groups: np.ndarray | None = None,
    ) -> None:
        self.cv_groups = cv_groups
        self.observations = observations
        self.locations = locations
        self.weighting = weighting
        self.radii: np.ndarray | None = None
        self.count = typical_count(observations, locations, weighting)

    def without_groups(self, cv_groups: np.ndarray | None) -> Neighbourhoods:
        """The same kernels, leaving out these groups; with None, nobody."""
        other = copy.copy(self) if cv_groups is None else self.blended(0.0)
        other.cv_groups = cv_groups
        return other

    def blended(self, tolerance: float) -> Neighbourhoods:
        """The same kernels, for a :class:`BlendedBlock` of this tolerance; with 0, exact."""
        other = copy.copy(self)
        if self.tolerance:
            other.radii = None
        other.tolerance, other._layouts = tolerance, ()
        return other

    def sampled(self, level: int, tiles: np.ndarray) -> Neighbourhoods:
        """Only these nodes of the locations' tree. The other rows of a result mean nothing."""
        other = copy.copy(self)
        other.radii, other._sample = None, (level, tiles)
        return other

    def at_rows(self, rows: np.ndarray) -> Neighbourhoods:
        """Only these locations. The other rows of a result mean nothing."""
        other = copy.copy(self)
        other.radii, other.locations = None, self.locations.part(rows)
        level = other.locations.level_for(_SPARSE_TILE)
        return other.sampled(level, np.arange(2**level))

    def reached(self) -> np.ndarray | None:
        """How many observations each location can get to at all. None if that is every one."""
        if isinstance(self.observations, TravelTree) and isinstance(self.locations, TravelTree):
            return self.observations.routes.reached(self.locations.routes.stops)
        return None

    def each(
        self, runner: Runner, task: Callable[..., Any], *shared: Any, width: int = 1
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield each block's rows and ``task(block, *shared)``.

        ``width`` is about how many numbers the task holds per location.
        """
        radii, layouts = np.empty(len(self.locations.points)), []
        plans = self._blended_plans(width) if self._has_mesh else self._plans(width)
        arguments = (
            task,
            self.observations,
            self.locations,
            self.cv_groups,
            MergedValues(),
            *shared,
        )
        for rows, block_radii, layout, result in runner.map(_run, plans, *arguments):
            radii[rows] = block_radii
            layouts.append(layout)
            yield rows, result
        self.radii, self._layouts = radii, tuple(layouts)

    def collect(
        self, runner: Runner, task: Callable[..., Arrays], *shared: Any, width: int = 1
    ) -> Arrays:
        """Join the tasks' arrays. These have the location last, and the results have it first."""
        joined: Columns = {}
        for rows, columns in self.each(runner, task, *shared, width=width):
            for name, values in columns.items():
                if name not in joined:
                    shape = (len(self.locations.points), *values.shape[:-1])
                    joined[name] = np.empty(shape, dtype=values.dtype)
                joined[name][rows] = np.moveaxis(values, -1, 0)
        return cast(Arrays, joined)

    def sums(
        self, runner: Runner, values: np.ndarray, error_estimator: ErrorEstimator | None = None
    ) -> np.ndarray:
        """Σⱼ wᵢⱼ valuesⱼ, with a row per location."""
        return self.collect(runner, _smooth, values, error_estimator, width=values.shape[1])["sums"]

    @property
    def pairs(self) -> float:
        """About how many weights a pass forms. A blend must have had its first."""
        each = min(1.5 * self.count + 200, self.observations.size)
        if not self._has_mesh:
            return self.locations.size * each
        mesh_levels = [
            mesh_level for layout in self._layouts for mesh_level in sum(present(layout), ())
        ]
        counts = (
            np.where(mesh_level.budgets > 0, MERGED_COUNT, each).mean()
            for mesh_level in mesh_levels
        )
        return sum(mesh_level.radii.size * count for mesh_level, count in zip(mesh_levels, counts))

    def each_here(self, runner: Runner, task: Callable[[AnyBlock], Result]) -> list[Result]:
        """``task`` of each block, never on a cluster: for results that are too large to send."""
        radii, merged = np.empty(len(self.locations.points)), MergedValues()

        def run(plan: _Plan | _BlendedPlan) -> Result:
            block = _block_of(plan, self.observations, self.locations, self.cv_groups, merged)
            if isinstance(block, Block):
                radii[block.rows] = block.radii
            return task(block)

        plans = self._blended_plans(1) if self._has_mesh else self._plans(1)
        results = runner.together(*(partial(run, plan) for plan in plans))
        if not self._has_mesh:
            self.radii = radii
        return results

    @property
    def _has_mesh(self) -> bool:
        return bool(self.tolerance) and not isinstance(self.observations, TravelTree)

    def _blended_plans(self, width: int) -> list[_BlendedPlan]:
        """The first pass fixes the blocks."""
        layouts, locations = self._layouts, self.locations
        if not layouts:
            within = self.count * locations.size / self.observations.size
            rows = np.clip(within / _BLOCKS_PER_KERNEL, _BLOCK_ROWS, _BLENDED_ROWS)
            rows = min(rows, _BLENDED_NUMBERS / width, max(locations.size / 8, 2500))
            layouts = (None,) * 2 ** locations.level_for(max(rows, LEAF_SIZE))
        level = len(layouts).bit_length() - 1
        return [
            _BlendedPlan(self.weighting, level, root, self.tolerance, layout, self.count)
            for root, layout in enumerate(layouts)
        ]

    def _plans(self, width: int) -> list[_Plan]:
        locations = self.locations
        if self._sample is not None:
            level, tiles = self._sample
            numbers = len(tiles) * (locations.size >> level) * width
            fewest = 1 if len(tiles) <= _FEW_TILES else 2
            parts = min(max(fewest, -(-numbers // _BLOCK_NUMBERS)), len(tiles))
            return [_Plan(self.weighting, level, t, None) for t in np.array_split(tiles, parts)]
        # Larger tiles share more work, but add candidates that most of their members ignore.
        crowding, fewest = locations.size / self.observations.size, 16
        if crowding > _SCATTERED:
            crowding, fewest = max(1.0, crowding), 32
        # Many sums per pair cost as more pairs do.
        weight = max(1.0, width / 200)
        slots = float(np.clip(3 * np.sqrt(self.count * crowding * weight), fewest, 128))
        level = locations.level_for(slots)
        pairs = (self.count + 300) * weight
        rows = max(locations.size / _BLOCKS_WANTED, _LEAST_BLOCK_PAIRS / pairs)
        rows = min(rows, _BLOCK_ROWS, _BLOCK_NUMBERS / width, _MOST_BLOCK_PAIRS / pairs)
        if isinstance(locations, TravelTree):
            level, rows = locations.tile_level, min(rows, _MOST_TRAVELLED_PAIRS / pairs)
        plans = []
        for tiles in np.arange(2**level).reshape(2 ** min(locations.level_for(rows), level), -1):
            radii = None
            if self.radii is not None:
                radii = self.radii[locations.order[locations.members(level, tiles)[0].ravel()]]
            plans.append(_Plan(self.weighting, level, tiles, radii, bool(self.tolerance)))
        return plans
