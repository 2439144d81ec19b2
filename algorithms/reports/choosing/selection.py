"""The report of a selection of variables."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ....gwr_engine import CRITERION_LABELS, Selection, Trial
from .. import plots
from ..document import Report
from ..prose.methods import family_used, features_used, kernel_used
from ..prose.numbers import listed, rounded
from ..tables import Columns

OPTIMISTIC = (
    "Tests of the chosen model are optimistic: the same data chose it, so its p values are too "
    "small and its fit is flattered. Say so when you report it, or test it on other data."
)


def trial_columns(selection: Selection) -> Columns:
    trials = selection.trials
    return {
        "step": ("Step", [each.step for each in trials]),
        "terms": ("Variables", ["+".join(each.variables) or "const" for each in trials]),
        "bandwidth": ("Bandwidth", [float(each.bandwidth) for each in trials]),
        "aicc": ("AICc", [each.aicc for each in trials]),
        "chosen": ("Chosen", [int(each.chosen) for each in trials]),
        "taken": ("Taken", [int(each.taken) for each in trials]),
        "score": (CRITERION_LABELS[selection.criterion], [each.score for each in trials]),
    }


def selection_verdict(selection: Selection, dependent: str) -> str:
    if not selection.selected:
        return f"No candidate helps to explain {dependent}."
    return f"The best model of {dependent} has {listed(selection.selected)}."


def _change(before: Trial | None, after: Trial) -> str:
    if before is None:
        return f"Start with {listed(after.variables) or 'the constant'}"
    (name,) = set(before.variables) ^ set(after.variables)
    return f"{'Add' if name in after.variables else 'Drop'} {name}"


def describe_selection(
    report: Report, selection: Selection, candidates: Sequence[str], unit: str
) -> None:
    path = [each for each in selection.trials if each.taken]
    label = CRITERION_LABELS[selection.criterion]
    chosen, dependent = next(each for each in path if each.chosen), report.value("dependent")
    report.finding(selection_verdict(selection, dependent))
    if chosen.step and math.isfinite(path[0].score):
        report.finding(
            f"Its {label} is {rounded(chosen.score)} at {rounded(chosen.bandwidth)} {unit}, "
            f"against {rounded(path[0].score)} at the start."
        )
    judged = [*selection.selected, *selection.unsupported]
    if left := [name for name in candidates if name not in judged]:
        report.finding(f"Left out, as they lower it no further: {listed(left)}.")
    if selection.unsupported:
        report.finding(
            f"Left out, since the errors alone could give what they gain: "
            f"{listed(selection.unsupported)}. That does not show that they have no effect. If you "
            "have other grounds for one, list it among the fields that are always in."
        )
    report.finding(OPTIMISTIC)
    searched, size = report.value("searched"), f"a bandwidth of {rounded(chosen.bandwidth)} {unit}"
    report.methods += [
        f"We chose among {len(candidates)} variables for a geographically weighted regression"
        f"{report.cite('brunsdon1996')} of {dependent} at {features_used(report)}"
        f"{family_used(report, report.value('family'), under_a_kernel=True)}, by forward selection"
        f"{report.cite('gollini2015')} with backward steps on {label}.",
        kernel_used(report, size, selection.criterion if searched else None),
    ]
    if report.value("errors") == "estimated":
        report.methods.append(
            "A variable was kept only if, under the plugin's own error model, it was "
            "significant locally or globally, or its coefficient was found to vary."
        )
    report.heading("Steps", "result")
    steps, scores = np.array([(each.step, each.score) for each in selection.trials]).T
    report.plot(
        plots.by_step(label, steps, scores, [each.taken for each in selection.trials], chosen.step)
    )
    report.note("Each dot is a model that was tried. The dashed line marks the chosen step.")
    columns = {
        "step": ("Step", [each.step for each in path]),
        "change": ("Change", list(map(_change, [None, *path], path))),
        "bandwidth": (f"Bandwidth ({unit})", [each.bandwidth for each in path]),
        "score": (label, [each.score for each in path]),
        "chosen": ("Chosen", [each.chosen for each in path]),
    }
    report.table("steps", columns)
    report.record(
        "selection", {"selected": selection.selected, "unsupported": selection.unsupported}
    )
