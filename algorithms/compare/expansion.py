"""gwr:expansion"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...gwr_engine import Expansion, ExpansionDetails, Fit
from ..reports.document import Report
from ..reports.model_report import ModelReport
from ..reports.tables import f_test_columns
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, Option
from ..support.modelling.options import error_options, global_options, testing_options
from ..support.output.run import Run
from ..support.parameters import groups, kinds
from ..support.reading.regression.variables import Regression


def _build(degree: int, run: Run, data: Regression) -> Expansion:
    options = global_options(run, data) | error_options(run) | testing_options(run)
    return Expansion(degree=degree, **options)


def _section(report: Report, fit: Fit[ExpansionDetails, None], *_: object) -> None:
    details = fit.details
    report.heading("F tests of the drift")
    tests = f_test_columns([details.test, *details.term_tests])
    report.table("f_tests", {"term": ("Expansion of", ["all terms", *fit.terms]), **tests})
    report.note(
        "These test this model's own drift, and take the equation's shape for right. Whether a "
        "slope varies is told by the verdicts above."
    )
    report.heading("Expanded terms")
    columns = {
        "term": ("Term", np.repeat(fit.terms, len(details.powers))),
        "power": ("Times", details.powers * len(fit.terms)),
        "estimate": ("Estimate", details.estimates.ravel()),
        "std_error": ("Standard error", details.std_errors.ravel()),
        "t": ("t", (details.estimates / details.std_errors).ravel()),
    }
    report.table("expanded_terms", columns)
    report.note("u runs east and v north, each with mean 0 and standard deviation 1.")


LINEAR = ModelDescription(
    "linear",
    partial(_build, 1),
    references=("casetti1972",),
    options={"MODELS": Option(6, tr("Linear expansion"), ticked=True)},
    report=ModelReport(_section),
)
QUADRATIC = replace(
    LINEAR,
    key="quadratic",
    build=partial(_build, 2),
    options={"MODELS": Option(7, tr("Quadratic expansion"))},
)


class ExpansionAlgorithm(ModelAlgorithm):
    key, group_key = "expansion", "compare"
    models = (LINEAR, QUADRATIC)
    title = tr("Expansion method")
    keywords = tr("regression,trend,drift,casetti,polynomial")
    stages = {"fit": 10}
    purpose = tr(
        "Lets each coefficient drift across the map as a plane or a simple curved surface. It "
        "is GWR's forerunner: use it when broad trends are enough, or to see whether GWR finds "
        "more than they do."
    )
    reading = tr(
        "The fields and styles are those of GWR, with each feature's implied coefficients. The "
        "report's F tests say whether the drift is real, for the model and for each term."
    )

    def declare(self) -> list[Any]:
        text = tr("1 is linear in the coordinates, and 2 is quadratic.")
        return [
            *groups.data(),
            kinds.number("DEGREE", tr("Degree"), text, 1, 1, 2, whole=True),
            *groups.errors(),
            *groups.testing(),
            *groups.fit_outputs(tr("Expansion method"), bandwidth=False),
        ]

    def choose(self, run: Run) -> ModelDescription:
        run.report.setting("degree", tr("Degree"), run.integer("DEGREE"))
        return LINEAR if run.integer("DEGREE") == 1 else QUADRATIC
