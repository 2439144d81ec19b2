"""gwr:rastergwr"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterBand, QgsProcessingParameterRasterLayer

from ...gwr_engine import GWR, Downscaler, Fit
from ..reports.predictions import describe_downscaling
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import critical_t_values, fit_model, report_fit
from ..support.modelling.negatives import NegativePredictions
from ..support.modelling.options import local_options
from ..support.output.run import Run
from ..support.output.styling.raster_styles import band_styles, opacities
from ..support.output.writing.rasters import RasterOutput
from ..support.parameters import groups, kinds
from ..support.reading.rasters.cells import RasterRegression
from .gwr import BASIC

_PER_CELL = ("local_r2", "fitted", "residual")


class RasterGwrAlgorithm(Algorithm):
    key, group_key = "rastergwr", "fit"
    title = tr("Raster GWR and downscaling")
    keywords = tr("raster,downscaling,sharpening,remote sensing,grid,regression")
    stages = {"fit": 60, "coefficients": 5, "equations": 1, "means": 10, "cells": 15}
    purpose = tr(
        "Regresses one raster on others, with coefficients that vary over the map. Use it to "
        "downscale a coarse raster, such as rainfall or surface temperature, by finer ones, such "
        "as elevation or a vegetation index.\n"
        "The rasters may differ in CRS, origin, resolution and no data. Finer ones are averaged "
        "to the dependent grid for the fit, and the prediction is made on the finest. Give "
        "land cover and other classes as categorical rasters."
    )
    reading = tr(
        "The coefficient raster has the dependent grid, and a band for each coefficient (b_), "
        "standard error (se_) and t value (t_); then the local R², the fitted value and the "
        "residual. Faded or grey cells are not significant.\n"
        "The prediction has no data where the dependent raster has none. Its detail assumes that "
        "what holds between coarse cells also holds within them. The coarse data cannot test "
        "that, so it has no standard error: check it against some fine measurements."
    )

    def declare(self) -> list[Any]:
        dependent = QgsProcessingParameterRasterLayer("DEPENDENT_RASTER", tr("Dependent raster"))
        band = QgsProcessingParameterBand(
            "DEPENDENT_BAND", tr("Dependent band"), 1, "DEPENDENT_RASTER", optional=True
        )
        others = tr(
            "What explains it. Every band is a variable. If the dependent raster is chosen here "
            "too, its other bands are."
        )
        keep_means = tr(
            "Spread what the model misses smoothly, so that the fine cells in each cell of the "
            "dependent raster average to its value."
        )
        settings = [
            *groups.kernel(travel=()),
            *groups.search(),
            groups.errors()[0],
            *groups.testing(),
        ]
        return [
            kinds.with_help(dependent, tr("What the model explains.")),
            kinds.rasters("EXPLANATORY_RASTERS", tr("Explanatory rasters"), others),
            groups.categorical_rasters(),
            groups.dependent_scale(),
            *kinds.advanced(kinds.with_help(band, tr("Which band of the dependent raster."))),
            kinds.flag("KEEP_MEANS", tr("Keep the mean of each coarse cell"), keep_means, True),
            groups.mask(),
            *kinds.with_dialog_defaults(settings),
            *groups.surfaces(
                tr("On the dependent grid."),
                tr("On the finest grid, as far as the dependent one goes."),
            ),
            groups.paper_table(),
            *groups.fit_numbers(),
        ]

    def execute(self, run: Run) -> None:
        data = RasterRegression(run)
        run.require_output("PREDICTION")
        terms = data.terms
        bands = [f"{prefix}_{term}" for prefix in ("b", "se", "t") for term in terms]
        bands += [*_PER_CELL, *(f"opacity_{term}" for term in terms)]
        coarse = RasterOutput(run, "OUTPUT", data.layer.grid, bands)
        fine = RasterOutput(run, "PREDICTION", data.fine_grid, ["predicted"])
        with coarse, fine:
            downscaler, limits = _fit(run, data, coarse)
            _write_prediction(run, data, downscaler, fine)
            coarse.finish()
            fine.finish()
        run.present(data.dependent, band_styles(bands, coarse.preview, limits, first=1))
        run.present(data.dependent, band_styles(fine.bands, fine.preview, limits), "PREDICTION")
        if run.wants_report:
            fineness = data.finest.fineness if data.finest else 1.0
            describe_downscaling(run.report, data.layer.places(), data.y, fine.preview[0], fineness)


def _build(run: Run, data: RasterRegression) -> GWR:
    model = GWR(**local_options(run, data))
    # With the residuals spread, what counts is how well the slopes foresee local detail.
    kriges = run.flag("KEEP_MEANS") and model.bandwidth is None and model.errors == "estimated"
    return replace(model, krige_residuals=kriges)


def _fit(
    run: Run, data: RasterRegression, output: RasterOutput
) -> tuple[Downscaler, dict[str, float]]:
    """Does all that needs the fit, so that its memory is free for the prediction."""
    model = replace(BASIC, build=_build, next_steps=())
    fit = fit_model(run, data, model)
    limits = critical_t_values(run, fit)
    _write_coefficients(run, data, fit, output)
    report_fit(run, data, model, fit)
    return run.stage.equations.call(Downscaler, fit, data.layer.index), limits


def _write_coefficients(run: Run, data: RasterRegression, fit: Fit, output: RasterOutput) -> None:
    run.phase(tr("Writing the output"))
    columns = [fit.coefficients, fit.std_errors, fit.t_values, fit.local_r2, fit.fitted]
    tables, critical = [np.asarray(each) for each in (*columns, fit.residuals)], fit.critical_t()
    for (tile, rows, within), step in run.stage.coefficients.each(list(data.layer.by_tile())):
        b, errors, t, *others = (each[rows] for each in tables)
        fading = opacities(np.abs(t) >= critical, b)
        output.write(tile, within, np.column_stack([b, errors, t, *others, fading]))
        step.advance()


def _write_prediction(
    run: Run, data: RasterRegression, downscaler: Downscaler, output: RasterOutput
) -> None:
    size, keeps = [data.fine_grid.columns, data.fine_grid.rows], run.flag("KEEP_MEANS")
    run.report.setting("keep_means", tr("Means are kept"), keeps)
    run.report.setting("fine_grid", tr("The prediction's columns and rows"), size)
    if keeps and data.finest is None:
        message = tr(
            "No explanatory raster is finer than the dependent one, so with the means kept, the "
            "prediction only repeats it. Untick that to get the fitted values."
        )
        run.warn(message)
    run.phase(tr("Predicting"))
    for _, positions, X in data.fine_tiles(run.stage.means) if keeps else ():
        downscaler.note(positions, X)
    negatives = NegativePredictions(data)
    for tile, positions, X in data.fine_tiles(run.stage.cells):
        predicted = downscaler.predict(positions, X)
        negatives.note(predicted)
        output.write(tile, np.arange(len(X)), predicted[:, None])
    negatives.warn(run)
