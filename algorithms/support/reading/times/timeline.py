"""A time field or setting as numbers, with the warnings and errors that it earns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import QgsExpression
from qgis.PyQt.QtCore import QDateTime

from .....gwr_engine import GWRError
from ....reports.over_time.clock import DATES, Clock
from ...common import compat
from ...common.compat import tr
from ...running.base_run import BaseRun
from ..field_values import class_label, warn_of_wild_values
from ..layer import Layer
from . import digit_dates, parsing
from .zones import with_zones

# What programs write for 'no time'. The dates are 0001-01-01, 1899-12-30 and 31, 1900-01-01,
# 1970-01-01 and 9999-12-31.
_PLACEHOLDERS = {
    True: (-719_162, -25_569, -25_568, -25_567, 0, 2_932_896),
    False: (-1, 0),
}


@dataclass(frozen=True)
class Timeline:
    """The times of a layer's used features."""

    clock: Clock
    times: np.ndarray
    read_as: str

    @property
    def order(self) -> str:
        """How to read other times of the same model."""
        return self.read_as if self.clock.kind == DATES else parsing.NUMBERS

    @property
    def for_engine(self) -> np.ndarray:
        return self.clock.for_engine(self.times)


def _advice(error: parsing.NotATime, field: str, other: str) -> str:
    column = QgsExpression.quotedColumnRef(field)
    day_first, month_first = (f"to_date({column}, '{o}')" for o in ("dd/MM/yyyy", "MM/dd/yyyy"))
    texts = {
        parsing.AMBIGUOUS: tr(
            "which is ambiguous: nothing in the field tells whether the day or the month comes "
            "first. Make a date field in the Field Calculator, with {one} or {other}.",
            one=day_first,
            other=month_first,
        ),
        parsing.BOTH_ORDERS: tr(
            "with the day first, but {other}, with the month first. Write all the dates one way, "
            "best as 2001-03-15.",
            other=other,
        ),
        parsing.SHORT_YEAR: tr(
            "which is ambiguous: a year of two digits tells neither the century nor which part is "
            "the year. Write the dates as 2001-03-15."
        ),
        parsing.MIXED: tr(
            "a number, but {other}, a date. Make them all numbers, or all dates.", other=other
        ),
        parsing.IMPOSSIBLE: tr("and the calendar has no such time. Correct it, or make it NULL."),
        parsing.YEAR_SPANS: tr(
            "and all its values look like spans of two years. Make a field of the first year in "
            "the Field Calculator, with to_int(left({column}, 4)).",
            column=column,
        ),
        parsing.NO_DATE: tr("a time of day without a date. Use a field that has both."),
        parsing.UNREADABLE: tr(
            "which is neither a number nor a date such as 2001-03-15, 15 Mar 2001 or Q1 2001. "
            "Correct it, or make a date field with to_date() in the Field Calculator."
        ),
    }
    return texts[error.cause]


def _warnings_of_numbers(field: str, parsed: parsing.Times) -> list[str]:
    column, layouts = QgsExpression.quotedColumnRef(field), parsed.possible_layouts
    if layouts:
        message = tr(
            "The field '{field}' looks like dates written {layouts}, but no one reading is certain "
            "for all of it. It is read as a plain number, which leaps and may be out of order. "
            "Make a date field in the Field Calculator, such as with {expression}."
        )
        digits = f"lpad(to_string({column}), {len(layouts[0])}, '0')"
        expression = f"to_date({digits}, '{layouts[0]}')"
        return [message.format(field=field, layouts=" or ".join(layouts), expression=expression)]
    if digit_dates.leaps_each_year(parsed.values):
        message = tr(
            "The field '{field}' looks like a year followed by a period. It is read as a number, "
            "which leaps at each new year. Use a date, or text such as 2001-Q1 or 2001-W09."
        )
        return [message.format(field=field)]
    if digit_dates.are_serials(parsed.values):
        message = tr(
            "The field '{field}' may hold a spreadsheet's dates, as days since 1899-12-30. It is "
            "read as a plain number, which gives the same fit. To see dates in the results, make "
            "a date field with to_date('1899-12-30') + make_interval(days:={column})."
        )
        return [message.format(field=field, column=column)]
    return []


def _raw_times(run: BaseRun, layer: Layer, field: str) -> list[Any]:
    raw = layer.raw(field)
    files = [each for each in run.sources[layer.parameter][:1] if each.provider == "ogr"]
    if compat.KEEPS_WHOLE_TIMES or not files or QDateTime not in set(map(type, raw)):
        return raw
    zoned = with_zones(raw, layer.features.ids.tolist(), files[0], field, run.runner.check)
    if zoned is None:
        message = tr(
            "QGIS before 3.28.4 does not see time zones, and the file could not be read for those "
            "of '{field}'. Its times are taken as their clocks show them. If they are of several "
            "zones, convert them to one, or use a newer QGIS."
        )
        run.warn(message.format(field=field))
        return raw
    raw = zoned
    if any(compat.has_offset(each) for each in raw if isinstance(each, QDateTime)):
        message = tr(
            "QGIS before 3.28.4 does not see the zones of '{field}'. The model allows for them, "
            "but a copy of that field in the result lacks them."
        )
        run.warn(message.format(field=field))
    return raw


