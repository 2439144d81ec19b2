"""Makes a figure's print layout in a project.

Each map follows a theme, and each theme a named style of the result. So the layer is not copied,
and a change to such a style shows in the map and its legend.
"""

from __future__ import annotations

import math
from itertools import count
from typing import Any

from qgis.core import (
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsLegendRenderer,
    QgsMapLayerLegendUtils,
    QgsMapThemeCollection,
    QgsPrintLayout,
    QgsProject,
)

from ..common import compat
from ..common.compat import tr
from ..output.styling.presentation import apply_style
from . import lettering
from .arrangement import GAP, Box
from .panels import Drawing, Panel, Sheet
from .plan import PATCH_GAP, PATCH_WIDTH, Figure

_PATCH_HEIGHT, _SMALLEST_DOT = 2.7, 2.2


def _free_name(project: QgsProject, layer: Any) -> str:
    taken = [each.name() for each in project.layoutManager().layouts()]
    taken += [*project.mapThemeCollection().mapThemes(), *layer.styleManager().styles()]
    names = (tr("Figure {number}", number=number) for number in count(1))
    return next(
        name for name in names if not any(f"{each}:".startswith(f"{name}:") for each in taken)
    )


def _add_style(layer: Any, name: str, renderer: Any) -> None:
    """Without what the user has set for the canvas, whose style stays."""
    manager = layer.styleManager()
    shown = manager.currentStyle()
    manager.addStyleFromLayer(name)
    manager.setCurrentStyle(name)
    apply_style(layer, "", renderer)
    layer.setOpacity(1.0)
    layer.setScaleBasedVisibility(False)
    if hasattr(layer, "setLabelsEnabled"):
        layer.setLabelsEnabled(False)
    manager.setCurrentStyle(shown)


def _veil_layer(project: QgsProject, layer: Any, name: str) -> Any:
    """The same raster again, above it and switched off: a style can draw only one band."""
    veil = type(layer)(layer.source(), tr("{figure}: not significant", figure=name))
    veil.setCrs(layer.crs())
    for key in filter(lambda key: key.startswith("gwr/"), veil.customPropertyKeys()):
        veil.removeCustomProperty(key)
    project.addMapLayer(veil, False)
    below = project.layerTreeRoot().findLayer(layer)
    node = below.parent().insertLayer(below.parent().children().index(below), veil)
    node.setItemVisibilityChecked(False)
    node.setExpanded(False)
    return veil


