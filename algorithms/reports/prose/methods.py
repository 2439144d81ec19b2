"""The paragraph that a user can paste into a paper."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ....gwr_engine import CRITERION_LABELS, Fit, LocalMoran
from ..document import Report
from ..model_report import ModelReport
from .effects import on_scale
from .numbers import listed, rounded

_FAMILIES = {
    "poisson": "a Poisson family and a log link",
    "binomial": "a binomial family and a logit link",
    "negative_binomial": "a negative binomial family and a log link",
}
_FAMILIES_UNDER_A_KERNEL = {
    "poisson": "nakaya2005",
    "binomial": "atkinson2003",
    "negative_binomial": "dasilva2014",
}
CORRECTIONS_USED = {
    "none": "without correction for multiple testing",
    "bonferroni": "with Bonferroni's correction",
    "fdr": "controlling the false discovery rate",
    "effective": "corrected for the effective number of tests",
}
_SOURCES = {
    "fdr": ["benjamini1995"],
    "effective": ["dasilva2016"],
    "aicc": ["hurvich1998"],
    "aic": ["akaike1974"],
    "bic": ["schwarz1978"],
}
_METRICS = {"euclidean": "Euclidean", "manhattan": "Manhattan", "great_circle": "great-circle"}
TRAVELLED = {
    "network": "the shortest distance along a network",
    "travel_time": "the shortest travel time along a network",
    "costs": "given origin–destination costs",
}
_ROLES = {"exposure": "the exposure", "trials": "the number of trials", "weights": "prior weights"}


def with_article(model: str) -> str:
    """As it stands within a sentence."""
    name = model if model[:2].isupper() else model[0].lower() + model[1:]
    if "GWR" in name:
        return name
    return (
        f"the {name}"
        if re.search("model|method|regression|expansion", name)
        else f"the {name} model"
    )


def features_used(report: Report) -> str:
    used, skipped = report.value("input_used"), report.value("input_skipped")
    return f"{used or 0:,} features" + (f" (after leaving out {skipped:,})" if skipped else "")


def classes_used(phrases: Mapping[str, str], terms: Sequence[str]) -> list[str]:
    """What the terms of categorical fields stand for, from ``Report.class_phrases``."""
    return [f"{term} is {phrases[term].rstrip(',')}." for term in terms if term in phrases]


def correction_used(report: Report, correction: str) -> str:
    return CORRECTIONS_USED[correction] + report.cite(*_SOURCES.get(correction, []))


def family_used(report: Report, family: str, under_a_kernel: bool) -> str:
    """The clause that follows a model's name; empty for the Gaussian family."""
    if family not in _FAMILIES:
        return ""
    source = _FAMILIES_UNDER_A_KERNEL[family] if under_a_kernel else "mccullagh1989"
    return f" with {_FAMILIES[family]}{report.cite(source)}"


def _model(report: Report, fit: Fit, model: ModelReport, works: Sequence[str]) -> list[str]:
    text = f"We modelled {on_scale(fit, str(report.value('dependent')))} on {listed(fit.terms[1:])}"
    name = with_article(fit.model).replace("GWR", "geographically weighted regression")
    if fit.model.startswith("Local linear"):
        works = [*works, "wang2008"]
    name += report.cite(*works, lead="GWR" if fit.model == "GWR" else "")
    text += f" at {fit.n:,} {report.row}s, using {name}"
    text += family_used(report, fit.family, under_a_kernel=fit.bandwidth is not None)
    sentences = [f"{text}, and θ = {rounded(fit.theta, 3)}." if fit.theta else f"{text}."]
    if skipped := report.value("input_skipped"):
        sentences.append(f"Another {skipped:,} lacked a usable value or place.")
    for role, label in _ROLES.items():
        if report.value(role):
            sentences.append(f"The field {report.value(role)} gave {label}.")
    for term in fit.equation:
        if term.is_logged:
            sentences.append(f"{term.name} is the natural logarithm of {term.variables[0]}.")
        elif term.factors:
            sentences.append(f"{term.name} is {' times '.join(term.factors)}, each less its mean.")
    sentences += classes_used(report.class_phrases, fit.terms)
    if fit.dependent_scale != "identity":
        sentences.append(
            "Fitted and predicted values were turned into means in the original units"
            f"{report.cite('duan1983')}, and the information criteria include the Jacobian of the "
            f"transformation{report.cite('box1964')}."
        )
    if report.value("standardize"):
        sentences.append("The variables were standardised.")
    if model.methods:
        sentences.append(model.methods(report, fit))
    return sentences


def kernel_used(report: Report, bandwidth: str, criterion: str | None) -> str:
    kind = "an adaptive" if report.value("adaptive") else "a fixed"
    kernel = str(report.value("kernel")).replace("gaussian", "Gaussian")
    text = f"Weights came from {kind} {kernel} kernel of"
    if (metric := report.value("metric")) in TRAVELLED:
        text += f" {TRAVELLED[metric]}{report.cite('lu2014')}, with {bandwidth}"
    else:
        text += f" {_METRICS.get(metric, 'Euclidean')} distance, with {bandwidth}"
    how = "set beforehand"
    if criterion is not None:
        label = (
            "cross-validation" if criterion == "cv" else f"minimising {CRITERION_LABELS[criterion]}"
        )
        how = f"chosen by {label}{report.cite(*_SOURCES.get(criterion, []))}"
    return " ".join([f"{text}, {how}.", *limited_reach(report)])


