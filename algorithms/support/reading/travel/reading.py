"""A run's network or table of costs, with what the log and the report say of it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from qgis.core import QgsCoordinateTransform, QgsProcessingFeatureSourceDefinition

from .....gwr_engine import GWRError, Metric, Network
from ....reports.prose.numbers import rounded
from ...common import compat
from ...common.compat import tr
from ...running.base_run import BaseRun
from ..features import Features
from ..space import Space, needs_transform
from .costs import Costs, read_costs, some_of
from .lines import read_lines

# Of the distance across the features: a longer snap suggests that lines are missing.
_LONG_SNAP = 0.1
# With a smaller share of the pairs given both ways, the table is probably half a matrix.
_FEW_RETURNS = 0.1
# A repeated cost of so many times the next highest looks like a code.
_CODE_BEYOND = 3
_STRAIGHT_ELSEWHERE = tr(
    "Only the kernel uses these distances. Any estimated errors, checks, verdicts and Moran's I "
    "use straight lines, since a covariance along a network need not be valid."
)


class Input(Protocol):
    """What is needed of the :class:`Layer`, which itself asks for its travel."""

    name: str
    crs: Any
    space: Space
    features: Features

    @property
    def used(self) -> np.ndarray: ...

    @property
    def coords(self) -> np.ndarray: ...

    def bounds(self) -> tuple[float, ...]: ...

    def real_name(self, field: str) -> str: ...

    def labels(self, field: str) -> list[str | None]: ...


@dataclass(frozen=True)
class Travel:
    """``distances`` is for the engine. ``key`` and ``label`` name their kind in the settings."""

    distances: Any
    key: str
    label: str
    unit: str


def _label(run: BaseRun, name: str) -> str:
    return f"'{run.definition(name).description()}' ({name})"


def refuse_hidden_travel(run: BaseRun) -> None:
    """Processing would silently ignore a parameter that the algorithm did not declare."""
    for name in ("NETWORK", "COSTS"):
        if run.has(name) and run.given(name) and run.definition(name).flags() & compat.HIDDEN:
            message = tr(
                "'{algorithm}' cannot use {parameter}. Clear it. A network serves for GWR and its "
                "robust, ridge, mixed and multiscale kinds, and in 'Predict at features'; a table "
                "of costs for those fits alone."
            )
            title = run.algorithm.displayName()
            raise GWRError(message.format(algorithm=title, parameter=_label(run, name)))


def read_travel(run: BaseRun, layer: Input) -> Travel | None:
    if not run.has("NETWORK"):
        return None
    if run.given("NETWORK") and run.given("COSTS"):
        names = {"network": _label(run, "NETWORK"), "costs": _label(run, "COSTS")}
        raise GWRError(tr("Both {network} and {costs} are given. Clear one of them.", **names))
    for field, owner in (("SPEED_FIELD", "NETWORK"), ("ID_FIELD", "COSTS")):
        if run.text(field) and not run.given(owner):
            names = {"field": _label(run, field), "owner": _label(run, owner)}
            run.warn(tr("{field} has no effect without {owner}.", **names))
    if not (run.given("NETWORK") or run.given("COSTS")):
        return None
    if run.choice("METRIC", ("euclidean", "manhattan")) == "manhattan":
        message = tr("Manhattan distance cannot go with a network or costs. Set {label} back.")
        raise GWRError(message.format(label=_label(run, "METRIC")))
    travel = _network(run, layer) if run.given("NETWORK") else _costs(run, layer)
    run.inform(tr("The kernel's distances are in {unit}, and no straight lines.", unit=travel.unit))
    run.report.note(_STRAIGHT_ELSEWHERE)
    return travel


def _note_layer(run: BaseRun, name: str, source: Any) -> None:
    run.phase(tr("Reading {layer}", layer=source.sourceName()))
    run.report.setting(name.lower(), run.definition(name).description(), source.sourceName())
    for stored in run.sources[name][:1]:
        if stored.filter:
            run.report.setting(f"{name.lower()}_filter", tr("Its filter"), stored.filter)


def _network(run: BaseRun, layer: Input) -> Travel:
    source, crs, speed_field = run.source("NETWORK"), run.crs("NETWORK"), run.text("SPEED_FIELD")
    _note_layer(run, "NETWORK", source)
    name, transform = source.sourceName(), None
    if needs_transform(run, name, crs, layer.crs):
        transform = QgsCoordinateTransform(crs, layer.crs, run.context.transformContext())
    if speed_field and not layer.crs.isValid():
        run.warn(tr("The input has no CRS, so the speeds take its coordinates for metres."))
    lines = read_lines(source, speed_field, layer.crs, transform, run.runner.check)
    if lines is None:
        raise _elsewhere(run, layer, source)
    if lines.lost:
        message = tr("{count:,} lines of '{layer}' lie outside the input's CRS, and are left out.")
        run.warn(message.format(count=lines.lost, layer=name))
    _describe_network(run, layer, lines.network, source)
    if not speed_field:
        return Travel(lines.network, "network", tr("Along the network"), layer.space.unit)
    run.report.setting("speed_field", tr("Speed field (km/h)"), speed_field)
    return Travel(lines.network, "travel_time", tr("Travel time along the network"), tr("minutes"))


def _elsewhere(run: BaseRun, layer: Input, source: Any) -> GWRError:
    def extent(bounds: Any, crs: Any) -> str:
        box = "x {:.9g} to {:.9g}, y {:.9g} to {:.9g}".format(*np.take(bounds, [0, 2, 1, 3]))
        return f"{box} ({crs.authid() or crs.description() or tr('no CRS')})"

    box = source.sourceExtent()
    lines = (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())
    message = tr(
        "The network '{network}' does not lie where '{layer}' does. Its extent is {lines}, and "
        "that of the features is {features}. Check both layers' CRS, or choose the lines of this "
        "area.",
        network=source.sourceName(),
        layer=layer.name,
        lines=extent(lines, run.crs("NETWORK")),
        features=extent(layer.bounds(), layer.crs),
    )
    return GWRError(message)


def _describe_network(run: BaseRun, layer: Input, network: Network, source: Any) -> None:
    snaps, pieces = run.stage.reading.call(network.snap, layer.coords)
    if network.lies_elsewhere(layer.coords, snaps):
        raise _elsewhere(run, layer, source)
    unit, sizes = layer.space.unit, np.bincount(pieces)
    facts = {"layer": source.sourceName(), "unit": unit, "snap": rounded(snaps.max(), 3)}
    facts |= {"id": layer.features.ids[layer.used[snaps.argmax()]], "pieces": network.pieces}
    apart = len(pieces) - int(sizes.max())
    run.report.heading("Network")
    figures = {
        "segments": ("Segments", network.segments),
        "pieces": ("Separate pieces", network.pieces),
        "pieces_with_features": ("Those with features", int((sizes > 0).sum())),
        "features_apart": ("Features off the piece that has the most", apart),
        "median_snap": (f"Median snap to a line ({unit})", np.median(snaps)),
        "farthest_snap": (f"Farthest snap ({unit})", snaps.max()),
        "tolerance": (f"Vertices connect within ({unit})", network.tolerance),
    }
    run.report.figures("network", figures)
    message = tr("Separate pieces of the network: {pieces:,}. Farthest snap: {snap} {unit}.")
    run.inform(message.format(**facts))
    if apart:
        message = tr(
            "The network '{layer}' falls into {pieces:,} separate pieces, and {count:,} of the "
            "features cannot reach the main one. Lines connect only where they share a vertex: if "
            "the gaps are not real, run 'Split with lines' and 'Snap geometries to layer' on it."
        )
        run.warn(message.format(count=apart, **facts))
    across = np.linalg.norm(np.ptp(Metric(layer.space.plain_metric).embed(layer.coords), axis=0))
    if far := int((snaps > _LONG_SNAP * across).sum()):
        message = tr(
            "{count:,} of the features lie far from every line of '{layer}', up to {snap} {unit} "
            "(feature {id}). That way counts in all their distances. Check that the network "
            "covers the area."
        )
        run.warn(message.format(count=far, **facts))


def _ids(run: BaseRun, layer: Input) -> list[str | None]:
    if not run.text("ID_FIELD"):
        names = {"costs": _label(run, "COSTS"), "field": _label(run, "ID_FIELD")}
        raise GWRError(tr("{costs} needs {field}: the field that its ids refer to.", **names))
    field = layer.real_name(run.text("ID_FIELD"))
    labels, facts = layer.labels(field), {"layer": layer.name, "field": field}
    for row in [row for row in layer.used if labels[row] is None][:1]:
        message = tr("Feature {id} of '{layer}' has no '{field}'. Give each one its own id.")
        raise GWRError(message.format(id=layer.features.ids[row], **facts))
    if repeated := [label for label, count in Counter(labels).items() if label and count > 1]:
        message = tr("Several features of '{layer}' have the '{field}' {ids}. Give each its own.")
        raise GWRError(message.format(ids=some_of(repeated), **facts))
    run.report.setting("id_field", tr("Id field"), field)
    return labels


def _is_a_part(run: BaseRun) -> bool:
    value = run.parameters["INPUT"]
    is_defined = isinstance(value, QgsProcessingFeatureSourceDefinition)
    is_chosen = is_defined and (value.selectedFeaturesOnly or value.featureLimit >= 0)
    return is_chosen or any(stored.filter for stored in run.sources["INPUT"])


def _costs(run: BaseRun, layer: Input) -> Travel:
    labels, source = _ids(run, layer), run.source("COSTS")
    _note_layer(run, "COSTS", source)
    costs = read_costs(source, labels, layer.used, run.runner.check)
    origin, destination, cost = costs.fields[:3]
    facts = {"table": source.sourceName(), "origin": origin, "destination": destination}
    facts |= {"cost": cost, "layer": layer.name, "field": run.text("ID_FIELD")}
    read = tr(
        "In '{table}', '{cost}' is read as the cost from '{origin}' to '{destination}'.", **facts
    )
    run.inform(read)
    run.error_hints.append(read)
    run.report.setting("cost_fields", tr("Origin, destination and cost"), costs.fields[:3])
    if costs.unknown:
        message = tr("'{table}' has ids that are no '{field}' of '{layer}': {ids}.")
        message = message.format(ids=some_of(costs.unknown), **facts)
        if not _is_a_part(run):
            remedy = tr(
                "Choose the right id field, or remove those rows. The table needs a row for each "
                "pair, which begins with the origin, the destination and the cost."
            )
            raise GWRError(f"{message} {remedy}")
        run.inform(f"{message} {tr('Only a part of the layer is used, so they are left out.')}")
    _describe_costs(run, costs, facts)
    return Travel(costs.matrix, "costs", tr("Given costs"), tr("units of {cost}", cost=cost))


def _describe_costs(run: BaseRun, costs: Costs, facts: dict[str, Any]) -> None:
    for total in [name for name in costs.fields[3:] if "total" in name.lower()][:1]:
        message = tr(
            "The cost is the third field of '{table}', '{cost}', and not '{total}'. If you meant "
            "that one, keep only it and the two ids, with 'Retain fields'."
        )
        run.warn(message.format(total=total, **facts))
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
        run.warn(message.format(count=count, value=values[1], **facts))
    is_given = costs.matrix.copy()
    is_given.data[:] = 1.0
    counts = np.diff(is_given.indptr)
    if is_given.multiply(is_given.T).sum() < _FEW_RETURNS * is_given.nnz:
        message = tr(
            "'{table}' has most pairs in one direction only, so the way back is out of reach. If "
            "it costs the same, add those rows with the two ids swapped."
        )
        run.warn_and_hint(message.format(**facts))
    run.report.heading("Table of costs")
    figures = {
        "pairs": ("Pairs with a cost", is_given.nnz),
        "fewest_destinations": ("Fewest destinations of a feature", counts.min()),
        "median_destinations": ("Median destinations", np.median(counts)),
    }
    run.report.figures("costs", figures)
