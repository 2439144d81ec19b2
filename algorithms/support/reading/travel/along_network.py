"""A run's network, with what the log and the report say of it."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsCoordinateTransform

from .....gwr_engine import GWRError, Metric, Network
from ....reports.prose.numbers import rounded
from ...common.compat import tr
from ...running.base_run import BaseRun
from ..space import needs_transform
from .lines import read_lines
from .travel import Input, Travel, note_reach

# Of the distance across the features: a longer snap suggests that lines are missing.
_LONG_SNAP = 0.1


def travel_along_network(run: BaseRun, layer: Input) -> Travel:
    source, crs, speed_field = run.source("NETWORK"), run.crs("NETWORK"), run.text("SPEED_FIELD")
    name, transform = source.sourceName(), None
    run.phase(tr("Reading {layer}", layer=name))
    run.note_input("NETWORK", name)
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
    snaps, pieces = run.stage.reading.call(lines.network.snap, layer.coords)
    if lines.network.lies_elsewhere(layer.coords, snaps):
        raise _elsewhere(run, layer, source)
    piece_sizes = np.bincount(pieces)
    _describe(run, lines.network, name, snaps, piece_sizes, layer.space.unit)
    note_reach(run, piece_sizes[pieces])
    _warn_of_long_snaps(run, layer, layer, snaps)
    key, label, unit = "network", tr("Along the network"), layer.space.unit
    if speed_field:
        run.report.setting("speed_field", tr("Speed field (km/h)"), speed_field)
        key, label, unit = "travel_time", tr("Travel time along the network"), tr("minutes")
    return Travel(lines.network, key, label, unit, lines.fingerprint)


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


def _describe(
    run: BaseRun, network: Network, name: str, snaps: np.ndarray, sizes: np.ndarray, unit: str
) -> None:
    """``sizes`` counts the features on each piece."""
    apart = len(snaps) - int(sizes.max())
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
    run.inform(message.format(pieces=network.pieces, snap=rounded(snaps.max(), 3), unit=unit))
    if apart:
        message = tr(
            "The network '{layer}' falls into {pieces:,} separate pieces, and {count:,} of the "
            "features cannot reach the main one. Lines connect only where they share a vertex: if "
            "the gaps are not real, run 'Split with lines' and 'Snap geometries to layer' on it."
        )
        run.warn(message.format(layer=name, pieces=network.pieces, count=apart))


def warn_of_targets_off_the_network(
    run: BaseRun, layer: Input, target: Input, network: Network
) -> None:
    _warn_of_long_snaps(run, layer, target, network.snap(target.coords)[0])


def _warn_of_long_snaps(run: BaseRun, layer: Input, snapped: Input, snaps: np.ndarray) -> None:
    across = np.linalg.norm(np.ptp(Metric(layer.space.plain_metric).embed(layer.coords), axis=0))
    if far := int((snaps > _LONG_SNAP * across).sum()):
        message = tr(
            "{count:,} of the {what} lie far from every line of '{layer}', up to {snap} {unit} "
            "(feature {id}). That way counts in all their distances. Check that the network "
            "covers the area.",
            count=far,
            what=tr("features") if snapped is layer else tr("targets"),
            layer=run.report.value("network"),
            snap=rounded(snaps.max(), 3),
            unit=layer.space.unit,
            id=snapped.features.ids[snapped.used[snaps.argmax()]],
        )
        run.warn(message)
