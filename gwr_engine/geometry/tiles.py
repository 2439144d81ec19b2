"""Tiles: a few locations close together that share one list of candidate neighbours.

Distances from a tile to its candidates form a small dense array, on which weights and sums
run far faster than on a list of neighbours per location.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base import products
from ..base.runner import checkpoint
from .metric import Metric, looks_back
from .tree import PointTree, expand_ranges

# Large enough to outweigh the interpreter, small enough for the processor's cache.
PATCH_PAIRS = 120_000
_MOST_USUAL_LEAVES, _LONG_ROW = 500, 600


class Candidates:
    """Runs of positions, each of which belongs to a ``tile``, in the order of the tiles."""

    def __init__(
        self, shape: tuple[int, ...], tile: np.ndarray, starts: np.ndarray, sizes: np.ndarray
    ) -> None:
        self.positions = expand_ranges(starts, sizes)
        self.counts = np.bincount(tile, sizes, shape[0]).astype(np.int64)
        self._starts = np.cumsum(self.counts) - self.counts
        self._slots = shape[1]

    @classmethod
    def within(cls, observations: PointTree, tiles: np.ndarray, reach: np.ndarray) -> Candidates:
        """The observations that may lie within each tile's chord ``reach``.

        ``tiles`` holds the locations as (dimensions, tiles, slots). ``reach`` has a value per
        tile, or one per location as (tiles, slots).
        """
        depth, farthest = observations.depth, reach.reshape(len(reach), -1).max(axis=1)
        boxes = (tiles.min(axis=2), tiles.max(axis=2))
        tile, leaves = observations.nodes_near(*boxes, farthest, depth)
        if reach.ndim == 2:
            tile, leaves = _thinned(observations, tiles, reach, tile, leaves)
        starts = observations.edges(depth, leaves)
        return cls(tiles.shape[1:], tile, starts, observations.edges(depth, leaves + 1) - starts)

    def batches(
        self, wanted: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield tiles with about equally many candidates, their positions, and their counts.

        Shorter lists are filled with repeats. A tile too large for a patch comes alone.
        """
        order = np.argsort(-self.counts, kind="stable")
        order = order[(self.counts[order] > 0) & (True if wanted is None else wanted[order])]
        while len(order):
            checkpoint()
            width = int(self.counts[order[0]])
            tiles = order[: max(1, PATCH_PAIRS // (width * self._slots))]
            order, counts = order[len(tiles) :], self.counts[tiles]
            within = np.minimum(np.arange(width), counts[:, None] - 1)
            within += self._starts[tiles, None]
            yield tiles, self.positions.take(within), counts


def _thinned(
    observations: PointTree,
    tiles: np.ndarray,
    reach: np.ndarray,
    tile: np.ndarray,
    leaves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A sparse tile's box can take in a whole dense cluster that its locations only graze.

    For such tiles, keep just the leaves that some location reaches.
    """
    counts = np.bincount(tile, minlength=len(reach))
    usual = np.median(counts)
    crowded = np.flatnonzero(counts > 3 * usual)
    if not len(crowded) or usual > _MOST_USUAL_LEAVES:
        return tile, leaves
    places, depth = tiles[:, crowded].reshape(len(tiles), -1), observations.depth
    place, reached = observations.nodes_near(places, places, reach[crowded].ravel(), depth)
    keys = np.r_[
        ((tile << depth) + leaves)[counts[tile] <= 3 * usual],
        np.unique((crowded[place // tiles.shape[2]] << depth) + reached),
    ]
    return np.divmod(np.sort(keys, kind="stable"), 2**depth)


def chords2(metric: Metric, tiles: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Squared chords as (tiles, slots, candidates)."""
    gaps = _gaps(tiles, candidates)
    if not looks_back(metric):
        return metric.chord2(gaps)
    later = gaps[-1] < 0
    squared = metric.chord2(gaps)
    np.copyto(squared, np.inf, where=later)
    return squared


def _gaps(tiles: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    if not products.NUMPY_HAS_BLAS or candidates.shape[2] > _LONG_ROW:
        return tiles[..., None] - candidates[:, :, None]
    # [a, 1] · [1, −b] is a − b to the last bit, and BLAS forms it faster than short rows broadcast.
    left = np.ones((*tiles.shape, 2))
    left[..., 0] = tiles
    right = np.ones((*candidates.shape[:2], 2, candidates.shape[2]))
    np.negative(candidates, out=right[:, :, 1])
    return left @ right


def blank_repeats(values: np.ndarray, counts: np.ndarray, blank: float) -> None:
    """Overwrite the entries of (tiles, slots, candidates) that only fill a shorter list."""
    shortest, width = int(counts.min()), values.shape[2]
    if shortest < width:
        repeats = np.arange(shortest, width) >= counts[:, None, None]
        np.copyto(values[:, :, shortest:], blank, where=repeats)