def read_times(run: BaseRun, layer: Layer, field: str, order: str = "") -> parsing.Times:
    """For every feature. Those without a time are skipped."""
    raw, ids = _raw_times(run, layer, field), layer.features.ids
    try:
        parsed = parsing.parse_times(raw, compat.is_null, run.runner.check, order)
    except parsing.NotATime as error:
        value, other = (
            tr("feature {id} has '{value}'", id=ids[row], value=str(class_label(raw[row]))[:80])
            for row in (error.row, error.other_row)
        )
        opening = tr("In the time field '{field}', {value}, ", field=field, value=value)
        raise GWRError(opening + _advice(error, field, other)) from None
    facts = {"field": field, "layout": parsed.read_as}
    if parsed.read_as:
        run.inform(tr("The field '{field}' is read as dates written {layout}.", **facts))
    if parsed.partly_zoned:
        message = tr("Only some times in '{field}' have a zone. The others are taken for UTC.")
        run.warn(message.format(**facts))
    if not parsed.dated and order != parsing.NUMBERS:
        run.warn(*_warnings_of_numbers(field, parsed))
    warn_of_wild_values(run, field, parsed.values, ids, raw, _PLACEHOLDERS[parsed.dated])
    layer.skip(np.isnan(parsed.values), f"missing {field}")
    return parsed


def timeline_of(run: BaseRun, layer: Layer, field: str, parsed: parsing.Times) -> Timeline:
    """The input's. Call it once nothing more will be skipped."""
    times = parsed.values[layer.used]
    clock = Clock.of(field, times, parsed.dated)
    if np.ptp(times) == 0:
        message = tr(
            "The time field '{field}' is {time} in every feature, so nothing can change over "
            "time. Choose another field, check the layer's filter, or use plain GWR."
        )
        raise GWRError(message.format(field=field, time=clock.moment(times[0])))
    span = clock.between(times.min(), times.max())
    shown = tr(
        "{field}: {count:,} times, from {span}", field=field, count=len(set(times)), span=span
    )
    if parsed.read_as:
        shown += tr(", read as {layout}", layout=parsed.read_as)
    run.report.setting("time", tr("Time"), field, shown)
    run.report.setting("time_unit", tr("Unit of time"), clock.unit)
    run.inform(tr("Time: {shown}. Its unit is a {unit}.", shown=shown, unit=clock.unit))
    return Timeline(clock, times, parsed.read_as)


def _require_alike(known: Timeline, parsed: parsing.Times, what: str) -> None:
    if parsed.dated != (known.clock.kind == DATES):
        message = tr(
            "The input's times in '{field}' are {kind}, and {what} is not. Give it the same way, "
            "such as {example}.",
            field=known.clock.field,
            kind=tr("dates") if known.clock.kind == DATES else tr("numbers"),
            what=what,
            example=known.clock.moment(known.times.max()),
        )
        raise GWRError(message)


def target_timeline(run: BaseRun, target: Layer, known: Timeline) -> Timeline:
    """It ends the skipping of the target's features."""
    field = run.text("TARGET_TIME") or known.clock.field
    if not run.given("TARGET_TIME") and target.find(field) < 0:
        message = tr(
            "The target has no field '{field}' to say which time to predict for. Add one, or "
            "choose another under 'Target's time' (TARGET_TIME)."
        )
        raise GWRError(message.format(field=field))
    parsed = read_times(run, target, field, known.order)
    times = parsed.values[target.used]
    _require_alike(known, parsed, tr("the target's '{field}'", field=field))
    span = known.clock.between(times.min(), times.max())
    run.report.setting("target_time", tr("Target's time"), field, f"{field}: {span}")
    return Timeline(known.clock, times, parsed.read_as)


def chosen_time(run: BaseRun, known: Timeline) -> float:
    """AT_TIME, or else the input's last."""
    text, time = run.text("AT_TIME").strip(), float(known.times.max())
    if text:
        what = run.label("AT_TIME")
        try:
            parsed = parsing.parse_times([text], compat.is_null, order=known.order)
        except parsing.NotATime:
            parsed = parsing.Times(np.array([np.nan]), False)
        time = float(parsed.values[0])
        if np.isnan(time):
            message = tr("{what} is '{text}', which is no clear time. Give one such as {example}.")
            example = known.clock.moment(known.times.max())
            raise GWRError(message.format(what=what, text=text[:80], example=example))
        _require_alike(known, parsed, what)
    run.report.setting("at_time", tr("Time of the surfaces"), known.clock.moment(time))
    run.inform(tr("The surfaces are for {time}.", time=known.clock.moment(time)))
    return time
