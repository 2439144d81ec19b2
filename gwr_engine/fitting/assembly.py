"""Turns the solver's columns into a :class:`Solution`, the same way for every model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..base.errors import TooNarrow, present, quoted
from ..covariance.error_covariance import ErrorCovariance
from ..estimation import status as reasons
from ..estimation.diagnostics import (
    Diagnostics,
    count_diagnostics,
    gaussian_diagnostics,
    held_out_error,
)
from ..estimation.estimator import Estimator
from ..estimation.kernel_estimator import KernelEstimator
from ..estimation.observations import Observations
from ..estimation.overdispersion import HIGH_DISPERSION
from ..estimation.solution import GivenDetails, Inference, Solution
from ..inference.standard_errors import standard_errors
from ..search.plan import Plan
from ..solver.arrays import Scores, Solved
from ..solver.families import theta_limits
from ..solver.linear import FULL_LEVERAGE

# Below this the errors nearby are over twice the variation of y, so the ratio means little.
_ABSURD_R2 = -1.0
_DEVIANCE_BY_CHANCE, _LEVEL_SHARE = 1.5, 0.1


def smoother_diagnostics(
    data: Observations, columns: Solved, robustness_weights: np.ndarray | None = None
) -> Diagnostics:
    """For any linear smoother, with δ = n − 2 tr S + tr S'S."""
    counted = 1.0 if robustness_weights is None else robustness_weights
    likelihood = data.likelihood(robustness_weights)
    enp = float((counted * columns["leverage"]).sum())
    trace_sts = float((counted * data.weights * columns["value_variance"]).sum())
    dof = likelihood.n - 2 * enp + trace_sts
    return gaussian_diagnostics(
        likelihood, residuals_of(columns), columns["left_out"], enp, dof, trace_sts
    )


def residuals_of(columns: Scores) -> np.ndarray:
    return columns["residuals"].reshape(len(columns["residuals"]), -1)[:, 0]


def gaussian_solution(
    model: str,
    estimator: Estimator,
    plan: Plan,
    columns: Solved,
    diagnostics: Diagnostics,
    details: GivenDetails,
    *,
    has_std_errors: bool = True,
    own: Inference | None = None,
) -> Solution[GivenDetails, None]:
    """``own`` is for a model that estimates its errors itself. It gets its standard errors here."""
    data, residuals = estimator.data, residuals_of(columns)
    if not diagnostics.dof > 1e-3:
        raise _too_narrow(
            estimator,
            "The bandwidth is so small that every observation is fitted exactly, which leaves "
            "nothing to estimate the error from. Widen it, check its unit, or leave it empty.",
        )
    covariance = ErrorCovariance(data.weights, scale=diagnostics.sigma2)
    classical = own or Inference(estimator, covariance, None, diagnostics.dof)
    fitted = data.response - data.y_scale * residuals
    covariance = classical.covariance
    scaled = residuals / np.sqrt(covariance.own) / (np.sqrt(covariance.scale) or np.nan)
    solution = _assemble(
        model, classical, plan, columns, diagnostics, details, fitted, scaled, has_std_errors
    )
    if not solution.is_exact:
        return solution
    warning = (
        "The model fits without any error, so its standard errors and tests mean nothing. "
        "Check that the dependent variable was not computed from the explanatory ones."
    )
    return solution.with_warnings([warning])


def count_solution(
    model: str,
    estimator: Estimator,
    plan: Plan,
    columns: Solved,
    details: GivenDetails,
    held_out_eta: np.ndarray | None,
    own: Inference | None = None,
) -> Solution[GivenDetails, None]:
    """``held_out_eta`` is the linear predictor without each row's group, if CV is by groups."""
    data, eta = estimator.data, columns["eta"]
    diagnostics = count_diagnostics(data, eta, columns["leverage"])
    if held_out_eta is not None:
        diagnostics = replace(diagnostics, cv=held_out_error(data, held_out_eta))
    classical = own or Inference(estimator, ErrorCovariance(data.weights), None, math.inf)
    fitted, scaled = data.size * data.distribution.rate(eta), deviance_residuals(data, eta)
    solution = _assemble(model, classical, plan, columns, diagnostics, details, fitted, scaled)
    return solution.with_warnings(_count_warnings(data, plan, diagnostics.dispersion))


