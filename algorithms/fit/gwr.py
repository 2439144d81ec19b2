"""gwr:gwr"""

from __future__ import annotations

from typing import Any

from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import basic_model
from ..support.output.run import Run
from ..support.output.writing.layers import LayerOutput
from ..support.parameters import groups
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression


class GwrAlgorithm(Algorithm):
    key, group_key = "gwr", "fit"
    title = tr("Geographically weighted regression (GWR)")
    keywords = tr("regression,local,poisson,negative binomial,logistic,coefficients")
    purpose = tr(
        "Fits a regression around every feature, so that its coefficients can vary over the map. "
        "Use it when one equation for the whole area may hide regional differences.\n"
        "Choose the layer and the fields, and leave the bandwidth empty: the best one is "
        "searched for. For counts choose the Poisson or negative binomial "
        "family, and for yes or no the binomial."
    )
    reading = tr(
        "The report opens with the findings. The layer shows the standardised residuals; pick a "
        "coefficient's map in the results panel, or under Styles in the layer's menu. Grey "
        "features are not significant.\n"
        "b_ fields are coefficients, with standard errors (se_), t and p values, and sig_: "
        "1 or −1 where significant after correction. 'status' says why a value is NULL.\n"
        "Read the report's checks. With estimated errors, the standard errors allow for what "
        "they find; with classical ones, a failed check means that significant patches may be "
        "false.\n"
        "In the report, an AICc more than 3 below the global regression's favours GWR."
    )

    def settings(self, own: list[Any]) -> list[Any]:
        model = [*groups.data(), *own, *groups.family(), *groups.kernel(), *groups.search()]
        return [*model, *groups.errors(), *groups.testing(), *groups.local_linear()]

    def declare(self) -> list[Any]:
        return [*self.settings([]), *groups.fit_outputs(tr("GWR"))]

    def execute(self, run: Run) -> None:
        data = Regression(run, Layer(run))
        output = LayerOutput(run, data.layer)
        deliver_fit(run, data, output, fit_model(run, data, basic_model(run, data)))
