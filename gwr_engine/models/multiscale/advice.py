"""The warnings that only multiscale GWR gives."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...base.errors import quoted
from ...base.runner import Runner
from ...estimation.diagnostics import Diagnostics
from ...estimation.observations import Observations
from ...fitting.advice import END_OF_REACH
from ...search.criteria import CRITERION_LABELS, gain
from ...search.options import LocalOptions
from ...search.record import Search
from .backfitting import TermSmoother
from .bandwidths import MAX_ROUNDS
from .criterion import is_nearly_singular

# On the scale of AICc. Below this, two fits of data that do not vary differ by chance.
_NOTABLE_LOSS = 1.0
# Its CV is worse than basic GWR's by this much on the scale of AICc, and by this factor.
_CLEAR_CV_LOSS, _NOTABLE_CV_RATIO = 10.0, 1.04
# To save a pass, a variable is examined only if this share of the rows has one value.
_COMMON_SHARE = 0.02
# Of a variable's z scores.
_NO_VARIANCE = 1e-9


def on_convergence(converged: bool, settled: bool) -> list[str]:
    warnings = []
    if not converged:
        warnings.append(
            "Backfitting has not converged, so coefficients and standard errors may be off. "
            "Usually some kernels hold too few distinct places to tell a variable from the "
            "constant. Give wider bandwidths, raise the smallest to search, or remove a variable "
            "that hardly changes between neighbours."
        )
    if not settled:
        warnings.append(
            f"The bandwidths had not converged after {MAX_ROUNDS} rounds of searches. The fit "
            "is right for the last ones; the history shows how much they still moved."
        )
    return warnings


def on_fit(
    criterion: str, figures: Diagnostics, basic: Diagnostics, term_enp: np.ndarray
) -> list[str]:
    warnings = []
    if is_nearly_singular(term_enp, figures.trace_sts):
        warnings.append(
            "At these bandwidths backfitting is nearly singular: the terms magnify each "
            "other's noise, and the coefficients cannot be trusted. Usually a variable is "
            "nearly a function of place. Widen its bandwidth or the constant's."
        )
    ours, theirs = (getattr(each, criterion) for each in (figures, basic))
    if gain(criterion, ours, theirs, figures.n) > _NOTABLE_LOSS:
        warnings.append(
            f"Basic GWR fits better: its {CRITERION_LABELS[criterion]} is {theirs:.6g}, "
            f"against {ours:.6g} here. These bandwidths are no evidence of different scales."
        )
    elif _predicts_worse(figures, basic):
        warnings.append(
            "Basic GWR may predict better: by CV, its errors are "
            f"{1 - math.sqrt(basic.cv / figures.cv):.0%} smaller. Narrow bandwidths may be "
            "following a few extreme values. To predict, try basic GWR and the criterion CV, and "
            "go by the errors on held-out data."
        )
    return warnings


def _predicts_worse(ours: Diagnostics, basic: Diagnostics) -> bool:
    is_clear = gain("cv", ours.cv, basic.cv, ours.n) > _CLEAR_CV_LOSS
    return is_clear and ours.cv > _NOTABLE_CV_RATIO * basic.cv


def on_constant_variables(
    data: Observations, smoothers: Sequence[TermSmoother], runner: Runner
) -> list[str]:
    """A one-term smoother gives a slope even where its variable has one value, as a dummy may."""
    warnings = []
    for (term, smoother), step in runner.each(list(zip(data.terms, smoothers))[1:]):
        x = smoother.column
        if np.unique(x, return_counts=True)[1].max() < _COMMON_SHARE * data.n:
            continue
        powers = data.weights[:, None] * np.vander(x, 3, increasing=True)
        total, of_x, of_squares = smoother.neighbourhoods.sums(step, powers).T
        if count := int(np.sum(total * of_squares - of_x**2 < _NO_VARIANCE * total**2)):
            warnings.append(
                f"At {count:,} of {data.n:,} locations '{term}' has one value within its "
                "bandwidth. Its coefficient there stands in for the constant, and is no effect "
                "of the variable. Give it a wider bandwidth."
            )
    return warnings


def on_ends(
    options: LocalOptions,
    data: Observations,
    searches: Mapping[int, Search],
    like_global: list[str],
) -> list[str]:
    terms_by_verdict: dict[str, list[str]] = {}
    terms, is_limited = data.terms, bool(data.routes and data.routes.are_limited)
    for term, search in searches.items():
        if verdict := _end_reached(options, search, terms[term] in like_global, is_limited):
            terms_by_verdict.setdefault(verdict, []).append(terms[term])
    return [
        f"For {quoted(names)} the bandwidth lies at {verdict}."
        for verdict, names in terms_by_verdict.items()
    ]


def _end_reached(
    options: LocalOptions, search: Search, is_like_global: bool, is_limited: bool
) -> str:
    if search.at_upper_end and options.bandwidth_max is None and is_limited:
        return END_OF_REACH
    if is_like_global:
        return "the upper end of the range: a global coefficient does as well"
    if search.at_upper_end and options.bandwidth_max is None:
        return (
            "the upper end of the range, yet fits better than a global coefficient: "
            "it drifts gently across the whole map"
        )
    if search.at_upper_end:
        return "the upper end of the range that you set. Raise the maximum"
    if not search.at_lower_end:
        return ""
    if options.bandwidth_min is not None and search.best <= 1.005 * search.lower:
        return "the lower end of the range that you set. Lower the minimum"
    return (
        "the lower end of the usable range, given the other terms' bandwidths. The fit may be "
        "following noise or repeated places; compare criteria"
    )
