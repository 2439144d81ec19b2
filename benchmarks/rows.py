"""What a benchmark reports, and the usual ways to compare its figures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .measure import Figures, in_child

ABOUT = 1.15
engine = partial(in_child, "engine_jobs")
fit = partial(engine, "fit")
through_qgis = partial(in_child, "qgis_jobs", "processing")


def dialog(algorithm: str, source: dict[str, Any], **settings: Any) -> Figures:
    return through_qgis(name="dialog", algorithm=algorithm, source=source, **settings)


@dataclass(frozen=True)
class Row:
    """A row with ``figures`` can go on the page. Its target and details are for the console."""

    work: str
    figures: Figures | None
    beside: str = ""
    target: str = ""
    met: bool | None = None
    details: str = ""

    def cells(self, figures: Figures) -> list[str]:
        seconds = figures["seconds"]
        time = f"{times(seconds)} s"
        return [self.work, time, f"{figures['mb']:,.0f} MB", self.beside]

    def __str__(self) -> str:
        cells = self.cells(self.figures) if self.figures else [self.work, self.beside]
        verdict = "" if self.met is None else f" [{self.target}: {'met' if self.met else 'MISSED'}]"
        return "; ".join(filter(None, [*cells, self.details])) + verdict


Rows = Iterator[Row]


def times(ratio: float) -> str:
    return f"{ratio:.0f}" if ratio >= 9.95 else f"{ratio:#.2g}"


def found(figures: Figures) -> str:
    """The bandwidth and AICc of a fit, and how closely it was blended."""
    if "aicc" not in figures:
        return ""
    sizes = "/".join(f"{value:.0f}" for value in np.atleast_1d(figures["bandwidth"] or 0))
    text = f"bandwidth {sizes}, AICc {figures['aicc']:.2f}"
    if "rms" in figures:
        text += f", blended to {figures['rms']:.3f} (rms) and {figures['largest']:.2f}"
    return text


def race(work: str, ours: Figures, rivals: dict[str, Figures], goals: dict[str, float]) -> Row:
    """``goals`` are how many times as fast as some of the rivals we should be."""
    ratios = {name: theirs["seconds"] / ours["seconds"] for name, theirs in rivals.items()}
    beside = ", ".join(
        f"{name} {times(rivals[name]['seconds'])} s ({times(ratio)} ×)"
        for name, ratio in ratios.items()
    )
    details = [f"{name} {each['seconds']:.3g} s {found(each)}" for name, each in rivals.items()]
    target = ", ".join(f"{goal:g} × {name}" for name, goal in goals.items())
    met = all(ratios[name] >= goal for name, goal in goals.items()) if goals else None
    return Row(work, ours, beside, target, met, "; ".join(filter(None, [found(ours), *details])))


def within(work: str, figures: Figures, seconds: float | None, mb: float | None) -> Row:
    """A time is met within 15%."""
    target = [f"about {seconds:g} s"] if seconds else []
    target += [f"{mb:,.0f} MB"] if mb else []
    met = figures["seconds"] <= ABOUT * (seconds or np.inf) and figures["mb"] <= (mb or np.inf)
    return Row(work, figures, "", ", ".join(target), met)


def beside_fit(work: str, ours: Figures) -> Rows:
    """A large run through Processing, and what it adds to the engine's fit."""
    ratio = ours["seconds"] / ours["phases"]["Fitting the model"]
    yield Row(work, ours)
    yield Row("Against the engine's fit", None, f"{ratio:.1f} ×", "at most 3 ×", ratio <= 3)
    longest = f"{ours['cancel']:.2f} s ({ours['cancel_phase'].lower()})"
    yield Row("The longest wait for Cancel", None, longest, "1 s", ours["cancel"] <= 1)
    yield Row("The report", None, f"{ours['report_mb']:.2f} MB", "5 MB", ours["report_mb"] < 5)


def in_units(
    source: dict[str, Any], *works: tuple[str, float, dict[str, Any]], mb: float = 1500
) -> Rows:
    """Each work has a title, the most units that it should take, and its settings.

    A unit is an exact Gaussian fit of those points at 100 neighbours, timed before and after it.
    """
    large = source.get("n", 0) > 100_000
    unit = partial(fit, source=source, bandwidth=100, repeats=1 if large else 5)
    before = unit()["seconds"]
    for work, goal, settings in works:
        is_smooth = settings.get("model") == "SmoothCoefficients"  # which has no precision
        ours = fit(source=source, **({} if is_smooth else {"precision": "auto"}), **settings)
        after = unit()["seconds"]
        units, before = 2 * ours["seconds"] / (before + after), after
        target, met = f"{goal:g} units, {mb:,.0f} MB", units <= goal and ours["mb"] <= mb
        yield Row(work, ours, f"{times(units)} narrow fits", target, met, found(ours))
