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
)

from .....gwr_engine import GWRError
from ...common import compat
from ...common.compat import tr
from ...common.gdal_errors import gdal_errors
from ...running.base_run import BaseRun
from ..space import needs_transform
from .grid import Grid, cell_values


class Mask:
    """Keeps the cells whose centre lies in a polygon."""

    def __init__(self, run: BaseRun, crs: QgsCoordinateReferenceSystem) -> None:
        source, own, transform = run.source("MASK"), run.crs("MASK"), None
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
