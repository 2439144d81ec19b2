"""Spatial lag and spatial error models, by maximum likelihood with sparse determinants."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, cast

import numpy as np
from scipy import linalg, sparse

from ..base.errors import GWRError, check_choice
from ..base.runner import Runner, checkpoint
from ..covariance.error_covariance import ErrorCovariance
from ..covariance.probes import dense_probes
from ..estimation.diagnostics import gaussian_diagnostics
from ..estimation.equation.terms import Product
from ..estimation.least_squares import LeastSquares
from ..estimation.observations import Observations
from ..estimation.solution import Inference, Solution
from ..fitting.assembly import gaussian_solution
from ..geometry.metric import Metric
from ..geometry.neighbours import Neighbours
from ..geometry.tree import point_index
from ..inference.significance import two_sided_p
from ..inference.study import ErrorStudy
from ..search.plan import Plan
from ..solver.arrays import Estimates, Solved
from ..solver.design import Design
from .global_regression import GlobalEstimator, GlobalOptions, fit_global
from .impacts import Impact, impacts_of
from .spatial_determinant import best_rho, factorise

_PROBES = 128
_PROBES_AT_ONCE = 16


@dataclass(frozen=True)
class SpatialDetails:
    """The ``details`` of a :class:`SpatialRegression`.

    Attributes
    ----------
    kind : str
        lag, error or durbin.
    rho, rho_se : float
        The spatial parameter, and its standard error.
    likelihood_ratio, p : float
        Its test against the global regression, which for the Durbin model has the lagged
        variables too.
    impacts : list of Impact
        Of each variable. The error model has none: its coefficients are the whole effects.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.SpatialRegression(kind="error").fit(data.coords, data.X, data.y)
    >>> -1 < fit.details.rho < 1
    True
    """

    kind: str
    rho: float
    rho_se: float
    likelihood_ratio: float
    impacts: list[Impact] = field(default_factory=list)

    @property
    def p(self) -> float:
        return float(two_sided_p(np.sqrt(max(self.likelihood_ratio, 0.0)), math.inf))


@dataclass(frozen=True, eq=False)
class _SpatialEstimator(GlobalEstimator):
    """Adds ρ times the lag of ``lagged``, taken over the ``count`` nearest observations.

    A Durbin model takes the variables of the caller's ``own`` data, and finds their lags itself.
    """

    has_intervals: ClassVar[bool] = False
    rho: float
    lagged: np.ndarray
    row_sum: float
    count: int
    residuals: np.ndarray
    own: Observations

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        columns = super().estimate(coords, X, runner)
        if X is not None:
            columns["value"] += self.rho * self._lag(self.lagged, coords)
        return columns

    def terms_at(self, X: np.ndarray, coords: np.ndarray) -> np.ndarray:
        own, table = self.own, super().terms_at(X, coords)
        if own is self.data:
            return table
        return np.hstack([table, own.x_centre + own.x_scale * self._lag(own.X, coords)])

    def _lag(self, values: np.ndarray, coords: np.ndarray) -> np.ndarray:
        tree = point_index(self.metric.embed(self.data.coords), at_medians=True)
        nearest = tree.query(self.metric.embed(coords), np.arange(self.count) + 1)[1]
        return self.row_sum * values[nearest].mean(axis=1)


class _Profile:
    """The likelihood as a function of ρ, with the other parameters at their best."""

    def __init__(
        self, data: Observations, design: Design, matrix: sparse.csr_matrix, lag: bool
    ) -> None:
        self.data, self.matrix, self.lag = data, matrix, lag
        self.columns = design.columns
        self._lagged_columns = 0.0 if lag else matrix @ design.columns
        self._lagged_y = matrix @ data.y
        self.likelihood = data.likelihood()
        # The RSS at any ρ follows from this small triangle.
        both = [design.columns, data.y, self._lagged_columns + 0 * design.columns, self._lagged_y]
        triangle = np.linalg.qr(np.column_stack(both) * np.sqrt(data.weights)[:, None], "r")
        self._plain, self._lagged = np.hsplit(triangle, 2)

    def regress(self, rho: float) -> tuple[LeastSquares, np.ndarray]:
        columns = self.columns - rho * self._lagged_columns
        y = self.data.y - rho * self._lagged_y
        solved = LeastSquares(columns, y, self.data.weights)
        return solved, y - columns @ solved.coefficients

    def minus_two_log(self, rho: float) -> float:
        """Without the determinant."""
        filtered = self._plain - rho * self._lagged
        columns, y = filtered[:, :-1], filtered[:, -1]
        residuals = y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]
        return self.likelihood.minus_two_log(float(residuals @ residuals))

    def traces(self, rho: float) -> tuple[float, float, float, Any]:
        """tr A, tr A² + tr A'A and tr A², for A = W(I − ρW)⁻¹ on the scale of the weights."""
        factor, roots = factorise(self.matrix, rho), np.sqrt(self.data.weights)[:, None]
        first = second = square = 0.0
        for probes in dense_probes(self.data.n, _PROBES, _PROBES_AT_ONCE):
            checkpoint()
            forward = roots * (self.matrix @ factor.solve(probes / roots))
            backward = factor.solve(self.matrix.T @ (probes * roots), "T") / roots
            first += float((probes * forward).sum())
            second += float((forward * (forward + backward)).sum())
            square += float((forward * backward).sum())
        return first, second, square, factor


