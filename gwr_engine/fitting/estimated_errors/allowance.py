"""Gives a finished fit the standard errors of its estimated error model: those of CΣC'."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...base.errors import GWRError, present
from ...base.limits import DEFAULT_SEED
from ...base.native import single_threaded_blas
from ...base.runner import Runner
from ...covariance.local_variance import LocalVariance, find_local_variance
from ...covariance.matern import ROUGH
from ...covariance.noise import Noise
from ...covariance.parts import Parts
from ...covariance.variance_function import quarters_ratio
from ...search.criteria import PERFECT_FIT
from ..results import Bandwidth, Details, Fit
from .study import ErrorModel

_MOST_EXCESS = 1.5


def working_weights(fit: Fit) -> np.ndarray:
    """The precision that the classical model gives each residual; for counts, on the link scale."""
    data = fit.data
    if data.family == "gaussian":
        return data.weights
    family, rate = data.distribution, fit.fitted / data.size
    variance = np.maximum(family.variance(rate), 1e-6 * data.y.sum() / data.size.sum())
    return data.weights * data.size * variance / family.excess(rate, data.size)


def has_no_errors(fit: Fit) -> bool:
    """What an exact fit leaves is rounding."""
    exact = fit.data.family == "gaussian" and not fit.r2 < 1 - PERFECT_FIT
    return exact or not present(fit.study).parts.nugget > 0


def own_dispersions(fit: Fit) -> np.ndarray:
    """Each row's own variance over that which the classical model gives it, up to a factor."""
    parts, weights = present(fit.study).parts, working_weights(fit)
    return parts.nugget + parts.row * weights if parts.row else np.ones(len(weights))


def local_variance_of(fit: Fit) -> LocalVariance:
    study, trust = present(fit.study), fit.predictor.trust
    parts, gaussian = study.parts, fit.data.family == "gaussian"
    if not gaussian and parts.nugget <= 1 and not parts.row:
        return LocalVariance()
    residuals = fit.pearson_residuals / np.sqrt(own_dispersions(fit))
    if fit.leverage is not None:
        residuals /= np.sqrt(np.maximum(1 - fit.leverage, 0.05))
    counted = np.ones(fit.data.n, dtype=bool) if trust is None else trust > 0
    causes = fit.data.X_and_time if gaussian else None
    return find_local_variance(study.sites, causes, residuals, counted, parts)


def variance_causes(fit: Fit, local: LocalVariance) -> list[str]:
    variables = [] if local.by_variables is None else local.by_variables.variables
    names = [*fit.terms[1:], "time"]
    return [names[variable] for variable in variables] + ["place"] * bool(local.over_map)


