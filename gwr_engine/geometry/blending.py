"""Sums that are exact at a few nodes, and blended from those to the locations between them.

Sums under a kernel change little over a fraction of its bandwidth. The wider it is, the fewer
nodes are needed, so the cost does not depend on it. A cell is halved until its estimated error
is small, and the smallest ones are done exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from ..base.errors import present
from ..base.products import matmul
from .blocks import AnyBlock, Block, ErrorEstimator, Summing, find_radii
from .kernels import Weighting
from .merging import FEWEST_REACHED, MERGED_COUNT, MergedBlock, MergedValues
from .mesh import INNER_SPAN, LEAF_SIZE, NODES, SECOND_OPINION, Mesh
from .radii import guess_kth_chord
from .tiles import chords2
from .tree import PointTree

# The longest diagonal of a cell that is worth a try, in bandwidths. A box-car is not smooth.
WIDEST_CELLS = {"bisquare": 0.7, "tricube": 0.6, "gaussian": 1.0, "exponential": 0.8}
# With more neighbours, standard errors are so small that a kink in a cell's margin would matter.
_INNER_BELOW = 5000
# A cell that misses the tolerance by this factor is quartered at once.
_FAR_OFF = 1.5
_MOST_RADIUS_CHANGE = 0.18
# From the radius's slope across a cell, which is 1 at most, to the factor on its errors.
_STRICTNESS = (0.2, 0.7), (1.0, 1.6)
# What fetching an observation for a tile costs, in weights.
_FETCH = 40
# Each cell lists its candidates, so a wide kernel takes only a few cells at a time.
_MOST_CANDIDATES = 16_000_000
# The node that stands for its cell, and the diagonal up to which it can, in bandwidths.
_SAMPLE_NODE, _WIDEST_SAMPLED = 5, 1.5
# The first budget of a merged cell, per square root of the observations within a bandwidth.
_FIRST_BUDGET, _LEAST_BUDGET = 1.5e-3, 1e-3
# The part of the tolerance that merging may use.
_MERGING_SHARE = 0.6


class Evaluation(NamedTuple):
    """What is blended, and its error estimator. Only ``plain`` sums can take merged rows."""

    at: Callable[[Any], np.ndarray]
    error_estimator: ErrorEstimator | None
    plain: bool


class MeshLevel(NamedTuple):
    """Cells of a mesh, the span of their nodes, the radii there, and where their kernels end.

    An exact level has rows of locations in place of cells, and their span is 0. ``budgets`` say
    how coarsely observations are merged; with 0, they are not.
    """

    cells: np.ndarray
    spans: np.ndarray
    radii: np.ndarray
    reach: np.ndarray
    budgets: np.ndarray

    def only(self, kept: np.ndarray) -> MeshLevel:
        return MeshLevel(*(part[kept] for part in self))


class Layout(NamedTuple):
    """How a block is divided: no level or one of each kind. The next pass starts from it."""

    blended: tuple[MeshLevel, ...] = ()
    exact: tuple[MeshLevel, ...] = ()


def _joined(parts: list[MeshLevel]) -> tuple[MeshLevel, ...]:
    parts = [level for level in parts if len(level.cells)]
    return (MeshLevel(*map(np.concatenate, zip(*parts))),) if parts else ()


class _Tiling:
    """Joins a few cells to a tile, if the kernel is so wide that they have the same neighbours."""

    def __init__(self, places: np.ndarray, order: np.ndarray, reach: np.ndarray) -> None:
        low, high, slots = places.min(axis=2), places.max(axis=2), places.shape[2]

        def cost(cells: np.ndarray) -> float:
            sides = high[:, cells].max(axis=2) - low[:, cells].min(axis=2)
            sides = np.sort(sides, axis=0)[-2:] / (reach[cells].min(axis=1) + 1e-99)
            area = np.pi + 2 * sides.sum(axis=0) + sides.prod(axis=0)
            return float(area.sum()) * (cells.shape[1] * slots + _FETCH)

        sizes = [size for size in (1, 2, 4, 8) if size * slots <= 160]
        options = (np.r_[order, order[-1:].repeat(-len(order) % n)].reshape(-1, n) for n in sizes)
        self.cells = min(options, key=cost)
        self.tiles = self.of(places.transpose(1, 2, 0)).transpose(2, 0, 1).copy()
        self._back, self._slots = np.argsort(order), slots

    def of(self, values: np.ndarray) -> np.ndarray:
        """From (cells, slots, …) to (tiles, slots, …)."""
        return values[self.cells].reshape(len(self.cells), -1, *values.shape[2:])

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From a row per slot of the tiles to (cells, slots, width)."""
        return values.reshape(self.cells.size, self._slots, -1)[self._back]


