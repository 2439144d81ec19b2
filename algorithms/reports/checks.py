"""The reports of the stationarity tests and of local collinearity."""

from __future__ import annotations

import numpy as np

from ...gwr_engine import (
    HIGH_CONDITION,
    HIGH_CORRELATION,
    HIGH_VDP,
    HIGH_VIF,
    Collinearity,
    LeungTests,
    MonteCarloTest,
)
from . import maps, plots
from .document import Report
from .tables import f_test_columns, quartile_columns

_LEVEL = 0.05
_PERMUTED = (
    "The level is 5%. Both tests take the errors for independent and the bandwidth as given, so "
    "they reject too often, and far too often where a check has failed."
)
_SIMULATED = (
    "The level is 5%. Each term is held constant in data simulated from the estimated errors, and "
    "any search is repeated on each. The constant's irregular variation counts as error."
)


def stationarity_verdicts(test: MonteCarloTest, leung: LeungTests | None) -> list[str]:
    sentences = []
    for number, term in enumerate(test.terms):
        p_values = {"Monte Carlo": test.p[number]}
        if leung is not None and not test.from_error_model:
            p_values["F3"] = leung.f3[number].p
        known = {name: p for name, p in p_values.items() if np.isfinite(p)}
        rejected = [p <= _LEVEL for p in known.values()]
        finding = "shows no clear variation over space"
        if any(rejected):
            finding = "varies over space" if all(rejected) else "may vary: the tests disagree"
        evidence = ", ".join(f"{name} p = {p:.3g}" for name, p in known.items())
        sentences.append(
            f"{term} {finding} ({evidence})." if known else f"{term} cannot be tested."
        )
    return sentences


def describe_stationarity(report: Report, test: MonteCarloTest, leung: LeungTests | None) -> None:
    report.heading("Does each coefficient vary?")
    for sentence in stationarity_verdicts(test, leung):
        report.text(sentence)
    report.note(_SIMULATED if test.from_error_model else _PERMUTED)
    report.heading("Monte Carlo test")
    columns = {
        "term": ("Term", test.terms),
        "sd": ("Standard deviation", test.sd),
        "p": ("p", test.p),
    }
    report.table("monte_carlo", columns)
    kind = "simulated" if test.from_error_model else "permuted"
    for term, simulated, observed in list(zip(test.terms, test.simulated.T, test.sd))[
        : maps.MOST_MAPS
    ]:
        report.plot(plots.box_plots(term, [simulated], [kind], "Standard deviation", observed))
    report.heading("F tests of Leung, Mei and Zhang")
    if leung is None:
        report.text("These hold only for the Gaussian family, with independent and equal errors.")
        return
    names = ["F1", "F2", *(f"F3: {term}" for term in test.terms)]
    report.table(
        "f_tests", {"test": ("Test", names), **f_test_columns([leung.f1, leung.f2, *leung.f3])}
    )
    note = "A small F1 or a large F2 says that GWR fits better than the global regression."
    if test.from_error_model:
        note += " They take the bandwidth as given, so the verdicts above leave them out."
    if leung.probes:
        note += f" The degrees of freedom and F3 are estimated from {leung.probes} seeded probes."
    report.note(note)


def describe_collinearity(report: Report, result: Collinearity, places: maps.Places) -> None:
    pairs = [f"{first} and {second}" for first, second in result.pairs]
    sections = (
        (
            "condition",
            "Condition number",
            ["all terms"],
            result.condition_numbers[:, None],
            HIGH_CONDITION,
        ),
        ("vifs", "Variance inflation factors", result.names, result.vifs, HIGH_VIF),
        (
            "vdps",
            "Variance decomposition proportions",
            ["const", *result.names],
            result.vdps,
            HIGH_VDP,
        ),
        ("correlations", "Local correlations", pairs, result.correlations, HIGH_CORRELATION),
    )
    for key, title, names, table, limit in sections:
        if not names:
            continue
        report.heading(title)
        high = (f"Beyond {limit:g} (%)", 100 * (np.abs(table) > limit).mean(axis=0))
        report.table(key, {"of": ("Of", names), **quartile_columns(table), "percent_high": high})
        if key == "vdps":
            report.note(
                "Where the condition number is high, two or more terms with a proportion above "
                "0.5 are the collinear ones."
            )
        else:
            report.plot(*maps.value_maps("{}", names[:9], places, table, key == "correlations"))
