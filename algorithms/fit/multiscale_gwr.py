"""gwr:multiscalegwr"""

from __future__ import annotations

from typing import Any

from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import multiscale_model
from ..support.output.run import Run
from ..support.output.writing.layers import LayerOutput
from ..support.parameters import groups
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression


class MultiscaleGwrAlgorithm(Algorithm):
    key, group_key = "multiscalegwr", "fit"
    title = tr("Multiscale GWR (MGWR)")
    keywords = tr("regression,mgwr,scale,backfitting")
    stages = {"fit": 400}
    purpose = tr(
        "Fits GWR with a bandwidth for each term, so that one relationship can be local and "
        "another nearly global. Use it when the variables are unlikely to act at one scale. It "
        "takes longer than GWR, and says so if GWR fits better.\n"
        "The dependent field must be a measurement (Gaussian family). Tick 'Standardise the "
        "variables' under Advanced to get coefficients on the scale that mgwr reports."
    )
    reading = tr(
        "The fields and styles are those of GWR. A small bandwidth means that the relationship "
        "changes over short distances, and one near the number of features that it is global.\n"
        "The report draws each term's scale on the study area, and says whether the fit "
        "converged. Above 1,024 features the standard errors are approximate, and the report "
        "says how closely."
    )

    def declare(self) -> list[Any]:
        return [
            *groups.data(),
            *groups.kernel(multiscale=True),
            *groups.search(),
            *groups.errors(),
            *groups.testing(),
            *groups.fit_outputs(tr("Multiscale GWR"), bandwidth=False),
            *groups.bandwidths_used(),
        ]

    def execute(self, run: Run) -> None:
        data = Regression(run, Layer(run))
        output = LayerOutput(run, data.layer)
        deliver_fit(run, data, output, fit_model(run, data, multiscale_model(run, data)))
