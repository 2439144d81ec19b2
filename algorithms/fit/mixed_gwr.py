"""gwr:mixedgwr"""

from __future__ import annotations

from typing import Any

from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import mixed_model
from ..support.output.run import Run
from ..support.output.writing.layers import LayerOutput
from ..support.parameters import groups
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression


class MixedGwrAlgorithm(Algorithm):
    key, group_key = "mixedgwr", "fit"
    title = tr("Mixed GWR")
    keywords = tr("regression,semiparametric,global,fixed")
    purpose = tr(
        "Fits GWR in which some coefficients are the same everywhere. Use it when 'Test of "
        "stationarity' or your subject says that a relationship does not vary: holding it fixed "
        "makes the others more precise.\n"
        "List every variable under the explanatory fields, and the fixed ones again under the "
        "global fields. The dependent field must be a measurement (Gaussian family)."
    )
    reading = tr(
        "The fields and styles are those of GWR. A global term has one value at all features, "
        "and is tested once, without correction. The report lists the global terms with their "
        "standard errors."
    )

    def declare(self) -> list[Any]:
        settings = [*groups.data(), *groups.mixed(), *groups.kernel(), *groups.search()]
        return [
            *settings,
            *groups.errors(),
            *groups.testing(),
            *groups.fit_outputs(tr("Mixed GWR")),
        ]

    def execute(self, run: Run) -> None:
        data = Regression(run, Layer(run))
        output = LayerOutput(run, data.layer)
        deliver_fit(run, data, output, fit_model(run, data, mixed_model(run, data)))
