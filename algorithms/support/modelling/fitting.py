"""What follows every fit: its numbers, log, layer, styles and report."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import Any, cast

import numpy as np

from ....gwr_engine import (
    CRITERION_LABELS,
    Approximation,
    DistanceGain,
    Fit,
    GWRError,
    LocalComponents,
    LocalSummary,
    Neighbours,
    Runner,
    Search,
    check_fit,
    distance_gain,
    forecast_error,
    time_gain,
    verdicts,
    with_estimated_errors,
)
from ...reports import fits
from ...reports.choosing.distances import distance_finding
from ...reports.errors import significance_by_errors
from ...reports.model_report import OwnFit, Units
from ...reports.over_time.section import TimeResults, reach_in_words
from ...reports.paper.fit_table import add_paper_table
from ...reports.predictions import kriging_finding
from ...reports.prose.findings import smooth_offer, variation_summary
from ...reports.prose.methods import features_used, kernel_used
from ...reports.prose.numbers import rounded
from ...reports.tables import Columns
from ..common.compat import tr
from ..output.finishing.record import model_record
from ..output.run import Run
from ..output.styling.styles import fit_styles
from ..output.writing.columns import fit_columns, time_columns
from ..output.writing.layers import LayerOutput
from ..output.writing.table import Column
from ..parameters import groups
from ..reading.layer import Layer
from ..reading.model_data import Locations, ModelData
from ..reading.neighbours import residual_neighbours
from ..reading.regression.variables import Regression
from .description import ModelDescription
from .options import bandwidth_unit
from .remedies import followable

_FIT_NUMBERS = ("AICC", "AIC", "BIC", "CV", "R2", "ADJ_R2", "RSS", "ENP", "LOG_LIKELIHOOD")


def note_bandwidth(
    run: Run, layer: Locations, bandwidth: float, search: Search | None, how: str = ""
) -> None:
    text = f"{bandwidth:.10g} {bandwidth_unit(run, layer)}"
    if search is not None:
        label = CRITERION_LABELS[search.criterion]
        searched = tr(", the best by {criterion} from {low:.6g} to {high:.6g}")
        text += searched.format(criterion=label, low=search.lower, high=search.upper) + how
        run.report.setting("criterion", tr("Search criterion"), search.criterion, label)
    run.report.setting("bandwidth", tr("Bandwidth"), bandwidth, text)
    run.inform(tr("Bandwidth: {text}.", text=text))
    run.output_numbers(BANDWIDTH_USED=bandwidth)


def note_kernel(
    run: Run, layer: Layer, what: str, result: Fit | LocalSummary | LocalComponents
) -> None:
    """For the methods of an analysis that is no regression."""
    size = f"{rounded(cast(float, result.bandwidth))} {bandwidth_unit(run, layer)}"
    criterion = result.search.criterion if result.search else None
    run.report.methods += [
        f"We computed {what} from {features_used(run.report)}.",
        kernel_used(run.report, f"a bandwidth of {size}", criterion),
    ]


def note_theta(run: Run, theta: float | None) -> None:
    if run.has("THETA"):
        run.output_numbers(THETA_USED=theta)
    if theta is not None:
        run.report.setting("theta", tr("Theta"), theta, rounded(theta))
        run.inform(tr("Theta: {theta:.6g}.", theta=theta))


def note_approximation(run: Run, found: Approximation | None, predicted: bool = False) -> None:
    if found is None:
        return
    message = tr(
        "{rms:.2g} standard errors (root mean square), and at most {largest:.2g}, at "
        "{places:,} places"
    )
    text = message.format(**asdict(found))
    key, label = "approximation", tr("Blended fit's difference from the exact one")
    if predicted:
        key = "prediction_approximation"
        label = tr("Blended predictions' difference from exact ones")
    run.report.setting(key, label, asdict(found), text)
    run.inform(f"{label}: {text}.")


def _note_time(run: Run, data: ModelData, fit: OwnFit) -> None:
    details, timeline, unit = fit.details, data.timeline, data.layer.space.unit
    if timeline is None:
        if run.has("TIME"):
            run.output_numbers(TIME_SCALE_USED=None)
        return
    facts = {"scale": details.time_scale, "unit": unit, "step": timeline.clock.unit}
    text = tr("{scale:.10g} {unit} per {step}", **facts)
    if details.searched:
        text += tr(", searched")
    run.report.setting("time_scale", tr("Time scale"), details.time_scale, text)
    reach = reach_in_words(details, timeline.clock, timeline.times, unit)
    run.inform(tr("Time scale: {text}. A local fit reaches {reach}.", text=text, reach=reach))
    run.output_numbers(TIME_SCALE_USED=details.time_scale)


def fit_model(
    run: Run,
    data: ModelData,
    model: ModelDescription,
    neighbours: Neighbours | None = None,
    checked: bool = True,
) -> OwnFit:
    """Fit, in the stage of that name; log it, set the number outputs, and check it."""
    fit = data.fit(model.engine_model(run, data, neighbours), run.stage.fit)
    _note_fit(run, data, model, fit)
    run.model_record = model_record(fit, timed=data.timeline is not None)
    if checked:
        run.phase(tr("Checking the fit"))
        stage = run.stage.checks.stages(checks=30, verdicts=10, table=1)
        run.checks = [followable(run, data, check) for check in check_fit(fit, stage.checks)]
        run.verdicts = verdicts(fit, stage.verdicts) if fit.has_local_slopes else []
        run.warn(*filter(None, (check.warning for check in run.checks)))
        for check in run.checks:
            if check.allowed_for:
                run.inform(tr("{finding} The fit allows for that.", finding=check.finding))
        if run.verdicts:
            run.inform(variation_summary(run.verdicts))
        unit = "" if fit.bandwidth is None else bandwidth_unit(run, data.layer)
        stage.table.call(add_paper_table, run.report, fit, model.report, run.verdicts, unit)
    return fit


def _how_searched(fit: Fit) -> str:
    how = tr(", with kriged residuals") if fit.searched_with_kriging else ""
    if fit.leaves_groups_out:
        how += tr(", leaving whole groups out")
    return how or (tr(", allowing for overdispersion") if fit.searched_with_dispersion else "")


def _note_fit(run: Run, data: ModelData, model: ModelDescription, fit: Fit) -> None:
    if isinstance(fit.bandwidth, np.ndarray):
        text = ",".join(f"{value:.12g}" for value in fit.bandwidth)
        unit = bandwidth_unit(run, data.layer)
        run.report.setting("bandwidths", tr("Bandwidths"), fit.bandwidth, f"{text} {unit}")
        if fit.leaves_groups_out and model.report.term_searches(fit):
            unit += tr(", the best by CV") + _how_searched(fit)
        run.inform(tr("Bandwidths: {text} {unit}.", text=text, unit=unit))
        run.output_numbers(BANDWIDTHS_USED=text)
    elif fit.bandwidth is not None:
        note_bandwidth(run, data.layer, fit.bandwidth, fit.search, _how_searched(fit))
    if run.algorithm.outputDefinition("BANDWIDTH_USED") and "BANDWIDTH_USED" not in run.results:
        run.output_numbers(BANDWIDTH_USED=None)
    _note_time(run, data, fit)
    if run.report.value("krige_residuals") and fit.kriging is None:
        run.warn(tr("The errors are not correlated over space, so there is no residual to krige."))
    elif run.report.value("krige_residuals") and fit.kriging is not None:
        run.inform(kriging_finding(run.report, fit.kriging))
    note_theta(run, fit.theta)
    note_approximation(run, fit.approximation)
    for name in filter(run.algorithm.outputDefinition, _FIT_NUMBERS):
        run.output_numbers(**{name: getattr(fit, name.lower())})
    for each in filter(None, (fit.global_fit, fit)):
        figures = {"AICc": each.aicc, "R²": each.r2, tr("effective parameters"): each.enp}
        known = (f"{label} {value:.7g}" for label, value in figures.items() if np.isfinite(value))
        run.inform(f"{each.model}: {', '.join(known)}.")
    if fit.global_fit and fit.classical_fit and fit.errors and not fit.errors.independent:
        run.inform(tr("With these errors, a lower AICc is no proof that coefficients vary."))
    if model.caveat:
        run.inform(model.caveat)


def critical_t_values(run: Run, fit: Fit) -> dict[str, float]:
    """By term, for maps without a field of significance. Unless asked, the correction is GWR's."""
    if fit.std_errors is None:
        return {}
    correction = "effective" if fit.errors is None else "fdr"
    correction = fit.correction if run.has("CORRECTION") else correction
    limits = dict(zip(fit.terms, fit.critical_t(correction=correction).tolist()))
    level, kind = 100 * fit.alpha, groups.CORRECTIONS[correction]
    shown = tr("at {level:g}%, corrected: {kind}", level=level, kind=kind)
    run.report.setting("critical_t", tr("Significance on the maps"), limits, shown)
    if run.model_record is not None:
        run.model_record |= {"critical_t": limits, "correction": correction}
    return limits


