"""GWR with a ridge penalty where the local design is collinear."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ..base.errors import check_between
from ..base.runner import Runner
from ..estimation.equation.terms import Product
from ..estimation.observations import Observations
from ..estimation.solution import Solution
from ..fitting.local_model import LocalModel
from ..search.plan import Plan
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
    dependent_scale, log_fields, products
        As in :class:`GWR`.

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
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.penalty:
            check_between("ridge penalty", self.penalty, 0, 1e12)
        check_between("highest condition number", self.max_condition, 1, 1e12)

    def solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[RidgeDetails, float]:
        stage = runner.stages(setup=2, bandwidth=73, solve=20, local_r2=5)
        pose = partial(RidgeProblem, penalty=self.penalty, max_condition=self.max_condition)
        setup = LinearSetup(self, data, plan, stage.setup, pose)
        chosen, problem = setup.choose(stage.bandwidth), setup.problem
        columns = setup.solve(chosen, problem, stage.solve)
        details = RidgeDetails(columns["penalties"])
        return setup.solution(
            self.title, chosen, problem, columns, details, stage.local_r2, has_std_errors=False
        )
