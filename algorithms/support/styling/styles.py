"""Styles of vector results. Each is a list of rules, so that NULLs are drawn and labelled too."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import QgsExpression, QgsRuleBasedRenderer, QgsSymbol
from qgis.PyQt.QtGui import QColor

from ....gwr_engine import Fit
from ...reports import colours
from .. import compat
from ..compat import tr
from .loading import Style

MOST_STYLES = 60
_CLASSES = 8


@dataclass(frozen=True)
class Rule:
    """A rule with ``children`` is a heading in the legend."""

    label: str
    condition: str
    colour: str = ""
    children: Sequence[Rule] = ()


def _symbol(geometry_type: Any, colour: str, crowded: bool) -> QgsSymbol:
    symbol = QgsSymbol.defaultSymbol(geometry_type)
    symbol.setColor(QColor(colour))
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


def ruled(field: str, rules: Sequence[Rule], no_value: str = "") -> Style:
    """The rules, and one for the features whose ``field`` is NULL."""
    is_null = f"{QgsExpression.quotedColumnRef(field)} IS NULL"

    def renderer(layer: Any) -> QgsRuleBasedRenderer | None:
        kind, crowded = layer.geometryType(), layer.featureCount() > 5000
        if kind not in (compat.POINT, compat.LINE, compat.POLYGON):
            return None

        # QGIS 3.22 corrupts memory when it deletes a rule that Python made, so all are clones.
        result = QgsRuleBasedRenderer(QgsSymbol.defaultSymbol(kind))
        blank = result.rootRule().takeChildAt(0)

        def add(parent: Any, rule: Rule) -> None:
            built = blank.clone()
            built.setSymbol(_symbol(kind, rule.colour, crowded) if rule.colour else None)
            built.setLabel(rule.label)
            built.setFilterExpression(rule.condition)
            for child in rule.children:
                add(built, child)
            parent.appendChild(built)

        for rule in [*rules, Rule(no_value or tr("No value"), is_null, colours.NO_VALUE)]:
            add(result.rootRule(), rule)
        return result

    return renderer


def between(field: str, breaks: Sequence[float], shades: Sequence[str]) -> list[Rule]:
    """A class below the first break, one between each two, and one from the last."""
    column, rules = QgsExpression.quotedColumnRef(field), []
    for low, high, colour in zip([None, *breaks], [*breaks, None], shades):
        tests = [
            f"{column} {sign} {edge!r}"
            for sign, edge in ((">=", low), ("<", high))
            if edge is not None
        ]
        if low is None:
            label = tr("All") if high is None else tr("below {high:.7g}", high=high)
        elif high is None:
            label = tr("{low:.7g} or more", low=low)
        else:
            label = tr("{low:.7g} to {high:.7g}", low=low, high=high)
        rules.append(Rule(label, " AND ".join(tests) or f"{column} IS NOT NULL", colour))
    return rules


def round_breaks(low: float, high: float) -> list[float]:
    """Round numbers inside the range, with 0 among them if it lies there."""
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return []
    unit = 10 ** math.floor(math.log10((high - low) / _CLASSES))
    step = next(
        unit * size for size in (1, 2, 2.5, 5, 10) if (high - low) / (unit * size) <= _CLASSES
    )
    multiples = range(math.floor(low / step) + 1, math.ceil(high / step))
    return [float(f"{multiple * step:.12g}") for multiple in multiples]


def _scale(field: str, values: np.ndarray, diverging: bool) -> list[Rule]:
    low, high = colours.shown_range(values)
    breaks = round_breaks(low, high)
    middles = np.convolve([low, *breaks, high], [0.5, 0.5], "valid")
    shades = [colours.colour_of(value, middles[0], middles[-1], diverging) for value in middles]
    if not breaks:
        return [Rule(f"{low:.7g}", between(field, [], shades)[0].condition, shades[0])]
    return between(field, breaks, shades)


def graduated(field: str, values: np.ndarray, diverging: bool = False) -> Style:
    return ruled(field, _scale(field, values, diverging))


def thresholds(
    field: str, breaks: Sequence[float], shades: Sequence[str], no_value: str = ""
) -> Style:
    return ruled(field, between(field, breaks, shades), no_value)


def categories(field: str, classes: Sequence[tuple[Any, str, str]]) -> Style:
    """``classes`` holds each value with its label and colour."""
    equals = QgsExpression.createFieldEqualityExpression
    return ruled(
        field, [Rule(label, equals(field, value), colour) for value, label, colour in classes]
    )


def coefficient(field: str, values: np.ndarray, significance_field: str | None) -> Style:
    classes = _scale(field, values, diverging=True)
    if significance_field is None:
        return ruled(field, classes)
    sign, value = map(QgsExpression.quotedColumnRef, (significance_field, field))
    muted = [
        Rule(label, f"{value} {test}", colours.along((colour, colours.MUTED), 0.92))
        for label, test, colour, present in (
            (tr("negative"), "< 0", colours.DIVERGING[0], (values < 0).any()),
            (tr("positive"), ">= 0", colours.DIVERGING[-1], (values >= 0).any()),
        )
        if present
    ]
    return ruled(
        significance_field,
        [
            Rule(tr("Significant"), f"{sign} <> 0", children=classes),
            Rule(tr("Not significant"), f"{sign} = 0", children=muted),
        ],
    )


def coefficient_styles(
    terms: Sequence[str], coefficients: np.ndarray, names: dict[str, str]
) -> dict[str, Style]:
    return {
        tr("Coefficient: {term}", term=term): coefficient(
            names[f"b_{term}"], values, names.get(f"sig_{term}")
        )
        for term, values in zip(terms, coefficients.T)
    }


def fit_styles(fit: Fit, names: dict[str, str]) -> dict[str, Style]:
    breaks = (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)
    styles = {
        tr("Standardised residual"): thresholds(names["std_resid"], breaks, colours.DIVERGING)
    }
    styles |= coefficient_styles(fit.terms, fit.coefficients, names)
    if fit.local_r2 is not None:
        styles[tr("Local R²")] = graduated(names["local_r2"], fit.local_r2.clip(0, 1))
    return styles
