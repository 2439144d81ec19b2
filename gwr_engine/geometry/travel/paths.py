"""Shortest paths from a few origins at a time, which go no farther than the kernel needs."""

from __future__ import annotations

import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ...base.runner import checkpoint
from ..tree import point_index
from .network import Network
from .routes import Routes, Table

_KEPT_BYTES, _NUMBERS_AT_ONCE = 256e6, 500_000
# Among more observations, distances are held in single precision.
_MOST_IN_DOUBLE = 4096
# A search asks for ever more neighbours, and each new pass has to start afresh.
_SOUGHT_FOR_A_SEARCH, _SECONDS_FOR_A_SEARCH = 250, 3.0
_AHEAD, _LEAST_GROWTH = 1.12, 1.25
# About a path's length over the straight line's, with a little to spare.
_DETOUR = 1.35
_SECONDS_PER_JUNCTION = 5e-7
# Or two threads might seek the same paths. scipy would not let them work side by side anyway.
_ONE_AT_A_TIME = threading.Lock()


def _from_sources(
    graph: sparse.csr_matrix, junctions: np.ndarray, costs: np.ndarray, limit: float
) -> np.ndarray:
    """To every junction, from new ones that each have links to a row of ``junctions``.

    scipy's own way to start from several junctions can crash before version 1.11.
    """
    size, (count, links) = graph.shape[0], junctions.shape
    starts = np.r_[graph.indptr, graph.nnz + links * np.arange(1, count + 1)].astype(np.int32)
    # On a loop both links lead to one junction, and scipy might add them up.
    is_repeat = np.diff(junctions, axis=1, prepend=-1) == 0
    junctions = np.where(is_repeat, size + np.arange(count)[:, None], junctions)
    ends = np.r_[graph.indices, junctions.ravel()].astype(np.int32)
    whole = sparse.csr_matrix((np.r_[graph.data, costs.ravel()], ends, starts), (size + count,) * 2)
    return dijkstra(whole, indices=size + np.arange(count), limit=limit)[:, :size]


