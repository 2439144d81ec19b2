"""gwr:expansion"""

from __future__ import annotations

from typing import Any

from ...gwr_engine import Expansion
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import global_options, testing_options
from ..support.output.run import Run
from ..support.output.writing.layers import LayerOutput
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression


class ExpansionAlgorithm(Algorithm):
    key, group_key = "expansion", "compare"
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

    def execute(self, run: Run) -> None:
        data, degree = Regression(run, Layer(run)), run.integer("DEGREE")
        output = LayerOutput(run, data.layer)
        run.report.setting("degree", tr("Degree"), degree)
        options = global_options(run, data) | testing_options(run)
        deliver_fit(run, data, output, fit_model(run, data, Expansion(degree=degree, **options)))
