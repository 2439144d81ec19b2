"""A field's raw values as numbers or class labels, with the warnings and errors that they earn."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsExpression

from ....gwr_engine import GWRError
from ..common import compat
from ..common.compat import tr
from ..running.base_run import BaseRun
from .numbers import Ambiguous, MixedConventions, NotANumber, parse_column
from .wild_values import wild_values

_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}")


def class_label(value: Any) -> str | None:
    """The same text for 3, 3.0 and ' 3 '. None for NULL or blank."""
    if compat.is_null(value) or (isinstance(value, float) and not np.isfinite(value)):
        return None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    for convert in ("toPyDateTime", "toPyDate", "toPyTime"):
        if hasattr(value, convert):
            return None if value.isNull() else getattr(value, convert)().isoformat()
    # An accent can be stored as part of its letter or after it.
    return unicodedata.normalize("NFC", str(value)).strip() or None


def read_numbers(
    run: BaseRun, field: str, raw: list[Any], ids: np.ndarray, may_be_classes: bool
) -> np.ndarray:
    try:
        parsed = parse_column(raw, compat.is_null, run.runner.check)
    except NotANumber as error:
        raise parsing_error(field, raw, ids, error, may_be_classes) from None
    if parsed.decimal_comma:
        run.inform(tr("The field '{field}' is read with a decimal comma.", field=field))
    if parsed.doubtful_row is not None:
        message = tr(
            "The field '{field}' has text such as '{value}'. Its points are read as decimal "
            "points. If they group thousands, remove them first."
        )
        run.warn(message.format(field=field, value=raw[parsed.doubtful_row]))
    warn_of_wild_values(run, field, parsed.values, ids, raw)
    return parsed.values


def warn_of_wild_values(
    run: BaseRun,
    field: str,
    values: np.ndarray,
    ids: np.ndarray,
    raw: Sequence[Any],
    codes: Iterable[float] = (),
) -> None:
    """``values`` are the ``raw`` ones as numbers."""

    def shown(row: int) -> str:
        """The row's value, as the user would type it."""
        value = raw[row]
        return f"{value:.10g}" if isinstance(value, float) else str(class_label(value))

    wild = np.isin(values, wild_values(values, codes))
    if not wild.any():
        return
    rows, rest = np.flatnonzero(wild), np.flatnonzero(~wild & np.isfinite(values))
    examples = rows[np.sort(np.unique(values[rows], return_index=True)[1])]
    message = tr(
        "The field '{field}' is {values} in {count:,} of the features, such as feature {id}, far "
        "from its other values ({low} to {high}). That looks like a missing-value code, a "
        "placeholder or a slip, but it is used as it is. To make such values NULL, update the "
        "field in the Field Calculator with {expression}.",
        field=field,
        values=" or ".join(map(shown, examples[:3].tolist())) + (" …" if len(examples) > 3 else ""),
        count=len(rows),
        id=ids[rows[0]],
        low=shown(rest[values[rest].argmin()]),
        high=shown(rest[values[rest].argmax()]),
        expression=_expression_for_null(field, [raw[row] for row in examples[:3]]),
    )
    run.warn_and_hint(message)


def _expression_for_null(field: str, values: Iterable[Any]) -> str:
    expression = QgsExpression.quotedColumnRef(field)
    for value in values:
        is_number = isinstance(value, (int, float))
        literal = repr(value) if is_number else QgsExpression.quotedString(str(class_label(value)))
        expression = f"nullif({expression}, {literal})"
    return expression


def parsing_error(
    field: str,
    raw: list[Any],
    ids: np.ndarray,
    error: NotANumber,
    may_be_classes: bool = False,
    remedy: str = "",
) -> GWRError:
    value = str(class_label(raw[error.row]))[:80]
    if isinstance(error, Ambiguous):
        advice = tr(
            "which is ambiguous: nothing in the field tells whether the comma is a decimal "
            "mark or groups thousands. Replace the commas with points, or remove them."
        )
    elif isinstance(error, MixedConventions):
        advice = tr(
            "but feature {id} has '{other}': the field mixes decimal commas and points. "
            "Write all its numbers one way.",
            id=ids[error.other_row],
            other=raw[error.other_row],
        )
    elif _DATE.match(value):
        advice = tr(
            "which is a date. Make a number of it first in the Field Calculator, such as "
            "{year} or {days}.",
            year=f"year({QgsExpression.quotedColumnRef(field)})",
            days=f"day(age({QgsExpression.quotedColumnRef(field)}, '2000-01-01'))",
        )
    else:
        advice = tr("which is not a number. ") + (remedy or tr("Correct it, or make it NULL."))
        if may_be_classes and len({str(value) for value in raw}) <= min(len(raw) / 2, 100):
            advice += " " + tr(
                "If the field holds classes, list it under 'Categorical fields' (CATEGORICAL)."
            )
    facts = {"field": field, "id": ids[error.row], "value": value}
    return GWRError(tr("In the field '{field}', feature {id} has '{value}', ", **facts) + advice)
