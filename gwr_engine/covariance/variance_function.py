"""How the errors' variance changes with the variables, if it does."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import special

# The chance that any variable is chosen in error. Shared errors make the test too eager.
_LEVEL, _LEVEL_IF_SHARED = 0.015, 2e-4
_LEAST_RATIO = 1.5
_FARTHEST = 3.0


def quarters_ratio(variances: np.ndarray) -> float:
    """The mean of the highest quarter over that of the lowest."""
    quarters = np.array_split(np.sort(variances), 4)
    return float(quarters[-1].mean() / quarters[0].mean())


class VarianceFunction:
    """The log variance is linear in each chosen variable's z score, and in ln(1 + |z|)."""

    def __init__(self, X: np.ndarray, variables: Sequence[int]) -> None:
        self.variables = list(variables)
        self._centre, self._scale = (
            X[:, self.variables].mean(axis=0),
            X[:, self.variables].std(axis=0),
        )
        self._slopes = np.zeros(1 + 2 * len(variables))

    def columns(self, X: np.ndarray) -> np.ndarray:
        z = ((X[:, self.variables] - self._centre) / (self._scale + 1e-100)).clip(
            -_FARTHEST, _FARTHEST
        )
        return np.column_stack([np.ones(len(z)), z, np.log1p(np.abs(z))])

    def fit(self, X: np.ndarray, squares: np.ndarray) -> None:
        """A gamma regression, scaled to a mean variance of 1."""
        columns, squares = self.columns(X), squares / squares.mean()
        inverse = np.linalg.pinv(columns.T @ columns, 1e-10)
        for _ in range(30):
            step = inverse @ ((squares / self._of(columns) - 1) @ columns)
            largest = np.abs(columns @ step).max()
            self._slopes += step / max(largest, 1.0)
            if largest < 1e-3:
                break
        self._slopes[0] -= math.log(self._of(columns).mean())

    def at(self, X: np.ndarray) -> np.ndarray:
        return self._of(self.columns(X))

    def _of(self, columns: np.ndarray) -> np.ndarray:
        return np.exp((columns @ self._slopes).clip(-7.0, 7.0))


def find_variance_function(
    X: np.ndarray, squares: np.ndarray, candidates: Iterable[int], shared: bool = False
) -> VarianceFunction | None:
    """Tests each candidate column against the squares' ranks, on which an outlier has no hold."""
    ranks = np.searchsorted(np.sort(squares), squares) - 0.0
    ranks -= ranks.mean()
    level = (_LEVEL_IF_SHARED if shared else _LEVEL) / max(X.shape[1], 1)
    chosen = []
    for variable in candidates if ranks.any() else []:
        columns = VarianceFunction(X, [variable]).columns(X)
        products = ranks @ columns
        explained = products @ np.linalg.pinv(columns.T @ columns, 1e-10) @ products
        if len(X) * explained > special.chdtri(2, level) * (ranks @ ranks):
            chosen.append(variable)
    if not chosen:
        return None
    function = VarianceFunction(X, chosen)
    function.fit(X, squares)
    return function if quarters_ratio(function.at(X)) > _LEAST_RATIO else None
