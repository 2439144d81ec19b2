"""Sums in which whole cells of observations stand in for their members.

Over a cell, a wide kernel is nearly a cubic polynomial. So each member hands its values to the
cell's 4 × 4 nodes, in the shares by which a blend would take them back, and only the nodes are
weighted. A location then meets about a thousand of them, however many observations it reaches.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..base.products import matmul
from ..base.runner import checkpoint
from .blocks import Block, Values, gather
from .kernels import Weighting
from .mesh import INNER_SPAN, NODES, UNEVENNESS, WIDEST_ON_SPHERE, Boxes
from .metric import EARTH_RADIUS
from .tiles import Candidates
from .tree import PointTree

# With fewer observations in the kernel's reach, the cells would be too small to save anything.
FEWEST_REACHED = 2500
# At most about how many nodes and members a location meets.
MERGED_COUNT = 2000
_SMALLEST_CELL, _LARGEST_CELL = 24, 16_384
_MOST_WEIGHT_ERROR = 0.004
# The share of a cell's members whose errors may have one sign, because the model misfits there.
_COHERENT = 0.1
_MERGED_AT_ONCE = 400_000
_DOUBTS = np.array([UNEVENNESS, np.full(NODES, 0.6)])


def _shares(tree: PointTree, level: int, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The members' rows, and their shares as (cells, nodes, slots)."""
    positions, real = tree.members(level, cells)
    boxes = Boxes(tree.low[level][:, cells], tree.high[level][:, cells])
    shares = boxes.shares(np.arange(len(cells)), INNER_SPAN, tree.sorted_points, positions)
    shares[:, -1] *= real[:, -1:]
    return tree.order.take(positions), shares.transpose(0, 2, 1)


