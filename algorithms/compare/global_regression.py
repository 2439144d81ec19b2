"""gwr:globalregression"""

from __future__ import annotations

from dataclasses import replace
from operator import attrgetter
from typing import Any

from ...gwr_engine import (
    GLS,
    Fit,
    GeneralisedDetails,
    GlobalRegression,
    RandomIntercept,
    SpatialDetails,
    SpatialRegression,
    regression_tests,
)
from ..reports.choosing.tests import describe_impacts, describe_tests
from ..reports.document import Report
from ..reports.model_report import ModelReport
from ..reports.prose.methods import neighbours_used
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.description import (
    ModelDescription,
    ModelField,
    Option,
    choose_model,
    offered,
)
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import count_options, error_options, global_options
from ..support.output.run import Run
from ..support.output.writing.layers import LayerOutput
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.neighbours import are_usual, read_neighbours
from ..support.reading.regression.variables import Regression

_RATIO = "Likelihood ratio against the global regression"


def _build_ordinary(run: Run, data: Regression) -> GlobalRegression:
    return GlobalRegression(
        **global_options(run, data), **count_options(run, data), **error_options(run)
    )


def _parameter_name(fit: Fit[SpatialDetails, None]) -> str:
    return "λ (error)" if fit.details.kind == "error" else "ρ (lag)"


def _spatial_cautions(fit: Fit[SpatialDetails, None]) -> list[str]:
    fitted = "Fitted values and R² use the neighbours' observed values, so compare models by AICc."
    spillover = "A change spills over to neighbours, so a coefficient is not the whole effect."
    return [fitted] if fit.details.kind == "error" else [fitted, spillover]


def _spatial_section(report: Report, fit: Fit[SpatialDetails, None], *_: object) -> None:
    details = fit.details
    report.heading("Spatial parameter")
    figures = {
        "rho": (_parameter_name(fit), details.rho),
        "std_error": ("Standard error", details.rho_se),
        "likelihood_ratio": (_RATIO, details.likelihood_ratio),
        "p": ("Its p value", details.p),
    }
    report.figures("spatial", figures)
    report.note(" ".join(_spatial_cautions(fit)))
    describe_impacts(report, details.impacts)


def _likelihood_section(report: Report, fit: Fit[GeneralisedDetails, None], *_: object) -> None:
    details = fit.details
    report.heading("Likelihood")
    restricted = ("Restricted log-likelihood", details.restricted_log_likelihood)
    figures = {
        "restricted_log_likelihood": restricted,
        "likelihood_ratio": (_RATIO, details.likelihood_ratio),
    }
    report.figures("generalised", figures)
    fitted = "leave the correlated error in the residuals, whose Moran's I therefore stays high"
    report.note(
        "The estimates maximise the restricted likelihood (REML). The criteria and the ratio use "
        "the maximum of the full one, which compares between models. Fitted values "
        f"{fitted if details.effects is None else 'include the effect of the group'}."
    )


_SPATIAL_REPORT = ModelReport(
    _spatial_section,
    lambda report, fit: neighbours_used(report),
    has_one_equation=True,
    figures=lambda fit: {
        _parameter_name(fit): fit.details.rho,
        "Its standard error": fit.details.rho_se,
    },
    classical_errors="Standard errors allow for no dependence beyond that of the model.",
    cautions=_spatial_cautions,
    impacts=attrgetter("details.impacts"),
)


def _spatial(
    kind: str, references: tuple[str, ...], report: ModelReport = _SPATIAL_REPORT, **options: Option
) -> ModelDescription:
    def build(run: Run, data: Regression) -> SpatialRegression:
        return SpatialRegression(kind=kind, **global_options(run, data))

    return ModelDescription(kind, build, references, options, takes_neighbours=True, report=report)


ORDINARY = ModelDescription(
    "ordinary",
    _build_ordinary,
    references=(),  # least squares needs none, and a family of counts brings its own
    options={
        "MODEL": Option(0, tr("Ordinary")),
        "MODELS": Option(0, tr("Global regression"), ticked=True),
    },
    report=ModelReport(has_one_equation=True),
)
SPATIAL_LAG = _spatial(
    "lag",
    ("ord1975", "anselin1988", "lesage2009"),
    MODEL=Option(1, tr("Spatial lag")),
    MODELS=Option(9, tr("Spatial lag"), ticked=True),
)
SPATIAL_ERROR = _spatial(
    "error",
    ("ord1975", "anselin1988"),
    MODEL=Option(2, tr("Spatial error")),
    MODELS=Option(10, tr("Spatial error"), ticked=True),
)
SPATIAL_DURBIN = _spatial(
    "durbin",
    ("anselin1988", "lesage2009"),
    replace(
        _SPATIAL_REPORT,
        baseline="a regression on the same variables and their lags",
        baseline_title="Global regression, with the variables' lags",
    ),
    MODEL=Option(3, tr("Spatial Durbin")),
)
CORRELATED_ERRORS = ModelDescription(
    "gls",
    lambda run, data: GLS(**global_options(run, data)),
    references=("cressie1993", "pinheiro2000"),
    options={
        "MODEL": Option(4, tr("Correlated errors (GLS)")),
        "MODELS": Option(11, tr("Correlated errors (GLS)")),
    },
    report=ModelReport(_likelihood_section, has_one_equation=True),
)
RANDOM_INTERCEPT = ModelDescription(
    "random_intercept",
    lambda run, data: RandomIntercept(**global_options(run, data)),
    references=("pinheiro2000",),
    options={
        "MODEL": Option(5, tr("Random intercept by group")),
        "MODELS": Option(12, tr("Random intercept")),
    },
    fields=(ModelField("group_eff", "Group effect", attrgetter("details.effects")),),
    report=CORRELATED_ERRORS.report,
)


class GlobalRegressionAlgorithm(Algorithm):
    key, group_key = "globalregression", "compare"
    models = (
        ORDINARY,
        SPATIAL_LAG,
        SPATIAL_ERROR,
        SPATIAL_DURBIN,
        CORRELATED_ERRORS,
        RANDOM_INTERCEPT,
    )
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
        scheme, *its_settings = groups.neighbours()
        return [
            *groups.data(),
            *groups.family(),
            kinds.choice("MODEL", tr("Model"), text, offered(self.models, "MODEL")),
            *groups.errors(),
            scheme,
            *kinds.advanced(*its_settings),
            *groups.fit_outputs(tr("Global regression"), bandwidth=False),
            *kinds.numbers(LOG_LIKELIHOOD=tr("Log-likelihood"), RHO=tr("Spatial parameter")),
        ]

    def execute(self, run: Run) -> None:
        data = Regression(run, Layer(run))
        output, neighbours = LayerOutput(run, data.layer), None
        model = choose_model(run, self.models, "MODEL", "model")
        # A test of residuals alone takes the usual neighbours, whose failure loses no fit.
        if model.takes_neighbours or not are_usual(run):
            neighbours = read_neighbours(run, data.layer, run.stage.neighbours)
            neighbours.check(len(data.y))
        fit = fit_model(run, data, model, neighbours)
        run.output_numbers(RHO=fit.details.rho if model.takes_neighbours else None)
        neighbours = deliver_fit(run, data, output, model, fit, neighbours)
        if run.wants_report and data.family == "gaussian":
            tests = regression_tests(fit.global_fit or fit, neighbours)
            describe_tests(run.report, tests, of_model=model is ORDINARY)
