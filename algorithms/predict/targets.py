"""The variables at a prediction's targets, and whether those are the input in another scenario."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...gwr_engine import GWRError, quoted
from ..support.compat import tr
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression
from ..support.run import Run

WITHOUT = {
    "weights": tr("its intervals are those of a feature with the mean weight."),
    "exposure": tr("its predictions are rates per unit of exposure."),
    "trials": tr("its predictions are probabilities."),
}
# A copy of the input may have been reprojected, or saved as text.
_SAME_PLACE, _SAME_VALUE = 1e-7, 1e-9
# In units of that tolerance, beyond any value.
_NO_VALUE = 10 / _SAME_VALUE


@dataclass(frozen=True)
class Values:
    """Of the used targets. ``extras`` has their weights, exposure or trials."""

    X: np.ndarray | None
    extras: dict[str, Any]


@dataclass(frozen=True)
class Scenario:
    """``baseline`` has the input's own values at the targets. ``changed`` counts by field."""

    baseline: Values
    changed: dict[str, int]


def paired_by_name(wanted: list[str], given: list[str]) -> tuple[list[str], list[str]]:
    """The given field for each wanted one, and the wanted ones that were paired by a guess."""
    pairs, free = {}, list(given)
    for spelling in (str, str.casefold):
        for name in (name for name in wanted if name not in pairs):
            for other in [other for other in free if spelling(other) == spelling(name)][:1]:
                pairs[name] = other
                free.remove(other)
    unpaired = [name for name in wanted if name not in pairs]
    pairs |= zip(unpaired, free)
    return [pairs[name] for name in wanted], unpaired if len(unpaired) > 1 else []


def _target_fields(run: Run, data: Regression, target: Layer) -> list[str]:
    wanted, given = [variable.field for variable in data.variables], run.fields("TARGET_FIELDS")
    if given and len(given) != len(wanted):
        raise GWRError(
            tr(
                "{count} target fields are given. Give one for each of these: {fields}.",
                count=len(given),
                fields=", ".join(wanted),
            )
        )
    if given:
        given, guessed = paired_by_name(wanted, list(map(target.real_name, given)))
        pairs = {name: f"{name} ← {other}" for name, other in zip(wanted, given)}
        run.report.setting("target_fields", tr("Target's fields"), given, ", ".join(pairs.values()))
        run.inform(tr("Target's fields: {pairs}", pairs=", ".join(pairs.values())))
        if guessed:
            message = tr(
                "These target fields are paired by their order alone: {pairs}. If that is wrong, "
                "drag them into the input's order in the list, or give them the input's names."
            )
            run.warn(message.format(pairs=", ".join(pairs[name] for name in guessed)))
        return given
    lacking = [name for name in wanted if target.find(name) < 0]
    if lacking == wanted:
        run.warn(tr("The target has none of the explanatory fields, so it gets coefficients only."))
        return []
    if lacking:
        raise GWRError(
            tr(
                "The target lacks {fields}. Add what is missing, or name the target's own fields "
                "under 'Target's explanatory fields' (TARGET_FIELDS).",
                fields=quoted(lacking),
            )
        )
    return wanted


def target_values(run: Run, data: Regression, target: Layer) -> Values:
    fields, used = _target_fields(run, data, target), target.used
    if not fields:
        return Values(None, {})
    values = [each.read(target, name, False)[used] for each, name in zip(data.variables, fields)]
    for variable, labels in zip(data.variables, values):
        unknown = sorted(set(labels) - {None, *variable.levels}) if variable.categorical else []
        if unknown:
            message = tr(
                "The target has classes of '{field}' that the input lacks ({classes}). Those "
                "features get no prediction.",
                field=variable.field,
                classes=quoted(unknown[:10]),
            )
            run.warn(message)
    extras = {}
    for role, name in data.extra_fields.items():
        if target.find(name) >= 0:
            extras[role] = target.numbers(name, required=False)[used]
        else:
            run.warn(tr("The target has no field '{field}', so ", field=name) + WITHOUT[role])
    return Values(data.table(values), extras)


def observed_values(
    run: Run, data: Regression, target: Layer, extras: dict[str, Any]
) -> np.ndarray | None:
    """The target's dependent values, if predictions can be set against them."""
    if target.find(data.dependent) < 0 or set(data.extra_fields) - {"weights", *extras}:
        return None
    try:
        return target.numbers(data.dependent, required=False)[target.used]
    except GWRError as error:
        run.warn(tr("The hold-out error is left out. {reason}", reason=error))
        return None


def _own_rows(
    data: Regression, target: Layer, observed: np.ndarray | None, times: np.ndarray | None
) -> np.ndarray | None:
    """For each used target, the input's feature that it is a copy of; None unless all have one.

    A copy has the same place, and the same dependent value and time if it has those.
    """
    layer = data.layer
    size = np.ptp(layer.centres[layer.used], axis=0).max()
    ours, theirs = (each / (_SAME_PLACE * size) for each in (layer.centres, target.centres))
    theirs = theirs[target.used]
    for own, given in ((data.all_y, observed), (data.all_times, times)):
        if own is not None and given is not None and np.isfinite(given).any():
            unit = _SAME_VALUE * (np.nanmax(np.abs(own)) or 1.0)
            ours = np.column_stack([ours, np.nan_to_num(own / unit, nan=_NO_VALUE)])
            theirs = np.column_stack([theirs, np.nan_to_num(given / unit, nan=_NO_VALUE)])
    in_order = len(target.centres) == len(ours)
    if in_order and (np.abs(ours[target.used] - theirs) <= 1).all():
        return target.used
    placed = np.flatnonzero(np.isfinite(ours).all(axis=1))
    gaps, nearest = cKDTree(ours[placed]).query(theirs, 2, distance_upper_bound=2)
    is_clear = np.isfinite(gaps[:, 0]) & np.isinf(gaps[:, 1])
    return placed[nearest[:, 0]] if is_clear.all() else None


def find_scenario(
    data: Regression,
    target: Layer,
    values: Values,
    observed: np.ndarray | None,
    times: np.ndarray | None,
) -> Scenario | None:
    """If the targets are the input's features, with some values changed."""
    rows = None if values.X is None else _own_rows(data, target, observed, times)
    if rows is None or values.X is None:
        return None

    def differ(own: np.ndarray, given: np.ndarray) -> np.ndarray:
        return np.abs(own - given) > _SAME_VALUE * np.abs(own)

    X, changed = data.table([column[rows] for column in data.all_values]), {}
    extras = {role: data.all_extras[role][rows] for role in values.extras}
    for variable in data.variables:
        columns = [data.names.index(term) for term in variable.terms]
        changed[variable.field] = int(differ(X, values.X)[:, columns].any(axis=1).sum())
    for role in extras.keys() - {"weights"}:
        changed[data.extra_fields[role]] = int(differ(extras[role], values.extras[role]).sum())
    changed = {field: count for field, count in changed.items() if count}
    return Scenario(Values(X, extras), changed) if changed else None
