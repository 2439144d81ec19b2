"""gwr:randomcoefficients"""

from __future__ import annotations

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...gwr_engine import MAX_COMPONENTS, Fit, MixtureDetails, RandomCoefficients
from ..reports import colours, plots
from ..reports.document import Report
from ..reports.model_report import ModelReport
from ..reports.prose.numbers import listed, percent, rounded
from ..reports.tables import Columns
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, ModelField, Option
from ..support.modelling.options import count_options, global_options, numeric_options
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.styling.presentation import Style
from ..support.parameters import groups, kinds
from ..support.reading.regression.variables import Regression

MixtureFit = Fit[MixtureDetails, None]
_OF_COUNTS = (
    "This model's criteria use the full likelihood; for counts, the global regression's use the "
    "deviance, so compare the two by their log-likelihoods."
)


def _parameters() -> list[Parameter]:
    label = tr("Random fields (empty: the constant only)")
    text = tr("Those of the explanatory fields whose slope is random, besides the constant.")
    return [kinds.field("RANDOM_TERMS", label, text, several=True, optional=True)]


def _build(run: Run, data: Regression) -> RandomCoefficients:
    terms, count = data.terms_of("RANDOM_TERMS"), run.optional_number("COMPONENTS")
    run.report.setting("random_terms", tr("Random terms"), ["const", *terms])
    options = global_options(run, data) | count_options(run, data) | numeric_options(run, "SEED")
    components = None if count is None else int(count)
    return RandomCoefficients(random_terms=terms, components=components, **options)


def _component_style(fit: MixtureFit, names: Mapping[str, str]) -> dict[str, Style]:
    shares = np.linspace(0, 1, len(fit.details.masses))
    shades = (colours.along(colours.SEQUENTIAL, share) for share in shares)
    classes = [(number, str(number), shade) for number, shade in enumerate(shades, 1)]
    return {tr("Component"): styles.categories(tr("Component"), names["component"], classes)}


def _verdict(fit: MixtureFit, dependent: str) -> str:
    details, count = fit.details, len(fit.details.masses)
    if count == 1:
        return "The model has one component: every feature has the same equation."
    shares = listed([percent(share) for share in sorted(details.masses, reverse=True)])
    text = f"The features fall into {count} hidden groups, which hold {shares} of them."
    if 1 not in details.bics:
        return text
    gain = details.bics[1] - details.bics[count]
    side = "below" if gain > 0 else "above"
    return f"{text} The BIC is {rounded(abs(gain), 3)} {side} that of one group."


def _methods(report: Report, fit: MixtureFit) -> str:
    random = listed(["the constant", *report.value("random_terms")[1:]])
    how = "chosen by BIC" if len(fit.details.bics) > 1 else "set beforehand"
    return (
        f"The distribution of {random} was estimated by nonparametric maximum likelihood. Its "
        f"number of mass points, {len(fit.details.masses)}, was {how}."
    )


def _section(report: Report, fit: MixtureFit, *_: object) -> None:
    details = fit.details
    report.heading("Mass points")
    columns: Columns = {
        "component": ("Component", np.arange(len(details.masses)) + 1),
        "weight": ("Weight", details.masses),
    }
    for term, points, is_random in zip(fit.terms, details.mass_points.T, details.is_random):
        columns[f"b_{term}"] = (term if is_random else f"{term} (fixed)", points)
    report.table("mass_points", columns)
    report.note(
        "Each feature's coefficients are posterior means over these components. " + _OF_COUNTS
    )
    counts, bics = zip(*details.bics.items())
    report.table("components", {"components": ("Components", counts), "bic": ("BIC", bics)})
    report.record("log_likelihoods", details.history)
    cycles, labels = np.arange(len(details.history)), ("Cycle", "Log-likelihood")
    report.plot(plots.line("Progress of EM", cycles, details.history, labels))


RANDOM_COEFFICIENTS = ModelDescription(
    "random",
    _build,
    references=("aitkin1996",),
    options={"MODELS": Option(8, tr("Random coefficients"), _parameters, ticked=True)},
    fields=(
        ModelField("component", "Component", attrgetter("details.component"), int),
        ModelField("post_prob", "Probability of the component", attrgetter("details.probability")),
    ),
    styles=_component_style,
    report=ModelReport(
        _section,
        _methods,
        verdict=_verdict,
        figures=lambda fit: {"Components": len(fit.details.masses)},
        cautions=lambda fit: [] if fit.family == "gaussian" else [_OF_COUNTS],
    ),
)


class RandomCoefficientsAlgorithm(ModelAlgorithm):
    key, group_key = "randomcoefficients", "compare"
    models = (RANDOM_COEFFICIENTS,)
    title = tr("Random coefficient model")
    keywords = tr("mixture,npml,latent class,overdispersion,em")
    purpose = tr(
        "Lets coefficients differ between features without regard to where they are: each "
        "feature belongs to one of a few hidden groups. Use it to ask whether the differences "
        "that GWR maps are spatial at all, or for counts that vary more than Poisson allows."
    )
    reading = tr(
        "The report lists the groups, called mass points, with their weights. Each feature gets "
        "its posterior mean coefficients, its most probable group (component) and that group's "
        "probability (post_prob).\n"
        "If the map of the coefficients shows a pattern although the model ignores location, "
        "the variation is spatial."
    )

    def declare(self) -> list[Any]:
        label = tr("Components (empty: by BIC)")
        text = tr("The number of mass points. Empty tries up to 10, while the BIC improves.")
        return [
            *groups.data(),
            *groups.family(),
            *_parameters(),
            kinds.number("COMPONENTS", label, text, low=1, high=MAX_COMPONENTS, whole=True),
            *kinds.advanced(kinds.seed()),
            *groups.replace_results(),
            kinds.sink(tr("Random coefficients"), tr("Every feature, with its coefficients.")),
            groups.paper_table(),
            *kinds.numbers(LOG_LIKELIHOOD=tr("Log-likelihood"), AIC="AIC", BIC="BIC"),
            *groups.counted(),
        ]

    def note(self, run: Run, fit: MixtureFit) -> None:
        run.inform(tr("Components: {count}.", count=len(fit.details.masses)))
