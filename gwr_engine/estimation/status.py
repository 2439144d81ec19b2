"""Why a location lacks some of its values, in a few words."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.travel.routes import fewest_reached
from ..solver.arrays import Estimates
from ..solver.reweighting import CONVERGED, SEPARATED, UNIFORM, UNINFORMED, UNSETTLED
from ..solver.systems import LEAST_TOTAL_WEIGHT
from .observations import Observations

OK = "ok"
ALIASED = "not estimable: "
NO_NEIGHBOURS = "no neighbours within the bandwidth"
STRANDED = "reaches too few other features"
FITS_ITSELF = "too few neighbours: fitted exactly"
ONE_OF_A_KIND = "no other observation is like it: fitted exactly"
LOCALLY_CONSTANT = "a variable is constant nearby"
LEVEL_RESPONSE = "the dependent variable hardly varies nearby"
POOR_FIT = "the fit is far worse than the mean nearby"
SINGULAR = "no condition number: terms are collinear nearby"
FEWER_COMPONENTS = "too few different neighbours for every component"
NO_ERROR = "no tests: fitted without error"
FAR = "far from the data"
FAR_IN_TIME = "far from the data in time"
OUTSIDE_RANGE = "a variable is outside the data's range"
UNSTABLE = "far from basic GWR's prediction"
NO_TREND = "no prediction: the neighbours show no trend to follow"
MISSING_VALUES = "missing explanatory value"
NO_LOGARITHM = "a logged variable is 0 or negative"
SEPARATION = "separation: no finite estimate"
NO_INFORMATION = "too little information nearby for a stable estimate"
NOT_CONVERGED = "did not converge"
UNIFORM_RESPONSE = {
    "poisson": "all counts nearby are zero",
    "negative_binomial": "all counts nearby are zero",
    "binomial": "all outcomes nearby equal",
}
_CONSEQUENCES = {
    FAR: "Their values are extrapolated.",
    STRANDED: "They get no estimates. Look for gaps in the network, or in the table of costs.",
    FAR_IN_TIME: (
        "They only carry on what the nearest times show, and their intervals are too narrow."
    ),
    OUTSIDE_RANGE: "Their predictions are extrapolated.",
    UNSTABLE: (
        "A narrow bandwidth may be following a few extreme values there, and the interval does "
        "not allow for that. Compare them with basic GWR's."
    ),
    MISSING_VALUES: "They lack some values.",
    NO_ERROR: "They lack some values.",
    ONE_OF_A_KIND: "One may be alone in its class, or extreme in a variable.",
    POOR_FIT: (
        "Their local R² is below −1, and means little. Look for extreme values there, of the "
        "dependent variable or of the fitted one."
    ),
    LEVEL_RESPONSE: "If its value there means 'none' or 'not measured', leave those places out.",
}


def all_ok(count: int) -> np.ndarray:
    return np.array([OK], dtype=object).repeat(count)


def add_reason(status: np.ndarray, where: np.ndarray, reason: str) -> None:
    """Note the reason in place, after any earlier one."""
    status[where] = np.where(status[where] == OK, reason, status[where] + f"; {reason}")


def stranded(neighbourhoods: Neighbourhoods, terms: int) -> Estimates:
    reached = neighbourhoods.reached()
    if reached is None:
        return {}
    return {"stranded": reached < fewest_reached(neighbourhoods.weighting, terms)}


def has_no_neighbours(data: Observations, columns: Estimates) -> np.ndarray:
    is_light = columns["total_weight"] < LEAST_TOTAL_WEIGHT * data.weights.min()
    return is_light | columns.get("stranded", False)


def has_no_fit(data: Observations, columns: Estimates) -> np.ndarray:
    unfitted = np.zeros(len(columns["aliased"]), dtype=bool)
    if "state" in columns:
        unfitted |= columns["state"] != CONVERGED
    if "total_weight" in columns:
        unfitted |= has_no_neighbours(data, columns)
    return unfitted


def local_status(data: Observations, columns: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """Each location's status, and which of its coefficients do not exist."""
    missing = columns["aliased"].copy()
    status = all_ok(len(missing))
    affected = missing.any(axis=1)
    if affected.any():
        patterns, pattern_of = np.unique(missing[affected], axis=0, return_inverse=True)
        terms = np.array(data.terms)
        texts = [ALIASED + ", ".join(terms[pattern]) for pattern in patterns]
        status[affected] = np.array(texts, dtype=object)[pattern_of.ravel()]
    if "state" in columns:
        reasons = {
            UNIFORM: UNIFORM_RESPONSE[data.family],
            SEPARATED: SEPARATION,
            UNSETTLED: NOT_CONVERGED,
            UNINFORMED: NO_INFORMATION,
        }
        for state, reason in reasons.items():
            status[columns["state"] == state] = reason
    if "total_weight" in columns:
        status[has_no_neighbours(data, columns)] = NO_NEIGHBOURS
    if "stranded" in columns:
        status[columns["stranded"]] = STRANDED
    missing[has_no_fit(data, columns)] = True
    return status, missing


def existing(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """With NaN where they are missing. A global model's one row stays one, seen at every place."""
    if values.strides[0] and len(values) == len(missing):
        return np.where(missing, np.nan, values)
    return np.broadcast_to(np.where(missing[:1], np.nan, values[:1]), missing.shape)


def status_warnings(
    status: np.ndarray, counted: np.ndarray | None = None, what: str = "locations"
) -> list[str]:
    """One sentence for each kind of reason among the ``counted`` locations, commonest first."""
    counts: Counter[str] = Counter()
    for text, count in Counter(status[status != OK if counted is None else counted]).items():
        for reason in text.split("; "):
            counts[ALIASED.rstrip(": ") if reason.startswith(ALIASED) else reason] += count
    return [
        f"{count:,} of {len(status):,} {what} have the status '{reason}'. "
        + _CONSEQUENCES.get(reason, "They lack some values. A wider bandwidth helps.")
        for reason, count in counts.most_common(8)
    ]
