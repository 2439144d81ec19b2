"""A balanced k-d tree held in arrays, which whole blocks of locations search at once."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.spatial import cKDTree

from ..base.runner import checkpoint
from .metric import Metric, looks_back

_LEAF_SIZE = 8
_LEVELS_PER_STEP = 3
# Looking back, early rows reach much farther than late ones, and must not share their tiles.
_LEVELS_OF_TIME = 3
# Older ones overflow their stack on many points in a straight row, and take QGIS down with them.
_MEDIANS_ARE_SAFE = tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 8)
_SLANT = np.array([1.0, 0.7548776662466927, 0.5698402909980532, 0.4301597090019468])


def expand_ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The integers of all the ranges, one range after another."""
    ends = np.cumsum(counts)
    return np.repeat(starts - ends + counts, counts) + np.arange(counts.sum())


def point_index(points: np.ndarray, at_medians: bool = False) -> cKDTree:
    """scipy's tree, split at midpoints or at medians. That decides how a query settles ties."""
    return cKDTree(points, balanced_tree=at_medians and _MEDIANS_ARE_SAFE)


class Discs(NamedTuple):
    """The nodes of one level: their centres, the chords that hold their members, and those.

    ``members`` is (dimensions, nodes, slots). Empty slots, and one more node, lie at infinity.
    """

    metric: Metric
    centres: np.ndarray
    radii: np.ndarray
    sizes: np.ndarray
    mean_size: float
    members: np.ndarray


