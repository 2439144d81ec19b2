"""The mask and the explanatory rasters, read onto one tile at a time."""

from __future__ import annotations

import math

import numpy as np
from osgeo import gdal, ogr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
)

from ....gwr_engine import GWRError
from .. import compat
from ..compat import tr
from ..files.gdal_errors import gdal_errors, require
from ..run import Run
from ..sources import LayerSource
from .grid import Grid, wkt_of
from .space import needs_transform


def cell_values(dataset: gdal.Dataset) -> np.ndarray:
    # Plain bytes, because GDAL's numpy bridge is often built for another numpy.
    return np.frombuffer(dataset.GetRasterBand(1).ReadRaster(), dtype=np.float64).copy()


class Mask:
    """Keeps the cells whose centre lies in a polygon."""

    def __init__(self, run: Run, crs: QgsCoordinateReferenceSystem) -> None:
        source, transform = run.source("MASK"), None
        if needs_transform(run, source.sourceName(), source.sourceCrs(), crs):
            transform = QgsCoordinateTransform(
                source.sourceCrs(), crs, run.context.transformContext()
            )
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
        left, size, _, top, _, _ = tile.transform
        right, bottom = left + tile.columns * size, top - tile.rows * size
        self._polygons.SetSpatialFilterRect(left, bottom, right, top)
        with gdal_errors(lambda reason: GWRError(tr("The mask fails: {reason}", reason=reason))):
            gdal.RasterizeLayer(dataset, [1], self._polygons, burn_values=[1])
        return cell_values(dataset) > 0


class Sampler:
    """The first band of a raster, at the centres of a tile's cells. NaN where it has no data."""

    def __init__(self, run: Run, source: LayerSource, crs: QgsCoordinateReferenceSystem) -> None:
        self._source = source
        with gdal_errors(self._unreadable):
            whole = require(gdal.Open(source.uri) if source.provider == "gdal" else None)
            if whole.RasterCount > 1:
                run.warn(tr("Only the first band of '{name}' is used.", name=source.name))
            band = whole.GetRasterBand(1)
            self._scale, self._offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
            self._whole = whole  # the VRT reads from it
            self._band = require(gdal.Translate("", whole, format="VRT", bandList=[1]))
        # The CRS that QGIS shows counts, since a user may have corrected the file's.
        self._reprojects = needs_transform(run, source.name, source.crs, crs)
        self._band.SetProjection(wkt_of(source.crs) if self._reprojects else "")

    def _unreadable(self, reason: str) -> GWRError:
        return GWRError(
            tr(
                "The raster '{name}' cannot be read ({reason}). Export it as a GeoTIFF first.",
                name=self._source.name,
                reason=reason,
            )
        )

    def read(self, tile: Grid) -> np.ndarray:
        return np.fmax.reduce([self._read(each) for each in tile.turns()])

    def _read(self, tile: Grid) -> np.ndarray:
        dataset = tile.in_memory(math.nan)
        dataset.SetProjection(tile.wkt if self._reprojects else "")
        with gdal_errors(self._unreadable):
            gdal.Warp(dataset, self._band, options="-r near -et 0 -ovr NONE -dstnodata nan")
        values = cell_values(dataset) * self._scale + self._offset
        for low, high in self._source.nodata:
            values[(values >= low) & (values <= high)] = np.nan
        return values
