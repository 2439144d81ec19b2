"""gwr:localmoran"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...gwr_engine import ISOLATED, OK, global_moran, local_moran
from ..reports.patterns.moran import CLUSTER_NAMES, describe_local, describe_neighbours
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.options import local_test_options
from ..support.output.run import Run
from ..support.output.styling import pattern_styles, styles
from ..support.output.writing.layers import LayerOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.neighbours import read_neighbours, warn_of_repeated_places
from ..support.reading.patterns import moran_fields


class LocalMoranAlgorithm(Algorithm):
    key, group_key = "localmoran", "explore"
    title = tr("Local Moran's I (clusters and outliers)")
    keywords = tr("lisa,autocorrelation,hot spot,cluster,geoda")
    stages = {"neighbours": 25, "permute": 40}
    purpose = tr(
        "Finds where high or low values cluster, and which features are unlike their "
        "neighbours. Use it to explore a field, or on a regression's residuals to see what the "
        "model misses.\n"
        "Give a population if the field counts events, and a neighbours' field to set one field "
        "against another."
    )
    reading = tr(
        "Red (HH) and blue (LL) are clusters of high and of low values. Pale red (HL) is a high "
        "value among low ones, and pale blue (LH) the reverse. Grey is not significant, and "
        "'isolated' features have no neighbour.\n"
        "p_sim comes from conditional permutation and is one-sided, as in GeoDa, so about 9% of "
        "pure noise is marked. Darker colours show what also survives the false discovery rate. "
        "Under Advanced, choose two sides or a correction. 'lag' is the neighbours' mean."
    )

    def declare(self) -> list[Any]:
        return [
            *groups.one_field(),
            *groups.second_fields(),
            *groups.neighbours(),
            *groups.random(999),
            *groups.testing(regression=False),
            groups.two_sided(),
            *groups.replace_results(),
            kinds.sink(tr("Local Moran's I"), tr("Every input feature, with its cluster.")),
            *kinds.numbers(MORAN_I=tr("Global Moran's I")),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        layer = Layer(run)
        values, others = moran_fields(run, layer)
        output = LayerOutput(run, layer)
        neighbours = read_neighbours(run, layer, run.stage.neighbours)
        warn_of_repeated_places(run, layer)
        run.phase(tr("Permuting"))
        options = local_test_options(run) | others
        with layer.naming_features():
            result = local_moran(values, neighbours, runner=run.stage.permute, **options)
        run.warn(*result.warnings)
        run.output_numbers(MORAN_I=result.moran_i)
        clusters = result.cluster
        counts = ", ".join(f"{key} {(clusters == key).sum():,}" for key in CLUSTER_NAMES)
        run.inform(tr("Moran's I is {i:.6g}. Clusters: {counts}.", i=result.moran_i, counts=counts))
        figures = ("local_i", "lag", "z_score", "p_sim")
        columns = [
            *(Column(name, getattr(result, name)) for name in figures),
            Column("quadrant", result.quadrant, str),
            Column("cluster", clusters, str),
            Column("neighbours", result.neighbours, int),
        ]
        status = np.where(result.neighbours == 0, ISOLATED, OK).astype(object)
        names = output.write(columns, status)
        shown = pattern_styles.clusters(names, run.text("FIELD"), result)
        shown |= styles.named_graduated("local_i", names, result.local_i, diverging=True)
        run.present(run.text("FIELD"), shown)
        if run.wants_report:
            overall = global_moran(values, neighbours, permutations=0, **others)
            describe_local(run.report, result, overall, layer.places())
            describe_neighbours(run.report, neighbours)
