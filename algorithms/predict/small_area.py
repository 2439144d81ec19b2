"""gwr:smallarea"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...gwr_engine import MAX_REPLICATIONS, Neighbours, small_area_totals
from ..fit.gwr import BASIC
from ..reports.choosing.comparison import area_columns, describe_areas
from ..reports.fits import describe_fit
from ..reports.model_report import Units
from ..reports.paper.fit_table import add_paper_table
from ..support.base import Algorithm
from ..support.common import compat
from ..support.common.compat import tr
from ..support.modelling.fitting import note_bandwidth
from ..support.modelling.options import bandwidth_unit, numeric_options
from ..support.modelling.remedies import check_shape
from ..support.output.run import Run
from ..support.output.writing.columns import from_report
from ..support.output.writing.layers import TableOutput
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.regression.variables import Regression


class SmallAreaAlgorithm(Algorithm):
    key, group_key = "smallarea", "predict"
    title = tr("Small-area totals")
    keywords = tr("survey,sample,estimation,horvitz-thompson")
    stages = {"totals": 150, "checks": 10}
    purpose = tr(
        "Estimates each area's total when only a sample of its units has been measured. The "
        "layer holds every unit with its explanatory fields; those with a dependent value are "
        "taken as a simple random sample.\n"
        "If every unit has a value, set some replications under Advanced: samples are then "
        "drawn to measure how well each estimator would do."
    )
    reading = tr(
        "The table has a row per area. total_ht scales up the area's own sample "
        "(Horvitz–Thompson). total_ols and total_gwr add predictions for the unsampled units to "
        "the sampled sum, and exist even for an area with no sample.\n"
        "With replications, bias_ and rrmse_ give each estimator's bias and its root mean "
        "squared error as a share of the true total."
    )

    def declare(self) -> list[Any]:
        text = tr("Samples to draw from a fully known layer. Each searches its own bandwidth.")
        replications = kinds.number(
            "REPLICATIONS", tr("Replications"), text, 0, 0, MAX_REPLICATIONS, whole=True
        )
        text = tr("The share of units in each sample.")
        fraction = kinds.number("SAMPLE_FRACTION", tr("Sample fraction"), text, 0.4, 0, 1)
        return [
            *groups.data(),
            kinds.field("AREA_FIELD", tr("Area field"), tr("Which area each unit belongs to.")),
            *groups.kernel(travel=()),
            *groups.search(),
            *kinds.advanced(replications, fraction, kinds.seed()),
            kinds.sink(tr("Small-area totals"), tr("A row per area."), compat.TABLE),
            *groups.bandwidth_used(),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        output = TableOutput(run)
        layer, field = Layer(run), run.text("AREA_FIELD")
        labels = layer.labels(field)
        layer.skip(np.array([label is None for label in labels]), f"missing {field}")
        data = Regression(run, layer, sample_only=True)
        if len(layer.used) < len(labels):
            run.warn(tr("The skipped features are in no total, so their areas' totals are short."))
        run.report.setting("area_field", tr("Area field"), field)
        options = numeric_options(run, "REPLICATIONS", "SAMPLE_FRACTION", "SEED")
        model = BASIC.engine_model(run, data)
        run.phase(tr("Fitting the model"))
        with data.naming_features():
            areas, given = (
                _areas(layer, field, labels),
                {"names": data.names, **data.extras, **options},
            )
            result = small_area_totals(model, *data.arrays, areas, runner=run.stage.totals, **given)
        run.warn(*result.fit.warnings, *result.warnings)
        check_shape(run, data, result.fit, run.stage.checks)
        note_bandwidth(run, layer, result.fit.bandwidth, result.fit.search)
        output.write(from_report(area_columns(result)))
        run.present(data.dependent, {})
        if run.wants_report:
            describe_areas(run.report, result)
            units = Units(bandwidth_unit(run, layer), layer.space.unit)
            coords, k = result.fit.coords, min(8, result.fit.n - 2)
            neighbours = Neighbours.nearest(
                coords, k, metric=layer.space.plain_metric, runner=run.stage.describing
            )
            add_paper_table(run.report, result.fit, BASIC.report, (), units.bandwidth)
            described = (result.fit, BASIC.report, neighbours, None, units)
            describe_fit(run.report, *described, run.checks, works=BASIC.references)


def _areas(layer: Layer, field: str, labels: list[str | None]) -> np.ndarray:
    """Whole-number ids stay numbers, so that they sort and join as in the input."""
    areas = np.array(labels, dtype=object)[layer.used]
    whole = all(re.fullmatch(r"-?\d{1,9}", area) for area in areas)
    return areas.astype(int) if whole and layer.fields.at(layer.find(field)).isNumeric() else areas
