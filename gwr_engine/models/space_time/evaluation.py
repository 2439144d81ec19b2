"""What time gains a fit: beside plain GWR, and in a forecast of the last periods."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ...base.errors import GWRError, present
from ...base.native import single_threaded_blas
from ...base.runner import Runner
from ...fitting.results import Fit
from .model import SpaceTimeDetails, TimeGain
from .scales import Choice, ScaleSearch

_LATER_SHARE, _MOST_FORECASTS = 0.08, 5000
# A gain takes a whole fit to measure, and the forecast needs it again.
_known_gains: WeakKeyDictionary[Fit, TimeGain] = WeakKeyDictionary()


def _details(fit: Fit) -> SpaceTimeDetails:
    if not isinstance(fit.details, SpaceTimeDetails):
        raise GWRError(f"This needs a fit of space-time GWR, not of {fit.model}.")
    return fit.details


def time_gain(fit: Fit[SpaceTimeDetails, float], runner: Runner | None = None) -> TimeGain:
    """Whether time helps: the fit beside the same model with a time scale of 0.

    A search for the time scale has the answer already. Otherwise this fits that model, at the
    same bandwidth if that was given, and else at its own best.

    Parameters
    ----------
    fit : Fit
        Of :class:`SpaceTimeGWR`.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    TimeGain

    Notes
    -----
    A gain is the criterion without time less that with it; for CV, n times the logarithm of their
    ratio. It is measured in 16 parts of the rows, which gives its standard error. Time helps if::

        gain over plain GWR > max(3, k standard errors)
        gain over the same model on shuffled times > max(3, 1.5 standard errors)

    k is 2.3, or 1.5 under classical errors without groups. The gain of the whole fit over plain GWR
    must exceed 3 as well.

    References
    ----------
    This project's own, with no published source or peer review: the whole rule.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(100, periods=6)
    >>> model = engine.SpaceTimeGWR(time_scale=10_000)
    >>> engine.time_gain(model.fit(data.coords, data.X, data.y, times=data.times)).helps
    True
    """
    details = _details(fit)
    if details.gain is not None:
        return details.gain
    if not details.time_scale:
        return details.model.gain_over(fit, helps=False)
    if fit not in _known_gains:
        with single_threaded_blas():
            _known_gains[fit] = _measure_gain(fit, runner or Runner())
    return _known_gains[fit]


def _measure_gain(fit: Fit[SpaceTimeDetails, float], runner: Runner) -> TimeGain:
    stage = runner.stages(plain=8, products=1, gain=1)
    model = fit.details.model
    if fit.search is not None:  # the model that was fitted last may hold the search's result
        model = replace(model, bandwidth=None)
    plain = model.without_time(fit.data, fit.plan, stage.plain)
    search = stage.products.call(ScaleSearch, model.at_scale, fit.data, fit.plan)
    own = Choice(fit.details.time_scale, fit.bandwidth)
    helps = model.is_promising(search, own, plain, stage.gain) and model.beats(fit, plain)
    return model.gain_over(plain, helps)


@dataclass(frozen=True)
class ForecastError:
    """What :func:`forecast_error` returns. Errors are root mean squares, in the units of y.

    Attributes
    ----------
    since : float
        The first time that was held out.
    count, unreached : int
        The rows that every model forecast, and those that some model had no forecast for.
    rmse, plain_rmse, global_rmse : float
        Of the model, of the same without time, and of the global regression; NaN if unknown.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(100, periods=6)
    >>> fit = engine.SpaceTimeGWR().fit(data.coords, data.X, data.y, times=data.times)
    >>> engine.forecast_error(fit).since
    2006.0
    """

    since: float
    count: int
    unreached: int
    rmse: float
    plain_rmse: float
    global_rmse: float


def forecast_error(
    fit: Fit[SpaceTimeDetails, float], runner: Runner | None = None
) -> ForecastError | None:
    """Refit on the earlier rows, and forecast the last periods that hold 8% of the rows.

    The refit keeps the bandwidth and the time scale. If those were searched on all the rows, the
    error is a little hopeful.

    Parameters
    ----------
    fit : Fit
        Of :class:`SpaceTimeGWR`.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    ForecastError or None
        None if the earlier rows are too few for the model.

    Notes
    -----
    Over the later rows that every model can forecast, or about 5,000 of them at most::

        rmse = √(mean of (forecast − observed)²)

    References
    ----------
    Roberts and others (2017): holding out blocks of time.

    This project's own, with no published source or peer review: the choice of the periods to hold
    out.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(100, periods=6)
    >>> fit = engine.SpaceTimeGWR().fit(data.coords, data.X, data.y, times=data.times)
    >>> error = engine.forecast_error(fit)
    >>> error.rmse < error.plain_rmse
    True
    """
    stage = (runner or Runner()).stages(gain=1, refits=2)
    details, data, gain = _details(fit), fit.data, time_gain(fit, stage.gain)
    times = present(data.times)
    since = float(np.sort(times)[int((1 - _LATER_SHARE) * data.n)])
    earlier, later = np.flatnonzero(times < since), np.flatnonzero(times >= since)
    if len(earlier) < max(data.n / 3, len(data.terms) + 4) or np.ptp(data.X[earlier], 0).min() == 0:
        return None
    later = later[np.lexsort(data.places[later].T)][:: 1 + len(later) // _MOST_FORECASTS]
    known, plan = data.subset(earlier), fit.plan.for_refit(earlier)
    choices = [Choice(details.time_scale, fit.bandwidth)]
    if details.time_scale and gain.plain is not None:
        choices.append(Choice(0.0, gain.plain_bandwidth))
    keywords = data.keywords(later) | {"mark_far": False}
    if data.dated:
        keywords["times"] = np.rint(keywords["times"] * 86_400e6).astype("datetime64[us]")
    given = data.coords[later], data.given_X(later)
    errors = []
    try:
        for choice, step in stage.refits.each(choices):
            size = min(choice.bandwidth, known.n) if details.model.adaptive else choice.bandwidth
            model = replace(details.model, bandwidth=size, bandwidth_min=None, bandwidth_max=None)
            with single_threaded_blas():
                refit = model.classical_fit_of(
                    model.at_scale(choice.scale).solve(known, plan, step)
                )
            errors.append(np.asarray(refit.predict(*given, runner=step, **keywords)))
        errors.append(np.asarray(present(refit.global_fit).predict(*given, **keywords)))
    except GWRError:
        return None
    misses = np.array(errors) - data.observed[later]
    scored = np.isfinite(misses).all(axis=0)
    if not scored.any():
        return None
    own, *plain, overall = np.sqrt(np.square(misses[:, scored]).mean(axis=1)).tolist()
    without = plain[0] if plain else math.nan if details.time_scale else own
    return ForecastError(since, int(scored.sum()), int((~scored).sum()), own, without, overall)
