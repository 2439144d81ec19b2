"""Completes the solution of a model with a kernel: its bandwidth, global model and warnings."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import GWRError
from ..estimation import status as reasons
from ..estimation.kernel_estimator import KernelEstimator
from ..estimation.solution import Details, GlobalDetails, Solution
from ..geometry.kernels import TINY_RADIUS
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.travel.tree import TravelTree
from ..search.options import LocalOptions
from ..search.record import Search
from ..solver.condition import HIGH_CONDITION
from ..solver.irls import CountProblem
from ..solver.systems import Problem
from .advice import CUT_OFF, search_warnings
from .results import Fit

MANY_COLLINEAR, MANY_STRANDED = 0.1, 0.01
_FAR_BEYOND = 5


def basic_gwr_estimator(fit: Fit, purpose: str) -> KernelEstimator[Problem | CountProblem]:
    estimator = fit.inference.estimator
    if fit.model != "GWR" or not isinstance(estimator, KernelEstimator):
        raise GWRError(f"{purpose} needs a fit of basic GWR, not of {fit.model}.")
    return estimator


def local_solution(
    solution: Solution[Details, Any],
    options: LocalOptions,
    neighbourhoods: Neighbourhoods,
    search: Search | None,
    overall: Solution[GlobalDetails, None],
    *,
    bandwidths: np.ndarray | None = None,
    effective_tests: np.ndarray | None = None,
    robustness_weights: np.ndarray | None = None,
) -> Solution[Details, Any]:
    """By default the terms share the kernel's bandwidth, and the effective parameters."""
    terms = len(solution.terms)
    if effective_tests is None:
        effective_tests = np.full(terms, solution.enp / terms)
    warnings = bandwidth_warnings(options, neighbourhoods, search, terms, overall)
    return replace(
        solution,
        bandwidth=neighbourhoods.weighting.bandwidth if bandwidths is None else bandwidths,
        search=search,
        global_solution=overall,
        effective_tests=effective_tests,
        robustness_weights=robustness_weights,
        warnings=solution.warnings + warnings + _solution_warnings(solution),
    )


def bandwidth_warnings(
    options: LocalOptions,
    neighbourhoods: Neighbourhoods,
    search: Search | None,
    terms: int,
    overall: Solution | None = None,
) -> list[str]:
    """Or an error, if over half of the observations reach too few others for this bandwidth."""
    warnings = []
    weighting, tree = neighbourhoods.weighting, neighbourhoods.observations
    if options.adaptive and options.bandwidth not in (None, weighting.bandwidth):
        warnings.append(
            f"A number of neighbours is whole: {options.bandwidth:g} was cut down to "
            f"{weighting.bandwidth:g}."
        )
    routes = tree.routes if isinstance(tree, TravelTree) else None
    warnings += search_warnings(options, search, overall, routes)
    reached, radii = neighbourhoods.reached(), neighbourhoods.radii
    is_short = np.zeros(1, dtype=bool)
    if reached is not None and weighting.adaptive:
        is_short = reached < weighting.bandwidth
    if routes is not None:
        routes.refuse_stranded(weighting, terms)
        if routes.cut_off(weighting):
            warnings.append(CUT_OFF)
        else:
            warnings += _travel_warnings(neighbourhoods, search, terms, is_short)
    if crowded := 0 if radii is None else ((radii <= TINY_RADIUS) & ~is_short).sum():
        warnings.append(
            f"At {crowded:,} locations, at least as many observations share one place as the "
            "bandwidth has neighbours. Each is fitted from all the observations at that place "
            "and no others. Raise the bandwidth, or merge them first."
        )
    return warnings


def _travel_warnings(
    neighbourhoods: Neighbourhoods, search: Search | None, terms: int, is_short: np.ndarray
) -> list[str]:
    """``is_short`` marks the locations that reach fewer than an adaptive bandwidth asks for."""
    weighting, longest = neighbourhoods.weighting, neighbourhoods.observations.diameter
    if not weighting.adaptive and search is None and weighting.bandwidth > _FAR_BEYOND * longest:
        return [
            f"The bandwidth, {weighting.bandwidth:g}, is far beyond the longest way, about "
            f"{longest:.3g}. So every location has nearly the same fit. Check its unit."
        ]
    is_stranded = reasons.stranded(neighbourhoods, terms)["stranded"]
    if count := (is_short & ~is_stranded).sum():
        return [
            f"{count:,} of the locations reach fewer than the bandwidth's {weighting.bandwidth:,} "
            "neighbours. The kernel of each ends at the farthest that it reaches."
        ]
    return []


def _solution_warnings(solution: Solution) -> list[str]:
    warnings, n = [], solution.data.n
    flagged = solution.status != reasons.OK
    aliased = flagged.copy()
    aliased[flagged] = [status.startswith(reasons.ALIASED) for status in solution.status[flagged]]
    if aliased.any():
        lacking = np.isnan(solution.coefficients[aliased]).sum(axis=0)
        counts = ", ".join(
            f"{term} at {count:,}" for term, count in zip(solution.terms, lacking) if count
        )
        warnings.append(
            f"At {aliased.sum():,} of {n:,} locations some terms are constant or collinear "
            f"nearby and cannot be estimated ({counts}). Those coefficients are NULL, and the "
            "constant or the other terms absorb their effect there. A wider bandwidth helps."
        )
    warnings += reasons.status_warnings(solution.status, flagged & ~aliased)
    if (solution.status[flagged] == reasons.STRANDED).sum() > MANY_STRANDED * n:
        warnings.append(
            "Those that reach too few others still count in R² and the criteria, where they are "
            "fitted too closely. Connect them, or leave them out."
        )
    if solution.collinear is not None:
        high = float(solution.collinear.mean())
        remedy = "Coefficients may be unstable: remove a variable, or widen the bandwidth."
        if solution.classical.std_errors is None:
            remedy = "That is before the penalty; 'Local collinearity' finds the variables."
        if high > MANY_COLLINEAR:
            warnings.append(
                f"The local condition number exceeds {HIGH_CONDITION:g} at {high:.0%} of the "
                f"locations, even with the variables centred. {remedy}"
            )
    if np.isnan(solution.aicc) and np.isfinite(solution.enp):
        warnings.append(
            "The model has about as many effective parameters as observations, so its AICc does "
            "not exist. Widen the bandwidth."
        )
    return warnings
