"""The mask, drawn onto one tile at a time."""

from __future__ import annotations

import numpy as np
from osgeo import gdal, ogr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsWkbTypes,
)

from .....gwr_engine import GWRError
from ...common import compat
from ...common.compat import tr
from ...common.gdal_errors import gdal_errors
from ...running.base_run import BaseRun
from ..space import needs_transform
from .grid import Grid, cell_values

_LEAST_COVER = 0.05


class Mask:
    """Keeps the cells whose centre lies in a polygon."""

    def __init__(
        self, run: BaseRun, crs: QgsCoordinateReferenceSystem, parameter: str = "MASK"
    ) -> None:
        source, own, transform = run.source(parameter), run.crs(parameter), None
        if needs_transform(run, source.sourceName(), own, crs):
            transform = QgsCoordinateTransform(own, crs, run.context.transformContext())
        with gdal_errors(GWRError):
            # From GDAL 3.11 the driver for rasters holds vectors too, and the other is deprecated.
            both = gdal.GetDriverByName("MEM").GetMetadataItem("DCAP_VECTOR")
            self._store = ogr.GetDriverByName("MEM" if both else "Memory").CreateDataSource("")
        self._polygons = self._store.CreateLayer("mask")
        for feature in source.getFeatures(QgsFeatureRequest(), compat.SKIP_VALIDITY_CHECKS):
            run.runner.check()
            if feature.geometry().isEmpty() or feature.geometry().type() != compat.POLYGON:
                continue
            shape = QgsGeometry(feature.geometry().constGet().segmentize())
            if transform is not None:
                # A straight edge bends in another CRS.
                shape = shape.densifyByDistance(shape.length() / 400 or 1.0)
                try:
                    shape.transform(transform)
                except QgsCsException:
                    continue
            with gdal_errors(GWRError):
                polygon = ogr.Feature(self._polygons.GetLayerDefn())
                polygon.SetGeometry(ogr.CreateGeometryFromWkb(bytes(shape.asWkb())))
                self._polygons.CreateFeature(polygon)
        if not self._polygons.GetFeatureCount():
            raise GWRError(tr("The mask has no usable polygons. Choose another, or none."))
        run.report.setting("mask", tr("Mask"), source.sourceName())

    def inside(self, tile: Grid) -> np.ndarray:
        return np.any([self._inside(each) for each in tile.turns()], axis=0)

    def _inside(self, tile: Grid) -> np.ndarray:
        dataset = tile.in_memory(0)
        corners = tile.corners
        self._polygons.SetSpatialFilterRect(*corners.min(axis=0), *corners.max(axis=0))
        with gdal_errors(lambda reason: GWRError(tr("The mask fails: {reason}", reason=reason))):
            gdal.RasterizeLayer(dataset, [1], self._polygons, burn_values=[1])
        return cell_values(dataset) > 0


def _are_areas(run: BaseRun) -> bool:
    """Whether the input's polygons are a study area, and not plots or buildings within one."""
    request = QgsFeatureRequest().setNoAttributes()
    area, corners = 0.0, []
    for feature in run.source("INPUT").getFeatures(request, compat.SKIP_VALIDITY_CHECKS):
        run.runner.check()
        if not feature.geometry().isEmpty():
            area += feature.geometry().area()
            box = feature.geometry().boundingBox()
            corners += [(box.xMinimum(), box.yMinimum()), (box.xMaximum(), box.yMaximum())]
    return area >= _LEAST_COVER * float(np.ptp(corners, axis=0).prod())


def surface_mask(run: BaseRun, crs: QgsCoordinateReferenceSystem) -> Mask | None:
    if run.given("MASK"):
        return Mask(run, crs)
    kind = QgsWkbTypes.geometryType(run.source("INPUT").wkbType())
    if not (run.flag("MASK_BY_INPUT") and kind == compat.POLYGON):
        return None
    if not _are_areas(run):
        run.inform(tr("The input's polygons cover too little of their extent to be the mask."))
        return None
    message = tr("The input's polygons are the mask. To fill the extent, untick '{label}'.")
    message = message.format(label=run.definition("MASK_BY_INPUT").description())
    run.inform(message)
    run.error_hints.append(message)
    return Mask(run, crs, "INPUT")
