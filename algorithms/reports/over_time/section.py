"""The findings, maps and tables that only a space-time fit has."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from ....gwr_engine import (
    CRITERION_LABELS,
    Check,
    Fit,
    ForecastError,
    SpaceTimeDetails,
    TimeGain,
    quantiles,
)
from ..document import Report
from ..maps import Places, significance_to_show, unmasked_note
from ..prose.numbers import listed, rounded
from . import pictures
from .clock import Clock, about, periods

_MOST_PERIODS, _MAPS_IN_A_ROW, _MOST_TERMS, _FEWEST_ROWS = 30, 4, 12, 15
_TRACKS = 8
TimedFit = Fit[SpaceTimeDetails, float]


@dataclass(frozen=True)
class TimeResults:
    """``places_of`` takes some of the fit's rows."""

    clock: Clock
    times: np.ndarray
    distance_unit: str
    gain: TimeGain
    forecast: ForecastError | None
    places_of: Callable[[np.ndarray], Places]


def reach_in_words(details: SpaceTimeDetails, clock: Clock, times: np.ndarray, unit: str) -> str:
    distance, past_only = f"{about(details.distance)} {unit}", details.past_only
    if unit == "metres" and details.distance >= 995:
        distance = f"{about(details.distance / 1000)} km"
    if math.isinf(details.duration):
        return f"about {distance}, over {'all earlier' if past_only else 'all'} times"
    text = f"about {distance} and {clock.length(details.duration)}{' back' if past_only else ''}"
    is_long = details.duration > np.ptp(times)
    return f"{text}, which is longer than the data last" if is_long else text


def _verdict(fit: TimedFit, gain: TimeGain, checks: Sequence[Check]) -> str:
    details, rival = fit.details, "plain GWR"
    if details.past_only:
        rival = "GWR on all the earlier rows"
    if gain.plain is None:
        return f"Time cannot be judged: {rival} cannot be fitted at this bandwidth."
    if not details.time_scale:
        if details.searched:
            return (
                f"Time does not help: no time scale clearly beats {rival}, so this is that model."
            )
        return f"The time scale is 0, so this is {rival}."
    ours, theirs = (rounded(getattr(each, gain.criterion)) for each in (fit, gain.plain))
    name = CRITERION_LABELS[gain.criterion]
    name = "error at sites left out (CV)" if fit.leaves_groups_out and name == "CV" else name
    figures = f"the {name} is {ours}, against {theirs} for {rival}."
    if not gain.helps:
        return f"Time does not clearly help at this time scale: {figures} Prefer that."
    if any(each.name == "correlated errors" and not each.passed for each in checks):
        figures += " With correlated errors, that alone is no proof that relationships change."
    return f"Time helps: {figures}"


def time_findings(fit: TimedFit, timing: TimeResults, checks: Sequence[Check]) -> list[str]:
    reach = reach_in_words(fit.details, timing.clock, timing.times, timing.distance_unit)
    sentences = [_verdict(fit, timing.gain, checks), f"A local fit reaches {reach}."]
    error = timing.forecast
    if error is not None:
        rivals = {"plain GWR": error.plain_rmse, "one equation": error.global_rmse}
        others = [
            f"{rounded(rmse, 3)} for {name}"
            for name, rmse in rivals.items()
            if math.isfinite(rmse) and rmse != error.rmse
        ]
        against = f", against {listed(others)}" if others else ""
        sentences.append(
            f"Forecasts of {timing.clock.between(error.since, timing.times.max())} from the "
            f"earlier rows miss by {rounded(error.rmse, 3)} (root mean square){against}."
        )
    return sentences


def time_methods(fit: TimedFit, timing: TimeResults) -> list[str]:
    details, clock = fit.details, timing.clock
    how = "chosen by the same search" if details.searched else "set beforehand"
    text = (
        f"Distance was √(s² + (ct)²), for distance s and time apart t, from the field "
        f"{clock.field}, with a time scale c of {rounded(details.time_scale)} "
        f"{timing.distance_unit} per {clock.unit}, {how}."
    )
    return [text, "Later observations had no weight."] if details.past_only else [text]


def changes_over_time(fit: TimedFit) -> bool:
    return bool(fit.details.time_scale or fit.details.past_only)


