"""gwr:globalmoran"""

from __future__ import annotations

from typing import Any

from ...gwr_engine import corrected_rates, correlogram, global_moran
from ..reports.patterns.moran import describe_global, describe_neighbours, verdict
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.options import random_options
from ..support.output.run import Run
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.neighbours import read_neighbours, warn_of_repeated_places
from ..support.reading.patterns import moran_fields


class GlobalMoranAlgorithm(Algorithm):
    key, group_key = "globalmoran", "explore"
    title = tr("Global Moran's I")
    keywords = tr("autocorrelation,geary,correlogram,geoda")
    stages = {"neighbours": 30, "permute": 55}
    purpose = tr(
        "Measures, in one number, whether like values lie near each other. Use it to see "
        "whether a field has a spatial pattern at all, and over what distances.\n"
        "Give a population if the field counts events, and a neighbours' field to set one field "
        "against another."
    )
    reading = tr(
        "Moran's I is near 0 without a pattern, positive where like values cluster, and "
        "negative where neighbours differ. Geary's C is near 1 without a pattern and lower with "
        "clusters.\n"
        "The z score and p value assume randomisation and are two-sided; the permutation p is "
        "one-sided. The report adds the scatter plot and a correlogram, which shows how the "
        "likeness fades with distance."
    )

    def declare(self) -> list[Any]:
        outputs = kinds.numbers(
            MORAN_I=tr("Moran's I"),
            Z_SCORE=tr("z score under randomisation"),
            P_VALUE=tr("Two-sided p value of the z score"),
            GEARY_C=tr("Geary's C"),
            P_PERMUTATION=tr("One-sided p value by permutation"),
        )
        settings = [*groups.one_field(), *groups.second_fields(), *groups.neighbours()]
        return [*settings, *groups.random(999, least=0), *outputs, *groups.counted()]

    def execute(self, run: Run) -> None:
        layer = Layer(run)
        values, others = moran_fields(run, layer)
        neighbours = read_neighbours(run, layer, run.stage.neighbours)
        warn_of_repeated_places(run, layer)
        run.phase(tr("Permuting"))
        options = random_options(run)
        with layer.naming_features():
            result = global_moran(values, neighbours, runner=run.stage.permute, **options, **others)
        isolated = int((neighbours.counts == 0).sum())
        if isolated:
            run.warn(tr("{count:,} features are isolated: they have no neighbour.", count=isolated))
        run.inform(verdict(result, run.report))
        run.output_numbers(
            MORAN_I=result.i,
            Z_SCORE=result.randomisation.z,
            P_VALUE=result.randomisation.p,
            GEARY_C=result.geary.statistic,
            P_PERMUTATION=result.p_sim,
        )
        if run.wants_report:
            metric, seed = layer.space.plain_metric, options["seed"]
            tested = corrected_rates(values, others["base"]) if "base" in others else values
            settings = {"metric": metric, "seed": seed, "runner": run.stage.describing}
            classes = None if "lagged" in others else correlogram(layer.coords, tested, **settings)
            describe_global(run.report, result, classes, layer.space.unit)
            describe_neighbours(run.report, neighbours)
