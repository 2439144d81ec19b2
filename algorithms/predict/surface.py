"""gwr:surface"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterDistance, QgsProcessingParameterExtent

from ...gwr_engine import (
    Approximation,
    Extrapolation,
    Fit,
    GWRError,
    Prediction,
    Runner,
    extrapolation_warnings,
    logarithm_warnings,
)
from ..reports.predictions import describe_kriging, describe_surfaces
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, offered
from ..support.modelling.fitting import critical_t_values, note_approximation, report_fit
from ..support.modelling.negatives import NegativePredictions
from ..support.output.run import Run
from ..support.output.styling.raster_styles import band_styles, opacities
from ..support.output.writing.rasters import RasterOutput
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.rasters.covariates import GridVariables, model_with_rasters
from ..support.reading.rasters.grid import Grid, read_grid
from ..support.reading.rasters.mask import Mask, surface_mask
from ..support.reading.regression.variables import Regression
from ..support.reading.times.timeline import Timeline, chosen_time
from .method import fit_by_method, method_parameters


class SurfaceAlgorithm(Algorithm):
    key, group_key = "surface", "predict"
    title = tr("Coefficient and prediction surfaces")
    keywords = tr("raster,grid,prediction,interpolation,kriging,stations")
    stages = {"fit": 80, "cells": 250}
    purpose = tr(
        "Fits a model at the centre of every cell of a grid, and writes its coefficients as a "
        "raster. The cells are true fits, not interpolated from the features.\n"
        "Give explanatory rasters, such as elevation for rainfall, and it also writes the "
        "predicted surface. Leave the explanatory fields empty to have the rasters read at the "
        "features. Kriged residuals often sharpen the prediction. "
        "A mask keeps the result to your study area; in the dialog, an input of polygons is its "
        "own. The method, bandwidth, extent and classes are under Advanced.\n"
        "With a time field, under Advanced, the surfaces are for one time, which may lie in the "
        "future."
    )
    reading = tr(
        "The coefficient raster has a band for each coefficient (b_), standard error (se_) and "
        "t value (t_), and the local R². Pick one in the results panel, or under Styles in the "
        "layer's menu. Faded or grey cells are not significant. "
        "The prediction raster has the prediction and its standard error; for counts it is a "
        "rate or a probability.\n"
        "Cells far from any feature are extrapolated, so look at the standard errors too. The "
        "prediction's band 'extrapolated' is 1 there, 2 where a raster's value is well outside "
        "the data's range, and 3 for both. It is 4 where a multiscale prediction is far from basic "
        "GWR's."
    )

    def declare(self) -> list[Any]:
        extent = QgsProcessingParameterExtent(
            "EXTENT", tr("Extent (empty: the input's)"), optional=True
        )
        pixel = QgsProcessingParameterDistance(
            "PIXEL_SIZE", tr("Pixel size (empty: 250 cells across)"), None, "INPUT", True, 0
        )
        pairing = tr(
            "With no explanatory fields, every band is a variable, and is read at the features. "
            "Else give one per field, in their order. Last comes one of class codes per "
            "categorical field. They may have any CRS or resolution."
        )
        text = tr(
            "Add a band per term, 255 where it is significant and 30 elsewhere, by which the "
            "coefficient's style fades."
        )
        fading = kinds.flag("OPACITY_BANDS", tr("Fade what is not significant"), text)
        text = tr("A number or a date such as 2001-03-15, as the time field has them.")
        at_time = kinds.string("AT_TIME", tr("Time of the surfaces (empty: the last)"), text)
        text = tr(
            "If the input has polygons and no mask is given, cells outside them get no data. "
            "Small polygons that lie far apart, such as plots, are no mask."
        )
        within = kinds.flag("MASK_BY_INPUT", tr("Take the input's polygons as the mask"), text)
        return [
            *kinds.with_advanced(groups.local_model(travel=()), "CATEGORICAL", "BANDWIDTH"),
            *kinds.advanced(*method_parameters(self.known_models)),
            *groups.time(optional=True),
            *kinds.advanced(at_time),
            *kinds.advanced(
                kinds.with_help(extent, tr("The area that the grid covers, in any CRS."))
            ),
            kinds.with_help(
                pixel, tr("In the units of the input's CRS: degrees for longitude and latitude.")
            ),
            groups.mask(),
            *kinds.advanced(kinds.in_dialog(kinds.added_later(within), True)),
            kinds.rasters("EXPLANATORY_RASTERS", tr("Explanatory rasters"), pairing, optional=True),
            *kinds.advanced(groups.categorical_rasters()),
            groups.krige_residuals(),
            *kinds.advanced(kinds.in_dialog(kinds.added_later(fading), True)),
            *groups.surfaces(
                tr("A band per coefficient, error and t value."),
                tr("Written when explanatory rasters are given."),
            ),
            *groups.bandwidth_used(),
            *groups.bandwidths_used(),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        data, covariates = model_with_rasters(run, Layer(run))
        grid = read_grid(run, data.layer)
        mask = surface_mask(run, data.layer.crs)
        _plan_prediction(run, bool(covariates))
        time = None if data.timeline is None else chosen_time(run, data.timeline)
        method = run.choice("METHOD", offered(self.known_models, "METHOD"))
        fades = method.has_std_errors and run.flag("OPACITY_BANDS")
        bands = _band_names(method, data.terms, fades, predicts=bool(covariates))
        with ExitStack() as stack:
            outputs = [
                stack.enter_context(RasterOutput(run, name, grid, bands[name])) for name in bands
            ]
            model, fit = fit_by_method(run, data)
            limits = critical_t_values(run, fit)
            fading = list(limits.values()) if fades else []
            run.phase(tr("Fitting the cells"))
            predict = partial(fit.predict, among=grid.columns * grid.rows)
            if data.timeline is not None and time is not None:
                _warn_of_time(run, fit, data.timeline, time)
                predict = partial(predict, times=data.timeline.clock.for_engine(np.array(time)))
            tiles, filled = grid.tiles(), np.zeros(len(outputs), dtype=int)
            beyond: list[Extrapolation] = []
            not_positive: list[str] = []
            blended: list[Approximation] = []
            unstable = 0
            negatives, variables = NegativePredictions(data), GridVariables(data, covariates)
            for tile, step in run.stage.cells.each(tiles):
                counts, cells = _fill_tile(
                    tile, data, predict, mask, variables, outputs, fading, step
                )
                filled += counts
                negatives.note(cells.predicted if cells else None)
                beyond += cells.extrapolations if cells else []
                not_positive += cells.not_positive if cells else []
                blended += [cells.approximation] if cells and cells.approximation else []
                if cells and cells.unstable is not None:
                    unstable += int(cells.unstable.sum())
            note_approximation(run, sum(blended[1:], blended[0]) if blended else None, True)
            variables.warn(run)
            _check_filled(run, filled, variables.complete_cells)
            run.warn(*extrapolation_warnings(beyond), *logarithm_warnings(not_positive))
            negatives.warn(run)
            _warn_of_unstable(run, unstable)
            for output in outputs:
                output.finish()
        for name, output in zip(bands, outputs):
            styles = band_styles(output.bands, output.preview, limits, first=int(name == "OUTPUT"))
            run.present(data.dependent, styles, name)
        if run.wants_report:
            previews = {
                band: cells for each in outputs for band, cells in zip(each.bands, each.preview)
            }
            describe_surfaces(run.report, previews, limits)
            describe_kriging(run.report, fit.kriging)
        report_fit(run, data, model, fit, maps=False)


def _band_names(
    model: ModelDescription, terms: list[str], fades: bool, predicts: bool
) -> dict[str, list[str]]:
    """By output."""
    prefixes = ("b", "se", "t") if model.has_std_errors else ("b",)
    bands = {"OUTPUT": [f"{prefix}_{term}" for prefix in prefixes for term in terms]}
    if model.has_local_r2:
        bands["OUTPUT"].append("local_r2")
    if fades:
        bands["OUTPUT"] += [f"opacity_{term}" for term in terms]
    if predicts:
        errors = ["pred_se"] if model.has_std_errors else []
        bands["PREDICTION"] = ["predicted", *errors, "extrapolated"]
    return bands


def _warn_of_time(run: Run, fit: Fit, known: Timeline, time: float) -> None:
    span = known.clock.between(known.times.min(), known.times.max())
    facts = {"time": known.clock.moment(time), "span": span}
    if run.flag("PAST_ONLY") and time < known.times.min():
        message = tr("The data run from {span}, so {time} has no past. Choose a later time.")
        raise GWRError(message.format(**facts))
    if fit.is_far_in_time(time):
        message = tr(
            "{time} is far from the data in time, which run from {span}. The surfaces only carry "
            "on what the nearest times show, and their standard errors are too small."
        )
        run.warn_and_hint(message.format(**facts))


def _plan_prediction(run: Run, predicts: bool) -> None:
    asked = run.delivery.targets.get("PREDICTION")
    if predicts:
        run.require_output("PREDICTION")
    elif run.flag("KRIGE_RESIDUALS") or (asked is not None and not asked.temporary):
        run.warn(tr("Without explanatory rasters, no predicted surface is written."))


def _fill_tile(
    tile: Grid,
    data: Regression,
    predict: Callable[..., Prediction],
    mask: Mask | None,
    variables: GridVariables,
    outputs: list[RasterOutput],
    critical: list[float],
    runner: Runner,
) -> tuple[list[int], Prediction | None]:
    """Returns how many cells of each output got a value, and the prediction."""
    space = data.layer.space
    centres = space.for_engine(tile.centres())
    inside = np.ones(len(centres), dtype=bool) if mask is None else mask.inside(tile)
    rows = np.flatnonzero(inside & (np.abs(centres[:, 1]) <= (90 if space.geographic else np.inf)))
    tables = [np.zeros((0, len(output.bands))) for output in outputs]
    cells = None
    if len(rows):
        X = variables.on(tile, rows)
        cells = predict(centres[rows], X, mark_far=X is not None, runner=runner)
        estimates = (cells.coefficients, cells.std_errors, cells.t_values, cells.local_r2)
        parts = (
            (*estimates, _opacities(cells, critical)),
            (cells.predicted, cells.pred_se, _extrapolation_codes(cells)),
        )
        tables = [
            np.column_stack([a for a in part if a is not None]) for part in parts[: len(outputs)]
        ]
    for output, table in zip(outputs, tables):
        output.write(tile, rows, table)
    runner.advance()
    return [int(np.isfinite(table[:, 0]).sum()) for table in tables], cells


def _opacities(cells: Prediction, critical: list[float]) -> np.ndarray | None:
    if cells.t_values is None or not critical:
        return None
    return opacities(np.abs(cells.t_values) >= critical, cells.coefficients)


def _warn_of_unstable(run: Run, count: int) -> None:
    if count:
        message = tr(
            "At {count:,} cells the prediction is far from basic GWR's. A narrow bandwidth may be "
            "following a few extreme values there. The band 'extrapolated' is 4 at those cells, or "
            "1 to 3 where they are extrapolated too."
        )
        run.warn(message.format(count=count))


def _extrapolation_codes(cells: Prediction) -> np.ndarray | None:
    if cells.predicted is None or cells.far is None or cells.outside_range is None:
        return None
    codes = cells.far + 2 * cells.outside_range
    if cells.unstable is not None:
        codes = np.where(cells.unstable & (codes == 0), 4, codes)
    return np.where(np.isnan(cells.predicted), np.nan, codes)


def _check_filled(run: Run, filled: np.ndarray, complete_cells: int) -> None:
    if not filled[0]:
        message = tr(
            "No cell gets a value: the extent or mask lies outside the bandwidth's reach of the "
            "data, or the mask outside the extent. Check them and their CRS."
        )
        raise GWRError(message)
    if not filled[-1] and not complete_cells:
        run.warn(tr("The explanatory rasters have no data on the grid. Check their CRS."))
    elif not filled[-1]:
        message = tr(
            "No cell gets a prediction: the features near the grid do not show the effect of the "
            "values or classes on it. Widen the bandwidth."
        )
        run.warn(message)
