"""What a CRS is, and keeping its definition from being lost.

QGIS caches each CRS that it makes from text. When a thread ends, it erases the definitions of the
cached ones that this thread made, also in the layers that use them. Such a *hollow* CRS is valid
and has its name, but transforms nothing and is written as none.
"""

from __future__ import annotations

import math
import re

from osgeo import osr
from qgis.core import QgsCoordinateReferenceSystem, QgsMapLayer

from ....gwr_engine import GWRError
from . import compat
from .compat import tr
from .gdal_errors import noting_failures

_IN_A_TEMPORARY_LAYERS_ADDRESS = re.compile(r"[?&]crs=(wkt:.*?\])(?:&|$)", re.DOTALL)


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    return crs.toWkt(compat.WKT_FOR_GDAL) if crs.isValid() else ""


def is_geographic(crs: QgsCoordinateReferenceSystem) -> bool:
    """Whether its coordinates are longitude and latitude."""
    return degrees_per_unit(crs) is not None


def degrees_per_unit(crs: QgsCoordinateReferenceSystem) -> float | None:
    """None unless it has longitude and latitude. A few systems count those in grads."""
    system = osr.SpatialReference()
    with noting_failures():
        system.ImportFromWkt(wkt_of(crs))
        # QGIS misses a plain sphere, a datum with a shift to WGS 84, and a rotated pole.
        if system.IsGeographic() or (crs.isValid() and crs.isGeographic()):
            return round(math.degrees(system.GetAngularUnits()), 12)
    return None


def keep_definitions() -> None:
    """Keep every present CRS from turning hollow: QGIS erases only what is in its cache."""
    QgsCoordinateReferenceSystem.invalidateCache()


def crs_of(layer: QgsMapLayer) -> QgsCoordinateReferenceSystem:
    """Made again if it is hollow, from its code or from a temporary layer's address."""
    crs = layer.crs()
    if not _is_hollow(crs):
        return crs
    spelled = _IN_A_TEMPORARY_LAYERS_ADDRESS.search(layer.source())
    texts = (crs.authid(), spelled[1] if spelled else "")
    return next(filter(wkt_of, map(QgsCoordinateReferenceSystem, texts)), crs)


def _is_hollow(crs: QgsCoordinateReferenceSystem) -> bool:
    return crs.isValid() and not wkt_of(crs)


def require_definition(crs: QgsCoordinateReferenceSystem, layer: str) -> None:
    if _is_hollow(crs):
        message = tr(
            "QGIS has lost the definition of the CRS of '{layer}'. Set that CRS again, under "
            "Source in the layer's properties."
        )
        raise GWRError(message.format(layer=layer))
