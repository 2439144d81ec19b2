"""Cells of locations, each with 4 × 4 nodes from which values are blended by cubic polynomials."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .metric import EARTH_RADIUS
from .tree import expand_ranges

NODES = 16
# With no more locations than this, a cell's nodes would save little.
LEAF_SIZE = 36
# The span of nodes that lie inside their cell, where they blend best.
INNER_SPAN = 0.85
_MOST_GENERATIONS = 80
# Chebyshev's points, which include the corners.
_STEPS = np.array([-1.0, -0.5, 0.5, 1.0])
_OFFSETS = np.array([[*_STEPS.repeat(4), 0], [*np.tile(_STEPS, 4), 0]])
_LAGRANGE = np.linalg.inv(np.vander(_STEPS, increasing=True))
_NO_CUBIC = np.eye(4) - np.outer([-1, 1, -1, 1], [-1, 2, -2, 1]) / 6
# From the values at the nodes to what they would be without their cubic terms, and then to the
# blend at the centre. A kink through the middle of a cell leaves no cubic term, but shows there.
SECOND_OPINION = np.vstack([np.kron(_NO_CUBIC, _NO_CUBIC), np.kron(_LAGRANGE[0], _LAGRANGE[0])])
# Times the nodes' merged values, it gives their quadratic and cubic moments: how unevenly they lie.
_BENDS = np.polynomial.legendre.legval(INNER_SPAN * _STEPS, [0, 0, 5**0.5, 7**0.5]) / 5
UNEVENNESS = np.add.outer(_BENDS, _BENDS).ravel()
# On the sphere, a larger cell does not lie flat enough against any side of the cube around it.
WIDEST_ON_SPHERE = 0.3 * EARTH_RADIUS


def _halvings(points: np.ndarray, order: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Each generation's starts, sizes, boxes, and which are halved. It sorts ``order`` in place."""
    starts, sizes = np.array([0]), np.array([len(order)])
    for generation in range(_MOST_GENERATIONS + 1):
        positions, firsts = expand_ranges(starts, sizes), np.cumsum(sizes) - sizes
        own = points[:, order[positions]]
        low, high = np.minimum.reduceat(own, firsts, 1), np.maximum.reduceat(own, firsts, 1)
        cells, axes = np.arange(len(starts)), (high - low).argmax(axis=0)
        middles, cell_of = ((low + high) / 2)[axes, cells], cells.repeat(sizes)
        beyond = own[axes[cell_of], np.arange(len(positions))] > middles[cell_of]
        later = np.add.reduceat(beyond, firsts, dtype=np.int64)
        halved = (sizes > LEAF_SIZE) & (later > 0) & (generation < _MOST_GENERATIONS)
        yield starts, sizes, low, high, halved
        if not halved.any():
            return
        keys = (2 * cell_of + beyond).astype(np.min_scalar_type(2 * len(starts)))
        order[positions] = order[positions[np.argsort(keys, kind="stable")]]
        earlier = sizes - later
        starts = np.column_stack([starts, starts + earlier])[halved].ravel()
        sizes = np.column_stack([earlier, later])[halved].ravel()


class Boxes:
    """Cells with the corners ``low`` and ``high``, which are (dimensions, cells)."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self._sides, self.centres = high - low, (low + high) / 2
        self.diagonals = np.linalg.norm(self._sides, axis=0)
        self._on_sphere = len(low) == 3
        self.flat = (self.diagonals < WIDEST_ON_SPHERE) | (not self._on_sphere)
        # A cell's two axes; on the sphere, those that it does not face.
        facing = np.abs(self.centres).argmax(axis=0) if self._on_sphere else np.full(len(low[0]), 2)
        self._axes = (facing + np.array([[1], [2], [0]])) % 3

    def _frames(self, cells: np.ndarray, spans: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """The two axes, and the middle and half the nodes' extent along them, as (2, cells, 1)."""
        axes = self._axes[:2, cells]
        halves = self._sides[axes, cells] * (spans / 2)
        return axes[..., None], self.centres[axes, cells][..., None], halves[..., None]

    def nodes(self, cells: np.ndarray, spans: np.ndarray | float) -> np.ndarray:
        """As (dimensions, cells, nodes), and then the centre. They cover ``spans`` of the width."""
        _, middles, halves = self._frames(cells, spans)
        flat = middles + halves * _OFFSETS[:, None]
        if not self._on_sphere:
            return flat
        axes, nodes = self._axes[:, cells], np.empty((3, len(cells), NODES + 1))
        heights = np.sqrt(np.maximum(EARTH_RADIUS**2 - np.square(flat).sum(axis=0), 0.0))
        heights *= np.sign(self.centres[axes[2], cells])[:, None]
        nodes[axes, np.arange(len(cells))] = np.concatenate([flat, heights[None]])
        return nodes

    def shares(
        self, cells: np.ndarray, spans: np.ndarray | float, points: np.ndarray, members: np.ndarray
    ) -> np.ndarray:
        """Each node's share in each member's value, as (cells, slots, nodes)."""
        axes, middles, halves = self._frames(cells, spans)
        steps = (points[axes, members] - middles) / np.where(halves > 0, halves, np.inf)
        steps = steps.clip(-2.0, 2.0)[:, :, None]
        along = _LAGRANGE[3, :, None] * steps
        for row in _LAGRANGE[2:0:-1]:
            along += row[:, None]
            along *= steps
        along += _LAGRANGE[0, :, None]
        shares = along[0][:, :, None] * along[1][:, None]
        return shares.reshape(len(cells), NODES, -1).transpose(0, 2, 1)


class Mesh(Boxes):
    """Boxes that are halved along their longest side, down to a few locations.

    Halving by count, as a k-d tree does, would leave stray points in the cells of a dense town.
    Cell 0 is the whole. A cell's halves are ``halves[cell]`` and the next, or −1 if it has none.
    ``points`` holds the given ones in ``order``, in which every cell is a run.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.order = np.arange(points.shape[1])
        parts = (np.concatenate(part, -1) for part in zip(*_halvings(points, self.order)))
        self._starts, self.sizes, low, high, halved = parts
        super().__init__(low, high)
        self.halves = np.where(halved, 2 * np.cumsum(halved) - 1, -1)
        self.parents = np.r_[0, np.flatnonzero(halved).repeat(2)]
        self.points = points[:, self.order]

    def members(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their locations as (cells, slots), and which are no repeat that fills a smaller cell."""
        slots, sizes = np.arange(self.sizes[cells].max()), self.sizes[cells, None]
        return self._starts[cells, None] + np.minimum(slots, sizes - 1), slots < sizes

    def typical(self, cells: np.ndarray) -> np.ndarray:
        """A member of each, from where most of them are, as (cells, 1)."""
        return (self._starts[cells] + self.sizes[cells] // 2)[:, None]

    def runs(self, cells: np.ndarray, length: int) -> np.ndarray:
        """All their locations, in rows of near ones. The last one fills the last row."""
        members = np.sort(expand_ranges(self._starts[cells], self.sizes[cells]))
        return np.r_[members, members[-1:].repeat(-len(members) % length)].reshape(-1, length)

    def in_order(self, cells: np.ndarray) -> np.ndarray:
        """The order that keeps near cells together."""
        return np.argsort(self._starts[cells])
