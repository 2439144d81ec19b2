"""Checks parameter values that QGIS would silently misread."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np
from qgis.core import QgsProcessingAlgorithm, QgsProcessingParameterDefinition, QgsProperty

from ....gwr_engine import GWRError
from .. import compat
from ..compat import tr


def plain_values(algorithm: QgsProcessingAlgorithm, values: dict[str, Any]) -> dict[str, Any]:
    """QGIS reads numpy's numbers, and lists in the place of text, as if they were not given."""
    plain = {name: _plain(value) for name, value in values.items()}
    for definition in algorithm.parameterDefinitions():
        value = plain.get(definition.name())
        if definition.type() == "string" and isinstance(value, list):
            plain[definition.name()] = ",".join(map(str, value))
        elif definition.type() in ("number", "distance") and not _is_left_to_qgis(value):
            _check_number(definition, value)
    return plain


def _plain(value: Any) -> Any:
    if isinstance(value, (np.generic, np.ndarray)):
        return value.tolist()
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _is_left_to_qgis(value: Any) -> bool:
    return compat.is_null(value) or isinstance(value, QgsProperty) or value == ""


def _check_number(definition: QgsProcessingParameterDefinition, value: Any) -> None:
    try:
        number = float(value) if isinstance(value, (int, float, str)) else math.nan
    except ValueError:
        number = math.nan
    whole = definition.dataType() == compat.INTEGER
    if definition.minimum() <= number <= definition.maximum() and not (whole and number % 1):
        return
    limits = {"low": f"{definition.minimum():,.10g}", "high": f"{definition.maximum():,.10g}"}
    bounded = definition.maximum() < 1e300
    raise GWRError(
        tr(
            "'{label}' ({name}) is {value!r}. Give {kind} {range}.",
            label=definition.description(),
            name=definition.name(),
            value=value,
            kind=tr("a whole number") if whole else tr("a number"),
            range=tr("from {low} to {high}", **limits)
            if bounded
            else tr("of at least {low}", **limits),
        )
    )
