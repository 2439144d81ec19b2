"""The opening sentences of a fit's report."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ....gwr_engine import CLEAR_DIFFERENCE, Check, Effect, Fit, Impact, term_effects
from ..document import Report
from ..model_report import ModelReport
from .methods import with_article
from .numbers import listed, percent, rounded, signed

_MOST_VARIABLES, _FEW_DOF = 12, 10
# With these, a model can lower its criteria by fitting noise.
_BIAS_CRITERIA = ("correlated errors", "repeated places", "unequal variance", "overdispersion")


def share_explained(fit: Fit, dependent: str) -> str:
    what = "variation" if fit.family == "gaussian" else "deviance"
    return f"explains {percent(min(max(fit.r2, 0), 1))} of the {what} in {dependent}"


def _gain(fit: Fit, model: ModelReport) -> float:
    """In AICc, over the global regression; NaN where the two cannot be compared."""
    if fit.global_fit is None or not model.comparable:
        return math.nan
    return fit.global_fit.aicc - fit.aicc


def _verdict(fit: Fit, model: ModelReport, dependent: str, checks: Sequence[Check]) -> str:
    if model.verdict:
        return model.verdict(fit, dependent)
    overall, gain, explained = fit.global_fit, _gain(fit, model), share_explained(fit, dependent)
    if overall is None or not math.isfinite(gain):
        return f"The model {explained}." if math.isfinite(fit.r2) else "The model is fitted."
    rival = "the plain regression" if fit.bandwidth is None else "one equation for the whole map"
    rival = model.baseline or rival
    figures = (
        f"its AICc is {rounded(abs(gain), 3)} {'lower' if gain > 0 else 'higher'}, and it "
        f"{explained}, against {percent(min(max(overall.r2, 0), 1))}."
    )
    name = with_article(fit.model)
    name = name[0].upper() + name[1:]
    if gain <= CLEAR_DIFFERENCE:
        figures = figures.replace("is ", "is only ", 1) if gain > 0 else figures
        return f"{name} does not beat {rival}: {figures} Prefer the simpler model."
    failed = [each.name for each in checks if not each.passed and each.name in _BIAS_CRITERIA]
    if failed and fit.bandwidth is not None:
        return (
            f"{name} fits more closely than {rival}: {figures} With {listed(failed)}, that "
            "alone is no proof that the relationships vary."
        )
    return f"{name} fits better than {rival}: {figures}"


def caution(checks: Sequence[Check]) -> list[str]:
    failed = [each.name for each in checks if not (each.passed or each.allowed_for)]
    if not failed:
        return []
    return [f"Take care: the checks below found {listed(failed)}, which this fit ignores."]


def _size(effect: Effect, fit: Fit, dependent: str, cause: str, row: str) -> str:
    values = [effect.typical, effect.low, effect.high]
    if fit.family == "gaussian":
        what, (typical, low, high) = dependent, map(signed, values)
    else:
        what = f"the {'rate' if fit.family != 'binomial' else 'odds'} of {dependent}"
        typical, low, high = (f"{signed(100 * (value - 1))}%" for value in values)
    text = f"{cause} goes with a change of {typical} in {what}"
    if effect.is_local:
        return f"{text} at the median {row} (from {low} to {high} over the middle 80%)."
    return f"{text} (95% interval {low} to {high})." if math.isfinite(effect.low) else f"{text}."


def _significance(effect: Effect, row: str) -> str:
    if math.isnan(effect.positive):
        return ""
    if not effect.is_local:
        found = effect.positive + effect.negative > 0
        return "That is significant." if found else "That is not significant."
    signs = [
        (effect.positive, "positive", effect.positive_side),
        (effect.negative, "negative", effect.negative_side),
    ]
    parts = []
    for share, sign, side in sorted(signs, reverse=True):
        if share == 1:
            parts.append(f"{sign} everywhere")
        elif share:
            mostly = f", mostly in the {side}" if side else ""
            parts.append(f"{sign} at {percent(share)} of the {row}s{mostly}")
    return f"It is significantly {', and '.join(parts)}." if parts else "It is significant nowhere."


def _with_spillover(effect: Effect, impact: Impact, fit: Fit, dependent: str, cause: str) -> str:
    """A coefficient of such a model is no effect, so the impacts take its place."""
    scale = effect.step * fit.slope_scales[fit.terms.index(effect.term) - 1]
    total, low, high = (
        signed(scale * (impact.total + side * 1.96 * impact.total_se)) for side in (0, -1, 1)
    )
    return (
        f"{cause} everywhere goes with a total change of {total} in {dependent} (95% interval "
        f"{low} to {high}). That is {'' if impact.p <= fit.alpha else 'not '}significant. "
        f"Of it, {signed(scale * impact.direct)} is direct, and "
        f"{signed(scale * impact.indirect)} spills over from other places."
    )


def _variation(effect: Effect, fit: Fit, model: ModelReport) -> str:
    if effect.varies is None:
        return ""
    if not effect.varies:
        return "There is no clear evidence that it varies: its map may show only chance."
    if effect.moves and model.ignores_time(fit):
        return "It may change over time, which this fit leaves out: give a time scale to look."
    if effect.term in model.constant_terms(fit) or _gain(fit, model) <= CLEAR_DIFFERENCE:
        return (
            "The evidence that it varies is mixed: the error model finds some, but this fit does "
            "no better than one coefficient."
        )
    if effect.moves:
        return "It really changes over time."
    steady = "" if effect.moves is None else ", with no clear change over time"
    return f"It really varies over the map{steady}."


def _effect(report: Report, effect: Effect, fit: Fit, model: ModelReport, dependent: str) -> str:
    if math.isnan(effect.typical):
        return "it cannot be estimated anywhere."
    cause = f"a rise of {effect.step:,.12g}"
    if effect.is_binary:
        cause = report.class_phrases.get(effect.term) or "a value of 1, against 0,"
    if impact := dict(zip(fit.terms[1:], model.impacts(fit))).get(effect.term):
        return _with_spillover(effect, impact, fit, dependent, cause)
    parts = (
        _size(effect, fit, dependent, cause, report.row),
        _significance(effect, report.row),
        _variation(effect, fit, model),
    )
    return " ".join(filter(None, parts))


def _weak_tests(fit: Fit) -> list[str]:
    if fit.errors is None or not fit.errors.dof < _FEW_DOF:
        return []
    return [
        "The tests are weak: the estimated errors leave only about "
        f"{rounded(fit.errors.dof, 2)} degrees of freedom. A variable that is not significant may "
        "still have a strong effect."
    ]


def add_findings(
    report: Report,
    fit: Fit,
    model: ModelReport,
    checks: Sequence[Check],
    each_variable: bool,
    more: Sequence[str] = (),
) -> None:
    dependent = report.value("dependent") or "y"
    report.finding(_verdict(fit, model, dependent, checks), *caution(checks), *more)
    effects = term_effects(fit) if each_variable else []
    effects = effects[: len(model.impacts(fit)) or None]  # the impacts take in the lagged terms
    for effect in effects[:_MOST_VARIABLES]:
        report.finding_on(effect.term, _effect(report, effect, fit, model, dependent))
    if any(not each.positive + each.negative for each in effects):
        report.finding(*_weak_tests(fit))
    if effects[_MOST_VARIABLES:]:
        report.finding(f"The tables have the other {len(effects) - _MOST_VARIABLES} terms.")
