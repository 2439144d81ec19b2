"""Observations whose distances come from routes, and the kernel weights that those give."""

from __future__ import annotations

import threading
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...base.errors import GWRError
from ...base.runner import checkpoint
from ..blocks import Block
from ..kernels import ADAPTIVE_MARGIN, TINY_RADIUS, Weighting
from ..metric import Metric
from ..tiles import Candidates
from ..tree import PointTree
from .costs import CostRoutes, checked_costs
from .landmarks import EstimatedRoutes, Landmarks, landmark_count
from .network import Network
from .paths import NetworkRoutes
from .routes import Routes, Table

# Every pass takes the same tiles, since paths are kept by tile.
_TILE = 64
_SCOUTS_ON_A_NETWORK, _SCOUTS = 16, 256
_FEWEST_FOR_LANDMARKS = 1024
# The landmarks in a kernel with which estimated distances can guide a search, end it, and serve
# for the fit itself.
LANDMARKS_TO_GUIDE, LANDMARKS_TO_CHOOSE, LANDMARKS_FOR_A_FIT = 8, 24, 100
_ONE_AT_A_TIME = threading.Lock()


def routes_for(distances: Any, coords: np.ndarray, metric: str) -> Routes | None:
    """From what a caller gave as ``distances``."""
    if distances is None:
        return None
    if not isinstance(distances, Network):
        return CostRoutes(checked_costs(distances, len(coords)), np.arange(len(coords)))
    if distances.metric.name != metric:
        raise GWRError(
            f"The network's metric is {distances.metric.name}, and the model's is {metric}. Give "
            "both the same: great_circle for longitude and latitude, and else euclidean."
        )
    return NetworkRoutes(distances, distances.stops_at(coords, are_observations=True))


