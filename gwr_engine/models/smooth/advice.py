"""Warnings of a fit that cannot be taken at its word."""

from __future__ import annotations

from collections.abc import Sequence

from .passes import Pass

# Of the rows' own effect, on the scale of the link. A deviation of 2 is a factor of 7 either way.
_VAST_VARIANCE = 4.0
# The fewest rows, or cases of the rarer outcome, for each effective parameter.
_ROWS_PER_PARAMETER, _EVENTS_PER_PARAMETER = 2, 4


def _overfitting(found: Pass) -> list[str]:
    """The constant's surface does not count: it is meant to follow correlated errors."""
    data, best = found.working.data, found.best
    taken = sum(best.enp_of(part) for part in best.basis.parts if part.term)
    room, evidence = (data.n - len(data.terms)) / _ROWS_PER_PARAMETER, f"{data.n:,} observations"
    if data.is_binary:
        events = int(min(data.y.sum(), data.n - data.y.sum()))
        room, evidence = events / _EVENTS_PER_PARAMETER, f"{events:,} cases of the rarer outcome"
    if taken <= room:
        return []
    has_frequencies = data.family != "gaussian" and data.weights.mean() > 1.25
    cause = "survey weights that are read as frequencies" if has_frequencies else "an extreme value"
    return [
        f"The slopes' surfaces and the curves take {taken:,.0f} effective parameters, which is "
        f"many for {evidence}. They may be following the errors. Look for {cause}, or let "
        "fewer terms vary."
    ]


def advice(found: Pass, too_fine: Sequence[int]) -> list[str]:
    data, warnings = found.working.data, []
    if not found.revised.is_settled:
        warnings.append(
            "The fit had not settled, so its figures are rough. Look for an extreme count, "
            "exposure or explanatory value, or for a part of the map with only zeros."
        )
    elif data.family != "gaussian" and found.working.components.row > _VAST_VARIANCE:
        warnings.append(
            "The counts scatter so much more than their family assumes that the estimates are "
            "rough. Look for an extreme count, or a missing exposure."
        )
    if too_fine:
        names = ", ".join(data.terms[term] for term in too_fine)
        warnings.append(
            f"The slope of {names} varies at a finer scale than its surface can follow, so its "
            "map is too smooth, and its intervals may be too narrow. Raise 'Functions per "
            "surface', and make other terms global if need be; or fit a part of the map at a "
            "time."
        )
    return [*warnings, *_overfitting(found)]
