"""gwr:summarystatistics"""

from __future__ import annotations

from typing import Any

from ...gwr_engine import SummaryStatistics
from ..reports import colours, maps
from ..reports.fits import describe_search
from ..reports.prose.labels import field_label
from ..reports.prose.numbers import first_few, listed
from ..reports.tables import describe_means, field_quartiles
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import note_bandwidth, note_kernel
from ..support.modelling.options import bandwidth_unit, kernel_options
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.styling.presentation import Style
from ..support.output.writing.columns import per_name, per_pair
from ..support.output.writing.layers import LayerOutput
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer

STATISTICS = ("mean", "sd", "skew", "median", "iqr")


class SummaryStatisticsAlgorithm(Algorithm):
    key, group_key = "summarystatistics", "explore"
    title = tr("Local summary statistics")
    keywords = tr("mean,median,correlation,skewness,smoothing,moving window")
    stages = {"summarise": 70}
    purpose = tr(
        "Gives the geographically weighted mean, standard deviation, skewness, median and "
        "interquartile range of each field, and the correlation of each pair. Use it before a "
        "regression, to see whether the fields and their relationships change over the map.\n"
        "An empty bandwidth is chosen by cross-validating the first field's mean."
    )
    reading = tr(
        "The layer shows the first field's local mean; the other statistics are under Styles. A "
        "correlation that changes sign over the map is a reason to try GWR. A feature that "
        "lacks any of the fields is skipped for all of them."
    )

    def declare(self) -> list[Any]:
        where = tr("Where to give the statistics.")
        return [
            kinds.input_layer(),
            kinds.field("FIELDS", tr("Fields"), tr("What to summarise."), several=True),
            *groups.kernel(blends=False),
            kinds.source("TARGET", tr("Target layer (empty: the input)"), where, optional=True),
            *groups.replace_results(),
            kinds.sink(tr("Local statistics"), tr("Every feature, with its statistics.")),
            *groups.bandwidth_used(),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        layer = Layer(run)
        fields, table = layer.table(run.fields("FIELDS"))
        target = Layer(run, "TARGET", like=layer) if run.given("TARGET") else layer
        output = LayerOutput(run, target)
        model = SummaryStatistics(**kernel_options(run, layer))
        at = None if target is layer else target.coords
        layer.check_targets(target)
        run.phase(tr("Summarising"))
        with layer.naming_features():
            result = model.compute(
                layer.coords,
                table,
                names=fields,
                at=at,
                distances=layer.distances,
                runner=run.stage.summarise,
            )
        run.warn(*result.warnings)
        note_bandwidth(run, layer, result.bandwidth, result.search)

        columns = per_name(fields, {name: getattr(result, name) for name in STATISTICS})
        columns += per_pair(result.pairs, result.correlations)
        names = output.write(columns, result.status)
        signed = {column.name: colours.is_signed(column.name) for column in columns}
        shown: dict[str, Style] = {}
        for column in columns[: styles.MOST_STYLES]:
            shown |= styles.named_graduated(column.name, names, column.values, signed[column.name])
        run.present(first_few(fields), shown)
        if run.wants_report:
            describe_means(run.report, fields, result.mean)
            source = run.report.cite("brunsdon2002")
            what = f"geographically weighted summary statistics{source} of {listed(fields)}"
            note_kernel(run, layer, what, result)
            run.report.heading("Local statistics")
            field_quartiles(run.report, "statistics", columns)
            describe_search(run.report, result.search, bandwidth_unit(run, layer))
            places = target.places()
            pictures = (
                maps.value_map(field_label(each.name), places, each.values, signed[each.name])
                for each in columns[: maps.MOST_MAPS]
            )
            run.report.maps("Maps", pictures)
