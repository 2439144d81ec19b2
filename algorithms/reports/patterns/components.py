"""The report of local principal components."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ....gwr_engine import ComponentTest, LocalComponents, quantiles
from .. import colours, maps
from ..document import Report
from ..prose.labels import field_label
from ..prose.numbers import listed, p_clause, percent, rounded
from ..tables import quartile_columns

_MOST_DESCRIBED, _MOST_WINNERS = 4, 3
_FEWEST_PERMUTATIONS = 19
_MANY_INDISTINCT, _MANY_BREAKS = 0.1, 0.01


def winner_classes(fields: Sequence[str]) -> dict[str, tuple[str, str]]:
    """A field has the same colour on every map."""
    return {field: (field, colours.of_class(number)) for number, field in enumerate(fields)}


def variation_verdict(test: ComponentTest | None) -> str:
    return "untested" if test is None or test.permutations < _FEWEST_PERMUTATIONS else test.verdict


def variation_finding(test: ComponentTest | None) -> str:
    if test is None:
        return "Whether the components vary over the map was not tested."
    p = p_clause(test.p)
    if test.permutations < _FEWEST_PERMUTATIONS:
        return f"{test.permutations} permutations are too few to tell whether the components vary."
    if test.verdict == "no_evidence":
        return (
            f"There is no evidence that the components vary over the map ({p}). The differences "
            "below could be chance."
        )
    differ = f"differ between places more than those of shuffled data do ({p})"
    if test.verdict == "varies":
        return f"The components vary over the map: they {differ}."
    return (
        f"The test cannot tell whether the components vary over the map. They {differ}, but the "
        f"fields are correlated over space (Moran's I up to {rounded(test.moran_i, 2)}), and such "
        "data often fail this test even if they have one structure everywhere."
    )


def _component_finding(result: LocalComponents, number: int) -> str:
    low, high = (percent(each / 100) for each in quantiles(result.shares[:, number], [0, 1]))
    locally = f"{low} everywhere" if low == high else f"from {low} to {high}"
    leader = result.names[np.abs(result.global_loadings[number]).round(9).argmax()]
    wins = Counter(filter(None, result.winners[:, number]))
    shares = [
        f"{name} at {percent(count / sum(wins.values()))}"
        for name, count in wins.most_common(_MOST_WINNERS)
    ]
    text = (
        f"It holds {percent(result.global_shares[number] / 100)} of the variance over the whole "
        f"map, and locally {locally}. The largest loading is that of {leader} over the "
        f"whole map, and locally that of {listed(shares)} of the features."
    )
    if result.indistinct[number] > _MANY_INDISTINCT:
        text += (
            f" At {percent(result.indistinct[number])} of the features another component is "
            "about as large, so its loadings there are unstable."
        )
    if result.sign_breaks[number] > _MANY_BREAKS:
        text += (
            f" Its sign flips at {percent(result.sign_breaks[number])} of the pairs of neighbours, "
            "and scores do not compare across a flip."
        )
    return text


def add_findings(report: Report, result: LocalComponents) -> None:
    count = len(result.global_shares)
    for number in range(min(count, _MOST_DESCRIBED)):
        report.finding_on(f"Component {number + 1}", _component_finding(result, number))
    if np.isfinite(result.cv):
        report.finding(
            f"A left-out feature is reconstructed with a squared error of {rounded(result.cv, 3)} "
            f"from its local mean and components, against {rounded(result.global_cv, 3)} from the "
            "global ones."
        )
    report.record("reconstruction", {"cv": result.cv, "global_cv": result.global_cv})


def add_methods(report: Report, result: LocalComponents, standardised: bool) -> None:
    report.methods.append(
        f"The fields were {'standardised' if standardised else 'centred'} over the whole map, and "
        f"{len(result.global_shares)} of the components were kept."
    )
    if result.search is not None:
        report.methods.append("The search minimised the leave-one-out error of reconstruction.")
    if result.test is not None:
        report.methods.append(
            f"Their variation was tested by {result.test.permutations:,} permutations of the "
            "features over the places, which assumes that the features are independent."
        )


def _describe_test(report: Report, test: ComponentTest) -> None:
    report.heading("Do the components vary?", "result")
    columns = {
        "component": ("Component", np.arange(len(test.turn)) + 1),
        "share_sd": ("SD of its share (percentage points)", test.share_sd),
        "share_p": ("p", test.share_p),
        "turn": ("Typical turn of its loadings (degrees)", test.turn),
        "turn_p": ("p", test.turn_p),
    }
    report.table("component_tests", columns)
    names = ("verdict", "p", "moran_i", "is_correlated", "permutations")
    report.record("test", {name: getattr(test, name) for name in names})
    report.note(
        f"Each p value is uncorrected; for all together, {p_clause(test.p)}. Shuffling takes the "
        "features for independent. Where near ones resemble each other, a neighbourhood holds "
        "less evidence than its count suggests, its components differ more by chance, and these p "
        "values are far too small."
    )


def _legend(names: Sequence[str]) -> tuple[dict[str, tuple[str, str]], str]:
    """A name that the picture's font may lack, or that is long, gets a number and a key."""
    classes, key = {"": ("No value", colours.NO_VALUE), **winner_classes(names)}, ""
    for number, name in enumerate(names, 1):
        if not re.fullmatch(r"[A-Za-z0-9À-ÿ_ .-]{1,20}", name):
            classes[name] = (f"Field {number}", classes[name][1])
            key += f". Field {number} is {name}"
    return classes, key


def describe_components(report: Report, result: LocalComponents, places: maps.Places) -> None:
    numbers, names = np.arange(len(result.global_shares)) + 1, result.names
    report.heading("Global and local components", "result")
    report.table(
        "components",
        {
            "component": ("Component", numbers),
            "global_eigenvalue": ("Global eigenvalue", result.global_eigenvalues),
            "global_share": ("Global share (%)", result.global_shares),
            **quartile_columns(result.shares),
        },
    )
    report.note("Beside the global share of the variance are the local ones.")
    report.table(
        "loadings",
        {
            "component": ("Component", numbers.repeat(len(names))),
            "field": ("Field", names * len(numbers)),
            "global_loading": ("Global loading", result.global_loadings.ravel().round(12)),
            **quartile_columns(result.loadings.reshape(len(result.status), -1).round(12)),
            "percent_won": (
                "Largest at (%)",
                100 * (result.winners[:, :, None] == np.array(names, object)).mean(axis=0).ravel(),
            ),
        },
    )
    report.record("indistinct", result.indistinct)
    report.record("sign_breaks", result.sign_breaks)
    if result.test is not None:
        _describe_test(report, result.test)
    classes, key = _legend(names)
    for number in numbers[:_MOST_DESCRIBED]:
        winners, at = np.array([each or "" for each in result.winners[:, number - 1]]), number - 1
        pictures = [
            maps.class_map(field_label(f"winner_{number}") + key, places, winners, classes),
            maps.value_map(field_label(f"pv_{number}"), places, result.shares[:, at]),
            maps.value_map(field_label(f"score_{number}"), places, result.scores[:, at], True),
        ]
        if number == 1:
            pictures += maps.value_maps("Loading of {}", names, places, result.loadings[:, 0], True)
        report.maps(f"Component {number}", pictures)
