"""Turns what callers pass as times into numbers. Dates become days since 1970."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from .arrays import as_vector, check_finite
from .errors import GWRError

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_DAY = datetime.timedelta(days=1)


def _days(value: Any) -> float:
    """One without a zone counts as UTC, so that the machine's own zone has no say."""
    if not isinstance(value, datetime.date) or value != value:
        return np.nan
    if not isinstance(value, datetime.datetime):
        value = datetime.datetime.combine(value, datetime.time())
    return (value.replace(tzinfo=value.tzinfo or datetime.timezone.utc) - _EPOCH) / _DAY


def as_times(values: Any, count: int) -> tuple[np.ndarray, bool]:
    """A number per row, and whether they were dates. One value stands for every row."""
    is_zoned = getattr(getattr(values, "dtype", None), "tz", None) is not None
    array = np.asarray(values, dtype="datetime64[us]" if is_zoned else None)
    dated = array.dtype.kind == "M"
    if dated:
        array = (array.astype("datetime64[us]") - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    elif array.dtype == object and any(isinstance(each, datetime.date) for each in array.flat):
        array, dated = np.vectorize(_days, [float])(array), True
    elif np.ma.isMaskedArray(values):
        array = values
    try:
        times = as_vector(np.full(count, array) if array.ndim == 0 else array, "times", count)
    except GWRError as error:
        is_text = array.dtype.kind in "OSU" and array.size == count
        advice = " Make dates of text first, such as with numpy.array(texts, 'datetime64')."
        raise GWRError(f"{error}{advice * is_text}") from None
    check_finite(times, "the time")
    return times, dated


def usual_step(times: np.ndarray) -> float:
    """Between one distinct time and the next."""
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if len(gaps) else 0.0


def usual_span(times: np.ndarray) -> float:
    """From the first time to the last, unless a few lie far out."""
    return float(min(np.ptp(times), 2 * np.ptp(np.quantile(times, [0.02, 0.98]))) or np.ptp(times))
