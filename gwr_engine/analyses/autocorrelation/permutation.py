"""Conditional permutation: each location keeps its value, and its neighbours' are drawn anew."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...base.runner import Runner, checkpoint
from ...inference.significance import Testing
from .moran import folded_p

LOCAL_CORRECTIONS = ("none", "bonferroni", "fdr")
# Locations that share one table of draws. Each block has its own, so that the sampling error
# of the p values does not lean the same way all over the map.
_BLOCK_ROWS = 256
_DRAWS_AT_ONCE = 500_000


def _distinct_draws(generator: np.random.Generator, n: int, rows: int, size: int) -> np.ndarray:
    """Rows of ``size`` different numbers below n, in random order."""
    if size > n / 8:
        return generator.permuted(np.tile(np.arange(n), (rows, 1)), axis=1)[:, :size]
    draws = generator.integers(n, size=(rows, size))
    pending = np.arange(rows)
    while len(pending):
        # Sorting on value, then slot, finds the later one of each repeat.
        keys = np.sort(draws[pending] * size + np.arange(size), axis=1)
        row, at = np.nonzero(np.diff(keys // size, axis=1) == 0)
        draws[pending[row], keys[row, at + 1] % size] = generator.integers(n, size=len(row))
        pending = np.unique(pending[row])
    return draws


def _permute_block(
    block: tuple[int, np.ndarray],
    z: np.ndarray,
    matrix: sparse.csr_matrix,
    permutations: int,
    seed: int,
) -> np.ndarray:
    number, rows = block
    generator, part = np.random.default_rng([seed, number]), matrix[rows]
    counts = np.diff(part.indptr)
    size = int(counts.max())
    weights = np.zeros((len(rows), size))
    weights[np.arange(size) < counts[:, None]] = part.data
    observed = (part @ z)[:, None]
    tie = 1e-12 * np.abs(z).max() * np.abs(weights).sum(axis=1, keepdims=True)
    place_of = np.full(len(z), -1, dtype=np.int16)
    place_of[rows] = np.arange(len(rows))
    at_least = at_most = 0
    step = int(np.clip(_DRAWS_AT_ONCE // (len(z) if size + 1 > len(z) / 8 else size), 1, 1000))
    for done in range(0, permutations, step):
        checkpoint()
        draws = _distinct_draws(generator, len(z), min(step, permutations - done), size + 1)
        lags = weights @ z[draws[:, :size]].T
        # A location that drew itself takes the spare draw instead.
        draw, slot = np.nonzero(place_of[draws[:, :size]] >= 0)
        own = draws[draw, slot]
        lags[place_of[own], draw] += weights[place_of[own], slot] * (z[draws[draw, size]] - z[own])
        at_least += np.count_nonzero(lags >= observed - tie, axis=1)
        at_most += np.count_nonzero(lags <= observed + tie, axis=1)
    return folded_p(at_least, at_most, permutations)


def conditional_p(
    z: np.ndarray, matrix: sparse.csr_matrix, permutations: int, seed: int, runner: Runner
) -> np.ndarray:
    """One-sided, of each weighted sum of z. NaN without neighbours."""
    counts, p = np.diff(matrix.indptr), np.full(len(z), np.nan)
    # Like counts go together, so that a block's table of draws is no wider than it must be.
    order = np.argsort(counts, kind="stable")[(counts == 0).sum() :]
    blocks = list(enumerate(np.array_split(order, -(-len(order) // _BLOCK_ROWS))))
    p[order] = np.concatenate(
        list(runner.map(_permute_block, blocks, z, matrix, permutations, seed))
    )
    return p


def doubled(p: np.ndarray) -> np.ndarray:
    return np.minimum(2 * p, 1.0)


def isolation(counts: np.ndarray) -> list[str]:
    isolated = int((counts == 0).sum())
    warning = (
        f"{isolated:,} of {len(counts):,} features have no neighbour with a value. They "
        "are marked 'isolated', and count towards the mean and variance only."
    )
    return [warning] if isolated else []


def few_permutations(p: np.ndarray, permutations: int, sides: int, testing: Testing) -> list[str]:
    least, level = sides / (1 + permutations), testing.level(p)
    if least <= level:
        return []
    outcome = "nothing can ever be significant"
    if testing.correction == "fdr" and least <= testing.alpha:
        outcome = f"fewer than {np.ceil(least / level):,.0f} features can never be significant"
    return [
        f"With {permutations:,} permutations no p value is below {least:.2g}, but a "
        f"single feature needs {level:.2g} under the chosen correction, so {outcome}. Use "
        f"at least {np.ceil(sides / level) - 1:,.0f} permutations, or a milder correction."
    ]
