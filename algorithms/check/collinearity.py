"""gwr:collinearity"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...gwr_engine import HIGH_CONDITION, HIGH_CORRELATION, HIGH_VDP, HIGH_VIF, local_collinearity
from ..fit.gwr import BASIC
from ..reports import colours
from ..reports.checks import describe_collinearity
from ..reports.fits import describe_search
from ..reports.prose.labels import field_label
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import fit_model, note_kernel
from ..support.modelling.options import bandwidth_unit
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.writing.columns import per_name, per_pair
from ..support.output.writing.layers import LayerOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.regression.variables import Regression

_FINE_TO_BAD = [colours.DIVERGING[at] for at in (2, 3, 4, 6)]
# The breaks and colours for each prefix of a field name.
CLASSES = {
    "cond": ((HIGH_CONDITION / 2, HIGH_CONDITION, 100.0), _FINE_TO_BAD),
    "vif": ((HIGH_VIF / 2, HIGH_VIF, 30.0), _FINE_TO_BAD),
    "vdp": ((HIGH_VDP / 2, HIGH_VDP, 0.9), _FINE_TO_BAD),
    "cor": (
        (-HIGH_CORRELATION, -0.5, 0.5, HIGH_CORRELATION),
        [colours.DIVERGING[at] for at in (0, 2, 3, 4, 6)],
    ),
}


class CollinearityAlgorithm(Algorithm):
    key, group_key = "collinearity", "check"
    title = tr("Local collinearity")
    keywords = tr("vif,condition number,correlation,multicollinearity")
    stages = {"fit": 55, "diagnose": 15}
    purpose = tr(
        "Shows where the explanatory variables are too alike for GWR to tell their effects "
        "apart. Variables that are fine over the whole map can be collinear within a "
        "neighbourhood. Give it the settings of your GWR."
    )
    reading = tr(
        "Orange and red mark trouble: a condition number (cond_num) above 30, a variance "
        "inflation factor (vif_) above 10, or a correlation (cor_) beyond ±0.8. Where the "
        "condition number is high, the terms with vdp_ above 0.5 are the collinear ones.\n"
        "The remedies are to remove a variable, widen the bandwidth, or use 'Local ridge GWR'. "
        "If only the constant and one variable are involved, that variable merely lies far from "
        "0, and its slope is sound."
    )

    def declare(self) -> list[Any]:
        return [
            *groups.data(),
            *groups.kernel(),
            *groups.search(),
            *groups.replace_results(),
            kinds.sink(tr("Local collinearity"), tr("Every feature, with its diagnostics.")),
            *groups.bandwidth_used(),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        data = Regression(run, Layer(run))
        output = LayerOutput(run, data.layer)
        fit = fit_model(run, data, BASIC, checked=False)
        result = local_collinearity(fit, run.stage.diagnose)
        shares = zip(result.names, (result.vifs > HIGH_VIF).mean(axis=0))
        listed = ", ".join(f"{name} at {share:.1%}" for name, share in shares if share)
        if listed:
            message = tr("The VIF exceeds {limit:g} for {list} of the features.")
            run.warn(message.format(limit=HIGH_VIF, list=listed))
        columns = [
            Column("cond_num", result.condition_numbers),
            *per_name(result.names, {"vif": result.vifs}),
            *per_name(fit.terms, {"vdp": result.vdps}),
            *per_pair(result.pairs, result.correlations),
        ]
        columns = [replace(each, values=fit.unless_stranded(each.values)) for each in columns]
        names = output.write(columns, fit.status)
        shown, missing = {}, tr("Singular, or skipped")
        for column in columns[: styles.MOST_STYLES]:
            title, classes = field_label(column.name), CLASSES[column.name.split("_")[0]]
            shown[title] = styles.thresholds(title, names[column.name], *classes, missing)
        run.present(data.dependent, shown)
        if run.wants_report:
            describe_collinearity(run.report, result, data.layer.places())
            sources = run.report.cite("belsley1980", "wheeler2007")
            note_kernel(run, data.layer, f"local collinearity diagnostics{sources}", fit)
            describe_search(run.report, fit.search, bandwidth_unit(run, data.layer))
