"""Turns the solver's columns into a :class:`Fit`, the same way for every model."""

from __future__ import annotations

import numpy as np

from ..base.errors import present, quoted
from ..search.criteria import PERFECT_FIT, GaussianLikelihood
from ..solver.arrays import Scores, Solved
from ..solver.families import theta_limits
from ..solver.linear import FULL_LEVERAGE
from . import status as reasons
from .diagnostics import Diagnostics, count_diagnostics, gaussian_diagnostics
from .model import TooNarrow
from .observations import Observations
from .prediction import Predictor
from .results import Fit

HIGH_DISPERSION = 1.5
# Below this the errors nearby are over twice the variation of y, so the ratio means little.
_ABSURD_R2 = -1.0
_DEVIANCE_BY_CHANCE, _LEVEL_SHARE = 1.5, 0.1


def smoother_diagnostics(
    data: Observations, columns: Solved, trust: np.ndarray | None = None
) -> Diagnostics:
    """For any linear smoother, with δ = n − 2 tr S + tr S'S."""
    counted = 1.0 if trust is None else trust
    likelihood = GaussianLikelihood(data.y, data.weights, trust)
    enp = float((counted * columns["leverage"]).sum())
    trace_sts = float((counted * data.weights * columns["value_variance"]).sum())
    dof = likelihood.n - 2 * enp + trace_sts
    return gaussian_diagnostics(
        likelihood, residuals_of(columns), columns["left_out"], enp, dof, trace_sts
    )


def residuals_of(columns: Scores) -> np.ndarray:
    return columns["residuals"].reshape(len(columns["residuals"]), -1)[:, 0]


def gaussian_fit(
    model: str, columns: Solved, predictor: Predictor, diagnostics: Diagnostics
) -> Fit[None, None]:
    data, residuals = predictor.data, residuals_of(columns)
    if not diagnostics.dof > 1e-3:
        raise TooNarrow(
            predictor.bandwidth,
            "The bandwidth is so small that every observation is fitted exactly, which leaves "
            "nothing to estimate the error from. Widen it, check its unit, or leave it empty.",
        )
    predictor.sigma2, predictor.test_dof = diagnostics.sigma2, diagnostics.dof
    spread = np.sqrt(diagnostics.sigma2) or np.nan
    predictor.deviation = float(np.sqrt(diagnostics.sigma2))
    fitted = data.observed - data.y_scale * residuals
    scaled = residuals * np.sqrt(data.weights) / spread
    fit = _assemble(model, columns, predictor, diagnostics, fitted, scaled)
    if not diagnostics.r2 < 1 - PERFECT_FIT:
        fit.warnings.append(
            "The model fits without any error, so its standard errors and tests mean nothing. "
            "Check that the dependent variable was not computed from the explanatory ones."
        )
    return fit


def count_fit(model: str, columns: Solved, predictor: Predictor) -> Fit[None, None]:
    data, eta = predictor.data, columns["eta"]
    family = data.distribution
    diagnostics = count_diagnostics(data, eta, columns["leverage"])
    fitted = data.size * family.rate(eta)
    fit = _assemble(model, columns, predictor, diagnostics, fitted, deviance_residuals(data, eta))
    can_exceed = (data.has_exposure or data.size.max() > 1) and not data.estimates_errors
    if diagnostics.dispersion > HIGH_DISPERSION and can_exceed:
        fit.warnings.append(
            f"The dispersion is {diagnostics.dispersion:.3g}, where this family assumes 1. "
            f"Standard errors are about {np.sqrt(diagnostics.dispersion):.2g} times too small, and "
            "a search favours small bandwidths. Set ERRORS to estimated, and look for a missing "
            "variable or exposure."
        )
    if data.estimates_theta and present(data.theta) > 0.99 * theta_limits(data.y)[1]:
        fit.warnings.append(
            "Theta has no finite estimate: these counts vary no more than Poisson counts do, so "
            "this fit is that of the Poisson family."
        )
    if (data.y != np.round(data.y)).any():
        fit.warnings.append(
            "The dependent variable is not a whole number everywhere. This family's standard "
            "errors hold for counts: give the count, with its exposure or trials, not a rate."
        )
    return fit


def deviance_residuals(data: Observations, eta: np.ndarray) -> np.ndarray:
    family = data.distribution
    sizes = np.sqrt(data.weights * family.deviance(data.y, data.size, eta))
    return np.sign(data.y - data.size * family.rate(eta)) * sizes


def _assemble(
    model: str,
    columns: Solved,
    predictor: Predictor,
    diagnostics: Diagnostics,
    fitted: np.ndarray,
    scaled_residuals: np.ndarray,
) -> Fit[None, None]:
    data = predictor.data
    status, missing = reasons.local_status(data, columns)
    nowhere = columns["aliased"].all(axis=0)
    if nowhere.any():
        raise TooNarrow(
            predictor.bandwidth,
            f"{quoted(np.array(data.terms)[nowhere])} cannot be estimated anywhere: within every "
            "neighbourhood it is constant or collinear with other terms. Widen the bandwidth, "
            "remove the variable, or make it a global term of a mixed model.",
        )
    coefficients, std_errors = predictor.masked(columns, missing)
    fit: Fit[None, None] = Fit(model, data, diagnostics, coefficients, fitted, status, predictor)
    fit.std_errors = std_errors
    fit.std_residuals = scaled_residuals
    if "leverage" in columns:
        fit.leverage = leverage = columns["leverage"]
        room = np.where(leverage > FULL_LEVERAGE, np.nan, 1 - leverage)
        fit.std_residuals = scaled_residuals / np.sqrt(room)
        fit.cooks_d = fit.std_residuals**2 * leverage / (diagnostics.enp * room)
        exact = np.isnan(room) & (status == reasons.OK)
        status[exact] = reasons.ONE_OF_A_KIND
        if "total_weight" in columns:
            few = columns["total_weight"] <= len(data.terms) * data.weights.mean()
            status[exact & few] = reasons.FITS_ITSELF
    fit.condition_numbers = columns.get("condition")
    fit.collinear = columns.get("collinear")
    fit.local_r2 = columns.get("local_r2")
    _explain_other_gaps(fit, columns)
    return fit


def _hardly_varies(data: Observations, columns: Solved) -> np.ndarray:
    """Counts by no more than chance would have them; a measurement far less than elsewhere."""
    spread = columns["local_spread"]
    if data.family != "gaussian":
        return spread <= _DEVIANCE_BY_CHANCE * columns["total_weight"]
    return spread <= _LEVEL_SHARE * np.quantile(np.nan_to_num(spread), 0.9)


def _explain_other_gaps(fit: Fit, columns: Solved) -> None:
    """Give a reason to each location that is still ``OK``, though it lacks a value."""
    gaps = {}
    if fit.local_r2 is not None and not (fit.local_r2 > _ABSURD_R2).all():
        absurd = fit.local_r2 <= _ABSURD_R2
        level = absurd & _hardly_varies(fit.data, columns)
        gaps[reasons.LEVEL_RESPONSE] = level | np.isnan(fit.local_r2)
        gaps[reasons.POOR_FIT] = absurd
    if fit.condition_numbers is not None:
        gaps[reasons.SINGULAR] = np.isnan(fit.condition_numbers)
    gaps[reasons.NO_ERROR] = np.full(fit.data.n, fit.sigma2 == 0)
    for reason, where in gaps.items():
        rows = np.flatnonzero(where)
        fit.status[rows[fit.status[rows] == reasons.OK]] = reason
