"""A notice that appears on a figure's layout if the layer's values change under its legends."""

from __future__ import annotations

from qgis.core import (
    QgsExpression,
    QgsLayoutItemLabel,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsPrintLayout,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ...reports import colours
from ..common import compat
from ..common.compat import tr
from ..result_layer import ResultLayer
from . import lettering
from .plan import Figure

_TEXT = tr("The layer has changed, and these legends may be wrong. Make the figure again.")


def _digest(result: ResultLayer, figure: Figure) -> str:
    """An expression whose value changes with the result's. Empty if there is none."""
    layer = QgsExpression.quotedString(result.layer.id())
    if result.is_raster:
        place = result.record.get("fingerprint", {}).get("place")
        point = "make_point({!r}, {!r})".format(*map(float, place)) if place else ""
        return f"raster_value({layer}, 1, {point})" if point else ""
    subjects = [panel.subject for panel in figure.panels]
    mapped = [*(each.field for each in subjects), *(f"sig_{each.term}" for each in subjects)]
    fields = (result.names[name] for name in (*mapped, "z_score") if name in result.names)
    sizes = [f"coalesce(try(abs({QgsExpression.quotedColumnRef(name)})), 0)" for name in fields]
    return f"aggregate({layer}, 'sum', {' + '.join(sizes)})"


def add_notice(layout: QgsPrintLayout, result: ResultLayer, figure: Figure) -> None:
    """It is an expression, so it works without the plugin too. Until then it is blank."""
    digest = _digest(result, figure)
    value = QgsExpression(digest).evaluate(layout.createExpressionContext()) if digest else None
    if not isinstance(value, float) or "%]" in digest:
        return
    is_same = f"coalesce(try(abs({digest} - {value!r}) <= {1e-7 * abs(value)!r}), FALSE)"
    label, page = QgsLayoutItemLabel(layout), layout.pageCollection().page(0).pageSize()
    label.setId("notice of changed values")
    label.setText(f"[% if({is_same}, '', {QgsExpression.quotedString(_TEXT)}) %]")
    font = lettering.font(2 * lettering.TITLE_POINTS * figure.scale, bold=True)
    compat.set_font(label, font, QColor(colours.CLUSTERS["HH"]))
    label.setHAlign(Qt.AlignmentFlag.AlignHCenter)
    label.setVAlign(Qt.AlignmentFlag.AlignBottom)
    layout.addLayoutItem(label)
    label.attemptResize(QgsLayoutSize(page.width(), page.height()))
    label.attemptMove(QgsLayoutPoint(0, 0))
    label.setLocked(True)  # or it would catch the clicks that are meant for the maps
    layout.undoStack().stack().clear()
