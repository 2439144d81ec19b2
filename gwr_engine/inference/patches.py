"""Whether the slopes of separate patches form a pattern over the map.

A block of the likelihood has slopes of its own, so it is blind to a change that is broad and
gentle. On a large layer, this shows one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

_FEWEST_PATCHES = 5
# The ranges that are tried, as shares of the map's diagonal.
_RANGES = (0.5, 0.2, 0.08)
# The pattern's variances that are tried, over the median one of a patch's slope.
_VARIANCES = np.r_[0.0, np.geomspace(0.01, 1e4, 60)]


class PatchSlopes:
    """Each patch's own slopes, beside one coefficient for each further column.

    A table has a patch's whitened rows: the constant and the ``slopes``, the further columns, and
    last the residuals.
    """

    def __init__(self, tables: Sequence[np.ndarray], slopes: int, centres: np.ndarray) -> None:
        terms, self._centres = slopes + 1, centres
        estimates, variances, remainders = [], [], []
        for table in tables:
            own, others = table[:, :terms], table[:, terms:]
            inverse = np.linalg.pinv(own, 1e-7)
            remainder = others - own @ (inverse @ others)
            deviation = np.linalg.norm(remainder[:, -1]) / np.sqrt(max(len(own) - terms, 1))
            is_estimable = np.abs(np.diagonal(inverse @ own) - 1) < 1e-6
            estimates.append(inverse @ others)
            variances.append(
                np.where(is_estimable, np.square(inverse).sum(axis=1), 0) * deviation**2
            )
            remainders.append(remainder / (deviation or np.inf))
        remainder, table = np.vstack(remainders), np.array(estimates)
        further = remainder[:, :-1]
        # What no patch shows of a further column is left in great doubt.
        self._of_further = np.linalg.inv(further.T @ further + 1e-3 * np.eye(further.shape[1]))
        shared = self._of_further @ (remainder[:, -1] @ further)
        self._leaks, self._variances = table[..., :-1], np.array(variances)
        self._slopes = table[..., -1] - self._leaks @ shared

    def ratio(self, term: int) -> float | None:
        """Twice the gain in log-likelihood from a smooth pattern. None with too few patches.

        The slopes may scatter more than their variances say, so only a pattern counts.
        """
        known = self._variances[:, term] > 0
        if known.sum() < _FEWEST_PATCHES:
            return None
        variances, leaks = self._variances[known, term], self._leaks[known, term]
        covariance = np.diag(variances) + leaks @ self._of_further @ leaks.T
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        contrasts = linalg.null_space(whitener.sum(axis=1)[None]).T @ whitener
        slopes, distances = (
            contrasts @ self._slopes[known, term],
            cdist(*[self._centres[known]] * 2),
        )
        deviances = []
        for share in _RANGES:
            reach = distances / (share * distances.max() or 1.0)
            pattern = np.median(variances) * (1 + reach) * np.exp(-reach)
            sizes, axes = np.linalg.eigh(contrasts @ pattern @ contrasts.T)
            relative = 1 + _VARIANCES[:, None] * np.maximum(sizes, 0.0)
            squares = (np.square(slopes @ axes) / relative).sum(axis=1)
            scatter = np.maximum(squares / len(slopes), 1.0)
            deviances.append(np.log(scatter[:, None] * relative).sum(axis=1) + squares / scatter)
        return float(deviances[0][0] - np.min(deviances))
