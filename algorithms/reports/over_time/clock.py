"""What the numbers of a time field stand for, and how to say them. Dates are days since 1970."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..prose.numbers import rounded

DATES, YEARS, NUMBERS = "dates", "years", "numbers"
_MILLISECONDS = 86_400_000
# In days, longest first.
UNITS = {
    "year": 365.25,
    "month": 365.25 / 12,
    "week": 7.0,
    "day": 1.0,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86_400,
}
_CALENDAR_YEARS = (1500, 2200)
# The 1st of January 2000 stands for the first of some plain numbers.
_FIRST_DAY = 10_957


def as_dates(days: np.ndarray) -> np.ndarray:
    return np.rint(np.asarray(days) * _MILLISECONDS).astype(np.int64).astype("datetime64[ms]")


def _days_of_years(years: np.ndarray) -> np.ndarray:
    whole = np.floor(years).astype(np.int64)
    start, end = (
        (whole - 1970 + later).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
        for later in (0, 1)
    )
    return start + (years - whole) * (end - start)


def about(value: float) -> str:
    return rounded(float(f"{value:.2g}"), 2)


def _counted(count: float, unit: str) -> str:
    return f"1 {unit}" if about(count) == "1" else f"{about(count)} {unit}s"


@dataclass(frozen=True)
class Clock:
    """``step`` is the usual time from one distinct value to the next."""

    field: str
    kind: str
    first: float
    step: float

    @classmethod
    def of(cls, field: str, times: np.ndarray, dated: bool) -> Clock:
        distinct = np.unique(times)
        step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0
        is_years = _CALENDAR_YEARS[0] <= distinct[0] and distinct[-1] <= _CALENDAR_YEARS[1]
        is_years &= field.casefold().removesuffix("s") not in list(UNITS)[1:]
        kind = DATES if dated else YEARS if is_years else NUMBERS
        return cls(field, kind, float(distinct[0]), step)

    @property
    def unit(self) -> str:
        """What one step of 1 is called."""
        named = self.field.casefold().removesuffix("s")
        known = {DATES: "day", YEARS: "year"}.get(self.kind)
        return known or (named if named in UNITS else f"unit of {self.field}")

    def for_engine(self, times: np.ndarray) -> np.ndarray:
        return as_dates(times) if self.kind == DATES else times

    def moment(self, time: float) -> str:
        if self.kind != DATES:
            return f"{time:.12g}" if abs(time) > 1e4 else f"{time:.6g}"
        unit = "D" if self.step >= 0.99 else "m" if self.step >= 0.99 / 1440 else "s"
        return str(np.datetime_as_string(as_dates(np.array(time)), unit)).replace("T", " ")  # type: ignore[call-overload]

    def between(self, first: float, last: float) -> str:
        return " to ".join(dict.fromkeys([self.moment(first), self.moment(last)]))

    def length(self, duration: float) -> str:
        if self.kind == NUMBERS:
            unit, _, field = self.unit.partition(" ")
            return f"{_counted(duration, unit)} {field}".rstrip()
        days = duration * (UNITS["year"] if self.kind == YEARS else 1)
        if self.kind == YEARS and duration >= 0.95:
            return _counted(duration, "year")
        fitting = (unit for unit, size in UNITS.items() if days >= 1.95 * size and unit != "week")
        unit = next(fitting, "second")
        return _counted(days / UNITS[unit], unit)

    def on_calendar(self, times: np.ndarray) -> np.ndarray:
        """As days since 1970. Plain numbers get a day for each step."""
        if self.kind == NUMBERS:
            return _FIRST_DAY + (times - self.first) / self.step
        return _days_of_years(times.clip(1, 9999)) if self.kind == YEARS else times

    def frame(self, times: np.ndarray) -> tuple[int, str]:
        """The length of an animation's frame: a period of a panel, or else a round one."""
        days = self.on_calendar(np.unique(times))
        step = float(np.median(np.diff(days))) if len(days) > 1 else 1.0
        if len(days) > len(times) / 5 or np.ptp(days) > 400 * step:
            step = max(step, float(np.ptp(days)) / 15)
        unit = next((unit for unit, size in UNITS.items() if step >= 0.9 * size), "second")
        return max(math.floor(step / UNITS[unit] + 0.5), 1), unit


def periods(times: np.ndarray, most: int) -> list[np.ndarray]:
    """The rows of each time, or else of stretches of time with about as many rows each."""
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    starts = np.flatnonzero(np.diff(ordered)) + 1
    if len(starts) >= most:
        even = np.searchsorted(ordered, ordered[np.arange(1, most) * len(times) // most])
        starts = np.unique(even[even > 0])
    return np.split(order, starts)
