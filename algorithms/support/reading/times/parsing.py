"""Reads a column of values as times: all numbers, or all dates. Dates become days since 1970."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..numbers import MISSING_WORDS, NotANumber, parse_column
from . import digit_dates
from .spellings import has_short_year, year_first

UNREADABLE, IMPOSSIBLE, AMBIGUOUS, BOTH_ORDERS = "unreadable", "impossible", "ambiguous", "orders"
SHORT_YEAR, MIXED, NO_DATE, YEAR_SPANS = "short year", "mixed", "no date", "year spans"
# As an ``order``: the like column has plain numbers.
NUMBERS = "numbers"

_NO_TIME = MISSING_WORDS | {"null", "none", "nat", "0000-00-00", "0000-00-00 00:00:00"}
_ZONE = r"(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>[0-5]\d))?)"
_HOUR = (
    r"(?:(?:t|,? +)(?P<h>\d\d?)(?::?(?P<min>[0-5]\d)(?::?(?P<s>(?:[0-5]\d|60)(?:[.,]\d+)?))?)?"
    rf" ?(?P<half>[ap]m)? ?{_ZONE}?)?"
)
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)(?=t)){_HOUR}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}){_HOUR}")
_NO_CENTURY = re.compile(rf"\d\d?[-/.]\d\d?[-/.]\d\d{_HOUR}")
_PERIOD = re.compile(r"(\d{4})(?:[-/](\d\d?)|[- ]?q([1-4])|-?w(\d\d)(?:-?([1-7]))?)")
_YEAR_SPAN = re.compile(r"(\d{4}) ?[-–/] ?(?:\d\d)?(\d\d)")
_EPOCH, _JULIAN_EPOCH, _DAY = dt.date(1970, 1, 1).toordinal(), 2_440_588, 86_400
_CHECK_EVERY = 20_000
# If no more than this share of the numbers are not dates, those are mistakes.
_FEW_STRAY = 0.2


class NotATime(Exception):
    """``cause`` is one of the names above. ``other_row`` is the one that it is at odds with."""

    def __init__(self, cause: str, row: int = 0, other_row: int = 0) -> None:
        self.cause, self.row, self.other_row = cause, row, other_row


@dataclass(frozen=True)
class Times:
    """NaN marks what is missing. ``read_as`` names a convention that had to be worked out.

    Plain numbers may have ``possible_layouts``, as dates, of which none is certain.
    """

    values: np.ndarray
    dated: bool
    read_as: str = ""
    partly_zoned: bool = False
    possible_layouts: tuple[str, ...] = ()


class _Reading(NamedTuple):
    """The days if the day comes first, and if the month does. NaN where that cannot be."""

    day_first: float
    month_first: float
    zoned: bool = False


def _days(year: int, month: int, day: int) -> float:
    try:
        return dt.date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _part_of_day(found: re.Match[str]) -> float:
    """In UTC, if it has a zone."""
    hour, minute = int(found["h"] or 0), int(found["min"] or 0)
    if hour > (12 if found["half"] else 24) or int(found["zh"] or 0) > 14:
        return np.nan
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    offset = 60 * int(found["zh"] or 0) + int(found["zm"] or 0)
    ahead = -offset if found["sign"] == "-" else offset
    return (60 * (60 * hour + minute - ahead) + float((found["s"] or "0").replace(",", "."))) / _DAY


def _start_of_period(found: re.Match[str]) -> float:
    year, month, quarter, week, weekday = (int(part or 0) for part in found.groups())
    if found[4] is None:
        return _days(year, 3 * quarter - 2 if quarter else month, 1)
    try:
        return dt.date.fromisocalendar(year, week, weekday or 1).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _from_text(given: str) -> _Reading:
    text = year_first(given)
    if found := _YEAR_FIRST.fullmatch(text):
        day = _days(*(int(part) for part in found.groups()[:5] if part)) + _part_of_day(found)
        return _Reading(day, day, bool(found["zone"]))
    if found := _YEAR_LAST.fullmatch(text):
        (first, second, year), hour = map(int, found.groups()[:3]), _part_of_day(found)
        days = _days(year, second, first) + hour, _days(year, first, second) + hour
        return _Reading(*days, bool(found["zone"]))
    if found := _PERIOD.fullmatch(text):
        return _Reading(_start_of_period(found), _start_of_period(found))
    if re.fullmatch(r"[+-]?[\d.,]*\d", text) and text.count(".") < 2:
        raise NotATime(MIXED)
    is_hour = re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?", text)
    if _NO_CENTURY.fullmatch(text) or has_short_year(text):
        raise NotATime(SHORT_YEAR)
    raise NotATime(NO_DATE if is_hour else UNREADABLE)


def _from_qt(value: Any) -> _Reading | None:
    """One in Qt's local time has no zone of its own. The machine's must have no say."""
    if not hasattr(value, "toPyDateTime") and not hasattr(value, "toJulianDay"):
        causes = {"QTime": NO_DATE, "int": MIXED, "float": MIXED}
        raise NotATime(causes.get(type(value).__name__, UNREADABLE))
    if not value.isValid() and not (hasattr(value, "date") and value.date().isValid()):
        return None
    if hasattr(value, "toJulianDay"):
        day = value.toJulianDay() - _JULIAN_EPOCH
        return _Reading(day, day)
    zoned = bool(getattr(value.timeSpec(), "value", value.timeSpec()))
    seconds = value.time().msecsSinceStartOfDay() / 1000 - (value.offsetFromUtc() if zoned else 0)
    day = value.date().toJulianDay() - _JULIAN_EPOCH + seconds / _DAY
    return _Reading(day, day, zoned)


def _is_missing(value: Any, is_null: Callable[[Any], bool]) -> bool:
    return value.strip().lower() in _NO_TIME if isinstance(value, str) else is_null(value)


def _dates(
    values: Sequence[Any], is_null: Callable[[Any], bool], check: Callable[[], None], order: str
) -> Times:
    table, seen = np.full((len(values), 3), np.nan), {}
    for row, value in enumerate(values):
        if row % _CHECK_EVERY == 0:
            check()
        if _is_missing(value, is_null):
            continue
        try:
            if isinstance(value, str) and value not in seen:
                seen[value] = _from_text(value)
            reading = seen[value] if isinstance(value, str) else _from_qt(value)
        except NotATime as error:
            if error.cause != MIXED:
                raise NotATime(error.cause, row) from None
            raise NotATime(MIXED, row, _first_date(values, is_null)) from None
        if reading is not None:
            if math.isnan(reading.day_first) and math.isnan(reading.month_first):
                raise NotATime(IMPOSSIBLE, row)
            table[row] = reading
    return _in_one_order(table[:, 0], table[:, 1], table[:, 2], order)


def _first_date(values: Sequence[Any], is_null: Callable[[Any], bool]) -> int:
    """Of a column that begins with numbers, the first value that is none must be a date."""
    try:
        parse_column([None if _is_missing(each, is_null) else each for each in values], is_null)
    except NotANumber as error:
        value = values[error.row]
        try:
            _from_text(value) if isinstance(value, str) else _from_qt(value)
        except NotATime as other:
            cause = UNREADABLE if other.cause == MIXED else other.cause
            raise NotATime(cause, error.row) from None
        return error.row
    return 0


def _in_one_order(
    day_first: np.ndarray, month_first: np.ndarray, zoned: np.ndarray, order: str
) -> Times:
    known, partly = ~np.isnan(zoned), bool((zoned == 0).any() and (zoned == 1).any())
    needs_day, needs_month = (np.flatnonzero(known & np.isnan(o)) for o in (month_first, day_first))
    if len(needs_day) and len(needs_month):
        raise NotATime(BOTH_ORDERS, int(needs_day[0]), int(needs_month[0]))
    differing = np.flatnonzero(known & (day_first != month_first))
    if not len(differing):
        return Times(day_first, True, "", partly)
    if len(needs_month) or (order == "MM/dd/yyyy" and not len(needs_day)):
        return Times(month_first, True, "MM/dd/yyyy", partly)
    if len(needs_day) or order == "dd/MM/yyyy":
        return Times(day_first, True, "dd/MM/yyyy", partly)
    raise NotATime(AMBIGUOUS, int(differing[0]))


def _unpacked(numbers: np.ndarray, order: str) -> Times:
    known = np.isfinite(numbers)
    if (
        order in digit_dates.LAYOUTS
        and np.isfinite(days := digit_dates.days_in(numbers, order))[known].all()
    ):
        return Times(days, True, order)
    if (
        digit_dates.are_year_spans(numbers) and np.nanmax(numbers) < 10**6
    ):  # longer ones count evenly
        raise NotATime(YEAR_SPANS, int(known.argmax()))
    layouts, is_certain = digit_dates.other_layouts(numbers)
    for layout in digit_dates.YEAR_FIRST if known.any() else ():
        days = digit_dates.days_in(numbers, layout)
        stray = np.flatnonzero(known & np.isnan(days))
        if not len(stray):
            return Times(days, True, layout)
        is_weeks = layout == "yyyyMM" and np.ptp(numbers[known]) < 53
        if len(stray) <= _FEW_STRAY * known.sum() and not (is_weeks or is_certain):
            raise NotATime(IMPOSSIBLE, int(stray[0]))
    if is_certain:
        return Times(digit_dates.days_in(numbers, layouts[0]), True, layouts[0])
    return Times(numbers, False, possible_layouts=tuple(layouts))


def _are_year_spans(values: Sequence[Any]) -> bool:
    """2001-02 beside 2002-03 is a financial or school year, not February."""
    first_years = set()
    for value in {each.strip() for each in values if isinstance(each, str)}:
        found = _YEAR_SPAN.fullmatch(value)
        if found and (int(found[1]) + 1) % 100 == int(found[2]):
            first_years.add(found[1])
        elif value.lower() not in _NO_TIME:
            return False
    return len(first_years) > 1


def parse_times(
    values: Sequence[Any],
    is_null: Callable[[Any], bool],
    check: Callable[[], None] = lambda: None,
    order: str = "",
) -> Times:
    """``order`` is the ``read_as`` of a like column, and settles what this one leaves open."""
    try:
        numbers = parse_column(values, is_null, check).values
    except NotANumber:
        if _are_year_spans(values):
            row = next(row for row, each in enumerate(values) if not _is_missing(each, is_null))
            raise NotATime(YEAR_SPANS, row) from None
        return _dates(values, is_null, check, order)
    return Times(numbers, False) if order == NUMBERS else _unpacked(numbers, order)
