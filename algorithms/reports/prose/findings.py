"""The opening sentences of a fit's report."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ....gwr_engine import (
    CLEAR_DIFFERENCE,
    MAX_SMOOTH_TERMS,
    Check,
    Effect,
    Fit,
    Verdict,
    term_effects,
)
from ..document import Report
from ..model_report import ModelReport
from .effects import EffectProse, gain_over_global, on_scale
from .methods import with_article
from .numbers import listed, percent, rounded

_MOST_VARIABLES, _FEW_DOF = 12, 10
_SAME_AICC, _CLEARLY_WORSE = 0.005, 1.05
# With these, a model can lower its criteria by fitting noise.
_BIAS_CRITERIA = ("correlated errors", "repeated places", "unequal variance", "overdispersion")
_FAULTS = {"interaction": "an interaction", "scale": "an unsuitable scale"}


def share_explained(fit: Fit, dependent: str) -> str:
    what = "variation" if fit.family == "gaussian" else "deviance"
    return f"explains {percent(min(max(fit.r2, 0), 1))} of the {what} in {on_scale(fit, dependent)}"


def variation_summary(verdicts: Sequence[Verdict]) -> str:
    varying = [each.term for each in verdicts if each.verdict == "varies"]
    if varying:
        return f"Found to vary: {listed(varying)}."
    is_shaped = any(each.verdict == "shape" for each in verdicts)
    return f"No slope is found to vary{' beyond what another shape explains' if is_shaped else ''}."


def _against_global(
    fit: Fit,
    model: ModelReport,
    dependent: str,
    checks: Sequence[Check],
    verdicts: Sequence[Verdict],
) -> str:
    overall, gain, explained = (
        fit.global_fit,
        gain_over_global(fit, model),
        share_explained(fit, dependent),
    )
    if overall is None or not math.isfinite(gain):
        return f"The model {explained}." if math.isfinite(fit.r2) else "The model is fitted."
    rival = "the plain regression" if fit.bandwidth is None else "one equation for the whole map"
    rival = model.baseline or rival
    aicc = f"{rounded(abs(gain), 3)} {'lower' if gain > 0 else 'higher'}"
    if abs(gain) < _SAME_AICC:
        aicc = "the same"
    elif 0 < gain <= CLEAR_DIFFERENCE:
        aicc = f"only {aicc}"
    figures = (
        f"its AICc is {aicc}, and it {explained}, against {percent(min(max(overall.r2, 0), 1))}."
    )
    name = with_article(fit.model)
    name = name[0].upper() + name[1:]
    any_varies = any(each.verdict == "varies" for each in verdicts)
    if gain <= CLEAR_DIFFERENCE:
        advice = "" if any_varies else " Prefer the simpler model."
        return f"{name} does not beat {rival}: {figures}{advice}"
    failed = [each.name for each in checks if not each.passed and each.name in _BIAS_CRITERIA]
    if verdicts and not any_varies:
        doubt = "That can come from the constant, the errors or the equation's shape."
        return f"{name} fits more closely than {rival}: {figures} {doubt}"
    if failed and (fit.bandwidth is not None or fit.has_local_slopes):
        doubt = (
            ""
            if verdicts
            else f" With {listed(failed)}, that alone is no proof that the relationships vary."
        )
        return f"{name} fits more closely than {rival}: {figures}{doubt}"
    return f"{name} fits better than {rival}: {figures}"


def _worse_when_left_out(fit: Fit, model: ModelReport) -> str:
    """A lower AICc can go with worse predictions, above all where rows come in groups."""
    overall, gain = fit.global_fit, gain_over_global(fit, model)
    if overall is None or not (math.isfinite(gain) and fit.cv > overall.cv):
        return ""
    own, its = rounded(fit.cv, 3), rounded(overall.cv, 3)
    if own == its:
        return ""
    start = "But it" if gain > CLEAR_DIFFERENCE else "It also"
    left_out = "groups" if fit.leaves_groups_out else "observations"
    worse = "worse" if fit.cv > _CLEARLY_WORSE * overall.cv else "slightly worse"
    return f" {start} predicts left-out {left_out} {worse}: its CV is {own}, against {its}."


def caution(checks: Sequence[Check]) -> list[str]:
    failed = [each.name for each in checks if not (each.passed or each.allowed_for)]
    failed = [_FAULTS.get(name, name) for name in failed]
    if not failed:
        return []
    return [f"Take care: the checks below found {listed(failed)}, which this fit ignores."]


def smooth_offer(fit: Fit, checks: Sequence[Check], verdicts: Sequence[Verdict]) -> list[str]:
    """Where a kernel's intervals fall short, and smooth coefficients can take the data."""
    has_outliers = any(each.name == "outliers" and not each.passed for each in checks)
    if (
        fit.bandwidth is None
        or fit.std_errors is None
        or has_outliers
        or len(fit.terms) > MAX_SMOOTH_TERMS
    ):
        return []
    if not any(each.verdict == "varies" for each in verdicts):
        return []
    return [
        "A kernel flattens the peaks of a slope that varies, so its local intervals can miss the "
        "true value far more often than one time in twenty. To quote them, fit 'Smooth "
        "coefficients', whose intervals allow for the smoothing."
    ]


def _weak_tests(fit: Fit) -> list[str]:
    if fit.errors is None or not fit.errors.dof < _FEW_DOF:
        return []
    return [
        "The tests are weak: the estimated errors leave only about "
        f"{rounded(fit.errors.dof, 2)} degrees of freedom. A variable that is not significant may "
        "still have a strong effect."
    ]


def _has_idle_patches(effect: Effect) -> bool:
    return effect.varies is False and 0 < max(effect.positive, effect.negative) < 1


def add_effects(
    report: Report,
    fit: Fit,
    model: ModelReport,
    checks: Sequence[Check],
    verdicts: Sequence[Verdict],
) -> None:
    effects = term_effects(fit, verdicts)
    effects = effects[: len(model.impacts(fit)) or None]  # the impacts take in the lagged terms
    for effect in effects[:_MOST_VARIABLES]:
        report.finding_on(effect.term, EffectProse(report, fit, model, checks, effect).text())
    if any(map(_has_idle_patches, effects[:_MOST_VARIABLES])):
        report.finding(
            "A map that is significant in some places, and not in others, does not show that the "
            "effect differs between them."
        )
    if any(not each.positive + each.negative for each in effects):
        report.finding(*_weak_tests(fit))
    if effects[_MOST_VARIABLES:]:
        report.finding(f"The tables have the other {len(effects) - _MOST_VARIABLES} terms.")


def add_opening(
    report: Report,
    fit: Fit,
    model: ModelReport,
    checks: Sequence[Check],
    verdicts: Sequence[Verdict],
) -> None:
    dependent = report.value("dependent") or "y"
    if model.verdict:
        opening = model.verdict(fit, dependent)
    else:
        opening = _against_global(fit, model, dependent, checks, verdicts)
        opening += _worse_when_left_out(fit, model)
    report.finding(f"{opening} {variation_summary(verdicts)}" if verdicts else opening)