class TravelTree(PointTree):
    """Its ``points`` and ``metric`` still make the tiles, and serve whatever is no kernel."""

    def __init__(self, points: np.ndarray, metric: Metric, routes: Routes) -> None:
        super().__init__(points, metric)
        self.routes, self.tile_level = routes, self.level_for(_TILE)
        self._landmarks: Landmarks | None = None

    def of_places(self, coords: np.ndarray) -> TravelTree:
        return TravelTree(self.metric.embed(coords), self.metric, self.routes.to_places(coords))

    def of_rows(self, rows: np.ndarray) -> TravelTree:
        return TravelTree(self.points[rows], self.metric, self.routes.subset(rows))

    @cached_property
    def positions(self) -> np.ndarray:
        """Of each row, in the tree's order."""
        return np.argsort(self.order)

    @cached_property
    def scouted(self) -> Table:
        """All the distances from a few observations, which stand for the rest."""
        count = _SCOUTS_ON_A_NETWORK if isinstance(self.routes, NetworkRoutes) else _SCOUTS
        origins = self.routes.stops[self.spread_rows(count)]
        return self.routes.table(origins, limits=np.inf).within(np.full(len(origins), np.inf))

    @cached_property
    def diameter(self) -> float:
        """The longest of the scouted distances."""
        return float(self.scouted.kth(self.size).max())

    def count_within(self, weighting: Weighting, reach: float) -> float:
        """About how many observations lie within ``reach`` bandwidths of one."""
        if weighting.adaptive and reach == 1:
            return weighting.bandwidth
        radii = np.full(len(self.scouted.distances), float(weighting.bandwidth))
        if weighting.adaptive:
            radii = self.scouted.kth(int(weighting.bandwidth))
        return max(1.0, float((self.scouted.distances <= reach * radii[:, None]).sum(1).mean()))

    def may_estimate(self, weighting: Weighting, fewest_landmarks: float) -> bool:
        """Whether the bandwidth holds so many landmarks."""
        if not isinstance(self.routes, NetworkRoutes) or self.size <= _FEWEST_FOR_LANDMARKS:
            return False
        share = self.count_within(weighting, 1) / self.size
        return share * landmark_count(self.size) >= fewest_landmarks

    @property
    def landmarks(self) -> Landmarks:
        with _ONE_AT_A_TIME:
            if self._landmarks is None:
                rows = self.spread_rows(landmark_count(self.size))
                self._landmarks = Landmarks(cast(NetworkRoutes, self.routes), rows)
            return self._landmarks

    def estimated(self) -> Routes:
        """Exact only in the pieces that have too few landmarks."""
        smallest = LANDMARKS_FOR_A_FIT * self.size / landmark_count(self.size)
        rows = np.arange(self.size)
        return EstimatedRoutes(self.landmarks, rows, rows, smallest)

    def nearest(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The sorted distances and the rows of a tile's neighbours, as (locations, count).

        Where there are too few, a row beyond the last stands for more at the farthest distance.
        """
        table = self.routes.table(self.routes.stops[rows], count)
        radii = table.kth(count)
        columns, distances = table.within(radii)
        lacking = max(count - len(columns), 0)
        distances = np.pad(distances, [(0, 0), (0, lacking)], constant_values=np.inf)
        order = np.argsort(distances, axis=1, kind="stable")[:, :count]
        distances = np.take_along_axis(distances, order, axis=1)
        neighbours = np.where(np.isinf(distances), self.size, np.pad(columns, (0, lacking))[order])
        return np.minimum(distances, radii[:, None]), neighbours


def _under_kernel(
    routes: Routes, weighting: Weighting, origins: np.ndarray, radii: np.ndarray | None
) -> tuple[np.ndarray, Table]:
    """One tile's radii, unless they are known, and its distances up to the kernel's end."""
    checkpoint()
    reach = weighting.kernel.reach
    if not weighting.adaptive:
        radii = np.full(len(origins), max(float(weighting.bandwidth), TINY_RADIUS))
    elif radii is None or weighting.kernel.compact:
        table = routes.table(origins, int(weighting.bandwidth))
        if radii is None:
            radii = np.maximum(table.kth(int(weighting.bandwidth)) * ADAPTIVE_MARGIN, TINY_RADIUS)
        if weighting.kernel.compact:
            return radii, table.within(radii)
    return radii, routes.table(origins, limits=reach * radii).within(reach * radii)


class TravelBlock(Block):
    """For tiles of ``origins``, which are the stops of the ``tiles`` of places."""

    def __init__(
        self,
        weighting: Weighting,
        observations: TravelTree,
        tiles: np.ndarray,
        origins: np.ndarray,
        radii: np.ndarray | None = None,
        is_estimated: bool = False,
    ) -> None:
        routes = observations.estimated() if is_estimated else observations.routes
        known = [None] * len(origins) if radii is None else radii.reshape(origins.shape)
        found, self._tables = zip(
            *(_under_kernel(routes, weighting, *tile) for tile in zip(origins, known))
        )
        sizes = [len(table.columns) for table in self._tables]
        positions = observations.positions[np.concatenate([each.columns for each in self._tables])]
        tile_of = np.repeat(np.arange(len(origins)), sizes)
        candidates = Candidates(origins.shape, tile_of, positions, np.ones_like(positions))
        super().__init__(weighting, observations, tiles, np.array(found), candidates=candidates)

    def _distances2(self, tiles: np.ndarray, positions: np.ndarray) -> np.ndarray:
        squared = np.empty((len(tiles), self.shape[1], positions.shape[1]))
        for own, tile, rows in zip(squared, tiles, self._observations.order.take(positions)):
            columns, distances = self._tables[tile]
            own[:] = distances.take(np.searchsorted(columns, rows), axis=1)
        return np.square(squared, out=squared)


def block_at(
    weighting: Weighting,
    observations: PointTree,
    locations: PointTree,
    positions: np.ndarray,
    radii: np.ndarray | None = None,
    is_estimated: bool = False,
) -> Block:
    """For tiles of the locations' ``positions``, by whatever distance the observations have."""
    tiles = locations.sorted_points.take(positions, axis=1)
    if not (isinstance(observations, TravelTree) and isinstance(locations, TravelTree)):
        return Block(weighting, observations, tiles, radii)
    origins = locations.routes.stops[locations.order[positions]]
    return TravelBlock(weighting, observations, tiles, origins, radii, is_estimated)