def limited_reach(report: Report) -> list[str]:
    if report.value("reached") is None:
        return []
    return [
        f"The median feature could reach only {report.value('reached'):,} features, and no kernel "
        "went beyond those in reach."
    ]


def _kernel(report: Report, fit: Fit, model: ModelReport, unit: str) -> list[str]:
    if fit.bandwidth is None:
        return []
    sizes, search = [rounded(size) for size in np.atleast_1d(fit.bandwidth)], fit.search
    bandwidth = f"a bandwidth of {sizes[0]} {unit}"
    if np.ndim(fit.bandwidth):
        each = [f"{size} for {term}" for size, term in zip(sizes, ["the constant", *fit.terms[1:]])]
        bandwidth = f"bandwidths in {unit} of {listed(each)}"
        search = next(iter(model.term_searches(fit)), None)
    sentences = [kernel_used(report, bandwidth, search.criterion if search else None)]
    if fit.search is not None and not np.ndim(fit.bandwidth):
        low, high = map(rounded, fit.search.interval)
        if low != high:
            sentences.append(f"Bandwidths from {low} to {high} fitted about as well.")
    if search and fit.leaves_groups_out:
        sentences.append(f"The search left whole groups out{report.cite('roberts2017')}.")
    if search and fit.searched_with_kriging:
        sentences.append("The search scored the prediction with the kriged residual added.")
    if fit.approximation is not None and report.value("metric") in TRAVELLED:
        sentences.append(
            "Distances were estimated from those of landmarks, which moved the coefficients by "
            f"{rounded(fit.approximation.rms, 2)} standard errors (root mean square)."
        )
    elif fit.approximation is not None:
        sentences.append(
            f"Local fits were interpolated between exact ones{report.cite('cleveland1991')}, to "
            f"within {rounded(fit.approximation.rms, 2)} standard errors (root mean square)."
        )
    return sentences


def _errors(report: Report, fit: Fit, model: ModelReport) -> str:
    errors = fit.errors
    if errors is None:
        return model.classical_errors
    shape = f"Matérn, smoothness {errors.smoothness}" if errors.smoothness > 0.5 else "exponential"
    parts = {
        f"spatial correlation ({shape})": errors.spatial,
        "spatial correlation (by the constant's surface)": errors.surface,
        "an effect shared by near places": errors.cell,
        "correlation over space and time (exponential)": errors.transient,
        "an effect shared within groups": errors.group,
        "unequal variance": errors.variance_ratio > 1,
        "overdispersion": errors.dispersion > 1,
    }
    found = listed([name for name, kept in parts.items() if kept])
    # GLS and the random intercept are published models, and have no such setting.
    source = "plugin's own error model" if report.value("errors") else "error model"
    source += f", estimated by restricted likelihood{report.cite('patterson1971')}"
    if not found:
        return f"The {source}, found no spatial correlation or group effect."
    return f"Standard errors allow for {found}, by the {source}."


def add_fit_methods(
    report: Report,
    fit: Fit,
    model: ModelReport,
    works: Sequence[str],
    unit: str,
    tested: bool,
    of_time: Sequence[str] = (),
) -> None:
    """``works`` are the keys of the model's own sources."""
    sentences = [*_model(report, fit, model, works), *_kernel(report, fit, model, unit), *of_time]
    if fit.std_errors is not None:
        sentences.append(_errors(report, fit, model))
        if fit.errors is not None and report.value("metric") in TRAVELLED:
            sentences.append("That model used straight-line distance.")
    if tested and fit.std_errors is not None:
        level = f"{100 * fit.alpha:g}%"
        correction = correction_used(report, fit.correction)
        sentences.append(f"Local coefficients were tested at the {level} level, {correction}.")
    report.methods[:0] = sentences


def neighbours_used(report: Report) -> str:
    distance = f"{rounded(report.value('distance') or 0)} {report.value('distance_unit')}"
    kinds = {
        "queen": "polygons that share a point (queen contiguity)",
        "rook": "polygons that share an edge (rook contiguity)",
        "nearest": f"the {report.value('k')} nearest features",
        "band": f"the features within {distance}",
        "gaussian": f"weighted by a Gaussian kernel of {distance}",
    }
    rows = ", with row-standardised weights" if report.value("row_standardize") else ""
    return f"Neighbours were {kinds.get(report.value('neighbours'), 'given')}{rows}."


def rates_used(report: Report) -> list[str]:
    if not report.value("base_field"):
        return []
    return [f"The rates were standardised by empirical Bayes{report.cite('assuncao1999')}."]


def moran_cited(report: Report, *keys: str) -> str:
    return report.cite(*keys, *(["anselin2002"] if report.value("lag_field") else []))


def add_local_moran_methods(report: Report, result: LocalMoran, subject: str) -> None:
    report.methods += [
        f"We computed local Moran's I{moran_cited(report, 'anselin1995')} of {subject} at "
        f"{features_used(report)}.",
        *rates_used(report),
        neighbours_used(report),
        f"{'Two' if result.two_sided else 'One'}-sided p values came from "
        f"{result.permutations:,} conditional permutations, and were "
        f"judged at the {100 * result.testing.alpha:g}% level, "
        f"{correction_used(report, result.testing.correction)}.",
    ]
