"""gwr:ridgegwr"""

from __future__ import annotations

from typing import Any

from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import ridge_model
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.styling.presentation import Style
from ..support.output.writing.layers import LayerOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression


class RidgeGwrAlgorithm(Algorithm):
    key, group_key = "ridgegwr", "fit"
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
        settings = [*groups.data(), *groups.kernel(), *groups.search("cv"), *groups.ridge()]
        return [*settings, groups.group(), *groups.fit_outputs(tr("Local ridge GWR"))]

    def execute(self, run: Run) -> None:
        data = Regression(run, Layer(run))
        output = LayerOutput(run, data.layer)
        fit = fit_model(run, data, ridge_model(run, data))
        penalties = fit.details.penalties

        def penalty_style(names: dict[str, str]) -> dict[str, Style]:
            return styles.named_graduated("ridge_lam", names, penalties)

        deliver_fit(run, data, output, fit, [Column("ridge_lam", penalties)], penalty_style)
