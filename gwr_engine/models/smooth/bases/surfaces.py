"""The functions that a surface is made of: a kernel's eigenfunctions among some knots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ....base.products import product
from ....base.runner import checkpoint
from ....covariance.groups import means
from ....geometry.cells import totals
from ....geometry.tree import point_index

_K_MEANS_STEPS = 8
# As a share of the largest. Smaller ones are rounding.
_LEAST_EIGENVALUE = 1e-11


class Functions(NamedTuple):
    """At each place, 1 and then the eigenfunctions; and the centred kernel's whole variance."""

    values: np.ndarray
    kernel_variances: np.ndarray

    def of(self, places: np.ndarray | slice) -> Functions:
        return Functions(self.values[places], self.kernel_variances[places])


def choose_knots(places: np.ndarray, count: int) -> np.ndarray:
    """By k-means, from equal runs of the places, which must be in a k-d tree's order."""
    if len(places) <= count:
        return places
    knots = means(np.arange(len(places)) * count // len(places), places)
    for _ in range(_K_MEANS_STEPS):
        checkpoint()
        nearest = point_index(knots, at_medians=True).query(places)[1]
        used, nearest = np.unique(nearest, return_inverse=True)
        knots[used] = totals(nearest, places) / np.bincount(nearest)[:, None]
    return knots


@dataclass(frozen=True, eq=False)
class SurfaceBasis:
    """Of the centred kernel exp(−d/reach). Over the knots, each function has mean 0 and variance 1.

    Nyström's formula carries them to any place, as the centred kernel there times the ``loadings``.
    """

    knots: np.ndarray
    reach: float
    kernel_means: np.ndarray
    eigenvalues: np.ndarray
    loadings: np.ndarray

    @classmethod
    def among(cls, knots: np.ndarray, reach: float) -> SurfaceBasis:
        kernel = np.exp(-cdist(knots, knots) / reach)
        kernel_means = kernel.mean(axis=0)
        centred = kernel - kernel_means - kernel_means[:, None] + kernel_means.mean()
        values, vectors = linalg.eigh(centred, driver="evd")
        kept = np.flatnonzero(values > _LEAST_EIGENVALUE * values[-1])[::-1]
        vectors = vectors[:, kept] - vectors[:, kept].mean(axis=0)
        loadings = vectors * np.sqrt(len(knots)) / values[kept]
        return cls(knots, reach, kernel_means, values[kept] / len(knots), loadings)

    @property
    def size(self) -> int:
        return len(self.eigenvalues)

    def _centred_kernel(self, points: np.ndarray) -> np.ndarray:
        kernel = cdist(points, self.knots)
        kernel *= -1 / self.reach
        np.exp(kernel, out=kernel)
        kernel -= self.kernel_means
        return kernel

    def at(self, points: np.ndarray, rank: int) -> Functions:
        kernel, values = self._centred_kernel(points), np.ones((len(points), rank + 1))
        values[:, 1:] = product(kernel, self.loadings[:, :rank])
        return Functions(values, 1 - 2 * kernel.mean(axis=1) - self.kernel_means.mean())

    def sums_at(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``at(points).values @ weights``, without the cost of each function."""
        of_knots = self.loadings[:, : len(weights) - 1] @ weights[1:]
        return weights[0] + product(self._centred_kernel(points), of_knots)

    def omitted_variance(
        self, functions: Functions, rank: int, variances: np.ndarray, power: float
    ) -> np.ndarray:
        """What the first ``rank`` functions leave of a surface's prior variance, at each place.

        ``variances`` has every function's, which are as that ``power`` of the eigenvalues. A place
        where they leave as much of the kernel's variance as all functions after the j-th hold, is
        given what those hold of the surface's. For the power 1, that is exact.
        """
        held = np.square(functions.values[:, 1 : rank + 1]) @ self.eigenvalues[:rank]
        # Eigenvalues in the plane fall as j^−1.5, which gives the sums beyond the last.
        beyond = (
            2 * self.size * self.eigenvalues[-1],
            self.size * variances[-1] / (1.5 * power - 1),
        )
        of_kernel = np.cumsum(np.r_[0.0, beyond[0], self.eigenvalues[::-1]])
        of_surface = np.cumsum(np.r_[0.0, beyond[1], variances[::-1]])
        left = np.maximum(functions.kernel_variances - held, 0.0)
        return np.interp(left, of_kernel, of_surface) * np.maximum(left / of_kernel[-1], 1.0)
