"""gwr:predict"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...gwr_engine import GWRError, HoldoutError, check_between, holdout_error, quoted
from ..reports.predictions import describe_kriging, describe_prediction, error_name
from ..support.base import Algorithm
from ..support.compat import tr
from ..support.fitting import critical_ts, fit_by_method, note_approximation, report_fit
from ..support.negatives import Negatives
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression
from ..support.run import Run
from ..support.styling import styles
from ..support.styling.loading import on_load
from ..support.timing.reading import Timeline, target_timeline
from ..support.timing.showing import time_columns
from ..support.writing.columns import prediction_columns
from ..support.writing.output import LayerOutput

WITHOUT = {
    "weights": tr("its intervals are those of a feature with the mean weight."),
    "exposure": tr("its predictions are rates per unit of exposure."),
    "trials": tr("its predictions are probabilities."),
}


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
        "in the future."
    )
    reading = tr(
        "'predicted' is the prediction, with its standard error (pred_se) and interval "
        "(pred_low, pred_high). For measurements the interval is that of a new observation; for "
        "counts and probabilities it is that of the expected value. Local ridge gives no "
        "intervals.\n"
        "'status' marks where the model extrapolates: far from the data in space or time, or at a "
        "value well outside a variable's range. If the target has the dependent field, the report "
        "gives the "
        "hold-out error; or the training error, if the targets are input features. With times, "
        "it is measured on the targets that are later than the input, if there are any."
    )

    def declare(self) -> list[Any]:
        return [
            *groups.data(),
            kinds.source("TARGET", tr("Target layer"), tr("Where to predict.")),
            kinds.field(
                "TARGET_FIELDS",
                tr("Target's explanatory fields"),
                tr(
                    "In the order of the explanatory fields, and then of the categorical ones. "
                    "Empty takes those of the same names."
                ),
                several=True,
                optional=True,
                layer="TARGET",
            ),
            *groups.family(),
            *groups.kernel(),
            *groups.search(),
            *groups.errors(),
            *groups.method(),
            groups.krige_residuals(),
            *groups.time(optional=True),
            *kinds.advanced(
                kinds.field(
                    "TARGET_TIME",
                    tr("Target's time"),
                    tr("Which time to predict for. Empty takes the field of the same name."),
                    optional=True,
                    layer="TARGET",
                )
            ),
            kinds.number(
                "LEVEL", tr("Interval level"), tr("How often an interval should cover."), 0.95, 0, 1
            ),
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
        X, extras = _target_values(run, data, target)
        observed = _observed(run, data, target, extras)
        if when is not None:
            extras["times"] = when.for_engine
        output = LayerOutput(run, target)
        fit = fit_by_method(run, data)
        run.phase(tr("Predicting"))
        run.report.setting("level", tr("Interval level"), level)
        with target.naming_features():
            runner = run.stage.predict
            prediction = fit.predict(target.coords, X, level=level, runner=runner, **extras)
        run.warn(*prediction.warnings)
        negatives = Negatives(data)
        negatives.note(prediction.predicted)
        negatives.warn(run)
        note_approximation(run, prediction.approximation, predicted=True)

        columns = prediction_columns(prediction)
        timed = [] if when is None else time_columns(run, when)
        names = output.write([*columns, *timed], prediction.status)
        limits, values = critical_ts(run, fit), {each.name: each.values for each in columns}
        shown = styles.fit_styles(fit.terms, values, names, limits)
        on_load(run, "OUTPUT", data.dependent, shown)
        scope = ""
        if observed is not None and data.timeline is not None and when is not None:
            observed, scope = _later_only(run, observed, data.timeline, when)
        error = None if observed is None else holdout_error(prediction, observed)
        run.output_numbers(HOLDOUT_RMSE=error and error.rmse)
        seen = 0
        if observed is not None and error is not None:
            ours, theirs = _rows(data.layer, data.y, data.timeline), _rows(target, observed, when)
            seen = int(np.isin(theirs[np.isfinite(np.asarray(prediction))], ours).sum())
            _note_error(run, error, seen)
        if run.wants_report:
            describe_prediction(
                run.report, prediction, columns, error, seen, target.places(), limits, scope
            )
        describe_kriging(run.report, fit.kriging)
        report_fit(run, data, fit, maps=False)


def _rows(layer: Layer, y: np.ndarray, timeline: Timeline | None) -> np.ndarray:
    """Two are equal if they have the same place, dependent value and any time."""
    table = np.column_stack([layer.coords, y, *([timeline.times] if timeline else [])]) + 0.0
    return np.ascontiguousarray(table).view(f"V{8 * table.shape[1]}").ravel()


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
            "error (HOLDOUT_RMSE) is lower than on new data. To test the model, give a target "
            "of other features."
        )
        run.warn(message.format(**facts))


def _target_fields(run: Run, data: Regression, target: Layer) -> list[str]:
    wanted, given = [variable.field for variable in data.variables], run.fields("TARGET_FIELDS")
    if given and len(given) != len(wanted):
        raise GWRError(
            tr(
                "{count} target fields are given. Give one for each of these, in order: {fields}.",
                count=len(given),
                fields=", ".join(wanted),
            )
        )
    if given:
        pairs = [f"{name} ← {other}" for name, other in zip(wanted, given)]
        run.report.setting("target_fields", tr("Target's fields"), given, ", ".join(pairs))
        run.inform(tr("Target's fields: {pairs}", pairs=", ".join(pairs)))
        if given != wanted and sorted(given) == sorted(wanted):
            run.warn(tr("The target's fields have the input's names in another order. Check it."))
        return given
    lacking = [name for name in wanted if target.find(name) < 0]
    if lacking == wanted:
        run.warn(tr("The target has none of the explanatory fields, so it gets coefficients only."))
        return []
    if lacking:
        raise GWRError(
            tr(
                "The target lacks {fields}. Add what is missing, or name the target's own fields "
                "under 'Target's explanatory fields' (TARGET_FIELDS).",
                fields=quoted(lacking),
            )
        )
    return wanted


def _target_values(
    run: Run, data: Regression, target: Layer
) -> tuple[np.ndarray | None, dict[str, Any]]:
    """X at the target, and its weights, exposure or trials where it has those fields."""
    fields, used = _target_fields(run, data, target), target.used
    if not fields:
        return None, {}
    values = [each.read(target, name, False)[used] for each, name in zip(data.variables, fields)]
    for variable, labels in zip(data.variables, values):
        unknown = sorted(set(labels) - {None, *variable.levels}) if variable.categorical else []
        if unknown:
            message = tr(
                "The target has classes of '{field}' that the input lacks ({classes}). Those "
                "features get no prediction.",
                field=variable.field,
                classes=quoted(unknown[:10]),
            )
            run.warn(message)
    extras = {}
    for role, name in data.extra_fields.items():
        if target.find(name) >= 0:
            extras[role] = target.numbers(name, required=False)[used]
        else:
            run.warn(tr("The target has no field '{field}', so ", field=name) + WITHOUT[role])
    return data.table(values), extras


def _observed(
    run: Run, data: Regression, target: Layer, extras: dict[str, Any]
) -> np.ndarray | None:
    """The target's dependent values, if predictions can be set against them."""
    if target.find(data.dependent) < 0 or set(data.extra_fields) - {"weights", *extras}:
        return None
    try:
        return target.numbers(data.dependent, required=False)[target.used]
    except GWRError as error:
        run.warn(tr("The hold-out error is left out. {reason}", reason=error))
        return None
