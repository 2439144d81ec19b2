"""Whether a value that was read back is the one that was written, however its format spells it."""

from __future__ import annotations

import json
import math
import re
from typing import Any

from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, QTime

from ...common import compat
from ..destinations.formats import MAPINFO, Format

# Qt takes numbers within 1e-12 of each other for equal, and QGIS may then write one for all.
_EXACTLY = {"rel_tol": 2e-12}
_AS_TEXT_HOLDS_IT = {"rel_tol": 1e-9, "abs_tol": 1e-100}
_TRUTH = {"1": True, "true": True, "t": True, "0": False, "false": False, "f": False}
_SPACING = re.compile(r"[\x00-\x20]+")
_DAY = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")
_ZONE = re.compile(r"(?<=:\d\d)(\.\d+)?(Z|[-+][\d:]+)?$")


def is_same(written: Any, found: Any, form: Format) -> bool:
    if type(written) is type(found) and written == found:
        return True
    if _is_missing(written):
        return _is_missing(found) or _stands_for_null(found, form)
    if isinstance(written, str):
        return _is_same_text(written, found, form)
    if isinstance(written, (QByteArray, bytes)):
        stored = bytes(found).hex() if isinstance(found, (QByteArray, bytes)) else found or ""
        return bytes(written).hex() == str(stored).lower()
    if isinstance(written, list):
        items = _parsed(found) if isinstance(found, str) else found
        if not isinstance(items, list):
            return _is_missing(found) and all(item == "" for item in written)
        return len(items) == len(written) and all(
            is_same(one, other, form) for one, other in zip(written, items)
        )
    if _is_missing(found):
        return False
    if isinstance(written, bool):
        return _TRUTH.get(str(found).lower()) == written
    if isinstance(written, (int, float)):
        return _is_same_number(written, found, form)
    return _is_same_time(written, found)


def is_beyond_format(written: Any, form: Format) -> bool:
    """Whether a change of it may be all that this format can do, and no fault."""
    if form.is_exact:
        return written in (math.inf, -math.inf)
    if isinstance(written, float):
        return not 1e-6 < abs(written) < 1e100 and written != 0
    if isinstance(written, int):
        return abs(written) >= 10**15
    return isinstance(written, (QDate, QTime, QDateTime))


def _is_missing(value: Any) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    if isinstance(value, (QDate, QTime, QDateTime)):
        return not value.isValid()
    return compat.is_null(value)


def _stands_for_null(found: Any, form: Format) -> bool:
    if form.key == MAPINFO:  # it has none, and the run warns of that
        return not found
    return not form.is_exact and found in ("", "nan", [])


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return None


def _is_same_text(written: str, found: Any, form: Format) -> bool:
    if form.is_exact:
        return found in _as_c_text(written)
    if isinstance(found, str) or _is_missing(found):
        stored = "" if _is_missing(found) else _SPACING.sub("", found)
        if stored in [_SPACING.sub("", text) for text in _as_c_text(written)]:
            return True
    # Where the format declares no types, its reader takes text for what it looks like.
    if _DAY.match(written) and _DAY.match(str(found)):
        return _digits(written) == _digits(found)
    meant = _parsed(written)
    if isinstance(found, (int, float)):
        return _is_same_number(found, written, form) or meant is found
    return meant is not None and meant == (_parsed(found) if isinstance(found, str) else found)


def _as_c_text(text: str) -> list[str]:
    """It ends at a NUL and has no byte-order mark. Half a surrogate pair goes, or becomes '?'."""
    kept = text.removeprefix("\ufeff").partition("\0")[0]
    return [kept.encode(errors=errors).decode() for errors in ("replace", "ignore")]


def _is_same_number(written: float, found: Any, form: Format) -> bool:
    try:
        if isinstance(written, int):
            return written == (json.loads(found) if isinstance(found, str) else found)
        tolerance = _EXACTLY if form.is_exact else _AS_TEXT_HOLDS_IT
        return math.isclose(written, float(found), **tolerance)
    except (TypeError, ValueError):
        return False


def _digits(time: Any) -> list[int]:
    """The year, month, day, hour, minute and second, or those of them that it has."""
    if isinstance(time, QDateTime):
        return _digits(time.date()) + _digits(time.time())
    if isinstance(time, QDate):
        return [abs(time.year()), time.month(), time.day()]
    if isinstance(time, QTime):
        return [time.hour(), time.minute(), time.second()]
    return list(map(int, re.findall(r"\d+", _ZONE.sub("", str(time)))))


def _is_same_time(written: QDate | QTime | QDateTime, found: Any) -> bool:
    """To the second. A time may be stored as it is on the clock, or in UTC."""
    forms = [written, written.toUTC()] if isinstance(written, QDateTime) else [written]
    midnight, stored = [0, 0, 0], _digits(found)
    return any(
        stored in (digits, digits + midnight) or stored + midnight == digits
        for digits in map(_digits, forms)
    )
