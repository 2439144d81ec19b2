"""Which polygons touch, judged from the segments of their rings.

Working on segments needs no valid geometry and no shared vertices, and allows a tolerance.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..base.errors import GWRError, check_between
from ..base.runner import Runner, checkpoint
from .metric import Metric
from .tree import PointTree

_LEAVES_PER_BLOCK = 1024
_LEAF_PAIRS_AT_ONCE = 8192


class _Segments:
    """``start`` and ``end`` are (2, segments), in the order of ``tree``, whose boxes hold them."""

    def __init__(self, rings: Sequence[np.ndarray], owners: Sequence[int], wrap: bool) -> None:
        sizes = np.array([len(ring) for ring in rings])
        start = np.concatenate(rings)[:, :2].astype(float)
        following = np.arange(1, len(start) + 1)
        ends = np.cumsum(sizes[sizes > 0])
        following[ends - 1] = ends - sizes[sizes > 0]
        end, owner = start[following], np.repeat(owners, sizes)
        usable = np.isfinite(start + end).all(axis=1) & (start != end).any(axis=1)
        start, end, owner = start[usable], end[usable], owner[usable]
        if not len(start):
            raise GWRError("The polygons have no boundaries. Use nearest neighbours instead.")
        if wrap:
            west = np.minimum(start[:, 0], end[:, 0]) < -179.999
            start, end = (np.vstack([part, part[west] + [360, 0]]) for part in (start, end))
            owner = np.r_[owner, owner[west]]
        self.rounding = 1e-11 * float(np.abs(start).max())
        self.tree = tree = PointTree((start + end) / 2, Metric())
        self.start, self.end = start[tree.order].T.copy(), end[tree.order].T.copy()
        self.owner = owner[tree.order]
        self.low, self.high = np.minimum(self.start, self.end), np.maximum(self.start, self.end)
        tree.fit_boxes(self.low, self.high)


def contiguity_links(
    rings: Sequence[np.ndarray],
    owners: Sequence[int],
    count: int,
    rook: bool,
    tolerance: float,
    wrap: bool,
    runner: Runner,
) -> sparse.csr_matrix:
    """1 for polygons whose boundaries meet within the tolerance; for rook, along some length."""
    if tolerance:
        check_between("snapping tolerance", tolerance, 0)
    stage = runner.stages(index=3, contacts=7)
    segments = stage.index.call(_Segments, rings, owners, wrap)
    tolerance = max(tolerance, segments.rounding)
    leaves = np.arange(2**segments.tree.depth)
    blocks = np.array_split(leaves, -(-len(leaves) // _LEAVES_PER_BLOCK))
    contacts = stage.contacts.map(_contacts, blocks, segments, tolerance)
    first, second, lengths = (np.concatenate(part) for part in zip(*contacts))
    pairs = (np.minimum(first, second), np.maximum(first, second))
    shared = sparse.csr_matrix((lengths + 1e-3 * segments.rounding, pairs), (count, count))
    # Polygons that meet at a corner only can still run together for about the tolerance.
    links = (shared > (3 * tolerance if rook else 0)).astype(float)
    return (links + links.T).tocsr()


def _contacts(
    leaves: np.ndarray, segments: _Segments, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The owners of each two segments that meet, and the length that they share."""
    tree = segments.tree
    boxes = (tree.low[-1][:, leaves], tree.high[-1][:, leaves])
    own, others = tree.nodes_near(*boxes, np.full(len(leaves), tolerance), tree.depth)
    onward = leaves[own] <= others
    own, others = leaves[own][onward], others[onward]
    found = []
    for at in range(0, len(own), _LEAF_PAIRS_AT_ONCE):
        checkpoint()
        left, real_left = tree.members(tree.depth, own[at : at + _LEAF_PAIRS_AT_ONCE])
        right, real_right = tree.members(tree.depth, others[at : at + _LEAF_PAIRS_AT_ONCE])
        left, right = left[:, :, None], right[:, None, :]
        near = (left < right) & real_left[:, :, None] & real_right[:, None, :]
        near &= segments.owner[left] != segments.owner[right]
        for low, high in zip(segments.low, segments.high):
            near &= (low[left] <= high[right] + tolerance) & (low[right] <= high[left] + tolerance)
        pair, row, column = np.nonzero(near)
        a, b = left[pair, row, 0], right[pair, 0, column]
        ends_a, ends_b = ((segments.start[:, s], segments.end[:, s]) for s in (a, b))
        gap_a, straddles_a, length_a = _seen_from(*ends_a, *ends_b, tolerance)
        gap_b, straddles_b, length_b = _seen_from(*ends_b, *ends_a, tolerance)
        crossing = straddles_a & straddles_b
        gap = np.minimum(gap_a, gap_b)
        meet = crossing | (gap <= tolerance)
        # Boundaries that cross outright belong to polygons that overlap.
        lengths = np.where(crossing & (gap > tolerance), np.inf, np.maximum(length_a, length_b))
        found.append((segments.owner[a[meet]], segments.owner[b[meet]], lengths[meet]))
    first, second, lengths = (np.concatenate(part) for part in zip(*found))
    return first, second, lengths


def _seen_from(
    start: np.ndarray, end: np.ndarray, first: np.ndarray, second: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How another segment lies to this one.

    Gives the gap to its nearer end, whether it straddles this one's line, and the length
    over which it runs beside this one within the tolerance.
    """
    length = np.hypot(*(end - start))
    east, north = (end - start) / length
    x, y = np.stack([first - start, second - start], axis=1)
    along, across = x * east + y * north, y * east - x * north
    clipped = np.clip(along, 0.0, length)
    gap = np.hypot(along - clipped, across).min(axis=0)
    beside = across[0] + (across[1] - across[0]) * (clipped - along[0]) / (along[1] - along[0])
    within = (np.abs(beside) <= tolerance).all(axis=0)
    return gap, across[0] * across[1] < 0, np.where(within, np.abs(clipped[1] - clipped[0]), 0.0)
