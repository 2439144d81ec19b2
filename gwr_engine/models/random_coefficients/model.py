"""Random coefficients by non-parametric maximum likelihood. Location plays no part."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...base.errors import GWRError, check_count
from ...base.limits import DEFAULT_SEED, MAX_COMPONENTS, MAX_SEED
from ...base.runner import Runner
from ...covariance.error_covariance import ErrorCovariance
from ...estimation import status as reasons
from ...estimation.diagnostics import Diagnostics
from ...estimation.equation.terms import Product
from ...estimation.estimator import Estimator
from ...estimation.observations import Observations
from ...estimation.solution import Inference, Solution
from ...geometry.metric import Metric
from ...search.criteria import information_criteria
from ...search.plan import Plan
from ...solver.arrays import Estimates
from ...solver.design import Design
from ...solver.families import Family, theta_limits
from ..global_regression import GlobalOptions, GlobalSolution, fit_global, require_estimates
from .mixture import Mixture, MixtureProblem

_MOST_BY_BIC = 10
_LARGE = 5000


@dataclass(frozen=True)
class MixtureDetails:
    """The ``details`` of :class:`RandomCoefficients`.

    Attributes
    ----------
    is_random : array of bool
        Per term, whether it differs between components.
    mass_points, masses : array
        The coefficients as (components, terms), and each component's weight.
    component, probability : array
        Each observation's most probable component, from 1, and how probable it is.
    history : list of float
        The log-likelihood by iteration.
    bics : dict
        The BIC by number of components.
    diverged : bool
        Whether a mass point is running off to infinity.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[:50] += 30
    >>> fit = engine.RandomCoefficients(components=2).fit(data.coords, data.X, data.y)
    >>> fit.details.masses.round(2).tolist()
    [0.75, 0.25]
    """

    is_random: np.ndarray
    mass_points: np.ndarray
    masses: np.ndarray
    component: np.ndarray
    probability: np.ndarray
    history: list[float]
    bics: dict[int, float]
    diverged: bool


@dataclass(frozen=True, eq=False)
class _MixtureEstimator(Estimator):
    """A new observation's component is unknown, so it gets the mean over the components.

    Each has a row of ``coefficients`` for the columns of the ``design``.
    """

    design: Design
    family: Family | None
    masses: np.ndarray
    coefficients: np.ndarray
    variance: float

    @property
    def mass_points(self) -> np.ndarray:
        return self.coefficients @ self.design.to_user.T

    def means(self, X: np.ndarray) -> np.ndarray:
        """Each component's expected value, per unit of size."""
        eta = self.coefficients @ self.design.transform(X).T
        return eta if self.family is None else self.family.rate(eta)

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        coefficients = np.tile(self.masses @ self.mass_points, (len(coords), 1))
        columns = Estimates(coefficients=coefficients, aliased=np.zeros(coefficients.shape, bool))
        if X is not None:
            mean = self.masses @ self.means(X)
            columns["value"] = mean if self.family is None else self.family.link(mean)
            if self.data.has_scale:
                between = self.masses @ np.square(self.means(X) - mean)
                columns["unexplained_variance"] = self.variance + between
        return columns


def _improve(
    start: Mixture, problem: MixtureProblem, cycles: int, tolerance: float
) -> Mixture | None:
    return problem.improve(start, cycles, tolerance)


