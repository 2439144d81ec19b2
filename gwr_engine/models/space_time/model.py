"""GWR with time as one more coordinate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, cast

import numpy as np

from ...base.arrays import is_constant
from ...base.errors import GWRError, TooNarrow, check_between, present
from ...base.runner import Runner
from ...estimation.diagnostics import Diagnostics
from ...estimation.equation.terms import Product
from ...estimation.kernel_estimator import KernelEstimator
from ...estimation.observations import Observations
from ...estimation.solution import Solution
from ...fitting.local_model import searched_rows
from ...geometry.metric import Metric, SpaceTime
from ...geometry.tree import PointTree
from ...search.criteria import CLEAR_GAIN, gain
from ...search.plan import Plan
from ..gwr import BasicModel
from .scales import Choice, ScaleSearch

# In bandwidths: where an endless kernel's weight has fallen to 5%.
_REACHES = {"gaussian": 2.45, "exponential": 3.0}
# It keeps the times in order, and adds nothing to any distance.
_ORDER_ONLY = 1e-120


@dataclass(frozen=True)
class TimeGain:
    """What :func:`time_gain` returns: the fit beside the same model with a time scale of 0.

    Attributes
    ----------
    helps : bool
        Whether time lowers the criterion by more than chance would.
    criterion : str
        A key of ``CRITERION_LABELS``.
    plain : Diagnostics or None
        Of the model without time; None if that cannot be fitted at the given bandwidth.
    plain_bandwidth : float

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(60, periods=6)
    >>> fit = engine.SpaceTimeGWR().fit(data.coords, data.X, data.y, times=data.times)
    >>> engine.time_gain(fit).plain.aicc > fit.aicc
    True
    """

    helps: bool
    criterion: str
    plain: Diagnostics | None
    plain_bandwidth: float


@dataclass(frozen=True)
class SpaceTimeDetails:
    """The ``details`` of a :class:`SpaceTimeGWR`. Where the times are dates, they count in days.

    Attributes
    ----------
    time_scale : float
        The distance that one unit of time is worth. At 0, time has no effect.
    searched : bool
        Whether it was searched.
    distance, duration : float
        How far the median local fit reaches in space, and in time; an endless kernel, to a weight
        of 5%. The duration is infinite where time has no effect.
    past_only : bool
        Whether later rows had no weight.
    model, gain
        For the engine's own use.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(60, periods=6)
    >>> model = engine.SpaceTimeGWR(time_scale=10_000, adaptive=False, bandwidth=45_000)
    >>> model.fit(data.coords, data.X, data.y, times=data.times).details.duration
    4.5
    """

    time_scale: float
    searched: bool
    distance: float
    duration: float
    model: SpaceTimeGWR = field(repr=False)
    gain: TimeGain | None = field(default=None, repr=False)

    @property
    def past_only(self) -> bool:
        return self.model.past_only


TimedSolution = Solution[SpaceTimeDetails, float]


@dataclass(frozen=True)
class SpaceTimeGWR(BasicModel[SpaceTimeDetails]):
    """GWR under one kernel on d = √(s² + (ct)²), for distance s, time apart t and time scale c.

    :meth:`fit` needs ``times``, and returns a :class:`Fit` with :class:`SpaceTimeDetails`. So does
    :meth:`Fit.predict`, also for the future. An adaptive bandwidth counts rows, not places.

    Parameters
    ----------
    time_scale : float, optional
        c, in distance per unit of time, or per day for dates. None searches it together with the
        bandwidth, and takes 0, which is plain GWR, unless time clearly helps.
    past_only : bool
        Give no weight to later rows. Those of the same time count. A row with fewer than an
        adaptive bandwidth's number up to its time gets them all, with equal weights.
    kernel, adaptive, bandwidth, criterion, bandwidth_min, bandwidth_max, metric, rotation
        As in :class:`GWR`.
    family, standardize, alpha, correction, weight_type, theta, errors
        As in :class:`GWR`. Estimated errors may be correlated over time too.
    local_linear : bool
        Let each coefficient slope within the kernel, in time too. A forecast then follows trends.
    precision : str
        As in :class:`GWR`, but only a fit with no effect of time is ever blended.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    This is geographically and temporally weighted regression (GTWR). It is :class:`GWR`, with the
    kernel K and the bandwidth h on one distance::

        w = K(√(s² + (ct)²)/h)

    References
    ----------
    Huang, Wu and Barry (2010): GTWR with this distance.

    This project's own, with no published source or peer review: the search for c, the rule of
    :func:`time_gain`, and the transient component of the :class:`ErrorModel`.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(60, periods=6)
    >>> fit = engine.SpaceTimeGWR().fit(data.coords, data.X, data.y, times=data.times)
    >>> fit.predict(data.coords[:2], data.X[:2], times=[2007, 2050]).status.tolist()
    ['ok', 'far from the data in time']
    """

    title: ClassVar[str] = "Space-time GWR"
    _takes_times: ClassVar[bool] = True
    _takes_distances: ClassVar[bool] = False
    time_scale: float | None = None
    past_only: bool = False
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.time_scale is not None and self.time_scale != 0:
            check_between("time scale", self.time_scale, 0, 1e50)

    def _metric_for(self, places: np.ndarray) -> Metric:
        if not (self.time_scale or self.past_only):
            return super()._metric_for(places)
        scale = self.time_scale or _ORDER_ONLY / (np.ptp(places[:, 2]) or 1.0)
        return SpaceTime(self.metric, self.rotation, scale, places[:, 2].min(), self.past_only)

    def search_range(self, tree: PointTree, terms: int) -> tuple[float, float]:
        # A slope in time is a fourth parameter of each plane.
        sloped = self.local_linear and isinstance(tree.metric, SpaceTime)
        return super().search_range(tree, math.ceil(4 * terms / 3) if sloped else terms)

    def check(self, data: Observations) -> None:
        if is_constant(present(data.times)):
            raise GWRError(
                "All observations have the same time, so nothing can change over time. Check the "
                "times, or use plain GWR."
            )
        self.at_scale(0.0).build_tree(data.places, len(data.terms))  # it checks the settings
        super().check(data)

    def at_scale(self, scale: float) -> SpaceTimeGWR:
        return replace(self, time_scale=scale)

    def solve(self, data: Observations, plan: Plan, runner: Runner) -> TimedSolution:
        title = "Local linear space-time GWR" if self.local_linear else self.title
        solution: Solution[Any, float] = self.basic_solution(title, data, plan, runner)
        neighbourhoods = cast(KernelEstimator, solution.estimator).neighbourhoods
        radii, diameter = present(neighbourhoods.radii), neighbourhoods.observations.diameter
        boundless = (radii > 1e6 * diameter) & self.adaptive
        if boundless.any():
            warning = (
                f"The earliest {boundless.sum():,} observations have fewer than "
                f"{solution.bandwidth:,.0f} up to their time. Each is fitted from all of those, "
                "with equal weights."
            )
            solution = solution.with_warnings(last=[warning])
        distance = float(np.median(np.where(boundless, diameter, radii)))
        distance, scale = distance * _REACHES.get(self.kernel, 1.0), float(self.time_scale or 0)
        duration = distance / scale if scale else math.inf
        details = SpaceTimeDetails(scale, False, distance, duration, self)
        return replace(solution, details=details, duration=duration)

    def search_and_solve(self, data: Observations, plan: Plan, runner: Runner) -> TimedSolution:
        if self.time_scale is not None:
            return super().search_and_solve(data, plan, runner)
        stage = runner.stages(plain=20, products=1, scales=45, gain=4, solve=30)
        best = plain = self.without_time(data, plan, stage.plain)
        part, its_plan, rows = data if plain is None else plain.data, plan, searched_rows(data)
        if rows is not None:
            part, its_plan = part.subset(rows), plan.subset(rows)
        model = self.with_limits_for(part, data)
        if self.bandwidth is not None:
            model = replace(model, bandwidth=self.rescaled(self.bandwidth, data, part.n))
        search = stage.products.call(ScaleSearch, model.at_scale, part, its_plan)
        choice = search.best(0.0 if plain is None else plain.details.distance, stage.scales)
        if choice is not None and self.is_promising(search, choice, plain, stage.gain):
            timed = self.at_scale(choice.scale).search_and_solve(data, plan, stage.solve)
            best = timed if self.beats(timed, plain) else plain
        if best is None:
            return self.at_scale(0.0).search_and_solve(data, plan, stage.solve)  # it says why
        gain = self.gain_over(plain, helps=best is not plain)
        return replace(best, details=replace(best.details, searched=True, gain=gain))

    def without_time(self, data: Observations, plan: Plan, runner: Runner) -> TimedSolution | None:
        """A bandwidth that suits space and time may hold no more than the visits to one site."""
        try:
            return self.at_scale(0.0).search_and_solve(data, plan, runner)
        except TooNarrow:
            return None

    def is_promising(
        self, search: ScaleSearch, choice: Choice, plain: TimedSolution | None, runner: Runner
    ) -> bool:
        """Whether the search's estimated scores favour that choice over the model without time."""
        if plain is None:
            return True
        return search.helps(choice, self.rescaled(plain.bandwidth, plain.data, search.n), runner)

    def beats(self, timed: TimedSolution, plain: TimedSolution | None) -> bool:
        """The same by the exact scores."""
        if plain is None:
            return True
        before, after = (getattr(each, self.criterion) for each in (plain, timed))
        return not gain(self.criterion, before, after, timed.data.n) <= CLEAR_GAIN

    def gain_over(self, plain: TimedSolution | None, helps: bool) -> TimeGain:
        if plain is None:
            return TimeGain(helps, self.criterion, None, math.nan)
        return TimeGain(helps, self.criterion, plain.diagnostics, plain.bandwidth)

    def at_bandwidths_of(self, solution: Solution[Any], count: int) -> SpaceTimeGWR:
        return super().at_bandwidths_of(solution, count).at_scale(solution.details.time_scale)

    def with_search_details(
        self, refitted: SpaceTimeDetails, searched: SpaceTimeDetails
    ) -> SpaceTimeDetails:
        return searched
