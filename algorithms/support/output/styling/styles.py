"""Styles of vector results. Each is a list of rules, so that NULLs are drawn and labelled too.

A style's ``title`` heads its legend.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsFillSymbol,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsRuleBasedRenderer,
    QgsSymbol,
)
from qgis.PyQt.QtGui import QColor

from ....reports import colours
from ....reports.prose.labels import field_label
from ...common import compat
from ...common.compat import tr
from .presentation import COUNT, Style

MOST_STYLES = 60
_CLASSES = 8
# Not QGIS's default symbols, which are read from the project on the main thread.
_SYMBOLS = {
    compat.POINT: QgsMarkerSymbol,
    compat.LINE: QgsLineSymbol,
    compat.POLYGON: QgsFillSymbol,
}


@dataclass(frozen=True)
class Rule:
    """A rule without a colour draws nothing, and is a title in the legend."""

    label: str
    condition: str
    colour: str = ""


def plain_symbol(geometry_type: Any, colour: str) -> QgsSymbol:
    symbol = _SYMBOLS[geometry_type]()
    symbol.setColor(QColor(colour))
    return symbol


def _symbol(geometry_type: Any, crowded: bool, colour: str) -> QgsSymbol:
    symbol = plain_symbol(geometry_type, colour)
    if geometry_type == compat.LINE:
        symbol.setWidth(0.7)
        return symbol
    if geometry_type == compat.POINT:
        symbol.setSize(1.2 if crowded else 2.4)
    outline = symbol.symbolLayer(0)
    if hasattr(outline, "setStrokeWidth"):
        outline.setStrokeColor(QColor(colour).darker(115) if crowded else QColor("#8c8c8c"))
        outline.setStrokeWidth(0.1)
    return symbol


def rule_renderer(
    geometry_type: Any, rules: Sequence[Rule], symbol_of: Callable[[str], QgsSymbol]
) -> QgsRuleBasedRenderer:
    """``symbol_of`` makes a colour's."""
    # QGIS 3.22 corrupts memory when it deletes a rule that Python made, so all are clones.
    result = QgsRuleBasedRenderer(_SYMBOLS[geometry_type]())
    blank = result.rootRule().takeChildAt(0)
    for rule in rules:
        built = blank.clone()
        built.setSymbol(symbol_of(rule.colour) if rule.colour else None)
        built.setLabel(rule.label)
        built.setFilterExpression(rule.condition)
        result.rootRule().appendChild(built)
    return result


def ruled(title: str, field: str, rules: Sequence[Rule], no_value: str = "") -> Style:
    """The rules, and one for the features whose ``field`` is NULL."""
    is_null = f"{QgsExpression.quotedColumnRef(field)} IS NULL"
    rules = [
        Rule(title, "FALSE"),
        *rules,
        Rule(no_value or tr("No value"), is_null, colours.NO_VALUE),
    ]

    def renderer(layer: Any) -> QgsRuleBasedRenderer | None:
        kind, crowded = layer.geometryType(), (layer.property(COUNT) or layer.featureCount()) > 5000
        return (
            rule_renderer(kind, rules, partial(_symbol, kind, crowded))
            if kind in _SYMBOLS
            else None
        )

    return renderer


def within(field: str, low: float, high: float) -> str:
    """The condition that a value is at least ``low`` and below ``high``. Either may be infinite."""
    column, edges = QgsExpression.quotedColumnRef(field), ((">=", low), ("<", high))
    tests = [f"{column} {sign} {edge!r}" for sign, edge in edges if math.isfinite(edge)]
    return " AND ".join(tests) or f"{column} IS NOT NULL"


def between(field: str, breaks: Sequence[float], shades: Sequence[str]) -> list[Rule]:
    """A class below the first break, one between each two, and one from the last."""
    rules = []
    for low, high, colour in zip([-math.inf, *breaks], [*breaks, math.inf], shades):
        if math.isinf(low):
            label = tr("All") if math.isinf(high) else tr("below {high:.7g}", high=high)
        elif math.isinf(high):
            label = tr("{low:.7g} or more", low=low)
        else:
            label = tr("{low:.7g} to {high:.7g}", low=low, high=high)
        rules.append(Rule(label, within(field, low, high), colour))
    return rules


def round_breaks(low: float, high: float, most: int = _CLASSES) -> list[float]:
    """Round numbers inside the range, with 0 among them if it lies there.

    Their step is at least the range over ``most``.
    """
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return []
    unit = 10 ** math.floor(math.log10((high - low) / most))
    step = next(unit * size for size in (1, 2, 2.5, 5, 10) if (high - low) / (unit * size) <= most)
    multiples = range(math.floor(low / step) + 1, math.ceil(high / step))
    return [float(f"{multiple * step:.12g}") for multiple in multiples]


