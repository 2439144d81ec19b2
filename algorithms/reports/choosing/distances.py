"""What a report says of a network, or of given costs, against straight lines."""

from __future__ import annotations

from dataclasses import asdict

from ....gwr_engine import CLEAR_DIFFERENCE, DistanceGain
from ..document import Report
from ..prose.numbers import rounded

_CRITERIA = {
    "aicc": "AICc",
    "cv": "CV",
    "mae": "mean absolute leave-one-out error",
    "mse": "mean squared leave-one-out error at the features with an estimate",
}
_SUBJECTS = {"network": "Network distance", "travel_time": "Travel time", "costs": "The given cost"}
_VERDICTS = {
    "better": "fits better than straight lines",
    "worse": "fits worse than straight lines",
    "unclear": "fits neither clearly better nor worse than straight lines",
}


def add_distance_finding(report: Report, found: DistanceGain) -> None:
    report.record("straight_lines", {k: v for k, v in asdict(found).items() if k != "diagnostics"})
    report.finding(distance_finding(report, found))


def distance_finding(report: Report, found: DistanceGain) -> str:
    digits = 6 if found.criterion == "aicc" else 4
    own, straight = rounded(found.own, digits), rounded(found.straight, digits)
    criterion = _CRITERIA[found.criterion]
    if report.value("family") not in (None, "gaussian"):
        criterion = criterion.replace("leave-one-out", "standardised leave-one-out")
    text = (
        f"{_SUBJECTS[report.value('metric')]} {_VERDICTS[found.verdict]}: the "
        f"{criterion} is {own}, against {straight}."
    )
    if found.verdict == "unclear" and abs(found.gain) > CLEAR_DIFFERENCE:
        text += " The errors at single features do not bear that difference out clearly."
    if found.verdict != "better" and not found.is_even:
        text += " But only the straight lines were free to take any bandwidth."
    return text
