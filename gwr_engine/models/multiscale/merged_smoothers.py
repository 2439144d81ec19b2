"""One-term smoothers whose cost does not depend on their bandwidth, for the search and the probes.

Under a wide kernel the observations are merged into cells, so that every location has a few dozen
weights. Those are kept, in single precision, since backfitting applies them hundreds of times.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from ...base.errors import present
from ...base.runner import Runner
from ...covariance.probes import EXACT_UP_TO
from ...geometry.cells import Cells, Pieces, cell_level, merge_into_cells
from ...geometry.kernels import Weighting
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.tree import PointTree
from .backfitting import TermSmoother, inverse_moments
from .kept_weights import KeptWeights, keep_weights

_SINGLE = np.dtype(np.float32)
_FINE_CELLS = 64
# Of the weight of everyone. Below it, what a group leaves is rounding error.
_LEAST_LEFT = 1e-4
# Over all the kernels that are remembered.
_KEPT_LOCATIONS, _KEPT_BYTES = 300_000, 1e9


def _adding_up(part_of: np.ndarray) -> sparse.csc_matrix:
    count = len(part_of)
    return sparse.csc_matrix((np.ones(count, _SINGLE), part_of, np.arange(count + 1)))


class MergedKernel:
    """Weighted sums at the observations. With ``cv_groups``, each one's own group has no weight.

    At least ``fewest_cells`` lie within a compact kernel, unless it is too narrow for merging.
    Without the exact ``radii``, it finds rough ones among the cells.
    """

    def __init__(
        self,
        tree: PointTree,
        cells_at: Callable[[bool, int], Cells | None],
        fewest_cells: int,
        cv_groups: np.ndarray | None,
        most_bytes: float,
        weighting: Weighting,
        radii: np.ndarray | None = None,
    ) -> None:
        kernel = replace(weighting.kernel, reach=weighting.kernel.rough_reach)
        weighting, runner = replace(weighting, kernel=kernel), Runner(1)
        fewest = round(fewest_cells / kernel.reach**0.5)  # an endless one has many more outside
        cells = cells_at(weighting.adaptive, cell_level(tree, weighting, fewest))
        if cells is None:
            neighbourhoods = Neighbourhoods(tree, tree, weighting, cv_groups)
        else:
            neighbourhoods = Neighbourhoods(cells.tree, tree, cells.rescale(weighting))
        neighbourhoods.radii, self.leaves_groups_out = radii, cv_groups is not None
        self._weights: Neighbourhoods | KeptWeights = neighbourhoods
        self.keeps_weights = neighbourhoods.pairs * _SINGLE.itemsize <= most_bytes
        if self.keeps_weights:
            self._weights = keep_weights(neighbourhoods, _SINGLE, runner)
        self._to_cells, self._own_group, self._own_shortfall = None, None, None
        if cells is None:
            return
        self._to_cells = _adding_up(cells.cell_of)
        if neighbourhoods.radii is None:  # the first pass finds them
            self.of_everyone(np.zeros((tree.size, 1), _SINGLE), runner)
        radii = present(neighbourhoods.radii)
        if cv_groups is None:  # each keeps its full weight on itself, or leverages would be too low
            own_weights = kernel.weigh(cells.own_distance2 / radii**2)
            self._own_shortfall = (1 - own_weights).astype(_SINGLE)[:, None]
        else:
            pieces = Pieces(cells, tree, cv_groups)
            weights = pieces.weights(np.arange(tree.size), radii, kernel)
            self._own_group = weights.astype(_SINGLE), _adding_up(pieces.piece_of)

    def of_everyone(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        merged = values if self._to_cells is None else self._to_cells @ values
        return self._weights.sums(runner, merged)

    def sums(self, values: np.ndarray, runner: Runner) -> np.ndarray:
        totals = self.of_everyone(values, runner)
        if self._own_shortfall is not None:
            totals += self._own_shortfall * values
        if self._own_group is not None:
            weights, to_pieces = self._own_group
            totals -= weights @ (to_pieces @ values)
        return totals


class MergedSmoother:
    """As a :class:`TermSmoother`, in single precision. Each response may have its own weights."""

    def __init__(self, kernel: MergedKernel, column: np.ndarray, weights: np.ndarray) -> None:
        self._kernel, self.column, self.keeps_weights = kernel, column, kernel.keeps_weights
        weights = weights.reshape(len(column), -1) / weights.mean()
        self._weighted = (weights * column[:, None]).astype(_SINGLE)
        products = np.hstack([weights * column[:, None] ** 2, weights]).astype(_SINGLE)
        moments = kernel.sums(products, Runner(1)).astype(float)
        if kernel.leaves_groups_out:
            everyone = kernel.of_everyone(products, Runner(1))
            moments *= (moments > _LEAST_LEFT * everyone).all(axis=1, keepdims=True)
        squares, self.total_weight = np.hsplit(moments, 2)
        inverse = inverse_moments(np.array([squares.ravel(), self.total_weight.ravel()]), 1.0)[1]
        self._inverse = inverse.reshape(weights.shape).astype(_SINGLE)
        self.leverage = products[:, 0] * self._inverse[:, 0].astype(float)
        self.trace = float(self.leverage.sum())

    def coefficients(self, responses: np.ndarray, runner: Runner) -> np.ndarray:
        sums = self._kernel.sums(self._weighted * responses, runner)
        sums *= self._inverse
        return sums


class MergedSmoothers:
    """``get(term, weighting)`` makes one, and remembers the latest. Threads may share it."""

    def __init__(
        self,
        tree: PointTree,
        columns: np.ndarray,
        weights: np.ndarray,
        cv_groups: np.ndarray | None,
        fewest_cells: int,
    ) -> None:
        room = max(_KEPT_LOCATIONS // tree.size, 2 * columns.shape[1])
        cells_at = lru_cache(room)(partial(merge_into_cells, tree))
        settings = (tree, cells_at, fewest_cells, cv_groups, _KEPT_BYTES / min(room, 16))
        self._kernel = kernel = lru_cache(room)(partial(MergedKernel, *settings))
        self.get = lru_cache(room)(
            lambda term, weighting: MergedSmoother(kernel(weighting), columns[:, term], weights)
        )

    def prepare(self, weightings: Iterable[Weighting], runner: Runner) -> None:
        """Side by side, so that no two threads then make the same kernel."""
        runner.together(*(partial(self._kernel, each) for each in dict.fromkeys(weightings)))


def may_merge(tree: PointTree, weighting: Weighting) -> bool:
    """Whether ``merged_like`` pays. An endless kernel has most of its weight in too few cells."""
    return tree.size > EXACT_UP_TO and weighting.kernel.compact


def merged_like(
    smoothers: Sequence[TermSmoother], weights: np.ndarray, runner: Runner
) -> list[MergedSmoother]:
    """With the radii of those smoothers, and cells so fine that standard errors hardly differ."""
    tree = smoothers[0].neighbourhoods.observations
    settings = (
        tree,
        partial(merge_into_cells, tree),
        _FINE_CELLS,
        None,
        _KEPT_BYTES / len(smoothers),
    )

    def merged(smoother: TermSmoother) -> MergedSmoother:
        exact = smoother.neighbourhoods
        kernel = MergedKernel(*settings, exact.weighting, exact.radii)
        return MergedSmoother(kernel, smoother.column, weights)

    return runner.together(*(partial(merged, smoother) for smoother in smoothers))
