"""Degrees of freedom of tests whose variance is itself an estimate, after Satterthwaite."""

from __future__ import annotations

import math

import numpy as np


def satterthwaite(variances: np.ndarray, gradients: np.ndarray, information: np.ndarray) -> float:
    """The least of 2v²/Var v among the ``variances`` v, with Var v = g'I⁻¹g by the delta method.

    ``gradients`` has a column g for each, and ``information`` is I, that of the parameters.
    """
    units = np.sqrt(np.maximum(np.diagonal(information), 1e-12))
    gradients = gradients / units[:, None]
    inverse = np.linalg.pinv(information / np.outer(units, units), 1e-8)
    of_estimates = (gradients * (inverse @ gradients)).sum(axis=0)
    uncertain = of_estimates > 0
    return float((2 * variances[uncertain] ** 2 / of_estimates[uncertain]).min(initial=math.inf))


def combined_dof(*sources: float) -> float:
    """Of a product of independent estimates, whose relative variances 2/dof add up."""
    total = sum(1 / dof for dof in sources)
    return 1 / total if total else math.inf
