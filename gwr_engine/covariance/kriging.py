"""A covariance between points, and simple kriging under it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..base.runner import checkpoint
from ..geometry.tree import point_index
from .matern import ROUGH, matern

NUMBERS_AT_ONCE = 1_000_000
# Times a variance, it keeps the covariance of very close points invertible.
JITTER = 1e-8


def simple_kriging(
    among: np.ndarray, towards: np.ndarray, used: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The weights λ = K⁻¹k, and the variance λ'k that they explain, for a stack of systems.

    K is the covariance ``among`` the neighbours, and k that ``towards`` the target. Neighbours
    that are not ``used`` only fill a list, and get the weight 0.
    """
    if used is not None and not used.all():
        among, towards = among * (used[:, None] & used[..., None]), towards * used
        np.einsum("...ii->...i", among)[~used] = 1.0
    weights = np.linalg.solve(among, towards[..., None])[..., 0]
    return weights, (weights * towards).sum(axis=1)


@dataclass(frozen=True, eq=False)
class PointCovariance:
    """own + spatial·matern(d/range) + group·[same label]. ``own`` has a value per point."""

    points: np.ndarray
    own: np.ndarray
    spatial: float
    range: float
    group: float = 0.0
    labels: np.ndarray | None = None
    smoothness: float = ROUGH

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The spatial part, for stacks of points as (..., count, dimensions)."""
        squares = np.zeros((*first.shape[:-1], second.shape[-2]))
        for axis in range(first.shape[-1]):
            squares += np.square(first[..., :, None, axis] - second[..., None, :, axis])
        reach = np.sqrt(squares, out=squares) / self.range if self.spatial else squares
        return self.spatial * matern(reach, self.smoothness)

    def among(self, rows: np.ndarray) -> np.ndarray:
        """A matrix for each list of rows along the last axis."""
        matrices = self.between(self.points[rows], self.points[rows])
        if self.group and self.labels is not None:
            matrices += self.group * (
                self.labels[rows][..., None] == self.labels[rows][..., None, :]
            )
        np.einsum("...ii->...i", matrices)[...] += self.own[rows]
        return matrices

    @cached_property
    def tree(self) -> cKDTree:
        return point_index(self.points)

    def nearest(self, places: np.ndarray, count: int) -> np.ndarray:
        return self.tree.query(places, np.arange(min(count, self.tree.n)) + 1)[1]

    def krige(
        self, places: np.ndarray, nearest: np.ndarray, used: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weights of each place's ``nearest`` points, and the kriging variance."""
        weights, explained = np.empty(nearest.shape), np.empty(len(places))
        step = max(1, NUMBERS_AT_ONCE // nearest.shape[1] ** 2)
        for first in range(0, len(places), step):
            checkpoint()
            some = slice(first, first + step)
            towards = self.between(self.points[nearest[some]], places[some, None])[..., 0]
            weights[some], explained[some] = simple_kriging(
                self.among(nearest[some]), towards, None if used is None else used[some]
            )
        return weights, np.maximum(self.spatial - explained, 0.0)
