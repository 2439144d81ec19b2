"""GWR with a ridge penalty where the local design is collinear."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.errors import check_between
from ..base.runner import Runner
from ..fitting.model import LocalModel
from ..fitting.observations import Observations
from ..fitting.results import Fit
from ..solver.design import Design
from ..solver.ridge import RidgeProblem
from .gwr import LinearSetup


@dataclass(frozen=True)
class RidgeDetails:
    """Each location's λ."""

    penalties: np.ndarray


@dataclass(frozen=True)
class RidgeGWR(LocalModel):
    """Solves (X'WX + λI)b = X'Wy on scaled columns. ``details`` is a :class:`RidgeDetails`.

    ``penalty`` is λ. None takes, at each location, the least that brings the condition number
    down to ``max_condition``. The estimates are biased, so there are no standard errors.
    """

    title: ClassVar[str] = "Local ridge GWR"
    criterion: str = "cv"
    penalty: float | None = None
    max_condition: float = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.penalty:
            check_between("ridge penalty", self.penalty, 0, 1e12)
        check_between("highest condition number", self.max_condition, 1, 1e12)

    def _fit(self, data: Observations, runner: Runner) -> Fit:
        setup = LinearSetup(self, data, runner, self._pose)
        columns = setup.solve(setup.problem, runner.take(0.8))
        fit = setup.fit(self.title, setup.problem, columns, runner, has_std_errors=False)
        fit.details = RidgeDetails(columns["penalties"])
        return fit

    def _pose(self, data: Observations, design: Design) -> tuple[RidgeProblem, float]:
        # The constant is penalised too, so y cannot be centred.
        return RidgeProblem(design, data.y, data.weights, self.penalty, self.max_condition), 0.0
