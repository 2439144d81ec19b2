"""The reports of predictions at features and of surfaces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...gwr_engine import HoldoutError, Prediction
from . import maps, plots
from .document import Report
from .tables import field_quartiles, quartile_columns


def error_name(error: HoldoutError, seen: int) -> str:
    """``seen`` counts the targets that the model was fitted on."""
    if not seen:
        return "Hold-out error"
    return "Training error" if seen == len(error.observed) else "Error, partly on training data"


def describe_prediction(
    report: Report,
    prediction: Prediction,
    fields: Sequence[Any],
    error: HoldoutError | None,
    seen: int,
    places: maps.Places,
) -> None:
    if error is not None:
        report.heading(error_name(error, seen))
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
    for caption, values in (
        ("Prediction", prediction.predicted),
        ("Its standard error", prediction.pred_se),
    ):
        if values is not None:
            report.plot(maps.value_map(caption, places, values))
    terms, coefficients = prediction.terms, prediction.coefficients
    report.plot(*maps.value_maps("Coefficient of {}", terms, places, coefficients, True))


def describe_surfaces(report: Report, previews: Mapping[str, np.ndarray]) -> None:
    report.heading("Surfaces")
    columns = quartile_columns([cells.ravel() for cells in previews.values()])
    del columns["null"]
    report.table("bands", {"band": ("Band", list(previews)), **columns})
    report.note("A grid of more than 400 cells across is thinned for this table and these maps.")
    shown = [band for band in previews if not band.startswith(("se_", "t_"))]
    for band in shown[-maps.MOST_MAPS :]:
        report.plot(maps.grid_map(band, previews[band]))
