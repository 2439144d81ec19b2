"""Observations merged into cells much smaller than a wide kernel: the search's shortcut."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .kernels import Kernel, Weighting
from .metric import looks_back
from .travel.landmarks import EstimatedRoutes
from .travel.tree import LANDMARKS_TO_CHOOSE, LANDMARKS_TO_GUIDE, TravelTree
from .tree import PointTree, expand_ranges

_NO_CELLS = 64


@dataclass(frozen=True, eq=False)
class Cells:
    """``tree`` holds the cells' centres, and ``cell_of`` gives each observation's cell."""

    tree: PointTree
    cell_of: np.ndarray
    own_distance2: np.ndarray

    def total(self, values: np.ndarray) -> np.ndarray:
        return totals(self.cell_of, values)

    def rescale(self, weighting: Weighting) -> Weighting:
        """The same kernel, counting cells where it counted neighbours."""
        if not weighting.adaptive:
            return weighting
        share = weighting.bandwidth / len(self.cell_of)
        return replace(weighting, bandwidth=max(1, round(share * self._worth)))

    @property
    def _worth(self) -> float:
        """How many cells of the usual size all the observations would fill."""
        return self.tree.size

    def distances2(self, observations: PointTree, rows: np.ndarray, cells: np.ndarray) -> Any:
        """Squared, for pairs of an observation and a cell."""
        gaps, metric = observations.points[rows] - self.tree.points[cells], observations.metric
        return metric.distance2(metric.chord2(gaps.T))


@dataclass(frozen=True, eq=False)
class _NetworkCells(Cells):
    routes: EstimatedRoutes
    usual_size: float

    @property
    def _worth(self) -> float:
        return len(self.cell_of) / self.usual_size

    def distances2(self, observations: PointTree, rows: np.ndarray, cells: np.ndarray) -> Any:
        return np.square(self.routes.to_cells(rows, cells), dtype=float)


class Pieces:
    """The part of each group that lies in each cell, so that a fit on cells can leave it out."""

    def __init__(self, cells: Cells, observations: PointTree, groups: np.ndarray) -> None:
        keys, self.piece_of = np.unique(
            groups * cells.tree.size + cells.cell_of, return_inverse=True
        )
        owners, self._cell_of = np.divmod(keys, cells.tree.size)
        self._observations, self._groups = observations, groups
        self._cells, self._counts = cells, np.bincount(owners)
        self._starts = np.cumsum(self._counts) - self._counts
        self.most = int(self._counts.max())

    def total(self, values: np.ndarray) -> np.ndarray:
        return totals(self.piece_of, values)

    def weights(self, rows: np.ndarray, radii: np.ndarray, kernel: Kernel) -> sparse.csr_matrix:
        """From some observations to the pieces of their own groups."""
        counts = self._counts[self._groups[rows]]
        pieces = expand_ranges(self._starts[self._groups[rows]], counts)
        pairs = (rows.repeat(counts), self._cell_of[pieces])
        squared = self._cells.distances2(self._observations, *pairs)
        weights = kernel.weigh(squared / radii.repeat(counts) ** 2)
        shape = (len(rows), len(self._cell_of))
        return sparse.csr_matrix((weights, pieces, np.r_[0, np.cumsum(counts)]), shape)


def totals(cell_of: np.ndarray, values: np.ndarray) -> np.ndarray:
    size = len(cell_of)
    return sparse.csc_matrix((np.ones(size), cell_of, np.arange(size + 1))) @ values


def cell_level(
    observations: PointTree, weighting: Weighting, fineness: int, is_rough: bool = False
) -> int:
    """Which cells put at least ``fineness`` of them inside the bandwidth.

    On a network their distances are estimated, from fewer landmarks if they may be rough.
    """
    if isinstance(observations, TravelTree):
        landmarks = LANDMARKS_TO_GUIDE if is_rough else LANDMARKS_TO_CHOOSE
        if not observations.may_estimate(weighting, landmarks):
            return _NO_CELLS
        return observations.level_for(observations.count_within(weighting, 1) / fineness)
    if weighting.adaptive:
        return observations.level_for(weighting.bandwidth / fineness)
    side = weighting.bandwidth * np.sqrt(np.pi / fineness)
    return max(0, int(np.ceil(np.log2(observations.diameter / side))))


def _merge_on_network(observations: TravelTree, level: int) -> Cells:
    """Runs of each landmark's observations, so that no cell spans a river."""
    landmarks, count = observations.landmarks, observations.size
    order = observations.order[np.argsort(landmarks.districts[observations.order], kind="stable")]
    sizes = np.unique(landmarks.districts, return_counts=True)[1]
    cuts = np.ceil(sizes / max(count / 2**level, 1)).astype(np.int64)
    within = expand_ranges(np.zeros_like(sizes), sizes) * cuts.repeat(sizes) // sizes.repeat(sizes)
    cell_of = np.empty(count, np.int64)
    cell_of[order] = (np.cumsum(cuts) - cuts).repeat(sizes) + within
    counts = np.bincount(cell_of)
    rows = order[np.cumsum(counts) - (counts + 1) // 2]
    routes = EstimatedRoutes(landmarks, rows, cell_of)
    tree = TravelTree(observations.points[rows], observations.metric, routes)
    usual_size = float(counts[~landmarks.is_lost[rows]].mean())
    return _NetworkCells(tree, cell_of, np.zeros(count), routes, usual_size)


def merge_into_cells(observations: PointTree, adaptive: bool, level: int) -> Cells | None:
    """Cells of equal count for adaptive kernels, else of equal size; None if that gains little."""
    if isinstance(observations, TravelTree):
        return None if level == _NO_CELLS else _merge_on_network(observations, level)
    points, metric = observations.points, observations.metric
    bits = min(21, 63 // points.shape[1])
    if level >= bits or (adaptive and 2**level > observations.size / 2):
        return None
    if looks_back(metric):  # a cell would hold both past and future
        return None
    if adaptive:
        cell_of = np.empty(observations.size, dtype=np.int64)
        sizes = np.diff(observations.edges(level))
        cell_of[observations.order] = np.repeat(np.arange(2**level), sizes)
    else:
        steps = (points - observations.low[0].T) * (2**level / observations.diameter)
        keys = (steps.astype(np.int64) << (bits * np.arange(points.shape[1]))).sum(axis=1)
        cell_of = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(cell_of)
    if len(counts) > observations.size / 2:
        return None
    centres = totals(cell_of, points) / counts[:, None]
    own_distance2 = metric.distance2(metric.chord2((points - centres[cell_of]).T))
    return Cells(PointTree(centres, metric), cell_of, own_distance2)
