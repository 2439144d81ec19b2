"""gwr:sampledata"""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem

from ...gwr_engine import MAX_SAMPLE_POINTS, sample_data
from ..reports import maps
from ..reports.tables import field_quartiles
from ..support.base import Algorithm
from ..support.common import compat
from ..support.common.compat import tr
from ..support.modelling.options import numeric_options
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.styling.presentation import Style
from ..support.output.writing.columns import per_name
from ..support.output.writing.layers import TableOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds

# Open sea in the middle of a UTM zone, so that nobody takes the points for real places.
_CRS, _ORIGIN = "EPSG:32626", (450_000.0, 5_000_000.0)
_MOST_PERIODS = 200


class SampleDataAlgorithm(Algorithm):
    key, group_key = "sampledata", "explore"
    title = tr("Create sample data")
    keywords = tr("example,simulation,tutorial,random points")
    stages = {"simulate": 5}
    purpose = tr(
        "Makes points whose true coefficients are known, to learn with or to test a method on. "
        "Run GWR on them with y as the dependent field and x1, x2 and x3 as the explanatory "
        "ones.\n"
        "With several periods, it makes a panel for space-time GWR, whose time field is year. "
        "Counts come with the field exposure or trials."
    )
    reading = tr(
        "The true_ fields hold the real coefficients, to set beside the estimates. The constant "
        "rises to the north, x1's slope changes sign from west to east, x2's runs in waves, and "
        "x3's is 1.5 everywhere. The points cover a square of 100 km. In a panel, the waves "
        "travel east. For counts, the coefficients are a fifth as large."
    )

    def declare(self) -> list[Any]:
        count = partial(kinds.number, low=1, whole=True)
        spread, noise = tr("Spread at random."), tr("The standard deviation of the error in y.")
        years = tr("Above 1, each point has a feature in that many years from 2001.")
        family = tr("What y is. Counts ignore the noise.")
        return [
            count("COUNT", tr("Number of points"), spread, 1000, high=MAX_SAMPLE_POINTS),
            kinds.number("NOISE", tr("Noise"), noise, 0.5),
            kinds.added_later(
                count("PERIODS", tr("Number of periods"), years, 1, high=_MOST_PERIODS)
            ),
            kinds.added_later(kinds.choice("FAMILY", tr("Family"), family, groups.FAMILIES)),
            kinds.seed(),
            kinds.sink(tr("Sample data"), tr("The points."), compat.POINT_SOURCE),
        ]

    def execute(self, run: Run) -> None:
        output = TableOutput(run, QgsCoordinateReferenceSystem(_CRS))
        options = numeric_options(run, "COUNT", "NOISE", "SEED", "PERIODS")
        family = run.noted_choice("FAMILY", groups.FAMILIES, tr("Family"))
        settings = (options[name] for name in ("count", "noise", "seed", "periods"))
        data = run.stage.simulate.call(sample_data, *settings, family)
        terms = ["const", "x1", "x2", "x3"]
        truth = per_name(terms, {"true": data.coefficients})
        size = "trials" if family == "binomial" else "exposure"
        whole = {size: data.size, "site": data.sites, "year": data.times}
        columns = [Column("y", data.y, float if family == "gaussian" else int)]
        columns += map(Column, terms[1:], data.X.T)
        columns += [Column(key, cells, int) for key, cells in whole.items() if cells is not None]
        columns += truth
        points = data.coords + _ORIGIN
        names = output.write(columns, points)
        shown: dict[str, Style] = {}
        for column in (columns[0], *truth):
            shown |= styles.named_graduated(column.name, names, column.values, diverging=True)
        run.present("", shown)
        run.report.heading("Fields")
        field_quartiles(run.report, "fields", columns)
        first, is_panel = slice(options["count"]), data.times is not None
        label = "True coefficient of {} in 2001" if is_panel else "True coefficient of {}"
        places = maps.Places(points[first], geographic=False)
        pictures = maps.value_maps(label, terms, places, data.coefficients[first], True)
        run.report.maps("Maps", pictures)
        waves = "waves that travel east over the years" if is_panel else "waves"
        run.report.finding(
            "In these points, the slope of x1 changes sign from west to east, that of x2 runs in "
            f"{waves}, and that of x3 is {data.coefficients[0, 3]:.3g} everywhere."
        )
