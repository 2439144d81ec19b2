"""The reports of predictions at features and of surfaces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...gwr_engine import HoldoutError, KrigingGain, Prediction, quantiles
from . import colours, maps, plots
from .document import Report
from .prose.labels import field_label
from .prose.numbers import percent, rounded
from .tables import field_quartiles, quartile_columns


def error_name(error: HoldoutError, seen: int) -> str:
    """``seen`` counts the targets that the model was fitted on."""
    if not seen:
        return "Hold-out error"
    return "Training error" if seen == len(error.observed) else "Error, partly on training data"


def _range_of_predictions(report: Report, predicted: np.ndarray | None, places: str) -> str:
    if predicted is None:
        return f"The {places} get coefficients, and no prediction."
    if not np.isfinite(predicted).any():
        return f"None of the {places} gets a prediction."
    low, high = (rounded(value, 3) for value in quantiles(predicted, [0, 1]))
    return (
        f"The predictions of {report.value('dependent')} run from {low} to {high}, and cover "
        f"{percent(float(np.isfinite(predicted).mean()))} of the {places}."
    )


def _as_predictor(report: Report) -> str:
    return report.cite("harris2011") if report.value("kernel") else ""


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
    report.finding(_range_of_predictions(report, prediction.predicted, "targets"))
    report.methods.append(
        f"The coefficients were then estimated at each target{_as_predictor(report)}."
    )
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


def describe_scenario(
    report: Report, changed: Mapping[str, int], change: np.ndarray, places: maps.Places | None
) -> str:
    """``changed`` counts the targets that differ from the input, by field. Returns the finding."""
    fields = ", ".join(f"{field} in {count:,} features" for field, count in changed.items())
    finding = f"This is a scenario: the targets are the input, with other values of {fields}."
    known = change[np.isfinite(change)]
    if lacking := len(change) - len(known):
        finding += f" {lacking:,} of the targets lack a prediction, so their change is not known."
    if len(known):
        where = "At the others, the" if lacking else "The"
        mean, low, high = (float(each(known)) for each in (np.mean, np.min, np.max))
        finding += (
            f" {where} prediction of {report.value('dependent')} changes by {rounded(mean, 3)} on "
            f"average, from {rounded(low, 3)} to {rounded(high, 3)}. That is what goes with such "
            "values in these data; it need not be what changing them would cause."
        )
        report.heading("Scenario", "result")
        figures = {
            "mean": ("Mean change in the prediction", mean),
            "min": ("Least", low),
            "max": ("Greatest", high),
        }
        report.figures("scenario", figures)
        if places is not None:
            report.plot(maps.value_map("Change in the prediction", places, change, diverging=True))
    report.finding(finding)
    return finding


def describe_surfaces(
    report: Report, previews: Mapping[str, np.ndarray], critical: Mapping[str, float]
) -> None:
    time = report.value("at_time")
    cells_named = f"cells in {time}" if time else "cells"
    report.finding(_range_of_predictions(report, previews.get("predicted"), cells_named))
    report.methods.append(
        "The coefficients were then estimated at the centre of each cell of a grid"
        f"{_as_predictor(report)}."
    )
    pictures = []
    for band, cells in sorted(previews.items(), key=lambda item: not item[0].startswith("pred")):
        tested = band.startswith("b_") and band[2:] in critical
        muted = np.abs(previews[f"t_{band[2:]}"]) < critical[band[2:]] if tested else None
        if not band.startswith(("se_", "t_", "opacity_")):
            pictures.append(maps.grid_map(field_label(band), band, cells, muted))
    if report.maps("Maps", pictures[: maps.MOST_MAPS]):
        report.note("Grey coefficients are not significant. Maps of one colour are left out.")
    report.heading("Surfaces")
    measured = {band: cells for band, cells in previews.items() if not band.startswith("opacity_")}
    columns = quartile_columns([cells.ravel() for cells in measured.values()])
    del columns["null"]
    report.table("bands", {"band": ("Band", list(measured)), **columns})
    report.note("A grid of more than 400 cells across is thinned for this table and the maps.")


def kriging_finding(report: Report, gain: KrigingGain) -> str:
    scale = ", on the model's scale" if report.value("dependent_scale") else ""
    text = (
        f"The cross-validated error is {rounded(gain.rmse, 3)} with the kriged residuals, and "
        f"{rounded(gain.plain_rmse, 3)} without (root mean square{scale})."
    )
    return f"{text} They do not help here." if gain.rmse >= gain.plain_rmse else text


def describe_kriging(report: Report, gain: KrigingGain | None) -> None:
    if gain is None:
        return
    report.finding(kriging_finding(report, gain))
    report.methods.append(
        "The residuals of the local equation at the 24 nearest places were kriged, under the "
        f"estimated error model, and added{report.cite('hengl2007', 'harris2010a')}."
    )
    report.heading("Kriged residuals", "result")
    figures = {
        "rmse": ("Cross-validated error with them", gain.rmse),
        "plain_rmse": ("Without them", gain.plain_rmse),
        "inflation": ("Factor on the variances, to meet that error", gain.inflation),
    }
    report.figures("kriging", figures)
    left_out = f"Each of {gain.folds} folds" if gain.folds else "Each place or group"
    report.note(f"{left_out} is left out in turn. The error model comes from all the features.")


def describe_downscaling(
    report: Report, places: maps.Places, y: np.ndarray, preview: np.ndarray, fineness: float
) -> None:
    """``fineness`` is the number of the prediction's cells to one of the dependent raster."""
    keeps = ", and keeps its mean" if report.value("keep_means") else ""
    if fineness > 1:
        spline = ""
        if keeps:
            spline = ", and a quadratic spline restored each coarse cell's mean"
            spline += report.cite("tobler1979")
        report.finding(
            f"The prediction has about {rounded(fineness, 2)} cells to each one of "
            f"{report.value('dependent')}{keeps}. Its detail assumes that "
            "what holds between the coarse cells also holds within them."
        )
        report.methods.append(
            "Finer rasters were averaged to the dependent grid. The coefficients were interpolated "
            f"bilinearly and applied to the finest{spline}."
        )
    limits = colours.band_range("predicted", preview)
    before = maps.value_map("The dependent raster", places, y, limits=limits)
    after = maps.grid_map("Prediction", "predicted", preview, None)
    report.maps("Prediction", [before, after], "result")
