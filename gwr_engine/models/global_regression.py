"""One set of coefficients for the whole map: least squares, Poisson or logistic regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.errors import GWRError
from ..base.runner import Runner, checkpoint
from ..fitting.assembly import count_fit, gaussian_fit, smoother_diagnostics
from ..fitting.model import Model
from ..fitting.observations import Observations
from ..fitting.prediction import Predictor
from ..fitting.results import Details, Fit, GlobalDetails, with_details
from ..fitting.significance import Testing
from ..geometry.metric import Metric
from ..solver.arrays import Estimates, Solved
from ..solver.design import Design
from ..solver.families import FAMILIES
from ..solver.irls import SEPARATED
from ..solver.linear import FULL_LEVERAGE

_MAX_ITERATIONS = 50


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

    def scores(self) -> Solved:
        residuals = self._y - self._columns @ self.coefficients
        variance = np.square(self._columns @ self.root).sum(axis=1)
        leverage = np.minimum(self._weights * variance, 1.0)
        return {
            "residuals": residuals,
            "leverage": leverage,
            "value_variance": variance,
            "left_out": left_out_errors(residuals, leverage, self._y),
        }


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


def fit_global(data: Observations, design: Design, metric: Metric) -> Fit[GlobalDetails, None]:
    if data.family == "gaussian":
        level, weights = float(np.median(data.y)), data.weights
        solved = LeastSquares(design.columns, data.y - level, weights)
        predictor = GlobalPredictor(
            data, metric, design, solved.coefficients, solved.covariance, level
        )
        columns: Solved = {**solved.scores(), **predictor.repeated(data.n)}
        fit = gaussian_fit(
            "Global regression", columns, predictor, smoother_diagnostics(data, columns)
        )
    else:
        solved, weights, converged = _reweighted(data, design)
        predictor = GlobalPredictor(data, metric, design, solved.coefficients, solved.covariance)
        columns = {**solved.scores(), **predictor.repeated(data.n)}
        columns["eta"] = design.columns @ solved.coefficients
        if not converged:
            columns["state"] = np.full(data.n, SEPARATED)
        fit = count_fit("Global regression", columns, predictor)
    centred = design.columns[:, 1:] - np.average(design.columns[:, 1:], axis=0, weights=weights)
    vifs = (weights @ centred**2) * np.diagonal(solved.covariance)[1:]
    return with_details(fit, GlobalDetails(vifs, weights, design.columns @ predictor.coefficients))


def require_estimates(fit: Fit[GlobalDetails, None]) -> Fit[GlobalDetails, None]:
    if np.isnan(fit.coefficients[0]).any():
        raise GWRError(
            "The model has no finite estimate: some variable, or a mix of them, tells the "
            "outcome exactly (separation), such as a category with only zeros. Remove that "
            "variable, or merge the category with another."
        )
    return fit


def _reweighted(data: Observations, design: Design) -> tuple[LeastSquares, np.ndarray, bool]:
    """Newton's method with step halving. Under separation the steps never become small."""
    family, y, size = FAMILIES[data.family], data.y, data.size
    eta = family.link(family.starting_rate(y, size))
    deviance, floor = np.inf, 1e-30 * y.sum() / size.sum()
    for _ in range(_MAX_ITERATIONS):
        checkpoint()
        rate = family.rate(eta)
        variance = np.maximum(family.variance(rate), floor)
        weights = data.weights * size * variance
        solved = LeastSquares(design.columns, eta + (y / size - rate) / variance, weights)
        step = design.columns @ solved.coefficients - eta
        if np.abs(step).max() < 1e-8 * (1 + np.abs(eta).max()):
            return solved, weights, bool(np.quantile(np.abs(eta - np.median(eta)), 0.9) < 100)
        for _ in range(30):
            trial = float(data.weights @ family.deviance(y, size, eta + step))
            if trial <= deviance * (1 + 1e-10) + 1e-10:
                break
            step /= 2
        eta, deviance = eta + step, trial
    return solved, weights, False


@dataclass(frozen=True)
class GlobalOptions(Model[Details, None]):
    """The settings of a model without a kernel. :class:`GlobalRegression` describes them."""

    family: str = "gaussian"
    standardize: bool = False
    metric: str = "euclidean"
    alpha: float = 0.05


@dataclass(frozen=True)
class GlobalRegression(GlobalOptions[GlobalDetails]):
    """One equation for the whole map: least squares, Poisson or logistic regression.

    :meth:`fit` returns a :class:`Fit` with :class:`GlobalDetails`. Every row of its
    coefficients is the same.

    Parameters
    ----------
    family, standardize, alpha
        As in :class:`GWR`.
    metric : str
        How to read the coordinates, as in :class:`GWR`.
    weight_type : str
        As in :class:`GWR`.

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

    def _fit(self, data: Observations, runner: Runner) -> Fit[GlobalDetails, None]:
        fit = runner.call(fit_global, data, Design(data.X), Metric(self.metric))
        fit.testing = Testing(self.alpha, "none")
        return require_estimates(fit)
