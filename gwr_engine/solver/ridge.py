"""Local ridge: a penalty on the slopes of variables that are centred and scaled at each location.

That is (R + λI)b = r for the local correlations, and needs only a larger diagonal in X'WX.
"""

from __future__ import annotations

import numpy as np

from .arrays import Estimates
from .condition import correlation_range, scatter_about_means
from .design import Design
from .factor import Factor
from .systems import LocalSystems, Problem


class RidgeProblem(Problem):
    """With no ``penalty``, each location gets the least λ that meets ``max_condition``."""

    def __init__(
        self,
        design: Design,
        response: np.ndarray,
        prior_weights: np.ndarray,
        penalty: float | None,
        max_condition: float,
    ) -> None:
        super().__init__(design, response, prior_weights)
        self.penalty = penalty
        self.max_condition = max_condition

    @property
    def solve_seconds(self) -> float:
        return 20 * super().solve_seconds

    def systems(self, moments: np.ndarray, squared: np.ndarray | None = None) -> LocalSystems:
        return RidgeSystems(self, moments, squared)


class RidgeSystems(LocalSystems):
    def __init__(
        self, problem: RidgeProblem, moments: np.ndarray, squared: np.ndarray | None
    ) -> None:
        design = problem.design
        super().__init__(design, moments, squared)
        triangle, floors = self.moments[: design.triangle].copy(), self.factor.floors
        scatter = scatter_about_means(triangle, floors)
        if problem.penalty is None:
            lowest, highest = correlation_range(scatter)
            ratio = problem.max_condition**2
            self.penalties = np.maximum((highest - ratio * lowest) / (ratio - 1), 0.0)
        else:
            self.penalties = np.full(triangle.shape[-1], float(problem.penalty))
        diagonal = np.flatnonzero(np.equal(*np.triu_indices(design.terms)))
        triangle[diagonal[1:]] += self.penalties * np.einsum("iin->in", scatter)
        self.factor = Factor(triangle, self.moments[-1], design.terms, floors)

    def describe(self, x: np.ndarray | None) -> Estimates:
        return super().describe(x) | {"penalties": self.penalties}
