"""Finds the targets that are the input's own features, as they are or with values changed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qgis.core import QgsWkbTypes
from scipy.spatial import cKDTree

from ..support.common import compat
from ..support.common.compat import tr
from ..support.output.run import Run
from ..support.reading.layer import Layer
from ..support.reading.regression.variables import Regression
from .targets import Values

# As shares of the map's size. Reprojecting a line or a polygon moves its centroid.
_SAME_PLACE, _SAME_CENTROID = 1e-7, 1e-3
# A copy may have been through 32-bit floats. The second is a share of the values' spread.
_SAME_VALUE, _SAME_IN_SPREAD = 2e-7, 1e-3
_NO_VALUE = -1e15


@dataclass(frozen=True)
class Copies:
    """For each used target, the input's feature of the same place, dependent value and time.

    ``rows`` is −1 where there is none. Where there are several, ``rivals`` has a second one.
    ``at_own_places`` marks the targets that have one of the same place, at the least.
    """

    rows: np.ndarray
    rivals: np.ndarray
    at_own_places: np.ndarray


@dataclass(frozen=True)
class Scenario:
    """``baseline`` has the input's own values at the targets. ``changed`` counts by field."""

    baseline: Values
    changed: dict[str, int]


def _tolerance(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(min(_SAME_VALUE * np.abs(known).max(), _SAME_IN_SPREAD * known.std())) or 1e-100


def _two_nearest(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Within 1 in every column; else −1."""
    placed = np.flatnonzero(np.isfinite(ours).all(axis=1))
    tree = cKDTree(ours[placed], balanced_tree=False)  # at medians, old scipy can crash
    nearest = tree.query(theirs, 2, p=np.inf, distance_upper_bound=1)[1]
    return np.r_[placed, -1][nearest].T


def find_copies(
    data: Regression, target: Layer, observed: np.ndarray | None, times: np.ndarray | None
) -> Copies:
    layer = data.layer
    is_points = QgsWkbTypes.geometryType(target.wkb_type) == compat.POINT
    share = _SAME_PLACE if is_points or target.crs == layer.crs else _SAME_CENTROID
    unit = share * (np.ptp(layer.centres[layer.used], axis=0).max() or 1.0)
    ours, theirs = layer.centres / unit, target.centres[target.used] / unit
    at_own_places = _two_nearest(ours, theirs)[0] >= 0
    if not at_own_places.any():
        none = np.full(len(theirs), -1)
        return Copies(none, none, at_own_places)
    for own, given in ((data.all_y, observed), (data.all_times, times)):
        if own is not None and given is not None and np.isfinite(given).any():
            unit = _tolerance(own)
            ours = np.column_stack([ours, np.nan_to_num(own / unit, nan=_NO_VALUE)])
            theirs = np.column_stack([theirs, np.nan_to_num(given / unit, nan=_NO_VALUE)])
    if len(target.centres) == len(ours) and (np.abs(ours[target.used] - theirs) <= 1).all():
        return Copies(target.used, np.full(len(theirs), -1), at_own_places)
    rows, rivals = _two_nearest(ours, theirs)
    return Copies(rows, rivals, at_own_places)


def _own_values(data: Regression, rows: np.ndarray, roles: list[str]) -> Values:
    """NaN for the row −1."""
    X = data.table([column[rows] for column in data.all_values])
    X[rows < 0] = np.nan
    return Values(X, {role: data.all_extras[role][rows] for role in roles})


def _differences(data: Regression, own: Values, given: Values) -> dict[str, np.ndarray]:
    """By field, the targets at which it differs."""

    def differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.abs(one - other) > _SAME_VALUE * np.abs(one)

    by_term = dict(zip(data.names, differ(np.asarray(own.X), np.asarray(given.X)).T))
    found = {
        each.field: np.any([by_term[t] for t in each.terms], axis=0) for each in data.variables
    }
    for role in own.extras.keys() - {"weights"}:
        found[data.extra_fields[role]] = differ(own.extras[role], given.extras[role])
    return found


def find_scenario(run: Run, data: Regression, given: Values, copies: Copies) -> Scenario | None:
    """If the targets are the input's features with some values changed, and perhaps new places."""
    copied = copies.rows >= 0
    # Other outcomes at the same places are new observations, though some agree by chance.
    if given.X is None or not copied.any() or (copies.at_own_places & ~copied).any():
        return None
    own, rival = (
        _own_values(data, rows, list(given.extras)) for rows in (copies.rows, copies.rivals)
    )
    differences = _differences(data, own, given)
    changed = {field: int((where & copied).sum()) for field, where in differences.items()}
    changed = {field: count for field, count in changed.items() if count}
    if not changed:
        return None
    is_unclear = np.any(list(_differences(data, own, rival).values()), axis=0) & (
        copies.rivals >= 0
    )
    if not is_unclear.any():
        return Scenario(own, changed) if copied.mean() >= 0.5 else None
    if (np.any(list(differences.values()), axis=0) & copied & ~is_unclear).any():
        message = tr(
            "The target looks like the input with other values of {fields}. But some places "
            "repeat, so its features cannot all be told apart, and no change is given. For a "
            "scenario, keep all the input's features, in their order."
        )
        run.warn(message.format(fields=", ".join(changed)))
    return None
