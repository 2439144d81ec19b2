"""gwr:hotspots"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...gwr_engine import ISOLATED, OK, getis_ord
from ..reports.patterns.hot_spots import ON_RANKS, describe_spots, spots_verdict
from ..reports.patterns.moran import describe_neighbours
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
from ..support.reading.patterns import varying_field

_INFERENCES = {
    "normal": tr("The normal distribution"),
    "permutation": tr("Permutation"),
    "ranks_if_skewed": tr("Ranks, where the values are skewed"),
}


class HotSpotsAlgorithm(Algorithm):
    key, group_key = "hotspots", "explore"
    title = tr("Hot spots (Getis-Ord Gi*)")
    keywords = tr("hot spot,cold spot,getis,ord,gi,cluster")
    stages = {"neighbours": 25, "permute": 40}
    purpose = tr(
        "Finds where a feature and its neighbours are high together, or low. Use it to map hot "
        "and cold spots of a rate or a measurement. To find features that are unlike their "
        "neighbours too, use local Moran's I."
    )
    reading = tr(
        "Red is a hot spot and blue a cold one, at 99, 95 or 90% confidence; gi_bin holds that as "
        "3 to −3. The classes control the false discovery rate, unless you change that under "
        "Advanced.\n"
        "z_score is the test, and p_norm its two-sided p value. p_sim comes from permutation, and "
        "is one-sided. gi_star is the neighbourhood's share of the total, and NULL if any value is "
        "negative. Where the values are skewed, the dialog tests their ranks, and says so."
    )

    def declare(self) -> list[Any]:
        text = tr(
            "Which two-sided p value gives the classes. ArcGIS takes the normal one, which finds "
            "false spots in skewed values. Ranks do not, and need no permutations."
        )
        inference = kinds.in_dialog(kinds.choice("INFERENCE", tr("Class by"), text, _INFERENCES), 2)
        return [
            *groups.one_field(),
            *groups.neighbours(scalable=False),
            *groups.random(999, least=0),
            *groups.testing(regression=False, default="fdr"),
            *kinds.advanced(inference),
            groups.two_sided(),
            *kinds.with_dialog_defaults(groups.replace_results()),
            kinds.sink(tr("Hot spots"), tr("Every input feature, with its class.")),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        layer = Layer(run)
        values = varying_field(run, layer)
        output = LayerOutput(run, layer)
        neighbours = read_neighbours(run, layer, run.stage.neighbours)
        warn_of_repeated_places(run, layer)
        run.phase(tr("Permuting"))
        options = local_test_options(run)
        options["inference"] = run.noted_choice("INFERENCE", _INFERENCES, tr("Classes go by"))
        with layer.naming_features():
            result = getis_ord(values, neighbours, runner=run.stage.permute, **options)
        run.warn(*result.warnings)
        field, bins = run.text("FIELD"), result.gi_bin
        run.inform(spots_verdict(result, field))
        if result.on_ranks:
            run.inform(ON_RANKS)
        figures = ("gi_star", "z_score", "p_norm", "p_sim")
        columns = [Column(name, getattr(result, name)) for name in figures]
        columns += [Column("gi_bin", bins, int), Column("neighbours", result.neighbours, int)]
        names = output.write(columns, np.where(result.neighbours == 0, ISOLATED, OK).astype(object))
        shown = pattern_styles.spots(names, field, bins)
        shown |= styles.named_graduated("z_score", names, result.z_score, diverging=True)
        run.present(field, shown)
        if run.wants_report:
            describe_spots(run.report, result, layer.places())
            describe_neighbours(run.report, neighbours)
