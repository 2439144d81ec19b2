"""gwr:selectvariables"""

from __future__ import annotations

from typing import Any

from ...gwr_engine import GWR, select_variables
from ..reports.choosing import selection as reporting
from ..support.base import Algorithm
from ..support.common import compat
from ..support.common.compat import tr
from ..support.modelling.fitting import note_bandwidth
from ..support.modelling.options import bandwidth_unit, gwr_options
from ..support.output.run import Run
from ..support.output.writing.columns import from_report
from ..support.output.writing.layers import TableOutput
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.regression.variables import Regression


class SelectVariablesAlgorithm(Algorithm):
    key, group_key = "selectvariables", "explore"
    title = tr("Select variables")
    keywords = tr("stepwise,forward,selection,exploratory regression,model choice")
    stages = {"steps": 90}
    purpose = tr(
        "Finds which of many fields belong in a GWR. List the candidates as explanatory or "
        "categorical fields. It adds the best one at a time, and drops any that are no longer "
        "needed. It judges by the local model, so it also finds a variable whose effect changes "
        "sign, which a global regression would miss.\n"
        "Every model has the same features: those with a value in all the candidates."
    )
    reading = tr(
        "The report gives the chosen fields, and plots the criterion by step. The table has every "
        "model that was tried: 'taken' marks those that the steps went on from, and 'chosen' the "
        "best. In a model, pass 'Selected fields' to the explanatory fields of GWR. Each "
        "product is a candidate, and its fields are always in.\n"
        "Under estimated errors, a field is left out if the errors alone could give its gain. "
        "Tests of the chosen model are optimistic, because the same data chose it."
    )

    def declare(self) -> list[Any]:
        text = tr("Those of the candidates that every model has.")
        keep = kinds.field(
            "KEEP", tr("Fields that are always in"), text, several=True, optional=True
        )
        family = [each for each in groups.family() if each.name() != "THETA_USED"]
        settings = [*family, *groups.kernel(), *groups.search(), *groups.errors()]
        return [
            *groups.data(),
            *kinds.with_dialog_defaults(settings),
            *kinds.advanced(keep),
            kinds.sink(tr("Models tried"), tr("A row for each."), compat.TABLE),
            *kinds.strings(SELECTED=tr("Selected fields")),
            *kinds.strings(SELECTED_CATEGORICAL=tr("Those that are categorical")),
            *kinds.strings(SELECTED_LOG_FIELDS=tr("Those that are taken as logarithms")),
            *kinds.strings(SELECTED_PRODUCTS=tr("Selected products")),
            *groups.bandwidth_used(),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        data, output = Regression(run, Layer(run)), TableOutput(run)
        together, kept = data.terms_by_field, data.terms_of("KEEP")
        products = _products(data)
        kept += [factor for term in data.equation for factor in term.factors]
        keep = [field for field, terms in together.items() if terms[0] in kept]
        model = GWR(**gwr_options(run, data))
        run.report.setting("keep", tr("Always in"), keep)
        run.report.setting("searched", tr("The bandwidth is searched"), model.bandwidth is None)
        together |= products
        run.phase(tr("Selecting"))
        with data.naming_features():
            choices = {"keep": keep, "together": together, **data.keywords}
            found = select_variables(model, *data.arrays, runner=run.stage.steps, **choices)
        run.warn(*found.warnings)
        run.inform(reporting.selection_verdict(found, data.dependent))
        run.inform(reporting.OPTIMISTIC)
        note_bandwidth(run, data.layer, found.bandwidth, None)
        classes = [each.field for each in data.variables if each.categorical]
        fields = [name for name in found.selected if name not in products]
        logged = [data.field_of[term.variables[0]] for term in data.equation if term.is_logged]
        run.output_numbers(
            SELECTED=",".join(fields),
            SELECTED_CATEGORICAL=",".join(name for name in fields if name in classes),
            SELECTED_LOG_FIELDS=",".join(name for name in fields if name in logged),
            SELECTED_PRODUCTS=",".join(name for name in found.selected if name in products),
        )
        output.write(from_report(reporting.trial_columns(found)))
        run.present(data.dependent, {})
        if run.wants_report:
            unit = bandwidth_unit(run, data.layer)
            tried = {name for each in found.trials for name in each.variables}
            candidates = [name for name in together if name in tried or name in found.unsupported]
            reporting.describe_selection(run.report, found, candidates, unit)


def _products(data: Regression) -> dict[str, list[str]]:
    """The terms of each, by its name as PRODUCTS takes it. One with classes has several."""
    products: dict[str, list[str]] = {}
    for term in data.equation[len(data.names) :]:
        name = "*".join(data.field_of[variable] for variable in term.variables)
        products.setdefault(name, []).append(term.name)
    return products
