"""The exact distance to the k-th nearest observation, for tiles of locations."""

from __future__ import annotations

import numpy as np

from .discs import kth_by_discs
from .metric import is_minkowski, looks_back
from .tiles import Candidates, blank_repeats, chords2, in_patches, kth_smallest
from .tree import PointTree

_GUESS_MARGIN, _MARGIN_FOR_PAST = 1.12, 1.35
# In diameters: a radius under which all weights are equal.
_BOUNDLESS = 1e12
# From this many neighbours, whole nodes of the tree are counted.
_WIDE = 800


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
    kth_within = kth_by_discs if k >= _WIDE and is_minkowski(metric) else _kth_candidate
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
        for slots in in_patches(np.arange(tiles.shape[2]), positions.size):
            some = slice(slots[0], slots[-1] + 1)
            squared = chords2(observations.metric, tiles[:, batch, some], places)
            blank_repeats(squared, counts, np.inf)
            found[batch, some] = kth_smallest(squared, k)
    return np.sqrt(found)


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