def paths_within(network: Network, origins: np.ndarray, stops: np.ndarray, limit: float) -> Table:
    """From the origins' points on their links, to those of the stops."""
    graph, ends = network.graph, np.column_stack([origins["start"], origins["end"]])
    number_of = np.arange(graph.shape[0])
    if limit < np.inf:  # scipy spends time on every junction, also on those that it never gets to
        around = np.unique(ends)[None]
        is_near = np.isfinite(_from_sources(graph, around, np.zeros(around.shape), limit)[0])
        graph = graph[np.flatnonzero(is_near)][:, np.flatnonzero(is_near)]
        number_of = np.where(is_near, np.cumsum(is_near) - 1, -1)
    starts, finishes = number_of[stops["start"]], number_of[stops["end"]]
    columns = np.flatnonzero((starts >= 0) | (finishes >= 0))
    near, distances = stops[columns], np.empty((len(origins), len(columns)))
    costs = np.column_stack([origins["before"], origins["after"]])
    is_loop = ends[:, 0] == ends[:, 1]
    costs[is_loop] = costs[is_loop].min(axis=1, keepdims=True)
    step = max(1, _NUMBERS_AT_ONCE // graph.shape[0])
    for some in (slice(first, first + step) for first in range(0, len(origins), step)):
        checkpoint()
        found = _from_sources(graph, number_of[ends[some]], costs[some], limit)
        found = np.pad(found, [(0, 0), (0, 1)], constant_values=np.inf)  # for the number -1
        by_start = found.take(starts[columns], axis=1) + near["before"]
        distances[some] = np.minimum(by_start, found.take(finishes[columns], 1) + near["after"])
    origin, stop = np.nonzero(origins["link"][:, None] == near["link"])
    directly = np.abs(origins["before"][origin] - near["before"][stop])
    distances[origin, stop] = np.minimum(distances[origin, stop], directly)
    return Table(columns, distances)


class _Known(NamedTuple):
    """Each origin has ``counts`` distances in the table: all there are up to its limit."""

    table: Table
    counts: np.ndarray
    limits: np.ndarray


class NetworkRoutes(Routes):
    """Keeps what it has found for each set of origins, as far as there is room."""

    remedy = (
        "Lines connect only where they share a vertex: split them where they cross, and snap their "
        "ends together."
    )

    def __init__(self, network: Network, stops: np.ndarray) -> None:
        self.network, self.stops = network, stops
        self._piece_sizes = np.bincount(stops["piece"], minlength=network.pieces)
        self._kind = np.float64 if len(stops) <= _MOST_IN_DOUBLE else np.float32
        self._known: dict[bytes, _Known] = {}
        self._room, self._fewest_sought = _KEPT_BYTES, 1

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_known": {}, "_room": _KEPT_BYTES}

    def reached(self, origins: np.ndarray) -> np.ndarray:
        return self._piece_sizes[origins["piece"]]

    def subset(self, rows: np.ndarray) -> NetworkRoutes:
        stops = self.stops[rows].copy()
        stops["row"] = np.arange(len(stops))
        return NetworkRoutes(self.network, stops)

    def to_places(self, coords: np.ndarray) -> NetworkRoutes:
        return NetworkRoutes(self.network, self.network.stops_at(coords))

    def expect_search(self) -> None:
        affordable = min(
            _SECONDS_FOR_A_SEARCH / self.seconds(1), _KEPT_BYTES / 32 / len(self.stops)
        )
        self._fewest_sought = max(_SOUGHT_FOR_A_SEARCH, int(affordable))

    def seconds(self, count: float) -> float:
        return count * self.network.graph.shape[0] * _SECONDS_PER_JUNCTION

    def table(self, origins: np.ndarray, count: int = 0, limits: np.ndarray | float = 0.0) -> Table:
        key, limits = origins.tobytes(), np.broadcast_to(limits, len(origins))
        known = self._known.get(key)
        if known is not None and not self._lacking(origins, known, count, limits).any():
            return known.table
        with _ONE_AT_A_TIME:
            old = self._known.get(key)
            new = self._extended(origins, old, count, limits)
            growth = new.table.distances.nbytes - (0 if old is None else old.table.distances.nbytes)
            if growth <= self._room:
                self._known[key], self._room = new, self._room - growth
        return new.table

    def _lacking(
        self, origins: np.ndarray, known: _Known, count: int, limits: np.ndarray
    ) -> np.ndarray:
        is_short = (known.counts < count) | (known.limits < limits)
        return is_short & (known.counts < self.reached(origins))

    def _extended(
        self, origins: np.ndarray, known: _Known | None, count: int, limits: np.ndarray
    ) -> _Known:
        if known is None:
            nothing = Table(np.empty(0, np.int64), np.empty((len(origins), 0), self._kind))
            known = _Known(nothing, np.zeros(len(origins), np.int64), np.zeros(len(origins)))
        sought = min(max(_AHEAD * count, self._fewest_sought), len(self.stops))
        while len(rows := np.flatnonzero(self._lacking(origins, known, count, limits))):
            access, passed = origins["access"][rows], known.limits[rows]
            limit = max(np.max(limits[rows] - access) * (1 + 1e-6), 0.0)
            if passed.all():
                shortfall = np.median(sought / np.maximum(known.counts[rows], 1)) if count else 0
                growth = np.clip(np.sqrt(shortfall), _LEAST_GROWTH, 3.0)
                limit = max(limit, growth * np.max(passed - access, initial=self._least_limit))
            elif sought > 1:
                limit = max(limit, self._likely_limit(origins[rows], int(sought)))
            known = self._with_paths(known, origins, rows, max(limit, self._least_limit))
        return known

    @property
    def _least_limit(self) -> float:
        return self.network.tolerance * self.network.pace

    @cached_property
    def _straight(self) -> cKDTree:
        return point_index(self.stops["point"])

    def _likely_limit(self, origins: np.ndarray, count: int) -> float:
        if 2 * count > len(self.stops):
            return np.inf
        chords = self._straight.query(origins["point"][:: 1 + len(origins) // 5], [count])[0]
        return float(np.median(chords)) * _DETOUR * self.network.pace

    def _with_paths(
        self, known: _Known, origins: np.ndarray, rows: np.ndarray, limit: float
    ) -> _Known:
        some = origins[rows]
        columns, distances = paths_within(self.network, some, self.stops, limit)
        near = self.stops[columns]
        distances += some["access"][:, None] + near["access"]
        origin, stop = np.nonzero(some["point"][:, None, 0] == near["point"][:, 0])
        is_same = (some["point"][origin] == near["point"][stop]).all(axis=1)
        distances[origin[is_same], stop[is_same]] = 0.0
        counts, limits = known.counts.copy(), known.limits.copy()
        limits[rows] = limit + some["access"]
        found = Table(columns, distances).within(limits[rows])
        counts[rows] = np.isfinite(found.distances).sum(axis=1)
        return _Known(known.table.with_rows(rows, found), counts, limits)
