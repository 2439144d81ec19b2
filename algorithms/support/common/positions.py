"""Where on the Earth a CRS puts coordinates, by GDAL and without QGIS."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from osgeo import osr

from ....gwr_engine import EARTH_RADIUS
from .gdal_errors import noting_failures


def _system(wkt: str) -> Any:
    system = osr.SpatialReference()
    system.ImportFromWkt(wkt)
    system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return system


def in_wgs_84(wkt: str, places: Sequence[Sequence[float]]) -> list[Sequence[float]] | None:
    """Longitudes and latitudes. None if there is no way there, as from a building's grid."""
    with noting_failures():
        globe = _system(osr.SRS_WKT_WGS84_LAT_LONG)
        transform = osr.CreateCoordinateTransformation(_system(wkt), globe)
        moved = [] if transform is None else transform.TransformPoints(places)
        if moved and all(abs(y) <= 90 for _, y, _ in moved):
            return [place[:2] for place in moved]
    return None


def on_own_datum(wkt: str, places: np.ndarray) -> np.ndarray:
    """Projected places in degrees, which needs no way to WGS 84. Not finite for one that fails."""
    with noting_failures(), suppress(RuntimeError, TypeError):
        system = _system(wkt)
        if system.IsProjected():
            globe = system.CloneGeogCS()
            globe.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
            moved = osr.CoordinateTransformation(system, globe).TransformPoints(places.tolist())
            return np.degrees(np.array(moved)[:, :2] * globe.GetAngularUnits())
    return np.full(places.shape, np.nan)


def displacement(wkt: str, stored_wkt: str, place: Sequence[float]) -> float:
    """In metres, how far the stored CRS moves the place. Infinite if that CRS is lost.

    Formats respell a CRS, so it is judged by its effect and not by its text.
    """
    if not stored_wkt:
        return math.inf
    with noting_failures():
        ours, theirs = _system(wkt), _system(stored_wkt)
        # QGIS goes by a code where there is one, and GDAL 3.6 misreads MapInfo's feet beside it.
        codes = [
            (each.GetAuthorityName(None), each.GetAuthorityCode(None)) for each in (ours, theirs)
        ]
        if all(codes[0]) and codes[0] == codes[1]:
            return 0.0
        if ours.IsSame(theirs, ["IGNORE_DATA_AXIS_TO_SRS_AXIS_MAPPING=YES"]):
            return 0.0
        meant, found = in_wgs_84(wkt, [place]), in_wgs_84(stored_wkt, [place])
        if meant is None:
            kinds = [(each.IsProjected(), each.IsGeographic()) for each in (ours, theirs)]
            return 0.0 if found is None and kinds[0] == kinds[1] else math.inf
        if found is not None:
            (x, y), (stored_x, stored_y) = meant[0], found[0]
            east = ((stored_x - x + 180) % 360 - 180) * math.cos(math.radians(y))
            return math.hypot(east, stored_y - y) * math.radians(EARTH_RADIUS)
    return math.inf
