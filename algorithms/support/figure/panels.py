"""One map of a figure, before it has a place on the page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .subjects import Subject


class Drawing(NamedTuple):
    """The area of a map on the page, in mm², and how much heavier than usual its lines are."""

    area: float
    scale: float


@dataclass(frozen=True)
class Sheet:
    """One layer's part in a map. ``legend_rows`` picks among those of its renderer; None is all."""

    renderer: Callable[[Any, Drawing], Any]
    legend_rows: Sequence[int] | None = None


@dataclass(frozen=True)
class Panel:
    """``labels`` are its legend's. A raster has a ``veil`` over what is not significant."""

    subject: Subject
    labels: Sequence[str]
    sheet: Sheet
    veil: Sheet | None = None
    is_masked: bool = False
    shows_values: bool = True
    has_one_value: bool = False
