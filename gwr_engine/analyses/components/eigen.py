"""From kernel-weighted sums to each location's components, and the error of leaving one out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import copy_counts
from ...base.runner import Runner
from ...geometry.blocks import AnyBlock
from ...geometry.neighbourhoods import Columns
from ...geometry.tree import PointTree
from ...search.options import LocalOptions
from ...search.scoring import KernelScorer
from ...solver.linear import Smoother
from ...solver.systems import LEAST_TOTAL_WEIGHT

# Of the mean square. A smaller eigenvalue is rounding, and has no direction.
NO_VARIANCE = 1e-11


class Decomposition(NamedTuple):
    """By location, with the largest eigenvalue first. ``vectors`` is (…, components, variables).

    A component that does not exist has the eigenvalue 0, and a vector of zeros.
    """

    means: np.ndarray
    eigenvalues: np.ndarray
    vectors: np.ndarray


class Variables:
    """``z`` is centred. ``products`` has each row's 1, z and zz', as one packed triangle."""

    def __init__(self, z: np.ndarray, components: int, coords: np.ndarray) -> None:
        self.z, self.components, self.coords = z, components, coords
        self._left, self._right = np.triu_indices(z.shape[1] + 1)
        with_one = np.insert(z, 0, 1.0, axis=1)
        self.products = with_one[:, self._left] * with_one[:, self._right]
        # A row's duplicate would reconstruct it too well, so they are left out together.
        self.copies = copy_counts(np.hstack([coords, z]))

    def decompose(self, sums: np.ndarray, components: int = 0) -> Decomposition:
        """``sums`` of the products, which are the last axis. By default, of the kept components."""
        size, total = self.z.shape[1] + 1, sums[..., :1]
        averages = sums / np.where(total > LEAST_TOTAL_WEIGHT, total, np.inf)
        moments = np.empty((*sums.shape[:-1], size, size))
        moments[..., self._left, self._right] = moments[..., self._right, self._left] = averages
        means, squares = moments[..., 0, 1:], moments[..., 1:, 1:]
        eigenvalues, vectors = np.linalg.eigh(squares - means[..., None] * means[..., None, :])
        exists = eigenvalues > NO_VARIANCE * np.einsum("...ii->...", squares)[..., None]
        vectors = np.swapaxes(vectors * exists[..., None, :], -1, -2)[..., ::-1, :]
        kept = vectors[..., : components or self.components, :]
        return Decomposition(means, (eigenvalues * exists)[..., ::-1], kept)

    def left_out_errors(
        self, sums: np.ndarray, rows: np.ndarray, own: np.ndarray | float
    ) -> np.ndarray:
        """What the components of the others leave of each row, squared. ``own`` is its weight."""
        others = sums - (own * self.copies[rows])[:, None] * self.products[rows]
        means, _, vectors = self.decompose(others)
        gaps = self.z[rows] - means
        gaps -= np.einsum("nc,ncv->nv", np.einsum("nv,ncv->nc", gaps, vectors), vectors)
        return np.square(gaps).sum(axis=1)

    @property
    def width(self) -> int:
        """About how many numbers a task holds per location."""
        return 8 * self.products.shape[1]


def components_block(block: AnyBlock, variables: Variables) -> Columns:
    products = variables.products
    sums, squared = block.sums_and_squares(products, products[:, :1])
    found = variables.decompose(sums.T)
    return {
        "eigenvalues": found.eigenvalues.T,
        "vectors": np.moveaxis(found.vectors, 0, -1),
        "errors": variables.left_out_errors(sums.T, block.rows, 1.0),
        "effective_size": np.square(sums[0]) / squared[0],
    }


def _errors_block(
    block: AnyBlock, variables: Variables, products: np.ndarray, own_distance2: np.ndarray
) -> Columns:
    own = block.kernel.weigh(own_distance2[block.rows] / block.radii**2)
    return {"errors": variables.left_out_errors(block.sums(products).T, block.rows, own)}


class ReconstructionScorer(KernelScorer):
    def __init__(self, tree: PointTree, options: LocalOptions, variables: Variables) -> None:
        super().__init__(tree, options)
        self._variables = variables

    @property
    def pair_seconds(self) -> float:
        return 1e-9 * (9 + 0.07 * self._variables.products.shape[1])

    @property
    def location_seconds(self) -> float:
        return 3e-7 * self._variables.products.shape[1]

    def errors(self, smoother: Smoother, runner: Runner) -> np.ndarray:
        variables, cells = self._variables, smoother.cells
        merged = (variables.products, np.zeros(self.n))
        if cells is not None:
            merged = (cells.total(variables.products), cells.own_distance2)
        arguments = (_errors_block, variables, *merged)
        return smoother.neighbourhoods.collect(runner, *arguments, width=variables.width)["errors"]

    def score(self, smoother: Smoother, runner: Runner) -> float:
        return float(self.errors(smoother, runner).mean())

    def score_subsets(
        self, smoother: Smoother, parts: list[np.ndarray], runner: Runner
    ) -> list[float]:
        errors = self.errors(smoother, runner)
        return [float(errors[rows].mean()) for rows in parts]
