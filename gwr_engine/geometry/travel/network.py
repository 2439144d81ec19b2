"""Lines as a graph: junctions, and the links between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...base.arrays import as_coordinates, as_vector, distinct_rows
from ...base.errors import GWRError, check_choice, refuse_rows
from ..metric import Metric
from ..tree import point_index
from .snapping import SegmentIndex

# Where the place of a row joins the network. It is ``access`` from its link, and there ``before``
# from the link's start and ``after`` from its end. ``point`` is the place, in the metric's space.
STOP = np.dtype(
    [(name, np.int64) for name in ("row", "link", "start", "end", "piece")]
    + [(name, float) for name in ("before", "after", "access")]
    + [("point", float, 3)]
)
# The tolerance is the least of: a distance, a share of the extent, and one of a typical segment.
_TOLERANCE, _OF_EXTENT, _OF_SEGMENT = 0.1, 1e-5, 0.25
# The median snap, over the distance across the places, beyond which the lines lie elsewhere.
_ELSEWHERE, _ELSEWHERE_IF_APART = 0.5, 0.1


class Network:
    """Roads, rivers or other lines, along which a model measures its distances.

    Give it to :meth:`Model.fit` as ``distances``. Every line can be travelled both ways.

    Parameters
    ----------
    lines : sequence of (vertices, 2) arrays
        In the coordinates of the observations.
    speeds : array, optional
        One per line, in units of distance per unit of time. Distances are then times.
    metric : str
        euclidean, or great_circle: for longitude and latitude, in metres. As the model's own.

    Attributes
    ----------
    pieces : int
        The number of parts between which there is no way.
    segments : int
        The number of straight stretches between two vertices.
    tolerance : float
        Vertices this close are one: 0.1, or less for a very small or finely drawn network.

    Notes
    -----
    Lines connect where they share a vertex, and not where they only cross. A segment that is
    drawn twice counts once, at its higher speed. Each place is snapped to the nearest point on a
    line. For two different places::

        distance = snap₁ + shortest path between the two points + snap₂

    With speeds, a snap is travelled at the speed of its line. Neighbours are found by Dijkstra's
    method, which stops at the kernel's edge.

    References
    ----------
    Lu and others (2014): GWR with network distance and travel time.
    Dijkstra (1959): shortest paths.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> roads = engine.Network([[(0, 0), (9, 0), (9, 5)], [(9, 0), (20, 0)], [(0, 9), (9, 9)]])
    >>> roads.pieces, roads.segments
    (2, 4)
    """

    def __init__(self, lines: Sequence[Any], speeds: Any = None, metric: str = "euclidean") -> None:
        check_choice("metric of a network", metric, ("euclidean", "great_circle"))
        self.metric = Metric(metric)
        vertices, line_of = _vertices_of(lines)
        speed = np.ones(len(lines)) if speeds is None else as_vector(speeds, "speeds", len(lines))
        refuse_rows(~((speed > 0) & (speed < np.inf)), "the speed is not above 0. Correct it.")
        points = self.metric.embed(vertices)
        steps = self.metric.distance(np.linalg.norm(np.diff(points, axis=0), axis=1))
        # Each segment is named by its first vertex.
        first = np.flatnonzero((line_of[1:] == line_of[:-1]) & (steps > 0))
        if not len(first):
            raise GWRError("The network has no line of any length. Give other lines.")
        self.segments = len(first)
        self._extent = vertices.min(axis=0), vertices.max(axis=0)
        across = float(np.linalg.norm(np.ptp(points, axis=0)))
        typical = float(np.median(steps[first]))
        self.tolerance = min(_TOLERANCE, _OF_EXTENT * across, _OF_SEGMENT * typical)
        node_of = _nodes_of(points, self.tolerance)
        # Of a road that is drawn twice, neighbours would else snap to different copies.
        first = first[
            _cheapest(np.sort([node_of[first], node_of[first + 1]], 0), -speed[line_of[first]])
        ]
        lengths = steps[first]
        self._index = SegmentIndex(vertices[first], vertices[first + 1], lengths, self.metric)
        self._speeds = speed[line_of[first]]
        self._costs = lengths / self._speeds
        self.pace = float(self._costs.sum() / lengths.sum())
        self._join(node_of[first], node_of[first + 1])

    def _join(self, starts: np.ndarray, ends: np.ndarray) -> None:
        """Segments that follow each other with no turning between them make one link."""
        degrees = np.bincount(np.r_[starts, ends])
        goes_on = (starts[1:] == ends[:-1]) & (degrees[starts[1:]] == 2)
        heads = np.flatnonzero(np.r_[True, ~goes_on])
        tails = np.r_[heads[1:], len(starts)] - 1
        self._link_of = np.r_[0, np.cumsum(~goes_on)]
        junctions, numbers = np.unique(np.r_[starts[heads], ends[tails]], return_inverse=True)
        self._ends = numbers.reshape(2, -1)
        passed = np.cumsum(self._costs) - self._costs
        self._before = passed - passed[heads][self._link_of]
        self._link_costs = np.add.reduceat(self._costs, heads)
        self.graph = _graph_of(self._ends, self._link_costs, len(junctions))
        self.pieces, self._piece_of = connected_components(self.graph, directed=False)

    def snap(self, coords: Any) -> tuple[np.ndarray, np.ndarray]:
        """Where places join the network.

        Parameters
        ----------
        coords : (places, 2) array

        Returns
        -------
        snaps, pieces : array
            Each one's distance to the nearest line, also where there are speeds; and the number
            of that line's piece, from 0.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> engine.Network([[(0, 0), (10, 0)]]).snap([(4, 3), (10, 0)])[0].tolist()
        [3.0, 0.0]
        """
        segments, _, snaps = self._index.snap(as_coordinates(coords))
        return snaps, self._piece_of[self._ends[0, self._link_of[segments]]]

    def lies_elsewhere(self, coords: Any, snaps: np.ndarray) -> bool:
        """Whether the lines are too far from some observations for a model to accept them.

        Parameters
        ----------
        coords : (places, 2) array
        snaps : array
            As :meth:`snap` gives them.

        Returns
        -------
        bool
            True if the median snap is over half the distance across the places; or over a tenth
            of it, where the two extents do not meet.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> road, houses = engine.Network([[(0, 0), (10, 0)]]), [(0, 50), (10, 60)]
        >>> road.lies_elsewhere(houses, road.snap(houses)[0])
        True
        """
        coords = as_coordinates(coords)
        across = np.linalg.norm(np.ptp(self.metric.embed(coords), axis=0))
        low, high = self._extent
        are_apart = (coords.min(axis=0) > high).any() or (coords.max(axis=0) < low).any()
        return bool(
            0 < across * (_ELSEWHERE_IF_APART if are_apart else _ELSEWHERE) < np.median(snaps)
        )

    def stops_at(self, coords: np.ndarray, are_observations: bool = False) -> np.ndarray:
        segments, shares, snaps = self._index.snap(coords)
        if are_observations and self.lies_elsewhere(coords, snaps):
            ours, theirs = _in_words(*self._extent), _in_words(coords.min(0), coords.max(0))
            raise GWRError(
                f"The network does not lie where the observations do. Its extent is {ours}, and "
                f"theirs is {theirs}. Check the coordinates, or give the lines of this area."
            )
        stops, points = np.zeros(len(coords), STOP), self.metric.embed(coords)
        stops["row"] = np.arange(len(stops))
        stops["link"] = links = self._link_of[segments]
        stops["start"], stops["end"] = self._ends[:, links]
        stops["piece"] = self._piece_of[stops["start"]]
        stops["before"] = self._before[segments] + shares * self._costs[segments]
        stops["after"] = np.maximum(self._link_costs[links] - stops["before"], 0.0)
        stops["access"] = snaps / self._speeds[segments]
        stops["point"][:, : points.shape[1]] = points
        return stops


def _in_words(low: np.ndarray, high: np.ndarray) -> str:
    return f"x {low[0]:.9g} to {high[0]:.9g}, y {low[1]:.9g} to {high[1]:.9g}"


def _vertices_of(lines: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """All in one array, and the line of each."""
    try:
        counts = list(map(len, lines))
        vertices = np.concatenate([np.empty((0, 2)), *filter(len, lines)]).astype(float)
    except (TypeError, ValueError):
        raise GWRError("Give each line of the network as an array of x and y.") from None
    line_of = np.repeat(np.arange(len(counts)), counts)
    broken = np.bincount(line_of, ~np.isfinite(vertices).all(axis=1), len(counts))
    refuse_rows(broken > 0, "the line has a coordinate that is no number. Correct it.")
    return vertices, line_of


def _nodes_of(points: np.ndarray, tolerance: float) -> np.ndarray:
    """One number for the vertices that lie within the tolerance of each other."""
    places, place_of = distinct_rows(points)
    pairs = point_index(places).query_pairs(tolerance, output_type="ndarray")
    touching = sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(places),) * 2)
    return connected_components(touching, directed=False)[1].astype(np.int64)[place_of]


def _cheapest(ends: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """For each pair of ``ends``, the column that costs least; in their order."""
    order = np.lexsort((costs, *ends))
    return np.sort(order[np.r_[True, np.diff(ends[:, order], axis=1).any(axis=0)]])


def _graph_of(ends: np.ndarray, costs: np.ndarray, size: int) -> sparse.csr_matrix:
    """Of several links between two junctions, only the cheapest: scipy would add them up."""
    ends, costs = np.hstack([ends, ends[::-1]]), np.tile(costs, 2)
    kept = _cheapest(ends, costs)
    kept = kept[ends[0, kept] != ends[1, kept]]
    return sparse.csr_matrix((costs[kept], tuple(ends[:, kept])), (size, size))
