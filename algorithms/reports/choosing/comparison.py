"""The reports of the model comparison and of small-area totals."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ....gwr_engine import CLEAR_DIFFERENCE, ESTIMATORS, Comparison, Entry, SmallAreas
from .. import colours, maps, plots
from ..document import Report
from ..prose.effects import on_scale
from ..prose.methods import family_used, features_used, with_article
from ..prose.numbers import listed, rounded
from ..tables import Columns

_MOST_MAPS = 60
_ESTIMATOR_LABELS = ("Horvitz–Thompson", "Global", "GWR")


def comparison_columns(comparison: Comparison) -> Columns:
    entries, favoured = comparison.entries, comparison.favoured
    aicc = np.array([entry.aicc for entry in entries])
    lowest = np.nanmin(aicc) if favoured else np.nan
    ranks = {entry: rank for rank, entry in enumerate(comparison.ranking, 1)}
    return {
        "model": ("Model", [entry.name for entry in entries]),
        "enp": ("Effective parameters", [entry.enp for entry in entries]),
        "aicc": ("AICc", aicc),
        "delta_aicc": ("Above the lowest", aicc - lowest),
        "cv_rmse": ("Prediction error (RMSE)", [entry.cv_rmse for entry in entries]),
        "moran_i": ("Residual Moran's I", [entry.moran_i for entry in entries]),
        "seconds": ("Seconds", [entry.seconds for entry in entries]),
        "status": ("Status", [entry.note or "ok" for entry in entries]),
        "rank": ("Rank", [ranks.get(entry, np.nan) for entry in entries]),
    }


def _why_not_favoured(rival: Entry, favoured: Entry) -> str:
    lead = favoured.aicc - rival.aicc
    if rival.shape_gain and rival.aicc + rival.shape_gain > favoured.aicc - CLEAR_DIFFERENCE:
        why = "it owes that to fitting skewed errors or outliers, and not to better coefficients"
    elif rival.predicts_worse:
        why = "it predicts held-out features clearly worse"
    else:
        why = "so small a lead is weak evidence, and the simpler model is preferred"
    return f"{rival.name} has an AICc that is {lead:.1f} lower, but {why}."


def comparison_verdict(comparison: Comparison) -> str:
    favoured, predictor = comparison.favoured, comparison.best_predictor
    sentences = ["No model has an AICc to compare."]
    if favoured is not None and comparison.by_prediction:
        cause = "come in groups" if comparison.groups else "are overdispersed counts"
        sentences = [
            f"The evidence favours: {favoured.name}.",
            f"The observations {cause}, so a model can lower its AICc by fitting their noise.",
            "A more flexible model is therefore favoured only if it predicts clearly better what "
            "it has not seen.",
        ]
        lowest = min(comparison.ranking, key=lambda entry: entry.aicc)
        if lowest.aicc < favoured.aicc - 0.05:
            lead = favoured.aicc - lowest.aicc
            sentences.append(f"So {lowest.name} is not, though its AICc is {lead:.1f} lower.")
    elif favoured is not None:
        lower = [entry for entry in comparison.ranking if entry.aicc < favoured.aicc - 0.05]
        sentences = [
            f"The evidence favours: {favoured.name}.",
            "The AICc weighs a model's fit against its number of parameters, and lower is better.",
            *(
                [_why_not_favoured(rival, favoured) for rival in lower]
                or ["This one's is the lowest."]
            ),
        ]
    if predictor is not None:
        sentences.append(f"The lowest error on held-out features: {predictor.name}.")
    return " ".join(sentences)


def _methods(
    report: Report, comparison: Comparison, works: Mapping[str, Sequence[str]]
) -> list[str]:
    fits = {entry.name: entry.fit for entry in comparison.entries if entry.fit is not None}
    models = [with_article(name) + report.cite(*works[name]) for name in fits]
    first = next(iter(fits.values()))
    has_kernel = any(fit.bandwidth is not None for fit in fits.values())
    groups = (
        f", with whole groups held out{report.cite('roberts2017')}" if comparison.groups else ""
    )
    sentences = [
        f"We modelled {on_scale(first, report.value('dependent'))} on {listed(first.terms[1:])} at "
        f"{features_used(report)}{family_used(report, first.family, has_kernel)}, using "
        f"{listed(models)}.",
        f"The models were compared by their AICc{report.cite('burnham2002')}, and by their "
        f"prediction error in {comparison.folds}-fold cross-validation{groups}.",
    ]
    if failed := [with_article(each.name) for each in comparison.entries if each.fit is None]:
        sentences.append(f"We could not fit {listed(failed)}.")
    return sentences


def describe_comparison(
    report: Report, comparison: Comparison, places: maps.Places, works: Mapping[str, Sequence[str]]
) -> None:
    """``works`` has the keys of each model's sources, by its name."""
    report.heading("Models", "result")
    report.finding(*re.split(r"(?<=\.) (?=[A-Z])", comparison_verdict(comparison), maxsplit=1))
    report.methods += _methods(report, comparison, works)
    report.record("favoured", comparison.favoured and comparison.favoured.name)
    ranked = (f"{rank}. {entry.name}" for rank, entry in enumerate(comparison.ranking, 1))
    report.text(f"From best to worst: {', '.join(ranked) or 'none'}.")
    report.table("models", comparison_columns(comparison))
    groups = (
        f" Each of the {comparison.groups:,} groups is held out whole." if comparison.groups else ""
    )
    report.note(
        f"AICc uses the full likelihood for every model. The prediction error comes from "
        f"{comparison.folds} seeded folds, on the {comparison.cv_count:,} features that every "
        "model could predict; the folds keep the bandwidths and components of the full "
        f"fits.{groups}"
    )
    fits = {entry.name: entry.fit for entry in comparison.entries if entry.fit is not None}
    terms = next(iter(fits.values())).terms
    for number, term in enumerate(terms[: max(1, _MOST_MAPS // len(fits))]):
        ranges = np.array(
            [colours.shown_range(fit.coefficients[:, number]) for fit in fits.values()]
        )
        limits = (ranges[:, 0].min(), ranges[:, 1].max())
        pictures = []
        for name, fit in fits.items():
            muted = None if fit.significance is None else fit.significance[:, number] == 0
            values = fit.coefficients[:, number]
            pictures.append(maps.value_map(name, places, values, True, limits, muted))
        if report.maps(f"Coefficient of {term}", pictures):
            report.note("Grey is not significant. Models whose map has one colour are left out.")


def area_columns(result: SmallAreas) -> Columns:
    columns: Columns = {
        "area": ("Area", result.areas),
        "n_units": ("Units", result.n_units),
        "n_sampled": ("Sampled", result.n_sampled),
    }
    tables = {
        "total": ("Total", result.totals),
        "bias": ("Bias", result.bias),
        "rrmse": ("Relative RMSE", result.relative_rmse),
    }
    for prefix, (title, table) in tables.items():
        for key, label, values in zip(
            ESTIMATORS, _ESTIMATOR_LABELS, [] if table is None else table.T
        ):
            columns[f"{prefix}_{key}"] = (f"{title}: {label}", values)
    return columns


def describe_areas(report: Report, result: SmallAreas) -> None:
    total = rounded(float(result.totals[:, -1].sum()))
    report.finding(
        f"The {len(result.areas):,} areas add up to {total} by "
        f"GWR, from a sample of {result.n_sampled.sum():,} of their {result.n_units.sum():,} units."
    )
    report.methods.append(
        "An area's total is the sum of its sampled values and the predictions for its other units"
        f"{report.cite('royall1970')}. It was set beside the area's own sample, scaled up"
        f"{report.cite('horvitz1952')}."
    )
    if result.bias is not None and result.relative_rmse is not None:
        report.heading(f"Errors over {result.replications:,} samples")
        errors = np.ma.masked_invalid(result.relative_rmse).mean(axis=0).filled(np.nan)
        columns = {
            "estimator": ("Estimator", _ESTIMATOR_LABELS),
            "mean_absolute_bias": ("Mean absolute bias", np.abs(result.bias).mean(axis=0)),
            "mean_rrmse": ("Mean relative RMSE", errors),
        }
        report.table("estimators", columns)
        names = ("HT", *_ESTIMATOR_LABELS[1:])
        for label, table in (("Bias", result.bias), ("Relative RMSE", result.relative_rmse)):
            report.plot(plots.box_plots(f"{label} over the areas", list(table.T), names, label))
    report.heading("Totals", "result")
    report.table("areas", area_columns(result))
