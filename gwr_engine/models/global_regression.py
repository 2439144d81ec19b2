"""One set of coefficients for the whole map: least squares, or a regression of counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..base.errors import GWRError
from ..base.runner import Runner
from ..covariance.error_covariance import ErrorCovariance
from ..estimation.equation.terms import Product
from ..estimation.estimator import Estimator
from ..estimation.glm import fit_glm, with_global_theta
from ..estimation.least_squares import LeastSquares, Sandwich
from ..estimation.observations import Observations
from ..estimation.solution import Details, GlobalDetails, Solution
from ..estimation.status import NOT_CONVERGED
from ..fitting.assembly import count_solution, gaussian_solution, smoother_diagnostics
from ..fitting.model import Model
from ..geometry.metric import Metric
from ..search.plan import Plan
from ..solver.arrays import Estimates, Solved
from ..solver.design import Design
from ..solver.irls import CONVERGED

GlobalSolution = Solution[GlobalDetails, None]


@dataclass(frozen=True, eq=False)
class GlobalEstimator(Estimator):
    """One set of ``coefficients`` for the columns of the ``design``, with their ``covariance``."""

    design: Design
    coefficients: np.ndarray
    covariance: np.ndarray

    def repeated(self, count: int) -> Estimates:
        to_user, shape = self.design.to_user, (count, self.design.terms)
        return {
            "coefficients": np.broadcast_to(to_user @ self.coefficients, shape),
            "variances": np.broadcast_to(np.diagonal(to_user @ self.covariance @ to_user.T), shape),
            "aliased": np.zeros(shape, dtype=bool),
        }

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        columns = self.repeated(len(coords))
        if X is not None:
            x = self.design.transform(X)
            columns["value"] = x @ self.coefficients
            columns["value_variance"] = ((x @ self.covariance) * x).sum(axis=1)
        return columns


@dataclass(frozen=True, eq=False)
class _RegressionEstimator(GlobalEstimator):
    is_linear: ClassVar[bool] = True
    solved: LeastSquares
    sandwich: Sandwich | None = None

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        columns = super().estimate(coords, X, runner)
        if X is not None and self.sandwich is not None:
            x, points = self.design.transform(X), self.metric.embed(coords)
            columns["new_spatial_variance"] = self.sandwich.new_spatial_variance(x, points)
        return columns

    def under(self, covariance: ErrorCovariance, runner: Runner) -> Estimator:
        sandwich = runner.call(Sandwich, self.solved.influence(), covariance)
        return replace(self, covariance=sandwich.covariance, sandwich=sandwich)

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        return self.solved.residuals_of(responses)


def with_constant_raised(coefficients: np.ndarray, y_shift: float) -> np.ndarray:
    """Puts back what was taken off y to keep the sums precise."""
    return np.r_[coefficients[0] + y_shift, coefficients[1:]]


def fit_global(data: Observations, plan: Plan, design: Design, metric: Metric) -> GlobalSolution:
    gaussian, groups = data.family == "gaussian", plan.cv_groups
    if gaussian:
        y_shift, weights, state = float(np.median(data.y)), data.weights, CONVERGED
        solved = LeastSquares(design.columns, data.y - y_shift, weights)
    else:
        data, y_shift = with_global_theta(data, design), 0.0
        solved, weights, state = fit_glm(data, design)
    coefficients = with_constant_raised(solved.coefficients, y_shift)
    estimator = _RegressionEstimator(data, metric, design, coefficients, solved.covariance, solved)
    centred = design.columns[:, 1:] - np.average(design.columns[:, 1:], axis=0, weights=weights)
    vifs = (weights @ centred**2) * np.diagonal(solved.covariance)[1:]
    details = GlobalDetails(vifs, weights, design.columns @ coefficients)
    columns: Solved = {**solved.scores(groups if gaussian else None), **estimator.repeated(data.n)}
    title = GlobalRegression.title
    if gaussian:
        diagnostics = smoother_diagnostics(data, columns)
        return gaussian_solution(title, estimator, plan, columns, diagnostics, details)
    columns["eta"] = eta = details.linear_predictor
    if state != CONVERGED:
        columns["state"] = np.full(data.n, state)
    held_out = None if groups is None else eta - solved.group_influence(groups)
    return count_solution(title, estimator, plan, columns, details, held_out)


def require_estimates(solution: GlobalSolution) -> GlobalSolution:
    if solution.status[0] == NOT_CONVERGED:
        raise GWRError(
            "The fit did not converge, though nothing tells the outcome exactly. Look for an "
            "extreme count, exposure or explanatory value, and correct it or leave it out."
        )
    if np.isnan(solution.coefficients[0]).any():
        raise GWRError(
            "The model has no finite estimate: some variable, or a mix of them, tells the "
            "outcome exactly (separation), such as a category with only zeros. Remove that "
            "variable, or merge the category with another."
        )
    return solution


@dataclass(frozen=True)
class GlobalOptions(Model[Details, None]):
    """The settings of a model without a kernel. :class:`GlobalRegression` describes them."""

    family: str = "gaussian"
    standardize: bool = False
    metric: str = "euclidean"
    alpha: float = 0.05


@dataclass(frozen=True)
class GlobalRegression(GlobalOptions[GlobalDetails]):
    """One equation for the whole map: least squares, or a regression of counts.

    :meth:`fit` returns a :class:`Fit` with :class:`GlobalDetails`. Every row of its
    coefficients is the same.

    Parameters
    ----------
    family, standardize, alpha
        As in :class:`GWR`.
    metric : str
        How to read the coordinates, as in :class:`GWR`.
    weight_type, theta, errors
        As in :class:`GWR`.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    With the prior weights A, and p terms::

        b = (X'AX)⁻¹X'Ay, and Var b = σ²(X'AX)⁻¹, with σ² = RSS/(n − p)

    Counts are a generalised linear model with a log or logit link, fitted by maximum likelihood.
    Then A holds the working weights, and Var b = (X'AX)⁻¹. Separated counts, which have no finite
    estimate, are refused.

    References
    ----------
    McCullagh and Nelder (1989): generalised linear models.
    Venables and Ripley (2002): the negative binomial with an estimated θ.
    Albert and Anderson (1984): separation.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GlobalRegression().fit(data.coords, data.X, 1 + data.X @ [2, 3, 4])
    >>> fit.coefficients[0].round(6).tolist()
    [1.0, 2.0, 3.0, 4.0]
    """

    title: ClassVar[str] = "Global regression"
    gaussian_only: ClassVar[bool] = False
    weight_type: str = "frequencies"
    theta: float | None = None
    errors: str = "classical"
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def solve(self, data: Observations, plan: Plan, runner: Runner) -> GlobalSolution:
        design, metric = Design(data.X), Metric(self.metric)
        return require_estimates(runner.call(fit_global, data, plan, design, metric))
