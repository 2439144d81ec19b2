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
    """Dates as ISO text, which every format holds alike and no machine's zone can shift.

    Plain numbers stay what they are.
    """
    clock = timeline.clock
    distinct, where = np.unique(timeline.times, return_inverse=True)
    edges = np.r_[distinct, distinct[-1] + clock.step]
    days = clock.on_calendar(edges).clip(*_CALENDAR)
    unit = "ms" if (np.diff(days) < 1 / 86_400).any() else "s"
    texts = np.datetime_as_string(as_dates(days).astype(f"datetime64[{unit}]")).astype(object)
    shown = {"from": texts[0], "to": texts[-1], "frame": clock.frame(timeline.times)}
    shown |= {"order": timeline.read_as, "dated": clock.kind == DATES}
    if clock.kind == NUMBERS:
        texts = np.array([f"{edge:.15g}" for edge in edges], dtype=object)
        shown["numbers"] = {"first": clock.first, "step": clock.step}
        message = tr(
            "'{field}' holds no dates. The Temporal Controller can count only in those, so its "
            "first day stands for {first}, and each further day for {step:.6g} more."
        )
        run.inform(
            message.format(first=clock.moment(clock.first), field=clock.field, step=clock.step)
        )
    if run.model is not None:
        run.model["time"] = run.model.get("time", {}) | shown
    return [Column("time_from", texts[where], str), Column("time_to", texts[where + 1], str)]