def _time_results(data: ModelData, fit: Fit[Any, Any], runner: Runner) -> TimeResults | None:
    if data.timeline is None:
        return None
    stage = runner.stages(gain=1, forecast=1)
    gain = time_gain(fit, stage.gain)
    error = forecast_error(fit, stage.forecast)
    clock, times = data.timeline.clock, data.timeline.times
    return TimeResults(clock, times, data.layer.space.unit, gain, error, data.layer.places)


def _against_straight_lines(
    run: Run, data: ModelData, model: ModelDescription, fit: Fit, runner: Runner
) -> DistanceGain | None:
    """A failure of the other fit must not lose this one."""
    if not data.layer.travel:
        return None
    try:
        found = distance_gain(cast(Any, model.engine_model(run, data)), fit, runner)
    except GWRError as error:
        run.warn(tr("The comparison with straight lines is left out. {reason}", reason=error))
        return None
    run.inform(distance_finding(run.report, found))
    return found


def _significance(run: Run, fit: Fit, in_full: bool, runner: Runner) -> Columns | None:
    """Under classical errors too, the report shows what estimated ones would leave significant."""
    stage = runner.stages(errors=5, shares=1)
    if fit.classical_fit is None and in_full and run.has("ERRORS") and run.has("ALPHA"):
        fit = with_estimated_errors(fit, stage.errors, global_too=False)
    return stage.shares.call(significance_by_errors, fit)


