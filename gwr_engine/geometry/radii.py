"""The exact distance to the k-th nearest observation, for tiles of locations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.runner import checkpoint
from .metric import is_minkowski, looks_back
from .tiles import PATCH_PAIRS, Candidates, blank_repeats, chords2
from .tree import Discs, PointTree

_GUESS_MARGIN, _MARGIN_FOR_PAST = 1.12, 1.35
# In diameters: a radius under which all weights are equal.
_BOUNDLESS = 1e12
# From this many neighbours, whole nodes of the tree are counted.
_WIDE = 800
# A node's most members, over the cube root of k. That balances the counting and the opening.
_DISC_SIZE = 2.4
# The first bracket's half-width in nodes, over the fourth root of the number inside the circle.
_RANK_MARGIN = 1.5
_ROUNDING = 1e-9


def guess_kth_chord(observations: PointTree, places: np.ndarray, k: int) -> np.ndarray:
    """A quick estimate, from the centres of tree nodes. ``places`` is (..., dimensions)."""
    level = min(observations.level_for(k / 12), observations.depth)
    rank = min(int(np.ceil(k * 2**level / observations.size + 0.5)), 2**level)
    tree = observations.centre_tree(level)
    return tree.query(places, [rank], p=observations.metric.norm)[0][..., 0]


def _likely_reach(observations: PointTree, tiles: np.ndarray, k: int) -> np.ndarray:
    """For each tile, a chord that probably holds the k nearest of all its locations."""
    scouts = tiles[:, :, np.linspace(0, tiles.shape[2] - 1, 3).astype(int)]
    return _GUESS_MARGIN * guess_kth_chord(observations, scouts.transpose(1, 2, 0), k).max(axis=1)


def kth_chords(observations: PointTree, tiles: np.ndarray, k: int) -> np.ndarray:
    """The chord to the k-th nearest observation, as (tiles, slots).

    The k-th nearest candidate is right if it lies within the reach that was searched, and
    otherwise gives a reach that is sure to do. Where fewer than k are in the past, it has no end.
    """
    reach, metric = _likely_reach(observations, tiles, k), observations.metric
    found, too_early = np.empty(tiles.shape[1:]), np.zeros(tiles.shape[1:], dtype=bool)
    if looks_back(metric):
        reach *= _MARGIN_FOR_PAST
        too_early = tiles[-1] < observations.sorted_times[k - 1]
    pending = np.flatnonzero(~too_early.all(axis=1))
    reach = reach[pending]
    kth_within = _kth_by_discs if k >= _WIDE and is_minkowski(metric) else _kth_candidate
    while len(pending):
        found[pending] = kth_within(observations, tiles[:, pending], reach, k)
        found[too_early] = 0.0
        needed = found[pending].max(axis=1)
        short = needed > reach
        doubled = 2 * reach + 1e-6 * observations.diameter + 1e-100
        pending, reach = pending[short], np.where(np.isinf(needed), doubled, needed)[short]
    found[too_early] = _BOUNDLESS * observations.diameter
    return found


def _kth_candidate(
    observations: PointTree, tiles: np.ndarray, reach: np.ndarray, k: int
) -> np.ndarray:
    found = np.full(tiles.shape[1:], np.inf)
    candidates = Candidates.within(observations, tiles, reach)
    # Beside a dense cluster, a search per location beats selecting among all its points.
    crowded = (candidates.counts > 12 * k + 1000) & is_minkowski(observations.metric)
    if crowded.any():
        places, norm = tiles[:, crowded].transpose(1, 2, 0), observations.metric.norm
        found[crowded] = observations.scipy_tree.query(places, [k], p=norm)[0][..., 0] ** 2
    for batch, positions, counts in candidates.batches((candidates.counts >= k) & ~crowded):
        places = observations.sorted_points.take(positions, axis=1)
        for slots in _in_patches(np.arange(tiles.shape[2]), positions.size):
            some = slice(slots[0], slots[-1] + 1)
            squared = chords2(observations.metric, tiles[:, batch, some], places)
            blank_repeats(squared, counts, np.inf)
            found[batch, some] = _kth_smallest(squared, k)
    return np.sqrt(found)


def _kth_by_discs(
    observations: PointTree, tiles: np.ndarray, reach: np.ndarray, k: int
) -> np.ndarray:
    """Counts the nodes well inside the k-th's circle, and opens only those that it may cross."""
    level = min(observations.level_for(_DISC_SIZE * k ** (1 / 3)), observations.depth)
    discs = observations.discs(level)
    tile, near = observations.nodes_near(tiles.min(axis=2), tiles.max(axis=2), reach, level)
    enough = np.bincount(tile, discs.sizes[near], len(reach)) >= k
    found = np.full(tiles.shape[1:], np.inf)
    candidates = Candidates(found.shape, tile, near, np.ones_like(near))
    for batch, nodes, counts in candidates.batches(enough):
        centres = discs.centres.take(nodes, axis=1)
        for slots in _in_patches(np.arange(tiles.shape[2]), nodes.size):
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
    margin = _RANK_MARGIN * rank**0.25
    tiles, slots = np.arange(len(nodes))[:, None], np.arange(chords.shape[1])
    while tiles.size:
        low, high = _bracket(chords, round(rank - margin) - 1, round(rank + margin))
        own = nodes[tiles[:, 0]]
        radii = discs.radii[own][:, None] * (1 + _ROUNDING)
        inside = chords + radii < low[..., None] * (1 - _ROUNDING)
        crossed = (chords - radii < high[..., None] * (1 + _ROUNDING) + 1e-200) > inside
        ranks = k - np.einsum("tsc,tc->ts", inside, discs.sizes[own])
        found[tiles, slots] = kth = _kth_member(discs, places, own, crossed, ranks)
        missed = ~((low <= kth) & (kth <= high))
        tiles, slots = (np.broadcast_to(each, kth.shape)[missed, None] for each in (tiles, slots))
        chords, places, margin = chords[missed, None], places[:, missed, None], 4 * margin
    return found


