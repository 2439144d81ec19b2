"""How the errors' variance changes over the map, if it does."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from ..geometry.tree import point_index
from .groups import Sites, means

_MOST_CELLS, _SITES_PER_CELL, _FEWEST_CELLS = 512, 3, 12
# Twice the gain in held-out log-likelihood, and the ratio of the quartiles, that show a change.
_SUPPORT, _LEAST_RATIO = 8.0, 1.15
# The sites' worth of weight by which every local variance is drawn to the overall one.
_SHRINKAGE = 1.0
_BLENDED = 6


def _bisquare(distances: np.ndarray, radii: np.ndarray) -> np.ndarray:
    return np.square(np.maximum(1 - np.square(distances / (radii * (1 + 1e-7) + 1e-100)), 0.0))


class VarianceMap:
    """The variance at any point, over its mean. ``dof`` says how well a local one is known."""

    def __init__(self, centres: np.ndarray, values: np.ndarray, dof: float) -> None:
        self._tree, self._values, self.dof = point_index(centres, at_medians=True), values, dof

    def at(self, points: np.ndarray) -> np.ndarray:
        distances, cells = self._tree.query(points, _BLENDED + 1)
        weights = _bisquare(distances, distances[:, -1:])
        return (weights * self._values[cells]).sum(axis=1) / weights.sum(axis=1)


def find_variance_map(
    sites: Sites, residuals: np.ndarray, counted: np.ndarray, correlated: bool
) -> VarianceMap | None:
    """Smooths the squares over cells, as widely as best predicts a cell that is left out.

    The residuals would have one variance if nothing changed. ``correlated`` ones are large in
    patches by chance, so their differences from the next row take their place.
    """
    rows = sites.row_order[counted[sites.row_order]]
    values = residuals[rows]
    squares = np.square(np.diff(values, append=values[-2]) if correlated else values)
    site_rank = sites.ranks_of(sites.natural)[sites.natural[rows]]
    site_of = np.unique(site_rank, return_inverse=True)[1]
    count = int(site_of.max()) + 1
    cells = min(count // _SITES_PER_CELL, _MOST_CELLS)
    if cells < _FEWEST_CELLS or not squares.any():
        return None
    cells = 2 ** int(math.log2(cells))  # then each is a node of the tree that ranks the places
    cell_of = np.arange(count) * cells // count
    table = means(cell_of, means(site_of, np.column_stack([squares, sites.points[rows]])))
    observed, centres, size = table[:, 0] / table[:, 0].mean(), table[:, 1:], count / cells

    distances = cdist(centres, centres)
    ranked = np.sort(distances, axis=1)

    def smoothed(weights: np.ndarray) -> np.ndarray:
        return (size * weights @ observed + _SHRINKAGE) / (size * weights.sum(axis=1) + _SHRINKAGE)

    def held_out_deviance(weights: np.ndarray) -> tuple[float, float]:
        """The gamma deviance of the cells, each left out, and their relative variance."""
        expected = smoothed(weights * (1 - np.eye(cells)))
        ratios = observed / expected
        return 2 * float((ratios + np.log(expected)).sum()), float(np.var(ratios))

    reaches = np.unique(np.geomspace(6, cells - 1, 2 * int(math.log2(cells)) - 4).astype(int))
    deviances = [held_out_deviance(_bisquare(distances, ranked[:, [reach]])) for reach in reaches]
    (lowest, scatter), reach = min(zip(deviances, reaches))
    weights = _bisquare(distances, ranked[:, [reach]])
    values = smoothed(weights)
    low, high = np.quantile(values, [0.25, 0.75])
    gain = held_out_deviance(np.ones((cells, cells)))[0] - lowest
    if gain <= _SUPPORT * scatter or high < _LEAST_RATIO * low:
        return None
    averaged = np.median(weights.sum(axis=1) ** 2 / np.square(weights).sum(axis=1))
    return VarianceMap(centres, values / values.mean(), max(2 * averaged / max(scatter, 1e-9), 2.0))
