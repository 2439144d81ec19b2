"""Getis and Ord's Gi*: where a feature and its neighbours are high together, or low."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from ...base.errors import check_choice, plain_choice
from ...base.limits import DEFAULT_SEED
from ...base.runner import Runner
from ...geometry.neighbours import Neighbours
from ...inference.significance import Testing, two_sided_p
from .moran import check_permutations, z_scores
from .permutation import LOCAL_CORRECTIONS, conditional_p, doubled, few_permutations, isolation

INFERENCES = ("normal", "permutation", "ranks_if_skewed")
# The levels of the classes ±1, ±2 and ±3.
_LEVELS = (0.10, 0.05, 0.01)
_SKEWED, _MANY_DOUBTFUL, _FEW_DOUBTFUL = 1.0, 0.25, 3
# Beyond this skewness or excess kurtosis, the normal distribution finds spots in pure noise.
_MOST_SKEWNESS, _MOST_KURTOSIS = 0.4, 1.0


@dataclass(frozen=True)
class HotSpots:
    """What :func:`getis_ord` returns: a value per observation, NaN without neighbours.

    Attributes
    ----------
    gi_star : array
        The share of the total that lies at the observation and its neighbours. NaN if any value
        is negative.
    z_score, p_norm : array
        With its two-sided p value from the normal distribution.
    p_sim : array
        By conditional permutation: one-sided, unless it was asked for with two. NaN without any.
    p : array
        The two-sided one of those, by which the classes go.
    gi_bin : array
        ±3, ±2 and ±1 where significant at 1%, 5% and 10% after correction; else 0.
        ``bins(correction)`` gives them under another correction.
    significant : array of bool
        At the level ``alpha``, after correction.
    neighbours : array
        Their number, without the observation itself.
    permutations, inference, testing
        The settings.
    on_ranks : bool
        Whether the z scores, p values and classes are those of the values' ranks.
    can_find_one : bool
        False if the permutations are too few for a single observation to be significant.
    warnings : list of str

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> spots = engine.getis_ord(data.coords[:, 0], engine.Neighbours.nearest(data.coords))
    >>> int(spots.gi_bin[data.coords[:, 0].argmax()])
    3
    """

    gi_star: np.ndarray
    z_score: np.ndarray
    p_norm: np.ndarray
    p_sim: np.ndarray
    p: np.ndarray
    neighbours: np.ndarray
    permutations: int
    inference: str
    testing: Testing
    warnings: list[str]
    on_ranks: bool = False

    @property
    def can_find_one(self) -> bool:
        return self.inference != "permutation" or not few_permutations(
            self.p, self.permutations, 2, self.testing
        )

    @property
    def gi_bin(self) -> np.ndarray:
        return self.bins(self.testing.correction)

    def bins(self, correction: str) -> np.ndarray:
        passed = sum(self.p <= Testing(level, correction).level(self.p) for level in _LEVELS)
        return (
            np.where(self.neighbours > 0, np.sign(np.nan_to_num(self.z_score)) * passed, np.nan)
            + 0.0
        )

    @property
    def significant(self) -> np.ndarray:
        return self.p <= self.testing.level(self.p)


def _warnings(result: HotSpots, z: np.ndarray, by_permutation: np.ndarray) -> list[str]:
    """Of spots that the normal distribution finds in skewed values, and permutation does not."""
    found, least = result.significant, 2 / (1 + result.permutations)
    doubtful = int((by_permutation[found] > 2 * max(result.testing.level(result.p), least)).sum())
    if abs(np.mean(z**3)) < _SKEWED or doubtful < max(_FEW_DOUBTFUL, _MANY_DOUBTFUL * found.sum()):
        return []
    return [
        f"{doubtful:,} of the {found.sum():,} significant features are not so by permutation. The "
        "values are skewed, so a few extreme ones can make spots alone. Set 'Class by' to ranks, "
        "or take logarithms first."
    ]


def _is_skewed(z: np.ndarray) -> bool:
    return bool(abs(np.mean(z**3)) > _MOST_SKEWNESS or np.mean(z**4) - 3 > _MOST_KURTOSIS)


def _mid_ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return (
        np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    ) / 2


def _p_of_tied_ranks(z_score: np.ndarray, z: np.ndarray, matrix: sparse.csr_matrix) -> np.ndarray:
    """Ties leave even ranks skewed, so the long tail is that of a gamma with the sum's skewness."""
    squares, cubes = (1 + np.asarray(matrix.power(n).sum(axis=1)).ravel() for n in (2, 3))
    skewness = np.mean(z**3) * cubes / squares**1.5
    shape = 4 / np.maximum(skewness**2, 1e-6)
    tail = special.gammaincc(shape, shape + np.abs(z_score) * np.sqrt(shape))
    normal = two_sided_p(z_score, math.inf)
    return np.where(z_score * skewness > 0, np.clip(2 * tail, normal, 1.0), normal)


