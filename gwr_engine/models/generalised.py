"""Global regressions that are weighted by their errors' covariance: GLS, and random intercepts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import optimize

from ..base.errors import GWRError, present
from ..base.runner import Runner, checkpoint
from ..covariance.cholesky import CholeskyFactor
from ..covariance.components import ErrorModel, VarianceComponents
from ..covariance.error_covariance import ErrorCovariance
from ..covariance.groups import Sites
from ..covariance.kriging import PointCovariance
from ..covariance.local_variance import LocalVariance
from ..covariance.probes import EXACT_UP_TO
from ..covariance.shared_errors import SharedErrors
from ..estimation.diagnostics import gaussian_diagnostics
from ..estimation.equation.terms import Product
from ..estimation.glm import global_residuals
from ..estimation.least_squares import LeastSquares, Sandwich
from ..estimation.observations import Observations
from ..estimation.solution import Inference, Solution
from ..fitting.assembly import gaussian_solution
from ..geometry.cells import totals
from ..geometry.metric import Metric
from ..inference.reml import ComponentFitter
from ..search.criteria import information_criteria
from ..search.plan import Plan
from ..solver.arrays import Estimates, Solved
from ..solver.design import Design
from .global_regression import GlobalEstimator, GlobalOptions, fit_global, with_constant_raised

_CONDITIONED_ON, _KRIGED_FROM = 30, 20
_VARIANCES = ("nugget", "group", "spatial")


@dataclass(frozen=True)
class GeneralisedDetails:
    """The ``details`` of a :class:`GLS` or :class:`RandomIntercept`. ``fit.errors`` has the rest.

    Attributes
    ----------
    restricted_log_likelihood : float
        NaN unless the estimates maximise it. ``fit.log_likelihood`` is always the full one.
    likelihood_ratio : float
        Twice the gain in the full log-likelihood over the global regression.
    effects : array or None
        For a random intercept: the conditional mean of each observation's group effect.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> groups = data.coords[:, 1] // 10_000
    >>> fit = engine.RandomIntercept().fit(data.coords, data.X, data.y + groups, groups=groups)
    >>> len(set(fit.details.effects))
    10
    """

    restricted_log_likelihood: float
    likelihood_ratio: float
    effects: np.ndarray | None


class _Whitened:
    """Least squares on L⁻¹X and L⁻¹y, where Σ is LL' times a ``scale`` that is estimated here."""

    def __init__(
        self, table: np.ndarray, log_determinant: float, design: Design, restricted: bool
    ) -> None:
        self.columns, y = table[:, :-1], table[:, -1]
        self.solved = LeastSquares(self.columns, y, np.ones(len(y)))
        self.squares = float(np.square(y - self.columns @ self.solved.coefficients).sum())
        count = len(y) - design.terms if restricted else len(y)
        self.scale = max(self.squares / count, 1e-300)
        if restricted:
            log_determinant -= 2 * np.linalg.slogdet(design.to_user @ self.solved.root)[1]
        self.minus_two_log = count * (math.log(2 * math.pi * self.scale) + 1) + log_determinant

    @property
    def covariance(self) -> np.ndarray:
        """With n − p under either likelihood, as nlme has it."""
        return self.solved.covariance * self.squares / (len(self.columns) - len(self.solved.root))


@dataclass(frozen=True)
class _Estimate:
    components: VarianceComponents
    coefficients: np.ndarray
    covariance: np.ndarray
    minus_two_log: float
    covariance_parameters: int = 1  # beside the nugget