def _mapped_periods(timing: TimeResults) -> list[pictures.Period]:
    times = timing.times
    chosen = periods(times, len(times))
    if np.median([len(rows) for rows in chosen]) < _FEWEST_ROWS:
        chosen = periods(times, _MAPS_IN_A_ROW)
    else:
        usual = np.median([len(rows) for rows in chosen])
        chosen = [rows for rows in chosen if len(rows) >= usual / 3]
    spread = np.unique(np.rint(np.linspace(0, len(chosen) - 1, _MAPS_IN_A_ROW)).astype(int))
    return [
        pictures.Period(
            timing.clock.between(times[rows].min(), times[rows].max()), rows, timing.places_of(rows)
        )
        for rows in (np.sort(chosen[number]) for number in spread)
    ]


def describe_changes(
    report: Report, fit: TimedFit, timing: TimeResults, varying: Sequence[str]
) -> None:
    """The constant comes last, as among the maps of a fit without time."""
    terms = [*range(1, len(fit.terms)), 0][:_MOST_TERMS]
    shown, (signs, unmasked) = _mapped_periods(timing), significance_to_show(fit, varying)
    muted = np.zeros(fit.coefficients.shape, dtype=bool) if signs is None else signs == 0
    rows = {
        fit.terms[n]: pictures.map_row(
            f"Coefficient of {fit.terms[n]}", shown, fit.coefficients[:, n], muted[:, n]
        )
        for n in terms
    }
    if report.maps("Maps", rows.values()):
        note = "A row has one scale. Blue is negative and red positive; grey is not significant."
        if flat := listed([term for term, row in rows.items() if row is None]):
            note += f" Left out, as no place is significant alone at those times: {flat}."
        report.note(note + unmasked_note(unmasked))
    _over_time(report, fit, timing, terms)


def _tracks(coords: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """The rows of a few of the places that were seen most often, in order of time."""
    place = np.unique(coords[:, 0] + 1j * coords[:, 1], return_inverse=True)[1]
    visits = np.bincount(place)
    often = np.flatnonzero(visits >= max(0.7 * visits.max(), 3))
    tracks = [np.flatnonzero(place == each) for each in often[:: 1 + len(often) // _TRACKS]]
    return [rows[np.argsort(times[rows])] for rows in tracks if len(set(times[rows])) > 2]


def _over_time(report: Report, fit: TimedFit, timing: TimeResults, terms: Sequence[int]) -> None:
    times, columns = timing.times, fit.coefficients.T
    stretches = periods(times, min(_MOST_PERIODS, max(len(times) // 5, 2)))
    middles = np.array([np.median(times[each]) for each in stretches])
    bands = np.array([[quantiles(b[each], [0.1, 0.5, 0.9]) for each in stretches] for b in columns])
    overall = fit.global_fit.coefficients[0] if fit.global_fit else np.full(len(bands), np.nan)
    tracks = _tracks(fit.coords, times)
    report.heading("Over time", "maps")
    for n in terms:
        own = [(times[rows], columns[n][rows]) for rows in tracks]
        report.plot(
            pictures.over_time(fit.terms[n], timing.clock, middles, bands[n], overall[n], own)
        )
    thin = "Thin lines follow a few single places. " if tracks else ""
    report.note(
        "The thick line is the median over the features of each period, and the band holds their "
        "middle 80%. Both also shift when other places are observed. "
        f"{thin}The dashed line is the global estimate."
    )
    record = {term: dict(zip(("low", "median", "high"), b.T)) for term, b in zip(fit.terms, bands)}
    report.record("over_time", {"times": middles, "coefficients": record})


def describe_time(report: Report, fit: TimedFit, timing: TimeResults) -> None:
    details, gain, unit = fit.details, timing.gain, timing.clock.unit
    report.heading("Time")
    figures = {
        "time_scale": (f"Time scale ({timing.distance_unit} per {unit})", details.time_scale),
        "distance": (f"Median reach in space ({timing.distance_unit})", details.distance),
        "duration": (f"Median reach in time (each 1 is a {unit})", details.duration),
        "helps": ("Time helps", gain.helps),
        "plain_bandwidth": ("Bandwidth without time", gain.plain_bandwidth),
    }
    report.figures("time", figures)
    error = timing.forecast
    if error is None:
        report.note("The earlier rows are too few to try a forecast of the last periods.")
        return
    report.heading(f"Forecast of {timing.clock.between(error.since, timing.times.max())}")
    labels = {
        "count": "Rows forecast",
        "unreached": "Rows without a forecast",
        "rmse": "Root mean squared error",
        "plain_rmse": "The same without time",
        "global_rmse": "The same with one equation",
    }
    report.figures("forecast", {key: (label, getattr(error, key)) for key, label in labels.items()})
    report.record("forecast", asdict(error))
    report.note(
        "Each model was fitted again on the earlier rows alone. It kept its bandwidth and time "
        "scale, so the errors are a little hopeful where those were searched on all the rows."
    )
