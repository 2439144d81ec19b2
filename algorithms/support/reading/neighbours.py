"""Reads the neighbours group into the engine's weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....gwr_engine import GWRError, Neighbours, Runner
from ..common.compat import tr
from ..parameters import groups
from ..running.base_run import BaseRun
from .layer import Layer

_AUTOMATIC_K = 8
_MANY_REPEATED = 0.02


def _build(
    run: BaseRun, layer: Layer, kind: str, k: int, row_standardize: bool, runner: Runner
) -> Neighbours:
    space = layer.space
    if kind in ("queen", "rook"):
        if not layer.is_polygons:
            message = tr(
                "Queen and rook contiguity need polygons, and '{layer}' has points or lines. "
                "Choose k nearest neighbours or a distance band."
            )
            raise GWRError(message.format(layer=layer.name))
        return Neighbours.contiguity(
            *layer.rings,
            len(layer.used),
            rook=kind == "rook",
            tolerance=space.in_crs_units(run.optional_number("SNAP_TOLERANCE") or 0.0),
            longitudes=space.geographic,
            row_standardize=row_standardize,
            runner=runner,
        )
    options: dict[str, Any] = {
        "metric": space.plain_metric,
        "row_standardize": row_standardize,
        "runner": runner,
    }
    if kind == "nearest":
        return Neighbours.nearest(layer.coords, k, **options)
    distance = run.optional_number("DISTANCE")
    space.check_distance("DISTANCE", distance, layer.coords)
    build = Neighbours.within if kind == "band" else Neighbours.gaussian
    return build(layer.coords, distance, **options)


def _automatic(layer: Layer) -> tuple[str, int]:
    k = max(1, min(_AUTOMATIC_K, len(layer.used) - 2))
    return "queen" if layer.is_polygons else "nearest", k


def _label(kind: str, k: int) -> str:
    return tr("{k} nearest", k=k) if kind == "nearest" else groups.NEIGHBOURS[kind]


def are_usual(run: BaseRun) -> bool:
    automatic = run.choice("NEIGHBOURS", groups.NEIGHBOURS) == "automatic"
    defaults = run.integer("K") == _AUTOMATIC_K and run.flag("ROW_STANDARDIZE")
    return automatic and defaults and run.optional_number("DISTANCE") is None


def read_neighbours(run: BaseRun, layer: Layer, runner: Runner) -> Neighbours:
    run.phase(tr("Finding neighbours"))
    kind, k = run.choice("NEIGHBOURS", groups.NEIGHBOURS), run.integer("K")
    if kind == "automatic":
        kind, automatic_k = _automatic(layer)
        k = automatic_k if k == _AUTOMATIC_K else k
    if run.optional_number("DISTANCE") is not None and kind not in ("band", "gaussian"):
        run.warn(tr("The distance has no effect unless the neighbours are a band or a kernel."))
    neighbours = _build(run, layer, kind, k, run.flag("ROW_STANDARDIZE"), runner)
    setting = run.report.setting
    setting("neighbours", tr("Neighbours"), kind, _label(kind, k))
    if kind == "nearest":
        setting("k", tr("Number of neighbours"), k)
    if kind in ("queen", "rook") and run.number("SNAP_TOLERANCE"):
        setting("snap_tolerance", tr("Snapping tolerance"), run.number("SNAP_TOLERANCE"))
    if neighbours.distance is not None:
        label = tr("Neighbour distance ({unit})", unit=layer.space.unit)
        setting("distance", label, neighbours.distance)
        run.inform(f"{label}: {neighbours.distance:.10g}")
    setting("row_standardize", tr("Row-standardised"), neighbours.row_standardize)
    return neighbours


def warn_of_repeated_places(run: BaseRun, layer: Layer) -> None:
    sizes = np.unique(layer.coords + 0.0, axis=0, return_counts=True)[1]
    repeated = sizes[sizes > 1]
    if repeated.sum() >= _MANY_REPEATED * sizes.sum():
        message = tr(
            "{count:,} of {total:,} features are at {places:,} repeated places. They are each "
            "other's nearest neighbours, so the test mostly says that a place resembles itself, "
            "and its p values are too small. Merge them first with 'Aggregate', or select one "
            "feature per place."
        )
        run.warn(message.format(count=repeated.sum(), total=sizes.sum(), places=len(repeated)))


def residual_neighbours(run: BaseRun, layer: Layer, runner: Runner) -> Neighbours | None:
    """The automatic neighbours, for Moran's I of residuals. Their failure must not lose a fit."""
    stage = runner.stages(usual=7, instead=3)
    kind, k = _automatic(layer)
    try:
        neighbours = _build(run, layer, kind, k, True, stage.usual)
        if kind == "queen" and (neighbours.counts == 0).mean() > 0.5:
            kind = "nearest"  # buildings or parcels that hardly touch
            neighbours = _build(run, layer, kind, k, True, stage.instead)
    except GWRError as error:
        run.warn(tr("Moran's I of the residuals is left out. {reason}", reason=error))
        return None
    run.report.setting("residual_neighbours", tr("Neighbours for Moran's I"), kind, _label(kind, k))
    return neighbours
