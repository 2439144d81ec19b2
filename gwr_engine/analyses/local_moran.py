"""Local Moran's I, with conditional permutation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import check_choice, plain_choice
from ..base.limits import DEFAULT_SEED
from ..base.runner import Runner, checkpoint
from ..fitting.significance import Testing
from ..geometry.neighbours import Neighbours
from .moran import check_permutations, folded_p, z_scores

LOCAL_CORRECTIONS = ("none", "bonferroni", "fdr")
NOT_SIGNIFICANT, ISOLATED = "NS", "isolated"

# Locations that share one table of draws. Each block has its own, so that the sampling error
# of the p values does not lean the same way all over the map.
_BLOCK_ROWS = 256
_DRAWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class LocalMoran:
    """What :func:`local_moran` returns: a value per observation, NaN or None without neighbours.

    Attributes
    ----------
    local_i : array
    lag : array
        The weighted sum of the neighbours' values; under row-standardised weights, their mean.
    z_score, p_sim : array
        From the exact moments of conditional permutation, and one-sided from drawing them.
    quadrant, cluster : array of str
        HH, LL, HL or LH; and the same where significant, else NS or ``ISOLATED``.
    neighbours : array
        Their number.
    z, z_lag : array
        The coordinates of the scatter plot.
    moran_i : float
        The global I.
    by_chance : float
        The number of significant features to expect without any pattern.
    permutations, testing
        The settings. ``clusters(correction)`` gives the clusters under another correction.
    warnings : list of str

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> neighbours = engine.Neighbours.nearest(data.coords)
    >>> result = engine.local_moran(data.coords[:, 0], neighbours)
    >>> result.cluster[data.coords[:, 0].argmax()]
    'HH'
    """

    local_i: np.ndarray
    lag: np.ndarray
    z_score: np.ndarray
    p_sim: np.ndarray
    quadrant: np.ndarray
    neighbours: np.ndarray
    z: np.ndarray
    z_lag: np.ndarray
    moran_i: float
    permutations: int
    testing: Testing

    @property
    def cluster(self) -> np.ndarray:
        return self.clusters(self.testing.correction)

    def level(self, correction: str) -> float:
        return Testing(self.testing.alpha, correction).level(self.p_sim)

    def clusters(self, correction: str) -> np.ndarray:
        """The quadrant where significant, else NS or isolated."""
        labels = np.where(self.p_sim <= self.level(correction), self.quadrant, NOT_SIGNIFICANT)
        labels[self.neighbours == 0] = ISOLATED
        return labels

    @property
    def by_chance(self) -> float:
        """How many would be significant, on average, if the values had no pattern.

        Under the false discovery rate, those that pass the level of a single feature.
        """
        tested = self.p_sim[self.neighbours > 0]
        level = self.testing.alpha / (1 if self.testing.correction == "none" else len(tested))
        draws = 1 + self.permutations
        return len(tested) * min(2 * math.floor(level * draws + 1e-9) / draws, 1.0)

    @property
    def warnings(self) -> list[str]:
        warnings = []
        isolated = int((self.neighbours == 0).sum())
        if isolated:
            warnings.append(
                f"{isolated:,} of {len(self.z):,} features have no neighbour with a value. They "
                "are marked 'isolated', and count towards the mean and variance only."
            )
        least, level = 1 / (1 + self.permutations), self.level(self.testing.correction)
        if least > level:
            outcome = "nothing can ever be significant"
            if self.testing.correction == "fdr" and least <= self.testing.alpha:
                outcome = (
                    f"fewer than {np.ceil(least / level):,.0f} features can never be significant"
                )
            warnings.append(
                f"With {self.permutations:,} permutations no p value is below {least:.2g}, but a "
                f"single feature needs {level:.2g} under the chosen correction, so {outcome}. Use "
                f"at least {np.ceil(1 / level) - 1:,.0f} permutations, or a milder correction."
            )
        return warnings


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


def _conditional_z(z: np.ndarray, z_lag: np.ndarray, matrix: sparse.csr_matrix) -> np.ndarray:
    others = len(z) - 1
    mean = -z / others
    variance = (z @ z - z**2) / others - mean**2
    total, squares = (np.asarray(part.sum(axis=1)).ravel() for part in (matrix, matrix.power(2)))
    spread = variance * (others * squares - total**2) / (others - 1)
    spread[spread <= 1e-12 * squares] = np.nan
    return np.sign(z) * (z_lag - total * mean) / np.sqrt(spread)


def local_moran(
    values: Any,
    neighbours: Neighbours,
    permutations: int = 999,
    seed: int = DEFAULT_SEED,
    alpha: float = 0.05,
    correction: str = "none",
    runner: Runner | None = None,
) -> LocalMoran:
    """Local Moran's I, Iᵢ = (zᵢ/s²) Σⱼ wᵢⱼzⱼ, tested by conditional permutation.

    Parameters
    ----------
    values : (n,) array
    neighbours : Neighbours
        Of the same rows.
    permutations : int
        No p value is below 1 / (permutations + 1).
    seed : int
        The same seed gives the same result, on any number of threads.
    alpha : float
        The significance level.
    correction : str
        For many tests: none, bonferroni or fdr.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    LocalMoran

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> neighbours = engine.Neighbours.nearest(data.coords)
    >>> sorted(set(engine.local_moran(data.coords[:, 0], neighbours).cluster))
    ['HH', 'LL', 'NS']
    """
    check_permutations(permutations, seed)
    check_choice("correction", plain_choice(correction), LOCAL_CORRECTIONS)
    testing = Testing(alpha, correction)
    z, matrix, counts = z_scores(values, neighbours), neighbours.matrix, neighbours.counts
    z[np.abs(z) < 1e-13] = 0.0
    missing = np.where(counts == 0, np.nan, 0.0)
    z_lag = matrix @ z

    # Like counts go together, so that a block's table of draws is no wider than it must be.
    order = np.argsort(counts, kind="stable")[(counts == 0).sum() :]
    blocks = list(enumerate(np.array_split(order, -(-len(order) // _BLOCK_ROWS))))
    results = (runner or Runner()).map(_permute_block, blocks, z, matrix, permutations, seed)
    p_sim = missing.copy()
    p_sim[order] = np.concatenate(list(results))
    # At the mean, I is 0 whoever the neighbours are.
    p_sim[(z == 0) & (counts > 0)] = 1.0

    labels = np.array(["LL", "LH", "HL", "HH", None], dtype=object)
    return LocalMoran(
        local_i=z * z_lag + missing,
        lag=matrix @ np.asarray(values, dtype=float).ravel() + missing,
        z_score=_conditional_z(z, z_lag, matrix),
        p_sim=p_sim,
        quadrant=labels[np.where(counts == 0, 4, 2 * (z > 0) + (z_lag > 1e-13))],
        neighbours=counts,
        z=z,
        z_lag=z_lag + missing,
        moran_i=float(len(z) / matrix.sum() * (z @ z_lag) / (z @ z)),
        permutations=permutations,
        testing=testing,
    )