def _bracket(chords: np.ndarray, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The chords of two ranks, counted from 0. Beyond the list they are 0 and infinity."""
    low, high = np.zeros(chords.shape[:-1]), np.full(chords.shape[:-1], np.inf)
    nearest = chords.copy()
    if last < chords.shape[-1]:
        high, nearest = _kth_smallest(nearest, last + 1), nearest[..., :last]
    if first >= 0:
        low = _kth_smallest(nearest, min(first + 1, nearest.shape[-1]))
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
    for rows in _in_patches(possible, opened.shape[1] * size):
        members = discs.members.take(opened[rows, : counts[rows].max()], axis=1)
        gaps = members.reshape(len(places), len(rows), -1)
        gaps -= places[:, rows]
        # Leading zeros give every row the same rank.
        highest = ranks[rows].max()
        zeros = highest - ranks[rows, None]
        padding = np.where(np.arange(zeros.max()) < zeros, 0.0, np.inf)
        found[rows] = _kth_smallest(np.hstack([padding, discs.metric.chord2(gaps)]), highest)
    return np.sqrt(found).reshape(shape)


def _in_patches(rows: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """A few of the ``rows`` at a time, for a table of this width."""
    step = max(2, PATCH_PAIRS // max(width, 1))
    for first in range(0, len(rows), step):
        checkpoint()
        yield rows[first : first + step]


def _kth_smallest(values: np.ndarray, k: int) -> np.ndarray:
    """Along the last axis, which it reorders. No value may be negative."""
    # Such floats sort like their bits, and integers are selected faster.
    values.view(np.int64).partition(k - 1, axis=-1)
    return values[..., k - 1]


def ranked_neighbours(
    observations: PointTree, tiles: np.ndarray, sorted_from: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The chords and the rows of the nearest ``count`` observations, as (locations, count).

    They are in order from rank ``sorted_from``, counted from 0; the nearer ones come in any order.
    """
    shape = (*tiles.shape[1:], count)
    chords, neighbours = np.empty(shape), np.empty(shape, dtype=np.int64)
    reach = _likely_reach(observations, tiles, count)
    candidates = Candidates.within(observations, tiles, reach)
    usable = (candidates.counts >= count) & (candidates.counts < 8 * count + 400)
    for batch, positions, counts in candidates.batches(usable):
        places = observations.sorted_points.take(positions, axis=1)
        squared = chords2(observations.metric, tiles[:, batch], places)
        blank_repeats(squared, counts, np.inf)
        # Each one's column rides in the last bits of its key, so that values alone are sorted.
        low_bits = 2 ** positions.shape[1].bit_length() - 1
        keys = squared.view(np.int64) & ~low_bits
        keys |= np.arange(positions.shape[1])
        keys.partition(count - 1)
        keys = keys[..., :count]
        keys.partition(sorted_from)
        keys[..., sorted_from:].sort()
        columns = keys & low_bits
        rows = np.arange(columns[..., 0].size).reshape(*columns.shape[:2], 1)
        chords[batch] = squared.take(columns + rows * positions.shape[1])
        columns += np.arange(len(batch))[:, None, None] * positions.shape[1]
        neighbours[batch] = observations.order.take(positions).take(columns)
    chords[~usable] = np.inf
    np.sqrt(chords, out=chords)
    missed = chords[..., -1] > reach[:, None]
    if missed.any():
        found = observations.scipy_tree.query(tiles[:, missed].T, count, p=observations.metric.norm)
        chords[missed], neighbours[missed] = found
    return chords.reshape(-1, count), neighbours.reshape(-1, count)
