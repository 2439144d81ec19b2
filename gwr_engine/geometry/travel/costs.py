"""Distances that the caller gives, as a sparse or dense matrix."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...base.errors import GWRError
from ...base.limits import OUT_OF_REACH
from .routes import Routes, Table

_NUMBERS_AT_ONCE = 2_000_000


def checked_costs(given: Any, count: int) -> np.ndarray | sparse.csr_matrix:
    try:
        if sparse.issparse(given):
            matrix = sparse.coo_matrix(given, dtype=float)
        else:
            matrix = np.ma.filled(np.ma.asarray(given, dtype=float), np.inf)
    except (TypeError, ValueError):
        raise GWRError("The distances must be a Network, or a matrix of numbers.") from None
    if matrix.shape != (count, count):
        raise GWRError(
            f"The matrix of distances has the shape {matrix.shape}. Give it a row and a column "
            f"for each of the {count:,} observations, in their order."
        )
    values = matrix.data if sparse.issparse(matrix) else matrix
    if values.size and np.fmin.reduce(values, axis=None) < 0:
        origin, destination = (each[0] for each in (matrix < 0).nonzero())
        raise GWRError(
            f"The distance from row {origin} to row {destination} is negative. Correct it; for a "
            "pair that is out of reach, give infinity."
        )
    return _without_gaps(matrix) if sparse.issparse(matrix) else np.asarray(matrix)


def _without_gaps(matrix: sparse.coo_matrix) -> sparse.csr_matrix:
    """scipy would add up the costs of a repeated pair."""
    pairs = np.sort(matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col)
    repeated = pairs[1:][pairs[1:] == pairs[:-1]]
    if len(repeated):
        origin, destination = divmod(repeated[0], matrix.shape[1])
        raise GWRError(
            f"The matrix has several distances from row {origin} to row {destination}. Keep one."
        )
    kept = (matrix.data < OUT_OF_REACH) & (matrix.row != matrix.col)
    entries = (matrix.data[kept], (matrix.row[kept], matrix.col[kept]))
    return sparse.csr_matrix(entries, matrix.shape)


class CostRoutes(Routes):
    """A stop is a row of the matrix. Each is at no distance from itself, whatever that says."""

    remedy = "Give the costs from each of them to more of the others."

    def __init__(self, matrix: np.ndarray | sparse.csr_matrix, stops: np.ndarray) -> None:
        self._matrix, self.stops = matrix, stops
        self._column_of = np.full(matrix.shape[0], -1)
        self._column_of[stops] = np.arange(len(stops))

    def table(self, origins: np.ndarray, count: int = 0, limits: np.ndarray | float = 0.0) -> Table:
        rows = self._matrix[origins]
        if sparse.issparse(rows):
            origin = np.repeat(np.arange(len(origins)), np.diff(rows.indptr))
            column = self._column_of[rows.indices]
            kept = column >= 0
            columns = np.union1d(column[kept], self._column_of[origins])
            distances = np.full((len(origins), len(columns)), np.inf)
            distances[origin[kept], np.searchsorted(columns, column[kept])] = rows.data[kept]
        else:
            columns, distances = np.arange(len(self.stops)), rows.take(self.stops, axis=1)
            distances[~(distances < OUT_OF_REACH)] = np.inf
        distances[np.arange(len(origins)), np.searchsorted(columns, self._column_of[origins])] = 0.0
        return Table(columns, distances)

    @cached_property
    def _reached(self) -> np.ndarray:
        if sparse.issparse(self._matrix):
            is_given = sparse.csr_matrix(self._matrix, copy=True)
            is_given.data[:] = 1.0
            return 1 + (is_given @ (self._column_of >= 0))[self.stops].astype(np.int64)
        parts = np.array_split(self.stops, 1 + len(self.stops) ** 2 // _NUMBERS_AT_ONCE)
        return np.concatenate([np.isfinite(self.table(p).distances).sum(axis=1) for p in parts])

    def reached(self, origins: np.ndarray) -> np.ndarray:
        return self._reached[self._column_of[origins]]

    def subset(self, rows: np.ndarray) -> CostRoutes:
        return CostRoutes(self._matrix, self.stops[rows])

    def to_places(self, coords: np.ndarray) -> Routes:
        raise GWRError(
            "A table of costs has none for new places, so nothing can be estimated there. Give a "
            "network in its place."
        )
