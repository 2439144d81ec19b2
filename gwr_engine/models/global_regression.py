"""One set of coefficients for the whole map: least squares, or a regression of counts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..base.errors import GWRError
from ..base.runner import Runner, checkpoint
from ..covariance.noise import Noise
from ..fitting.assembly import count_fit, gaussian_fit, smoother_diagnostics
from ..fitting.diagnostics import held_out_error
from ..fitting.estimated_errors.study import least_squares_residuals
from ..fitting.model import Model
from ..fitting.observations import Observations
from ..fitting.prediction import Predictor
from ..fitting.results import Details, Fit, GlobalDetails, with_details
from ..fitting.significance import Testing
from ..fitting.status import NOT_CONVERGED
from ..geometry.cells import totals
from ..geometry.metric import Metric
from ..solver.arrays import Estimates, Solved
from ..solver.design import Design
from ..solver.factor import Factor
from ..solver.families import best_theta, theta_limits
from ..solver.irls import CONVERGED, SEPARATED, UNSETTLED
from ..solver.linear import FULL_LEVERAGE
from .separation import is_separated

_MAX_ITERATIONS, _MAX_NEWTON_STEPS, _MOST_HALVINGS = 50, 300, 100
# A fit that takes more is checked for separation.
_USUAL_STEPS = 15
_PLACES_AT_ONCE = 8192


class LeastSquares:
    """A weighted fit by QR. ``covariance`` is for a unit error variance."""

    def __init__(self, columns: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        roots = np.sqrt(weights)
        terms = columns.shape[1]
        upper = np.asarray(np.linalg.qr(np.column_stack([columns, y]) * roots[:, None], mode="r"))
        lengths = np.maximum(np.linalg.norm(upper[:terms, :terms], axis=0), 1e-150)
        self.root = np.linalg.pinv(upper[:terms, :terms] / lengths, 1e-14) / lengths[:, None]
        self.coefficients = self.root @ upper[:terms, terms]
        self.covariance = self.root @ self.root.T
        self._columns, self._y, self._weights = columns, y, weights

    def scores(self, apart: np.ndarray | None = None) -> Solved:
        """``apart`` numbers the groups, if those are left out whole."""
        residuals = self._y - self._columns @ self.coefficients
        variance = np.square(self._columns @ self.root).sum(axis=1)
        leverage = np.minimum(self._weights * variance, 1.0)
        return {
            "residuals": residuals,
            "leverage": leverage,
            "value_variance": variance,
            "left_out": left_out_errors(residuals, leverage, self._y)
            if apart is None
            else residuals + self.pull_of_groups(apart),
        }

    def pull_of_groups(self, groups: np.ndarray) -> np.ndarray:
        """How far each fitted value falls when its group is left out."""
        basis, residuals = self._columns @ self.root, self._y - self._columns @ self.coefficients
        weighted, (left, right) = basis * self._weights[:, None], np.triu_indices(len(self.root))
        own = np.array(
            [np.bincount(groups, weighted[:, i] * basis[:, j]) for i, j in zip(left, right)]
        )
        floors = np.full((len(self.root), own.shape[1]), 1e-7)
        rest = Factor((left == right)[:, None] - own, floors[0], len(self.root), floors)
        moves = rest.solve(totals(groups, weighted * residuals[:, None]).T)
        return (basis * moves.T[groups]).sum(axis=1)

    def residuals_of(self, responses: np.ndarray) -> np.ndarray:
        basis = self._columns @ self.root
        return responses - basis @ ((basis.T * self._weights) @ responses)

    def influence(self) -> np.ndarray:
        """U, with U'y the coefficients."""
        return self._columns @ self.covariance * self._weights[:, None]


def left_out_errors(residuals: np.ndarray, leverage: np.ndarray, y: np.ndarray) -> np.ndarray:
    """e/(1 − s). The median predicts an observation that the fit cannot do without."""
    errors = y - np.median(y)
    return np.divide(residuals, 1 - leverage, out=errors, where=leverage <= FULL_LEVERAGE)


