"""Where and when the features of a fit are. They are read when they are first needed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qgis.core import QgsFeatureRequest

from ..algorithms.support import compat
from ..algorithms.support.reading.geometry import centre
from ..algorithms.support.timing.parsing import NotATime, Times, parse_times
from .result import Result

_SKIPPED = ("missing ", "no geometry", "zero weight")


class Places(NamedTuple):
    """``times`` is None if the fit had none, or if their field is gone or spoilt."""

    ids: np.ndarray
    coords: np.ndarray
    times: Times | None


def read_places(result: Result) -> Places:
    layer, status, field = result.layer, result.names["status"], result.time_field
    if field and result.time.get("dated") and "time_from" in result.names:
        field = result.names["time_from"]  # in UTC, while the copied field may have lost its zones
    request = QgsFeatureRequest().setSubsetOfAttributes([status, field], layer.fields())
    geographic, ids, coords, raw = layer.crs().isGeographic(), [], [], []
    for feature in layer.getFeatures(request):
        text = str(feature[status])
        if not text.startswith(_SKIPPED) or text.startswith("missing explanatory value"):
            ids.append(feature.id())
            coords.append(centre(feature.geometry(), geographic))
            raw.append(feature[field] if field else None)
    try:
        times = parse_times(raw, compat.is_null, order=result.time.get("order", ""))
    except NotATime:
        return Places(np.array(ids), np.array(coords), None)
    known = len(ids) and np.isfinite(times.values).all()
    return Places(np.array(ids), np.array(coords), times if known else None)
