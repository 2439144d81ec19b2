"""Where and when the features of a fit are, and how far apart."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsCoordinateTransform, QgsFeatureRequest, QgsProject, QgsVectorLayer

from ..algorithms.support.common import compat
from ..algorithms.support.common.compat import tr
from ..algorithms.support.common.crs import crs_of, degrees_per_unit
from ..algorithms.support.reading.field_values import class_label
from ..algorithms.support.reading.geometry import centre
from ..algorithms.support.reading.times.parsing import NUMBERS, NotATime, Times, parse_times
from ..algorithms.support.reading.travel.costs import read_costs
from ..algorithms.support.reading.travel.lines import Lines, read_lines
from ..algorithms.support.reading.travel.table import features_of, field_index
from ..algorithms.support.running.sources import open_quietly
from ..gwr_engine import GWRError
from .next_steps import recorded_inputs, travelled_by, travelled_on_a_selection
from .result import Result

_SKIPPED = ("missing ", "no geometry", "zero weight")


class FitLocations(NamedTuple):
    """``times`` is None if the fit had none, or if their field is gone or spoilt.

    ``coords`` are in degrees if they are ``geographic``.
    """

    ids: np.ndarray
    coords: np.ndarray
    geographic: bool
    times: Times | None


def read_distances(result: Result, ids: np.ndarray) -> Any:
    """The run's network or costs between those features. None if it had neither."""
    name = travelled_by(result)
    if name is None:
        return None
    if travelled_on_a_selection(result):
        raise GWRError(
            tr("The neighbours are not shown: only a selection of the network or costs was used.")
        )
    address, project = recorded_inputs(result).get(name), QgsProject.instance()
    source = address and (project.mapLayer(address) or open_quietly(address, name, "ogr"))
    if not isinstance(source, QgsVectorLayer) or not source.isValid():
        raise GWRError(tr("The neighbours are not shown: their network or costs are gone."))
    if name == "COSTS":
        costs = read_costs(source, _labels(result, ids), np.arange(len(ids)))
        distances, fingerprint = costs.matrix, costs.fingerprint
    else:
        lines = _lines(result, source)
        distances, fingerprint = lines.network, lines.fingerprint
    if fingerprint != (result.record.get("travel") or {}).get("fingerprint", fingerprint):
        raise GWRError(tr("The neighbours are not shown: their network or costs have changed."))
    return distances


def _lines(result: Result, source: QgsVectorLayer) -> Lines:
    own, crs, transform = crs_of(source), crs_of(result.layer), None
    if own.isValid() and crs.isValid() and own != crs:
        transform = QgsCoordinateTransform(own, crs, QgsProject.instance())
    lines = read_lines(source, result.settings.get("SPEED_FIELD", ""), crs, transform)
    if lines is None:
        raise GWRError(tr("The neighbours are not shown: the network lies elsewhere."))
    return lines


def _labels(result: Result, ids: np.ndarray) -> list[str | None]:
    field = result.settings["ID_FIELD"]
    at = field_index(result.layer, result.names.get(field, field))
    features = features_of(result.layer, [at], lambda: None)
    labels = {feature.id(): class_label(feature[at]) for feature in features}
    return [labels[each] for each in ids.tolist()]


def read_places(result: Result) -> FitLocations:
    layer, status, field = result.layer, result.names["status"], result.time_field
    if field and result.time.get("dated") and "time_from" in result.names:
        field = result.names["time_from"]  # in UTC, while the copied field may have lost its zones
    request = QgsFeatureRequest().setSubsetOfAttributes([status, field], layer.fields())
    degrees = degrees_per_unit(crs_of(layer))
    geographic, ids, coords, raw = degrees is not None, [], [], []
    for feature in layer.getFeatures(request):
        text = str(feature[status])
        if not text.startswith(_SKIPPED) or text.startswith("missing explanatory value"):
            ids.append(feature.id())
            coords.append(centre(feature.geometry(), geographic))
            raw.append(feature[field] if field else None)
    places = FitLocations(np.array(ids), np.array(coords) * (degrees or 1.0), geographic, None)
    order = result.time.get("order", "") if result.time.get("dated") else NUMBERS
    try:
        times = parse_times(raw, compat.is_null, order=order)
    except NotATime:
        return places
    known = len(ids) and np.isfinite(times.values).all()
    return places._replace(times=times) if known else places
