"""Every adaptive bandwidth of a range from one neighbour query.

A compact kernel is a polynomial in distance, so running sums of the products times powers of
distance, over neighbours sorted by distance, give the moments for each bandwidth in turn.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.products import matmul
from ..base.runner import Runner, checkpoint
from ..geometry.kernels import ADAPTIVE_MARGIN, TINY_RADIUS, Kernel, Weighting
from ..geometry.neighbourhoods import Block, Columns, Neighbourhoods
from ..geometry.radii import ranked_neighbours
from ..geometry.travel.tree import TravelTree
from ..geometry.tree import PointTree
from .arrays import Scores
from .linear import own_scores
from .systems import Problem

_BLOCK_NEIGHBOURS = 500_000
_STEP_NUMBERS = 30_000
_GATHERED_NUMBERS = 250_000
_TOGETHER, _TOGETHER_WITH_STRIDE = 16, 6
_TILE = 32


def score_totals(columns: Scores, weights: np.ndarray) -> np.ndarray:
    """Each observation's share of RSS, of tr S and of the leave-one-out sum of squares."""
    residuals = columns["residuals"].reshape(weights.shape)
    return np.stack(
        [weights * residuals**2, columns["leverage"], weights * columns["left_out"] ** 2]
    )


def sweep(
    runner: Runner,
    tree: PointTree,
    problem: Problem,
    kernel: Kernel,
    first: int,
    last: int,
    stride: int = 1,
) -> np.ndarray:
    """The three ``score_totals`` for each bandwidth from ``first`` to ``last``.

    With a ``stride``, only every so many are solved, and each location's shares are interpolated
    between them by its radius. They are smooth in that, however jagged in the count of neighbours.
    """
    level, products = tree.level_for(_TILE), problem.products
    if isinstance(tree, TravelTree):  # a row of zeros stands for neighbours that are lacking
        level, products = tree.tile_level, np.pad(products, [(0, 1), (0, 0)])
    else:
        tree.scipy_tree  # noqa: B018 (built once, before the threads need it)
    size = min(_BLOCK_NEIGHBOURS // last, _STEP_NUMBERS // problem.products.shape[1])
    blocks = np.split(np.arange(2**level), 2 ** min(tree.level_for(max(size, _TILE)), level))
    totals = np.zeros((3, last - first + 1))
    tied_rows, tied_from = [], []
    results = runner.map(_sweep_block, blocks, tree, problem, products, kernel, first, last, stride)
    for block_totals, rows, start in results:
        totals += block_totals
        tied_rows.append(rows)
        tied_from.append(start)
    rows, start = np.concatenate(tied_rows), np.concatenate(tied_from)
    if len(rows):
        # Their ties run past the query, so the last bandwidth's fit holds from `start` on.
        neighbourhoods = Neighbourhoods(tree, tree.of_rows(rows), Weighting(kernel, True, last))
        shares = neighbourhoods.collect(runner, _score_rows, problem, rows)["shares"]
        for total, share in zip(totals, shares.T):
            total += np.cumsum(np.bincount(start, share, len(total)))
    return totals


def _score_rows(block: Block, problem: Problem, rows: np.ndarray) -> Columns:
    systems = problem.systems_at(block)
    own = rows[block.rows]
    return {"shares": score_totals(own_scores(systems, problem, own), problem.weights[own])}


def _nearest(tiles: np.ndarray, tree: PointTree, first: int, last: int) -> tuple[np.ndarray, ...]:
    """The tiles' rows, and the distances and the rows of the ``last`` + 1 nearest to each."""
    if isinstance(tree, TravelTree):
        positions, real = tree.members(tree.tile_level, tiles)
        lists = zip(*(tree.nearest(own, last + 1) for own in tree.order[positions]))
        return tree.order[positions[real]], *(np.array(each)[real] for each in lists)
    positions, real = tree.members(tree.level_for(_TILE), tiles)
    rows = tree.order[positions[real]]
    # Where the run is most of the list, there is little sorting to save.
    if 3 * first < last or last >= tree.size:
        chords, neighbours = tree.scipy_tree.query(tree.points[rows], last + 1, p=tree.metric.norm)
    else:
        places = tree.sorted_points.take(positions, axis=1)
        found = ranked_neighbours(tree, places, first - 1, last + 1)
        chords, neighbours = (each[real.ravel()] for each in found)
    return rows, np.where(np.isinf(chords), np.inf, tree.metric.distance(chords)), neighbours


def _sweep_block(
    tiles: np.ndarray,
    tree: PointTree,
    problem: Problem,
    products: np.ndarray,
    kernel: Kernel,
    first: int,
    last: int,
    stride: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, distances, neighbours = _nearest(tiles, tree, first, last)
    radii = np.maximum(distances[:, first - 1 : last].T * ADAPTIVE_MARGIN, TINY_RADIUS)
    parts, solved = [], np.r_[0 : last - first : stride, last - first]
    sizes = (radii[solved], first + solved)
    for moments in _moments(products, kernel, distances, neighbours, *sizes):
        repeated = np.tile(rows, moments.shape[1] // len(rows))
        scores = own_scores(problem.systems(moments), problem, repeated)
        parts.append(score_totals(scores, problem.weights[repeated]))
    shares = np.concatenate(parts, axis=1).reshape(3, len(solved), len(rows))
    if len(solved) < len(radii):
        shares = _interpolated(
            shares, solved, np.maximum(radii, TINY_RADIUS**0.25) ** -kernel.power
        )

    # A bandwidth that ends inside a tie equals the one that ends with it. That matters only
    # where the tied neighbours have weight: under a box-car, or at distance 0.
    tied = radii > distances[:, first:].T
    if len(kernel.polynomial) > 1:
        tied &= radii <= TINY_RADIUS
    if not tied.any():
        return shares.sum(axis=2), rows[:0], rows[:0]
    steps = len(radii)
    source = np.where(tied, steps, np.arange(steps)[:, None])
    source = np.minimum.accumulate(source[::-1], axis=0)[::-1]
    shares = np.concatenate([shares, np.zeros((3, 1, len(rows)))], axis=1)
    totals = np.take_along_axis(shares, source[None], axis=1).sum(axis=2)
    return totals, rows[tied[-1]], (source < steps).sum(axis=0)[tied[-1]]


def _interpolated(shares: np.ndarray, solved: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """From the ``solved`` steps to all. The weights are polynomials in the falling ``scales``."""
    filled = np.empty((len(shares), *scales.shape))
    filled[:, -1] = shares[:, -1]
    for at, (low, high) in enumerate(zip(solved, solved[1:])):
        way = (scales[low] - scales[low:high]) / np.maximum(scales[low] - scales[high], 1e-300)
        np.multiply(way, (shares[:, at + 1] - shares[:, at])[:, None], out=filled[:, low:high])
        filled[:, low:high] += shares[:, at, None]
    return filled


def _power_sums(
    products: np.ndarray, powers: np.ndarray, neighbours: np.ndarray, degree: int
) -> np.ndarray:
    """Over each row's neighbours, the products times each power, as (rows, degree, width)."""
    sums = np.zeros((len(powers), degree, products.shape[1]))
    step = max(1, _GATHERED_NUMBERS // max(1, powers.shape[1] * products.shape[1]))
    for start in range(0, len(powers) if powers.size else 0, step):
        checkpoint()
        rows = slice(start, start + step)
        sums[rows] = matmul(_raised(powers[rows], degree), products.take(neighbours[rows], axis=0))
    return sums


def _raised(values: np.ndarray, degree: int) -> np.ndarray:
    """Their powers from the 0th, along a new second axis."""
    raised = np.ones((len(values), degree, *values.shape[1:]))
    for order in range(1, degree):
        np.multiply(raised[:, order - 1], values, out=raised[:, order])
    return raised


def _moments(
    products: np.ndarray,
    kernel: Kernel,
    distances: np.ndarray,
    neighbours: np.ndarray,
    radii: np.ndarray,
    bandwidths: np.ndarray,
) -> Iterator[np.ndarray]:
    """Yield the moments of a few bandwidths at a time, as (width, bandwidths × rows).

    One small matrix product per row takes the running sums and the neighbours that join, and
    gives those moments and the next running sums.
    """
    steps, count = radii.shape
    width, degree = products.shape[1], len(kernel.polynomial)
    powers = distances[:, :-1] ** kernel.power
    scales = np.where(radii > TINY_RADIUS, radii**-kernel.power, 0.0).T
    joined = bandwidths[0] - 1
    running = _power_sums(products, powers[:, :joined], neighbours[:, :joined], degree)
    together = _TOGETHER if bandwidths[-1] - joined == steps else _TOGETHER_WITH_STRIDE
    for start in range(0, steps, together):
        checkpoint()
        counts = bandwidths[start : start + together] - joined
        some, ranks = len(counts), slice(joined, joined := joined + counts[-1])
        factors = _raised(scales[:, start : start + some], degree).transpose(0, 2, 1)
        joining, inside = _raised(powers[:, ranks], degree), np.arange(counts[-1]) < counts[:, None]
        shares = np.empty((count, some + degree, degree + counts[-1]))
        shares[:, :some, :degree] = factors * kernel.polynomial
        shares[:, :some, degree:] = (shares[:, :some, :degree] @ joining) * inside
        shares[:, some:, :degree], shares[:, some:, degree:] = np.eye(degree), joining
        # The first rows are gathered only to make room for the running sums.
        known = products.take(np.pad(neighbours[:, ranks], [(0, 0), (degree, 0)]), axis=0)
        known[:, :degree] = running
        found = matmul(shares, known)
        running = found[:, some:]
        yield np.ascontiguousarray(found[:, :some].T).reshape(width, -1)
