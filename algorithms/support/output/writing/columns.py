"""The fields that fits and predictions add to a layer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .....gwr_engine import Fit, Prediction
from ....reports.over_time.clock import DATES, NUMBERS, as_dates
from ....reports.tables import Columns
from ...common.compat import tr
from ...reading.times.timeline import Timeline
from ..run import Run
from .table import Column

# From the year 100, which QGIS's date boxes start at, to the end of 9999.
_CALENDAR = (-683_003, 2_932_896)


def per_name(names: Sequence[str], tables: Mapping[str, np.ndarray | None]) -> list[Column]:
    """``<prefix>_<name>`` for each name in turn, leaving out the tables that are None."""
    return [
        Column(f"{prefix}_{name}", table[:, number], int if prefix == "sig" else float)
        for number, name in enumerate(names)
        for prefix, table in tables.items()
        if table is not None
    ]


def per_pair(pairs: Sequence[tuple[str, str]], correlations: np.ndarray) -> list[Column]:
    return per_name([f"{first}_{second}" for first, second in pairs], {"cor": correlations})


def _present(arrays: Mapping[str, np.ndarray | None]) -> list[Column]:
    return [Column(name, values) for name, values in arrays.items() if values is not None]


def fit_columns(fit: Fit) -> list[Column]:
    """Without the status, which the output adds."""
    return [
        Column(name, values, int if name.startswith("sig_") else float)
        for name, values in fit.to_dict().items()
        if name != "status"
    ]


def prediction_columns(prediction: Prediction) -> list[Column]:
    terms = per_name(prediction.terms, {"b": prediction.coefficients, "se": prediction.std_errors})
    names = ("predicted", "pred_se", "pred_low", "pred_high")
    return terms + _present({name: getattr(prediction, name) for name in names})


def from_report(table: Columns) -> list[Column]:
    """The fields of a table that the report shows too."""
    columns = []
    for name, (_, cells) in table.items():
        values = np.asarray(cells)
        kind = {"f": float, "i": int}.get(values.dtype.kind, str)
        columns.append(Column(name, values.astype(object) if kind is str else values, kind))
    return columns


def time_columns(run: Run, timeline: Timeline) -> list[Column]:
    """By these the Temporal Controller shows each feature until the next time.

    Dates are ISO text, which every format holds alike and no machine's zone can shift. Plain
    numbers stay what they are.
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
    if run.model_record is not None:
        run.model_record["time"] = run.model_record.get("time", {}) | shown
    return [Column("time_from", texts[where], str), Column("time_to", texts[where + 1], str)]