def getis_ord(
    values: Any,
    neighbours: Neighbours,
    permutations: int = 999,
    seed: int = DEFAULT_SEED,
    alpha: float = 0.05,
    correction: str = "fdr",
    two_sided: bool = False,
    inference: str = "normal",
    runner: Runner | None = None,
) -> HotSpots:
    """Gi* = Σⱼwᵢⱼyⱼ/Σy, where each observation counts as its own neighbour, with weight 1.

    The weights are never row-standardised, whatever ``neighbours`` says.

    Parameters
    ----------
    values : (n,) array
    neighbours : Neighbours
        Of the same rows.
    permutations : int
        0 leaves that test out.
    seed, alpha, correction, two_sided
        As in :func:`local_moran`.
    inference : str
        Which p value the classes go by: normal; permutation; or ranks_if_skewed, which is normal
        unless the values are skewed or have long tails, and then tests their ranks.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    HotSpots

    Notes
    -----
    The sums over w include the observation itself, and s is the population standard deviation::

        z_score = (Σⱼwᵢⱼyⱼ − ȳΣⱼwᵢⱼ)/(s·√((nΣⱼwᵢⱼ² − (Σⱼwᵢⱼ)²)/(n − 1)))

    Values count as skewed beyond a skewness of 0.4 or an excess kurtosis of 1. Where ties skew the
    ranks too, the longer tail is that of a gamma distribution with the sum's own skewness.

    References
    ----------
    Getis and Ord (1992): the statistic.
    Ord and Getis (1995): its z score.
    de Castro and Singer (2006): the false discovery rate for local statistics.

    This project's own, with no published source or peer review: the test on ranks.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> spots = engine.getis_ord(data.X[:, 0], engine.Neighbours.nearest(data.coords))
    >>> bool(spots.significant.any())
    False
    """
    inference = plain_choice(inference)
    check_choice("kind of inference", inference, INFERENCES)
    check_permutations(permutations, seed, least=int(inference == "permutation"))
    check_choice("correction", plain_choice(correction), LOCAL_CORRECTIONS)
    testing, plain = Testing(alpha, correction), replace(neighbours, row_standardize=False)
    z, matrix, counts = z_scores(values, plain), plain.matrix, plain.counts
    y, n, missing = np.asarray(values, dtype=float).ravel(), len(z), np.where(counts, 0.0, np.nan)
    on_ranks = inference == "ranks_if_skewed" and _is_skewed(z)
    if on_ranks:
        z = z_scores(_mid_ranks(y), plain)
    total, squares = (
        1 + np.asarray(each.sum(axis=1)).ravel() for each in (matrix, matrix.power(2))
    )
    # The z scores have their variance on n − 1 already.
    spread = squares - total**2 / n
    z_score = (z + matrix @ z) / np.sqrt(
        np.where(spread > 1e-12 * squares, spread, np.nan)
    ) + missing
    gi_star = (y + matrix @ y) / (y.sum() if y.min() >= 0 else math.nan) + missing
    p_norm, p_sim = two_sided_p(z_score, math.inf), np.full(n, np.nan)
    if permutations:
        p_sim = conditional_p(z, matrix, permutations, seed, runner or Runner())
    p = doubled(p_sim) if inference == "permutation" else p_norm
    if on_ranks:
        p = _p_of_tied_ranks(z_score, z, matrix)
    shown = doubled(p_sim) if two_sided else p_sim
    result = HotSpots(
        gi_star,
        z_score,
        p_norm,
        shown,
        p,
        counts,
        permutations,
        inference,
        testing,
        isolation(counts),
        on_ranks,
    )
    if inference == "normal":
        result.warnings.extend(_warnings(result, z, doubled(p_sim)))
    elif inference == "permutation":
        result.warnings.extend(few_permutations(p, permutations, 2, testing))
    if (crowded := int((np.isnan(z_score) & (counts > 0)).sum())) > 0:
        result.warnings.append(
            f"{crowded:,} features have every other as a neighbour, so they have no z score. Use a "
            "shorter distance."
        )
    return result
