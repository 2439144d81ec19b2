"""The expansion method: each coefficient is a polynomial in the coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..base.errors import GWRError, check_choice
from ..base.limits import MAX_PRODUCT_BYTES
from ..base.runner import Runner
from ..covariance.error_covariance import ErrorCovariance
from ..estimation.equation.terms import Product
from ..estimation.estimator import Estimator
from ..estimation.least_squares import LeastSquares, Sandwich
from ..estimation.observations import Observations, independent_columns
from ..estimation.solution import Solution
from ..fitting.assembly import gaussian_solution, smoother_diagnostics
from ..geometry.metric import Metric
from ..inference.significance import FTest
from ..inference.study import Varying
from ..search.plan import Plan
from ..solver.arrays import Estimates, Solved
from ..solver.design import Design, cross
from .global_regression import GlobalOptions, fit_global, with_constant_raised

POWERS = {1: ("1", "u", "v"), 2: ("1", "u", "v", "u²", "v²", "uv")}


@dataclass(frozen=True)
class ExpansionDetails:
    """The ``details`` of an :class:`Expansion`.

    Attributes
    ----------
    powers : tuple of str
        What each term is multiplied by. u runs east and v north, each with mean 0 and standard
        deviation 1.
    estimates, std_errors : (terms, powers) array
        NaN marks a redundant product.
    test : FTest
        Of the model against the global regression.
    term_tests : list of FTest
        Of each term's expansion against none.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.Expansion(degree=1).fit(data.coords, data.X, data.y)
    >>> fit.details.powers
    ('1', 'u', 'v')
    """

    powers: tuple[str, ...]
    estimates: np.ndarray
    std_errors: np.ndarray
    test: FTest
    term_tests: list[FTest]


class _Polynomial:
    """The powers of the centred, scaled coordinates."""

    def __init__(self, coords: np.ndarray, metric: Metric, degree: int) -> None:
        self.powers, self._metric, self._axes = POWERS[degree], metric, None
        if metric.name == "great_circle":
            # Seen from above the data's centre, which the antimeridian and poles do not disturb.
            up = metric.embed(coords).mean(axis=0)
            east = np.array([-up[1], up[0], 0.0]) if np.hypot(*up[:2]) > 1e-3 else np.eye(3)[1]
            axes = np.array([east, np.cross(up, east)])
            self._axes = axes.T / np.maximum(np.linalg.norm(axes, axis=1), 1e-50)
        plane = self._plane(coords)
        self._centre, spread = plane.mean(axis=0), plane.std(axis=0)
        self._scale = np.where(spread > 1e-9 * spread.max(), spread, np.inf)

    def _plane(self, coords: np.ndarray) -> np.ndarray:
        return coords if self._axes is None else self._metric.embed(coords) @ self._axes

    def at(self, coords: np.ndarray) -> np.ndarray:
        u, v = ((self._plane(coords) - self._centre) / self._scale).T
        return np.column_stack([np.ones(len(u)), u, v, u * u, v * v, u * v][: len(self.powers)])


@dataclass(frozen=True, eq=False)
class _ExpansionEstimator(Estimator):
    """Of the products of terms and powers, those that are ``kept`` have ``coefficients``.

    Their covariance is RR', for the ``root`` R.
    """

    is_linear: ClassVar[bool] = True
    design: Design
    polynomial: _Polynomial
    kept: np.ndarray
    solved: LeastSquares
    coefficients: np.ndarray
    root: np.ndarray
    sandwich: Sandwich | None = None

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        powers, (estimates, covariance) = self.polynomial.at(coords), self._in_user_units()
        columns: Estimates = {
            "coefficients": powers @ estimates.T,
            "variances": ((powers @ covariance) * powers).sum(axis=2).T,
            "aliased": np.zeros((len(coords), self.design.terms), dtype=bool),
        }
        if X is not None:
            expanded = cross(self.design.transform(X), powers)
            columns["value"] = expanded @ self.coefficients
            columns["value_variance"] = np.square(expanded @ self.root).sum(axis=1)
            if self.sandwich is not None:
                x, points = expanded[:, self.kept], self.metric.embed(coords)
                columns["new_spatial_variance"] = self.sandwich.new_spatial_variance(x, points)
        return columns

    def under(self, covariance: ErrorCovariance, runner: Runner) -> Estimator:
        sandwich = runner.call(Sandwich, self.solved.influence(), covariance)
        values, vectors = np.linalg.eigh(sandwich.covariance)
        root = _filled(vectors * np.sqrt(np.maximum(values, 0.0)), self.kept)
        return replace(self, root=root, sandwich=sandwich)

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        return self.solved.residuals_of(responses)

    def retested(self, details: ExpansionDetails, dof: float) -> ExpansionDetails:
        """With Wald's test of all the expanded terms together."""
        if self.sandwich is None:
            return details
        added = self.kept & (np.arange(len(self.kept)) % len(details.powers) > 0)
        whitened = np.linalg.lstsq(self.root[added], self.coefficients[added], rcond=None)[0]
        wald, count = float(np.square(whitened).sum()), details.test.df1
        return self.details(FTest(wald / count, count, dof), 1.0)

    def details(self, test: FTest, scale: float) -> ExpansionDetails:
        estimates, covariance = self._in_user_units()
        kept, term_tests = self.kept.reshape(len(estimates), -1), []
        for values, block, used in zip(estimates[:, 1:], covariance[:, 1:, 1:], kept[:, 1:]):
            count = int(used.sum()) or np.nan
            wald = values[used] @ np.linalg.solve(block[np.ix_(used, used)], values[used])
            term_tests.append(FTest(float(wald / count / scale), count, test.df2))
        return ExpansionDetails(
            self.polynomial.powers,
            np.where(kept, estimates, np.nan),
            np.where(kept, np.sqrt(scale * np.einsum("tii->ti", covariance)), np.nan),
            test,
            term_tests,
        )

    def _in_user_units(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimates as (terms, powers), and their covariance within each term."""
        shape, to_user = (self.design.terms, len(self.polynomial.powers)), self.design.to_user
        root = np.tensordot(to_user, self.root.reshape(*shape, -1), 1)
        return to_user @ self.coefficients.reshape(shape), root @ root.transpose(0, 2, 1)


def _filled(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """With a row of zeros for each product that was dropped."""
    table = np.zeros((len(kept), *values.shape[1:]))
    table[kept] = values
    return table


def _expand(data: Observations, metric: Metric, degree: int) -> _ExpansionEstimator:
    design, size = Design(data.X), len(POWERS[degree])
    if data.n * design.terms * size * 32 > MAX_PRODUCT_BYTES:
        raise GWRError("The expanded model is too large for memory. Use fewer variables.")
    polynomial = _Polynomial(data.coords, metric, degree)
    expanded = cross(design.columns, polynomial.at(data.coords))
    # The global terms go first, so that a redundant product is dropped and never they.
    order = np.argsort(np.arange(expanded.shape[1]) % size, kind="stable")
    kept = np.empty(len(order), dtype=bool)
    kept[order] = independent_columns((expanded.T @ expanded)[np.ix_(order, order)])
    if data.n < kept.sum() + 3:
        raise GWRError(
            f"There are too few observations: {data.n} for {kept.sum()} expanded terms. "
            "Use degree 1 or fewer variables."
        )
    y_shift = float(np.median(data.y))
    solved = LeastSquares(expanded[:, kept], data.y - y_shift, data.weights)
    coefficients = with_constant_raised(_filled(solved.coefficients, kept), y_shift)
    root = _filled(solved.root, kept)
    return _ExpansionEstimator(data, metric, design, polynomial, kept, solved, coefficients, root)


@dataclass(frozen=True)
class Expansion(GlobalOptions[ExpansionDetails]):
    """Each coefficient is a polynomial in the coordinates, in one least-squares fit.

    :meth:`fit` returns a :class:`Fit` with :class:`ExpansionDetails`.

    Parameters
    ----------
    degree : int
        1 is linear, and 2 quadratic.
    correction, errors
        As in :class:`GWR`.
    family, standardize, metric, alpha
        As in :class:`GlobalRegression`. The family must be gaussian.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    For the centred, scaled coordinates u and v, each term's coefficient is::

        b(u, v) = c₀ + c₁u + c₂v, and for degree 2 also + c₃u² + c₄v² + c₅uv

    References
    ----------
    Casetti (1972): the expansion method.
    Fotheringham, Charlton and Brunsdon (1998): its relation to GWR.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.Expansion(degree=1).fit(data.coords, data.X, data.y)
    >>> fit.details.test.p < 0.05
    True
    """

    title: ClassVar[str] = "Expansion method"
    degree: int = 1
    correction: str = "effective"
    errors: str = "classical"
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    @property
    def varying(self) -> Varying:
        return Varying(slopes=True, constant=True)

    def solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[ExpansionDetails, None]:
        stage = runner.stages(solve=7, estimate=1, global_fit=2)
        check_choice("degree", self.degree, POWERS)
        estimator = stage.solve.call(_expand, data, Metric(self.metric), self.degree)
        terms, kept = len(data.terms), estimator.kept
        added = int(kept.sum()) - terms
        if not added:
            raise GWRError("All observations lie at one place. Check the coordinates.")
        at_data = estimator.estimate(data.coords, None, stage.estimate)
        columns: Solved = {**estimator.solved.scores(plan.cv_groups), **at_data}
        figures = smoother_diagnostics(data, columns)
        overall = stage.global_fit.call(fit_global, data, plan, estimator.design, estimator.metric)
        scale = figures.sigma2 or np.nan
        test = FTest((overall.rss - figures.rss) / added / scale, added, figures.dof)
        details = estimator.details(test, scale)
        solution = gaussian_solution(self.title, estimator, plan, columns, figures, details)
        if not kept.all():
            warning = (
                f"{(~kept).sum()} expanded terms duplicate others and were left out. That happens "
                "when a variable is a coordinate, or the features lie along a line."
            )
            solution = solution.with_warnings(last=[warning])
        tests = np.full(terms, figures.enp / terms)
        return replace(solution, global_solution=overall, effective_tests=tests)
