"""Kriging of a local equation's residuals, from each place's nearest observed ones.

With weights λ, x'b + λ'(y − Xb) is λ'y + (x − X'λ)'b. So the weights are applied once, to y and
X, and the rest is a prediction of what they leave of x.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.runner import Runner
from ..geometry.cells import totals
from .components import VarianceComponents
from .groups import Sites
from .kriging import JITTER, PointCovariance

_NEIGHBOURS, _MOST_PASSED_OVER, _PLACES_AT_ONCE = 24, 200, 1024
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Kriged:
    """A row per place. The prediction is ``y`` + ``share`` × the model's at ``remainder``.

    ``variance`` is that of the spatial error about its kriged value.
    """

    table: np.ndarray

    @property
    def share(self) -> np.ndarray:
        return 1 - self.table[:, 0]

    @property
    def y(self) -> np.ndarray:
        return self.table[:, -2]

    @property
    def variance(self) -> np.ndarray:
        return self.table[:, -1]

    def remainder(self, X: np.ndarray) -> np.ndarray:
        return (X - self.table[:, 1:-2]) / self.share[:, None]


def _krige(
    span: tuple[int, int], kriging: Kriging, points: np.ndarray, without: np.ndarray | None
) -> np.ndarray:
    covariance, places = kriging.covariance, points[slice(*span)]
    passed_over = 0 if without is None else kriging.largest
    nearest, used = covariance.nearest(places, _NEIGHBOURS + passed_over), None
    if without is not None:
        used = kriging.labels[nearest] != without[slice(*span), None]
        first = np.argsort(~used, axis=1, kind="stable")[:, :_NEIGHBOURS]
        nearest, used = (np.take_along_axis(each, first, axis=1) for each in (nearest, used))
    weights, variance = covariance.krige(places, nearest, used)
    total = weights.sum(axis=1)
    whole = np.abs(1 - total) < _LEAST_SHARE  # the remainder is divided by what they lack of 1
    weights[whole] *= (1 - _LEAST_SHARE) / total[whole, None]
    return np.column_stack([np.einsum("nk,nkc->nc", weights, kriging.means[nearest]), variance])


class Kriging:
    """The rows at one place count as their mean. One of weight 0 is left out."""

    def __init__(
        self,
        sites: Sites,
        components: VarianceComponents,
        X: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        precision = weights / (
            components.nugget + components.row * weights + JITTER * components.spatial
        )
        sums = totals(sites.place_of, np.column_stack([np.ones(len(y)), X, y]) * precision[:, None])
        kept = sums[:, 0] > 0
        self.means = sums[kept] / sums[kept, :1]
        # What is left out together: a group, or else a place.
        self.row_labels = sites.place_of if sites.groups is None else sites.groups
        labels = np.empty(len(sites.places), dtype=np.int64)
        labels[sites.place_of] = self.row_labels
        self.labels, self._points = labels[kept], sites.points
        self.largest = min(int(np.bincount(self.labels).max()), _MOST_PASSED_OVER)
        own = 1 / sums[kept, 0] + JITTER * components.spatial
        self.covariance = PointCovariance(
            sites.places[kept],
            own,
            components.spatial,
            components.range,
            components.group,
            self.labels,
            components.smoothness,
        )

    def at(self, points: np.ndarray, runner: Runner, without: np.ndarray | None = None) -> Kriged:
        starts = range(0, len(points), _PLACES_AT_ONCE)
        spans = [(start, start + _PLACES_AT_ONCE) for start in starts]
        self.covariance.tree  # noqa: B018 (built once, before the threads ask)
        return Kriged(np.concatenate(list(runner.map(_krige, spans, self, points, without))))

    def left_out(self, runner: Runner) -> Kriged:
        """At each observation, without its own place or group."""
        return self.at(self._points, runner, self.row_labels)
