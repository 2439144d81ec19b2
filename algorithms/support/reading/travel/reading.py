"""Whether a run has a network or a table of costs, and may use it."""

from __future__ import annotations

from .....gwr_engine import GWRError
from ...common import compat
from ...common.compat import tr
from ...running.base_run import BaseRun
from .along_network import travel_along_network
from .by_costs import travel_by_costs
from .travel import Input, Travel

_STRAIGHT_ELSEWHERE = tr(
    "Only the kernel uses these distances. Any estimated errors, checks, verdicts and Moran's I "
    "use straight lines, since a covariance along a network need not be valid."
)


def refuse_hidden_travel(run: BaseRun) -> None:
    """Processing would silently ignore a parameter that the algorithm did not declare."""
    for name in ("NETWORK", "COSTS"):
        if run.has(name) and run.given(name) and run.definition(name).flags() & compat.HIDDEN:
            message = tr(
                "'{algorithm}' cannot use {parameter}. Clear it. A network serves for GWR and its "
                "robust, ridge, mixed and multiscale kinds, and in 'Predict at features'; a table "
                "of costs for those fits alone."
            )
            title = run.algorithm.displayName()
            raise GWRError(message.format(algorithm=title, parameter=run.label(name)))


def read_travel(run: BaseRun, layer: Input) -> Travel | None:
    if not run.has("NETWORK"):
        return None
    if run.given("NETWORK") and run.given("COSTS"):
        names = {"network": run.label("NETWORK"), "costs": run.label("COSTS")}
        raise GWRError(tr("Both {network} and {costs} are given. Clear one of them.", **names))
    for field, owner in (("SPEED_FIELD", "NETWORK"), ("ID_FIELD", "COSTS")):
        if run.text(field) and not run.given(owner):
            names = {"field": run.label(field), "owner": run.label(owner)}
            run.warn(tr("{field} has no effect without {owner}.", **names))
    if not (run.given("NETWORK") or run.given("COSTS")):
        return None
    if run.choice("METRIC", ("euclidean", "manhattan")) == "manhattan":
        message = tr("Manhattan distance cannot go with a network or costs. Set {label} back.")
        raise GWRError(message.format(label=run.label("METRIC")))
    name = "NETWORK" if run.given("NETWORK") else "COSTS"
    travel = (travel_along_network if name == "NETWORK" else travel_by_costs)(run, layer)
    run.travel_record = {"fingerprint": travel.fingerprint, "of_a_selection": bool(run.part(name))}
    run.inform(tr("The kernel's distances are in {unit}, and no straight lines.", unit=travel.unit))
    run.report.note(_STRAIGHT_ELSEWHERE)
    return travel
