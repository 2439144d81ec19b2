"""What it means when a search ends at an end of its range."""

from __future__ import annotations

from ..estimation.solution import Solution
from ..geometry.travel.routes import Routes
from ..search.criteria import CLEAR_GAIN, CRITERION_LABELS, gain
from ..search.options import LocalOptions
from ..search.record import Search

END_OF_REACH = "the limit of what the locations can reach. A wider one might fit better"
CUT_OFF = (
    "The kernel is cut off: most locations reach nothing beyond a distance at which it still has "
    "weight, so the fit is narrower than its bandwidth says. Give the ways to farther "
    "observations, or use the bisquare kernel with a number of neighbours."
)


def search_warnings(
    options: LocalOptions, search: Search | None, overall: Solution | None, routes: Routes | None
) -> list[str]:
    if search is None:
        return []
    best = f"The best bandwidth by {CRITERION_LABELS[search.criterion]}, {search.best:.6g},"
    if search.at_upper_end and options.bandwidth_max is None:
        if routes and routes.are_limited:
            return [f"{best} lies at {END_OF_REACH}."]
        scaled = overall is not None and overall.plan.dispersions is not None
        comparable = not options.trims_search and (search.criterion == "cv" or not scaled)
        verdict = _against_global(search, overall if comparable else None)
        return [f"{best} lies at the upper end of the range{verdict}."]
    if search.at_upper_end:
        return [
            f"{best} lies at the upper end of the range that you set. Raise the maximum: a "
            "wider bandwidth or a global model may do as well."
        ]
    if search.at_lower_end:
        advice = "Lower the minimum."
        if options.bandwidth_min is None:
            advice = "The fit may be following noise or repeated places; compare criteria."
        return [f"{best} lies at the lower end of the usable range. {advice}"]
    return []


def _against_global(search: Search, overall: Solution | None) -> str:
    """Even the widest kernel weights by distance, so it can follow a trend across the map."""
    if overall is None:
        return ", so the maps show only broad patterns"
    if overall.plan.kriged is not None:
        return ": with the residuals interpolated, a narrower one predicts no better"
    local = float(search.scores[search.bandwidths == search.best][0])
    of_global, label = getattr(overall, search.criterion), CRITERION_LABELS[search.criterion]
    if gain(search.criterion, of_global, local, overall.data.n) <= CLEAR_GAIN:
        return ", and by that criterion a global model does as well"
    return (
        f", yet its {label} is {of_global - local:.3g} below the global model's: the maps "
        "show a gentle drift across the whole area"
    )
