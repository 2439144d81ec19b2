"""A caption that says what a figure shows, and no more than the run found."""

from __future__ import annotations

from collections.abc import Sequence

from ...reports.prose.methods import CORRECTIONS_USED, classes_used, with_article
from ...reports.prose.numbers import listed
from ..common.compat import tr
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


COMPONENTS_CAVEATS = {
    "no_evidence": "There is no clear evidence that the components vary, so differences between "
    "places may be chance.",
    "inconclusive": "The fields are correlated over space, so differences between places may be "
    "chance.",
    "untested": "Whether the components vary beyond chance was not tested.",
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


def _test(result: ResultLayer, is_of_spots: bool, grey: str) -> str:
    numbered = dict(enumerate(CORRECTIONS))
    correction = numbered.get(result.settings.get("CORRECTION", -1), result.model.get("correction"))
    if correction not in CORRECTIONS_USED:
        return f"{grey} is not significant."
    level, how = f"{100 * result.settings.get('ALPHA', 0.05):g}%", CORRECTIONS_USED[correction]
    if is_of_spots:  # their classes are the same at any level
        return (
            f"Spots are classed at 90, 95 and 99% confidence, {how}. The report counts those at "
            f"the {level} level."
        )
    sides = "" if result.settings.get("TWO_SIDED", True) else " (one-sided)"
    errors = ", with classical errors" if result.settings.get("ERRORS") == 0 else ""
    return f"{grey} is not significant at the {level} level{sides}, {how}{errors}."


def _variation(result: ResultLayer, panels: Sequence[Panel]) -> list[str]:
    flat = [each.subject.title for each in panels if each.subject.term and each.has_one_value]
    sentences = [f"The model has one value for the whole map for {listed(flat)}."] if flat else []
    verdicts = {row["term"]: row["verdict"] for row in result.record.get("verdicts") or []}
    local = [each.subject.term for each in panels if not each.has_one_value]
    for verdict, sentence in _NOT_VARYING.items():
        if named := [term for term in local if verdicts.get(term) == verdict]:
            sentences.append(sentence.format(listed(named)))
    if caveat := COMPONENTS_CAVEATS.get(str(result.model.get("components_vary"))):
        sentences.append(caveat)
    return sentences


def caption_of(
    result: ResultLayer, panels: Sequence[Panel], titles: Sequence[str], time: str, mixed: bool
) -> str:
    """``time`` is the one that is drawn, if any. With ``mixed``, features of all times are."""
    sentences = [_subject(result, panels, titles)]
    terms = [panel.subject.term for panel in panels if panel.subject.term]
    if time or mixed:
        sentences.append(f"The time is {time}." if time else "All times are drawn together.")
    sentences += classes_used(result.record.get("classes") or {}, terms)
    if terms and result.settings.get("STANDARDIZE"):
        sentences.append("The variables are standardised.")
    if terms and result.model.get("family", "gaussian") != "gaussian":
        link = "odds" if result.model["family"] == "binomial" else "rate"
        sentences.append(f"Coefficients act on the log of the {link}.")
    if any(panel.is_masked for panel in panels):
        has_gaps = any(tr("No value") in panel.labels for panel in panels)
        grey = "Dark grey has no value. Light grey" if has_gaps else "Grey"
        is_of_spots = any(panel.subject.field == "gi_bin" for panel in panels)
        sentences.append(_test(result, is_of_spots, grey))
    elif terms or "cluster" in result.names or "gi_bin" in result.names:
        sentences.append("Every place is shown, whether it is significant or not.")
    return " ".join([*sentences, *_variation(result, panels)])
