"""gwr:robustgwr"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import Any

from qgis.core import QgsExpression
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...gwr_engine import MAX_ITERATIONS, Fit, RobustDetails, RobustGWR
from ..reports import colours, maps
from ..reports.document import Report
from ..reports.maps import Places
from ..reports.model_report import ModelReport, Units
from ..reports.prose.findings import share_explained
from ..reports.tables import quartile_columns
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import (
    ModelDescription,
    ModelField,
    Option,
    choose_model,
    offered,
)
from ..support.modelling.options import local_options, numeric_options
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.styling.presentation import Style
from ..support.parameters import groups, kinds
from ..support.reading.regression.variables import Regression

_DESCRIBED = {
    "downweight": "Large residuals were down-weighted in repeated fits",
    "filter": "The model was refitted after filtering by the residuals",
    "resistant": "Residuals were down-weighted by the plugin's own resistant method",
}
_IN_A_TABLE = (
    "The global regression includes the outliers. The robust figures leave them out, so the two "
    "do not compare."
)


def _parameters() -> list[Parameter]:
    low = tr(
        "Down-weighting starts at residuals of this many standard deviations. The resistant "
        "method allows up to a quarter more, at both cuts."
    )
    high = tr("Residuals beyond this many standard deviations get weight 0.")
    refits = tr("Down-weighting and the resistant method stop after this many refits.")
    tolerance = tr("Down-weighting has converged when the mean squared residual moves by less.")
    most = tr("Most iterations (robust)")
    return kinds.advanced(
        kinds.number("CUT_LOW", tr("Low cut (robust)"), low, 2),
        kinds.number("CUT_HIGH", tr("High cut (robust)"), high, 3),
        kinds.number("MAX_ITERATIONS", most, refits, 20, 1, MAX_ITERATIONS, whole=True),
        kinds.number("TOLERANCE", tr("Tolerance (robust)"), tolerance, 1e-5),
    )


def _method_parameter() -> Parameter:
    text = tr("Resistant is the safest. Choose another to match published results.")
    labels = offered(_MODELS, "ROBUST_METHOD")
    method = kinds.choice("ROBUST_METHOD", tr("Robust method"), text, labels)
    return kinds.in_dialog(method, list(labels).index(RESISTANT))


def _build(method: str, run: Run, data: Regression) -> RobustGWR:
    if run.has("MODELS"):  # the comparison has one robust row, of the method that is chosen
        method = choose_model(run, _MODELS, "ROBUST_METHOD", "robust_method").key
    options = local_options(run, data)
    options |= numeric_options(run, "CUT_LOW", "CUT_HIGH", "MAX_ITERATIONS", "TOLERANCE")
    return RobustGWR(method=method, **options)


def _outlier_style(fit: Fit, names: Mapping[str, str]) -> dict[str, Style]:
    weight = QgsExpression.quotedColumnRef(names["rob_weight"])
    rules = [
        styles.Rule(tr("Outlier (weight 0)"), f"{weight} = 0", colours.DIVERGING[-1]),
        styles.Rule(tr("Down-weighted"), f"{weight} > 0 AND {weight} < 1", colours.DIVERGING[-3]),
        styles.Rule(tr("Full weight"), f"{weight} = 1", colours.MUTED),
    ]
    return {tr("Outliers"): styles.ruled(tr("Outliers"), names["rob_weight"], rules)}


def _verdict(fit: Fit[RobustDetails, float], dependent: str) -> str:
    return (
        f"{fit.model} sets aside {fit.details.outliers:,} of the {fit.n:,} features as "
        f"outliers, and among the rest {share_explained(fit, dependent)}. That cannot be compared "
        "with a model of all the features."
    )


def _methods(report: Report, fit: Fit[RobustDetails, float]) -> str:
    how = _DESCRIBED[report.value("method")]
    return f"{how}, which gave no weight to {fit.details.outliers:,} outliers."


def _section(
    report: Report, fit: Fit[RobustDetails, float], places: Places | None, _: Units
) -> None:
    report.heading("Outliers")
    details, weights = fit.details, fit.details.weights
    figures = {
        "outliers": ("Outliers (weight 0)", details.outliers),
        "down_weighted": ("Partly down-weighted", int(((weights > 0) & (weights < 1)).sum())),
        "iterations": ("Refits", details.iterations),
        "converged": ("Converged", details.converged),
    }
    report.figures("robust", figures)
    report.note(
        "The robust fit's RSS, R² and criteria count each feature by its robust weight, so they "
        "cannot be compared with the other models'. Its σ² is the weighted mean square, scaled "
        "up for the tails that the cuts remove from normal errors."
    )
    report.heading("Local coefficients of basic GWR")
    basic = quartile_columns(details.basic_fit.coefficients)
    report.table("basic_coefficients", {"term": ("Term", fit.terms), **basic})
    if places is not None:
        report.plot(
            maps.value_map("Weight lost (1 is an outlier)", places, 1 - weights, limits=(0, 1))
        )


def _robust(method: str, **options: Option) -> ModelDescription:
    return ModelDescription(
        method,
        partial(_build, method),
        references=("fotheringham2002", "harris2010b"),
        options=options,
        caveat=tr("The robust figures leave the outliers out, and compare with no others."),
        fields=(
            ModelField("rob_weight", "Robust weight", attrgetter("details.weights"), mapped=True),
        ),
        styles=_outlier_style,
        shows_own_style=True,
        report=ModelReport(
            _section,
            _methods,
            _verdict,
            comparable=False,
            figures=lambda fit: {"Outliers": fit.details.outliers},
            cautions=lambda fit: [_IN_A_TABLE],
            basic_fit=attrgetter("details.basic_fit"),
        ),
    )


DOWN_WEIGHTING = _robust(
    "downweight",
    ROBUST_METHOD=Option(0, tr("Down-weight")),
    METHOD=Option(1, tr("Robust: down-weighting"), _parameters),
    MODELS=Option(2, tr("Robust GWR"), lambda: [kinds.added_later(_method_parameter())]),
)
FILTERING = _robust(
    "filter", ROBUST_METHOD=Option(1, tr("Filter")), METHOD=Option(2, tr("Robust: filtering"))
)
RESISTANT = _robust(
    "resistant",
    ROBUST_METHOD=Option(2, tr("Resistant")),
    METHOD=Option(6, tr("Robust: resistant")),
)
_MODELS = (DOWN_WEIGHTING, FILTERING, RESISTANT)


class RobustGwrAlgorithm(ModelAlgorithm):
    key, group_key = "robustgwr", "fit"
    models = _MODELS
    title = tr("Robust GWR")
    keywords = tr("regression,outliers,filter,weights")
    purpose = tr(
        "Fits GWR so that a few wild values cannot pull the coefficients around them. Use it "
        "when basic GWR shows standardised residuals far beyond 3.\n"
        "The resistant method finds the outliers and the bandwidth together, and also withstands "
        "wrong values in the explanatory fields. Down-weighting and filtering are the published "
        "methods. They take the bandwidth of basic GWR, which outliers widen."
    )
    reading = tr(
        "The layer shows the outliers: rob_weight is 1 for a trusted feature and 0 for an "
        "outlier. Outliers still get coefficients, fitted values and residuals. The other "
        "fields and styles are those of GWR.\n"
        "The report sets the robust fit beside the basic one, and says whether it converged."
    )

    def declare(self) -> list[Any]:
        return [
            *groups.data(),
            _method_parameter(),
            *groups.kernel(),
            *groups.search(),
            *groups.errors(),
            *groups.testing(),
            *_parameters(),
            *groups.fit_outputs(tr("Robust GWR")),
            *kinds.numbers(N_OUTLIERS=tr("Features with weight 0")),
        ]

    def choose(self, run: Run) -> ModelDescription:
        model = choose_model(run, self.models, "ROBUST_METHOD", "method")
        run.inform(tr("Robust method: {method}.", method=model.options["ROBUST_METHOD"].label))
        return model

    def note(self, run: Run, fit: Fit[RobustDetails, float]) -> None:
        run.output_numbers(N_OUTLIERS=fit.details.outliers)
        run.inform(tr("Outliers: {count:,}.", count=fit.details.outliers))
