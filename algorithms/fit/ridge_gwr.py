"""gwr:ridgegwr"""

from __future__ import annotations

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...gwr_engine import Fit, RidgeDetails, RidgeGWR
from ..reports import maps
from ..reports.document import Report
from ..reports.maps import Places
from ..reports.model_report import ModelReport, Units
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, ModelField, Option
from ..support.modelling.options import local_options, numeric_options
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.styling.presentation import Style
from ..support.parameters import groups, kinds
from ..support.reading.regression.variables import Regression


def _parameters() -> list[Parameter]:
    penalty = tr("It is added to the local correlations, so values from 0.001 to 0.1 are usual.")
    limit = tr("With no penalty given, each location gets the least that brings it down to this.")
    return [
        kinds.number("LAMBDA", tr("Ridge penalty (empty: chosen locally)"), penalty),
        kinds.number("MAX_CONDITION", tr("Highest condition number (ridge)"), limit, 30, 1),
    ]


def _build(run: Run, data: Regression) -> RidgeGWR:
    options = local_options(run, data)
    if run.has("METHOD") or run.has("MODELS"):  # there, the criterion's default is not ridge's
        options["criterion"] = "cv"
    own = numeric_options(run, "LAMBDA", "MAX_CONDITION")
    return RidgeGWR(penalty=own.pop("lambda", None), **options, **own)


def _penalty_style(fit: Fit[RidgeDetails, float], names: Mapping[str, str]) -> dict[str, Style]:
    return {
        _PENALTY.label: styles.graduated(_PENALTY.label, names["ridge_lam"], fit.details.penalties)
    }


def _section(
    report: Report, fit: Fit[RidgeDetails, float], places: Places | None, _: Units
) -> None:
    penalties = fit.details.penalties
    report.heading("Ridge penalty")
    figures = {
        "penalised": ("Locations with a penalty", int((penalties > 0).sum())),
        "median": ("Median λ", np.median(penalties)),
        "maximum": ("Largest λ", penalties.max()),
    }
    report.figures("ridge", figures)
    report.note(
        "Ridge estimates are biased on purpose, so they have no standard errors or tests. The "
        "condition numbers are those of the data, before the penalty."
    )
    if places is not None:
        report.plot(maps.value_map("λ", places, penalties))


def _methods(report: Report, fit: Fit[RidgeDetails, float]) -> str:
    if (penalty := report.value("lambda")) is not None:
        return f"The penalty was {penalty:g}, on locally centred variables."
    return (
        "Each place got the least penalty, on locally centred variables, that brought its "
        f"condition number down to {report.value('max_condition'):g}."
    )


_PENALTY = ModelField("ridge_lam", "Ridge penalty", attrgetter("details.penalties"))
RIDGE = ModelDescription(
    "ridge",
    _build,
    references=("wheeler2007", "gollini2015"),
    options={
        "METHOD": Option(3, tr("Local ridge"), _parameters),
        "MODELS": Option(3, tr("Local ridge GWR")),
    },
    own_settings=("LAMBDA",),
    has_std_errors=False,
    fields=(_PENALTY,),
    styles=_penalty_style,
    report=ModelReport(_section, _methods),
)


class RidgeGwrAlgorithm(ModelAlgorithm):
    key, group_key = "ridgegwr", "fit"
    models = (RIDGE,)
    title = tr("Local ridge GWR")
    keywords = tr("regression,collinearity,penalty,compensated")
    purpose = tr(
        "Steadies GWR where explanatory variables are nearly collinear. Use it when GWR warns "
        "of that, or 'Local collinearity' shows high VIFs, and you want to keep the variables.\n"
        "Leave the penalty empty, and each location gets just enough to bring its condition "
        "number down to the limit. The variables are centred at each location, so it does not "
        "matter where their zero lies."
    )
    reading = tr(
        "ridge_lam is the penalty at each feature; where it is 0 the fit is that of basic GWR. "
        "Ridge coefficients are pulled towards 0 on purpose, so they have no standard errors or "
        "tests. cond_num is the condition number before the penalty and without centring."
    )

    def declare(self) -> list[Any]:
        settings = [*groups.data(), *groups.kernel(), *groups.search("cv"), *_parameters()]
        return [*settings, groups.group(), *groups.fit_outputs(tr("Local ridge GWR"))]
