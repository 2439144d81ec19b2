"""The exact distance to the k-th nearest observation, for tiles of locations."""

from __future__ import annotations

import numpy as np

from ..base.runner import checkpoint
from .tiles import PATCH_PAIRS, Candidates, blank_repeats, chords2
from .tree import PointTree

_GUESS_MARGIN = 1.12
_RING_SLOTS, _NARROW_RING = 16, 3000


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
    otherwise gives a reach that is sure to do.
    """
    reach = _likely_reach(observations, tiles, k)
    found = np.empty(tiles.shape[1:])
    pending = np.arange(len(reach))
    while len(pending):
        found[pending] = _kth_candidate(observations, tiles[:, pending], reach, k)
        needed = found[pending].max(axis=1)
        short = needed > reach
        doubled = 2 * reach + 1e-6 * observations.diameter + 1e-100
        pending, reach = pending[short], np.where(np.isinf(needed), doubled, needed)[short]
    return found


def _kth_candidate(
    observations: PointTree, tiles: np.ndarray, reach: np.ndarray, k: int
) -> np.ndarray:
    found = np.full(tiles.shape[1:], np.inf)
    candidates = Candidates(observations, tiles, reach)
    # Beside a dense cluster, a search per location beats selecting among all its points.
    crowded = candidates.counts > 12 * k + 1000
    if crowded.any():
        places, norm = tiles[:, crowded].transpose(1, 2, 0), observations.metric.norm
        found[crowded] = observations.scipy_tree.query(places, [k], p=norm)[0][..., 0] ** 2
    for batch, positions, counts in candidates.batches((candidates.counts >= k) & ~crowded):
        places = observations.sorted_points.take(positions, axis=1)
        if positions.size * tiles.shape[2] > PATCH_PAIRS:
            found[batch] = _kth_of_wide_tile(observations, tiles[:, batch], places, k)
        else:
            squared = chords2(observations.metric, tiles[:, batch], places)
            blank_repeats(squared, counts, np.inf)
            found[batch] = _kth_smallest(squared, k)
    return np.sqrt(found)


def _kth_of_wide_tile(
    observations: PointTree, tile: np.ndarray, places: np.ndarray, k: int
) -> np.ndarray:
    """By the triangle inequality, only a ring of the candidates can hold anyone's k-th."""
    metric = observations.metric
    centre = (tile.min(axis=2, keepdims=True) + tile.max(axis=2, keepdims=True)) / 2
    from_centre = np.sqrt(metric.chord2(places - centre))[0]
    middle = _kth_smallest(from_centre.copy(), k)
    half_width = 2 * np.sqrt(metric.chord2(tile - centre).max()) + 1e-9 * middle
    inside = from_centre < middle - half_width
    ring = places.take(np.flatnonzero(~inside & (from_centre <= middle + half_width)), axis=2)
    rank = k - int(inside.sum())
    if tile.shape[2] > _RING_SLOTS and ring.shape[2] > _NARROW_RING:
        # Slots that follow each other lie close together, and have a thinner ring still.
        firsts = range(0, tile.shape[2], _RING_SLOTS)
        pieces = (tile[:, :, first : first + _RING_SLOTS] for first in firsts)
        return np.hstack([_kth_of_wide_tile(observations, each, ring, rank) for each in pieces])
    step = max(1, PATCH_PAIRS // ring.shape[2])
    parts = []
    for first in range(0, tile.shape[2], step):
        checkpoint()
        parts.append(_kth_smallest(chords2(metric, tile[:, :, first : first + step], ring), rank))
    return np.concatenate(parts, axis=1)


def _kth_smallest(values: np.ndarray, k: int) -> np.ndarray:
    # Floats that are not negative sort like their bits, and integers are selected faster.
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
    candidates = Candidates(observations, tiles, reach)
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
