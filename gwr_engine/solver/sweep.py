"""Every adaptive bandwidth of a range from one neighbour query.

A compact kernel is a polynomial in distance, so running sums of the products times powers of
distance, over neighbours sorted by distance, give the moments for each bandwidth in turn.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..base.runner import Runner, checkpoint
from ..geometry.kernels import ADAPTIVE_MARGIN, TINY_RADIUS, Kernel, Weighting
from ..geometry.neighbourhoods import Block, Columns, Neighbourhoods
from ..geometry.radii import ranked_neighbours
from ..geometry.tree import PointTree
from .arrays import Scores
from .linear import own_scores
from .systems import Problem

_BLOCK_NEIGHBOURS = 500_000
_STEP_NUMBERS = 30_000
_SOLVE_NUMBERS = 250_000
_TILE = 32


def score_totals(columns: Scores, weights: np.ndarray) -> np.ndarray:
    """Each observation's share of RSS, of tr S and of the leave-one-out sum of squares."""
    residuals = columns["residuals"].reshape(weights.shape)
    return np.stack(
        [weights * residuals**2, columns["leverage"], weights * columns["left_out"] ** 2]
    )


def sweep(
    runner: Runner, tree: PointTree, problem: Problem, kernel: Kernel, first: int, last: int
) -> np.ndarray:
    """The three ``score_totals`` for each bandwidth from ``first`` to ``last``."""
    tree.scipy_tree  # noqa: B018 (built once, before the threads need it)
    size = min(_BLOCK_NEIGHBOURS // last, _STEP_NUMBERS // problem.products.shape[1])
    level = tree.level_for(_TILE)
    blocks = np.split(np.arange(2**level), 2 ** tree.level_for(max(size, _TILE)))
    totals = np.zeros((3, last - first + 1))
    tied_rows, tied_from = [], []
    results = runner.map(_sweep_block, blocks, tree, problem, kernel, first, last)
    for block_totals, rows, start in results:
        totals += block_totals
        tied_rows.append(rows)
        tied_from.append(start)
    rows, start = np.concatenate(tied_rows), np.concatenate(tied_from)
    if len(rows):
        # Their ties run past the query, so the last bandwidth's fit holds from `start` on.
        places = PointTree(tree.points[rows], tree.metric)
        around = Neighbourhoods(tree, places, Weighting(kernel, True, last))
        shares = around.collect(runner, _score_rows, problem, rows)["shares"]
        for total, share in zip(totals, shares.T):
            total += np.cumsum(np.bincount(start, share, len(total)))
    return totals


def _score_rows(block: Block, problem: Problem, rows: np.ndarray) -> Columns:
    systems = problem.systems_at(block)
    own = rows[block.rows]
    return {"shares": score_totals(own_scores(systems, problem, own), problem.weights[own])}


def _nearest(tiles: np.ndarray, tree: PointTree, first: int, last: int) -> tuple[np.ndarray, ...]:
    """The tiles' rows, and the chords and the rows of the ``last`` + 1 nearest to each."""
    positions, real = tree.members(tree.level_for(_TILE), tiles)
    rows = tree.order[positions[real]]
    # Where the run is most of the list, there is little sorting to save.
    if 3 * first < last or last >= tree.size:
        return rows, *tree.scipy_tree.query(tree.points[rows], last + 1, p=tree.metric.norm)
    found = ranked_neighbours(tree, tree.sorted_points.take(positions, axis=1), first - 1, last + 1)
    return rows, *(each[real.ravel()] for each in found)


def _sweep_block(
    tiles: np.ndarray, tree: PointTree, problem: Problem, kernel: Kernel, first: int, last: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, chords, neighbours = _nearest(tiles, tree, first, last)
    distances = np.where(np.isinf(chords), np.inf, tree.metric.distance(chords))
    radii = np.maximum(distances[:, first - 1 : last].T * ADAPTIVE_MARGIN, TINY_RADIUS)
    parts = []
    for moments in _moments(problem.products, kernel, distances, neighbours, radii, first):
        repeated = np.tile(rows, moments.shape[1] // len(rows))
        scores = own_scores(problem.systems(moments), problem, repeated)
        parts.append(score_totals(scores, problem.weights[repeated]))
    shares = np.concatenate(parts, axis=1).reshape(3, *radii.shape)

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


def _moments(
    products: np.ndarray,
    kernel: Kernel,
    distances: np.ndarray,
    neighbours: np.ndarray,
    radii: np.ndarray,
    first: int,
) -> Iterator[np.ndarray]:
    """Yield the moments of a few bandwidths at a time, side by side."""
    steps, count = radii.shape
    width, degree = products.shape[1], len(kernel.polynomial)
    powers = distances[:, :-1] ** kernel.power
    scales = np.where(radii > TINY_RADIUS, radii**-kernel.power, 0.0)
    running = np.empty((degree, width, count))
    index = (neighbours[:, : first - 1].ravel(), np.arange(count + 1) * (first - 1))
    for order in range(degree):
        weights = powers[:, : first - 1].ravel() ** order
        running[order] = (sparse.csr_matrix((weights, *index), (count, len(products))) @ products).T
    factors = np.stack([c * scales**order for order, c in enumerate(kernel.polynomial)], axis=1)
    ranked_powers, ranked_neighbours = powers.T.copy(), neighbours.T.copy()
    together = max(1, _SOLVE_NUMBERS // (width * count))
    for start in range(0, steps, together):
        checkpoint()
        moments = np.empty((width, min(together, steps - start), count))
        for step in range(start, start + moments.shape[1]):
            rank = first - 1 + step
            joining = np.ascontiguousarray(products.take(ranked_neighbours[rank], axis=0).T)
            running[0] += joining
            for sums in running[1:]:
                joining *= ranked_powers[rank]
                sums += joining
            total = moments[:, step - start]
            total[...] = running[0]
            for factor, sums in zip(factors[step, 1:], running[1:]):
                total += np.multiply(sums, factor, out=joining)
        yield moments.reshape(width, -1)
