"""Sparse neighbour weights, for autocorrelation and for spatial lag and error models."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.arrays import as_coordinates
from ..base.errors import GWRError, check_between, check_count
from ..base.limits import MAX_NEIGHBOUR_LINKS
from ..base.runner import Runner
from .blocks import Block, find_radii
from .contiguity import contiguity_links
from .kernels import ADAPTIVE_MARGIN, KERNELS, Kernel, Weighting
from .metric import Metric
from .neighbourhoods import Neighbourhoods
from .tree import PointTree

_COUNTED_PLACES, _ROWS_AT_ONCE = 2048, 50_000
# The Gaussian kernel is cut at five bandwidths, where its weight is below 4e-6.
_GAUSSIAN = replace(KERNELS["gaussian"], reach=5.0)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Sparse weights that say which observations are near each other.

    Build them with :meth:`nearest`, :meth:`within`, :meth:`gaussian` or :meth:`contiguity`.

    Attributes
    ----------
    links : scipy.sparse.csr_matrix
        The (n, n) weights, with none on the diagonal.
    row_standardize : bool
        Whether the rows of ``matrix`` sum to 1.
    distance : float or None
        The band or the kernel's bandwidth.
    matrix : scipy.sparse.csr_matrix
        W, as the statistics use it.
    counts : array
        Each observation's number of neighbours.

    Notes
    -----
    ``matrix`` is the spatial weights matrix W, and Wy is the spatial lag of y. Row-standardised::

        wᵢⱼ = linksᵢⱼ / Σⱼ linksᵢⱼ

    The row of an observation without neighbours is 0.

    References
    ----------
    Cliff and Ord (1981): spatial weights.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> engine.Neighbours.nearest(data.coords).matrix.shape
    (200, 200)
    """

    links: sparse.csr_matrix
    row_standardize: bool = True
    distance: float | None = None

    @cached_property
    def matrix(self) -> sparse.csr_matrix:
        """W, with rows that sum to 1 if ``row_standardize``."""
        matrix = sparse.csr_matrix(self.links, dtype=float, copy=True)
        matrix.eliminate_zeros()
        if self.row_standardize:
            sums, counts = np.asarray(matrix.sum(axis=1)).ravel(), np.diff(matrix.indptr)
            for first in range(0, len(sums), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                divisors = sums[rows].repeat(counts[rows])
                matrix.data[matrix.indptr[first] :][: len(divisors)] /= divisors
        return matrix

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.matrix.indptr)

    def subset(self, rows: np.ndarray) -> Neighbours:
        return replace(self, links=self.links[rows][:, rows])

    def check(self, count: int) -> None:
        if self.links.shape != (count, count):
            raise GWRError(f"The neighbours describe {self.links.shape[0]:,} rows, not {count:,}.")
        if not self.matrix.nnz:
            raise GWRError(
                "No feature has a neighbour. Use a larger distance or snapping tolerance, or "
                "nearest neighbours."
            )

    @classmethod
    def nearest(
        cls,
        coords: np.ndarray,
        k: int = 8,
        *,
        metric: str = "euclidean",
        row_standardize: bool = True,
        runner: Runner | None = None,
    ) -> Neighbours:
        """The k nearest others and all that tie with the k-th, so row order does not matter.

        Parameters
        ----------
        coords : (n, 2) array
        k : int
            From 1 to n − 1.
        metric : str
            euclidean, manhattan or great_circle.
        row_standardize : bool
            Make each observation's weights sum to 1.
        runner : Runner, optional
            Threads, progress and cancelling.

        Returns
        -------
        Neighbours

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> int(engine.Neighbours.nearest(data.coords, 5).counts.min())
        5
        """
        stage = (runner or Runner()).stages(index=2, links=8)
        tree = _tree(coords, metric, stage.index)
        check_count("number of nearest neighbours", k, 1, tree.size - 1)
        links = _links(tree, Weighting(KERNELS["boxcar"], True, k + 1), stage.links)
        return cls(links, row_standardize)

    @classmethod
    def within(
        cls,
        coords: np.ndarray,
        distance: float | None = None,
        *,
        metric: str = "euclidean",
        row_standardize: bool = True,
        runner: Runner | None = None,
    ) -> Neighbours:
        """All others up to a distance, with equal weights.

        Parameters
        ----------
        coords : (n, 2) array
        distance : float, optional
            By default the least that leaves no observation without a neighbour.
        metric : str
            euclidean, manhattan or great_circle.
        row_standardize : bool
            Make each observation's weights sum to 1.
        runner : Runner, optional
            Threads, progress and cancelling.

        Returns
        -------
        Neighbours

        Examples
        --------
        >>> import gwr_engine as engine
        >>> engine.Neighbours.within([(0, 0), (1, 0), (3, 0)]).counts.tolist()
        [1, 2, 1]
        """
        return cls(*_band(KERNELS["boxcar"], coords, distance, metric, row_standardize, runner))

    @classmethod
    def gaussian(
        cls,
        coords: np.ndarray,
        distance: float | None = None,
        *,
        metric: str = "euclidean",
        row_standardize: bool = True,
        runner: Runner | None = None,
    ) -> Neighbours:
        """Weights exp(−(d/distance)²/2), cut at five times the distance.

        Parameters
        ----------
        coords : (n, 2) array
        distance : float, optional
            By default that of :meth:`within`.
        metric : str
            euclidean, manhattan or great_circle.
        row_standardize : bool
            Make each observation's weights sum to 1.
        runner : Runner, optional
            Threads, progress and cancelling.

        Returns
        -------
        Neighbours

        Examples
        --------
        >>> import gwr_engine as engine
        >>> round(float(engine.Neighbours.gaussian([(0, 0), (1, 0)], 1).links[0, 1]), 3)
        0.607
        """
        return cls(*_band(_GAUSSIAN, coords, distance, metric, row_standardize, runner))

    @classmethod
    def contiguity(
        cls,
        rings: Sequence[np.ndarray],
        owners: Sequence[int],
        count: int,
        *,
        rook: bool = False,
        tolerance: float = 0.0,
        longitudes: bool = False,
        row_standardize: bool = True,
        runner: Runner | None = None,
    ) -> Neighbours:
        """Polygons that share a point (queen) or a stretch of boundary (rook).

        Parameters
        ----------
        rings : sequence of (vertices, 2) arrays
            The outlines and holes.
        owners : sequence of int
            Each ring's polygon, from 0.
        count : int
            The number of polygons.
        rook : bool
            Require a stretch of boundary.
        tolerance : float
            Boundaries this close touch.
        longitudes : bool
            Let polygons meet across the antimeridian.
        row_standardize : bool
            Make each observation's weights sum to 1.
        runner : Runner, optional
            Threads, progress and cancelling.

        Returns
        -------
        Neighbours

        Examples
        --------
        >>> import gwr_engine as engine
        >>> import numpy as np
        >>> square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
        >>> rings = [square, square + (1, 0), square + (2, 1)]
        >>> engine.Neighbours.contiguity(rings, [0, 1, 2], 3, rook=True).counts.tolist()
        [1, 1, 0]
        """
        arguments = (rings, owners, count, rook, tolerance, longitudes, runner or Runner())
        return cls(contiguity_links(*arguments), row_standardize)