def _matched(fit: Fit, noise: Noise, runner: Runner) -> Noise:
    """What the fit leaves beyond the errors is misfit, which counts as noise, as classically."""
    data, parts, dof = fit.data, noise.parts, fit.diagnostics.dof
    weights = noise.weights * (1.0 if fit.predictor.trust is None else fit.predictor.trust)
    gaussian, expected = data.family == "gaussian", float(np.mean(noise.weights * noise.own))
    observed = (
        fit.sigma2 if gaussian else float(np.sum(fit.pearson_residuals**2 / data.weights)) / dof
    )
    if not expected > 0:  # beside a local model that fits exactly
        return noise.with_parts(replace(parts, nugget=observed))
    if gaussian and not parts.shared:
        ratio = observed / expected
        return noise.with_parts(replace(parts, nugget=ratio * parts.nugget, row=ratio * parts.row))
    if parts.shared:
        count = int(np.clip(100_000 // data.n, 2, 24))
        errors = noise.draw(np.random.default_rng(DEFAULT_SEED), count)
        left = fit.predictor.residuals_of(errors, weights, runner)
        expected = float(weights @ np.square(left).mean(axis=1)) / dof
    if gaussian and parts.smoothness > ROUGH and expected > _MOST_EXCESS * observed > 0:
        # A smooth error's size is inferred from its finest detail, and can come out far too large.
        return noise.with_spatial_times(_MOST_EXCESS * observed / expected)
    by_chance = (
        0.0 if gaussian or parts.nugget > 1 or parts.row else present(fit.study).chance_excess
    )
    if not observed - expected > by_chance:
        return noise
    return noise.with_parts(replace(parts, nugget=parts.nugget + observed - expected))


def others_effects(fit: Fit, varying: list[int]) -> np.ndarray:
    """For each term, what the changes over the map of the other ``varying`` ones add to y."""
    X, varies = fit.data.X, np.isin(np.arange(len(fit.terms)), varying)
    changes = np.empty(fit.coefficients.shape)
    for term, values in enumerate(fit.coefficients.T):
        changes[:, term] = np.ma.masked_invalid(values).anom().filled(0.0)
    centre = np.array([np.median(column) for column in X.T])
    # The user's constant is that at x = 0, not at the centre.
    on_constant = np.einsum("nk,nk,k->n", X, changes[:, 1:], 1.0 * varies[1:])
    effects = changes  # in place, since a large layer has no room for more such tables
    effects[:, 0] += changes[:, 1:] @ centre
    effects[:, 1:] *= X - centre
    effects *= varies
    others = np.subtract(effects.sum(axis=1, keepdims=True), effects, out=effects)
    others[:, 0] = on_constant
    return others


def noise_of(fit: Fit, runner: Runner) -> Noise:
    stage = runner.stages(parts=5, local_variance=1, root=2, misfit=2)
    study, X = present(fit.study), fit.data.X_and_time
    parts = stage.parts.call(getattr, study, "parts")
    if has_no_errors(fit):
        exact = Parts(0.0, range=parts.range, dof=parts.dof, fans=parts.fans)
        return Noise(study.sites, exact, LocalVariance(), X, working_weights(fit), stage.root)
    local = stage.local_variance.call(local_variance_of, fit)
    noise = Noise(study.sites, parts, local, X, working_weights(fit), stage.root)
    noise.least_scaled = float(fit.data.family != "gaussian")
    return _matched(fit, noise, stage.misfit)


def is_independent(fit: Fit, noise: Noise) -> bool:
    parts = noise.parts
    overdispersed = fit.data.family != "gaussian" and parts.nugget > 1
    return not (parts.shared or parts.row or noise.local or overdispersed)


def _described(fit: Fit, noise: Noise, dof: float, probes: int) -> ErrorModel:
    parts, sites, gaussian = noise.parts, noise.sites, fit.data.family == "gaussian"
    return ErrorModel(
        parts.nugget,
        parts.row,
        parts.group,
        parts.spatial,
        parts.range,
        quarters_ratio(noise.relative_variances),
        math.nan if gaussian else float(np.mean(noise.weights * noise.own)),
        sites.grouping,
        sites.group_count,
        dof,
        probes,
        is_independent(fit, noise),
        variance_causes(fit, noise.local),
        [fit.terms[term] for term in parts.varying],
        parts.transient,
        parts.transient_range,
        parts.duration,
        [fit.terms[term] for term in parts.moving],
        parts.smoothness,
    )


def _under(fit: Fit[Details, Bandwidth], noise: Noise, runner: Runner) -> Fit[Details, Bandwidth]:
    stage = runner.stages(probes=3, variances=7, leaks=2)
    allowed, dof, probes = replace(fit, classical_fit=fit, noise=noise), fit.predictor.test_dof, 0
    if not is_independent(fit, noise):
        allowed.predictor = predictor = fit.predictor.under(noise, stage.probes)
        columns = predictor.at_observations(stage.variances)
        columns["coefficients"] = fit.coefficients
        allowed.std_errors = predictor.masked(columns, np.isnan(fit.coefficients))[1]
        probes = predictor.probes
        sources = [
            noise.parts.dof,
            probes or math.inf,
            noise.local.dof(fit.data.n),
        ]
        doubt = sum(1 / each for each in sources)
        predictor.test_dof = dof = min(1 / doubt if doubt else math.inf, fit.diagnostics.dof)
    if noise.parts.varying and allowed.std_errors is not None:
        weights = noise.weights * (1.0 if fit.predictor.trust is None else fit.predictor.trust)
        signals = others_effects(fit, noise.parts.varying)
        allowed.predictor = allowed.predictor.with_leaks(signals, weights)
        leaks = allowed.predictor.leaks_at_observations(stage.leaks)
        if leaks:
            allowed.std_errors = np.hypot(allowed.std_errors, leaks["leak"])
    allowed.errors = _described(fit, noise, dof, probes)
    return allowed


def with_estimated_errors(
    fit: Fit[Details, Bandwidth], runner: Runner | None = None
) -> Fit[Details, Bandwidth]:
    """The same coefficients, with standard errors from an error model that is fitted to the data.

    Fitting with ``errors="estimated"`` does this, and lets the search allow for the errors too.

    Parameters
    ----------
    fit : Fit
        With classical errors. It is not changed.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    Fit

    Notes
    -----
    The coefficients at a location are b = Cy. For the covariance Σ of the :class:`ErrorModel`, term
    k has::

        standard error = √((CΣC')ₖₖ + biasₖ²)
        1/dof = 1/ν₁ + 1/ν₂ + 1/M, with dof at most the classical one

    CΣC' is the sandwich covariance. The cross-term bias is the coefficient that term k gets when
    the local regression is run on the fitted variation of the other terms that vary. Only models
    with one kernel have it. ν₁ is Satterthwaite's degrees of freedom for the variance components,
    and ν₂ those of the local variance. M is the number of seeded probes, where those approximate
    the group, spatial and transient parts of CΣC'.

    References
    ----------
    White (1980): the sandwich form, there with squared residuals in place of a fitted Σ.
    Satterthwaite (1946): degrees of freedom for an estimated variance.
    Vecchia (1988): the sparse approximation of Σ above 1,024 places.
    Bekas, Kokiopoulou and Saad (2007): a diagonal from random probes.

    This project's own, with no published source or peer review: the error model, the cross-term
    bias, and the combination of the degrees of freedom.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=60).fit(data.coords, data.X, data.y)
    >>> engine.with_estimated_errors(fit).classical_fit is fit
    True
    """
    if fit.errors is not None:
        return fit
    if not fit.predictor.takes_noise or fit.std_errors is None:
        raise GWRError(f"{fit.model} has no standard errors that an error model could change.")
    stage = (runner or Runner()).stages(error_model=5, fit=9, misfit=0.5, global_fit=0.5)
    with single_threaded_blas():
        noise = noise_of(fit, stage.error_model)
        allowed = _under(fit, noise, stage.fit)
        overall = fit.global_fit
        if overall is not None and np.isfinite(overall.coefficients[0]).all():
            its_noise = _matched(
                overall, noise.with_weights(working_weights(overall)), stage.misfit
            )
            allowed.global_fit = _under(overall, its_noise, stage.global_fit)
    return allowed
