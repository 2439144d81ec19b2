"""A run's table of costs, with what the log and the report say of it."""

from __future__ import annotations

from collections import Counter

import numpy as np

from .....gwr_engine import GWRError
from ...common.compat import tr
from ...running.base_run import BaseRun
from .costs import Costs, read_costs, some_of
from .travel import Input, Travel, note_reach

# With a smaller share of the pairs given both ways, the table is probably half a matrix.
_FEW_RETURNS = 0.1
# A repeated cost of so many times the next highest looks like a code.
_CODE_BEYOND = 3


def travel_by_costs(run: BaseRun, layer: Input) -> Travel:
    labels, source = _ids(run, layer), run.source("COSTS")
    table = source.sourceName()
    run.phase(tr("Reading {layer}", layer=table))
    run.note_input("COSTS", table)
    costs = read_costs(source, labels, layer.used, run.runner.check)
    origin, destination, cost = costs.fields[:3]
    message = tr("In '{table}', '{cost}' is read as the cost from '{origin}' to '{destination}'.")
    message = message.format(table=table, cost=cost, origin=origin, destination=destination)
    run.inform(message)
    run.error_hints.append(message)
    run.report.setting("cost_fields", tr("Origin, destination and cost"), costs.fields[:3])
    if costs.unknown:
        _tell_of_unknown_ids(run, layer, table, costs.unknown)
    _warn_of_doubtful_costs(run, costs, table)
    _warn_of_one_direction(run, costs, table)
    destinations = np.diff(costs.matrix.indptr)
    note_reach(run, destinations + 1)
    run.report.heading("Table of costs")
    figures = {
        "pairs": ("Pairs with a cost", costs.matrix.nnz),
        "fewest_destinations": ("Fewest destinations of a feature", destinations.min()),
        "median_destinations": ("Median destinations", np.median(destinations)),
    }
    run.report.figures("costs", figures)
    unit = tr("units of {cost}", cost=cost)
    return Travel(costs.matrix, "costs", tr("Given costs"), unit, costs.fingerprint)


def _ids(run: BaseRun, layer: Input) -> list[str | None]:
    if not run.text("ID_FIELD"):
        names = {"costs": run.label("COSTS"), "field": run.label("ID_FIELD")}
        raise GWRError(tr("{costs} needs {field}: the field that its ids refer to.", **names))
    field = layer.real_name(run.text("ID_FIELD"))
    labels, facts = layer.labels(field), {"layer": layer.name, "field": field}
    if lacking := [row for row in layer.used if labels[row] is None]:
        message = tr("Feature {id} of '{layer}' has no '{field}'. Give each one its own id.")
        raise GWRError(message.format(id=layer.features.ids[lacking[0]], **facts))
    if repeated := [label for label, count in Counter(labels).items() if label and count > 1]:
        message = tr("Several features of '{layer}' have the '{field}' {ids}. Give each its own.")
        raise GWRError(message.format(ids=some_of(repeated), **facts))
    run.report.setting("id_field", tr("Id field"), field)
    return labels


def _tell_of_unknown_ids(run: BaseRun, layer: Input, table: str, unknown: list[str]) -> None:
    """They are an error, unless only a part of the input is used."""
    message = tr(
        "'{table}' has ids that are no '{field}' of '{layer}': {ids}.",
        table=table,
        field=run.text("ID_FIELD"),
        layer=layer.name,
        ids=some_of(unknown),
    )
    if not (run.part("INPUT") or any(stored.filter for stored in run.sources["INPUT"])):
        remedy = tr(
            "Choose the right id field, or remove those rows. The table needs a row for each "
            "pair, which begins with the origin, the destination and the cost."
        )
        raise GWRError(f"{message} {remedy}")
    run.inform(f"{message} {tr('Only a part of the layer is used, so they are left out.')}")


def _warn_of_doubtful_costs(run: BaseRun, costs: Costs, table: str) -> None:
    if totals := [name for name in costs.fields[3:] if "total" in name.lower()]:
        message = tr(
            "The cost is the third field of '{table}', '{cost}', and not '{total}'. If you meant "
            "that one, keep only it and the two ids, with 'Retain fields'."
        )
        run.warn(message.format(table=table, cost=costs.fields[2], total=totals[0]))
    if costs.own_costs:
        message = tr("{count:,} features have a cost to themselves. It is taken as 0.")
        run.warn(message.format(count=costs.own_costs))
    values = np.unique(costs.matrix.data)[-2:]
    count = (costs.matrix.data == values[-1]).sum() if len(values) == 2 else 0
    if count > 2 and values[1] > _CODE_BEYOND * values[0] > 0:
        message = tr(
            "{count:,} pairs of '{table}' cost {value:g}, far more than any other. If that stands "
            "for out of reach, make it NULL or remove those rows."
        )
        run.warn(message.format(count=count, table=table, value=values[1]))


def _warn_of_one_direction(run: BaseRun, costs: Costs, table: str) -> None:
    is_given = costs.matrix.copy()
    is_given.data[:] = 1.0
    if is_given.multiply(is_given.T).sum() < _FEW_RETURNS * is_given.nnz:
        message = tr(
            "'{table}' has most pairs in one direction only, so the way back is out of reach. If "
            "it costs the same, add those rows with the two ids swapped."
        )
        run.warn_and_hint(message.format(table=table))
