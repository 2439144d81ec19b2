"""gwr:figure"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt import sip

from ..support.base import Algorithm
from ..support.common import compat
from ..support.common.compat import tr
from ..support.common.crs import crs_of
from ..support.figure.export import FORMATS, check_size, export
from ..support.figure.layout import make_layout
from ..support.figure.plan import NARROWEST, USUAL_WIDTH, WIDEST, plan_figure, require_drawable
from ..support.figure.subjects import chosen_subjects
from ..support.output.destinations.errors import writing_to
from ..support.output.destinations.resolving import require_extension
from ..support.output.run import Run
from ..support.output.styling.presentation import RECORD
from ..support.parameters import kinds
from ..support.result_layer import ResultLayer


class FigureAlgorithm(Algorithm):
    key, group_key = "figure", "present"
    title = tr("Figure for a paper")
    keywords = tr("map,layout,print,export,png,pdf,svg,publication,thesis,legend")
    stages = {"values": 40}
    has_report = False
    purpose = tr(
        "Draws a result as a figure that is ready to print, with a lettered map and a legend for "
        "each term, and one scale bar. It takes the layer or raster of a fit, a surface, local "
        "Moran's I or hot spots.\n"
        "Give the width at which it will be printed, such as 85 mm for one column or 170 mm for "
        "two, and do not scale it afterwards. To edit it, press 'Make a figure…' in the results "
        "panel instead, which adds the same layout to the project."
    )
    reading = tr(
        "Red is positive, blue is negative, and darker is further from 0. Each map has its own "
        "classes, so compare the legends and not the colours. Grey is not significant, by the "
        "test of the run that made the layer.\n"
        "The log gives a caption. It names any slope that is not found to vary, since its map "
        "shows a pattern all the same."
    )

    def flags(self) -> Any:
        return super().flags() | compat.NO_THREADING  # layouts belong to the main thread

    def declare(self) -> list[Any]:
        layer = QgsProcessingParameterMapLayer(
            "INPUT", tr("Result layer"), types=[compat.ANY_GEOMETRY, compat.RASTER]
        )
        terms = tr(
            "Names with commas, in the order of the maps. The constant is const. Other new fields "
            "or bands may be listed too, such as local_r2."
        )
        hide = tr(
            "Draw those places grey. Unticked, clusters show every place's quadrant, and hot "
            "spots its z score."
        )
        width = tr("The height follows from it. The smallest type is 7.5 points.")
        dots = tr("Of a PNG, and of rasters and very large layers within a PDF or SVG.")
        formats = tr("PNG files (*.png);;PDF files (*.pdf);;SVG files (*.svg)")
        output = QgsProcessingParameterFileDestination("OUTPUT", tr("Figure"), formats)
        return [
            kinds.with_help(layer, tr("A layer or raster that this toolbox has made.")),
            kinds.string("TERMS", tr("Terms (empty: every slope)"), terms),
            kinds.flag("HIDE_INSIGNIFICANT", tr("Hide what is not significant"), hide, True),
            kinds.number("WIDTH", tr("Width (mm)"), width, USUAL_WIDTH, NARROWEST, WIDEST),
            *kinds.advanced(
                kinds.number("DPI", tr("Resolution (dpi)"), dots, 300, 30, 2400, whole=True)
            ),
            kinds.with_help(output, tr("Its extension chooses the format: .png, .pdf or .svg.")),
            *kinds.strings(CAPTION=tr("A caption for the figure")),
        ]

    def execute(self, run: Run) -> None:
        require_extension(run.delivery.targets["OUTPUT"], FORMATS)
        # A project of its own, so that the user's gets no layout and their layer no style.
        project = QgsProject()
        try:
            project.setTransformContext(run.context.transformContext())
            _draw(run, project, project.addMapLayer(_copy_of(run.layer("INPUT"))))
        finally:
            project.layoutManager().clear()
            sip.delete(project)


def _copy_of(layer: Any) -> Any:
    if isinstance(layer, QgsVectorLayer) and layer.isModified():
        copy = layer.materialize(QgsFeatureRequest())
        copy.setCustomProperty(RECORD, layer.customProperty(RECORD, ""))
    else:
        copy = layer.clone()
        if layer.providerType() == "memory":  # its clone forgets the filter
            copy.setSubsetString(layer.subsetString())
    if not copy.customProperty(RECORD):
        copy.loadDefaultStyle()  # Processing opens a file without it, and it holds the record
    copy.setCrs(crs_of(layer))
    return copy


def _draw(run: Run, project: QgsProject, layer: Any) -> None:
    result = require_drawable(ResultLayer.of(layer), layer.name())
    subjects = chosen_subjects(result, run.text("TERMS"))
    hide, width, dpi = run.flag("HIDE_INSIGNIFICANT"), run.number("WIDTH"), run.integer("DPI")
    run.phase(tr("Reading {layer}", layer=layer.name()))
    figure = plan_figure(
        result, subjects, hide, width, project.transformContext(), run.stage.values
    )
    check_size(width, figure.scale * figure.arrangement.height, dpi)
    run.warn(*figure.warnings)
    run.phase(tr("Drawing the figure"))
    target = run.delivery.targets["OUTPUT"]
    layout, staging = make_layout(project, layer, figure), run.delivery.staging(target.file)
    with writing_to(target, staging.folder):
        export(layout, staging.path, dpi)
    run.delivery.add_file(target, staging, target.shown)
    run.inform(tr("Caption: {text}", text=figure.caption))
    run.output_numbers(CAPTION=figure.caption)
