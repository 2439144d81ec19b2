"""One generalised linear model for the whole map, and the residuals that errors are studied in."""

from __future__ import annotations

import math

import numpy as np

from ..base.runner import checkpoint
from ..solver.design import Design
from ..solver.families import best_theta, theta_limits
from ..solver.reweighting import CONVERGED, SEPARATED, UNSETTLED
from .least_squares import LeastSquares
from .observations import Observations
from .separation import is_separated

_MAX_ITERATIONS, _MAX_NEWTON_STEPS, _MOST_HALVINGS = 50, 300, 100
# A fit that takes more is checked for separation.
_USUAL_STEPS = 15


def fit_glm(data: Observations, design: Design) -> tuple[LeastSquares, np.ndarray, int]:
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


def with_global_theta(data: Observations, design: Design) -> Observations:
    """With θ at its maximum likelihood, if it is still to be estimated."""
    if not data.estimates_theta or data.theta is not None:
        return data
    theta, unadjusted = theta_limits(data.y)[1], np.zeros(data.n)
    for _ in range(_MAX_ITERATIONS):
        eta = design.columns @ fit_glm(data.changed(theta=theta), design)[0].coefficients
        before, theta = theta, best_theta(data.y, data.size, data.weights, eta, unadjusted)
        if math.isclose(before, theta, rel_tol=1e-6):
            break
    return data.changed(theta=theta)


def global_linear_predictor(data: Observations) -> tuple[Observations, np.ndarray]:
    """Of counts, which come back with any θ that was estimated."""
    design = Design(data.X)
    data = with_global_theta(data, design)
    return data, design.columns @ fit_glm(data, design)[0].coefficients


def global_residuals(data: Observations) -> tuple[np.ndarray, np.ndarray]:
    """With their precisions; for counts the working ones, each row as one observation."""
    if data.family == "gaussian":
        centred = data.X - data.X.mean(axis=0)
        columns = np.column_stack([np.ones(data.n), centred / centred.std(axis=0)])
        y = data.y - np.median(data.y)
        return y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0], data.weights
    data, predictor = global_linear_predictor(data)
    family = data.distribution
    rate = family.rate(predictor)
    variance = np.maximum(family.variance(rate), 1e-3 * np.median(family.variance(rate)) + 1e-100)
    residuals = (data.y / data.size - rate) / variance
    return residuals, data.size * variance / family.excess(rate, data.size)
