"""GWR with time as one more coordinate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, cast

import numpy as np

from ...base.arrays import is_constant
from ...base.errors import GWRError, check_between, present
from ...base.runner import Runner
from ...fitting.diagnostics import Diagnostics
from ...fitting.local_fit import KernelPredictor
from ...fitting.model import TooNarrow
from ...fitting.observations import Observations
from ...fitting.results import Fit, with_details
from ...geometry.metric import Metric, SpaceTime
from ...geometry.tree import PointTree
from ...search.criteria import CLEAR_GAIN, gain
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


@dataclass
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


TimedFit = Fit[SpaceTimeDetails, float]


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
    time_scale: float | None = None
    past_only: bool = False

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

    def _at_scale(self, scale: float) -> SpaceTimeGWR:
        return replace(self, time_scale=scale)

    def _fit(self, data: Observations, runner: Runner) -> TimedFit:
        fit = self._basic_fit(data, runner)
        fit.model = "Local linear space-time GWR" if self.local_linear else self.title
        around, scale = cast(KernelPredictor, fit.predictor).around, float(self.time_scale or 0)
        radii, diameter = present(around.radii), around.observations.diameter
        boundless = (radii > 1e6 * diameter) & self.adaptive
        distance = float(np.median(np.where(boundless, diameter, radii)))
        distance *= _REACHES.get(self.kernel, 1.0)
        fit.predictor.duration = duration = distance / scale if scale else math.inf
        if boundless.any():
            fit.warnings.append(
                f"The earliest {boundless.sum():,} observations have fewer than "
                f"{fit.bandwidth:,.0f} up to their time. Each is fitted from all of those, with "
                "equal weights."
            )
        return with_details(fit, SpaceTimeDetails(scale, False, distance, duration, self))

    def _plain_fit(self, data: Observations, copies: np.ndarray, runner: Runner) -> TimedFit | None:
        """A bandwidth that suits space and time may hold no more than the visits to one site."""
        try:
            return self._at_scale(0.0)._fit_minding_copies(data, copies, runner)
        except TooNarrow:
            return None

    def _gain_over(self, plain: TimedFit | None, helps: bool) -> TimeGain:
        if plain is None:
            return TimeGain(helps, self.criterion, None, math.nan)
        return TimeGain(helps, self.criterion, plain.diagnostics, plain.bandwidth)

    def _fit_minding_errors(self, data: Observations, runner: Runner) -> TimedFit:
        if is_constant(present(data.times)):
            raise GWRError(
                "All observations have the same time, so nothing can change over time. Check the "
                "times, or use plain GWR."
            )
        self._at_scale(0.0).build_tree(data.places, len(data.terms))  # it checks the settings
        return super()._fit_minding_errors(data, runner)

    def _fit_minding_copies(
        self, data: Observations, copies: np.ndarray, runner: Runner
    ) -> TimedFit:
        if self.time_scale is not None:
            return super()._fit_minding_copies(data, copies, runner)
        stage = runner.stages(plain=20, products=1, scales=45, gain=4, fit=30)
        fit = plain = self._plain_fit(data, copies, stage.plain)
        whole = data if plain is None else plain.data
        distinct = whole.subset(~copies) if self._skips(data, copies) else whole
        model = self._limited_for(distinct, data)
        if self.bandwidth is not None:
            model = replace(model, bandwidth=self._resized(self.bandwidth, data, distinct.n))
        search = stage.products.call(ScaleSearch, model._at_scale, distinct)
        best = search.best(0.0 if plain is None else plain.details.distance, stage.scales)
        if best is not None and self._promises(search, best, plain, distinct.n, stage.gain):
            timed = self._at_scale(best.scale)._fit_minding_copies(data, copies, stage.fit)
            fit = timed if plain is None or self._beats(timed, plain) else plain
        if fit is None:
            return self._at_scale(0.0)._fit_minding_copies(data, copies, stage.fit)  # it says why
        fit.details.searched, fit.details.gain = True, self._gain_over(plain, fit is not plain)
        return fit

    def _promises(
        self, search: ScaleSearch, best: Choice, plain: TimedFit | None, count: int, runner: Runner
    ) -> bool:
        return plain is None or search.helps(
            best, self._resized(plain.bandwidth, plain.data, count), runner
        )

    def _beats(self, timed: Fit, plain: Fit) -> bool:
        """The search's scores were estimates, and these are exact."""
        before, after = (getattr(each, self.criterion) for each in (plain, timed))
        return not gain(self.criterion, before, after, timed.data.n) <= CLEAR_GAIN

    def _at_bandwidths(self, fit: Any, rows: np.ndarray) -> SpaceTimeGWR:
        return super()._at_bandwidths(fit, rows)._at_scale(fit.details.time_scale)

    def _refit(self, fit: TimedFit, data: Observations, runner: Runner) -> TimedFit:
        finer = super()._refit(fit, data, runner)
        finer.details = fit.details
        return finer