class _Fitter:
    def __init__(self, problem: MixtureProblem, overall: GlobalSolution, seed: int) -> None:
        self.problem, self.seed, self.n = problem, seed, overall.data.n
        self._log_jacobian = overall.data.log_jacobian()
        eta = overall.details.linear_predictor
        centre = np.linalg.lstsq(problem.design.columns, eta, None)[0]
        centre[0] -= problem.level
        centre /= problem.unit
        variance, self._spread = 1.0, 1.0
        if problem.family is None:
            variance = float(problem.weights @ overall.residuals**2) / self.n
            variance = max(variance / (problem.unit * overall.data.y_scale) ** 2, 1e-100)
            self._spread = math.sqrt(variance)
        elif overall.theta is not None:
            variance = 1 / overall.theta
            self._spread = float(np.sqrt(np.clip(variance, 0.002, 2.0)))
        elif problem.family.name == "poisson":
            excess = (overall.diagnostics.dispersion - 1) / overall.fitted_on_scale.mean()
            self._spread = float(np.sqrt(np.clip(excess, 0.002, 2.0)))
        self.single = Mixture(centre[None], np.ones(1), variance)
        problem.expect(self.single)
        self.single.history, self.single.converged = [self.single.log_likelihood], True
        self._constant_only: _Fitter | None = None
        if problem.random[1:].any():
            nested = copy.copy(problem)
            nested.random = np.arange(len(centre)) == 0
            self._constant_only = _Fitter(nested, overall, seed)

    def parameters(self, count: int) -> int:
        """Coefficients, mass points, free masses, and a Gaussian variance or θ."""
        random, spread = self.problem.random, self.problem.family is None
        spread = spread or self.problem.estimates_theta
        return int(len(random) + (count - 1) * (random.sum() + 1) + spread)

    def bic(self, mixture: Mixture) -> float:
        penalty = self.parameters(len(mixture.masses)) * math.log(self.n)
        return -2 * (mixture.log_likelihood + self._log_jacobian) + penalty

    def _start(self, count: int, number: int, smaller: Mixture) -> Mixture:
        """Odd starts scatter around the global fit; even ones split the last, smaller mixture."""
        problem, generator = self.problem, np.random.default_rng([self.seed, count, number])
        base = smaller if number % 2 == 0 else self.single
        parents = np.arange(len(base.masses))
        parents = np.r_[parents, generator.choice(parents, count - len(parents))]
        shifts = generator.standard_normal((count, len(problem.random))) * problem.random
        shifts *= self._spread * generator.uniform(0.3, 2) / np.sqrt((problem.x**2).mean(axis=1))
        if base is not self.single:
            shifts[: len(base.masses)] = 0.0
        shares = generator.dirichlet(np.full(count, 2.0))
        masses = shares * (base.masses / np.bincount(parents, shares))[parents]
        return Mixture(
            base.coefficients[parents] + shifts, masses, base.variance / 2 ** (number % 2)
        )

    def fit(self, count: int, smaller: Mixture, runner: Runner) -> Mixture | None:
        """Short runs from several starts, and then the best of them to convergence."""
        stage = runner.stages(constant_only=4, starts=6)
        large = self.n > _LARGE
        runs = [self._start(count, number, smaller) for number in range(4 if large else 24)]
        if self._constant_only is not None:
            # Starting from the nested model too, random slopes can never fit worse than it.
            nested = self._constant_only.fit(count, self._constant_only.single, stage.constant_only)
            runs += [] if nested is None else [nested]
        collapsed, tolerance = False, 1e-7 * (self.n if large else 1)
        heats = [(8, 2), (150, 1)] if large else [(15, 4), (1000, 1)]
        for (cycles, kept), step in stage.starts.each(heats):
            results = list(step.map(_improve, runs, self.problem, cycles, tolerance))
            collapsed = collapsed or None in results
            alive = [
                run for run in results if run is not None and math.isfinite(run.log_likelihood)
            ]
            runs = sorted(alive, key=lambda run: -run.log_likelihood)[:kept]
        if not runs:
            return None
        best = self.problem.without_spare_components(runs[0])
        if best.log_likelihood > smaller.log_likelihood + 1e-6:
            return best
        return None if collapsed else smaller


