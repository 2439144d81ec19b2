"""What a kernel needs to know of travel: how far the observations are from a few origins."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...base.errors import GWRError
from ..kernels import TINY_RADIUS, Weighting

_STEADY_PER_TERM = 5
_NEARLY_ALL = 0.8
# A kernel is cut off if its weight is still this at the farthest neighbour of the median origin.
_MATERIAL_WEIGHT, _SAMPLED_ORIGINS = 0.05, 33


def fewest_reached(weighting: Weighting, terms: int) -> int:
    """What a location must reach: all that the bandwidth asks for, or enough for a steady fit."""
    asked = int(weighting.bandwidth) if weighting.adaptive else 0
    return min(asked, _STEADY_PER_TERM * terms) if asked else terms + 2


class Table(NamedTuple):
    """``distances`` is (origins, columns), and infinite where there is no way, or none was sought.

    ``columns`` numbers the observations, in rising order.
    """

    columns: np.ndarray
    distances: np.ndarray

    def kth(self, k: int) -> np.ndarray:
        """Each origin's distance to its k-th nearest; if it reaches fewer, to the farthest."""
        found = np.full(len(self.distances), np.inf)
        if k <= len(self.columns):
            found[:] = np.partition(self.distances, k - 1, axis=1)[:, k - 1]
        short = self.distances[np.isinf(found)]
        found[np.isinf(found)] = short.max(axis=1, where=np.isfinite(short), initial=0.0)
        return found

    def within(self, limits: np.ndarray) -> Table:
        """Nothing beyond each origin's limit, so that it does not matter how far was sought."""
        is_near = self.distances <= np.minimum(limits, np.finfo(float).max)[:, None]
        kept = np.flatnonzero(is_near.any(axis=0))
        distances = self.distances.take(kept, axis=1)
        distances[~is_near.take(kept, axis=1)] = np.inf
        return Table(self.columns[kept], distances)

    def with_rows(self, rows: np.ndarray, other: Table) -> Table:
        """With the other's distances in place of those origins' own."""
        columns = np.union1d(self.columns, other.columns)
        distances = np.full((len(self.distances), len(columns)), np.inf, self.distances.dtype)
        distances[:, np.searchsorted(columns, self.columns)] = self.distances
        distances[rows] = np.inf
        distances[np.ix_(rows, np.searchsorted(columns, other.columns))] = other.distances
        return Table(columns, distances)


class Routes(ABC):
    """The ways to some observations. ``stops`` says where each one is, as an origin does."""

    stops: np.ndarray
    # What to do about observations that reach too few others.
    remedy: str

    @abstractmethod
    def table(self, origins: np.ndarray, count: int = 0, limits: np.ndarray | float = 0.0) -> Table:
        """With at least each origin's ``count`` nearest, and all that lie within its limit."""

    @abstractmethod
    def reached(self, origins: np.ndarray) -> np.ndarray:
        """How many observations each origin can get to, however far."""

    @abstractmethod
    def subset(self, rows: np.ndarray) -> Routes: ...

    @abstractmethod
    def to_places(self, coords: np.ndarray) -> Routes:
        """The same network, with stops at new places."""

    @property
    def are_limited(self) -> bool:
        """Whether the widest kernel still leaves out much of the map, so that it is not global."""
        return bool(np.median(self.reached(self.stops)) < _NEARLY_ALL * len(self.stops))

    def cut_off(self, weighting: Weighting) -> bool:
        """Whether limited routes end well before the kernel does."""
        if (weighting.adaptive and weighting.kernel.compact) or not self.are_limited:
            return False
        origins = self.stops[:: 1 + len(self.stops) // _SAMPLED_ORIGINS]
        table = self.table(origins, limits=np.inf)
        radii = table.kth(int(weighting.bandwidth)) if weighting.adaptive else weighting.bandwidth
        shares = table.kth(len(self.stops)) / np.maximum(radii, TINY_RADIUS)
        return bool(np.median(weighting.kernel.weigh(np.square(shares))) > _MATERIAL_WEIGHT)

    def most_neighbours(self, terms: int) -> int:
        """Beyond so many, a kernel takes in no more; or over half would be stranded."""
        reached = np.sort(self.reached(self.stops))
        middle = int(reached[len(reached) // 2])
        return middle if middle < _STEADY_PER_TERM * terms else int(reached[-1])

    def refuse_stranded(self, weighting: Weighting, terms: int) -> None:
        """If over half of the observations are."""
        fewest, count = fewest_reached(weighting, terms), len(self.stops)
        stranded = int((self.reached(self.stops) < fewest).sum())
        if stranded > count / 2:
            raise GWRError(
                f"{stranded:,} of the {count:,} observations reach too few others: a local fit "
                f"needs {fewest - 1}. {self.remedy}"
            )

    def expect_search(self) -> None:  # noqa: B027 (only paths are worth finding ahead)
        """A hint, which changes no result."""

    def seconds(self, count: float) -> float:
        """About how long one core takes to find so many neighbours of every observation."""
        return 0.0
