"""The reports of the stationarity tests and of local collinearity."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...gwr_engine import (
    HIGH_CONDITION,
    HIGH_CORRELATION,
    HIGH_VDP,
    HIGH_VIF,
    Collinearity,
    LeungTests,
    MonteCarloTest,
    Verdict,
)
from . import maps, plots
from .document import Report
from .prose.numbers import listed, percent
from .tables import f_test_columns, quartile_columns

_LEVEL = 0.05
_PERMUTED = (
    "This test and the F tests take the errors for independent and the bandwidth as given, so "
    "they reject too often, and far too often where a check has failed."
)
_SIMULATED = (
    "Each term is held constant in data simulated from the estimated errors, and "
    "any search is repeated on each. The constant's irregular variation counts as error."
)


def _other_answers(test: MonteCarloTest, verdicts: Sequence[Verdict]) -> str:
    """The slopes on which the Monte Carlo test alone would say otherwise."""
    pairs = list(zip(verdicts, test.p[1:] <= _LEVEL))
    eager = [each.term for each, rejects in pairs if rejects and each.verdict != "varies"]
    blind = [each.term for each, rejects in pairs if not rejects and each.verdict == "varies"]
    text = ""
    if eager:
        text += (
            f" Alone, it would take {listed(eager)} to vary. It allows neither for the number of "
            "slopes nor for the equation's shape."
        )
    if blind:
        text += f" It misses the variation of {listed(blind)}, as it sees only the spread of a map."
    return text


def describe_stationarity(
    report: Report,
    test: MonteCarloTest,
    leung: LeungTests | None,
    verdicts: Sequence[Verdict],
    bandwidth: str,
) -> None:
    """The tests that other programs have, which are of basic GWR at that ``bandwidth``."""
    if test.from_error_model:
        how = f"data sets simulated with that coefficient constant{report.cite('hope1968')}"
    else:
        how = f"permutations of the places{report.cite('brunsdon1998')}"
    report.methods.append(
        "For comparison, each coefficient's standard deviation in basic GWR was tested against "
        f"{len(test.simulated):,} {how}."
    )
    if leung is not None:
        report.methods.append(f"We also applied three F tests to it{report.cite('leung2000')}.")
    report.heading("Monte Carlo test", "result")
    report.text(
        f"This is of basic GWR at {bandwidth}, for comparison with other programs. The verdicts do "
        f"not go by it.{_other_answers(test, verdicts)}"
    )
    report.note(_SIMULATED if test.from_error_model else _PERMUTED)
    columns = {
        "term": ("Term", test.terms),
        "sd": ("Standard deviation", test.sd),
        "p": ("p", test.p),
    }
    report.table("monte_carlo", columns)
    kind = "simulated" if test.from_error_model else "permuted"
    for term, simulated, observed in zip(test.terms[: maps.MOST_MAPS], test.simulated.T, test.sd):
        report.plot(plots.box_plots(term, [simulated], [kind], "Standard deviation", observed))
    report.heading("F tests of Leung, Mei and Zhang", "result")
    if leung is None:
        report.text("These hold only for the Gaussian family, with independent and equal errors.")
        return
    names = ["F1", "F2", *(f"F3: {term}" for term in test.terms)]
    report.table(
        "f_tests", {"test": ("Test", names), **f_test_columns([leung.f1, leung.f2, *leung.f3])}
    )
    note = "A small F1 or a large F2 says that GWR fits better than the global regression."
    note += " They take the bandwidth as given, and the verdicts do not go by them."
    if leung.probes:
        note += f" The degrees of freedom and F3 are estimated from {leung.probes} seeded probes."
    report.note(note)


def _collinearity_findings(report: Report, result: Collinearity) -> None:
    high = ~(result.vifs <= HIGH_VIF)
    if not high.any():
        report.finding(f"The variables can be told apart everywhere: no VIF exceeds {HIGH_VIF:g}.")
        return
    report.finding(
        f"Around {percent(high.any(axis=1).mean())} of the features, some variables are too alike "
        f"to be told apart: a VIF exceeds {HIGH_VIF:g}, or cannot be computed."
    )
    for name, share in zip(result.names, high.mean(axis=0)):
        if share:
            report.finding(f"That holds for {name} at {percent(share)} of them.")
    report.finding("Remove one of those variables, widen the bandwidth, or use local ridge GWR.")


def describe_collinearity(report: Report, result: Collinearity, places: maps.Places) -> None:
    _collinearity_findings(report, result)
    pairs = [f"{first} and {second}" for first, second in result.pairs]
    terms, conditions = ["const", *result.names], result.condition_numbers[:, None]
    sections = (
        ("condition", "Condition number", ["all terms"], conditions, HIGH_CONDITION),
        ("vifs", "Variance inflation factors", result.names, result.vifs, HIGH_VIF),
        ("vdps", "Variance decomposition proportions", terms, result.vdps, HIGH_VDP),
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
            pictures = maps.value_maps("{}", names[:9], places, table, key == "correlations")
            report.maps(f"Maps: {title[0].lower()}{title[1:]}", pictures)
