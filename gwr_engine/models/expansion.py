"""The expansion method: each coefficient is a polynomial in the coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from ..base.errors import GWRError, check_choice
from ..base.limits import MAX_PRODUCT_BYTES
from ..base.runner import Runner
from ..covariance.noise import Noise
from ..fitting.assembly import gaussian_fit, smoother_diagnostics
from ..fitting.observations import Observations, independent_columns
from ..fitting.prediction import Predictor
from ..fitting.results import Fit, with_details
from ..fitting.significance import FTest, Testing
from ..geometry.metric import Metric
from ..solver.arrays import Estimates, Solved
from ..solver.design import Design, cross
from .global_regression import GlobalOptions, LeastSquares, LinearUnder, fit_global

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


class _ExpansionPredictor(Predictor):
    takes_noise = True
    _under: LinearUnder | None = None

    def __init__(self, data: Observations, metric: Metric, degree: int) -> None:
        super().__init__(data, metric)
        self.design, self.size = Design(data.X), len(POWERS[degree])
        if data.n * self.design.terms * self.size * 32 > MAX_PRODUCT_BYTES:
            raise GWRError("The expanded model is too large for memory. Use fewer variables.")
        plane = self._plane(data.coords)
        self._centre, spread = plane.mean(axis=0), plane.std(axis=0)
        self._scale = np.where(spread > 1e-9 * spread.max(), spread, np.inf)
        expanded = cross(self.design.columns, self.powers(data.coords))
        # The global terms go first, so that a redundant product is dropped and never they.
        order = np.argsort(np.arange(expanded.shape[1]) % self.size, kind="stable")
        self.kept = np.empty(len(order), dtype=bool)
        self.kept[order] = independent_columns((expanded.T @ expanded)[np.ix_(order, order)])
        if data.n < self.kept.sum() + 3:
            raise GWRError(
                f"There are too few observations: {data.n} for {self.kept.sum()} expanded terms. "
                "Use degree 1 or fewer variables."
            )
        level = float(np.median(data.y))
        self.solved = LeastSquares(expanded[:, self.kept], data.y - level, data.weights)
        self._coefficients, self._root = (
            np.zeros(len(order)),
            np.zeros((len(order), self.kept.sum())),
        )
        self._coefficients[self.kept], self._root[self.kept] = (
            self.solved.coefficients,
            self.solved.root,
        )
        self._coefficients[0] += level

    def _plane(self, coords: np.ndarray) -> np.ndarray:
        if self.metric.name != "great_circle":
            return coords
        # Seen from above the data's centre, which the antimeridian and the poles do not disturb.
        up = self.metric.embed(self.data.coords).mean(axis=0)
        east = np.array([-up[1], up[0], 0.0]) if np.hypot(*up[:2]) > 1e-3 else np.eye(3)[1]
        axes = np.array([east, np.cross(up, east)])
        return self.metric.embed(coords) @ (
            axes.T / np.maximum(np.linalg.norm(axes, axis=1), 1e-50)
        )

    def powers(self, coords: np.ndarray) -> np.ndarray:
        u, v = ((self._plane(coords) - self._centre) / self._scale).T
        return np.column_stack([np.ones(len(u)), u, v, u * u, v * v, u * v][: self.size])

    def under(self, noise: Noise, runner: Runner) -> _ExpansionPredictor:
        other = super().under(noise, runner)
        other._under = runner.call(LinearUnder, self.solved.influence(), noise)
        values, vectors = np.linalg.eigh(other._under.covariance)
        other._root = np.zeros(self._root.shape)
        other._root[self.kept] = vectors * np.sqrt(np.maximum(values, 0.0))
        return other

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        return self.solved.residuals_of(responses)

    def wald(self) -> float:
        """Of all the expanded terms together."""
        added = self.kept & (np.arange(len(self.kept)) % self.size > 0)
        values, root = self._coefficients[added], self._root[added]
        return float(np.square(np.linalg.lstsq(root, values, rcond=None)[0]).sum())

    def in_user_units(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimates as (terms, powers), and their covariance within each term."""
        shape, to_user = (self.design.terms, self.size), self.design.to_user
        root = np.tensordot(to_user, self._root.reshape(*shape, -1), 1)
        return to_user @ self._coefficients.reshape(shape), root @ root.transpose(0, 2, 1)

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        powers, (estimates, covariance) = self.powers(coords), self.in_user_units()
        columns: Estimates = {
            "coefficients": powers @ estimates.T,
            "variances": ((powers @ covariance) * powers).sum(axis=2).T,
            "aliased": np.zeros((len(coords), self.design.terms), dtype=bool),
        }
        if X is not None:
            expanded = cross(self.design.transform(X), powers)
            columns["value"] = expanded @ self._coefficients
            columns["value_variance"] = np.square(expanded @ self._root).sum(axis=1)
            if self._under is not None:
                columns["beyond"] = self._under.beyond(
                    expanded[:, self.kept], self.metric.embed(coords)
                )
        return columns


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

    @property
    def _varying(self) -> tuple[bool, bool]:
        return True, True

    def _allow_for_errors(
        self, fit: Fit[ExpansionDetails, None], runner: Runner
    ) -> Fit[ExpansionDetails, None]:
        allowed = super()._allow_for_errors(fit, runner)
        predictor = cast(_ExpansionPredictor, allowed.predictor)
        if predictor.noise is not None:
            added = fit.details.test.df1
            test = FTest(predictor.wald() / added, added, predictor.test_dof)
            allowed.details = self._details(predictor, test)
        return allowed

    def _details(self, predictor: _ExpansionPredictor, test: FTest) -> ExpansionDetails:
        estimates, covariance = predictor.in_user_units()
        variance, kept = predictor.sigma2 or np.nan, predictor.kept.reshape(len(estimates), -1)
        term_tests = []
        for values, block, present in zip(estimates[:, 1:], covariance[:, 1:, 1:], kept[:, 1:]):
            count = int(present.sum()) or np.nan
            wald = values[present] @ np.linalg.solve(
                block[np.ix_(present, present)], values[present]
            )
            term_tests.append(FTest(float(wald / count / variance), count, predictor.test_dof))
        return ExpansionDetails(
            POWERS[self.degree],
            np.where(kept, estimates, np.nan),
            np.where(kept, np.sqrt(variance * np.einsum("tii->ti", covariance)), np.nan),
            test,
            term_tests,
        )

    def _fit(self, data: Observations, runner: Runner) -> Fit[ExpansionDetails, None]:
        stage = runner.stages(solve=7, estimate=1, global_fit=2)
        check_choice("degree", self.degree, POWERS)
        testing, metric = Testing(self.alpha, self.correction), Metric(self.metric)
        predictor = stage.solve.call(_ExpansionPredictor, data, metric, self.degree)
        terms = len(data.terms)
        added = int(predictor.kept.sum()) - terms
        if not added:
            raise GWRError("All observations lie at one place. Check the coordinates.")
        at_data = predictor.estimate(data.coords, None, stage.estimate)
        columns: Solved = {**predictor.solved.scores(data.apart), **at_data}
        fit = gaussian_fit(self.title, columns, predictor, smoother_diagnostics(data, columns))
        fit.global_fit = stage.global_fit.call(fit_global, data, predictor.design, metric)
        fit.testing, fit.effective_tests = testing, np.full(terms, fit.enp / terms)

        gain, kept = (fit.global_fit.rss - fit.rss) / added / (fit.sigma2 or np.nan), predictor.kept
        details = self._details(predictor, FTest(gain, added, fit.diagnostics.dof))
        if not kept.all():
            fit.warnings.append(
                f"{(~kept).sum()} expanded terms duplicate others and were left out. That happens "
                "when a variable is a coordinate, or the features lie along a line."
            )
        return with_details(fit, details)
