"""Estimates Σ for a solution: the study's components, the local variance, and any lack of fit."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..base.limits import DEFAULT_SEED
from ..base.runner import Runner
from ..covariance.components import ErrorModel, VarianceComponents
from ..covariance.error_covariance import ErrorCovariance
from ..covariance.groups import Sites
from ..covariance.local_variance import LocalVariance, find_local_variance
from ..covariance.matern import ROUGH
from ..covariance.shared_errors import SharedErrors
from ..covariance.variance_function import quarters_ratio
from ..estimation.solution import Solution
from .study import ErrorStudy

_MOST_EXCESS = 1.5


def estimate_covariance(solution: Solution, study: ErrorStudy, runner: Runner) -> ErrorCovariance:
    stage = runner.stages(components=5, local_variance=1, factor=2, residuals=2)
    components = stage.components.call(getattr, study, "components")
    weights, sites = solution.working_weights, study.sites
    if has_no_errors(solution, study):
        none = VarianceComponents(0.0, range=components.range)
        shared = SharedErrors.of(sites, none, LocalVariance(), stage.factor)
        return ErrorCovariance(weights, components=none, shared=shared)
    local = stage.local_variance.call(local_variance_of, solution, study)
    covariance = ErrorCovariance(
        weights,
        components=components,
        local=local,
        relative_variances=local.at(sites.points, solution.data.X_and_time),
        shared=SharedErrors.of(sites, components, local, stage.factor),
        of_counts=solution.data.family != "gaussian",
    )
    return matched_to_residuals(covariance, solution, study, stage.residuals)


def has_no_errors(solution: Solution, study: ErrorStudy) -> bool:
    return solution.is_exact or not study.components.nugget > 0


def own_dispersions(solution: Solution, study: ErrorStudy) -> np.ndarray:
    """Each row's own variance over that which the classical model gives it, up to a factor."""
    nugget, row = study.components.nugget, study.components.row
    return nugget + row * solution.working_weights if row else np.ones(solution.data.n)


def local_variance_of(solution: Solution, study: ErrorStudy) -> LocalVariance:
    """How the variance changes with place and the variables, by the solution's own residuals."""
    data, components = solution.data, study.components
    gaussian = data.family == "gaussian"
    if not gaussian and components.nugget <= 1 and not components.row:
        return LocalVariance()
    residuals = solution.pearson_residuals / np.sqrt(own_dispersions(solution, study))
    if solution.leverage is not None:
        residuals /= np.sqrt(np.maximum(1 - solution.leverage, 0.05))
    counted = solution.robustly(np.ones(data.n)) > 0
    causes = data.X_and_time if gaussian else None
    return find_local_variance(study.sites, causes, residuals, counted, components)


def matched_to_residuals(
    covariance: ErrorCovariance, solution: Solution, study: ErrorStudy, runner: Runner
) -> ErrorCovariance:
    """What a fit leaves beyond Σ is lack of fit. As in classical errors, it adds to the nugget."""
    covariance = replace(covariance, weights=solution.working_weights)
    components, gaussian = covariance.components, solution.data.family == "gaussian"
    observed = solution.sigma2 if gaussian else solution.pearson_dispersion
    expected = float(np.mean(covariance.weights * covariance.own))
    if not expected > 0:  # beside a local model that fits exactly
        return covariance.with_components(nugget=observed)
    if gaussian and not components.shared:
        ratio = observed / expected
        return covariance.with_components(
            nugget=ratio * components.nugget, row=ratio * components.row
        )
    if components.shared:
        expected = _simulated_residual_variance(covariance, solution, runner)
    if gaussian and components.smoothness > ROUGH and expected > _MOST_EXCESS * observed > 0:
        # A smooth error's size is inferred from its finest detail, and can come out far too large.
        return covariance.with_spatial_times(_MOST_EXCESS * observed / expected)
    by_chance = 0.0 if gaussian or components.nugget > 1 or components.row else study.chance_excess
    if not observed - expected > by_chance:
        return covariance
    return covariance.with_components(nugget=components.nugget + observed - expected)


def _simulated_residual_variance(
    covariance: ErrorCovariance, solution: Solution, runner: Runner
) -> float:
    """The σ² that the fit would find in draws from Σ, part of which it follows."""
    count = int(np.clip(100_000 // solution.data.n, 2, 24))
    stage = runner.stages(draw=1, residuals=3)
    errors = stage.draw.call(covariance.draw, np.random.default_rng(DEFAULT_SEED), count)
    weights = solution.robustly(covariance.weights)
    residuals = solution.estimator.residuals_of(errors, weights, stage.residuals)
    return float(weights @ np.square(residuals).mean(axis=1)) / solution.diagnostics.dof


def variance_causes(terms: list[str], local: LocalVariance) -> list[str]:
    variables = [] if local.by_variables is None else local.by_variables.variables
    causes = [[*terms[1:], "time"][variable] for variable in variables]
    return [*causes, "place"] if local.over_map else causes


def describe_errors(
    covariance: ErrorCovariance, sites: Sites, terms: list[str], dof: float, probes: int
) -> ErrorModel:
    components = covariance.components
    dispersion = float(np.mean(covariance.weights * covariance.own))
    relative = np.broadcast_to(covariance.relative_variances, covariance.weights.shape)
    return ErrorModel(
        nugget=components.nugget,
        row=components.row,
        group=components.group,
        spatial=components.spatial,
        range=components.range,
        variance_ratio=quarters_ratio(relative),
        dispersion=dispersion if covariance.of_counts else math.nan,
        grouping=sites.grouping,
        groups=sites.group_count,
        dof=dof,
        probes=probes,
        independent=covariance.is_classical,
        variance_by=variance_causes(terms, covariance.local),
        varying=[terms[term] for term in components.varying],
        transient=components.transient,
        transient_range=components.transient_range,
        duration=components.duration,
        moving=[terms[term] for term in components.moving],
        smoothness=components.smoothness,
    )