@dataclass(frozen=True)
class RandomCoefficients(GlobalOptions[MixtureDetails]):
    """Coefficients that take one of a few sets of values, wherever an observation lies.

    It is non-parametric maximum likelihood, by EM from several starts. :meth:`fit` returns a
    :class:`Fit` with :class:`MixtureDetails`. Its coefficients and fitted values are posterior
    means.

    Parameters
    ----------
    random_terms : sequence of str
        The variables whose slopes are random, besides the constant.
    components : int, optional
        The number of mass points. None takes the best by BIC, up to 10.
    seed : int
        The same seed gives the same result, on any number of threads.
    family, standardize, metric, alpha, weight_type, theta
        As in :class:`GlobalRegression`.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    This is a finite mixture of regressions. For the family's density f, it maximises over the K
    mass points bₖ and their masses πₖ::

        L = Πᵢ Σₖ πₖ·f(yᵢ; xᵢ'bₖ)

    References
    ----------
    Aitkin (1996): non-parametric maximum likelihood in generalised linear models.
    Dempster, Laird and Rubin (1977): the EM algorithm.
    Varadhan and Roland (2008): its acceleration, SQUAREM.
    Schwarz (1978): BIC.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[:50] += 30
    >>> fit = engine.RandomCoefficients(components=2).fit(data.coords, data.X, data.y)
    >>> fit.details.component[[0, 199]].tolist()
    [2, 1]
    """

    title: ClassVar[str] = "Random coefficients"
    gaussian_only: ClassVar[bool] = False
    random_terms: Sequence[str] = ()
    components: int | None = None
    seed: int = DEFAULT_SEED
    weight_type: str = "frequencies"
    theta: float | None = None
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def for_subset(self, solution: Solution[Any], rows: np.ndarray) -> RandomCoefficients:
        return replace(self, components=len(solution.details.masses))

    def solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[MixtureDetails, None]:
        stage = runner.stages(global_fit=1, mixtures=99)
        check_count("seed", self.seed, 0, MAX_SEED)
        is_random = np.zeros(len(data.terms), dtype=bool)
        is_random[[0, *data.term_numbers(self.random_terms, "a random term")]] = True
        design, metric = Design(data.X), Metric(self.metric)
        overall = stage.global_fit.call(fit_global, data, plan, design, metric)
        problem = MixtureProblem(overall.data, design, is_random)
        fitter = _Fitter(problem, require_estimates(overall), self.seed)
        best, bics, warnings = self._choose(fitter, stage.mixtures)
        if data.estimates_theta:
            data = data.changed(theta=float(np.clip(1 / best.variance, *theta_limits(data.y))))

        coefficients = best.coefficients * problem.unit
        coefficients[:, 0] += problem.level
        variance = best.variance * problem.unit**2
        estimator = _MixtureEstimator(
            data, metric, design, problem.family, best.masses, coefficients, variance
        )
        posterior, figures = problem.expect(best), _diagnostics(fitter, best, data)
        means = data.size * (posterior * estimator.means(data.X)).sum(axis=0)
        fitted = data.y_centre + data.y_scale * means
        std_residuals = data.pearson_residuals(fitted)
        if problem.family is None:
            std_residuals /= math.sqrt(figures.sigma2) * data.y_scale
        details = MixtureDetails(
            is_random,
            estimator.mass_points,
            best.masses,
            posterior.argmax(axis=0) + 1,
            posterior.max(axis=0),
            best.history,
            bics,
            _diverged(problem, best),
        )
        return Solution(
            self.title,
            data,
            plan,
            Inference(estimator, ErrorCovariance(data.weights), None, math.inf),
            figures,
            posterior.T @ estimator.mass_points,
            fitted,
            reasons.all_ok(data.n),
            details,
            warnings + _warnings(problem, best, data),
            std_residuals,
            global_solution=overall,
        )

    def _choose(
        self, fitter: _Fitter, runner: Runner
    ) -> tuple[Mixture, dict[int, float], list[str]]:
        best = last = fitter.single
        bics, warnings = {1: fitter.bic(best)}, []
        counts: Sequence[int] = range(2, _MOST_BY_BIC + 1)
        if self.components is not None:
            check_count("number of components", self.components, 1, MAX_COMPONENTS)
            if fitter.parameters(self.components) > fitter.n - 2:
                raise GWRError(
                    f"{self.components} components need more parameters than there are "
                    "observations. Use fewer components or random terms."
                )
            counts = [count for count in (self.components - 1, self.components) if count > 1]
        for count, step in runner.each(counts):
            hopeless = count > len(best.masses) + 2 or fitter.parameters(count) > fitter.n / 2
            if self.components is None and hopeless:
                break
            mixture = fitter.fit(count, last, step)
            if mixture is None:
                warnings.append(
                    f"With {count} components the error variance collapses to zero, so fewer are "
                    "used. The dependent variable may take too few values for this family."
                )
                break
            last, bics[count] = mixture, fitter.bic(mixture)
            if self.components is not None or bics[count] < fitter.bic(best):
                best = mixture
        if self.components is not None and len(best.masses) < self.components and not warnings:
            warnings.append(
                f"Only {len(best.masses)} of the {self.components} components are distinct and in "
                "use. The others were empty or coincided, and were dropped."
            )
        return best, bics, warnings


def _diagnostics(fitter: _Fitter, mixture: Mixture, data: Observations) -> Diagnostics:
    """Posterior means have seen y, so an RSS or R² of them would flatter the model."""
    problem, parameters = fitter.problem, fitter.parameters(len(mixture.masses))
    gaussian = problem.family is None
    enp = parameters - gaussian - data.estimates_theta
    log_likelihood = mixture.log_likelihood + data.log_jacobian()
    return Diagnostics(
        n=data.n,
        rss=math.nan,
        enp=enp,
        dof=data.n - enp,
        r2=math.nan,
        adj_r2=math.nan,
        log_likelihood=log_likelihood,
        sigma2=mixture.variance * problem.unit**2 * data.weights.mean() if gaussian else math.nan,
        **information_criteria(-2 * log_likelihood, parameters, data.n),
    )


def _diverged(problem: MixtureProblem, mixture: Mixture) -> bool:
    eta = mixture.coefficients @ problem.x
    return problem.family is not None and bool(np.ptp(np.median(eta, axis=1)) > 12)


def _warnings(problem: MixtureProblem, mixture: Mixture, data: Observations) -> list[str]:
    warnings, count = [], len(mixture.masses)
    if not mixture.converged:
        warnings.append("EM had not converged, so the likelihood is flat. Try fewer components.")
    if count > 1 and data.family == "binomial" and data.size.max() == 1:
        warnings.append(
            "One 0/1 outcome per feature says almost nothing about a random constant. Treat the "
            "mass points with caution, or use successes out of trials."
        )
    if _diverged(problem, mixture):
        warnings.append(
            "A mass point is running off to infinity: its component holds only zeros, or only "
            "successes. Its weight is meaningful, but its value and the mean coefficients are not."
        )
    return warnings
