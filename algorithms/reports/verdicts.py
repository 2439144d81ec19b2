"""The table of verdicts, and the plots that show the equation's shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

from ...gwr_engine import Fit, Verdict, term_residuals
from . import plots
from .document import Report
from .prose.effects import explanation, modelled_quantity
from .tables import Columns, attribute_columns

VERDICT_LABELS = {"varies": "varies", "shape": "shape", "no_evidence": "no evidence"}
_MOST_PLOTS = 6


def describe_verdicts(report: Report, fit: Fit, verdicts: Sequence[Verdict]) -> None:
    if not verdicts:
        return
    report.heading("Which slopes vary", "result")
    explanations = [explanation(each, report.value("dependent") or "y") for each in verdicts]
    columns: Columns = {
        "term": ("Term", [each.term for each in verdicts]),
        "verdict": ("Verdict", [VERDICT_LABELS[each.verdict] for each in verdicts]),
        "p": ("p of variation", [each.p for each in verdicts]),
    }
    if any(explanations):
        columns["explained_by"] = ("Explained as well by", explanations)
    labels = {"estimate": "Map-wide slope", "low": "95% from", "high": "To", "estimate_p": "Its p"}
    report.table("verdicts", columns | attribute_columns(verdicts, labels))
    rows = [
        asdict(each) | {"explained_by": text or None} for each, text in zip(verdicts, explanations)
    ]
    report.record("verdicts", rows)
    tested = (
        f", on {verdicts[0].tested:,} of the {fit.n:,} {report.row}s"
        if verdicts[0].tested < fit.n
        else ""
    )
    report.note(
        "The test allows for correlated errors, and sees the data, not the fitted model. Its p "
        "values are corrected for the number of slopes. No evidence of variation is no proof that "
        "there is none. The map-wide slopes are a global regression's."
        + (f" The test was made{tested[1:]}." if tested else "")
    )
    report.methods.append(
        f"Each slope was tested for variation at the {100 * fit.alpha:g}% level{tested}, by the "
        f"plugin's own test: a restricted likelihood ratio{report.cite('self1987')} for the slope "
        f"as a random surface{report.cite('gelfand2003')}, with Bonferroni's correction over the "
        "slopes. It was held to vary only if that also rejected beside curves, interactions and "
        "any better scale."
    )


def describe_shape(report: Report, fit: Fit) -> None:
    found = sorted(term_residuals(fit), key=lambda each: not each.is_curved)
    if not report.maps(
        "Partial residuals", map(plots.partial_residual, found[:_MOST_PLOTS]), "checks"
    ):
        return
    what = modelled_quantity(report, fit)
    report.note(
        f"Each dot is what the other variables leave of {what}, in one equation for the whole map. "
        "The grey line is that equation's, and the red curve follows the dots. A slight gap "
        "between them can be chance, or the errors' pattern: the check of curvature allows for "
        "both."
    )
