"""The reports of global and local Moran's I."""

from __future__ import annotations

import numpy as np

from ...gwr_engine import LOCAL_CORRECTIONS, Correlogram, GlobalMoran, LocalMoran, Neighbours
from . import colours, maps, plots
from .document import Report
from .tables import Columns

_CORRECTIONS = {"none": "No correction", "bonferroni": "Bonferroni", "fdr": "False discovery rate"}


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


def describe_local(report: Report, result: LocalMoran, places: maps.Places) -> None:
    report.heading("Clusters")
    report.text(f"Global Moran's I is {result.moran_i:.6g}.")
    columns: Columns = {"cluster": ("Cluster", list(colours.CLUSTERS))}
    for correction in LOCAL_CORRECTIONS:
        clusters = result.clusters(correction)
        counts = [int((clusters == label).sum()) for label in colours.CLUSTERS]
        columns[correction] = (_CORRECTIONS[correction], counts)
    report.table("clusters", columns)
    least = 1 / (1 + result.permutations)
    if least > result.level("bonferroni"):
        report.note(
            f"No p value can be below {least:.2g} with these permutations, so Bonferroni's "
            "correction cannot find anything, and the false discovery rate only large clusters."
        )
    report.note(
        "HH and LL are high or low values among their like; HL and LH are unlike their "
        "neighbours; NS is not significant. The p values are one-sided, as in GeoDa, so without "
        "any pattern about twice the significance level of the features pass uncorrected."
    )
    report.plot(
        maps.cluster_map(places, result.cluster), plots.moran_scatter(result.z, result.z_lag)
    )


def describe_global(report: Report, result: GlobalMoran, classes: Correlogram, unit: str) -> None:
    report.heading("Autocorrelation")
    report.text(verdict(result))
    tests = {
        "Moran's I, under normality": result.normal,
        "Moran's I, under randomisation": result.randomisation,
        "Geary's C, under randomisation": result.geary,
    }
    labels = {
        "statistic": "Value",
        "expected": "Expected",
        "variance": "Variance",
        "z": "z",
        "p": "p (two-sided)",
    }
    columns = {
        key: (label, [getattr(test, key) for test in tests.values()])
        for key, label in labels.items()
    }
    report.table("tests", {"test": ("Test", list(tests)), **columns})
    report.plot(plots.moran_scatter(result.z, result.lag))
    if len(result.simulated):
        caption = f"Permutations: one-sided p = {result.p_sim:.4g}"
        report.plot(
            plots.histogram(caption, result.simulated, ("Moran's I", "Permutations"), result.i)
        )
    report.heading("Correlogram")
    report.table(
        "correlogram",
        {
            "from": (f"From ({unit})", classes.edges[:-1]),
            "to": ("To", classes.edges[1:]),
            "pairs": ("Pairs", classes.pairs.astype(int)),
            "moran_i": ("Moran's I", classes.i),
        },
    )
    middles, axes = (
        (classes.edges[1:] + classes.edges[:-1]) / 2,
        (f"Distance ({unit})", "Moran's I"),
    )
    report.plot(plots.line("Moran's I by distance", middles, classes.i, axes, zero=True))
    if classes.n < len(result.z):
        report.note(f"The correlogram uses a seeded sample of {classes.n:,} features.")


def verdict(result: GlobalMoran) -> str:
    test = result.randomisation
    pattern = "there is no clear spatial pattern"
    if test.p < 0.05:
        pattern = "like values lie together" if test.z > 0 else "neighbours tend to be unlike"
    if np.isnan(test.z):
        return (
            f"Moran's I is {result.i:.6g}. With these neighbours it cannot vary, and has no test."
        )
    return f"Moran's I is {result.i:.6g} (z = {test.z:.3g}, p = {test.p:.3g}): {pattern}."
