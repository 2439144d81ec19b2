"""Numbers as a reader wants them: a few digits, and no more than they are worth."""

from __future__ import annotations

import math
from collections.abc import Sequence

MISSING = "–"
# As wide as a digit, and as a decimal point.
_DIGIT, _POINT = "\u2007", "\u2008"


def rounded(value: float, digits: int = 4) -> str:
    """Whole digits are never dropped, since criteria differ by units however large they are."""
    if not math.isfinite(value):
        return MISSING
    size = abs(float(f"{value:.{digits}g}"))
    if size and not 1e-5 <= size < 1e12:
        return f"{value:.{digits - 2}e}"
    if math.isclose(value, round(value), rel_tol=1e-10):
        return f"{round(value):,}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"


def signed(value: float) -> str:
    return f"+{rounded(value, 3)}" if value > 0 else rounded(value, 3)


def p_value(p: float) -> str:
    if not math.isfinite(p):
        return MISSING
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def p_clause(p: float) -> str:
    if p > 0.99:
        return "p > 0.99"
    return "p < 0.001" if p < 0.001 else f"p = {p_value(p)}"


def percent(share: float) -> str:
    """It never rounds to none or to all."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def first_few(names: Sequence[str], count: int = 3) -> str:
    return ", ".join(names[:count]) + (", …" if len(names) > count else "")


def aligned(texts: Sequence[str]) -> list[str]:
    """Padded on the right, so that their decimal points line up in a right-aligned column."""
    decimals = [len(text.partition(".")[2]) if "." in text else -1 for text in texts]
    most = max((count for count, text in zip(decimals, texts) if "e" not in text), default=-1)
    return [
        text
        if "e" in text
        else text + (_POINT if count < 0 <= most else "") + _DIGIT * (most - max(count, 0))
        for text, count in zip(texts, decimals)
    ]
