"""What a fit says of one variable, in sentences."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ....gwr_engine import CLEAR_DIFFERENCE, SHAPE_CHECKS, Check, Effect, Fit, Impact, Term, Verdict
from ..document import Report
from ..model_report import ModelReport
from .numbers import p_clause, percent, rounded, signed


def on_scale(fit: Fit, dependent: str) -> str:
    prefixes = {"log": "the logarithm of ", "sqrt": "the square root of "}
    return prefixes.get(fit.dependent_scale, "") + dependent


def modelled_quantity(report: Report, fit: Fit) -> str:
    if fit.family == "gaussian":
        return on_scale(fit, report.value("dependent") or "y")
    return f"the log of the {'odds' if fit.family == 'binomial' else 'rate'}"


def gain_over_global(fit: Fit, model: ModelReport) -> float:
    """In AICc; NaN where the two cannot be compared."""
    if fit.global_fit is None or not model.comparable:
        return math.nan
    return fit.global_fit.aicc - fit.aicc


def explanation(verdict: Verdict, dependent: str) -> str:
    return (verdict.explained_by or "").replace("the dependent variable", dependent)


@dataclass(frozen=True)
class EffectProse:
    """The first sentence follows the term's name and a colon."""

    report: Report
    fit: Fit
    model: ModelReport
    checks: Sequence[Check]
    effect: Effect

    @property
    def _dependent(self) -> str:
        return self.report.value("dependent") or "y"

    @property
    def _term(self) -> Term:
        return self.fit.equation[self.fit.terms.index(self.effect.term) - 1]

    @property
    def _is_square(self) -> bool:
        return len(set(self._term.factors)) == 1

    @property
    def _outcome(self) -> str:
        if self.fit.family != "gaussian":
            return f"the {'odds' if self.fit.family == 'binomial' else 'rate'} of {self._dependent}"
        return self._dependent if self.effect.is_factor else on_scale(self.fit, self._dependent)

    @property
    def _cause(self) -> str:
        if self._term.is_logged:
            return f"1% more {self._term.variables[0]}"
        if self.effect.is_binary:
            return self.report.class_phrases.get(self.effect.term) or "a value of 1, against 0,"
        return f"a rise of {self.effect.step:,.12g}"

    def _amount(self, value: float) -> str:
        if self.effect.is_factor:
            return f"{signed(100 * (value - 1))}%"
        return signed(2 * value if self._is_square else value)

    def _on_slope(self, amount: str, kind: str = "change") -> str:
        """Of a product, which cannot rise alone."""
        first, second = self._term.factors
        whose = "its own slope" if first == second else f"the slope of {first}"
        cause = f"a rise of {self.effect.step:,.12g} in {second}"
        return f"{cause} goes with a {kind} of {amount} in {whose} (per unit of {first})"

    def _goes_with(self, value: float) -> str:
        if self._term.factors:
            return self._on_slope(self._amount(value))
        change = f"a change of {self._amount(value)} in {self._outcome}"
        if self.effect.is_factor and self.fit.family == "gaussian":
            size = rounded(abs(100 * (value - 1)), 3)
            change = f"{size}% {'more' if value >= 1 else 'less'} {self._outcome}"
        return f"{self._cause_at_means()} goes with {change}"

    def _cause_at_means(self, where: str = "") -> str:
        """A term that is in a product has this slope only where the other factor is at its mean."""
        own, cause = self.effect.term, f"{self._cause}{where}"
        products = [term.factors for term in self.fit.equation if own in term.factors]
        others = [factors[1 - factors.index(own)] for factors in products]
        if others_means := " and of ".join(dict.fromkeys(name for name in others if name != own)):
            cause = f"{cause.rstrip(',')}, at the mean of {others_means},"
        return (
            f"its square is a term too. Along the tangent at its mean, {cause}"
            if own in others
            else cause
        )

    def _interval(self, low: float, high: float) -> str:
        return f"95% interval {self._amount(low)} to {self._amount(high)}"

    def _one_coefficient(self) -> str:
        effect = self.effect
        if not math.isfinite(effect.low):
            return f"{self._goes_with(effect.typical)}."
        verb = "is" if effect.positive + effect.negative > 0 else "is not"
        interval = self._interval(effect.low, effect.high)
        # Beside local terms, its estimate is not the one in the table of verdicts.
        where = "" if effect.verdict is None else " in this model"
        return f"{self._goes_with(effect.typical)}{where} ({interval}). That {verb} significant."

    def _map_wide(self, verdict: Verdict) -> str:
        estimate, low, high = self.effect.map_wide
        if not math.isfinite(estimate + low):
            return self._local_size()
        # Where the fit has a slope of its own for the whole map, the two must be told apart.
        has_own = self.fit.curved_terms or not self.fit.is_local[1:].all()
        where = "in the global regression" if has_own else "over the whole map"
        if not self.model.comparable and verdict.tested < self.fit.n:
            where += ", without the outliers"
        figures = f"{self._interval(low, high)}; {p_clause(verdict.estimate_p)}"
        doubt = "" if verdict.estimate_p <= self.fit.alpha else ", which is not significant"
        return f"{self._goes_with(estimate)} {where} ({figures}){doubt}."

    def _local_size(self) -> str:
        effect = self.effect
        span = f"from {self._amount(effect.low)} to {self._amount(effect.high)}"
        where = f"at the median {self.report.row} ({span} over the middle 80%)"
        return f"{self._goes_with(effect.typical)} {where}."

    def _local_significance(self) -> str:
        effect = self.effect
        if math.isnan(effect.positive):
            return ""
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
                parts.append(f"{sign} at {percent(share)} of the {self.report.row}s{mostly}")
        if not parts:
            return "No place is significant alone."
        return f"It is significantly {', and '.join(parts)}."

    def _with_spillover(self, impact: Impact) -> str:
        """A coefficient of such a model is no effect, so the impacts take its place."""
        scale = self.effect.step * self.fit.slope_scales[self.fit.terms.index(self.effect.term) - 1]
        scale *= 2 if self._is_square else 1
        total, low, high = (
            signed(scale * (impact.total + side * 1.96 * impact.total_se)) for side in (0, -1, 1)
        )
        if self._term.factors:
            claim = f"everywhere, {self._on_slope(total, 'total change')}"
        else:
            outcome = on_scale(self.fit, self._dependent)
            cause = self._cause_at_means(" everywhere")
            claim = f"{cause} goes with a total change of {total} in {outcome}"
        verb = "is" if impact.p <= self.fit.alpha else "is not"
        return (
            f"{claim} (95% interval {low} to {high}). That {verb} significant. Of it, "
            f"{signed(scale * impact.direct)} is direct, and {signed(scale * impact.indirect)} "
            "spills over from other places."
        )

    def _varies(self, verdict: Verdict) -> str:
        test = p_clause(verdict.p)
        if not self.effect.is_local:
            return f"It varies over the map ({test}), though this fit has one value for it."
        if verdict.moves:
            text = f"It varies ({test}), and changes over time."
            if self.model.ignores_time(self.fit):
                text += " This fit leaves time out: give a time scale to see that."
            return text
        text = f"It varies over the map ({test})."
        if verdict.moves is not None:  # the test was of place and time together
            text = f"It varies ({test}), with no clear change over time."
        is_flat = self.effect.term in self.model.constant_terms(self.fit)
        if is_flat or gain_over_global(self.fit, self.model) <= CLEAR_DIFFERENCE:
            text += (
                " This fit does no better than one coefficient, so its map may miss the pattern."
            )
        return text

    def _shape(self, verdict: Verdict) -> str:
        test, shape = p_clause(verdict.p), explanation(verdict, self._dependent)
        if not self.effect.is_local:
            return (
                f"Straight lines would give it a slope that differs between places ({test}), but "
                f"one equation with {shape} explains that as well."
            )
        text = (
            f"Its slope differs between places ({test}), but one equation with {shape} explains "
            "that as well. Its map may show that shape, and no effect of place."
        )
        failed = [each for each in self.checks if each.name in SHAPE_CHECKS and not each.passed]
        if not all(each.allowed_for for each in failed):
            return f"{text} Apply the remedy under Checks, and see whether the variation stays."
        if failed:
            return text
        return (
            f"{text} It is too slight to fail a check. To see whether the variation stays, add a "
            "logarithm or a product for it."
        )

    def _with_curve(self, size: str) -> str:
        """A fit keeps a curve on weaker evidence than a finding needs."""
        if self.effect.term not in self.fit.curved_terms:
            return size
        if any(self.effect.term in check.curved for check in self.checks):
            lead = "its effect bends, so no one slope describes it: see Curves."
            return f"{lead} Along a straight line, {size}"
        return f"{size} This fit also gives it a curve, though the check finds no clear bend."

    def _no_evidence(self, verdict: Verdict) -> str:
        if math.isnan(verdict.p):
            return "Whether it varies cannot be tested."
        over = "over the map" if verdict.moves is None else "over the map or over time"
        return f"There is no clear evidence that it varies {over} ({p_clause(verdict.p)})."

    def _stand_in(self) -> str:
        is_named = any(self.effect.term in check.stand_ins for check in self.checks)
        if not (
            is_named and self.effect.is_local and self.effect.positive + self.effect.negative > 0
        ):
            return ""
        return "It goes with a variable whose effect bends, so its patches may be false."

    def sentences(self) -> list[str]:
        effect, verdict = self.effect, self.effect.verdict
        if math.isnan(effect.typical):
            return ["it cannot be estimated anywhere."]
        if impact := dict(zip(self.fit.terms[1:], self.model.impacts(self.fit))).get(effect.term):
            return [self._with_spillover(impact)]
        if not effect.is_local:
            size = [self._one_coefficient()]
        elif verdict is None:
            size = [self._local_size(), self._local_significance()]
        else:
            size = [self._map_wide(verdict)]
        if verdict is None:
            return size
        if verdict.verdict == "varies" and effect.is_local:
            return [
                self._with_curve(self._local_size()),
                self._varies(verdict),
                self._local_significance(),
                self._stand_in(),
            ]
        say = {"varies": self._varies, "shape": self._shape, "no_evidence": self._no_evidence}
        return [self._with_curve(size[0]), say[verdict.verdict](verdict), self._stand_in()]

    def text(self) -> str:
        return " ".join(filter(None, self.sentences()))