class _Merged:
    """One table of values at the nodes. A cell is worked out when it is first asked for."""

    def __init__(self, values: Values) -> None:
        sample = gather(values, np.zeros((1, 1), dtype=int))
        self.values, self.width, self._kind = values, sample.shape[-1], sample.dtype
        self._levels: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def at(self, tree: PointTree, level: int, cells: np.ndarray) -> np.ndarray:
        """As (cells, nodes, width). Two threads may do one cell, to the same result."""
        width, kind = self.width, self._kind
        if level not in self._levels:
            blank = np.zeros(2**level, dtype=bool), np.empty((2**level, NODES, width), kind)
            self._levels.setdefault(level, blank)
        known, table = self._levels[level]
        new = cells[~known[cells]]
        step = max(1, _MERGED_AT_ONCE // ((tree.size >> level) * (NODES + width)))
        for first in range(0, len(new), step):
            checkpoint()
            some = new[first : first + step]
            rows, shares = _shares(tree, level, some)
            table[some] = matmul(shares.astype(kind, copy=False), gather(self.values, rows))
            known[some] = True
        return table[cells]


class MergedValues:
    """The latest two tables, which the blocks of a pass share."""

    def __init__(self) -> None:
        self._tables: list[_Merged] = []

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return MergedValues, ()

    def of(self, values: Values) -> _Merged:
        tables = self._tables
        table = next((each for each in tables if each.values is values), None)
        if table is None:
            table = _Merged(values)
            if not callable(values):  # a function belongs to one block
                self._tables = [*tables[-1:], table]
        return table


class _Pairs(NamedTuple):
    """Of tiles and the tree's cells, with the error in the weights between them."""

    tiles: np.ndarray
    levels: np.ndarray
    cells: np.ndarray
    errors: np.ndarray


def _by_tile(parts: list[tuple[np.ndarray, ...]]) -> _Pairs:
    joined = [np.concatenate(part) for part in zip(*parts)]
    order = np.argsort(joined[0], kind="stable")
    return _Pairs(*(part[order] for part in joined))


def _descend(
    weighting: Weighting, tree: PointTree, tiles: np.ndarray, radii: np.ndarray, budgets: np.ndarray
) -> tuple[_Pairs, _Pairs, _Pairs, np.ndarray]:
    """Opens cells until each can be merged, can be left out, or is small.

    Returns those three kinds, and for each tile the reach that holds all but those left out.
    """
    kernel, metric = weighting.kernel, tree.metric
    low, high = tiles.min(axis=2), tiles.max(axis=2)
    narrowest, widest = radii.min(axis=1), radii.max(axis=1)
    first = tree.level_for(_LARGEST_CELL)
    last = max(first, tree.level_for(_SMALLEST_CELL))
    tile, cell = tree.nodes_near(low, high, metric.chord(widest * kernel.reach), first)
    merged, faint, reach = [], [], np.zeros(len(radii))
    for level in range(first, last + 1):
        checkpoint()
        starts, ends = tree.low[level].take(cell, axis=1), tree.high[level].take(cell, axis=1)
        ahead, behind = starts - high.take(tile, axis=1), low.take(tile, axis=1) - ends
        gaps, sides = np.maximum(ahead, behind), ends - starts
        in_line = (gaps < 0).any(axis=0)
        spans = sides + (high - low).take(tile, axis=1) + gaps
        near = np.sqrt(metric.distance2(metric.chord2(np.maximum(gaps, 0.0)))) / widest[tile]
        far = np.sqrt(metric.distance2(metric.chord2(spans))) / narrowest[tile]
        side = sides.max(axis=0)
        half = np.minimum(side / (2 * narrowest[tile]), 1e9)
        if len(low) == 3:
            half = np.where(2 * side < WIDEST_ON_SPHERE, np.maximum(half, side / EARTH_RADIUS), 1e9)
        errors = kernel.cubic_error(near, far, half)
        heaviest = kernel.weigh(near * near)
        if metric.norm == 1:  # that distance has a kink along each axis
            errors = 4 * errors + 0.1 * half * in_line * np.sqrt(heaviest)
        size = tree.size / 2**level
        allowed = np.minimum(budgets / np.sqrt(size + (_COHERENT * size) ** 2), _MOST_WEIGHT_ERROR)
        reached, levels = near <= kernel.reach, np.full(len(tile), level)
        is_faint = reached & (heaviest <= allowed[tile] / 4) & (not kernel.compact)
        reached &= ~is_faint
        is_merged = reached & (errors <= allowed[tile]) & (size > _SMALLEST_CELL)
        faint.append(tuple(each[is_faint] for each in (tile, levels, cell, heaviest / 2)))
        merged.append(tuple(each[is_merged] for each in (tile, levels, cell, errors)))
        kept = is_merged if level < last else reached
        if not kernel.compact:
            np.maximum.at(reach, tile[kept], far[kept])
        tile, cell = tile[reached & ~is_merged], cell[reached & ~is_merged]
        if level < last:
            tile, cell = tile.repeat(2), (2 * cell[:, None] + np.arange(2)).ravel()
    small = _Pairs(tile, np.full(len(tile), last), cell, np.zeros(len(tile)))
    reach = np.full(len(radii), kernel.reach) if kernel.compact else reach.clip(1, kernel.reach)
    return _by_tile(merged), _by_tile(faint), small, reach


class MergedBlock:
    """The sums of a :class:`Block`, nearly.

    A tile's ``budgets`` limit the error that one cell may add to a sum of values of size 1.
    ``reach`` is where each tile's kernel could end, in bandwidths.
    """

    def __init__(
        self,
        weighting: Weighting,
        observations: PointTree,
        tiles: np.ndarray,
        radii: np.ndarray,
        budgets: np.ndarray,
        values: MergedValues,
    ) -> None:
        self._tree, self._values = observations, values
        merged, faint, small, self.reach = _descend(weighting, observations, tiles, radii, budgets)
        starts, ends = (
            ((small.cells + step).astype(np.int64) * observations.size) >> small.levels
            for step in (0, 1)
        )
        members = Candidates(radii.shape, small.tiles, starts, ends - starts)
        self._members = Block(weighting, observations, tiles, radii, None, members)

        keys, numbers = np.unique((1 << merged.levels) + merged.cells, return_inverse=True)
        self._cells = _by_level(keys)
        boxes = [
            Boxes(observations.low[level][:, cells], observations.high[level][:, cells])
            for level, cells in self._cells
        ]
        places = [each.nodes(np.arange(len(each.flat)), INNER_SPAN)[..., :NODES] for each in boxes]
        nodes = copy.copy(observations)
        nodes.sorted_points = np.hstack([np.empty((len(tiles), 0, NODES)), *places])
        nodes.sorted_points = nodes.sorted_points.reshape(len(tiles), -1)
        nodes.order = np.arange(len(keys) * NODES)
        runs = Candidates(radii.shape, merged.tiles, NODES * numbers, np.full(len(numbers), NODES))
        self._nodes = Block(weighting, nodes, tiles, radii, None, runs)
        self.error_sums = _ErrorSums(observations, values, len(radii), _by_tile([merged, faint]))

    @property
    def pairs(self) -> int:
        return self._members.pairs + self._nodes.pairs

    def keep_weights(self, kind: Any) -> None:
        self._members.keep_weights(kind)
        self._nodes.keep_weights(kind)

    def _at_nodes(self, values: Values) -> np.ndarray:
        table = self._values.of(values)
        parts = [table.at(self._tree, level, cells) for level, cells in self._cells]
        return np.concatenate(parts).reshape(-1, parts[0].shape[2])

    def sums(self, values: Values) -> np.ndarray:
        sums = self._members.sums(values)
        return sums + self._nodes.sums(self._at_nodes(values)) if self._cells else sums

    def both_sums(self, values: np.ndarray, second: np.ndarray) -> np.ndarray:
        sums = self._members.both_sums(values, second)
        if self._cells:
            first = self._at_nodes(values)
            sums += self._nodes.both_sums(
                first, first if second is values else self._at_nodes(second)
            )
        return sums


def _by_level(keys: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """From rising numbers in which each level follows the one above it."""
    levels = np.frexp(keys)[1] - 1
    return [(int(level), keys[levels == level] - 2**level) for level in np.unique(levels)]


class _ErrorSums:
    """Two changes to each tile's sums, as (width, 2 × tiles), for an error estimator.

    The first half is about as large as the error of merging. In the second, every weight rises a
    little, which unsettles a term that only a few barely weighted observations identify.
    """

    def __init__(self, tree: PointTree, values: MergedValues, tiles: int, pairs: _Pairs) -> None:
        self._tree, self._values, self._tiles, self._pairs = tree, values, tiles, pairs

    def sums(self, values: Values) -> np.ndarray:
        pairs, table = self._pairs, self._values.of(values)
        keys, numbers = np.unique((1 << pairs.levels) + pairs.cells, return_inverse=True)
        moments = [_DOUBTS @ table.at(self._tree, *each) for each in _by_level(keys)]
        moments.append(np.zeros((1, 2, table.width)))  # there may be no cell
        errors = (pairs.errors, (pairs.tiles, numbers))
        changes = sparse.csr_matrix(errors, (self._tiles, len(keys) + 1))
        return np.hstack([(changes @ each).T for each in np.concatenate(moments).swapaxes(0, 1)])

    def both_sums(self, values: np.ndarray, second: np.ndarray) -> np.ndarray:
        sums = self.sums(values)
        return np.vstack([sums, np.zeros((second.shape[1], sums.shape[1]))])