def _scale(field: str, values: np.ndarray, diverging: bool) -> list[Rule]:
    low, high = colours.shown_range(values)
    breaks = round_breaks(low, high)
    middles = np.convolve([low, *breaks, high], [0.5, 0.5], "valid")
    shades = [colours.colour_of(value, middles[0], middles[-1], diverging) for value in middles]
    # However few they are, the values of the other sign must not take this one's colour.
    if diverging and low >= 0 and (values < 0).any():
        breaks, shades = [0.0, *breaks], [colours.DIVERGING[2], *shades]
    elif diverging and high <= 0 and (values > 0).any():
        breaks, shades = [*breaks, 0.0], [*shades, colours.DIVERGING[-3]]
    if not breaks:
        return [Rule(f"{low:.4g}", within(field, -math.inf, math.inf), shades[0])]
    return between(field, breaks, shades)


def graduated(title: str, field: str, values: np.ndarray, diverging: bool = False) -> Style:
    return ruled(title, field, _scale(field, values, diverging))


def thresholds(
    title: str, field: str, breaks: Sequence[float], shades: Sequence[str], no_value: str = ""
) -> Style:
    return ruled(title, field, between(field, breaks, shades), no_value)


def categories(title: str, field: str, classes: Sequence[tuple[Any, str, str]]) -> Style:
    """``classes`` holds each value with its label and colour."""
    equals = QgsExpression.createFieldEqualityExpression
    rules = [Rule(label, equals(field, value), colour) for value, label, colour in classes]
    return ruled(title, field, rules)


@dataclass(frozen=True)
class SignificanceTest:
    """As an expression, and its outcome for each of the values at hand."""

    condition: str
    passed: np.ndarray

    def masking(self, field: str, classes: Sequence[Rule]) -> list[Rule]:
        """Those classes where it is passed, and last a grey one where it is not."""
        test = self.condition
        rules = [replace(each, condition=f"({test}) AND {each.condition}") for each in classes]
        muted = (
            f"{QgsExpression.quotedColumnRef(field)} IS NOT NULL AND NOT coalesce({test}, FALSE)"
        )
        return [*rules, Rule(tr("Not significant"), muted, colours.MUTED)]


def significance_test(
    term: str, values: Mapping[str, np.ndarray], names: Mapping[str, str], limit: float | None
) -> SignificanceTest | None:
    """By the term's sig_ field, or else by the ``limit`` of t. None if the layer has no test."""
    quoted, b, error, sign = QgsExpression.quotedColumnRef, f"b_{term}", f"se_{term}", f"sig_{term}"
    if sign in names:
        return SignificanceTest(f"{quoted(names[sign])} <> 0", np.abs(values[sign]) == 1)
    if limit is None or error not in names:
        return None
    condition = f"abs({quoted(names[b])}) >= {limit!r} * {quoted(names[error])}"
    return SignificanceTest(condition, np.abs(values[b]) >= limit * values[error])


def _coefficient_style(
    term: str, values: Mapping[str, np.ndarray], names: Mapping[str, str], limit: float | None
) -> Style:
    b, test = f"b_{term}", significance_test(term, values, names, limit)
    title, field = field_label(b), names[b]
    if test is None:
        return graduated(title, field, values[b], diverging=True)
    classes = [Rule(tr("Significant"), "TRUE", colours.DIVERGING[-1])]
    if test.passed.any():
        classes = _scale(field, values[b][test.passed], diverging=True)
    return ruled(title, field, test.masking(field, classes))


def fit_styles(
    terms: Sequence[str],
    values: Mapping[str, np.ndarray],
    names: Mapping[str, str],
    critical: Mapping[str, float] | None = None,
) -> dict[str, Style]:
    """Of a fit or a prediction, by the fields that it has. ``values`` is by usual name."""
    styles, breaks = {}, (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)
    if "std_resid" in names:
        title = field_label("std_resid")
        styles[title] = thresholds(title, names["std_resid"], breaks, colours.DIVERGING)
    if "change" in names:
        styles |= named_graduated("change", names, values["change"], diverging=True)
    if "predicted" in names:
        styles |= named_graduated("predicted", names, values["predicted"])
    for term in terms:
        limit = (critical or {}).get(term)
        styles[field_label(f"b_{term}")] = _coefficient_style(term, values, names, limit)
    if "local_r2" in names:
        styles |= named_graduated("local_r2", names, values["local_r2"].clip(0, 1))
    return styles


def named_graduated(
    name: str, names: Mapping[str, str], values: np.ndarray, diverging: bool = False
) -> dict[str, Style]:
    """Under the label of the field with that usual name."""
    return {field_label(name): graduated(field_label(name), names[name], values, diverging)}
