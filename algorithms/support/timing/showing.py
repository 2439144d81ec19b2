"""The fields by which the Temporal Controller shows each feature until the next time."""

from __future__ import annotations

import numpy as np

from ...reports.over_time.clock import DATES, NUMBERS, as_dates
from ..compat import tr
from ..run import Run
from ..writing.table import Column
from .reading import Timeline

# From the year 100, which QGIS's date boxes start at, to the end of 9999.
_CALENDAR = (-683_003, 2_932_896)


def time_columns(run: Run, timeline: Timeline) -> list[Column]:
    """As ISO text, which every format holds alike and no machine's zone can shift."""
    clock = timeline.clock
    distinct, where = np.unique(timeline.times, return_inverse=True)
    days = clock.on_calendar(np.r_[distinct, distinct[-1] + clock.step]).clip(*_CALENDAR)
    unit = "ms" if (np.diff(days) < 1 / 86_400).any() else "s"
    texts = np.datetime_as_string(as_dates(days).astype(f"datetime64[{unit}]")).astype(object)
    if clock.kind == NUMBERS:
        message = tr(
            "The Temporal Controller needs dates, so there {first} of '{field}' is 2000-01-01, and "
            "each step of {step:.6g} is a day."
        )
        run.inform(
            message.format(first=clock.moment(clock.first), field=clock.field, step=clock.step)
        )
    if run.model is not None:
        ends = {"from": texts[0], "to": texts[-1], "frame": clock.frame(timeline.times)}
        reading = {"order": timeline.read_as, "dated": clock.kind == DATES}
        run.model["time"] = run.model.get("time", {}) | ends | reading
    return [Column("time_from", texts[where], str), Column("time_to", texts[where + 1], str)]
