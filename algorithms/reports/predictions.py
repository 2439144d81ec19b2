"""The reports of predictions at features and of surfaces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...gwr_engine import HoldoutError, Prediction, quantiles
from . import maps, plots
from .document import Report
from .prose.labels import field_label
from .prose.numbers import percent, rounded
from .tables import field_quartiles, quartile_columns


def error_name(error: HoldoutError, seen: int) -> str:
    """``seen`` counts the targets that the model was fitted on."""
    if not seen:
        return "Hold-out error"
    return "Training error" if seen == len(error.observed) else "Error, partly on training data"


def _made(report: Report, predicted: np.ndarray | None, places: str) -> str:
    if predicted is None:
        return f"The {places} get coefficients, and no prediction."
    if not np.isfinite(predicted).any():
        return f"None of the {places} gets a prediction."
    low, high = (rounded(value, 3) for value in quantiles(predicted, [0, 1]))
    return (
        f"The predictions of {report.value('dependent')} run from {low} to {high}, and cover "
        f"{percent(float(np.isfinite(predicted).mean()))} of the {places}."
    )


def describe_prediction(
    report: Report,
    prediction: Prediction,
    fields: Sequence[Any],
    error: HoldoutError | None,
    seen: int,
    places: maps.Places,
    critical: Mapping[str, float],
    scope: str = "",
) -> None:
    """``scope`` says which targets the error counts."""
    report.finding(_made(report, prediction.predicted, "targets"))
    report.methods.append("The model was then fitted at each target.")
    if error is not None:
        fair = "that the model had not seen" if not seen else f"of which it had seen {seen:,}"
        report.finding(
            f"At {len(error.observed):,} targets {fair}, the predictions miss by "
            f"{rounded(error.rmse, 3)} (root mean square). {scope}".rstrip()
        )
        report.heading(error_name(error, seen), "result")
        figures = {
            "n": ("Targets with an observed value", len(error.observed)),
            "in_input": ("Of these, features of the input", seen),
            "rmse": ("Root mean squared error", error.rmse),
            "mae": ("Mean absolute error", error.mae),
            "bias": ("Mean of predicted less observed", error.bias),
            "coverage": ("Share inside the interval", error.coverage),
        }
        report.figures("holdout", figures)
        report.plot(plots.observed_against_predicted(error.observed, error.predicted))
    report.heading("At the targets")
    field_quartiles(report, "targets", fields)
    named = {"Prediction": prediction.predicted, "Its standard error": prediction.pred_se}
    pictures = [maps.value_map(k, places, v) for k, v in named.items() if v is not None]
    terms, coefficients = prediction.terms, prediction.coefficients
    t, signs = prediction.t_values, None
    if t is not None and critical:
        signs = np.where(np.isnan(t), np.nan, np.abs(t) >= list(critical.values()))
    pictures += maps.value_maps("Coefficient of {}", terms, places, coefficients, True, signs)
    if report.maps("Maps", pictures) and signs is not None:
        report.note("Grey coefficients are not significant.")


def describe_surfaces(
    report: Report, previews: Mapping[str, np.ndarray], critical: Mapping[str, float]
) -> None:
    time = report.value("at_time")
    report.finding(
        _made(report, previews.get("predicted"), f"cells in {time}" if time else "cells")
    )
    report.methods.append("The model was then fitted at the centre of each cell of a grid.")
    pictures = []
    for band, cells in previews.items():
        tested = band.startswith("b_") and band[2:] in critical
        muted = np.abs(previews[f"t_{band[2:]}"]) < critical[band[2:]] if tested else None
        if not band.startswith(("se_", "t_", "opacity_")):
            pictures.append(maps.grid_map(field_label(band), band, cells, muted))
    if report.maps("Maps", pictures[-maps.MOST_MAPS :]):
        report.note("Grey coefficients are not significant. Maps of one colour are left out.")
    report.heading("Surfaces")
    measured = {band: cells for band, cells in previews.items() if not band.startswith("opacity_")}
    columns = quartile_columns([cells.ravel() for cells in measured.values()])
    del columns["null"]
    report.table("bands", {"band": ("Band", list(measured)), **columns})
    report.note("A grid of more than 400 cells across is thinned for this table and the maps.")