def _with_lags(data: Observations, neighbours: Neighbours) -> Observations:
    try:
        return data.with_variables(neighbours.matrix @ data.X, "lag_")
    except GWRError as error:
        raise GWRError(
            f"The Durbin model adds the neighbours' mean of each variable. {error} If the "
            "neighbours take in most of the map or of a class, choose fewer."
        ) from None


def _largest_eigenvalue(neighbours: Neighbours) -> float:
    """An upper bound that power iteration brings close, which keeps I − ρW invertible."""
    matrix, vector = abs(neighbours.matrix), np.ones(neighbours.matrix.shape[0])
    for _ in range(0 if neighbours.row_standardize else 100):
        vector += matrix @ vector
        vector = np.maximum(vector / vector.max(), 1e-200)
    return float((matrix @ vector / vector).max())


@dataclass(frozen=True)
class SpatialRegression(GlobalOptions[SpatialDetails]):
    """A spatial lag, error or Durbin model, by maximum likelihood with sparse determinants.

    :meth:`fit` returns a :class:`Fit` with :class:`SpatialDetails`. Its residuals are the e.

    Parameters
    ----------
    kind : str
        lag is y = ρWy + Xb + e. error is y = Xb + u, with u = ρWu + e. durbin is the lag
        model with the variables' lags WX too, as terms named lag_.
    neighbours : Neighbours, optional
        W. By default the 8 nearest.
    family, standardize, metric, alpha
        As in :class:`GlobalRegression`. The family must be gaussian.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    For the residuals e at a given ρ, and without prior weights, ρ maximises::

        ln L = ln|I − ρW| − (n/2)(ln(2π e'e/n) + 1)

    Standard errors come from the information matrix, whose traces use 128 seeded probes above 1,024
    observations. The effects of the lag and Durbin models are in :class:`Impact`.

    References
    ----------
    Ord (1975): estimation by maximum likelihood.
    Anselin (1988): the lag and error models.
    LeSage and Pace (2009): the Durbin model.
    Hutchinson (1990): traces from random probes.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.SpatialRegression(kind="error").fit(data.coords, data.X, data.y)
    >>> fit.model
    'Spatial error model'
    """

    title: ClassVar[str] = "A spatial lag or error model"
    _rho_tolerance: ClassVar[float] = 1e-7
    kind: str = "lag"
    neighbours: Neighbours | None = None
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def for_subset(self, solution: Solution, rows: np.ndarray) -> SpatialRegression:
        settings = {each.name: getattr(self, each.name) for each in fields(self)}
        return _Refit(**settings | {"neighbours": self.neighbours and self.neighbours.subset(rows)})

    def study_after(self, solution: Solution, study: ErrorStudy) -> ErrorStudy:
        """Of the e, which the model takes for independent."""
        residuals = cast(_SpatialEstimator, solution.estimator).residuals
        return replace(study, data=solution.data, residuals=residuals, origin=study)

    def solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[SpatialDetails, None]:
        stage = runner.stages(neighbours=5, likelihood=70, information=25)
        check_choice("kind of spatial model", self.kind, ("lag", "error", "durbin"))
        neighbours = self.neighbours or Neighbours.nearest(
            data.coords, min(8, data.n - 2), metric=self.metric, runner=stage.neighbours
        )
        neighbours.check(data.n)
        plain, durbin = data, self.kind == "durbin"
        if durbin:
            data = _with_lags(data, neighbours)
        design, metric, lag = Design(data.X), Metric(self.metric), self.kind != "error"
        profile = _Profile(data, design, neighbours.matrix, lag)
        limit = (1 - 1e-6) / _largest_eigenvalue(neighbours)
        rho, minus_two_log = best_rho(
            profile.minus_two_log, neighbours.matrix, limit, self._rho_tolerance, stage.likelihood
        )
        solved, residuals = profile.regress(rho)
        variance = float(data.weights @ residuals**2) / data.n
        covariance, with_rho, spillovers = stage.information.call(
            self._covariance, profile, solved, rho, variance
        )

        estimator = _SpatialEstimator(
            data,
            metric,
            design,
            solved.coefficients,
            covariance,
            rho,
            lagged=data.y if lag else data.y - design.columns @ solved.coefficients,
            row_sum=neighbours.matrix.sum() / data.n,
            count=max(1, round(float(np.median(neighbours.counts)))),
            residuals=residuals,
            own=plain,
        )
        parameters = design.terms + 1
        figures = gaussian_diagnostics(
            profile.likelihood, residuals, None, parameters, data.n - parameters
        )
        shift = minus_two_log + 2 * figures.log_likelihood
        figures = replace(
            figures,
            sigma2=variance,
            log_likelihood=-minus_two_log / 2,
            adj_r2=math.nan,
            **{name: getattr(figures, name) + shift for name in ("aic", "aicc", "bic")},
        )
        columns: Solved = {**estimator.repeated(data.n), "residuals": residuals}
        overall, impacts = fit_global(data, plan, design, metric), []
        if lag:
            to_user = linalg.block_diag(design.to_user, 1.0)
            joint = np.block([[covariance * variance, with_rho[:-1, None]], [with_rho]])
            estimates = np.r_[columns["coefficients"][0], rho]
            impacts = impacts_of(plain.names, estimates, to_user @ joint @ to_user.T, spillovers)
        gain = 2 * (figures.log_likelihood - overall.log_likelihood)
        details = SpatialDetails(self.kind, rho, math.sqrt(with_rho[-1]), gain, impacts)
        title = f"Spatial {'Durbin' if durbin else self.kind} model"
        own = Inference(estimator, ErrorCovariance(data.weights, figures.sigma2), None, math.inf)
        solution = gaussian_solution(title, estimator, plan, columns, figures, details, own=own)
        if abs(rho) > 0.999 * limit:
            warning = (
                "The spatial parameter lies at the end of its range, so its standard error and "
                "test do not hold. Look for a trend, or try other neighbours."
            )
            solution = solution.with_warnings(last=[warning])
        return replace(solution, global_solution=overall)

    @staticmethod
    def _covariance(
        profile: _Profile, solved: LeastSquares, rho: float, variance: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _covariance(profile, solved, rho, variance)


@dataclass(frozen=True)
class _Refit(SpatialRegression):
    """Of a fold, which is only to predict: ρ is less precise, and has no standard error."""

    _rho_tolerance: ClassVar[float] = 1e-5

    @staticmethod
    def _covariance(
        profile: _Profile, solved: LeastSquares, rho: float, variance: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return solved.covariance, np.full(len(solved.covariance) + 1, math.nan), np.zeros((2, 2))


def _covariance(
    profile: _Profile, solved: LeastSquares, rho: float, variance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients' covariance over σ²; ρ's with them and itself; and the mean spillovers."""
    data = profile.data
    if not variance > 1e-20 * profile.likelihood.total / data.n:
        raise GWRError("The variables fit y exactly, so there is no error to model. Check them.")
    trace, squares, square, factor = profile.traces(rho)
    information, covariance = squares - 2 * trace**2 / data.n, solved.covariance
    slopes = np.zeros(len(covariance))
    if profile.lag:
        spillover = profile.matrix @ factor.solve(profile.columns @ solved.coefficients)
        on_columns = LeastSquares(profile.columns, spillover, data.weights)
        information += data.weights @ on_columns.scores()["residuals"] ** 2 / variance
        slopes = on_columns.coefficients
        covariance = covariance + np.outer(slopes, slopes) / (information * variance)
    once = profile.matrix @ factor.solve(np.ones(data.n))
    sums = [[trace, square], [once.sum(), (profile.matrix @ factor.solve(once)).sum()]]
    with_rho = np.r_[-slopes, 1.0] / (information if information > 0 else math.nan)
    return covariance, with_rho, np.array(sums) / data.n
