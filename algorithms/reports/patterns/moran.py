"""The reports of global and local Moran's I."""

from __future__ import annotations

import numpy as np

from ....gwr_engine import LOCAL_CORRECTIONS, Correlogram, GlobalMoran, LocalMoran, Neighbours
from .. import colours, maps, plots
from ..document import Plot, Report
from ..prose.methods import (
    add_local_moran_methods,
    features_used,
    moran_cited,
    neighbours_used,
    rates_used,
)
from ..prose.numbers import listed, p_clause, rounded
from ..tables import Columns, attribute_columns

CLUSTER_NAMES = {
    "HH": "High among high",
    "LL": "Low among low",
    "HL": "High among low",
    "LH": "Low among high",
    "NS": "Not significant",
    "isolated": "Isolated",
}
# Ends the key of a class that survives the false discovery rate.
CORRECTED = "+"
_BIVARIATE = (
    "This does not show that one field affects the other, nor that anything spills over. Two "
    "fields that are linked at each place give the same result if either has a pattern, and the "
    "test then rejects too often. To ask about spillover, fit the spatial Durbin model."
)
CORRECTION_NAMES = {
    "none": "No correction",
    "bonferroni": "Bonferroni",
    "fdr": "False discovery rate",
}


def subject_of(report: Report) -> str:
    return tested_values(*map(report.value, ("field", "base_field", "lag_field")))


def tested_values(field: str | None, base: str | None, other: str | None) -> str:
    subject = f"the rate of {field} per {base}" if base else field or "the field"
    return f"{subject} against the neighbours' {other}" if other else subject


def cluster_classes(result: LocalMoran) -> tuple[np.ndarray, dict[str, tuple[str, str]]]:
    """Each feature's key, and their labels and colours. Uncorrected clusters come in two kinds."""
    labels, classes = result.cluster, {}
    corrected = result.clusters("fdr") if result.testing.correction == "none" else None
    for key, name in CLUSTER_NAMES.items():
        if corrected is not None and key in colours.CORRECTED_CLUSTERS and (corrected == key).any():
            labels[corrected == key] = key + CORRECTED
            colour = colours.CORRECTED_CLUSTERS[key]
            classes[key + CORRECTED] = (f"{name}, also if corrected", colour)
        classes[key] = (name, colours.CLUSTERS[key])
    return labels, classes


def describe_neighbours(report: Report, neighbours: Neighbours) -> None:
    counts = neighbours.counts
    report.heading("Neighbours")
    figures = {
        "minimum": ("Fewest", counts.min()),
        "median": ("Median", np.median(counts)),
        "mean": ("Mean", counts.mean()),
        "maximum": ("Most", counts.max()),
        "isolated": ("Features with none", (counts == 0).sum()),
    }
    report.figures("neighbour_counts", figures)
    report.plot(plots.histogram("Neighbours per feature", counts, ("Neighbours", "Features")))


def _local_findings(report: Report, result: LocalMoran, overall: GlobalMoran) -> None:
    counts = {key: int((result.cluster == key).sum()) for key in ("HH", "LL", "HL", "LH")}
    found = sum(counts.values())
    kinds = [f"{count:,} {CLUSTER_NAMES[key].lower()}" for key, count in counts.items() if count]
    text = f"{found:,} of the {len(result.z):,} features are significant: {listed(kinds)}."
    chance = f"Chance alone would give about {result.by_chance:,.0f}."
    if result.by_chance < 0.5:
        chance = "Chance alone would mostly give none."
    elif found:
        chance = chance[:-1] + ", so any one of them may be false."
    least = (2 if result.two_sided else 1) / (1 + result.permutations)
    if not found and least > result.level(result.testing.correction):
        text = "No feature is significant, but that shows nothing:"
        chance = (
            f"with {result.permutations:,} permutations and this correction, the test cannot find "
            "a small cluster."
        )
    elif not found:
        text = "No feature is significant."
    report.finding(verdict(overall, report), f"{text} {chance}")
    if result.testing.correction == "none" and found:
        kept = int(np.isin(result.clusters("fdr"), list(counts)).sum())
        left = f"{kept:,}" if kept else "none"
        report.finding(f"Controlling the false discovery rate leaves {left} of them.")
    if report.value("lag_field"):
        report.finding(_BIVARIATE)
    figures = {"moran_i": overall.i, "z": overall.randomisation.z, "p": overall.randomisation.p}
    report.record("global", figures | {"significant_by_chance": result.by_chance})


def _significance_map(result: LocalMoran, places: maps.Places) -> Plot | None:
    labels = np.where(result.neighbours == 0, "isolated", "NS").astype(object)
    significant, classes = ~np.isin(result.cluster, ["NS", "isolated"]), {}
    for limit, colour in colours.P_CLASSES.items():
        labels[significant & (result.p_sim <= limit)] = str(limit)
        classes[str(limit)] = (f"p ≤ {limit:g}" if limit < 1 else "p > 0.05", colour)
    others = {key: (CLUSTER_NAMES[key], colours.CLUSTERS[key]) for key in ("NS", "isolated")}
    return maps.class_map("Significance", places, labels, dict(reversed(classes.items())) | others)


