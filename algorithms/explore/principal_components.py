"""gwr:principalcomponents"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...gwr_engine import MAX_SUMMARY_FIELDS, LocalComponents, principal_components
from ..reports import colours
from ..reports.choosing.distances import add_distance_finding
from ..reports.fits import describe_search
from ..reports.patterns import components as reporting
from ..reports.prose.numbers import first_few, listed
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import note_bandwidth, note_kernel
from ..support.modelling.options import bandwidth_unit, kernel_options, numeric_options
from ..support.output.run import Run
from ..support.output.styling import pattern_styles, styles
from ..support.output.styling.presentation import Style
from ..support.output.writing.columns import per_name
from ..support.output.writing.layers import LayerOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer


class PrincipalComponentsAlgorithm(Algorithm):
    key, group_key = "principalcomponents", "explore"
    title = tr("Local principal components")
    keywords = tr("gwpca,pca,index,deprivation,loadings,multivariate")
    stages = {"decompose": 70}
    purpose = tr(
        "Finds the principal components of several fields around every feature, to show how their "
        "structure changes over the map. Use it to see whether an index, as of deprivation or soil "
        "quality, means the same thing everywhere.\n"
        "An empty bandwidth is chosen by how well the components reconstruct a feature that was "
        "left out. That needs fewer components than fields."
    )
    reading = tr(
        "The layer shows the field with the largest loading on the first component (winner_1). "
        "Its share of the local variance, in percent (pv_1), and the loadings (l1_) are under "
        "Styles. eigen_1 is that variance, and score_1 the feature's value on the component. The "
        "further components follow.\n"
        "Local components differ by chance too, so read the report's test first. Fields that are "
        "correlated over space often fail that test even if they have one structure everywhere; "
        "the report then says that it cannot tell."
    )

    def declare(self) -> list[Any]:
        count = tr("How many to keep.")
        scaled = tr(
            "Divide each field by its standard deviation over the whole map. Without that, the "
            "field with the largest numbers takes over."
        )
        return [
            kinds.input_layer(),
            kinds.field("FIELDS", tr("Fields"), tr("From 2 to 30."), several=True),
            kinds.number("COMPONENTS", tr("Components"), count, 2, 1, MAX_SUMMARY_FIELDS, True),
            *groups.kernel(blends=False),
            *(each for each in groups.search() if each.name() != "CRITERION"),
            *kinds.advanced(kinds.flag("STANDARDIZE", tr("Standardise the fields"), scaled, True)),
            *kinds.advanced(*groups.random(99, least=0)),
            *kinds.with_dialog_defaults(groups.replace_results()),
            kinds.sink(tr("Local components"), tr("Every feature, with its components.")),
            *groups.bandwidth_used(),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        layer = Layer(run)
        fields, table = layer.table(run.fields("FIELDS"), fewest=2)
        output, standardize = LayerOutput(run, layer), run.flag("STANDARDIZE")
        run.report.setting("standardize", tr("Standardised"), standardize)
        options = numeric_options(run, "COMPONENTS", "PERMUTATIONS", "SEED")
        options |= kernel_options(run, layer) | {"standardize": standardize}
        run.phase(tr("Finding the components"))
        with layer.naming_features():
            result = principal_components(
                layer.coords,
                table,
                names=fields,
                distances=layer.distances,
                runner=run.stage.decompose,
                **options,
            )
        run.warn(*result.warnings)
        note_bandwidth(run, layer, result.bandwidth, result.search)
        run.report.finding(reporting.variation_finding(result.test))
        if result.against_straight_lines is not None:
            add_distance_finding(run.report, result.against_straight_lines)
        for finding in run.report.findings:
            run.inform(finding)

        run.model_record = {"components_vary": reporting.variation_verdict(result.test)}
        columns = _columns(result)
        names = output.write(columns, result.status)
        run.present(first_few(fields), _styles(columns, names, fields))
        if run.wants_report:
            reporting.add_findings(run.report, result)
            source = run.report.cite("harris2011b")
            what = f"geographically weighted principal components{source} of {listed(fields)}"
            note_kernel(run, layer, what, result)
            reporting.add_methods(run.report, result, standardize)
            reporting.describe_components(run.report, result, layer.places())
            describe_search(run.report, result.search, bandwidth_unit(run, layer))


def _columns(result: LocalComponents) -> list[Column]:
    columns = []
    for at in range(result.shares.shape[1]):
        figures = {"pv": result.shares, "eigen": result.eigenvalues, "score": result.scores}
        columns += [Column(f"{name}_{at + 1}", values[:, at]) for name, values in figures.items()]
        columns.append(Column(f"winner_{at + 1}", result.winners[:, at], str))
        columns += per_name(result.names, {f"l{at + 1}": result.loadings[:, at]})
    return columns


def _styles(
    columns: Sequence[Column], names: Mapping[str, str], fields: Sequence[str]
) -> dict[str, Style]:
    """Each component's winner, and then its share of the variance."""
    winners = [each for each in columns if each.kind is str]
    shown: dict[str, Style] = {}
    for column in columns[: styles.MOST_STYLES]:
        if column.name.startswith("pv_"):
            winner = winners.pop(0)
            shown |= pattern_styles.winners(winner.name, names, fields, winner.values)
        if column.kind is not str and not column.name.startswith("eigen_"):
            signed = colours.is_signed(column.name)
            shown |= styles.named_graduated(column.name, names, column.values, signed)
    return shown
