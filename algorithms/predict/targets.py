"""The variables at a prediction's targets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...gwr_engine import GWRError, quoted
from ..support.common.compat import tr
from ..support.output.run import Run
from ..support.reading.layer import Layer
from ..support.reading.regression.variables import Regression

WITHOUT = {
    "weights": tr("its intervals are those of a feature with the mean weight."),
    "exposure": tr("its predictions are rates per unit of exposure."),
    "trials": tr("its predictions are probabilities."),
}


@dataclass(frozen=True)
class Values:
    """Of the used targets. ``extras`` has their weights, exposure or trials."""

    X: np.ndarray | None
    extras: dict[str, Any]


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
        message = tr("{count} target fields are given. Give one for each of these: {fields}.")
        raise GWRError(message.format(count=len(given), fields=", ".join(wanted)))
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
        message = tr(
            "The target lacks {fields}. Add what is missing, or name the target's own fields under "
            "'Target's explanatory fields' (TARGET_FIELDS)."
        )
        raise GWRError(message.format(fields=quoted(lacking)))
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
