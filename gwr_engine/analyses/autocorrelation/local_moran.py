"""Local Moran's I, with conditional permutation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...base.errors import check_choice, plain_choice
from ...base.limits import DEFAULT_SEED
from ...base.runner import Runner
from ...geometry.neighbours import Neighbours
from ...inference.significance import Testing
from .moran import check_permutations, tested_values, z_scores
from .permutation import LOCAL_CORRECTIONS, conditional_p, doubled, few_permutations, isolation

NOT_SIGNIFICANT, ISOLATED = "NS", "isolated"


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
    permutations, testing, two_sided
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
    two_sided: bool = False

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
        draws, level = 1 + self.permutations, level / (1 + self.two_sided)
        return len(tested) * min(2 * math.floor(level * draws + 1e-9) / draws, 1.0)

    @property
    def warnings(self) -> list[str]:
        few = few_permutations(self.p_sim, self.permutations, 1 + self.two_sided, self.testing)
        return isolation(self.neighbours) + few


def _conditional_z(z: np.ndarray, z_lag: np.ndarray, matrix: sparse.csr_matrix) -> np.ndarray:
    others = len(z) - 1
    mean = -z / others
    variance = (z @ z - z**2) / others - mean**2
    total, squares = (np.asarray(part.sum(axis=1)).ravel() for part in (matrix, matrix.power(2)))
    spread = variance * (others * squares - total**2) / (others - 1)
    spread[spread <= 1e-12 * squares] = np.nan
    return (z_lag - total * mean) / np.sqrt(spread)


def local_moran(
    values: Any,
    neighbours: Neighbours,
    permutations: int = 999,
    seed: int = DEFAULT_SEED,
    alpha: float = 0.05,
    correction: str = "none",
    runner: Runner | None = None,
    *,
    lagged: Any = None,
    base: Any = None,
    two_sided: bool = False,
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
    lagged, base : (n,) array, optional
        As in :func:`global_moran`. The lag is then of those values, or of the corrected rates.
    two_sided : bool
        Double the p values. One-sided, about twice ``alpha`` of pure noise is significant.

    Returns
    -------
    LocalMoran

    Notes
    -----
    This is a local indicator of spatial association (LISA). z is the value less the mean, and
    s² = Σz²/(n − 1). Conditional permutation keeps the observation's own value, and draws its
    neighbours' from the others::

        p_sim = (1 + the draws in the smaller tail, with ties)/(1 + permutations)

    References
    ----------
    Anselin (1995): the statistic and its permutation test.
    Sokal, Oden and Thomson (1998): the moments of conditional permutation.
    de Castro and Singer (2006): the false discovery rate for local statistics.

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
    own, other = tested_values(values, neighbours, lagged, base)
    z, z_other = z_scores(own, neighbours), z_scores(other, neighbours)
    for each in (z, z_other):
        each[np.abs(each) < 1e-13] = 0.0
    matrix, counts = neighbours.matrix, neighbours.counts
    missing, z_lag = np.where(counts == 0, np.nan, 0.0), matrix @ z_other
    p_sim = conditional_p(z_other, matrix, permutations, seed, runner or Runner())
    # At the mean, I is 0 whoever the neighbours are.
    p_sim[(z == 0) & (counts > 0)] = 1.0

    labels = np.array(["LL", "LH", "HL", "HH", None], dtype=object)
    return LocalMoran(
        local_i=z * z_lag + missing,
        lag=matrix @ other + missing,
        z_score=np.sign(z) * _conditional_z(z_other, z_lag, matrix),
        p_sim=doubled(p_sim) if two_sided else p_sim,
        quadrant=labels[np.where(counts == 0, 4, 2 * (z > 0) + (z_lag > 1e-13))],
        neighbours=counts,
        z=z,
        z_lag=z_lag + missing,
        moran_i=float(len(z) / matrix.sum() * (z @ z_lag) / (z @ z)),
        permutations=permutations,
        testing=testing,
        two_sided=two_sided,
    )
