"""How the errors' variance changes from row to row: with the variables, and over the map."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .components import VarianceComponents
from .groups import Sites
from .variance_function import VarianceFunction, find_variance_function
from .variance_map import VarianceMap, find_variance_map


@dataclass(frozen=True)
class LocalVariance:
    """A row's variance over the mean one. It is false where that is 1 for every row."""

    over_map: VarianceMap | None = None
    by_variables: VarianceFunction | None = None

    def __bool__(self) -> bool:
        return bool(self.over_map or self.by_variables)

    def at_places(self, points: np.ndarray) -> np.ndarray:
        return np.ones(len(points)) if self.over_map is None else self.over_map.at(points)

    def at(self, points: np.ndarray, X: np.ndarray) -> np.ndarray:
        of_places = self.at_places(points)
        return of_places if self.by_variables is None else of_places * self.by_variables.at(X)

    def dof(self, count: int) -> float:
        """How well a local variance is known, from this many rows."""
        uncertainty = 0.0 if self.over_map is None else 1 / self.over_map.dof
        if self.by_variables is not None:
            uncertainty += (1 + 2 * len(self.by_variables.variables)) / count
        return 1 / uncertainty if uncertainty else math.inf


def find_local_variance(
    sites: Sites,
    X: np.ndarray | None,
    residuals: np.ndarray,
    counted: np.ndarray,
    components: VarianceComponents,
) -> LocalVariance:
    """From the ``counted`` residuals. Without ``X``, it looks at the map alone."""
    function = None
    if X is not None:
        # A slope that varies leaves a lack of fit that grows with its variable, and is no error.
        steady = [
            k
            for k in range(X.shape[1])
            if components.heteroscedastic or k + 1 not in components.varying
        ]
        squares = residuals[counted] ** 2
        function = find_variance_function(X[counted], squares, steady, bool(components.shared))
    if X is not None and function is not None:
        residuals = residuals / np.sqrt(function.at(X))
    correlated = bool(components.spatial or components.transient)
    return LocalVariance(find_variance_map(sites, residuals, counted, correlated), function)
