"""The standard tests of a global regression, and the impacts of a model with spillovers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ....gwr_engine import Impact, RegressionTest
from ..document import Report
from ..prose.numbers import listed, p_clause
from ..tables import attribute_columns

_LEVEL = 0.05
_MEANINGS = {
    "F": "the variables explain something",
    "Jarque-Bera": "the residuals are not normal",
    "Koenker": "their variance changes with the variables",
    "LMerr": "neighbouring errors are alike",
    "LMlag": "neighbours' values matter",
    "RLMerr": "the errors are alike, even allowing for a lag",
    "RLMlag": "the lag matters, even allowing for such errors",
    "SARMA": "one or both",
}


def lagrange_verdict(tests: Mapping[str, RegressionTest]) -> str:
    """Anselin's rule: the plain tests, and the robust ones if both of those reject."""
    models = {"err": "the spatial error model", "lag": "the spatial lag model"}
    found = [kind for kind in models if tests[f"LM{kind}"].p <= _LEVEL]
    if not found:
        return "The Lagrange multiplier tests give no reason for a spatial lag or error model."
    prefix = "RLM" if len(found) == 2 else "LM"
    found = [kind for kind in models if tests[prefix + kind].p <= _LEVEL]
    if not found:
        return (
            "The Lagrange multiplier tests find spatial dependence, but cannot tell the lag model "
            "from the error model. Compare their AICc, and try GWR."
        )
    best = max(found, key=lambda kind: tests[prefix + kind].statistic)
    which = "The robust Lagrange" if prefix == "RLM" else "The Lagrange"
    text = f"{which} multiplier tests point to {models[best]} ({p_clause(tests[prefix + best].p)})."
    if len(found) == 2:
        text += " Both are significant, so try the Durbin model and GWR too."
    return text


def _tests_used(report: Report, tests: Mapping[str, RegressionTest]) -> str:
    kinds = {
        "Jarque-Bera": ("normality", "jarque1980"),
        "Koenker": ("unequal variance", "koenker1981"),
        "LMerr": ("spatial dependence", "anselin1988", "anselin1996"),
    }
    made = [what + report.cite(*keys) for name, (what, *keys) in kinds.items() if name in tests]
    return f"The residuals of ordinary least squares were tested for {listed(made)}."


def describe_tests(report: Report, tests: Mapping[str, RegressionTest], of_model: bool) -> None:
    """Unless they are ``of_model``, they are of the plain regression beside it."""
    if not tests:
        return
    if "LMerr" in tests and of_model:
        report.finding(lagrange_verdict(tests))
    report.methods.append(_tests_used(report, tests))
    report.heading("Tests" if of_model else "Tests of the global regression")
    columns = {
        "test": ("Test", list(tests)),
        **attribute_columns(tests.values(), {"statistic": "Statistic", "df": "df", "p": "p"}),
        "meaning": ("A small p says that", [_MEANINGS[name] for name in tests]),
    }
    report.table("tests", columns)
    report.note(
        "LM stands for Lagrange multiplier, and R for its robust form. F allows for estimated "
        "errors. The others take the errors for independent, so correlated ones can fail "
        "Jarque-Bera and Koenker too; and slopes that vary can fail any of them. A few "
        "outliers can fail Koenker's test, but not the check of unequal variance, which uses ranks."
    )


def describe_impacts(report: Report, impacts: Sequence[Impact]) -> None:
    if not impacts:
        return
    report.heading("Impacts", "result")
    labels = {"term": "Variable"}
    for kind in ("direct", "indirect", "total"):
        labels |= {kind: kind.capitalize(), f"{kind}_se": "Its standard error"}
    columns = attribute_columns(impacts, labels)
    report.table("impacts", columns | {"total_p": ("p of the total", [each.p for each in impacts])})
    note = (
        "A rise of 1 at one place changes that place by the direct impact, and all the others "
        "together by the indirect one. The total is the effect of a rise everywhere. Report "
        "these, not the coefficients."
    )
    if report.value("standardize"):
        note += " The fit is standardised, so the rise and the impacts are in standard deviations."
    report.note(note)
    report.methods.append(
        f"Mean impacts{report.cite('lesage2009')} have standard errors by the delta method."
    )
