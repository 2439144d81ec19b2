"""Reads a column of values as numbers, with one convention of separators for all of it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "nan"})
_NO_NUMBER = MISSING_WORDS | {"null", "none"}
_NO_NUMBER |= {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞", "nan")}
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
# Minus signs and dashes, then the spaces and apostrophes that group thousands.
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019'", "--     ", "\ufeff\u200b")
# East Asian keyboards give full-width forms.
_PLAIN |= {ord(sign) + 0xFEE0: ord(sign) for sign in "0123456789+-.,"}
_CHECK_EVERY = 20_000


class NotANumber(Exception):
    def __init__(self, row: int) -> None:
        self.row = row


class Ambiguous(NotANumber):
    """Every comma in the column could be a decimal mark or group thousands."""


class MixedConventions(NotANumber):
    def __init__(self, row: int, other_row: int) -> None:
        self.row, self.other_row = row, other_row


@dataclass(frozen=True)
class Parsed:
    """NaN marks what is missing. ``doubtful_row`` has a point that could group thousands."""

    values: np.ndarray
    decimal_comma: bool = False
    doubtful_row: int | None = None


class _Convention:
    def __init__(self, decimal: str, group: str) -> None:
        mark = re.escape(decimal)
        whole = rf"(?:\d+|[1-9]\d{{0,2}}([ {group}])\d{{3}}(?:\1\d{{3}})*)"
        self._pattern = re.compile(rf"[+-]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?")
        self._plain = str.maketrans(decimal, ".", f" {group}")

    def read(self, text: str) -> float:
        return float(text.translate(self._plain)) if self._pattern.fullmatch(text) else math.nan


_POINT, _COMMA = _Convention(".", ","), _Convention(",", ".")


def parse_column(
    values: Sequence[Any], is_null: Callable[[Any], bool], check: Callable[[], None] = lambda: None
) -> Parsed:
    """``check`` is called now and then, and may raise to stop the work."""
    if set(map(type, values)) <= {float, int, bool}:
        return Parsed(_finite(np.array(values, dtype=float)))
    with_point, with_comma = np.full((2, len(values)), np.nan)
    words, numerals = [], []
    for row, value in enumerate(values):
        if row % _CHECK_EVERY == 0:
            check()
        if isinstance(value, (float, int)):
            with_point[row] = with_comma[row] = value
        elif isinstance(value, str):
            text = value.translate(_PLAIN).strip().lower()
            if text in _TRUTH:
                with_point[row] = with_comma[row] = _TRUTH[text]
                words.append(row)
            elif text not in _NO_NUMBER:
                point, comma = _POINT.read(text), _COMMA.read(text)
                if math.isnan(point) and math.isnan(comma):
                    raise NotANumber(row)
                with_point[row], with_comma[row] = point, comma
                numerals.append(row)
        elif not is_null(value):
            raise NotANumber(row)
    if words and not np.isin(with_point[numerals], (0, 1)).all():
        raise NotANumber(words[0])
    return _decide(with_point, with_comma, values)


def _decide(with_point: np.ndarray, with_comma: np.ndarray, values: Sequence[Any]) -> Parsed:
    needs_comma = np.flatnonzero(np.isnan(with_point) & ~np.isnan(with_comma))
    needs_point = np.flatnonzero(np.isnan(with_comma) & ~np.isnan(with_point))
    if len(needs_comma) and len(needs_point):
        raise MixedConventions(int(needs_comma[0]), int(needs_point[0]))
    if len(needs_comma):
        return Parsed(_finite(with_comma), decimal_comma=True)
    differing = np.flatnonzero((with_point != with_comma) & ~np.isnan(with_point))
    if len(needs_point) or not len(differing):
        return Parsed(_finite(with_point))
    for row in differing:
        if "," in values[row]:
            raise Ambiguous(int(row))
    # Three decimals are how programs commonly write numbers, so a point is taken at its word.
    return Parsed(_finite(with_point), doubtful_row=int(differing[0]))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)