class PointTree:
    """Points ordered so that each node is a run of them. Level ``l`` has ``2**l`` nodes.

    ``order`` gives the row at each position, and ``sorted_points`` is (dimensions, positions).
    """

    def __init__(self, points: np.ndarray, metric: Metric) -> None:
        self.points = points
        self.metric = metric
        self.size = len(points)
        self.depth = self.level_for(_LEAF_SIZE)
        self.order, self.sorted_points = self._sort()
        self.fit_boxes(self.sorted_points, self.sorted_points)
        self._centre_trees: dict[int, cKDTree] = {}
        self._latest_discs: Discs | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Other threads may be adding to the cache while this is sent to a worker.
        return self.__dict__ | {"_centre_trees": {}, "_latest_discs": None}

    def of_places(self, coords: np.ndarray) -> PointTree:
        """New locations for these observations."""
        return PointTree(self.metric.embed(coords), self.metric)

    def of_rows(self, rows: np.ndarray) -> PointTree:
        """Some of the points, as locations that are numbered anew."""
        return PointTree(self.points[rows], self.metric)

    def part(self, rows: np.ndarray) -> PointTree:
        """Some of the points, as locations that keep their rows' numbers."""
        part = PointTree(self.points[rows], self.metric)
        part.points, part.order = self.points, rows[part.order]
        return part

    def fit_boxes(self, low: np.ndarray, high: np.ndarray) -> None:
        """Bound each node, at every level, around the boxes of its positions."""
        starts = self.edges(self.depth)[:-1]
        self.low = [np.minimum.reduceat(low, starts, axis=1)]
        self.high = [np.maximum.reduceat(high, starts, axis=1)]
        for _ in range(self.depth):
            self.low.insert(0, np.minimum(self.low[0][:, ::2], self.low[0][:, 1::2]))
            self.high.insert(0, np.maximum(self.high[0][:, ::2], self.high[0][:, 1::2]))

    def level_for(self, node_size: float) -> int:
        """The highest level whose nodes hold at most ``node_size`` points."""
        return max(0, int(np.ceil(np.log2(self.size / node_size))))

    def edges(self, level: int, nodes: np.ndarray | None = None) -> np.ndarray:
        """The first position of each node; by default all of them, and then the end."""
        if nodes is None:
            nodes = np.arange(2**level + 1)
        return (nodes.astype(np.int64) * self.size) >> level

    def members(self, level: int, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions as (nodes, slots), and which are no repeat that fills a shorter node."""
        slots = self.edges(level, nodes)[:, None] + np.arange(-(-self.size >> level))
        ends = self.edges(level, nodes + 1)[:, None]
        return np.minimum(slots, ends - 1), slots < ends

    def centres(self, level: int) -> np.ndarray:
        edges = self.edges(level)
        return (np.add.reduceat(self.sorted_points, edges[:-1], axis=1) / np.diff(edges)).T

    def centre_tree(self, level: int) -> cKDTree:
        if level not in self._centre_trees:
            self._centre_trees[level] = point_index(self.centres(level), at_medians=True)
        return self._centre_trees[level]

    def discs(self, level: int) -> Discs:
        """They hold a copy of the points, so only one level is kept."""
        discs = self._latest_discs
        if discs is None or len(discs.sizes) != 2**level:
            positions, real = self.members(level, np.arange(2**level))
            centres = np.ascontiguousarray(self.centres(level).T)
            members = self.sorted_points.take(positions, axis=1)
            radii = np.sqrt(self.metric.chord2(members - centres[..., None]).max(axis=1))
            members[:, ~real] = np.inf
            members = np.pad(members, [(0, 0), (0, 1), (0, 0)], constant_values=np.inf)
            sizes = real.sum(axis=1)
            discs = Discs(self.metric, centres, radii, sizes, float(sizes.mean()), members)
            self._latest_discs = discs
        return discs

    @cached_property
    def scipy_tree(self) -> cKDTree:
        """For lists of neighbours sorted by distance."""
        return point_index(self.points, at_medians=True)

    @cached_property
    def sorted_times(self) -> np.ndarray:
        return np.sort(self.points[:, -1])

    @cached_property
    def diameter(self) -> float:
        """The distance across the bounding box."""
        chord2 = self.metric.chord2(self.high[0] - self.low[0])
        return float(np.sqrt(self.metric.distance2(chord2))[0])

    def spread_rows(self, count: int) -> np.ndarray:
        """Up to ``count`` rows from all over the map."""
        return self.order[np.linspace(0, self.size - 1, min(count, self.size)).astype(int)]

    def nodes_near(
        self, low: np.ndarray, high: np.ndarray, reach: np.ndarray, depth: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a box and a node of level ``depth`` within that box's chord ``reach``."""
        boxes: np.ndarray = np.arange(len(reach))
        nodes = np.zeros_like(boxes)
        limit = np.square(reach * (1 + 1e-9))
        level = 0
        while level < depth:
            step = min(_LEVELS_PER_STEP + (level == 0) * 2, depth - level)
            level += step
            shape = (len(low), -1, 2**step)
            gaps = self.low[level].reshape(shape).take(nodes, axis=1) - high[:, boxes, None]
            beyond = low[:, boxes, None] - self.high[level].reshape(shape).take(nodes, axis=1)
            if looks_back(self.metric):
                gaps[-1][gaps[-1] > 0] = np.inf
            np.maximum(np.maximum(gaps, beyond, out=gaps), 0.0, out=gaps)
            pair, child = np.nonzero(self.metric.chord2(gaps) <= limit[boxes, None])
            boxes, nodes = boxes[pair], (nodes[pair] << step) + child
        return boxes, nodes

    def _sort(self) -> tuple[np.ndarray, np.ndarray]:
        """Seeded samples follow this order, so it must be the same on every machine.

        How numpy partitions depends on its version and the processor. Hence ranks, which have no
        ties, stand in for the coordinates, and each leaf is sorted in full.
        """
        # Breaking ties by an order of place, not of rows, makes the tree ignore the row order.
        slanted = (self.points * _SLANT[: self.points.shape[1]]).sum(axis=1)
        start = np.argsort(slanted, kind="stable")
        points = np.ascontiguousarray(self.points[start].T)
        along = np.argsort(points, axis=1, kind="stable")
        rising, ranks = np.take_along_axis(points, along, 1), np.empty(points.shape, np.int32)
        np.put_along_axis(ranks, along, np.arange(self.size, dtype=np.int32), 1)
        for level in range(self.depth + 1):
            checkpoint()
            nodes = np.arange(2**level)
            slots, real = self.members(level, nodes)
            starts = slots[:, 0]
            low, high = (
                np.take_along_axis(rising, end.reduceat(ranks, starts, 1), 1)
                for end in (np.minimum, np.maximum)
            )
            extent = high - low
            if level < _LEVELS_OF_TIME and looks_back(self.metric):
                extent[-1][extent[-1] > 0] = np.inf
            keys = ranks.ravel()[slots + (extent.argmax(axis=0) * self.size)[:, None]]
            keys[~real[:, -1], -1] = self.size
            if level < self.depth:
                halves = np.unique(self.edges(level + 1, 2 * nodes + 1) - starts)
                chosen = np.argpartition(keys, halves, axis=1)
            else:
                chosen = np.argsort(keys, axis=1)
            moved = (chosen + starts[:, None])[chosen < real.sum(axis=1)[:, None]]
            ranks = ranks.take(moved, axis=1)
        positions = along[0, ranks[0]]
        return start[positions], points.take(positions, axis=1)
