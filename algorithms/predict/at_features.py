"""gwr:predict"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...gwr_engine import HoldoutError, check_between, holdout_error
from ..reports.predictions import (
    describe_kriging,
    describe_prediction,
    describe_scenario,
    error_name,
)
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import critical_t_values, note_approximation, report_fit
from ..support.modelling.negatives import NegativePredictions
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.writing.columns import prediction_columns, time_columns
from ..support.output.writing.layers import LayerOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.regression.variables import Regression
from ..support.reading.times.timeline import Timeline, target_timeline
from .method import fit_by_method, method_parameters
from .scenarios import find_copies, find_scenario
from .targets import observed_values, target_values


class PredictAlgorithm(Algorithm):
    key, group_key = "predict", "predict"
    title = tr("Predict at features")
    keywords = tr("prediction,interval,holdout,interpolation,forecast")
    stages = {"fit": 45, "predict": 25}
    purpose = tr(
        "Fits a model to the input layer, and gives its coefficients and predictions at the "
        "features of another layer. The target may have any CRS. If it lacks the explanatory "
        "fields, it gets coefficients only.\n"
        "To try a model on data that it has not seen, give a target that has the dependent "
        "field too. To forecast, choose a time field under Advanced; the target's times may lie "
        "in the future.\n"
        "To try a scenario, give a copy of the input with some values changed as the target."
    )
    reading = tr(
        "'predicted' is the prediction, with its standard error (pred_se) and interval "
        "(pred_low, pred_high). For measurements the interval is that of a new observation; for "
        "counts and probabilities it is that of the expected value. Local ridge gives no "
        "intervals. In a scenario, 'change' is the prediction less the one with the input's own "
        "values.\n"
        "'status' marks where the model extrapolates: far from the data in space or time, or at a "
        "value well outside a variable's range. It also marks multiscale predictions that are far "
        "from basic GWR's. If the target has the dependent field, the report "
        "gives the hold-out error; or the training error, if the targets are input features. With "
        "times, it is measured on the targets that are later than the input, if there are any."
    )

    def declare(self) -> list[Any]:
        pairing = tr(
            "One for each explanatory and categorical field. Equal names pair first, and the "
            "others in order. Empty takes those of the same names."
        )
        when = tr("Which time to predict for. Empty takes the field of the same name.")
        covers = tr("How often an interval should cover.")
        target = kinds.source("TARGET", tr("Target layer"), tr("Where to predict."))
        field = partial(kinds.field, optional=True, layer="TARGET")
        fields = field("TARGET_FIELDS", tr("Target's explanatory fields"), pairing, several=True)
        return [
            *kinds.with_advanced(
                groups.local_model([target, fields], ["NETWORK"]), "TARGET_FIELDS", "BANDWIDTH"
            ),
            *method_parameters(self.known_models),
            groups.krige_residuals(),
            *groups.time(optional=True),
            *kinds.advanced(field("TARGET_TIME", tr("Target's time"), when)),
            *kinds.advanced(kinds.number("LEVEL", tr("Interval level"), covers, 0.95, 0, 1)),
            *groups.replace_results(),
            kinds.sink(tr("Predictions"), tr("Every target feature, with the new fields.")),
            *groups.bandwidth_used(),
            *groups.bandwidths_used(),
            *groups.counted(),
            *kinds.numbers(HOLDOUT_RMSE=tr("Root mean squared error at the target")),
        ]

    def execute(self, run: Run) -> None:
        level = run.number("LEVEL")
        check_between("interval level", level, 0, 1)
        data = Regression(run, Layer(run))
        target = Layer(run, "TARGET", like=data.layer)
        when = data.timeline and target_timeline(run, target, data.timeline)
        given = target_values(run, data, target)
        observed = observed_values(run, data, target, given.extras)
        copies = find_copies(data, target, observed, None if when is None else when.times)
        scenario = find_scenario(run, data, given, copies)
        times = {} if when is None else {"times": when.for_engine}
        output = LayerOutput(run, target)
        model, fit = fit_by_method(run, data)
        data.layer.check_targets(target)
        run.phase(tr("Predicting"))
        run.report.setting("level", tr("Interval level"), level)
        cases = [given] if scenario is None else [given, scenario.baseline]
        with target.naming_features():
            prediction, *baselines = (
                fit.predict(target.coords, case.X, level=level, runner=step, **case.extras, **times)
                for case, step in run.stage.predict.each(cases)
            )
        run.warn(*prediction.warnings)
        negatives = NegativePredictions(data)
        negatives.note(prediction.predicted)
        negatives.warn(run)
        note_approximation(run, prediction.approximation, predicted=True)

        columns = prediction_columns(prediction)
        if scenario is not None:
            change, observed = np.asarray(prediction) - np.asarray(baselines[0]), None
            columns.append(Column("change", change))
            places = target.places() if run.wants_report else None
            run.inform(describe_scenario(run.report, scenario.changed, change, places))
        timed = [] if when is None else time_columns(run, when)
        names = output.write([*columns, *timed], prediction.status)
        limits, values = critical_t_values(run, fit), {each.name: each.values for each in columns}
        shown = styles.fit_styles(fit.terms, values, names, limits)
        run.present(data.dependent, shown)
        scope = ""
        if observed is not None and data.timeline is not None and when is not None:
            observed, scope = _later_only(run, observed, data.timeline, when)
        error = None if observed is None else holdout_error(prediction, observed)
        run.output_numbers(HOLDOUT_RMSE=error and error.rmse)
        seen = 0
        if observed is not None and error is not None:
            scored = np.isfinite(np.asarray(prediction) + observed)
            seen = int(np.isin(copies.rows[scored], data.layer.used).sum())
            _note_error(run, error, seen)
        if run.wants_report:
            describe_prediction(
                run.report, prediction, columns, error, seen, target.places(), limits, scope
            )
        describe_kriging(run.report, fit.kriging)
        report_fit(run, data, model, fit, maps=False)


def _later_only(
    run: Run, observed: np.ndarray, known: Timeline, when: Timeline
) -> tuple[np.ndarray, str]:
    """Only later targets test a forecast. Also returns a sentence that says which were used."""
    last = known.clock.moment(known.times.max())
    later = (when.times > known.times.max()) & np.isfinite(observed)
    if later.any():
        scope = tr(
            "The error is that of a forecast: it counts the targets after {time}.", time=last
        )
        observed = np.where(later, observed, np.nan)
    else:
        scope = tr("The error is not that of a forecast: no target is after {time}.", time=last)
    run.inform(scope)
    return observed, scope


def _note_error(run: Run, error: HoldoutError, seen: int) -> None:
    facts = {"rmse": error.rmse, "count": len(error.observed), "seen": seen}
    text = tr("RMSE {rmse:.6g} at {count:,} features.", **facts)
    run.inform(f"{error_name(error, seen)}: {text}")
    if seen:
        message = tr(
            "{seen:,} of the {count:,} targets are features that the model was fitted on, so the "
            "error is lower than on new data. To test the model, give a target "
            "of other features."
        )
        run.warn(message.format(**facts))
