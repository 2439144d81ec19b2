"""The report of a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ...gwr_engine import Check, DistanceGain, Fit, Neighbours, Search, Verdict, residual_moran
from . import maps, plots
from .choosing.distances import add_distance_finding
from .document import Report
from .errors import describe_both_errors, describe_checks, describe_errors
from .model_report import ModelReport, Units
from .over_time import section
from .prose.findings import add_effects, add_opening, caution
from .prose.methods import add_fit_methods
from .prose.numbers import listed, rounded
from .tables import Columns, coefficient_columns, fit_labels, quartile_columns, search_record
from .verdicts import describe_shape, describe_verdicts

_ON_A_SCALE = (
    "AICc, AIC, BIC and the log-likelihood compare with those of another dependent scale. R², CV "
    "and the squares are on this one, and do not."
)


def _figures(fit: Fit, neighbours: Neighbours | None) -> tuple[str, dict[str, Any]]:
    figures = asdict(fit.diagnostics) | {"theta": fit.theta}
    if neighbours is not None:
        test = residual_moran(fit, neighbours)
        figures |= {"moran_i": test.statistic, "moran_z": test.z, "moran_p": test.p}
    return fit.model, figures


def describe_search(report: Report, search: Search | None, unit: str) -> None:
    if search is None:
        return
    report.heading("Bandwidth search")
    report.record("search", search_record(search))
    report.plot(plots.criterion_curve("The criterion at each bandwidth scored", search, unit))
    note = f"The dashed line marks the choice, {rounded(search.best)} {unit}."
    low, high = search.interval
    if low < high:
        span = f"{rounded(low)} to {rounded(high)}"
        note += f" Those from {span}, in the shaded interval, fit about as well."
        if low <= search.lower or high >= search.upper:
            note += " That reaches an end of the searched range, and may go on beyond it."
    if not search.exact.all():
        note += " Hollow points were scored approximately."
    report.note(note)


def describe_fit(
    report: Report,
    fit: Fit[Any, Any],
    model: ModelReport,
    neighbours: Neighbours | None,
    places: maps.Places | None,
    units: Units,
    checks: Sequence[Check] = (),
    significance: Columns | None = None,
    judged: bool = True,
    timing: section.TimeResults | None = None,
    verdicts: Sequence[Verdict] = (),
    works: Sequence[str] = (),
    straight: DistanceGain | None = None,
) -> None:
    """Without ``places`` the maps and each variable's findings are left out.

    Unless it is ``judged``, the findings do not set the fit beside the global regression.
    ``works`` are the keys of the model's sources. ``straight`` is for a fit along a network.
    ``significance`` comes from ``significance_by_errors``, if the report is to compare them.
    """
    basic = model.basic_fit(fit) if model.basic_fit else None
    fits: dict[str, Fit | None] = {"global": fit.global_fit, "basic": basic, "model": fit}
    is_global = model.has_one_equation
    if judged:
        add_opening(report, fit, model, checks, verdicts)
    if straight:
        add_distance_finding(report, straight)
    report.finding(*caution(checks))
    if judged and timing:
        report.finding(*section.time_findings(fit, timing, checks))
    if judged and places is not None:
        add_effects(report, fit, model, checks, verdicts)
    of_time = section.time_methods(fit, timing) if timing else []
    tested = places is not None and not is_global
    add_fit_methods(report, fit, model, works, units.bandwidth, tested, of_time)
    describe_verdicts(report, fit, verdicts)
    describe_checks(report, checks)
    if places is not None:
        varying = [each.term for each in verdicts if each.verdict == "varies"]
        if checks:
            describe_shape(report, fit)
        if timing and section.changes_over_time(fit):
            section.describe_changes(report, fit, timing, varying)
        else:
            _maps(report, fit, places, varying)
        _residuals(report, fit, places)
    _record_coefficients(report, fit, is_global)
    report.heading("Fit")
    compared = {key: _figures(each, neighbours) for key, each in fits.items() if each is not None}
    if timing and timing.gain.plain is not None and fit.details.time_scale:
        ours = compared.pop("model")
        compared |= {"plain": ("Without time", asdict(timing.gain.plain)), "model": ours}
    if straight and straight.diagnostics:
        ours, theirs = compared.pop("model"), asdict(straight.diagnostics)
        compared |= {"straight": ("By straight lines", theirs), "model": ours}
    if model.baseline:
        compared["global"] = (model.baseline_title, compared["global"][1])
    labels = fit_labels(fit.family)
    if fit.leaves_groups_out:
        labels["cv"] = "CV (mean squared error with the group left out)"
    report.side_by_side("fit", labels, compared)
    if fit.global_fit is not None:
        if neighbours is not None:
            report.note(
                "Moran's I near 0 means that no spatial pattern is left in the residuals. It is "
                "tested for the global regression only: no simple test holds for the other "
                "residuals."
            )
        if fit.errors is not None and not fit.errors.independent and not is_global:
            report.note(
                "The criteria take the errors for independent and equal, and the standard errors "
                "do not. A lower AICc is then no proof that coefficients vary."
            )
    if fit.dependent_scale != "identity":
        report.note(_ON_A_SCALE)
    if not is_global:
        _local_diagnostics(report, fit)
        describe_both_errors(report, significance)
    describe_errors(report, fit, units.distance, timing.clock.unit if timing else "")
    if timing:
        section.describe_time(report, fit, timing)
    if model.section:
        model.section(report, fit, places, units)
    describe_search(report, fit.search, units.bandwidth)


def _maps(report: Report, fit: Fit, places: maps.Places, varying: Sequence[str]) -> None:
    """The constant comes last: it is rarely what a reader came for."""
    terms, (signs, unmasked) = fit.terms, maps.significance_to_show(fit, varying)
    first, *slopes = maps.value_maps(
        "Coefficient of {}", terms, places, fit.coefficients, True, signs
    )
    shown = [*slopes, first]
    if fit.local_r2 is not None:
        shown.append(maps.value_map("Local R²", places, fit.local_r2.clip(0, 1)))
    if report.maps("Maps", shown):
        note = "Blue is negative and red positive"
        if signs is not None:
            note += ", and grey is not significant"
        note += ". Colours span the 2nd to the 98th percentile."
        flat = [term for term, picture in zip(terms, [first, *slopes]) if picture is None]
        if flat:
            note += (
                f" Left out, as no place is significant alone, or all are the same: {listed(flat)}."
            )
        report.note(note + maps.unmasked_note(unmasked))


def _residuals(report: Report, fit: Fit, places: maps.Places) -> None:
    if fit.std_residuals is not None:
        residuals = maps.value_map(
            "Standardised residual", places, fit.std_residuals, True, (-3, 3)
        )
        report.maps(
            "Residuals", [residuals, *plots.residual_plots(fit.fitted_on_scale, fit.std_residuals)]
        )


def _record_coefficients(report: Report, fit: Fit, has_one_equation: bool) -> None:
    """The summary has these in full, where the page has the table for a paper."""
    if fit.global_fit is not None:
        report.record_rows("global_coefficients", coefficient_columns(fit.global_fit))
    if has_one_equation:
        report.record_rows("coefficients", coefficient_columns(fit))
        return
    quartiles = {key: values for key, (_, values) in quartile_columns(fit.coefficients).items()}
    report.record_rows("coefficients", {"term": fit.terms, **quartiles})
    if fit.significance is not None:
        columns = {"term": fit.terms, "level": fit.corrected_levels}
        for key, sign in (("positive", 1), ("negative", -1)):
            columns[f"percent_{key}"] = 100 * (fit.significance == sign).mean(axis=0)
        report.record_rows("significance", columns)


def _local_diagnostics(report: Report, fit: Fit) -> None:
    others = {"local_r2": fit.local_r2, "cond_num": fit.condition_numbers, "leverage": fit.leverage}
    known = {name: values for name, values in others.items() if values is not None}
    if known:
        report.heading("Local diagnostics")
        table = np.column_stack(list(known.values()))
        report.table(
            "local_diagnostics", {"field": ("Field", list(known)), **quartile_columns(table)}
        )
