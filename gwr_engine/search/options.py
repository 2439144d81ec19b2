"""The settings of a kernel and of its search, which every local model shares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.errors import CHOICES, GWRError, check_between, check_choice, spell_choices
from ..base.runner import Runner
from ..geometry.kernels import KERNELS, Weighting
from ..geometry.metric import Metric
from ..geometry.travel.routes import Routes
from ..geometry.travel.tree import TravelTree
from ..geometry.tree import PointTree
from .bandwidth import Scorer, find_bandwidth
from .criteria import CRITERIA
from .record import Search


@dataclass(frozen=True)
class LocalOptions:
    """A kernel and its search. :class:`GWR` describes the settings."""

    kernel: str = "bisquare"
    adaptive: bool = True
    bandwidth: float | None = None
    criterion: str = "aicc"
    bandwidth_min: float | None = None
    bandwidth_max: float | None = None
    metric: str = "euclidean"
    rotation: float = 0.0

    def __post_init__(self) -> None:
        spell_choices(self, *CHOICES)
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("criterion", self.criterion, CRITERIA)
        Metric(self.metric, self.rotation)
        for setting, value in self._given_bandwidths():
            check_between(setting, value, 0, 1e100)
        low, high = self.bandwidth_min, self.bandwidth_max
        if low is not None and high is not None and low > high:
            raise GWRError(
                f"The minimum bandwidth ({low:g}) is above the maximum ({high:g}). "
                "Swap them, or leave them empty."
            )

    def _given_bandwidths(self) -> list[tuple[str, float]]:
        settings = {
            "bandwidth": self.bandwidth,
            "minimum bandwidth": self.bandwidth_min,
            "maximum bandwidth": self.bandwidth_max,
        }
        return [(setting, value) for setting, value in settings.items() if value is not None]

    @property
    def trims_search(self) -> bool:
        """Whether the search leaves outliers out, so that no other model's score compares."""
        return False

    def most_parameters(self, n: int, terms: int) -> float:
        """AIC and BIC fall without end as a fit starts to interpolate."""
        guarded = self.criterion in ("aic", "bic") and self.bandwidth_min is None
        return min(max(n / 3, 3 * terms), n - 2) if guarded else n - 2

    def weighting(self, bandwidth: float) -> Weighting:
        size = int(bandwidth) if self.adaptive else float(bandwidth)
        return Weighting(KERNELS[self.kernel], self.adaptive, size)

    def check_neighbours(self, setting: str, value: float, terms: int, n: int) -> None:
        if self.adaptive and int(value) < max(terms, 2):
            raise GWRError(
                f"The {setting} is {value:g} neighbours, too few for {terms} "
                f"{'terms' if terms > 1 else 'term'}. Give at least {terms + 2}, or leave it "
                "empty. If you meant a distance, change the bandwidth type."
            )
        if self.adaptive and int(value) > n:
            raise GWRError(
                f"The {setting} is {value:g} neighbours, but there are only {n:,} usable "
                f"observations. Give at most {n:,}, or leave it empty. If you meant a distance, "
                "change the bandwidth type."
            )

    def _metric_for(self, places: np.ndarray) -> Metric:
        return Metric(self.metric, self.rotation)

    def build_tree(self, coords: np.ndarray, terms: int, routes: Routes | None = None) -> PointTree:
        """Check the bandwidths against the data, and index the places."""
        for setting, value in self._given_bandwidths():
            # A maximum beyond the data asks for no limit.
            most = len(coords) if setting == "maximum bandwidth" else value
            self.check_neighbours(setting, min(value, most), terms, len(coords))
        metric = self._metric_for(coords)
        if routes is not None:
            return self._checked_reach(TravelTree(metric.embed(coords), metric, routes), terms)
        tree = PointTree(metric.embed(coords), metric)
        if tree.diameter < 1e-50:
            raise GWRError(
                "All observations lie at one place, so nothing can vary over space. "
                "Check the coordinates, or use a global model."
            )
        return tree

    def _checked_reach(self, tree: TravelTree, terms: int) -> TravelTree:
        tree.routes.refuse_stranded(self.weighting(self.bandwidth or 0), terms)
        if tree.diameter < 1e-50:
            raise GWRError("All the distances are 0, so nothing can vary over space. Check them.")
        return tree

    def search_range(self, tree: PointTree, terms: int) -> tuple[float, float]:
        compact = KERNELS[self.kernel].compact
        most = tree.routes.most_neighbours(terms) if isinstance(tree, TravelTree) else tree.size
        lower: float
        upper: float
        if self.adaptive:
            lower, upper = min(terms + 2 if compact else max(terms, 2), most), most
        else:
            lower, upper = _typical_spacing(tree, terms + 2) / (1 if compact else 3), tree.diameter
            upper *= 2
        if self.bandwidth_min is not None:
            lower = self.bandwidth_min
            upper = max(upper, lower)
        if self.bandwidth_max is not None:
            upper = min(self.bandwidth_max, most) if self.adaptive else self.bandwidth_max
            lower = min(lower, upper)
        return self.weighting(lower).bandwidth, self.weighting(upper).bandwidth

    def choose(
        self, scorer: Scorer, tree: PointTree, terms: int, runner: Runner
    ) -> tuple[Weighting, Search | None]:
        """The given bandwidth, or the best one."""
        if self.bandwidth is not None:
            return self.weighting(self.bandwidth), None
        search = find_bandwidth(scorer, *self.search_range(tree, terms), runner)
        return self.weighting(search.best), search


def _typical_spacing(tree: PointTree, k: int) -> float:
    """The distance within which the densest quarter of the places have ``k`` neighbours."""
    if isinstance(tree, TravelTree):
        return max(float(np.quantile(tree.scouted.kth(k), 0.25)), 1e-4 * tree.diameter)
    places = tree.points[tree.spread_rows(512)]
    chords = tree.scipy_tree.query(places, [min(k, tree.size)], p=tree.metric.norm)[0]
    apart = chords[chords > 1e-9 * tree.diameter]
    if len(apart) < len(places) / 2:
        return 1e-4 * tree.diameter
    return float(tree.metric.distance(np.quantile(apart, [0.25]))[0])
