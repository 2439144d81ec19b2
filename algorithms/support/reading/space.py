"""What a layer's CRS means for distances: their kind, their unit, and how true they are."""

from __future__ import annotations

import math

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsPointXY,
    QgsUnitTypes,
)

from ....gwr_engine import EARTH_RADIUS, GWRError, Metric
from ..common import compat
from ..common.compat import tr
from ..common.crs import degrees_per_unit
from ..parameters import groups
from ..running.base_run import BaseRun

_MUCH_DISTORTION = 0.05
_METRES_PER_DEGREE = math.radians(EARTH_RADIUS)


class Space:
    def __init__(self, run: BaseRun, crs: QgsCoordinateReferenceSystem) -> None:
        self._run, self.crs = run, crs
        degrees = degrees_per_unit(crs)
        self.geographic, self._degrees_per_unit = degrees is not None, degrees or 1.0
        self.plain_metric = "great_circle" if self.geographic else "euclidean"
        self.unit = tr("map units")
        if self.geographic:
            self.unit = tr("metres")
        elif crs.isValid() and crs.mapUnits() != compat.UNKNOWN_UNIT:
            in_metres = crs.mapUnits() == compat.METRES
            self.unit = tr("metres") if in_metres else QgsUnitTypes.toString(crs.mapUnits())

    def for_engine(self, coords: np.ndarray) -> np.ndarray:
        return coords if self._degrees_per_unit == 1 else coords * self._degrees_per_unit

    def in_crs_units(self, distance: float) -> float:
        return (
            distance / _METRES_PER_DEGREE / self._degrees_per_unit if self.geographic else distance
        )

    def metric(self) -> tuple[str, float]:
        """The engine's metric and rotation for the run's settings."""
        run = self._run
        if run.choice("METRIC", groups.METRICS) == "euclidean":
            if run.number("ROTATION"):
                run.warn(tr("The rotation applies to Manhattan distance only, and has no effect."))
            return self.plain_metric, 0.0
        if self.geographic:
            message = tr(
                "Manhattan distance needs a projected CRS, and this layer has longitude and "
                "latitude. Run 'Reproject layer' first, or use straight-line distance."
            )
            raise GWRError(message)
        return "manhattan", run.number("ROTATION")

    def describe(self, coords: np.ndarray) -> None:
        """State the unit, and warn of what makes distances doubtful."""
        run = self._run
        name = (
            (self.crs.authid() or self.crs.description() or tr("custom"))
            if self.crs.isValid()
            else ""
        )
        unit = tr("metres along great circles") if self.geographic else self.unit
        run.report.setting("crs", tr("Coordinate reference system"), name or tr("none"))
        run.report.setting("distance_unit", tr("Distance unit"), unit)
        run.inform(tr("Distances are in {unit}.", unit=unit))
        if not self.crs.isValid() and (np.abs(coords) <= [180, 90]).all():
            message = tr(
                "The layer has no CRS, so its coordinates are taken as flat. If they are longitude "
                "and latitude, use 'Assign projection' first."
            )
            run.warn(message)
        scales = self._scales(coords) if self.crs.isValid() and not self.geographic else []
        if scales and max(abs(scale - 1) for scale in scales) > _MUCH_DISTORTION:
            message = tr(
                "The projection distorts distances here: on the map they are {low:.2f} to "
                "{high:.2f} times those on the ground. For true distances, reproject to a local "
                "CRS or to longitude and latitude."
            )
            run.warn(message.format(low=min(scales), high=max(scales)))

    def _scales(self, coords: np.ndarray) -> list[float]:
        """Map distance over ground distance, east and north, at the data's extremes."""
        metres = QgsUnitTypes.fromUnitToUnitFactor(self.crs.mapUnits(), compat.METRES)
        starts = np.repeat(coords[np.r_[coords.argmin(axis=0), coords.argmax(axis=0)]], 2, axis=0)
        ends = starts + np.tile(np.eye(2), (4, 1)) * 100 / metres
        globe = QgsCoordinateReferenceSystem("EPSG:4326")
        if not QgsCoordinateTransform(
            self.crs, globe, self._run.context.transformContext()
        ).isValid():
            return []
        places = [transformed(self._run, points, self.crs, globe) for points in (starts, ends)]
        known = (np.abs(np.hstack(places)) <= [360, 90] * 2).all(axis=1)
        first, second = (Metric("great_circle").embed(place[known]) for place in places)
        return list(100 / np.maximum(np.linalg.norm(first - second, axis=1), 1e-3))

    def check_distance(self, parameter: str, value: float | None, coords: np.ndarray) -> None:
        """Warn of a distance so small in metres that it was surely typed in degrees."""
        if not (self.geographic and value):
            return
        points = Metric("great_circle").embed(coords)
        across = np.linalg.norm(np.ptp(points, axis=0))
        if value <= 3 * across / _METRES_PER_DEGREE:
            message = tr(
                "'{label}' is {value:g}, which looks like degrees, but distances on this layer are "
                "in metres. {value:g} degrees are about {metres:,.0f} metres."
            )
            label = self._run.definition(parameter).description()
            self._run.warn_and_hint(
                message.format(label=label, value=value, metres=value * _METRES_PER_DEGREE)
            )


def transformed(
    run: BaseRun,
    coords: np.ndarray,
    source: QgsCoordinateReferenceSystem,
    target: QgsCoordinateReferenceSystem,
) -> np.ndarray:
    """NaN where a point is missing or cannot be transformed."""
    transform = QgsCoordinateTransform(source, target, run.context.transformContext())
    result = np.full(coords.shape, np.nan)
    for row in np.flatnonzero(np.isfinite(coords).all(axis=1)):
        run.runner.check()
        try:
            point = transform.transform(QgsPointXY(*coords[row]))
        except QgsCsException:
            continue
        result[row] = point.x(), point.y()
    return result


def needs_transform(
    run: BaseRun,
    label: str,
    source: QgsCoordinateReferenceSystem,
    target: QgsCoordinateReferenceSystem,
) -> bool:
    """Without a CRS on either side, the coordinates can only be taken as they are."""
    if source.isValid() != target.isValid():
        message = tr(
            "Only one of the input layer and '{label}' has a CRS, so their coordinates are taken "
            "to be in the same system."
        )
        run.warn_and_hint(message.format(label=label))
    return source.isValid() and target.isValid() and source != target