def describe_local(
    report: Report, result: LocalMoran, overall: GlobalMoran, places: maps.Places
) -> None:
    _local_findings(report, result, overall)
    add_local_moran_methods(report, result, subject_of(report))
    labels, classes = cluster_classes(result)
    shades = np.array([classes[key][1] for key in labels], dtype=object)
    pictures = [
        maps.class_map("Clusters", places, labels, classes),
        _significance_map(result, places),
        plots.moran_scatter(result.z, result.z_lag, shades),
    ]
    report.maps("Maps", pictures)
    report.heading("Clusters under each correction")
    columns: Columns = {"cluster": ("Cluster", list(colours.CLUSTERS))}
    for correction in LOCAL_CORRECTIONS:
        clusters = result.clusters(correction)
        counts = [int((clusters == label).sum()) for label in colours.CLUSTERS]
        columns[correction] = (CORRECTION_NAMES[correction], counts)
    report.table("clusters", columns)
    least = (2 if result.two_sided else 1) / (1 + result.permutations)
    if least > result.level("bonferroni"):
        report.note(
            f"No p value can be below {least:.2g} with these permutations, so Bonferroni's "
            "correction cannot find anything, and the false discovery rate only large clusters."
        )
    note = (
        "HH and LL are high or low values among their like; HL and LH are unlike their "
        "neighbours; NS is not significant."
    )
    if not result.two_sided:
        note += (
            " The p values are one-sided, as in GeoDa, so without any pattern about twice the "
            "significance level of the features pass uncorrected."
        )
    report.note(note)


def describe_global(
    report: Report, result: GlobalMoran, classes: Correlogram | None, unit: str
) -> None:
    """A bivariate I has no ``classes``."""
    statistics = f"Moran's I{moran_cited(report, 'moran1950')}"
    if classes is not None:
        statistics += f" and Geary's C{report.cite('geary1954')}"
    report.finding(verdict(result, report))
    if classes is None:
        report.finding(_BIVARIATE)
    report.methods += [
        f"We computed {statistics} of {subject_of(report)} at {features_used(report)}.",
        *rates_used(report),
        neighbours_used(report),
        "Two-sided p values came from the normal approximation under randomisation"
        f"{report.cite('cliff1981')}.",
    ]
    report.heading("Autocorrelation")
    tests = {
        "Moran's I, under normality": result.normal,
        "Moran's I, under randomisation": result.randomisation,
        "Geary's C, under randomisation": result.geary,
    }
    tests = tests if classes else {"Moran's I, under randomisation": result.randomisation}
    labels = {
        "statistic": "Value",
        "expected": "Expected",
        "variance": "Variance",
        "z": "z",
        "p": "p (two-sided)",
    }
    columns = attribute_columns(tests.values(), labels)
    report.table("tests", {"test": ("Test", list(tests)), **columns})
    report.plot(plots.moran_scatter(result.z, result.lag))
    if len(result.simulated):
        caption = f"Permutations: one-sided {p_clause(result.p_sim)}"
        report.plot(
            plots.histogram(caption, result.simulated, ("Moran's I", "Permutations"), result.i)
        )
    if classes is None:
        return
    report.heading("Correlogram")
    columns = {
        "from": (f"From ({unit})", classes.edges[:-1]),
        "to": ("To", classes.edges[1:]),
        "pairs": ("Pairs", classes.pairs.astype(int)),
        "moran_i": ("Moran's I", classes.i),
    }
    report.table("correlogram", columns)
    middles = (classes.edges[1:] + classes.edges[:-1]) / 2
    axes = (f"Distance ({unit})", "Moran's I")
    report.plot(plots.line("Moran's I by distance", middles, classes.i, axes, zero=True))
    if classes.n < len(result.z):
        report.note(f"The correlogram uses a seeded sample of {classes.n:,} features.")


def verdict(result: GlobalMoran, report: Report) -> str:
    field, other = subject_of(report), report.value("lag_field")
    test, start = result.randomisation, f"Global Moran's I of {field} is {rounded(result.i, 3)}"
    pattern = "there is no clear spatial pattern"
    if test.p < 0.05:
        pattern = "like values lie together" if test.z > 0 else "neighbours tend to be unlike"
        if other:
            pattern = f"its high values lie among {'high' if test.z > 0 else 'low'} ones of {other}"
    if np.isnan(test.z):
        return f"{start}. With these neighbours it cannot vary, and has no test."
    return f"{start} (z = {rounded(test.z, 3)}, {p_clause(test.p)}): {pattern}."
