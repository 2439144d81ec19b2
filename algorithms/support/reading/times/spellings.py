"""Respells a day, month or quarter whose parts are named, with the year first and in digits."""

from __future__ import annotations

import re
import unicodedata

_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4] if name == "september" else name)
}
_MONTH = rf"(?P<month>{'|'.join(sorted(_NUMBERS, key=len, reverse=True))})\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4})"
_BETWEEN = r"(?: of |, ?|[-/. ] ?)?"
_HOUR = r"(?:(?:t|:|,? +(?:at )?)(?P<hour>\d\d?(?::| ?[ap]m).*))?"
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b\.?,? *")
_DAYS_AND_MONTHS = [
    re.compile(_BETWEEN.join(parts) + ending)
    for parts, ending in (
        ((_DAY, _MONTH, _YEAR), _HOUR),
        ((_MONTH, _DAY + r"(?!\d)", _YEAR), _HOUR),
        ((_YEAR, _MONTH, _DAY), _HOUR),
        ((_MONTH, _YEAR), ""),
        ((_YEAR, _MONTH), ""),
        ((rf"{_YEAR} ?[年년] ?(?P<month>\d\d?) ?[月월](?: ?{_DAY} ?[日일号])?",), _HOUR),
        ((rf"(?P<month>\d\d?)[-/.]{_YEAR}",), ""),
        ((rf"{_YEAR}[- ]?m(?P<month>\d\d?)",), ""),
    )
]
_QUARTER = (
    r"(?:(?:q|qtr\.? ?|quarter )(?P<after>[1-4])"
    r"|(?P<before>[1-4])(?:st|nd|rd|th)? ?(?:q|qtr|quarter))"
)
_QUARTERS = [re.compile(_BETWEEN.join(parts)) for parts in ((_QUARTER, _YEAR), (_YEAR, _QUARTER))]
_SHORT_YEAR = re.compile(rf"(\d\d?{_BETWEEN})?({_MONTH}|q[1-4]){_BETWEEN}(\d\d?{_BETWEEN})?'?\d\d")


def year_first(text: str) -> str:
    """As 2001-3-15 14:30, 2001-3 or 2001-q1. Any other text stays, in lower case."""
    text = " ".join(unicodedata.normalize("NFKC", text).strip("\ufeff\u200b").lower().split())
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    for pattern in _DAYS_AND_MONTHS:
        if found := pattern.fullmatch(text):
            parts = found.groupdict()
            month = _NUMBERS.get(parts["month"]) or parts["month"]
            date = "-".join(map(str, filter(None, [parts["year"], month, parts.get("day")])))
            return f"{date} {parts.get('hour') or ''}".rstrip()
    for pattern in _QUARTERS:
        if found := pattern.fullmatch(text):
            return f"{found['year']}-q{found['after'] or found['before']}"
    return text


def has_short_year(text: str) -> bool:
    """Such as 27-jan-19 or dec-20."""
    return bool(_SHORT_YEAR.fullmatch(text))
