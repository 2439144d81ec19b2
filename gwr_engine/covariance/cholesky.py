"""A covariance between points as LL': Cholesky's factor for a few, and Vecchia's for many."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from ..base.limits import DEFAULT_SEED
from ..base.runner import Runner
from ..geometry.tree import point_index
from .kriging import NUMBERS_AT_ONCE, PointCovariance, simple_kriging
from .probes import EXACT_UP_TO


def _coarse_to_fine(count: int) -> np.ndarray:
    """Positions along a tree's order: its middle, then those of its halves, and so on."""
    depth = count.bit_length()
    # Within a level they are shuffled, so that every early stretch covers the whole map.
    shuffle = np.random.default_rng(DEFAULT_SEED).permutation
    nodes = [
        (2 * shuffle(2**level).astype(np.int64) + 1) * count >> (level + 1)
        for level in range(depth + 1)
    ]
    positions = np.concatenate(nodes)
    return positions[np.sort(np.unique(positions, return_index=True)[1])]


def _conditionals(
    span: tuple[int, int], covariance: PointCovariance, order: np.ndarray, tree: cKDTree, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a span of positions: the nearest earlier ones, their weights, and the variance left."""
    own = np.arange(*span)[:, None]
    found = tree.query(tree.data[span[0] : span[1]], np.arange(min(2 * count, tree.n)) + 1)[1]
    earliest = np.argsort(found >= own, axis=1, kind="stable")[:, :count]
    found = np.take_along_axis(found, earliest, axis=1)
    matrices = covariance.among(order[np.hstack([found, own])])
    weights, explained = simple_kriging(matrices[:, :-1, :-1], matrices[:, :-1, -1], found < own)
    return np.minimum(found, own), weights, matrices[:, -1, -1] - explained


class CholeskyFactor:
    """L, with a row and a column for each point. ``rank`` orders the points by place.

    For many points, each is conditioned on its nearest earlier ones, as Vecchia proposed.
    The first ones are spread out and carry the broad pattern, and the later ones the detail.
    """

    def __init__(
        self, covariance: PointCovariance, rank: np.ndarray, neighbours: int, runner: Runner
    ) -> None:
        count = len(rank)
        self._order = np.argsort(rank)[_coarse_to_fine(count)]
        self._back = np.argsort(self._order)
        self.exact = count <= EXACT_UP_TO
        if self.exact:
            self._lower = linalg.cholesky(covariance.among(self._order), lower=True)
            self._deviations = np.diagonal(self._lower)
            return
        parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        edges = [0, 2 * neighbours]
        while edges[-1] < count:
            edges.append(min(count, edges[-1] * 3 // 2))
        step = NUMBERS_AT_ONCE // neighbours**2
        for (first, last), part in runner.each(list(zip(edges, edges[1:]))):
            tree = point_index(covariance.points[self._order[:last]])
            spans = [(start, min(start + step, last)) for start in range(first, last, step)]
            parts += part.map(_conditionals, spans, covariance, self._order, tree, neighbours)
        earlier, weights, variances = map(np.concatenate, zip(*parts))
        starts = np.arange(count + 1) * neighbours
        regression = sparse.csr_matrix((weights.ravel(), earlier.ravel(), starts), (count, count))
        self._whitener = runner.call(
            lambda each: (sparse.identity(count) - each).tocsc(), regression
        )
        self._deviations = np.sqrt(np.maximum(variances, covariance.own[self._order]))

    def of_multiple(self, multiple: float) -> CholeskyFactor:
        """The factor of that many times the covariance."""
        other = copy.copy(self)
        other._deviations = self._deviations * multiple**0.5
        if self.exact:
            other._lower = self._lower * multiple**0.5
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    @cached_property
    def _solver(self) -> Any:
        # It is triangular already, so this only stores it for SuperLU's substitution.
        return splu(self._whitener, "NATURAL", 0.0, 1, 1, options={"SymmetricMode": True})

    @property
    def log_determinant(self) -> float:
        """Of LL'."""
        return 2 * float(np.log(self._deviations).sum())

    def times(self, values: np.ndarray) -> np.ndarray:
        """L·values, for a table with a row per point."""
        values = values[self._order]
        if self.exact:
            return (self._lower @ values)[self._back]
        return self._solver.solve(values * self._deviations[:, None])[self._back]

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """L'·values."""
        values = values[self._order]
        if self.exact:
            return (self._lower.T @ values)[self._back]
        return (self._solver.solve(values, "T") * self._deviations[:, None])[self._back]

    def whitened(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        """L⁻¹·values, or L'⁻¹·values."""
        values, deviations = values[self._order], self._deviations[:, None]
        if self.exact:
            values = linalg.solve_triangular(self._lower, values, int(transposed), lower=True)
        elif transposed:
            values = self._whitener.T @ (values / deviations)
        else:
            values = self._whitener @ values / deviations
        return values[self._back]
