"""gwr:globalregression"""

from __future__ import annotations

from typing import Any

from ...gwr_engine import (
    GLS,
    GeneralisedDetails,
    GlobalRegression,
    Model,
    RandomIntercept,
    SpatialDetails,
    SpatialRegression,
    regression_tests,
)
from ..reports.choosing.tests import describe_tests
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import count_options, error_options, global_options
from ..support.output.run import Run
from ..support.output.writing.layers import LayerOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.neighbours import are_usual, read_neighbours
from ..support.reading.variables import Regression

MODELS = {
    "ordinary": tr("Ordinary"),
    "lag": tr("Spatial lag"),
    "error": tr("Spatial error"),
    "durbin": tr("Spatial Durbin"),
    "gls": tr("Correlated errors (GLS)"),
    "random_intercept": tr("Random intercept by group"),
}

_SPATIAL = ("lag", "error", "durbin")


class GlobalRegressionAlgorithm(Algorithm):
    key, group_key = "globalregression", "compare"
    title = tr("Global regression")
    keywords = tr("ols,glm,least squares,spatial lag,spatial error,sar,durbin,gls,random intercept")
    stages = {"neighbours": 10, "fit": 30}
    purpose = tr(
        "Fits one equation for the whole map: least squares, or a regression of counts. "
        "Start here, before GWR.\n"
        "The spatial lag model lets each value depend on its neighbours' values, and the "
        "spatial error model lets neighbouring errors be alike. The Durbin model adds "
        "the neighbours' explanatory values to the lag model. GLS lets the errors' correlation "
        "fall with distance, and the random intercept gives each group an effect. These five "
        "need the Gaussian family, and have errors of their own, so 'Errors' has no effect."
    )
    reading = tr(
        "The report has the coefficients with their tests and variance inflation factors (VIF; "
        "above 10 is a concern), the overall F, and tests of the residuals. The Lagrange "
        "multiplier tests say whether a lag or an error model is called for. For the lag and "
        "Durbin models, read the impacts: they include what spills over to neighbours.\n"
        "The layer shows the standardised residuals, and has the same fields as GWR's. A random "
        "intercept adds group_eff, the effect of the feature's group."
    )

    def declare(self) -> list[Any]:
        text = tr("The spatial models use the neighbours below, as does the test of the residuals.")
        return [
            *groups.data(),
            *groups.family(),
            kinds.choice("MODEL", tr("Model"), text, MODELS),
            *groups.errors(),
            *groups.neighbours(),
            *groups.fit_outputs(tr("Global regression"), bandwidth=False),
            *kinds.numbers(LOG_LIKELIHOOD=tr("Log-likelihood"), RHO=tr("Spatial parameter")),
        ]

    def execute(self, run: Run) -> None:
        data, kind = Regression(run, Layer(run)), run.choice("MODEL", MODELS)
        output = LayerOutput(run, data.layer)
        run.report.setting("model", tr("Model"), kind, MODELS[kind])
        options, neighbours = global_options(run, data), None
        # A test of residuals alone takes the usual neighbours, whose failure loses no fit.
        if kind in _SPATIAL or not are_usual(run):
            neighbours = read_neighbours(run, data.layer, run.stage.neighbours)
            neighbours.check(len(data.y))
        model: Model
        if kind == "ordinary":
            options |= count_options(run, data) | error_options(run)
            model = GlobalRegression(**options)
        elif kind in _SPATIAL:
            model = SpatialRegression(kind=kind, neighbours=neighbours, **options)
        else:
            model = (GLS if kind == "gls" else RandomIntercept)(**options)
        fit = fit_model(run, data, model)
        run.output_numbers(RHO=fit.details.rho if isinstance(fit.details, SpatialDetails) else None)
        effects = fit.details.effects if isinstance(fit.details, GeneralisedDetails) else None
        extra = [] if effects is None else [Column("group_eff", effects)]
        neighbours = deliver_fit(run, data, output, fit, extra, neighbours=neighbours)
        if run.wants_report and data.family == "gaussian":
            tests = regression_tests(fit.global_fit or fit, neighbours)
            describe_tests(run.report, tests, of_model=kind == "ordinary")
