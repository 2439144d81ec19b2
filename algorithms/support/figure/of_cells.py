"""A figure's maps of a raster result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qgis.PyQt.QtGui import QColor

from ....gwr_engine import Runner
from ...reports import colours
from ..common.compat import tr
from ..output.styling.raster_styles import in_steps
from ..result_layer import ResultLayer
from .classes import classes_of, has_one_value
from .panels import Drawing, Panel, Sheet
from .subjects import Subject

# No figure shows more cells across than this.
_MOST_CELLS = 4000
_CLEAR, _HALF_OPAQUE = QColor(0, 0, 0, 0), 128.0

Step = tuple[float, QColor, str]


def _sheet(band: int, steps: Sequence[Step], listed: Sequence[int]) -> Sheet:
    def renderer(layer: Any, _: Drawing) -> Any:
        return in_steps(layer, band, steps)

    return Sheet(renderer, [1 + step for step in listed])  # the first row names the band


def _veil(result: ResultLayer, term: str) -> tuple[Sheet, np.ndarray] | None:
    """Grey over the cells that are not significant, and which those are. None without a test."""
    grey, limit = (QColor(colours.MUTED), tr("Not significant")), result.critical_t.get(term)
    read, number = partial(result.cells, most=_MOST_CELLS), result.band_number
    if f"opacity_{term}" in result.names:
        steps = [(_HALF_OPAQUE, *grey), (math.inf, _CLEAR, "")]
        return _sheet(number(f"opacity_{term}"), steps, [0]), read(
            f"opacity_{term}"
        ) <= _HALF_OPAQUE
    if f"t_{term}" not in result.names or limit is None:
        return None
    steps = [(-limit, _CLEAR, ""), (limit, *grey), (math.inf, _CLEAR, "")]
    return _sheet(number(f"t_{term}"), steps, [1]), np.abs(read(f"t_{term}")) < limit


def _panel(result: ResultLayer, subject: Subject, hide: bool) -> Panel:
    cells = result.cells(subject.field, _MOST_CELLS)
    found = _veil(result, subject.term) if hide and subject.term else None
    veil, hidden = found or (None, np.zeros(len(cells), dtype=bool))
    classes = classes_of(cells[~hidden], subject.is_signed)
    tops = [*(each.high for each in classes[:-1]), math.inf]
    # Just below each limit, since a step of a raster's style includes its top.
    steps = [
        (
            float(np.nextafter(top, -math.inf)) if top < math.inf else top,
            QColor(each.colour),
            each.label,
        )
        for top, each in zip(tops, classes)
    ]
    rows = range(len(classes))[::-1]
    sheet = _sheet(result.band_number(subject.field), steps or [(math.inf, _CLEAR, "")], rows)
    labels = [classes[row].label for row in rows]
    facts = (found is not None, bool(classes), has_one_value(cells))
    if not hidden.any():
        return Panel(subject, labels, sheet, None, *facts)
    return Panel(subject, [*labels, tr("Not significant")], sheet, veil, *facts)


def cell_panels(
    result: ResultLayer, subjects: Sequence[Subject], hide: bool, runner: Runner
) -> list[Panel]:
    return [step.call(_panel, result, subject, hide) for subject, step in runner.each(subjects)]
