"""Straight-line, rotated Manhattan and great-circle distance, and any of them with time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import as_coordinates
from ..base.errors import check_between, check_choice, refuse_rows, spell_choices

EARTH_RADIUS = 6_371_008.8
METRICS = ("euclidean", "manhattan", "great_circle")


@dataclass(frozen=True)
class Metric:
    """A way to measure distance.

    It places coordinates in a space where boxes and k-d trees work. On the sphere that space
    has three dimensions, and its straight *chord* between two points rises with their
    distance. In the plane, chord and distance are the same.

    Parameters
    ----------
    name : str
        euclidean, manhattan, or great_circle: for longitude and latitude, in metres.
    rotation : float
        Degrees by which the Manhattan axes are turned clockwise.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> import numpy as np
    >>> sphere = engine.Metric("great_circle")
    >>> equator, pole = sphere.embed(np.array([[0.0, 0.0], [0.0, 90.0]]))
    >>> round(float(sphere.distance(np.linalg.norm(pole - equator))) / 1000)
    10008
    """

    name: str = "euclidean"
    rotation: float = 0.0

    def __post_init__(self) -> None:
        spell_choices(self, "name")
        check_choice("metric", self.name, METRICS)
        check_between("rotation", self.rotation, -361, 361)

    @property
    def norm(self) -> int:
        return 1 if self.name == "manhattan" else 2

    def check(self, coords: np.ndarray) -> None:
        """Raise :class:`RowError` for the first row of ``coords`` that is no place."""
        self.embed(as_coordinates(coords))

    def embed(self, coords: np.ndarray) -> np.ndarray:
        coords = coords if coords.shape[1] == 2 else coords[:, :2].copy()  # without any times
        if self.name == "great_circle":
            refuse_rows(
                (np.abs(coords[:, 1]) > 90 + 1e-9) | (np.abs(coords[:, 0]) > 720),
                "its coordinates are not a longitude and a latitude in degrees. "
                "Check the coordinate reference system.",
            )
            # 180° east and west, like all longitudes of a pole, are exactly one place.
            longitude, latitude = np.radians(coords[:, 0] % 360), np.radians(coords[:, 1])
            ring = np.where(np.abs(coords[:, 1]) >= 90, 0.0, np.cos(latitude))
            unit = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
            return EARTH_RADIUS * np.column_stack(unit)
        if self.name == "manhattan" and self.rotation:
            cos, sin = np.cos(np.radians(self.rotation)), np.sin(np.radians(self.rotation))
            x, y = coords.T
            # Turning the points counter-clockwise turns the axes clockwise, as in GWmodel.
            return np.column_stack([x * cos - y * sin, x * sin + y * cos])
        return coords

    def chord2(self, gaps: np.ndarray) -> np.ndarray:
        """Squared chords from differences stacked along the first axis, which are used up."""
        total = gaps[0]
        if self.norm == 1:
            np.abs(gaps, out=gaps)
            total += gaps[1]
            total *= total
            return total
        gaps *= gaps
        for gap in gaps[1:]:
            total += gap
        return total

    def distance2(self, chord2: np.ndarray) -> np.ndarray:
        """Squared distances from squared chords, in place."""
        if self.name == "great_circle":
            np.sqrt(chord2, out=chord2)
            chord2 *= 0.5 / EARTH_RADIUS
            np.arcsin(np.minimum(chord2, 1.0, out=chord2), out=chord2)
            chord2 *= 2 * EARTH_RADIUS
            chord2 *= chord2
        return chord2

    def distance(self, chord: np.ndarray) -> np.ndarray:
        if self.name != "great_circle":
            return chord
        return np.sqrt(self.distance2(np.atleast_1d(chord) ** 2)).reshape(np.shape(chord))

    def chord(self, distance: np.ndarray) -> np.ndarray:
        if self.name != "great_circle":
            return distance
        return 2 * EARTH_RADIUS * np.sin(np.minimum(distance / (2 * EARTH_RADIUS), np.pi / 2))


@dataclass(frozen=True)
class SpaceTime(Metric):
    """d² = s² + (``scale`` · t)², for distance s and time apart t. Places have their time last.

    With ``past_only``, whatever is later than a location is infinitely far from it.
    Its chords are the distances themselves, also on the sphere.
    """

    scale: float = 1.0
    origin: float = 0.0
    past_only: bool = False

    def embed(self, coords: np.ndarray) -> np.ndarray:
        return np.column_stack([super().embed(coords), (coords[:, 2] - self.origin) * self.scale])

    def chord2(self, gaps: np.ndarray) -> np.ndarray:
        if self.name == "euclidean":
            return super().chord2(gaps)
        total = super().distance2(super().chord2(gaps[:-1]))
        total += np.square(gaps[-1])
        return total

    def distance2(self, chord2: np.ndarray) -> np.ndarray:
        return chord2

    def distance(self, chord: np.ndarray) -> np.ndarray:
        return chord

    def chord(self, distance: np.ndarray) -> np.ndarray:
        return distance


def in_space(metric: Metric) -> Metric:
    return Metric(metric.name, metric.rotation)


def looks_back(metric: Metric) -> bool:
    return isinstance(metric, SpaceTime) and metric.past_only


def is_minkowski(metric: Metric) -> bool:
    """Whether chords are a norm that scipy's trees know. If not, those only give a guess."""
    return not isinstance(metric, SpaceTime) or (
        metric.name == "euclidean" and not metric.past_only
    )


class Plane:
    """Two coordinates of order 1 for embedded points; for the sphere, stereographic ones.

    A time follows as a third.
    """

    def __init__(self, points: np.ndarray, metric: Metric) -> None:
        self._axes, self._dimensions = None, points.shape[1] - isinstance(metric, SpaceTime)
        points, times = np.hsplit(points, [self._dimensions])
        self._middle, self._duration = np.median(times, axis=0), np.ptp(times, axis=0) / 4 + 1e-300
        if points.shape[1] == 3:
            mean = points.mean(axis=0)
            # The first axis points at the data's middle; only its antipode is distorted.
            self._axes = np.linalg.svd(mean[None])[2]
            self._axes[0] *= np.sign(self._axes[0] @ mean) or 1.0
        flat = self._flat(points)
        self._centre = np.median(flat, axis=0)
        self._scale = float(np.median(np.abs(flat - self._centre).max(axis=1)) or np.ptp(flat) or 1)

    def _flat(self, points: np.ndarray) -> np.ndarray:
        if self._axes is None:
            return points
        turned = points @ self._axes.T / EARTH_RADIUS
        return turned[:, 1:] / (1.01 + turned[:, :1])

    def of(self, points: np.ndarray) -> np.ndarray:
        points, times = np.hsplit(points, [self._dimensions])
        flat = (self._flat(points) - self._centre) / self._scale
        return np.hstack([flat, (times - self._middle) / self._duration])