def report_fit(
    run: Run,
    data: ModelData,
    model: ModelDescription,
    fit: Fit,
    maps: bool = True,
    neighbours: Neighbours | None = None,
    judged: bool = True,
) -> Neighbours | None:
    """Returns the neighbours by which the residuals were tested."""
    if not run.wants_report:
        return None
    run.phase(tr("Preparing the report"))
    stage = run.stage.describing.stages(other_errors=6, straight=6, beyond=6, figures=4)
    # First, so that the second fit is gone before the neighbours take their memory.
    significance = None
    if not model.report.has_one_equation:
        significance = _significance(run, fit, maps, stage.other_errors)
    straight = _against_straight_lines(run, data, model, fit, stage.straight) if judged else None
    timing = _time_results(data, fit, stage.beyond)
    # With times, a feature's nearest neighbours would be its own other visits.
    if timing is None and isinstance(data.layer, Layer):
        neighbours = neighbours or residual_neighbours(run, data.layer, stage.beyond)
    unit = bandwidth_unit(run, data.layer) if run.has("BANDWIDTH_TYPE") else ""
    places = data.layer.places() if maps else None
    travel = data.layer.travel
    units = Units(unit, data.layer.space.unit, travel.unit if travel else "")
    describe = partial(
        fits.describe_fit,
        checks=run.checks,
        significance=significance,
        judged=judged,
        timing=timing,
        verdicts=run.verdicts,
        works=model.references,
        straight=straight,
    )
    stage.figures.call(describe, run.report, fit, model.report, neighbours, places, units)
    if maps and "smoothcoefficients" in model.next_steps and not travel:
        run.report.finding(*smooth_offer(fit, run.checks, run.verdicts))
    return neighbours


def deliver_fit(
    run: Run,
    data: Regression,
    output: LayerOutput,
    model: ModelDescription,
    fit: Fit,
    neighbours: Neighbours | None = None,
) -> Neighbours | None:
    """Write the styled layer and the report. Returns the neighbours, as ``report_fit`` does."""
    columns = run.stage.columns.call(fit_columns, fit)
    extra = [
        Column(each.name, fit.unless_stranded(each.values(fit)), each.kind, each.label)
        for each in model.fields
    ]
    timed = [] if data.timeline is None else time_columns(run, data.timeline)
    names = output.write([*columns, *extra, *timed], fit.status)
    usual = fit_styles(fit.terms, {each.name: each.values for each in columns}, names)
    own = model.styles(fit, names) if model.styles else {}
    run.present(data.dependent, own | usual if model.shows_own_style else usual | own)
    return report_fit(run, data, model, fit, neighbours=neighbours)
