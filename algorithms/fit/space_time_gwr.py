"""gwr:spacetimegwr"""

from __future__ import annotations

from typing import Any

from ..support.common.compat import tr
from ..support.parameters import groups
from .gwr import GwrAlgorithm


class SpaceTimeGwrAlgorithm(GwrAlgorithm):
    key, group_key = "spacetimegwr", "fit"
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
        "which effects really change, and how well the last periods can be forecast.\n"
        "The fields are those of GWR. The layer draws all times on top of each other until you "
        "turn on the Temporal Controller, or press 'Step through time' in the results panel. "
        "Every time has the same colour scale. Click a place in the panel to see its "
        "coefficients over time."
    )

    def declare(self) -> list[Any]:
        return [*self.settings(groups.time()), *groups.fit_outputs(tr("Space-time GWR"))]