class _Part(NamedTuple):
    """Some cells of a level, ready to be evaluated."""

    which: np.ndarray
    block: Block | MergedBlock
    tiling: _Tiling


class BlendedBlock(AnyBlock):
    """``tolerance`` limits the estimated error of a cell without its cubic terms.

    ``count`` is about how many observations a kernel reaches.
    """

    def __init__(
        self,
        weighting: Weighting,
        observations: PointTree,
        mesh: Mesh,
        rows: np.ndarray,
        tolerance: float,
        layout: Layout | None,
        count: float,
        merged: MergedValues,
    ) -> None:
        self._count, self._merged = count, merged
        self._budget = _FIRST_BUDGET * count**0.5 / weighting.kernel.reach
        self._least_budget = _LEAST_BUDGET * self._budget
        self._weighting, self._observations, self._mesh = weighting, observations, mesh
        self._tolerance, self.layout = tolerance, layout
        self.kernel, self.points = weighting.kernel, mesh.points
        self.rows, self.distinct = rows[mesh.order], np.ones(len(rows), dtype=bool)
        self._kept: dict[bool, list[_Part]] = {}
        self._shares: dict[bytes, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def _rough_radii_at(self, places: np.ndarray) -> np.ndarray:
        """As chords."""
        observations, bandwidth = self._observations, self._weighting.bandwidth
        if self._weighting.adaptive:
            return guess_kth_chord(observations, places.T, int(bandwidth))
        return observations.metric.chord(np.full(places.shape[1], float(bandwidth)))

    @cached_property
    def _small_enough(self) -> np.ndarray:
        widest = WIDEST_CELLS[self.kernel.name] * self._rough_radii_at(self._mesh.centres)
        return self._mesh.flat & (self._mesh.diagonals <= widest)

    def _places(self, cells: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """A blended cell has its nodes, and two places to check them: the centre and a member."""
        mesh = self._mesh
        if not spans[0]:
            return mesh.points[:, cells]
        return np.concatenate([mesh.nodes(cells, spans), mesh.points[:, mesh.typical(cells)]], 2)

    def _tiling(self, cells: np.ndarray, places: np.ndarray, reach: np.ndarray) -> _Tiling:
        order = self._mesh.in_order(cells) if cells.ndim == 1 else np.argsort(cells[:, 0])
        return _Tiling(places, order, reach)

    def _batches(self, which: np.ndarray, count: float) -> list[np.ndarray]:
        step = max(8, int(_MOST_CANDIDATES / count))
        return [which[first : first + step] for first in range(0, len(which), step)]

    def _parts(self, level: MeshLevel, plain: bool) -> Iterator[_Part]:
        merged, given = (level.budgets > 0) & plain, (self._weighting, self._observations)
        for which in self._batches(np.flatnonzero(merged), MERGED_COUNT):
            some = level.only(which)
            tiling = self._tiling(some.cells, self._places(*some[:2]), some.radii[:, 0])
            limits = tiling.of(some.radii), some.budgets[tiling.cells].min(axis=1)
            yield _Part(which, MergedBlock(*given, tiling.tiles, *limits, self._merged), tiling)
        for which in self._batches(np.flatnonzero(~merged), self._count):
            some = level.only(which)
            tiling = self._tiling(
                some.cells, self._places(*some[:2]), some.reach * some.radii[:, 0]
            )
            limits = tiling.of(some.radii), some.reach[tiling.cells].max(axis=1)
            yield _Part(which, Block(*given, tiling.tiles, *limits), tiling)

    def keep_weights(self, kind: Any = float) -> None:
        for level in sum(present(self.layout), ()):
            self._kept[bool(level.spans[0])] = parts = list(self._parts(level, True))
            for part in parts:
                part.block.keep_weights(kind)

    def _evaluate(self, level: MeshLevel, task: Evaluation) -> np.ndarray:
        """As (cells, slots, width). It may lower the level's budgets, and sets its reach."""
        values, again = None, np.zeros(len(level.cells), dtype=bool)
        kept = self._kept.get(bool(level.spans[0])) if task.plain else None
        for which, block, tiling in kept or self._parts(level, task.plain):
            found = task.at(block)
            by_cell = tiling.by_cell(found.T)
            if values is None:
                values = np.empty((len(again), *by_cell.shape[1:]), by_cell.dtype)
            values[which] = by_cell
            if isinstance(block, MergedBlock) and task.error_estimator is not None:
                error_sums = np.hsplit(
                    task.at(block.error_sums).repeat(tiling.tiles.shape[2], axis=1), 2
                )
                errors, shaken = (
                    task.error_estimator(found, found + each).errors for each in error_sums
                )
                errors[np.isinf(shaken)] = np.inf
                excess = np.sqrt(np.square(tiling.by_cell(errors)).mean(axis=(1, 2)))
                excess /= _MERGING_SHARE * self._tolerance
                again[which] = ~(excess <= 1)
                budgets = level.budgets[which] / np.where(excess <= 1, 1, np.fmin(3 * excess, 10))
                level.budgets[which] = budgets * (budgets > self._least_budget)
                reach = tiling.by_cell(block.reach.repeat(tiling.tiles.shape[2]))[:, 0, 0]
                level.reach[which] = np.where(excess <= 1, reach, self.kernel.reach)
        if again.any():
            finer = level.only(again)
            present(values)[again] = self._evaluate(finer, task)
            level.reach[again], level.budgets[again] = finer.reach, finer.budgets
        return present(values)

    def _level(
        self, cells: np.ndarray, spans: np.ndarray, task: Evaluation
    ) -> tuple[MeshLevel, ...]:
        order = self._mesh.in_order(cells) if cells.ndim == 1 else np.arange(len(cells))
        merges = task.plain and task.error_estimator is not None and self._count >= FEWEST_REACHED
        batches = self._batches(order, MERGED_COUNT if merges else self._count)
        return _joined([self._measure(cells[some], spans[some], task, merges) for some in batches])

    def _measure(
        self, cells: np.ndarray, spans: np.ndarray, task: Evaluation, merges: bool
    ) -> MeshLevel:
        places = self._places(cells, spans)
        rough = self._rough_radii_at(places[:, :, _SAMPLE_NODE])
        tiling = self._tiling(cells, places, rough)
        found = find_radii(self._observations, tiling.tiles, self._weighting)
        radii = tiling.by_cell(found)[..., 0]
        reach = np.full(len(cells), self.kernel.reach)
        if not (self.kernel.compact or merges) and task.error_estimator is not None:
            # An endless kernel is cut short where its faint part changes nothing at one place.
            one = slice(_SAMPLE_NODE, _SAMPLE_NODE + 1)
            small = np.linalg.norm(np.ptp(places, axis=2), axis=0) <= _WIDEST_SAMPLED * rough
            at_sample_node = (self._weighting, self._observations, places[:, :, one], radii[:, one])
            short = np.full(len(cells), self.kernel.rough_reach)
            errors, complete = task.error_estimator(
                task.at(Block(*at_sample_node)), task.at(Block(*at_sample_node, short))
            )
            harmless = complete & (errors <= self._tolerance)
            reach = np.where(harmless & small, short, reach)
        return MeshLevel(cells, spans, radii, reach, np.full(len(cells), merges * self._budget))

    def _divide(self, cells: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, ...]:
        """Halves the cells that have an error above 1, and those that are too large to try.

        Returns the cells to try, their spans, and the cells to do exactly.
        """
        mesh = self._mesh
        # Nodes on a cell's corners show whether a term can be estimated all over it. Once that is
        # known, they move inwards, where they do not repeat those of the next cell.
        inwards = np.isfinite(errors) & (errors > 0) & (self._count < _INNER_BELOW)
        spans = np.where(inwards, INNER_SPAN, 1.0)
        halvings = (errors > 1) * 1 + ((errors > _FAR_OFF) & np.isfinite(errors))
        while True:
            coarse = (halvings > 0) | ~self._small_enough[cells]
            split = coarse & (mesh.halves[cells] >= 0)
            if not split.any():
                exact = coarse | (mesh.sizes[cells] <= LEAF_SIZE)
                return cells[~exact], spans[~exact], cells[exact]
            halves = mesh.halves[cells[split]]
            cells = np.r_[cells[~split], halves, halves + 1]
            spans, halvings = (
                np.r_[v[~split], v[split], v[split]] for v in (spans, halvings - split)
            )

    def _refine(self, task: Evaluation) -> list[np.ndarray]:
        """Settles the layout, and returns the values at its nodes."""
        blended, at_nodes, leaves = [], [], [np.zeros(0, dtype=int)]
        # Copies, because evaluating changes them.
        waiting, exact = (_joined(list(levels)) for levels in self.layout or Layout())
        bad, errors = np.zeros(int(self.layout is None), dtype=int), np.zeros(1)
        while waiting or len(bad):
            if len(bad):
                cells, spans, small = self._divide(bad, errors)
                waiting, bad = self._level(cells, spans, task), bad[:0]
                leaves.append(small)
            for level in waiting:
                values = self._evaluate(level, task)
                errors = self._errors(level, values, task.error_estimator)
                good = errors <= 1
                if level.budgets.any():  # the next cells are likely to need what these did
                    self._budget = float(np.median(level.budgets[level.budgets > 0]))
                blended.append(level.only(good))
                at_nodes.append(values[good])
                waiting, bad, errors = (), level.cells[~good], errors[~good]
        runs = self._mesh.runs(np.concatenate(leaves), NODES)
        exact += self._level(runs, np.zeros(len(runs)), task)
        self.layout = Layout(_joined(blended), _joined(list(exact)))
        return at_nodes

    def blend(
        self, at: Callable[[Block], np.ndarray], error_estimator: ErrorEstimator | None = None
    ) -> np.ndarray:
        return self._spread(Evaluation(at, error_estimator, False))

    def add_up(
        self, at: Callable[[Summing], np.ndarray], error_estimator: ErrorEstimator | None
    ) -> np.ndarray:
        return self._spread(Evaluation(at, error_estimator, True))

    def _spread(self, task: Evaluation) -> np.ndarray:
        at_nodes, layout = self._refine(task), present(self.layout)
        at_members = [self._evaluate(level, task) for level in layout.exact]
        known = np.concatenate(at_nodes) if layout.blended else at_members[0]
        spread = np.empty((len(self.rows), known.shape[2]), known.dtype)
        for level, values in zip(layout.exact, at_members):
            spread[level.cells] = values
        for _, which, members, _, shares in self._size_classes():
            spread[members] = matmul(shares.astype(known.dtype, copy=False), known[which, :NODES])
        return spread.T

    def _errors(
        self, level: MeshLevel, values: np.ndarray, error_estimator: ErrorEstimator | None
    ) -> np.ndarray:
        """Of each cell, in tolerances."""
        if error_estimator is None:
            return np.zeros(len(values))
        mesh, at_nodes = self._mesh, values[:, :NODES]
        shares = mesh.shares(level.cells, level.spans, self.points, mesh.typical(level.cells))
        both = values, np.concatenate([SECOND_OPINION @ at_nodes, shares @ at_nodes], axis=1)
        found = error_estimator(*(each.reshape(-1, values.shape[2]).T for each in both)).errors
        cubic, missed = np.hsplit(found.reshape(len(values), -1), [NODES])
        errors = np.maximum(np.sqrt(np.square(cubic).mean(axis=1)), missed.max(axis=1))
        # Sixteen nodes can agree by luck, so a cell counts as no better than its relatives.
        known, parents = np.isfinite(errors), self._mesh.parents
        family = np.unique(parents[parents[level.cells]], return_inverse=True)[1]
        squares = np.bincount(family, np.where(known, errors, 0.0) ** 2) / np.bincount(family)
        errors = np.maximum(errors, np.sqrt(squares)[family]) / self._tolerance
        # Beside a dense cluster the radius is steep, and can have a ridge that no node sees.
        steepness = np.log(level.radii.max(axis=1) / level.radii.min(axis=1)) / _MOST_RADIUS_CHANGE
        # There a few members lie much further off than the rest, so the cell must do better.
        slopes = np.ptp(level.radii, axis=1) / (level.spans * mesh.diagonals[level.cells] + 1e-99)
        errors *= np.interp(slopes, *_STRICTNESS)
        return np.where(known, np.maximum(errors, steepness), np.inf)

    def _size_classes(
        self,
    ) -> Iterator[tuple[MeshLevel, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Blended cells of like size: which they are, their members, the real ones, the shares."""
        for level in present(self.layout).blended:
            classes = np.rint(1.5 * np.log2(self._mesh.sizes[level.cells]))
            for each in np.unique(classes):
                some = level.only(classes == each)
                key = some.cells.tobytes()
                if key not in self._shares:
                    members, real = self._mesh.members(some.cells)
                    shares = self._mesh.shares(some.cells, some.spans, self.points, members)
                    self._shares[key] = members, real, shares
                yield some, classes == each, *self._shares[key]

    @property
    def radii(self) -> np.ndarray:  # type: ignore[override]
        """Known after the first sums."""
        radii = np.empty(len(self.rows))
        for level in present(self.layout).exact:
            radii[level.cells] = level.radii
        for level, _, members, _, shares in self._size_classes():
            known = level.radii[:, :NODES, None]
            radii[members] = (shares @ known)[..., 0].clip(known.min(axis=1), known.max(axis=1))
        return radii

    @property
    def own_weights(self) -> np.ndarray:
        """It is blended like any other, and the leverage must know that."""
        weights, metric = np.ones(len(self.rows)), self._observations.metric
        for level, _, members, _, shares in self._size_classes():
            places = (self.points[:, members], self._places(level.cells, level.spans))
            squared = metric.distance2(chords2(metric, *places))
            squared *= level.radii[:, None] ** -2.0
            weights[members] = np.einsum(
                "csn,csn->cs", self.kernel.weigh(squared)[..., :NODES], shares
            )
        return weights

    def transposed_sums(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sources = []
        for level in present(self.layout).exact:
            real = np.diff(level.cells, prepend=-1) != 0
            sources.append((level, values[level.cells] * real[..., None]))
        for level, _, members, real, shares in self._size_classes():
            at_nodes = shares.transpose(0, 2, 1) @ (values[members] * real[..., None])
            sources.append((level, np.pad(at_nodes, [(0, 0), (0, 2), (0, 0)])))
        parts = []
        batches = ((p, v[p.which]) for level, v in sources for p in self._parts(level, False))
        for (_, exact, tiling), given in batches:
            block = cast(Block, exact)
            block.distinct[given.shape[0] * given.shape[1] :] = False  # they only fill a tile
            parts.append(block.transposed_sums(tiling.of(given).reshape(-1, values.shape[1])))
        reached = np.unique(np.concatenate([rows for rows, _ in parts]))
        totals = np.zeros((len(reached), values.shape[1]))
        for rows, sums in parts:
            totals[np.searchsorted(reached, rows)] += sums
        return reached, totals
