"""The distance to a far neighbour, from whole nodes of the tree.

Each node lies in a disc. Those well inside the k-th neighbour's circle are only counted, and just
the ones that it may cross are opened. The result is exact.
"""

from __future__ import annotations

import numpy as np

from .tiles import Candidates, blank_repeats, chords2, in_patches, kth_smallest
from .tree import Discs, PointTree

# A node's most members, over the cube root of k. That balances the counting and the opening.
_DISC_SIZE = 2.4
# The first bracket's half-width in nodes, over the fourth root of the number inside the circle.
_DOUBT = 1.5
_ROUNDING = 1e-9


def kth_by_discs(
    observations: PointTree, tiles: np.ndarray, reach: np.ndarray, k: int
) -> np.ndarray:
    """The chord to the k-th nearest among the nodes within each tile's ``reach``, or infinity."""
    level = min(observations.level_for(_DISC_SIZE * k ** (1 / 3)), observations.depth)
    discs = observations.discs(level)
    tile, near = observations.nodes_near(tiles.min(axis=2), tiles.max(axis=2), reach, level)
    enough = np.bincount(tile, discs.sizes[near], len(reach)) >= k
    found = np.full(tiles.shape[1:], np.inf)
    candidates = Candidates(found.shape, tile, near, np.ones_like(near))
    for batch, nodes, counts in candidates.batches(enough):
        centres = discs.centres.take(nodes, axis=1)
        for slots in in_patches(np.arange(tiles.shape[2]), nodes.size):
            some = slice(slots[0], slots[-1] + 1)
            places = tiles[:, batch, some]
            chords = np.sqrt(chords2(discs.metric, places, centres))
            blank_repeats(chords, counts, np.inf)
            found[batch, some] = _kth_among(discs, places, nodes, chords, k)
    return found


def _kth_among(
    discs: Discs, places: np.ndarray, nodes: np.ndarray, chords: np.ndarray, k: int
) -> np.ndarray:
    """The ``chords`` to the centres bracket the k-th. Where they mislead, the bracket widens."""
    found = np.empty(chords.shape[:2])
    rank = k / discs.mean_size
    doubt = _DOUBT * rank**0.25
    tiles, slots = np.arange(len(nodes))[:, None], np.arange(chords.shape[1])
    while tiles.size:
        low, high = _bracket(chords, round(rank - doubt) - 1, round(rank + doubt))
        own = nodes[tiles[:, 0]]
        radii = discs.radii[own][:, None] * (1 + _ROUNDING)
        inside = chords + radii < low[..., None] * (1 - _ROUNDING)
        crossed = (chords - radii < high[..., None] * (1 + _ROUNDING) + 1e-200) > inside
        ranks = k - np.einsum("tsc,tc->ts", inside, discs.sizes[own])
        found[tiles, slots] = kth = _kth_member(discs, places, own, crossed, ranks)
        missed = ~((low <= kth) & (kth <= high))
        tiles, slots = (np.broadcast_to(each, kth.shape)[missed, None] for each in (tiles, slots))
        chords, places, doubt = chords[missed, None], places[:, missed, None], 4 * doubt
    return found


def _bracket(chords: np.ndarray, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The chords of two ranks, counted from 0. Beyond the list they are 0 and infinity."""
    low, high = np.zeros(chords.shape[:-1]), np.full(chords.shape[:-1], np.inf)
    nearest = chords.copy()
    if last < chords.shape[-1]:
        high, nearest = kth_smallest(nearest, last + 1), nearest[..., :last]
    if first >= 0:
        low = kth_smallest(nearest, min(first + 1, nearest.shape[-1]))
    return low, high


def _kth_member(
    discs: Discs, places: np.ndarray, nodes: np.ndarray, crossed: np.ndarray, ranks: np.ndarray
) -> np.ndarray:
    """The chord of each place's rank among the members of its ``crossed`` nodes, or NaN."""
    shape, size = ranks.shape, discs.members.shape[2]
    places, ranks = places.reshape(len(places), -1, 1), ranks.ravel()
    row, column = np.divmod(np.flatnonzero(crossed), crossed.shape[2])
    counts = np.bincount(row, minlength=len(ranks))
    opened = np.full((len(ranks), counts.max()), -1)
    opened[np.arange(opened.shape[1]) < counts[:, None]] = nodes[row // shape[1], column]
    found = np.full(len(ranks), np.nan)
    possible = np.flatnonzero((ranks > 0) & (ranks <= counts * size))
    for rows in in_patches(possible, opened.shape[1] * size):
        members = discs.members.take(opened[rows, : counts[rows].max()], axis=1)
        gaps = members.reshape(len(places), len(rows), -1)
        gaps -= places[:, rows]
        # Leading zeros give every row the same rank.
        highest = ranks[rows].max()
        zeros = highest - ranks[rows, None]
        padding = np.where(np.arange(zeros.max()) < zeros, 0.0, np.inf)
        found[rows] = kth_smallest(np.hstack([padding, discs.metric.chord2(gaps)]), highest)
    return np.sqrt(found).reshape(shape)