@dataclass(frozen=True, eq=False)
class _KrigingEstimator(GlobalEstimator):
    """Adds the kriged residual, if the errors have a ``spatial`` part."""

    has_intervals: ClassVar[bool] = False
    spatial: PointCovariance | None
    residuals: np.ndarray
    own_variance: float

    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        columns = super().estimate(coords, X, runner)
        if X is not None:
            columns["unexplained_variance"] = np.full(len(X), self.own_variance)
        if X is not None and self.spatial is not None:
            kriged, variance = runner.call(self._kriged_residuals, self.metric.embed(coords))
            columns["value"] += kriged
            columns["unexplained_variance"] += variance
        return columns

    def _kriged_residuals(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spatial = present(self.spatial)
        nearest = spatial.nearest(points, _KRIGED_FROM)
        weights, variance = spatial.krige(points, nearest)
        return (weights * self.residuals[nearest]).sum(axis=1), variance


def _covariance_of(
    sites: Sites, components: VarianceComponents, weights: np.ndarray
) -> PointCovariance:
    own = components.nugget / weights
    return PointCovariance(
        sites.points, own, components.spatial, components.range, components.group, sites.groups
    )


def _rescaled(components: VarianceComponents, scale: float) -> VarianceComponents:
    variances = {name: scale * getattr(components, name) for name in _VARIANCES}
    return replace(components, **variances)  # type: ignore[arg-type]


@dataclass(frozen=True)
class _Generalised(GlobalOptions[GeneralisedDetails]):
    has_group_effects: ClassVar[bool] = True
    restricted: bool = True
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def _estimate(
        self, data: Observations, sites: Sites, design: Design, restricted: bool, runner: Runner
    ) -> _Estimate:
        raise NotImplementedError

    def solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[GeneralisedDetails, None]:
        stage = runner.stages(sites=1, estimate=10, full_likelihood=9 if self.restricted else 0)
        design, metric = Design(data.X), Metric(self.metric)
        sites, overall = stage.sites.both(
            lambda: Sites(data.coords, metric, data.groups, data.X),
            lambda: fit_global(data, plan, design, metric),
        )
        if overall.is_exact:
            raise GWRError(
                "The variables fit y exactly, so there is no error to model. Check them."
            )
        best = full = self._estimate(data, sites, design, self.restricted, stage.estimate)
        if self.restricted:  # restricted likelihoods do not compare between models
            full = self._estimate(data, sites, design, False, stage.full_likelihood)

        components, mean_weight = best.components, float(data.weights.mean())
        coefficients = with_constant_raised(best.coefficients, float(np.median(data.y)))
        marginal = residuals = data.y - design.columns @ coefficients
        variance = components.nugget / mean_weight + components.shared
        effects = None
        if isinstance(self, RandomIntercept):
            effects = _group_effects(present(sites.groups), components, residuals, data.weights)
            residuals, variance = residuals - effects, variance - components.group
        parameters = design.terms + best.covariance_parameters
        likelihood = data.likelihood()
        jacobian = data.log_jacobian()
        minus_two_log = full.minus_two_log - 2 * jacobian
        figures = replace(
            gaussian_diagnostics(likelihood, residuals, None, parameters, data.n - parameters),
            sigma2=variance * mean_weight,
            log_likelihood=-minus_two_log / 2,
            adj_r2=math.nan,
            **information_criteria(minus_two_log, parameters + 1, data.n),  # type: ignore[arg-type]
        )
        spatial = _covariance_of(sites, components, data.weights) if components.spatial else None
        covariance = best.covariance / figures.sigma2
        own_variance = components.nugget / mean_weight + components.group
        estimator = _KrigingEstimator(
            data, metric, design, coefficients, covariance, spatial, marginal, own_variance
        )
        dof = min(components.dof, data.n - design.terms)
        errors = ErrorModel(
            **{name: getattr(components, name) for name in (*_VARIANCES, "row", "range")},
            variance_ratio=1.0,
            dispersion=math.nan,
            grouping=sites.grouping,
            groups=sites.group_count,
            dof=dof,
            probes=0,
            independent=not components.shared,
        )
        restricted = jacobian - best.minus_two_log / 2 if self.restricted else math.nan
        gain = 2 * (figures.log_likelihood - overall.log_likelihood)
        details = GeneralisedDetails(restricted, gain, effects)
        columns: Solved = {**estimator.repeated(data.n), "residuals": residuals}
        own = Inference(estimator, ErrorCovariance(data.weights, figures.sigma2), None, dof, errors)
        solution = gaussian_solution(
            self.title, estimator, plan, columns, figures, details, own=own
        )
        return replace(solution, global_solution=overall)


def _table(data: Observations, design: Design) -> np.ndarray:
    return np.column_stack([design.columns, data.y - np.median(data.y)])


@dataclass(frozen=True)
class GLS(_Generalised):
    """One equation, with errors that are correlated over space: nugget + spatial·exp(−d/range).

    Rows in groups get a group effect too, if the data support one. :meth:`fit` returns a
    :class:`Fit` with :class:`GeneralisedDetails` and an :class:`ErrorModel`. Its fitted values
    are Xb, and a prediction adds the kriged residual.

    Parameters
    ----------
    restricted : bool
        Estimate the covariance by restricted maximum likelihood (REML); else by the full one.
    family, standardize, metric, alpha
        As in :class:`GlobalRegression`. The family must be gaussian.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    Generalised least squares. For the distance d and the prior weights a::

        Σᵢⱼ = nugget/aᵢ·[i = j] + group·[same group] + spatial·exp(−dᵢⱼ/range)
        b = (X'Σ⁻¹X)⁻¹X'Σ⁻¹y, and Var b = (X'Σ⁻¹X)⁻¹

    Above 1,024 observations, the variances are estimated from blocks of rows, each row is
    conditioned on 30 neighbours, and Var b is the sandwich covariance of that estimate.

    References
    ----------
    Cressie (1993): regression with spatially correlated errors, and kriging.
    Pinheiro and Bates (2000): the likelihoods, as in nlme.
    Patterson and Thompson (1971): REML.
    Vecchia (1988): conditioning on neighbours.

    This project's own, with no published source or peer review: the choice of the blocks, and the
    rule that keeps a group effect.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GLS().fit(data.coords, data.X, data.y + data.coords[:, 0] / 10_000)
    >>> fit.errors.spatial > 0 and fit.aicc < fit.global_fit.aicc
    True
    """

    title: ClassVar[str] = "Correlated errors (GLS)"

    def _estimate(
        self, data: Observations, sites: Sites, design: Design, restricted: bool, runner: Runner
    ) -> _Estimate:
        stage = runner.stages(components=6, factor=3, sandwich=1)
        if len(sites.places) < 8:
            raise GWRError(
                f"The observations lie at only {len(sites.places)} places, too few to learn how "
                "errors are correlated over space. Use the random intercept model."
            )
        exact = data.n <= EXACT_UP_TO
        blocks = [np.arange(data.n)] if exact else None
        fitter = ComponentFitter(sites, data.X, *global_residuals(data), None, blocks, restricted)
        components = stage.components.call(fitter.correlated, 1e-10 if exact else 1e-3)
        covariance = _covariance_of(sites, components, data.weights)
        factor = CholeskyFactor(covariance, sites.row_rank, _CONDITIONED_ON, stage.factor)
        white = _Whitened(
            factor.whitened(_table(data, design)), factor.log_determinant, design, restricted
        )
        components, variances = _rescaled(components, white.scale), white.covariance
        if not exact:  # the weighting is approximate, so its own variances are not quite right
            influence = factor.whitened(white.columns @ white.solved.covariance, transposed=True)
            shared = SharedErrors.of(sites, components, LocalVariance(), stage.sandwich)
            errors = ErrorCovariance(data.weights, components=components, shared=shared)
            variances = Sandwich(influence, errors).covariance
        count = 3 if components.group else 2
        return _Estimate(
            components, white.solved.coefficients, variances, white.minus_two_log, count
        )


@dataclass(frozen=True)
class RandomIntercept(_Generalised):
    """One equation, with a normal effect for each group: a linear mixed model.

    The groups are those given to :meth:`fit`, or else the rows at one place or in one tight
    cluster. It returns a :class:`Fit` with :class:`GeneralisedDetails` and an :class:`ErrorModel`.
    Its fitted values include the effects, and a prediction is for a new group.

    Parameters
    ----------
    restricted : bool
        Estimate the variances by restricted maximum likelihood (REML); else by the full one.
    family, standardize, metric, alpha
        As in :class:`GlobalRegression`. The family must be gaussian.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    For observation i in the group g, with the prior weight a::

        yᵢ = xᵢ'b + u_g + eᵢ, with Var u = group and Var eᵢ = nugget/aᵢ

    b is the generalised least-squares estimate. With r = y − Xb, a group's effect is its
    conditional mean, group·Σar/(nugget + group·Σa). The t tests' degrees of freedom are the groups
    less the terms that are constant within them, or n less the terms if Var u is 0.

    References
    ----------
    Pinheiro and Bates (2000): linear mixed models.
    Bates and others (2015): lme4, with which the estimates agree.
    Patterson and Thompson (1971): REML.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> groups = data.coords[:, 1] // 10_000
    >>> fit = engine.RandomIntercept().fit(data.coords, data.X, data.y + groups, groups=groups)
    >>> fit.errors.group > fit.errors.nugget
    True
    """

    title: ClassVar[str] = "Random intercept"

    def _estimate(
        self, data: Observations, sites: Sites, design: Design, restricted: bool, runner: Runner
    ) -> _Estimate:
        if sites.groups is None:
            raise GWRError(
                "A random intercept needs at least 3 groups, some with several observations. Give "
                "the field that names each one's site, village or person under 'Group'."
            )
        return runner.call(_random_intercept, data, sites.groups, design, restricted)


def _group_effects(
    groups: np.ndarray, components: VarianceComponents, residuals: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The conditional mean of each row's."""
    sums, sizes = np.bincount(groups, weights * residuals), np.bincount(groups, weights)
    return (components.group * sums / (components.nugget + components.group * sizes))[groups]


def _random_intercept(
    data: Observations, groups: np.ndarray, design: Design, restricted: bool
) -> _Estimate:
    """Taking a share of its group's mean off each row whitens it, so the cost is linear."""
    unit = float(data.weights.mean())
    weights, table = data.weights / unit, _table(data, design)
    sizes = np.bincount(groups, weights)
    means = totals(groups, table * weights[:, None]) / sizes[:, None]

    def whitened(ratio: float) -> _Whitened:
        checkpoint()
        shares = 1 - (1 + ratio * sizes) ** -0.5
        white = (table - (means * shares[:, None])[groups]) * np.sqrt(weights)[:, None]
        log_determinant = float(np.log1p(ratio * sizes).sum() - np.log(weights).sum())
        return _Whitened(white, log_determinant, design, restricted)

    def loss(logarithm: float) -> float:
        return whitened(math.exp(logarithm)).minus_two_log

    start = min(range(-12, 19, 3), key=loss)
    found = optimize.minimize_scalar(
        loss, bounds=(start - 3, start + 3), method="bounded", options={"xatol": 1e-7}
    )
    ratio = math.exp(found.x) if found.fun < whitened(0.0).minus_two_log else 0.0
    white, within = whitened(ratio), table[:, :-1] - means[groups, :-1]
    between = int((np.abs(within).max(axis=0) < 1e-9).sum())
    dof = max(len(sizes) - between, 1) if ratio else math.inf
    components = VarianceComponents(white.scale * unit, group=white.scale * ratio, dof=dof)
    return _Estimate(
        components,
        white.solved.coefficients,
        white.solved.covariance * white.scale,
        white.minus_two_log,
    )
