"""Local ridge: (X'WX + λI)b = X'Wy, on columns scaled so that X'WX has a unit diagonal."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .arrays import Estimates
from .condition import scaled_root
from .design import Design
from .factor import ALIAS_TOLERANCE, Factor, quadratic, sandwich
from .systems import LocalSystems, Problem


class RidgeProblem(Problem):
    """With no ``penalty``, each location gets the least λ that meets ``max_condition``."""

    def __init__(
        self,
        design: Design,
        response: np.ndarray,
        precision: np.ndarray,
        penalty: float | None,
        max_condition: float,
    ) -> None:
        super().__init__(design, response, precision)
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
        design, terms = problem.design, problem.design.terms
        super().__init__(design, moments, squared)
        root, lengths = scaled_root(design, self.factor)
        # A column of zeros has no length to scale by, and no penalty can estimate its term.
        floors = ALIAS_TOLERANCE * np.outer(self.moments[-1], np.diagonal(design.from_user) ** 2)
        absent = lengths**2 <= floors
        root *= ~absent[:, None, :]
        scaled = root.transpose(0, 2, 1) @ root
        scaled[:, np.arange(terms), np.arange(terms)] = 1.0
        if problem.penalty is None:
            lowest, highest = np.linalg.eigvalsh(scaled)[:, [0, -1]].T
            ratio = problem.max_condition**2
            self.penalties = np.maximum((highest - ratio * lowest) / (ratio - 1), 0.0)
        else:
            self.penalties = np.full(len(scaled), float(problem.penalty))
        scaled += self.penalties[:, None, None] * np.eye(terms)
        rows, columns = np.triu_indices(terms)
        penalised = Factor(scaled[:, rows, columns].T, np.ones(len(scaled)), terms)
        self._absent = absent.T | penalised.aliased
        unscale = design.from_user[:, :, None] / np.where(absent, np.inf, lengths).T
        self._penalised_inverse = sandwich(unscale, penalised.inverse())

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.where(self.penalties > 0, self._penalised_inverse, self.factor.inverse())

    @cached_property
    def coefficients(self) -> np.ndarray:
        return np.einsum("ijn,jrn->irn", self.inverse, self.right)

    @property
    def aliased(self) -> np.ndarray:
        return np.where(self.penalties > 0, self._absent, self.factor.aliased)

    def estimable(self, x: np.ndarray) -> np.ndarray:
        to_raw = self.design.from_user.T
        in_use = np.abs(to_raw @ x) > 1e-9 * np.diagonal(to_raw)[:, None]
        covered = ~(in_use & self._absent).any(axis=0)
        return np.where(self.penalties > 0, covered, self.factor.estimable(x))

    def fitted_and_leverage(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.einsum("kn,krn->rn", x, self.coefficients), quadratic(self.inverse, x)

    def describe(self, x: np.ndarray | None) -> Estimates:
        return super().describe(x) | {"penalties": self.penalties}
