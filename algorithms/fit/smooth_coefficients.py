"""gwr:smoothcoefficients"""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...gwr_engine import MAX_DETAIL, MAX_SMOOTH_TERMS, Fit, SmoothCoefficients, SmoothDetails
from ..reports import plots
from ..reports.document import Report
from ..reports.model_report import ModelReport
from ..reports.prose.effects import modelled_quantity
from ..reports.prose.numbers import listed
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, Option
from ..support.modelling.options import (
    count_options,
    global_options,
    numeric_options,
    testing_options,
)
from ..support.output.run import Run
from ..support.parameters import groups, kinds
from ..support.reading.regression.variables import Regression

SmoothFit = Fit[SmoothDetails, None]


def _parameters() -> list[Parameter]:
    bends = tr(
        "Let each variable's effect bend, by one curve for the whole map, where the data show it. "
        "Without that, a curve can pass for a slope that varies."
    )
    functions = tr(
        "The number of functions that each smooth surface is made of. It only limits how fine a "
        "surface can be. Empty gives each as many as the data ask for, up to 600."
    )
    label = tr("Functions per surface (empty: chosen)")
    detail = kinds.number("DETAIL", label, functions, None, 2, MAX_DETAIL, whole=True)
    curves = kinds.added_later(kinds.flag("CURVES", tr("Let effects bend"), bends, True))
    return [curves, *kinds.advanced(groups.global_terms(), detail)]


def _build(run: Run, data: Regression) -> SmoothCoefficients:
    options = global_options(run, data) | count_options(run, data) | testing_options(run)
    options |= numeric_options(run, "DETAIL")
    if run.has("METRIC") and run.choice("METRIC", groups.METRICS) != "euclidean":
        run.warn(tr("Smooth coefficients use straight-line distance, whatever 'Distance' says."))
    curves, held = run.flag("CURVES"), data.terms_of("GLOBAL_TERMS")
    run.report.setting("errors", tr("Errors"), "estimated", groups.ERRORS["estimated"])
    run.report.setting("curves", tr("Let effects bend"), curves)
    if held and not run.report.value("global_terms"):  # mixed GWR may have listed more
        run.report.setting("global_terms", tr("Global terms"), held)
    return SmoothCoefficients(curves=curves, global_terms=held, **options)


def _methods(report: Report, fit: SmoothFit) -> str:
    held, slopes = report.value("global_terms"), zip(fit.terms[1:], fit.details.functions[1:])
    text = "Each coefficient could be a penalised surface"
    text += f", except that of {listed(held)}" if held else ""
    if report.value("curves"):
        text += ", and each variable's effect could bend by one curve for the whole map"
    text += (
        ". Restricted maximum likelihood chose their smoothness, and a slope's surface or a curve "
        "was kept if it gained 3.5 in twice the log-likelihood."
    )
    surfaces = listed([term for term, functions in slopes if functions])
    text += f" A surface was kept for {surfaces}." if surfaces else " No slope kept a surface."
    if fit.curved_terms:
        text += f" A curve was kept for {listed(fit.curved_terms)}."
    elif report.value("curves"):
        text += " No curve was kept."
    return f"{text} Intervals came from the posterior covariance."


def _describe_scales(report: Report, fit: SmoothFit) -> None:
    details = fit.details
    report.heading("Scale of each term")
    columns = {
        "term": ("Term", fit.terms),
        "form": ("Fitted as", np.where(details.functions > 0, "a surface", "one value")),
        "enp": ("Effective parameters", details.enps),
        "functions": ("Functions", details.functions),
        "smoothness": ("Smoothness (0.5 to 4)", details.smoothness),
    }
    report.table("scales", columns)
    report.record("converged", details.converged)
    report.note(
        "More effective parameters mean a finer scale. The verdicts come from another test, which "
        "usually asks for more evidence, so the two can disagree. "
        "One value is the slope for the map as a whole, and its "
        "interval leaves out any variation too faint to find. The constant is fitted where the "
        "variables are at their means; b_const is where they are 0, so it moves with any slope."
    )


def _describe_curves(report: Report, fit: SmoothFit) -> None:
    curves, keys = fit.details.curves, ("value", "effect", "low", "high")
    columns = {each.term: (each.values, each.effects, each.low, each.high) for each in curves}
    rows = {term: [dict(zip(keys, row)) for row in zip(*own)] for term, own in columns.items()}
    report.record("curves", rows)
    if report.maps("Curves", map(plots.effect_curve, curves), "result"):
        report.note(
            f"The red curve is each variable's effect on {modelled_quantity(report, fit)}, with "
            "its 95% interval, around a mean of 0. The variable's coefficient is the slope of the "
            "grey line, which is nearest to it where most values lie. If that slope varies over "
            "the map, line and curve tilt together, and are drawn for a middling place."
        )


def _section(report: Report, fit: SmoothFit, *_: object) -> None:
    _describe_curves(report, fit)
    _describe_scales(report, fit)


SMOOTH = ModelDescription(
    "smooth",
    _build,
    references=("comber2024", "murakami2021", "wood2011"),
    options={
        "METHOD": Option(7, tr("Smooth coefficients"), _parameters),
        "MODELS": Option(13, tr("Smooth coefficients"), _parameters, ticked_in_dialog=True),
    },
    own_settings=("GLOBAL_TERMS", "DETAIL"),
    unused_settings=("BANDWIDTH", "BANDWIDTH_MIN", "BANDWIDTH_MAX", "KRIGE_RESIDUALS"),
    has_local_r2=False,
    report=ModelReport(_section, _methods, baseline="one equation for the whole map"),
    next_steps=("stationaritytest", "predict", "surface"),
)


class SmoothCoefficientsAlgorithm(ModelAlgorithm):
    key, group_key = "smoothcoefficients", "fit"
    models = (SMOOTH,)
    title = tr("Smooth coefficients")
    keywords = tr("regression,gam,spline,gaussian process,svc,curve,intervals,multiscale,counts")
    stages = {"fit": 200}
    purpose = tr(
        "Fits each coefficient as a smooth surface over the map, with no bandwidth to choose. Use "
        "it when you will quote intervals: a kernel flattens peaks, and GWR's intervals often "
        "miss them.\n"
        "Each term finds its own scale, in every family, and may shrink to one value. Each "
        "variable's effect may also bend, by one curve for the whole map. It always allows for "
        "correlated errors, groups, unequal variance and overdispersion, and takes up to "
        "{terms} terms.",
        terms=MAX_SMOOTH_TERMS,
    )
    reading = tr(
        "The fields and styles are those of GWR, without local R² and condition numbers. A slope "
        "that has shrunk to one value is tested once, without correction.\n"
        "Beside a curve, b_ is the slope of the straight line that comes nearest to the "
        "variable's effect at that place. It can be near 0 for an effect that falls and then "
        "rises, so look at the report's plot. 'fitted' includes the curves, and then differs from "
        "the sum of the coefficients times the values.\n"
        "The intervals hold on average over the map, and less often right at a sharp step."
    )

    def declare(self) -> list[Any]:
        model = [*groups.data(), *groups.family(), groups.group(), *_parameters()]
        model += kinds.advanced(*groups.travel_group(usable=()))
        outputs = groups.fit_outputs(tr("Smooth coefficients"), bandwidth=False)
        return kinds.with_dialog_defaults([*model, *groups.testing(), *outputs])
