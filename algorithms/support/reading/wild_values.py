"""Finds the few values that lie absurdly far from all the rest, such as codes for 'missing'."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

# The gap to the rest, in ranges of the rest; and how seldom their own tail would leave such a gap.
_LEAST_GAP, _CHANCE = 3.0, 1e-3
# How many different values, or what share of them, are a few; and the most rows that they may have.
_FEW, _FEW_SHARE, _MOST_ROWS = 5, 0.01, 0.2
_TAIL_SHARE, _RATIO_WITH_NO_TAIL, _MOST_RATIO = 0.25, 100.0, 1e4
_NINES = re.compile(r"-?9{2,}(\.9+)?")
ENDS_OF_INTEGERS = (-32_768.0, -32_767.0, 32_767.0, 65_535.0, -(2.0**31), 2.0**31 - 1, 2.0**32 - 1)
_BEYOND_MEASUREMENT = 1e30


def wild_values(values: np.ndarray, codes: Iterable[float] = ()) -> np.ndarray:
    """The distinct ones, in rising order. ``codes`` adds to those that programs write for 'none'.

    A usual code need only stand apart, and may be in any number of rows.
    """
    ordered = np.sort(values[np.isfinite(values)])
    coded = _apart_codes(ordered, {*codes, *ENDS_OF_INTEGERS})
    ordered = ordered[~np.isin(ordered, coded)]
    return np.unique(np.r_[coded, _far_above(ordered), -_far_above(-ordered[::-1])])


def _distinct(ordered: np.ndarray) -> np.ndarray:
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


def _is_code(value: float, codes: set[float]) -> bool:
    nines = _NINES.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}")
    return bool(nines) or value in codes or abs(value) > _BEYOND_MEASUREMENT


def _apart_codes(ordered: np.ndarray, codes: set[float]) -> list[float]:
    distinct = _distinct(ordered)
    found = [
        v for v in {*distinct[:_FEW].tolist(), *distinct[-_FEW:].tolist()} if _is_code(v, codes)
    ]
    others = ordered[~np.isin(ordered, found)]
    if not len(others):
        return []
    lowest, highest = others[[0, -1]]
    usual = np.ptp(np.quantile(others, [0.1, 0.9]))

    def stands_apart(code: float) -> bool:
        if code <= -99 and lowest >= 0:
            return True
        if code <= -999:
            return bool(lowest - code > usual)
        gap = max(lowest - code, code - highest)
        return bool(highest > lowest and gap > max(highest - lowest, 2))

    return list(filter(stands_apart, found))


def _far_above(ordered: np.ndarray) -> np.ndarray:
    """The values beyond the first gap near the top that the tail below it cannot explain."""
    distinct = _distinct(ordered)
    few = min(max(_FEW, int(_FEW_SHARE * len(distinct))), (len(distinct) - 1) // 2)
    if few < 1:
        return distinct[:0]
    # The other end may be wild too, so the rest's range is measured from within it.
    starts = np.minimum(ordered[len(ordered) // 20], distinct[-few - 2 : -2])
    wide = np.diff(distinct[-few - 1 :]) > _LEAST_GAP * (distinct[-few - 1 : -1] - starts)
    for first in len(distinct) - few + np.flatnonzero(wide):
        rest = ordered[ordered < distinct[first]]
        is_few = len(ordered) - len(rest) <= max(_MOST_ROWS * len(ordered), 1)
        if is_few and distinct[first] > _reach_of_tail(rest):
            return distinct[first:]
    return distinct[:0]


def _reach_of_tail(rest: np.ndarray) -> float:
    """The most that a further value would plausibly be.

    The tail is taken for a power law, with Hill's estimate of its index and the doubt in that.
    """
    centre = np.median(rest[rest < rest[-1]])
    heights = rest[rest > centre] - centre
    count = min(max(int(_TAIL_SHARE * len(heights)), 3), len(heights) - 1)
    ratio = _RATIO_WITH_NO_TAIL
    if count >= 3 and heights[0] < heights[-1]:
        index = np.log(heights[-count:] / heights[-count - 1]).mean()
        ratio = math.exp(min(index * count * (_CHANCE ** (-1 / count) - 1), math.log(_MOST_RATIO)))
    return float(centre + ratio * heights[-1])
