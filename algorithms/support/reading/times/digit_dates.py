"""Numbers whose digits are a date, such as 20010315: as numbers, they leap at each new year."""

from __future__ import annotations

import re

import numpy as np

YEAR_FIRST = ("yyyyMMdd", "yyyyMM", "yyyyMMddHH", "yyyyMMddHHmm", "yyyyMMddHHmmss")
# These could more easily be chance, so they need more proof. A whole year outranks a short one.
_OTHER_LAYOUTS = (
    ("ddMMyyyy", "MMddyyyy", "MMyyyy", "MM.yyyy", "yyyy.MM"),
    ("yyMMdd", "ddMMyy", "MMddyy"),
)
LAYOUTS = (*YEAR_FIRST, *_OTHER_LAYOUTS[0], *_OTHER_LAYOUTS[1])
_YEARS, _FEWEST_MONTHS, _NEARLY_ALL = (1800, 2200), 3, 0.9
# A short year is taken for one from this on. Over half a century, the century is in doubt.
_FIRST_SHORT_YEAR, _LONGEST_SHORT_SPAN = 1950, 50 * 365.25
# Spreadsheets count days from the end of 1899. These are those of 1980 and 2040.
_SERIALS = (29_221, 51_136)


def days_in(numbers: np.ndarray, layout: str) -> np.ndarray:
    """Since 1970. NaN where a number is no date in that layout."""
    digits = numbers * 10.0 ** len(layout.partition(".")[2])
    fits = (np.abs(digits - np.rint(digits)) < 1e-6) & (digits >= 0)
    fits &= digits < 10.0 ** len(layout.replace(".", ""))
    rest, parts = np.rint(np.where(fits, digits, 0)).astype(np.int64), {}
    for part in reversed(re.findall(r"y+|MM|dd|HH|mm|ss", layout)):
        rest, parts[part] = np.divmod(rest, 10 ** len(part))
    short = _FIRST_SHORT_YEAR + (parts.get("yy", 0) - _FIRST_SHORT_YEAR) % 100
    year, month, day = parts.get("yyyy", short), parts["MM"], parts.get("dd", 1)
    hour, minute, second = (parts.get(part, 0) for part in ("HH", "mm", "ss"))
    first, following = (
        (12 * (year - 1970) + month + later)
        .astype("datetime64[M]")
        .astype("datetime64[D]")
        .astype(np.int64)
        for later in (-1, 0)
    )
    seconds = 60 * (60 * hour + minute) + second
    fits &= (year >= _YEARS[0]) & (year <= _YEARS[1]) & (month >= 1) & (month <= 12)
    fits &= (day >= 1) & (day <= following - first)
    fits &= (minute < 60) & (second < 60) & (seconds <= 86_400)
    return np.where(fits, first + day - 1 + seconds / 86_400, np.nan)


def other_layouts(numbers: np.ndarray) -> tuple[list[str], bool]:
    """Those that nearly all the numbers fit, beside ``YEAR_FIRST``; and whether one is certain."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    for layouts in () if are_year_spans(distinct) else _OTHER_LAYOUTS:
        readings = {layout: days_in(distinct, layout) for layout in layouts}
        likely = [layout for layout, days in readings.items() if _is_likely(distinct, days, layout)]
        whole = [layout for layout in likely if np.isfinite(readings[layout]).all()]
        if len(whole) == 1:
            return whole, "yyyy" in whole[0] or np.ptp(readings[whole[0]]) < _LONGEST_SHORT_SPAN
        if likely:
            return whole or likely, False
    return [], False


def _is_likely(numbers: np.ndarray, days: np.ndarray, layout: str) -> bool:
    known = days[np.isfinite(days)]
    months = np.unique(known.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]"))
    months = np.unique(months.astype(np.int64) % 12)
    # Any may have lost a leading zero; but if all have, they are just shorter numbers.
    is_long = "yyyy" in layout or numbers.max(initial=0) >= 10**5
    return bool(is_long and len(months) >= _FEWEST_MONTHS and len(known) >= _NEARLY_ALL * len(days))


def are_year_spans(numbers: np.ndarray) -> bool:
    """Such as the school years 200102 and 200203, or 20012002 and 20022003."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    spans = ((*np.divmod(distinct, scale), scale) for scale in (100, 10_000))
    return len(distinct) > 2 and any(
        (first >= _YEARS[0]).all() and ((first + 1) % scale == second).all()
        for first, second, scale in spans
    )


def are_serials(numbers: np.ndarray) -> bool:
    """Whether they could be a spreadsheet's dates."""
    known = numbers[np.isfinite(numbers)]
    return bool(len(known) and _SERIALS[0] <= known.min() and known.max() <= _SERIALS[1])


def leaps_each_year(numbers: np.ndarray) -> bool:
    """Whether they look like a year followed by its quarter, month, week or day."""
    known = np.unique(numbers[np.isfinite(numbers)])
    with_points = [
        (np.round(known * scale, 6), scale, most) for scale, most in ((10, 4), (100, 53))
    ]
    without = [
        (known, scale, most) for scale, most in ((10, 4), (100, 53), (1000, 366), (10_000, 1231))
    ]
    # Quarters and halves of a year are true decimals.
    for values, scale, most in without + (with_points if (known % 0.25).any() else []):
        years, parts = np.divmod(values, scale)
        plausible = (years >= 1900) & (years <= 2100) & np.isin(parts, np.arange(1, most + 1))
        if len(known) > 2 and plausible.mean() > _NEARLY_ALL and np.ptp(years[plausible]):
            return True
    return False
