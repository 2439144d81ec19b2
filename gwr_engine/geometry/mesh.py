"""Cells of locations, each with 4 × 4 nodes from which values are blended by cubic polynomials."""

from __future__ import annotations

import numpy as np

from .metric import EARTH_RADIUS
from .tree import PointTree

NODES = 16
# Chebyshev's points, which include the corners.
_STEPS = np.array([-1.0, -0.5, 0.5, 1.0])
_LAGRANGE = np.linalg.inv(np.vander(_STEPS, increasing=True))
_NO_CUBIC = np.eye(4) - np.outer([-1, 1, -1, 1], [-1, 2, -2, 1]) / 6
# Takes the cubic terms out of the nodes' values. What that changes bounds the blend's error.
WITHOUT_CUBICS = np.kron(_NO_CUBIC, _NO_CUBIC)
# On the sphere, a larger cell does not lie flat enough against any side of the cube around it.
_WIDEST_ON_SPHERE = 0.3 * EARTH_RADIUS


class Mesh:
    """The nodes of a tree below one ``root`` of that ``level``, down to the ``leaves``' level.

    They are numbered as a heap: the root is cell 1, and the halves of c are 2c and 2c + 1.
    """

    def __init__(self, tree: PointTree, level: int, root: int, leaves: int) -> None:
        depths = [0, *range(leaves - level + 1)]
        nodes = [(level + depth, (root << depth) + np.arange(2**depth)) for depth in depths]
        self.depths = np.repeat(depths, [len(each) for _, each in nodes])
        self.first_leaf = len(self.depths) // 2
        self._low = np.hstack([tree.low[at][:, each] for at, each in nodes])
        self._high = np.hstack([tree.high[at][:, each] for at, each in nodes])
        starts = np.concatenate([tree.edges(at, each) for at, each in nodes])
        ends = np.concatenate([tree.edges(at, each + 1) for at, each in nodes])
        self.positions = slice(starts[1], ends[1])
        self._starts, self._sizes = starts - starts[1], ends - starts
        self.points = tree.sorted_points[:, self.positions]
        self.centres = (self._low + self._high) / 2
        self.diagonals = np.linalg.norm(self._high - self._low, axis=0)
        self._on_sphere = len(self.points) == 3
        self.flat = (self.diagonals < _WIDEST_ON_SPHERE) | (not self._on_sphere)
        # A cell's two axes; on the sphere, those that it does not face.
        facing = np.abs(self.centres).argmax(axis=0) if self._on_sphere else 2 + 0 * self.depths
        self._axes = (facing + np.array([[1], [2], [0]])) % 3

    def members(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their locations as (cells, slots), and which are no repeat that fills a smaller cell."""
        slots, sizes = np.arange(self._sizes[cells].max()), self._sizes[cells, None]
        return self._starts[cells, None] + np.minimum(slots, sizes - 1), slots < sizes

    def in_order(self, cells: np.ndarray) -> np.ndarray:
        """The order that keeps near cells together."""
        return np.argsort(self._starts[cells])

    def _frames(self, cells: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, ...]:
        """The two axes, and the middle and half the nodes' extent along them, as (2, cells, 1)."""
        axes = self._axes[:2, cells]
        halves = (self._high[axes, cells] - self._low[axes, cells]) * (spans / 2)
        return axes[..., None], self.centres[axes, cells][..., None], halves[..., None]

    def nodes(self, cells: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """As (dimensions, cells, nodes). They cover the share ``spans`` of each cell's width."""
        _, middles, halves = self._frames(cells, spans)
        flat = middles + halves * np.array([_STEPS.repeat(4), np.tile(_STEPS, 4)])[:, None]
        if not self._on_sphere:
            return flat
        axes, nodes = self._axes[:, cells], np.empty((3, len(cells), NODES))
        heights = np.sqrt(np.maximum(EARTH_RADIUS**2 - np.square(flat).sum(axis=0), 0.0))
        heights *= np.sign(self.centres[axes[2], cells])[:, None]
        nodes[axes, np.arange(len(cells))] = np.concatenate([flat, heights[None]])
        return nodes

    def shares(self, cells: np.ndarray, spans: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Each node's share in each member's value, as (cells, slots, nodes)."""
        axes, middles, halves = self._frames(cells, spans)
        steps = (self.points[axes, members] - middles) / np.where(halves > 0, halves, np.inf)
        steps = steps.clip(-2.0, 2.0)[..., None]
        along = _LAGRANGE[3] * steps
        for row in _LAGRANGE[2:0:-1]:
            along += row
            along *= steps
        along += _LAGRANGE[0]
        return (along[0][..., :, None] * along[1][..., None, :]).reshape(*members.shape, NODES)