def _count_warnings(data: Observations, plan: Plan, dispersion: float) -> list[str]:
    warnings = []
    if dispersion > HIGH_DISPERSION and not (data.is_binary or plan.estimates_errors):
        warnings.append(
            f"The dispersion is {dispersion:.3g}, where this family assumes 1. "
            f"Standard errors are about {np.sqrt(dispersion):.2g} times too small, and "
            "a search favours small bandwidths. Set 'Errors' to estimated, and look for a "
            "missing variable or exposure."
        )
    if data.estimates_theta and present(data.theta) > 0.99 * theta_limits(data.y)[1]:
        warnings.append(
            "Theta has no finite estimate: these counts vary no more than Poisson counts do, so "
            "this fit is that of the Poisson family."
        )
    if (data.y != np.round(data.y)).any():
        warnings.append(
            "The dependent variable is not a whole number everywhere. This family's standard "
            "errors hold for counts: give the count, with its exposure or trials, not a rate."
        )
    return warnings


def deviance_residuals(data: Observations, eta: np.ndarray) -> np.ndarray:
    family = data.distribution
    sizes = np.sqrt(data.weights * family.deviance(data.y, data.size, eta))
    return np.sign(data.y - data.size * family.rate(eta)) * sizes


def _too_narrow(estimator: Estimator, message: str) -> TooNarrow:
    if isinstance(estimator, KernelEstimator):
        return TooNarrow(estimator.neighbourhoods.weighting.bandwidth, message)
    return TooNarrow(None, message)


def _assemble(
    model: str,
    classical: Inference,
    plan: Plan,
    columns: Solved,
    diagnostics: Diagnostics,
    details: GivenDetails,
    fitted: np.ndarray,
    scaled_residuals: np.ndarray,
    has_std_errors: bool = True,
) -> Solution[GivenDetails, None]:
    data = classical.estimator.data
    status, missing = reasons.local_status(data, columns)
    nowhere = columns["aliased"].all(axis=0)
    if nowhere.any():
        raise _too_narrow(
            classical.estimator,
            f"{quoted(np.array(data.terms)[nowhere])} cannot be estimated anywhere: within every "
            "neighbourhood it is constant or collinear with other terms. Widen the bandwidth, "
            "remove the variable, or make it a global term of a mixed model.",
        )
    if has_std_errors:
        std_errors = standard_errors(columns, classical.covariance.scale, missing)
        classical = replace(classical, std_errors=std_errors)
    leverage, std_residuals, cooks_d = columns.get("leverage"), scaled_residuals, None
    if leverage is not None:
        room = np.where(leverage > FULL_LEVERAGE, np.nan, 1 - leverage)
        std_residuals = scaled_residuals / np.sqrt(room)
        cooks_d = std_residuals**2 * leverage / (diagnostics.enp * room)
    for reason, where in _other_gaps(data, columns, diagnostics).items():
        rows = np.flatnonzero(where)
        status[rows[status[rows] == reasons.OK]] = reason
    return Solution(
        model,
        data,
        plan,
        classical,
        diagnostics,
        reasons.existing(columns["coefficients"], missing),
        fitted,
        status,
        details,
        std_residuals=std_residuals,
        leverage=leverage,
        cooks_d=cooks_d,
        local_r2=columns.get("local_r2"),
        condition_numbers=columns.get("condition"),
        collinear=columns.get("collinear"),
    )


def _hardly_varies(data: Observations, columns: Solved) -> np.ndarray:
    """Counts by no more than chance would have them; a measurement far less than elsewhere."""
    spread = columns["local_spread"]
    if data.family != "gaussian":
        return spread <= _DEVIANCE_BY_CHANCE * columns["total_weight"]
    return spread <= _LEVEL_SHARE * np.quantile(np.nan_to_num(spread), 0.9)


def _other_gaps(
    data: Observations, columns: Solved, diagnostics: Diagnostics
) -> dict[str, np.ndarray]:
    """Where a location with all its coefficients lacks another value. The first reason counts."""
    gaps = {}
    if "leverage" in columns:
        exact = ~(columns["leverage"] <= FULL_LEVERAGE)
        if "total_weight" in columns:
            few = columns["total_weight"] <= len(data.terms) * data.weights.mean()
            gaps[reasons.FITS_ITSELF] = exact & few
        gaps[reasons.ONE_OF_A_KIND] = exact
    if "local_r2" in columns and not (columns["local_r2"] > _ABSURD_R2).all():
        absurd = columns["local_r2"] <= _ABSURD_R2
        level = absurd & _hardly_varies(data, columns)
        gaps[reasons.LEVEL_RESPONSE] = level | np.isnan(columns["local_r2"])
        gaps[reasons.POOR_FIT] = absurd
    if "condition" in columns:
        gaps[reasons.SINGULAR] = np.isnan(columns["condition"])
    gaps[reasons.NO_ERROR] = np.full(data.n, diagnostics.sigma2 == 0)
    return gaps
