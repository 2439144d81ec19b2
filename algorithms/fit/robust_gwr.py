"""gwr:robustgwr"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsExpression

from ..reports import colours
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import robust_model
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.styling.presentation import Style
from ..support.output.writing.layers import LayerOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression

METHODS = {"downweight": tr("Down-weight"), "filter": tr("Filter"), "resistant": tr("Resistant")}


class RobustGwrAlgorithm(Algorithm):
    key, group_key = "robustgwr", "fit"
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
        text = tr("Resistant is the safest. Choose another to match published results.")
        method = kinds.choice("ROBUST_METHOD", tr("Robust method"), text, METHODS)
        return [
            *groups.data(),
            kinds.in_dialog(method, list(METHODS).index("resistant")),
            *groups.kernel(),
            *groups.search(),
            *groups.errors(),
            *groups.testing(),
            *groups.robust(),
            *groups.fit_outputs(tr("Robust GWR")),
            *kinds.numbers(N_OUTLIERS=tr("Features with weight 0")),
        ]

    def execute(self, run: Run) -> None:
        data, method = Regression(run, Layer(run)), run.choice("ROBUST_METHOD", METHODS)
        output = LayerOutput(run, data.layer)
        run.report.setting("method", tr("Robust method"), method, METHODS[method])
        run.inform(tr("Robust method: {method}.", method=METHODS[method]))
        fit = fit_model(run, data, robust_model(run, data, method))
        run.output_numbers(N_OUTLIERS=fit.details.outliers)
        run.inform(tr("Outliers: {count:,}.", count=fit.details.outliers))
        weights = [Column("rob_weight", fit.details.weights)]
        deliver_fit(run, data, output, fit, weights, _outlier_style, extra_first=True)


def _outlier_style(names: dict[str, str]) -> dict[str, Style]:
    weight = QgsExpression.quotedColumnRef(names["rob_weight"])
    rules = [
        styles.Rule(tr("Outlier (weight 0)"), f"{weight} = 0", colours.DIVERGING[-1]),
        styles.Rule(tr("Down-weighted"), f"{weight} > 0 AND {weight} < 1", colours.DIVERGING[-3]),
        styles.Rule(tr("Full weight"), f"{weight} = 1", colours.MUTED),
    ]
    return {tr("Outliers"): styles.ruled(tr("Outliers"), names["rob_weight"], rules)}
