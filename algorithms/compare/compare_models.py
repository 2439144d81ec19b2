"""gwr:comparemodels"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from ...gwr_engine import GWRError, Model, Neighbours, compare_models
from ..reports.choosing.comparison import (
    comparison_columns,
    comparison_verdict,
    describe_comparison,
)
from ..reports.errors import describe_checks
from ..reports.prose.findings import caution
from ..support.base import Algorithm
from ..support.common import compat
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, offered, option_parameters
from ..support.modelling.fitting import note_theta
from ..support.modelling.options import error_options
from ..support.modelling.remedies import check_shape
from ..support.output.run import Run
from ..support.output.writing.columns import from_report
from ..support.output.writing.layers import TableOutput
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.neighbours import residual_neighbours
from ..support.reading.regression.variables import Regression


class CompareModelsAlgorithm(Algorithm):
    key, group_key = "comparemodels", "compare"
    title = tr("Compare models")
    keywords = tr("aicc,cross-validation,selection,evidence")
    stages = {"neighbours": 10, "compare": 300, "checks": 15}
    purpose = tr(
        "Fits several models to the same features and says which the evidence favours. Use it "
        "to justify GWR, or to find that something simpler does as well.\n"
        "For counts and yes or no, only the global regression, GWR, random coefficients and "
        "smooth coefficients apply, and the usual choice of models shrinks to those."
    )
    reading = tr(
        "The table has a row per model, and its rank. A model is not favoured for fitting skewed "
        "errors, or if it predicts clearly worse than another. A lower AICc is better, and a "
        "difference below 3 is weak. With groups or overdispersed counts, the AICc misleads, so "
        "the simplest model that predicts as well as the best is favoured.\n"
        "cv_rmse is the error in predicting features that were held out. A Moran's I near "
        "0 means that the residuals have no pattern left. 'status' says why a figure is "
        "missing.\n"
        "The report maps each coefficient under each model, on one colour scale."
    )

    def declare(self) -> list[Any]:
        text = tr("One that cannot be fitted is marked, and the others go on.")
        models = offered(self.known_models, "MODELS")
        choice = kinds.choice("MODELS", tr("Models"), text, models, _usual(models))
        in_dialog = [model.options["MODELS"].number for model in _usual(models, in_dialog=True)]
        folds = kinds.number(
            "FOLDS", tr("Folds"), tr("Parts of the data held out in turn."), 5, 2, 100, whole=True
        )
        return [
            *groups.data(),
            *groups.family(),
            kinds.in_dialog(choice, in_dialog),
            *groups.kernel(travel=()),
            *groups.search(),
            *groups.errors(),
            *option_parameters(models, "MODELS"),
            *kinds.advanced(folds, kinds.seed()),
            kinds.sink(tr("Model comparison"), tr("A row per model."), compat.TABLE),
            *kinds.strings(FAVOURED=tr("The model that the evidence favours")),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        output, data = TableOutput(run), Regression(run, Layer(run))
        neighbours = residual_neighbours(run, data.layer, run.stage.neighbours)
        labels = offered(self.known_models, "MODELS")
        chosen = _chosen(run, data, labels, neighbours)
        run.phase(tr("Fitting the models"))
        with data.naming_features():
            comparison = compare_models(
                chosen,
                *data.arrays,
                family=data.family,
                neighbours=neighbours,
                folds=run.integer("FOLDS"),
                seed=run.integer("SEED"),
                runner=run.stage.compare,
                **data.keywords,
            )
        if all(entry.fit is None for entry in comparison.entries):
            raise GWRError(" ".join(f"{entry.name}: {entry.note}" for entry in comparison.entries))
        names_by_remark: dict[str, list[str]] = {}
        for entry in comparison.entries:
            for remark in filter(None, [entry.note, *(entry.fit.warnings if entry.fit else [])]):
                names_by_remark.setdefault(remark, []).append(entry.name)
        run.warn(*(f"{', '.join(names)}: {remark}" for remark, names in names_by_remark.items()))
        run.warn(*comparison.warnings)
        first = next(entry.fit for entry in comparison.entries if entry.fit is not None)
        best = comparison.favoured.fit if comparison.favoured else None
        # The checks see the data alone, but a favoured model's own curves are a remedy.
        check_shape(run, data, best if best and best.curved_terms else first, run.stage.checks)
        run.inform(comparison_verdict(comparison))
        note_theta(run, best.theta if best else None)
        run.output_numbers(FAVOURED=comparison.favoured and comparison.favoured.name)
        *figures, ranks = from_report(comparison_columns(comparison))
        output.write([*figures, replace(ranks, kind=int)])
        run.present(data.dependent, {})
        if run.wants_report:
            works = {label: model.references for model, label in labels.items()}
            describe_comparison(run.report, comparison, data.layer.places(), works)
            run.report.finding(*caution(run.checks))
            describe_checks(run.report, run.checks)


def _chosen(
    run: Run, data: Regression, models: Collection[ModelDescription], neighbours: Neighbours | None
) -> dict[str, Model]:
    """By label. The usual choice shrinks to what suits the family; in any other, all stay."""
    ticked = run.choices("MODELS", models)
    chosen = {
        each.options["MODELS"].label: each.engine_model(run, data, neighbours) for each in ticked
    }
    error_options(run)  # for the log and the settings, also if no chosen model has asked
    if not chosen:
        raise GWRError(tr("No model is chosen. Tick at least one under 'Models'."))
    is_usual = set(_usual(models)) <= set(ticked) <= set(_usual(models, in_dialog=True))
    if data.family != "gaussian" and is_usual:
        chosen = {name: model for name, model in chosen.items() if not model.gaussian_only}
    run.report.setting("models", tr("Models"), list(chosen))
    run.inform(tr("Models: {list}.", list=", ".join(chosen)))
    return chosen


def _usual(models: Collection[ModelDescription], in_dialog: bool = False) -> list[ModelDescription]:
    """Those that are ticked by default."""
    options = ((model, model.options["MODELS"]) for model in models)
    return [model for model, its in options if its.ticked or (in_dialog and its.ticked_in_dialog)]
