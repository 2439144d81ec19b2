"""Where and when the features of a fit are. They are read when they are first needed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qgis.core import QgsFeatureRequest

from ..algorithms.support.common import compat
from ..algorithms.support.common.crs import crs_of, degrees_per_unit
from ..algorithms.support.reading.geometry import centre
from ..algorithms.support.reading.times.parsing import NUMBERS, NotATime, Times, parse_times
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
