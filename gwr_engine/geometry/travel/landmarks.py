"""Long distances on a network, estimated from the paths of a few hundred observations."""

from __future__ import annotations

import numpy as np

from .paths import NetworkRoutes, paths_within
from .routes import Table

MOST_LANDMARKS = 256
_MOST_NUMBERS = 30_000_000
_ORIGINS_AT_ONCE = 16


def landmark_count(observations: int) -> int:
    return max(_ORIGINS_AT_ONCE, min(MOST_LANDMARKS, _MOST_NUMBERS // observations))


class Landmarks:
    """With i's nearest landmark a and j's b, d(i, j)² is about d(a, j)² + d(i, b)² − d(a, b)².

    In the plane that errs by twice the product of the two offsets, which is 0 on average.
    """

    def __init__(self, routes: NetworkRoutes, rows: np.ndarray) -> None:
        self.routes, stops = routes, routes.stops
        self._access = stops["access"]
        self._squares = np.full((len(rows), len(stops)), np.inf, np.float32)
        for first in range(0, len(rows), _ORIGINS_AT_ONCE):
            some = slice(first, first + _ORIGINS_AT_ONCE)
            found = paths_within(routes.network, stops[rows[some]], stops, np.inf)
            self._squares[some] = np.square(found.distances)
        self._between, self._nearest = self._squares[:, rows], self._squares.argmin(axis=0)
        self.is_lost = np.isinf(self._squares.min(axis=0))
        # The observations of one landmark, or of one piece that has none.
        self.districts = np.where(self.is_lost, len(rows) + stops["piece"], self._nearest)

    def between(self, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """For pairs of rows. Infinite in a piece without a landmark."""
        own, other = self._nearest[origins], self._nearest[destinations]
        with np.errstate(invalid="ignore"):
            squares = self._squares[own, destinations] + self._squares[other, origins]
            squares -= self._between[own, other]
        return self._with_access(squares, origins, destinations)

    def table(self, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """The same for all pairs, and several times as fast."""
        own = self._nearest[origins]
        with np.errstate(invalid="ignore"):
            shifts = self._squares[:, origins].T - self._between[own]
            squares = self._squares[own].take(destinations, axis=1)
            squares += shifts.take(self._nearest[destinations], axis=1)
        return self._with_access(squares, origins[:, None], destinations)

    def _with_access(
        self, squares: np.ndarray, origins: np.ndarray, destinations: np.ndarray
    ) -> np.ndarray:
        squares[~np.isfinite(squares)] = np.inf
        distances = np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares)
        distances += self._access[origins]
        distances += self._access[destinations]
        return distances


class EstimatedRoutes(NetworkRoutes):
    """From the observations to those ``rows`` of them that each stand for a cell.

    Each is at no distance from its own cell. In a piece that has fewer observations than the
    ``smallest``, the distances are exact; that needs a cell for each observation.
    """

    def __init__(
        self, landmarks: Landmarks, rows: np.ndarray, cell_of: np.ndarray, smallest: float = 0
    ) -> None:
        super().__init__(landmarks.routes.network, landmarks.routes.stops[rows])
        self._landmarks, self._rows = landmarks, rows
        self._cell_of, self._smallest = cell_of, smallest

    def table(self, origins: np.ndarray, count: int = 0, limits: np.ndarray | float = 0.0) -> Table:
        distances = self._landmarks.table(origins["row"], self._rows)
        distances[np.arange(len(origins)), self._cell_of[origins["row"]]] = 0.0
        table = Table(np.arange(len(self._rows)), distances)
        small = np.flatnonzero(self.reached(origins) < self._smallest)
        if not len(small):
            return table
        limits = np.broadcast_to(limits, len(origins))[small]
        return table.with_rows(small, self._landmarks.routes.table(origins[small], count, limits))

    def to_cells(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The same distances, for pairs."""
        distances = self._landmarks.between(rows, self._rows[cells])
        return np.where(self._cell_of[rows] == cells, 0.0, distances)