class _Builder:
    def __init__(self, project: QgsProject, layer: Any, figure: Figure) -> None:
        self._project, self._layer, self._figure = project, layer, figure
        self._page, self._scale = figure.arrangement, figure.scale
        self.layout = QgsPrintLayout(project)
        self.layout.initializeDefaults()
        self.layout.setName(_free_name(project, layer))
        size = QgsLayoutSize(self._page.width * self._scale, self._page.height * self._scale)
        self.layout.pageCollection().page(0).setPageSize(size)
        needs_veil = any(panel.veil for panel in figure.panels)
        self._veil = _veil_layer(project, layer, self.layout.name()) if needs_veil else None

    def _place(self, item: Any, name: str, box: Box) -> None:
        left, top, width, height = (self._scale * each for each in box)
        item.setId(name)
        item.setBackgroundEnabled(False)
        self.layout.addLayoutItem(item)
        item.attemptResize(QgsLayoutSize(width, height))
        item.attemptMove(QgsLayoutPoint(left, top))

    def _font(self, points: float, bold: bool = False) -> Any:
        return lettering.font(points * self._scale, bold)

    def add_panel(self, number: int) -> QgsLayoutItemMap:
        panel, title = self._figure.panels[number], self._figure.titles[number]
        title_box, map_box, legend_box = self._page.boxes(number)
        sheets = [(self._layer, panel.sheet), *([(self._veil, panel.veil)] if panel.veil else [])]
        letter = lettering.letter(number)

        label = QgsLayoutItemLabel(self.layout)
        label.setText(
            "\n".join(map(lettering.as_label, lettering.title_lines(title, title_box.width)))
        )
        compat.set_font(label, self._font(lettering.TITLE_POINTS, bold=True))
        self._place(label, f"title {letter}", title_box)

        item = QgsLayoutItemMap(self.layout)
        self._place(item, f"map {letter}", map_box)
        item.setCrs(self._figure.view.crs)
        item.zoomToExtent(self._figure.view.extent)
        legend = QgsLayoutItemLegend(self.layout)
        legend.setLinkedMap(item)
        item.setFollowVisibilityPreset(True)
        item.setFollowVisibilityPresetName(self._add_theme(title, sheets))
        self._fill_legend(legend, panel, sheets)
        self._place(legend, f"legend {letter}", legend_box)
        return item

    def _add_theme(self, title: str, sheets: list[tuple[Any, Sheet]]) -> str:
        name, theme = f"{self.layout.name()}: {title}", QgsMapThemeCollection.MapThemeRecord()
        drawing = Drawing(
            self._page.map_width * self._page.map_height * self._scale**2, self._scale
        )
        for layer, sheet in sheets:
            _add_style(layer, name, sheet.renderer(layer, drawing))
            record = QgsMapThemeCollection.MapThemeLayerRecord(layer)
            record.usingCurrentStyle, record.currentStyle = True, name
            theme.addLayerRecord(record)
        self._project.mapThemeCollection().insert(name, theme)
        return name

    def _fill_legend(
        self, legend: QgsLayoutItemLegend, panel: Panel, sheets: list[tuple[Any, Sheet]]
    ) -> None:
        parts, scale = compat.LEGEND_PARTS, self._scale
        compat.detach_legend(legend)
        root = legend.model().rootGroup()
        root.removeAllChildren()
        for layer, sheet in sheets:
            node = root.addLayer(layer)
            QgsLegendRenderer.setNodeLegendStyle(node, parts["Hidden"])
            if sheet.legend_rows is not None:
                QgsMapLayerLegendUtils.setLegendNodeOrder(node, list(sheet.legend_rows))
            legend.model().refreshLayerLegend(node)
        legend.setTitle(tr("Coefficient") if panel.subject.term else "")
        for part in ("Title", "SymbolLabel"):
            compat.set_font(legend.rstyle(parts[part]), self._font(lettering.LEGEND_POINTS))
        for part in ("Title", "Subgroup", "Symbol", "SymbolLabel"):
            legend.setStyleMargin(parts[part], 0)
        legend.setStyleMargin(parts["Symbol"], compat.TOP, 0.6 * scale)
        legend.setStyleMargin(parts["Title"], compat.BOTTOM, 0.6 * scale)
        legend.setStyleMargin(parts["SymbolLabel"], compat.LEFT, PATCH_GAP * scale)
        legend.setBoxSpace(0)
        legend.setSymbolWidth(PATCH_WIDTH * scale)
        legend.setSymbolHeight(_PATCH_HEIGHT * scale)
        legend.setMinimumSymbolSize(_SMALLEST_DOT * scale)
        legend.setDrawRasterStroke(False)
        legend.setColumnCount(max(self._page.legend_columns, 1))
        legend.setColumnSpace(GAP * scale)
        legend.setSplitLayer(True)

    def add_scale_bar(self, item: QgsLayoutItemMap) -> None:
        """In the map's own units: QGIS would measure by whatever ellipsoid the project has."""
        view, bar = self._figure.view, QgsLayoutItemScaleBar(self.layout)
        size, unit = (1.0, tr("map units")) if math.isnan(view.metres) else (view.metres, tr("m"))
        share = min(0.45, 35 / self._page.map_width)
        longest = share * view.extent.width() * size
        if longest >= 1000 and not math.isnan(view.metres):
            size, unit, longest = size / 1000, tr("km"), longest / 1000
        power = 10.0 ** math.floor(math.log10(longest))
        length = max(each * power for each in (1, 2, 5) if each * power <= longest * (1 + 1e-9))
        bar.setLinkedMap(item)
        bar.setStyle("Line Ticks Up")
        bar.setUnits(compat.UNKNOWN_UNIT)
        bar.setMapUnitsPerScaleBarUnit(1 / size)
        bar.setUnitsPerSegment(length / size)
        bar.setUnitLabel(unit)
        bar.setNumberOfSegmentsLeft(0)
        bar.setNumberOfSegments(1)
        bar.setHeight(1.2 * self._scale)
        bar.setLabelBarSpace(0.6 * self._scale)
        bar.setBoxContentSpace(0.5 * self._scale)
        compat.set_font(bar, self._font(lettering.LEGEND_POINTS))
        self._place(bar, "scale bar", self._page.bar)
        bar.resizeToMinimumWidth()


def make_layout(project: QgsProject, layer: Any, figure: Figure) -> QgsPrintLayout:
    """``layer`` is the result, in that project's tree. The project gets the layout too."""
    builder = _Builder(project, layer, figure)
    maps = [builder.add_panel(number) for number in range(len(figure.panels))]
    if not figure.view.is_distorted:
        builder.add_scale_bar(maps[0])
    builder.layout.undoStack().stack().clear()
    project.layoutManager().addLayout(builder.layout)
    return builder.layout
