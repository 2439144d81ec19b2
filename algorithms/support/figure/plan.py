"""All that a figure will show, with its caption, worked out before any layout is made."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ....gwr_engine import GWRError, Runner
from ..common.compat import tr
from ..result_layer import ResultLayer
from . import lettering
from .arrangement import PAGE_HEIGHT, Arrangement, Contents, arrange
from .caption import caption_of
from .of_cells import cell_panels
from .of_features import FeatureMaps
from .panels import Panel
from .subjects import Subject
from .view import View, view_of

NARROWEST, WIDEST, USUAL_WIDTH = 50, 1200, 170
# A wider figure is for a poster, and is this one enlarged.
_WIDEST_PAGE = 190
PATCH_WIDTH, PATCH_GAP = 4.0, 1.2


@dataclass(frozen=True)
class Figure:
    """The ``arrangement`` and the type are enlarged by ``scale``."""

    panels: Sequence[Panel]
    titles: Sequence[str]
    view: View
    arrangement: Arrangement
    scale: float
    caption: str
    warnings: Sequence[str]


def require_drawable(result: ResultLayer | None, name: str) -> ResultLayer:
    if result is None or not result.measures:
        message = tr(
            "The layer '{layer}' is no result of GWR Toolbox, or has lost its fields or the names "
            "of its bands. Choose the output of a fit, a surface, local Moran's I or hot spots."
        )
    elif not result.layer.isSpatial():
        message = tr("The layer '{layer}' is a table, and has no map. Choose a result that has.")
    elif not lettering.family():
        message = tr("QGIS finds no font to letter a figure of '{layer}'. Install one.")
    else:
        return result
    raise GWRError(message.format(layer=name))


def _arranged(
    panels: Sequence[Panel], titles: Sequence[str], view: View, width: float
) -> Arrangement:
    labels = [label for panel in panels for label in panel.labels]
    widest = max(
        (lettering.text_width(each, lettering.LEGEND_POINTS) for each in labels), default=0
    )
    lines: dict[float, int] = {}

    def most_lines(room: float) -> int:
        if room not in lines:
            lines[room] = max(len(lettering.title_lines(title, room)) for title in titles)
        return lines[room]

    legend_width = PATCH_WIDTH + PATCH_GAP + max(widest, 10) + 0.5
    rows = max(len(panel.labels) for panel in panels)
    return arrange(width, Contents(len(panels), view.aspect, legend_width, rows, most_lines))


def _doubts(result: ResultLayer, panels: Sequence[Panel], hide: bool) -> list[str]:
    found = []
    if not result.record:
        message = tr(
            "The layer was saved without its style, so the caption cannot name its model, scale or "
            "test, nor say which slopes vary."
        )
        found.append(message)
    if all(each.has_one_value for each in panels):
        found.append(tr("Each of these coefficients has one value, so each map has one colour."))
    terms = [each for each in panels if each.subject.term]
    if hide and (untested := [each.subject.term for each in terms if not each.is_masked]):
        message = tr("The layer has no test of {terms}, so every place is shown.")
        found.append(message.format(terms=", ".join(untested)))
    if grey := [each.subject.term for each in terms if each.is_masked and not each.shows_values]:
        message = tr(
            "No place is significant, and the map is all grey, for: {terms}. Leave such maps out, "
            "or untick 'Hide what is not significant'."
        )
        found.append(message.format(terms=", ".join(grey)))
    return found


def _shortcomings(titles: Sequence[str], view: View, page: Arrangement) -> list[str]:
    found = []
    if lacking := lettering.missing_letters("".join(titles)):
        found.append(
            tr("No font has the letters {letters}. Install one that has.", letters=lacking)
        )
    if view.is_distorted:
        found.append(tr("The scale varies too much over this map for a scale bar, so it has none."))
    elif math.isnan(view.metres):
        found.append(tr("The layer has no CRS, so the scale bar is in the layer's own units."))
    if page.height > PAGE_HEIGHT:
        message = tr(
            "{count} maps are too many for one page of this width. List fewer under 'Terms'."
        )
        found.append(message.format(count=len(titles)))
    return found


def plan_figure(
    result: ResultLayer,
    subjects: Sequence[Subject],
    hide: bool,
    width: float,
    transform_context: Any,
    runner: Runner,
) -> Figure:
    """``width`` is in mm. With ``hide``, what is not significant is grey."""
    boxes, time, mixes_times = None, result.record.get("at_time") or "", False
    if result.is_raster:
        panels = cell_panels(result, subjects, hide, runner)
    else:
        maps = FeatureMaps(result, subjects, hide, runner)
        panels, boxes, time, mixes_times = maps.panels(), maps.boxes, maps.time, maps.mixes_times
    titles = [panel.subject.title for panel in panels]
    if len(titles) > 1:
        titles = [f"({lettering.letter(number)}) {title}" for number, title in enumerate(titles)]
    view, scale = view_of(result.layer, boxes, transform_context), max(width / _WIDEST_PAGE, 1.0)
    page = _arranged(panels, titles, view, width / scale)
    caption = caption_of(result, panels, titles, time, mixes_times)
    warnings = [*_doubts(result, panels, hide), *_shortcomings(titles, view, page)]
    return Figure(panels, titles, view, page, scale, caption, warnings)