def _tree(coords: np.ndarray, metric: str, runner: Runner) -> PointTree:
    space, coords = Metric(metric), as_coordinates(coords)
    if len(coords) < 2:
        raise GWRError("Neighbours need at least 2 observations. Add more.")
    return runner.call(PointTree, space.embed(coords), space)


def _band(
    kernel: Kernel,
    coords: np.ndarray,
    distance: float | None,
    metric: str,
    row_standardize: bool,
    runner: Runner | None,
) -> tuple[sparse.csr_matrix, bool, float]:
    stage = (runner or Runner()).stages(index=2, distance=2, links=6)
    tree = _tree(coords, metric, stage.index)
    if distance is None:
        distance = stage.distance.call(_farthest_nearest, tree)
    else:
        check_between("neighbour distance", distance, 0)
    # A neighbour at exactly the distance is in.
    radius = distance * (ADAPTIVE_MARGIN if kernel.compact else 1.0)
    return _links(tree, Weighting(kernel, False, radius), stage.links), row_standardize, distance


def _farthest_nearest(tree: PointTree) -> float:
    chords = tree.scipy_tree.query(tree.points, [2], p=tree.metric.norm)[0]
    return float(tree.metric.distance(chords).max())


def _block_links(block: Block) -> tuple[np.ndarray, ...]:
    least = 0.0
    if not block.kernel.compact:
        least = float(block.kernel.weigh(np.array([block.kernel.reach**2]))[0])
    found = []
    for tiles, columns, weights in block.patches():
        tile, slot, candidate = np.nonzero(weights > least)
        place = tiles[tile] * block.shape[1] + slot
        rows, others = block.rows[place], columns[tile, candidate]
        kept = block.distinct[place] & (rows != others)
        numbers = (rows[kept].astype(np.int32), others[kept].astype(np.int32))
        found.append((*numbers, weights[tile, slot, candidate][kept]))
    return tuple(np.concatenate(part) for part in zip(*found))


def _expected_links(tree: PointTree, weighting: Weighting) -> float:
    """From the neighbours of a sample, with their ties."""
    if tree.size**2 <= MAX_NEIGHBOUR_LINKS:
        return 0.0
    if weighting.adaptive and (weighting.bandwidth - 1) * tree.size > MAX_NEIGHBOUR_LINKS:
        return math.inf
    places, total = tree.points[tree.spread_rows(_COUNTED_PLACES)], 0
    for some in np.array_split(places, 32):
        radii = np.full(len(some), weighting.bandwidth * weighting.kernel.reach)
        if weighting.adaptive:
            radii = find_radii(tree, some.T[:, :, None], weighting)[:, 0]
        block = Block(Weighting(KERNELS["boxcar"], False, 1.0), tree, some.T[:, :, None], radii)
        total += sum(int(patch.weights.sum()) for patch in block.patches()) - len(some)
        if total / len(places) * tree.size > 2 * MAX_NEIGHBOUR_LINKS:
            break
    return total / len(places) * tree.size


def _links(tree: PointTree, weighting: Weighting, runner: Runner) -> sparse.csr_matrix:
    around = Neighbourhoods(tree, tree, weighting)
    too_many = GWRError(
        f"That gives more than {MAX_NEIGHBOUR_LINKS:,} pairs of neighbours. Use a smaller "
        "distance or a few nearest neighbours, and merge features that share a place."
    )
    stage = runner.stages(count=1, build=19)
    if stage.count.call(_expected_links, tree, weighting) > 1.05 * MAX_NEIGHBOUR_LINKS:
        raise too_many
    parts, total = [], 0
    for _, part in around.each(stage.build, _block_links, width=int(around.count)):
        parts.append(part)
        total += len(part[0])
        if total > MAX_NEIGHBOUR_LINKS:
            raise too_many
    rows, columns, weights = (np.concatenate(part) for part in zip(*parts))
    return sparse.csr_matrix((weights, (rows, columns)), (tree.size, tree.size))
