"""A caption that says what a figure shows, and no more than the run found."""

from __future__ import annotations

from collections.abc import Sequence

from ...reports.prose.methods import CORRECTIONS_USED, with_article
from ...reports.prose.numbers import listed
from ..parameters.groups import CORRECTIONS
from ..result_layer import ResultLayer
from .panels import Panel

_ON_SCALE = {1: "the logarithm of ", 2: "the square root of "}
_NOT_VARYING = {
    "no_evidence": "There is no clear evidence that the slope varies for {}, so differences "
    "between places may be chance.",
    "shape": "For {}, one curve, interaction or scale for the whole map explains the variation as "
    "well.",
}


def _subject(result: ResultLayer, panels: Sequence[Panel], titles: Sequence[str]) -> str:
    terms = [title for panel, title in zip(panels, titles) if panel.subject.term]
    others = [title for panel, title in zip(panels, titles) if not panel.subject.term]
    coefficients = f"Coefficients of {listed(terms)}" if terms else ""
    text = "; ".join(filter(None, [coefficients, listed(others)]))
    if name := result.model.get("name"):
        scale = _ON_SCALE.get(result.settings.get("DEPENDENT_SCALE", 0), "")
        text += f", from {with_article(str(name))} of {scale}{result.dependent_name}"
    return f"{text}."


def _test(result: ResultLayer, is_of_spots: bool) -> str:
    numbered = dict(enumerate(CORRECTIONS))
    correction = numbered.get(result.settings.get("CORRECTION", -1), result.model.get("correction"))
    if correction not in CORRECTIONS_USED:
        return "Grey is not significant."
    level = 0.1 if is_of_spots else result.settings.get("ALPHA", 0.05)
    sides = "" if result.settings.get("TWO_SIDED", True) or is_of_spots else " (one-sided)"
    errors = {0: ", with classical errors"}.get(result.settings.get("ERRORS", -1), "")
    how = CORRECTIONS_USED[correction]
    return f"Grey is not significant at the {100 * level:g}% level{sides}, {how}{errors}."


def caption_of(result: ResultLayer, panels: Sequence[Panel], titles: Sequence[str]) -> str:
    sentences = [_subject(result, panels, titles)]
    terms = [panel.subject.term for panel in panels if panel.subject.term]
    if terms and result.settings.get("STANDARDIZE"):
        sentences.append("The variables are standardised.")
    if terms and result.model.get("family", "gaussian") != "gaussian":
        link = "odds" if result.model["family"] == "binomial" else "rate"
        sentences.append(f"They act on the log of the {link}.")
    if any(panel.is_masked for panel in panels):
        sentences.append(_test(result, any(each.subject.field == "gi_bin" for each in panels)))
    elif terms or "cluster" in result.names or "gi_bin" in result.names:
        sentences.append("Every place is shown, whether it is significant or not.")
    verdicts = {row["term"]: row["verdict"] for row in result.record.get("verdicts") or []}
    for verdict, sentence in _NOT_VARYING.items():
        if named := [term for term in terms if verdicts.get(term) == verdict]:
            sentences.append(sentence.format(listed(named)))
    return " ".join(sentences)
