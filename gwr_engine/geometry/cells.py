"""Observations merged into cells much smaller than a wide kernel: the search's shortcut."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .kernels import Weighting
from .tree import PointTree


@dataclass(eq=False)
class Cells:
    """``tree`` holds the cells' centres, and ``cell_of`` gives each observation's cell."""

    tree: PointTree
    cell_of: np.ndarray
    own_distance2: np.ndarray

    def total(self, values: np.ndarray) -> np.ndarray:
        return _totals(self.cell_of, values)

    def rescale(self, weighting: Weighting) -> Weighting:
        """The same kernel, counting cells where it counted neighbours."""
        if not weighting.adaptive:
            return weighting
        share = weighting.bandwidth / len(self.cell_of)
        return replace(weighting, bandwidth=max(1, round(share * self.tree.size)))


def _totals(cell_of: np.ndarray, values: np.ndarray) -> np.ndarray:
    size = len(cell_of)
    return sparse.csc_matrix((np.ones(size), cell_of, np.arange(size + 1))) @ values


def cell_level(observations: PointTree, weighting: Weighting, fineness: int) -> int:
    """Which cells put at least ``fineness`` of them inside the bandwidth."""
    if weighting.adaptive:
        return observations.level_for(weighting.bandwidth / fineness)
    side = weighting.bandwidth * np.sqrt(np.pi / fineness)
    return max(0, int(np.ceil(np.log2(observations.diameter / side))))


def merge_into_cells(observations: PointTree, adaptive: bool, level: int) -> Cells | None:
    """Cells of equal count for adaptive kernels, else of equal size; None if that gains little."""
    points, metric = observations.points, observations.metric
    if level > 20 or (adaptive and 2**level > observations.size / 2):
        return None
    if adaptive:
        cell_of = np.empty(observations.size, dtype=np.int64)
        sizes = np.diff(observations.edges(level))
        cell_of[observations.order] = np.repeat(np.arange(2**level), sizes)
    else:
        steps = (points - observations.low[0].T) * (2**level / observations.diameter)
        keys = (steps.astype(np.int64) << (21 * np.arange(points.shape[1]))).sum(axis=1)
        cell_of = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(cell_of)
    if len(counts) > observations.size / 2:
        return None
    centres = _totals(cell_of, points) / counts[:, None]
    own_distance2 = metric.distance2(metric.chord2((points - centres[cell_of]).T))
    return Cells(PointTree(centres, metric), cell_of, own_distance2)
