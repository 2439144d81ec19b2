"""The exact distance to the k-th nearest observation, for tiles of locations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base import products
from ..base.runner import checkpoint
from .metric import Metric, is_minkowski, looks_back
from .tiles import PATCH_PAIRS, Candidates, blank_repeats, chords2
from .tree import PointTree

_GUESS_MARGIN, _MARGIN_FOR_PAST = 1.12, 1.35
# In diameters: a radius under which all weights are equal.
_BOUNDLESS = 1e12
# From this many neighbours, near locations narrow their search down together.
_WIDE = 1200
# With so few locations, or pairs, thinning a ring costs more than it saves.
_RING_SLOTS, _RING_PAIRS = 16, 40_000
_LONG_RING, _BRACKETED_SLOTS, _CACHED_PAIRS = 4000, 64, 60_000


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
    kth_within = _kth_in_rings if k >= _WIDE and is_minkowski(metric) else _kth_candidate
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


def _halves(places: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Cut across the longest side of their box. Equal places stay whole."""
    own = places[:, rows]
    low, high = own.min(axis=1), own.max(axis=1)
    axis = (high - low).argmax()
    beyond = own[axis] > (low[axis] + high[axis]) / 2
    return [rows[~beyond], rows[beyond]] if beyond.any() else [rows]


def _close_together(places: np.ndarray, reach: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of the places that are narrower than their reach."""
    waiting = [np.arange(len(reach))]
    while waiting:
        rows = waiting.pop()
        wide = np.ptp(places[:, rows], axis=1).max() > 0.5 * reach[rows].max()
        parts = _halves(places, rows) if wide else [rows]
        if len(parts) == 1:
            yield rows
        else:
            waiting += parts


def _kth_in_rings(
    observations: PointTree, tiles: np.ndarray, reach: np.ndarray, k: int
) -> np.ndarray:
    places, reach = tiles.reshape(len(tiles), -1), reach.repeat(tiles.shape[2])
    found = np.full(len(reach), np.inf)
    for rows in _close_together(places, reach):
        near = Candidates.within(observations, places[:, None, rows], reach[rows].max()[None])
        if len(near.positions) >= k:
            ring = observations.sorted_points.take(near.positions, axis=1)
            found[rows] = _kth_of_ring(observations.metric, places[:, rows], ring, k)
    return np.sqrt(found).reshape(tiles.shape[1:])


def _kth_of_ring(metric: Metric, places: np.ndarray, ring: np.ndarray, k: int) -> np.ndarray:
    """By the triangle inequality, only a ring of the candidates can hold anyone's k-th.

    The closer together the places, the thinner it is, so they are quartered again and again.
    """
    checkpoint()
    centre = (places.min(axis=1, keepdims=True) + places.max(axis=1, keepdims=True)) / 2
    from_centre = metric.chord2(ring - centre)
    middle = np.sqrt(_kth_smallest(from_centre.copy(), k))
    half_width = 2 * np.sqrt(metric.chord2(places - centre).max()) + 1e-9 * middle
    outside = from_centre >= max(middle - half_width, 0.0) ** 2
    k -= len(outside) - np.count_nonzero(outside)
    ring = ring.take(np.flatnonzero(outside & (from_centre <= (middle + half_width) ** 2)), axis=1)
    rows, found = np.arange(places.shape[1]), np.empty(places.shape[1])
    parts = [rows]
    brackets = ring.shape[1] > _LONG_RING and metric.norm == 2
    most = _BRACKETED_SLOTS if brackets else _RING_SLOTS
    if len(rows) > most and len(rows) * ring.shape[1] > _RING_PAIRS:
        parts = [part for half in _halves(places, rows) for part in _halves(places, half)]
    if len(parts) > 1:
        for part in parts:
            found[part] = _kth_of_ring(metric, places[:, part], ring, k)
        return found
    if brackets and len(rows) <= most:
        found = _kth_in_bracket(metric, places, ring, k)
        rows = np.flatnonzero(np.isnan(found))
    for some in _in_patches(rows, ring.shape[1]):
        found[some] = _kth_smallest(chords2(metric, places[:, None, some], ring[:, None]), k)[0]
    return found


def _in_patches(rows: np.ndarray, width: int) -> Iterator[np.ndarray]:
    step = max(2, PATCH_PAIRS // width)
    for first in range(0, len(rows), step):
        checkpoint()
        yield rows[first : first + step]


def _kth_in_bracket(metric: Metric, places: np.ndarray, ring: np.ndarray, k: int) -> np.ndarray:
    """Brackets the k-th by a sample, and selects within that. NaN where the sample misled.

    Which candidates lie in the bracket follows from one product, |p|² − 2p·r + |r|², which is
    quick but rounds. So the bracket must hold the result with a margin.
    """
    stride = int(ring.shape[1] ** 0.5 / 5)
    sample = chords2(metric, places[:, None], ring[:, None, stride // 2 :: stride])[0]
    own, others = places - places[:, :1], ring - places[:, :1]
    right = np.vstack([others, np.einsum("dn,dn->n", others, others), np.ones(ring.shape[1])])
    own_squares, margin = np.square(own).sum(axis=0), 1e-12 * right[-2].max() + 1e-200
    margin += 1e-12 * own_squares.max()
    ranks = k // stride + int(2 * sample.shape[1] ** 0.25) * np.array([-1, 1])
    sample.view(np.int64).partition(ranks.clip(0, sample.shape[1] - 1))
    low = (sample[:, ranks[0]] if ranks[0] >= 0 else 0 * own_squares) - 2 * margin
    high = sample[:, ranks[1]] if ranks[1] < sample.shape[1] else 4e12 * margin
    width = high + 2 * margin - low
    left = np.vstack([-2 * own, np.ones(len(low)), own_squares - low]).T / width[:, None]
    nearer, hits, step = np.zeros(len(low), dtype=np.int64), [], _CACHED_PAIRS // len(low)
    for first in range(0, ring.shape[1], step):
        checkpoint()
        depths = products.matmul(left[None], right[None, :, first : first + step])[0]
        below = (depths < 0).view(np.uint8)
        nearer += below.sum(axis=1, dtype=np.uint16)
        inside = np.flatnonzero((depths < 1).view(np.uint8) > below)
        rows, columns = np.divmod(inside, depths.shape[1])
        hits.append(np.array([rows, first + columns]))
    rows, columns = np.hstack(hits)
    order = np.argsort(rows.astype(np.uint16), kind="stable")
    rows, columns = rows[order], columns[order]
    counts = np.bincount(rows, minlength=len(low))
    wanted = (k - nearer).clip(1, np.maximum(counts, 1))
    # Leading zeros give every row the same rank.
    zeros = wanted.max() - wanted
    table = np.where(np.arange((zeros + counts).max() + 1) < zeros[:, None], 0.0, np.inf)
    slots = np.arange(len(rows)) + (zeros + counts - np.cumsum(counts))[rows]
    table[rows, slots] = metric.chord2(places.take(rows, axis=1) - ring.take(columns, axis=1))
    found = _kth_smallest(table, wanted.max())
    sure = (wanted == k - nearer) & (found > low + margin) & (found < low + width - margin)
    return np.where(sure, found, np.nan)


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