class GlobalPredictor(Predictor):
    """``level`` is what was taken off y before the fit."""

    def __init__(
        self,
        data: Observations,
        metric: Metric,
        design: Design,
        coefficients: np.ndarray,
        covariance: np.ndarray,
        level: float = 0.0,
    ) -> None:
        super().__init__(data, metric)
        self.design = design
        self.coefficients = coefficients + level * (np.arange(design.terms) == 0)
        self.covariance = covariance

    def repeated(self, count: int) -> Estimates:
        to_user, shape = self.design.to_user, (count, self.design.terms)
        return {
            "coefficients": np.broadcast_to(to_user @ self.coefficients, shape),
            "variances": np.broadcast_to(np.diagonal(to_user @ self.covariance @ to_user.T), shape),
            "aliased": np.zeros(shape, dtype=bool),
        }

    def masked(
        self, columns: Estimates, missing: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        # One row, seen n times, saves the memory of a local fit.
        first = Estimates(
            coefficients=columns["coefficients"][:1], variances=columns["variances"][:1]
        )
        values, errors = super().masked(first, missing[:1])
        repeated_errors = None if errors is None else np.broadcast_to(errors, missing.shape)
        return np.broadcast_to(values, missing.shape), repeated_errors

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        columns = self.repeated(len(coords))
        if X is not None:
            x = self.design.transform(X)
            columns["value"] = x @ self.coefficients
            columns["value_variance"] = ((x @ self.covariance) * x).sum(axis=1)
        return columns


class LinearUnder:
    """The covariance of a global fit's coefficients U'y under Σ, which is exact."""

    def __init__(self, influence: np.ndarray, noise: Noise) -> None:
        self._influence, self._noise = influence, noise
        self._shared = noise.shared_products(influence)
        self.covariance = influence.T @ (noise.own[:, None] * influence) + self._shared

    def beyond(self, x: np.ndarray, points: np.ndarray) -> np.ndarray:
        """As ``Estimates`` has it. The probes stand for the shared errors throughout."""
        probes = self._noise.shared_probes
        if probes is None or probes.field is None:
            return np.zeros(len(x))
        answers, parts = self._influence.T @ probes.values, []
        for first in range(0, len(x), _PLACES_AT_ONCE):
            some = slice(first, first + _PLACES_AT_ONCE)
            values = x[some] @ answers
            parts.append(probes.beyond(points[some], values) + np.square(values).sum(axis=1))
        return np.concatenate(parts) - ((x @ self._shared) * x).sum(axis=1)


class _RegressionPredictor(GlobalPredictor):
    takes_noise = True
    solved: LeastSquares
    _under: LinearUnder | None = None

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        columns = super().estimate(coords, X, runner)
        if X is not None and self._under is not None:
            columns["beyond"] = self._under.beyond(
                self.design.transform(X), self.metric.embed(coords)
            )
        return columns

    def under(self, noise: Noise, runner: Runner) -> _RegressionPredictor:
        other = super().under(noise, runner)
        other._under = runner.call(LinearUnder, self.solved.influence(), noise)
        other.covariance = other._under.covariance
        return other

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        return self.solved.residuals_of(responses)


def fit_global(data: Observations, design: Design, metric: Metric) -> Fit[GlobalDetails, None]:
    if data.family == "gaussian":
        level, weights = float(np.median(data.y)), data.weights
        solved = LeastSquares(design.columns, data.y - level, weights)
        predictor = _RegressionPredictor(
            data, metric, design, solved.coefficients, solved.covariance, level
        )
        columns: Solved = {**solved.scores(data.apart), **predictor.repeated(data.n)}
        fit = gaussian_fit(
            "Global regression", columns, predictor, smoother_diagnostics(data, columns)
        )
    else:
        data = with_global_theta(data, design)
        solved, weights, state = _reweighted(data, design)
        predictor = _RegressionPredictor(
            data, metric, design, solved.coefficients, solved.covariance
        )
        columns = {**solved.scores(), **predictor.repeated(data.n)}
        columns["eta"] = design.columns @ solved.coefficients
        if state != CONVERGED:
            columns["state"] = np.full(data.n, state)
        fit = count_fit("Global regression", columns, predictor)
        if data.apart is not None:
            held_out = columns["eta"] - solved.pull_of_groups(data.apart)
            fit.diagnostics = replace(fit.diagnostics, cv=held_out_error(data, held_out))
    predictor.solved = solved
    centred = design.columns[:, 1:] - np.average(design.columns[:, 1:], axis=0, weights=weights)
    vifs = (weights @ centred**2) * np.diagonal(solved.covariance)[1:]
    return with_details(fit, GlobalDetails(vifs, weights, design.columns @ predictor.coefficients))


def require_estimates(fit: Fit[GlobalDetails, None]) -> Fit[GlobalDetails, None]:
    if fit.status[0] == NOT_CONVERGED:
        raise GWRError(
            "The fit did not converge, though nothing tells the outcome exactly. Look for an "
            "extreme count, exposure or explanatory value, and correct it or leave it out."
        )
    if np.isnan(fit.coefficients[0]).any():
        raise GWRError(
            "The model has no finite estimate: some variable, or a mix of them, tells the "
            "outcome exactly (separation), such as a category with only zeros. Remove that "
            "variable, or merge the category with another."
        )
    return fit


def global_residuals(data: Observations) -> tuple[np.ndarray, np.ndarray]:
    """With their precisions; for counts the working ones, each row as one observation."""
    if data.family == "gaussian":
        return least_squares_residuals(data)
    design = Design(data.X)
    data = with_global_theta(data, design)
    family = data.distribution
    rate = family.rate(design.columns @ _reweighted(data, design)[0].coefficients)
    variance = np.maximum(family.variance(rate), 1e-3 * np.median(family.variance(rate)) + 1e-100)
    residuals = (data.y / data.size - rate) / variance
    return residuals, data.size * variance / family.excess(rate, data.size)


def with_global_theta(data: Observations, design: Design) -> Observations:
    """With θ at its maximum likelihood, if it is still to be estimated."""
    if not data.estimates_theta or data.theta is not None:
        return data
    theta, unadjusted = theta_limits(data.y)[1], np.zeros(data.n)
    for _ in range(_MAX_ITERATIONS):
        eta = design.columns @ _reweighted(data.with_theta(theta), design)[0].coefficients
        before, theta = theta, best_theta(data.y, data.size, data.weights, eta, unadjusted)
        if math.isclose(before, theta, rel_tol=1e-6):
            break
    return data.with_theta(theta)


def _reweighted(data: Observations, design: Design) -> tuple[LeastSquares, np.ndarray, int]:
    """Newton's method with step halving, to the last least-squares fit, its weights and a state.

    The likelihood is concave, so that reaches any finite estimate. Fisher scoring need not: for
    very overdispersed counts it overshoots at every step.
    """
    family, y, size = data.distribution, data.y, data.size
    eta = family.link(family.starting_rate(y, size))
    deviance, floor, state = np.inf, 1e-30 * y.sum() / size.sum(), UNSETTLED
    for iteration in range(_MAX_NEWTON_STEPS):
        checkpoint()
        rate = family.rate(eta)
        variance = np.maximum(family.variance(rate), floor)
        weights = data.weights * size * variance / family.excess(rate, size)
        residuals, observed = (y / size - rate) / variance, family.observed_excess(y, rate, size)
        solved = LeastSquares(design.columns, eta + residuals / observed, weights * observed)
        step = design.columns @ solved.coefficients - eta
        if iteration == _USUAL_STEPS and is_separated(design.columns, family.bound_sides(y, size)):
            state = SEPARATED
        if np.abs(step).max() < 1e-8 * (1 + np.abs(eta).max()):
            if np.ndim(observed):  # standard errors come from the expected information
                solved = LeastSquares(design.columns, eta + residuals, weights)
            return solved, weights, SEPARATED if state == SEPARATED else CONVERGED
        if state == SEPARATED and iteration == _MAX_ITERATIONS - 1:
            break
        # The deviance of large counts is a small difference of large terms.
        rounding = 1e-10 + 1e-14 * float((data.weights * y) @ (1 + np.abs(eta)))
        for _ in range(_MOST_HALVINGS):
            trial = float(data.weights @ family.deviance(y, size, eta + step))
            if trial <= deviance * (1 + 1e-10) + rounding:
                break
            step /= 2
        eta, deviance = eta + step, trial
    return solved, weights, state


@dataclass(frozen=True)
class GlobalOptions(Model[Details, None]):
    """The settings of a model without a kernel. :class:`GlobalRegression` describes them."""

    family: str = "gaussian"
    standardize: bool = False
    metric: str = "euclidean"
    alpha: float = 0.05

    def _global_residuals(self, data: Observations) -> tuple[np.ndarray, np.ndarray]:
        return global_residuals(data)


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

    def _fit(self, data: Observations, runner: Runner) -> Fit[GlobalDetails, None]:
        fit = runner.call(fit_global, data, Design(data.X), Metric(self.metric))
        fit.testing = Testing(self.alpha, "none")
        return require_estimates(fit)
