"""GWR with a ridge penalty where the local design is collinear."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.errors import check_between
from ..base.runner import Runner
from ..fitting.model import LocalModel
from ..fitting.observations import Observations
from ..fitting.results import Fit, with_details
from ..solver.design import Design
from ..solver.ridge import RidgeProblem
from .gwr import LinearSetup


@dataclass(frozen=True)
class RidgeDetails:
    """The ``details`` of a :class:`RidgeGWR`.

    Attributes
    ----------
    penalties : array
        Each location's λ.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.RidgeGWR(penalty=0.01).fit(data.coords, data.X, data.y)
    >>> float(fit.details.penalties.max())
    0.01
    """

    penalties: np.ndarray


@dataclass(frozen=True)
class RidgeGWR(LocalModel[RidgeDetails, float]):
    """GWR for collinear variables: (R + λI)b = r, for the local correlations R and r.

    The constant is not penalised, so no slope depends on where a variable's zero lies.
    :meth:`fit` returns a :class:`Fit` with :class:`RidgeDetails`. The estimates are biased, so
    it has no standard errors.

    Parameters
    ----------
    penalty : float, optional
        λ. None takes, at each location, the least that meets ``max_condition``.
    max_condition : float
        The highest condition number to leave, of the centred variables.
    kernel, adaptive, bandwidth, criterion, bandwidth_min, bandwidth_max, metric, rotation
        The kernel and its search, as in :class:`GWR`. The criterion is cv by default.
    family, standardize, alpha, correction, errors, precision, krige_residuals
        As in :class:`GWR`. The family must be gaussian. Estimated errors change only the search.

    Notes
    -----
    R holds the kernel-weighted correlations among the variables, and r those with y. For the limit
    κ on the condition number, and R's largest and smallest eigenvalues::

        (R + λI)b = r
        λ = max(0, (largest − κ²·smallest)/(κ² − 1))

    References
    ----------
    Hoerl and Kennard (1970): ridge regression.
    Wheeler (2007): ridge in GWR.
    Gollini and others (2015): a penalty only where the condition number is high.

    This project's own, with no published source or peer review: the penalty on locally centred
    variables. Results need not match GWmodel's.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.X[:, 1] = data.X[:, 0] + 0.01 * data.X[:, 1]
    >>> fit = engine.RidgeGWR().fit(data.coords, data.X, data.y)
    >>> bool((fit.details.penalties > 0).all())
    True
    """

    title: ClassVar[str] = "Local ridge GWR"
    criterion: str = "cv"
    penalty: float | None = None
    max_condition: float = 30.0
    errors: str = "classical"
    precision: str = "exact"
    krige_residuals: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.penalty:
            check_between("ridge penalty", self.penalty, 0, 1e12)
        check_between("highest condition number", self.max_condition, 1, 1e12)

    def _fit(self, data: Observations, runner: Runner) -> Fit[RidgeDetails, float]:
        stage = runner.stages(bandwidth=75, solve=20, local_r2=5)
        setup = LinearSetup(self, data, stage.bandwidth, self._pose)
        columns = setup.solve(setup.problem, stage.solve)
        fit = setup.fit(self.title, setup.problem, columns, stage.local_r2, has_std_errors=False)
        return with_details(fit, RidgeDetails(columns["penalties"]))

    def _pose(self, data: Observations, design: Design) -> tuple[RidgeProblem, float]:
        level = float(np.median(data.y))
        settings = (self.penalty, self.max_condition)
        return RidgeProblem(design, data.y - level, data.weights, *settings), level
