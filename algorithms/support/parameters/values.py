"""Checks parameter values that QGIS would silently misread."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from qgis.core import QgsExpression, QgsProcessingAlgorithm, QgsProcessingContext, QgsProperty
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ....gwr_engine import GWRError
from ..common import compat
from ..common.compat import tr

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False, "": False}


def plain_values(
    algorithm: QgsProcessingAlgorithm,
    values: dict[str, Any],
    context: QgsProcessingContext | None = None,
) -> dict[str, Any]:
    """The values as QGIS reads them rightly. Properties are checked only with a ``context``.

    It would read numpy's numbers, and lists in the place of text, as if they were not given.
    """
    plain = {name: _plain(value) for name, value in values.items()}
    for definition in algorithm.parameterDefinitions():
        name, check = definition.name(), _CHECKS.get(definition.type())
        value = plain.get(name)
        if (
            isinstance(value, QgsProperty)
            and context is not None
            and definition.type() in _EVALUATED
        ):
            plain[name] = value = _evaluated(definition, value, context)
        if check and not (compat.is_null(value) or isinstance(value, QgsProperty)):
            plain[name] = check(definition, value)
    return plain


def _plain(value: Any) -> Any:
    if isinstance(value, (np.generic, np.ndarray)):
        return value.tolist()
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _evaluated(definition: Parameter, given: QgsProperty, context: QgsProcessingContext) -> Any:
    """None for NULL, which means the default. QGIS takes a faulty expression for that too."""
    value, worked = given.value(context.expressionContext())
    if not worked and given.isActive() and given.expressionString():
        expression = QgsExpression(given.expressionString())
        expression.evaluate(context.expressionContext())
        fault = expression.parserErrorString() or expression.evalErrorString()
        if fault:
            advice = tr("Correct the expression: {fault}", fault=fault.strip())
            raise _refusal(definition, given.expressionString(), advice)
    return None if compat.is_null(value) else value


def _refusal(definition: Parameter, value: Any, advice: str) -> GWRError:
    huge = isinstance(value, int) and abs(value) > 10**30
    shown = tr("a number of more than 30 digits") if huge else repr(value)[:200]
    facts = {"label": definition.description(), "name": definition.name(), "value": shown}
    return GWRError(tr("'{label}' ({name}) is {value}. ", **facts) + advice)


def _as_number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, (int, float, str)) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _number(definition: Parameter, value: Any) -> Any:
    if value == "":
        return value
    number, whole = _as_number(value), definition.dataType() == compat.INTEGER
    highest = min(definition.maximum(), 2**31 - 1) if whole else definition.maximum()
    if definition.minimum() <= number <= highest and not (whole and number % 1):
        return int(number) if whole else number
    limits = {"low": f"{definition.minimum():,.10g}", "high": f"{definition.maximum():,.10g}"}
    bounded = definition.maximum() < 1e300
    span = tr("from {low} to {high}", **limits) if bounded else tr("of at least {low}", **limits)
    kind = tr("a whole number") if whole else tr("a number")
    raise _refusal(definition, value, tr("Give {kind} {range}.", kind=kind, range=span))


def _option(definition: Parameter, value: Any) -> Any:
    if value == "":
        return None
    several, options = definition.allowMultiple(), definition.options()
    items = value.split(",") if several and isinstance(value, str) else value
    items = items if several and isinstance(items, list) else [items]
    if all(
        not isinstance(item, bool) and _as_number(item) in range(len(options)) for item in items
    ):
        chosen = [int(_as_number(item)) for item in items]
        return chosen if several else chosen[0]
    listed = "; ".join(f"{number} {text}" for number, text in enumerate(options))
    raise _refusal(definition, value, tr("Give the number of an option: {list}.", list=listed))


def _boolean(definition: Parameter, value: Any) -> bool:
    if isinstance(value, str) and value.strip().lower() in _TRUTH:
        return _TRUTH[value.strip().lower()]
    if isinstance(value, (int, float)) and value in (0, 1):
        return bool(value)
    raise _refusal(definition, value, tr("Give true or false."))


def _text(definition: Parameter, value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return ",".join("" if compat.is_null(item) else str(item) for item in value)


_CHECKS: dict[str, Callable[[Parameter, Any], Any]] = {
    "number": _number,
    "distance": _number,
    "enum": _option,
    "boolean": _boolean,
    "string": _text,
}
# A report's path too, since one that comes out empty asks for no report.
_EVALUATED = (*_CHECKS, "fileDestination")
