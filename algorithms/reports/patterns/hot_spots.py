"""The report of Gi*."""

from __future__ import annotations

import numpy as np

from ....gwr_engine import LOCAL_CORRECTIONS, HotSpots
from .. import colours, maps
from ..document import Report
from ..prose.methods import correction_used, features_used, neighbours_used
from ..tables import Columns
from .moran import CORRECTION_NAMES

# By gi_bin, from hot to cold: the label and the colour.
SPOTS = {
    3: ("Hot spot, 99%", colours.DIVERGING[6]),
    2: ("Hot spot, 95%", colours.DIVERGING[5]),
    1: ("Hot spot, 90%", colours.DIVERGING[4]),
    0: ("Not significant", colours.MUTED),
    -1: ("Cold spot, 90%", colours.DIVERGING[2]),
    -2: ("Cold spot, 95%", colours.DIVERGING[1]),
    -3: ("Cold spot, 99%", colours.DIVERGING[0]),
}
ON_RANKS = (
    "The values are skewed or have long tails, so their ranks were tested: a few extreme ones "
    "cannot make a spot alone. The z scores and p values are those of the ranks."
)


def spots_verdict(result: HotSpots, field: str) -> str:
    hot, cold = (int((result.significant & (sign * result.z_score > 0)).sum()) for sign in (1, -1))
    level = f"at the {100 * result.testing.alpha:g}% level"
    if result.testing.correction != "none":
        level += ", after correction"
    if not hot + cold and not result.can_find_one:
        return (
            f"With {result.permutations:,} permutations, this test cannot find a small spot of "
            f"{field} {level}. It found none, which shows nothing: class by ranks, or permute more."
        )
    if not hot + cold:
        return f"No feature lies in a hot or cold spot of {field} {level}."
    return (
        f"Of the {len(result.p):,} features, {hot:,} lie in hot spots of {field} and {cold:,} in "
        f"cold spots, {level}."
    )


def describe_spots(report: Report, result: HotSpots, places: maps.Places) -> None:
    field, bins = report.value("field") or "the field", result.gi_bin
    report.finding(spots_verdict(result, field))
    report.record("on_ranks", result.on_ranks)
    if result.on_ranks:
        report.finding(ON_RANKS)
    if result.testing.correction == "none":
        chance = result.testing.alpha * np.isfinite(result.p).sum()
        report.finding(f"Without a correction, chance alone would give about {chance:,.0f}.")
    meaning = "A spot is high or low against the whole layer's mean."
    if result.on_ranks:
        meaning = "A spot is where most values rank high or low in the layer, whatever their total."
    report.finding(
        f"{meaning} Counts are high where many people live, so map a rate if you are asking "
        "about risk."
    )
    source = "the normal approximation"
    if result.inference == "permutation":
        source = f"{result.permutations:,} conditional permutations"
    if result.on_ranks:
        field, source = f"the ranks of {field}", f"{source}, with a gamma tail where ties skew it"
    report.methods += [
        f"We computed the Gi* statistic{report.cite('getis1992', 'ord1995')} of {field} at "
        f"{features_used(report)}.",
        neighbours_used(report),
        f"Two-sided p values came from {source}, "
        f"{correction_used(report, result.testing.correction)}.",
    ]
    classes = {str(code): style for code, style in SPOTS.items()}
    classes["isolated"] = ("Isolated", colours.CLUSTERS["isolated"])
    labels = np.where(np.isnan(bins), "isolated", np.nan_to_num(bins).astype(int).astype(str))
    pictures = [
        maps.class_map("Hot and cold spots", places, labels, classes),
        maps.value_map("z score", places, result.z_score, diverging=True),
    ]
    report.maps("Maps", pictures)
    report.heading("Spots under each correction")
    columns: Columns = {"gi_bin": ("gi_bin", list(SPOTS))}
    columns["class"] = ("Class", [label for label, _ in SPOTS.values()])
    for correction in LOCAL_CORRECTIONS:
        each = result.bins(correction)
        columns[correction] = (
            CORRECTION_NAMES[correction],
            [(each == code).sum() for code in SPOTS],
        )
    report.table("spots", columns)
