"""gwr:spacetimegwr"""

from __future__ import annotations

from typing import Any

from ...gwr_engine import SpaceTimeGWR
from ..reports.model_report import ModelReport
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription
from ..support.modelling.options import gwr_options
from ..support.output.run import Run
from ..support.parameters import groups
from ..support.reading.regression.variables import Regression


def _build(run: Run, data: Regression) -> SpaceTimeGWR:
    options, past_only = gwr_options(run, data), run.flag("PAST_ONLY")
    run.report.setting("past_only", tr("Past only"), past_only)
    return SpaceTimeGWR(
        time_scale=run.optional_number("TIME_SCALE"), past_only=past_only, **options
    )


SPACE_TIME = ModelDescription(
    "space_time",
    _build,
    references=("huang2010",),
    report=ModelReport(ignores_time=lambda fit: not fit.details.time_scale),
    # The others know no time, so they would answer for another model.
    next_steps=("predict", "surface"),
)


class SpaceTimeGwrAlgorithm(ModelAlgorithm):
    key, group_key = "spacetimegwr", "fit"
    models = (SPACE_TIME,)
    title = tr("Space-time GWR")
    keywords = tr("gtwr,temporal,time,panel,forecast,regression")
    purpose = tr(
        "Fits a regression around every feature in space and time, so that its coefficients can "
        "change with both. Use it for sales over the years, monitoring stations, or yearly counts "
        "by district, with one feature for each place and time.\n"
        "Leave the bandwidth and the time scale empty: they are searched together, and time is "
        "dropped unless it clearly helps. A number of neighbours counts features, not places. To "
        "forecast, give 'Predict at features' or the surfaces a time field, under Advanced."
    )
    reading = tr(
        "The report says whether time helps, how far a local fit reaches in space and in time, "
        "which effects change, and how well the last periods can be forecast.\n"
        "The fields are those of GWR. The layer draws all times on top of each other until you "
        "turn on the Temporal Controller, or press 'Step through time' in the results panel. "
        "Every time has the same colour scale. Click a place in the panel to see its "
        "coefficients over time."
    )

    def declare(self) -> list[Any]:
        model = groups.local_model(groups.time(), travel=())
        settings = [*model, *groups.testing(), *groups.local_linear()]
        return [*settings, *groups.fit_outputs(tr("Space-time GWR"))]
