"""The benchmarks. Each gives rows of (work, target, what was measured, whether that meets it).

A target that says "about" is met within 15%.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Optional

import numpy as np

from . import peers
from .measure import ROOT, Figures, checkout, in_child

Rows = Iterator[tuple[str, str, str, Optional[bool]]]
CASES: dict[str, Callable[[], Rows]] = {}
ABOUT = 1.15
FIRST_RELEASE = "aa1d370"
ZILLOW: dict[str, Any] = {"size": "10k"}
LAYOUTS = {"uniform": False, "clustered": True}

engine = partial(in_child, "engine_jobs")
fit = partial(engine, "fit")
through_qgis = partial(in_child, "qgis_jobs", "processing")


def case(function: Callable[[], Rows]) -> Callable[[], Rows]:
    CASES[function.__name__] = function
    return function


def cost(figures: Figures) -> str:
    return f"{figures['seconds']:.3g} s, {figures['mb']:,.0f} MB"


def choice(figures: Figures) -> str:
    bandwidths = "/".join(f"{value:.0f}" for value in np.atleast_1d(figures["bandwidth"]))
    return f"bandwidth {bandwidths}, AICc {figures['aicc']:.2f}"


def race(work: str, ours: Figures, peer: str, theirs: Figures, goal: float | None) -> Rows:
    ratio = theirs["seconds"] / ours["seconds"]
    sides = [f"{cost(ours)}", f"{peer} {theirs['seconds']:.3g} s"]
    if "aicc" in ours:
        sides = [f"{side} ({choice(each)})" for side, each in zip(sides, (ours, theirs))]
    target = f"{goal:g} × {peer}" if goal else ""
    yield (
        work,
        target,
        f"**{ratio:.3g} × {peer}**: {'; '.join(sides)}",
        ratio >= goal if goal else None,
    )


def within(
    work: str, figures: Figures, seconds: float | None, mb: float | None, more: str = ""
) -> Rows:
    target = [f"about {seconds:g} s"] if seconds else []
    target += [f"{mb:,.0f} MB"] if mb else []
    met = figures["seconds"] <= ABOUT * (seconds or np.inf) and figures["mb"] <= (mb or np.inf)
    yield work, ", ".join(target), cost(figures) + more, met


@case
def zillow() -> Rows:
    work, ours = "Zillow 10k, default search and fit", fit(source=ZILLOW, repeats=5)
    assert ours["bandwidth"] == 161
    yield from race(work, ours, "FastGWR", peers.run("fastgwr", "fastgwr", adaptive=True), 80)
    yield from race(work, ours, "mgwr", peers.run("mgwr", "mgwr", kind="gaussian"), None)


@case
def fixed() -> Rows:
    ours = fit(source=ZILLOW, kernel="gaussian", adaptive=False, repeats=3)
    theirs = peers.run("fastgwr", "fastgwr", adaptive=False)
    yield from race("Zillow 10k, fixed Gaussian search and fit", ours, "FastGWR", theirs, 20)


@case
def scaling() -> Rows:
    from .plot import draw_scaling

    sizes, curves = [1000, 10_000, 100_000, 1_000_000], {}
    for layout, clustered in LAYOUTS.items():
        sources = [{"n": n, "clustered": clustered} for n in sizes]
        curves[layout] = runs = [fit(source=each, bandwidth=100, repeats=3) for each in sources]
        yield from within(f"1,000,000 {layout} points, 5 terms, 100 neighbours", runs[-1], 12, 1500)
        ratio = runs[-1]["seconds"] / runs[-2]["seconds"]
        yield "The same against 100,000", "at most 12 ×", f"{ratio:.1f} ×", ratio <= 12
        ratio = fit(source=sources[-1], bandwidth=100, threads=1)["seconds"] / runs[-1]["seconds"]
        yield "The same, two threads against one", "1.7 ×", f"{ratio:.2f} ×", ratio >= 1.7
        stages = engine("profile", source=sources[-1], bandwidth=100)
        total = sum(stages[key] for key in ("neighbours", "moments", "solving", "other"))
        labels = {"neighbours": "neighbour search", "moments": "weights and moments"}
        labels |= {
            "solving": "solving and diagnostics",
            "other": "checks, global model and assembly",
        }
        shares = ", ".join(f"{label} {stages[key] / total:.0%}" for key, label in labels.items())
        yield "The same, where one thread's time goes", "", shares, None
    draw_scaling(sizes, curves, ROOT / "docs" / "images" / "scaling.png")


def _accuracy(figures: Figures) -> str:
    if "rms" not in figures:
        return ""
    return f"; blended to {figures['rms']:.3f} (rms) and {figures['largest']:.2f} standard errors"


def in_units(source: dict[str, Any], *works: tuple[str, float, dict[str, Any]]) -> Rows:
    """Each work has a title, the most units that it should take, and its settings.

    A unit is the first release's fit of those points at 100 neighbours, before and after it.
    """
    unit = partial(fit, root=checkout(FIRST_RELEASE), source=source, bandwidth=100)
    before = unit()["seconds"]
    for work, goal, settings in works:
        ours, after = fit(source=source, precision="auto", **settings), unit()["seconds"]
        units, before = 2 * ours["seconds"] / (before + after), after
        found = "" if "bandwidth" in settings else f"; {choice(ours)}"
        measured = f"**{units:.2g} units**: {cost(ours)}{found}{_accuracy(ours)}"
        yield work, f"{goal:g} units", measured, units <= goal


@case
def exact_search() -> Rows:
    sources = {"Zillow 10k": ZILLOW, "Zillow 50k": {"size": "50k"}}
    sources["100,000 sample points"] = {"sample": 100_000}
    for (name, source), goal in zip(sources.items(), (2.2, 2.2, 3)):
        run = partial(fit, source=source, repeats=3 if source is ZILLOW else 1)
        first = run(root=checkout(FIRST_RELEASE))
        yield from race(f"{name}, search and exact fit", run(), "the first release", first, goal)


@case
def flat() -> Rows:
    work = "100,000 points with no spatial variation, search and fit"
    return in_units({"n": 100_000, "variation": 0}, (work, 6, {}))


def _million(layout: str) -> Rows:
    title = f"1,000,000 {layout} points"
    return in_units(
        {"n": 1_000_000, "clustered": LAYOUTS[layout]},
        *((f"{title}, {k:,} neighbours", 4, {"bandwidth": k}) for k in (10_000, 1_000_000)),
        (f"{title}, search and fit", 8, {}),
    )


@case
def million() -> Rows:
    return _million("uniform")


@case
def million_clustered() -> Rows:
    return _million("clustered")


@case
def million_gaussian() -> Rows:
    work = "1,000,000 uniform points, Gaussian kernel of 10,000 neighbours"
    return in_units({"n": 1_000_000}, (work, 10, {"kernel": "gaussian", "bandwidth": 10_000}))


@case
def counts() -> Rows:
    work = "{} search and fit, 50,000 points"
    yield from in_units({"poisson": 50_000}, (work.format("Poisson"), 30, {"family": "poisson"}))
    settings = {"family": "negative_binomial"}
    yield from in_units({"overdispersed": 50_000}, (work.format("Negative binomial"), 30, settings))


@case
def errors() -> Rows:
    for name in ("Zillow 10k", "correlated", "repeated"):
        source = ZILLOW if name == "Zillow 10k" else {"scenario": name, "n": 20_000}
        run = partial(fit, source=source, precision="auto")
        classical, ours = run(), run(errors="estimated")
        ratio = ours["seconds"] / classical["seconds"]
        titles = {"correlated": "20,000 points with correlated errors"}
        titles["repeated"] = "2,500 sites with 8 visits each"
        work = f"{titles.get(name, name)}, search and fit with estimated errors"
        yield work, "2 × classical", f"{ratio:.2g} × the classical time: {cost(ours)}", ratio <= 2


@case
def terms() -> Rows:
    ours = fit(source={"n": 10_000, "terms": 25})
    yield from within("10,000 points, 25 terms, search and fit", ours, 30, 1000)


@case
def processing() -> Rows:
    ours = through_qgis(name="million")
    fitting = ours["phases"]["Fitting the model"]
    ratio = (ours["seconds"] - fitting) / ours["save"]
    yield (
        "1,000,000 features, GeoPackage to GeoPackage, with the report",
        "the fit, plus at most 3 × `native:savefeatures`; report under 5 MB",
        f"**{ratio:.2f} × saving the layer**, beside the fit: {cost(ours)}, of which the fit "
        f"{fitting:.3g} s; saving {ours['save']:.3g} s; report {ours['report_mb']:.2f} MB",
        ratio <= 3 and ours["report_mb"] < 5,
    )
    longest = f"{ours['cancel']:.2f} s ({ours['cancel_phase'].lower()})"
    yield "The same, longest wait for Cancel", "1 s", longest, ours["cancel"] <= 1


@case
def surfaces() -> Rows:
    small, large = (through_qgis(name="surface", side=side) for side in (1000, 2000))
    yield from within("1000 × 1000 surface from Zillow 10k, with the search", small, 30, 1000)
    yield from within("2000 × 2000 surface", large, None, 1000)


@case
def robust() -> Rows:
    run = partial(fit, source={"n": 100_000}, bandwidth=100, repeats=3)
    basic, ours = run(), run(model="RobustGWR", method="filter")
    ratio = ours["seconds"] / basic["seconds"]
    yield (
        "Robust filtering of 100,000 points",
        "at most 3 × a basic fit",
        f"{ratio:.2f} × a basic fit: {cost(ours)}",
        ratio <= 3,
    )


@case
def moran() -> Rows:
    ours, theirs = engine("local_moran"), peers.run("esda", "esda")
    work = "Local Moran's I of 100,000 points, 8 neighbours, 999 permutations"
    yield from race(work, ours, "esda", theirs, 2)
    yield from within(
        "Queen contiguity of 100,000 polygons, through Processing",
        through_qgis(name="queen"),
        20,
        None,
    )


@case
def poisson() -> Rows:
    ours = fit(source={"poisson": 5000}, family="poisson", repeats=3)
    theirs = peers.run("mgwr", "mgwr", kind="poisson")
    yield from race("Poisson search and fit, 5,000 points", ours, "mgwr", theirs, 20)


@case
def stationarity() -> Rows:
    ours = engine("stationarity", source=ZILLOW, bandwidth=161, test="monte_carlo_test")
    ratio = ours["seconds"] / ours["fit"]
    yield (
        "99 permutations on Zillow 10k",
        "the time of 40 fits",
        f"{ratio:.0f} fits: {cost(ours)}",
        ratio <= 40,
    )
    ours = engine("stationarity", source={"size": "50k"}, bandwidth=100, test="leung_tests")
    yield from within("F tests on Zillow 50k", ours, None, 2000)


@case
def multiscale() -> Rows:
    run = partial(fit, model="MultiscaleGWR", standardize=True)
    ours, theirs = (
        run(source={"rows": 1000}, repeats=3),
        peers.run("mgwr", "mgwr", kind="multiscale"),
    )
    yield from race("Multiscale with inference, first 1,000 Zillow rows", ours, "mgwr", theirs, 50)


@case
def multiscale_large() -> Rows:
    run = partial(fit, source=ZILLOW, model="MultiscaleGWR", standardize=True)
    first, ours = run(root=checkout(FIRST_RELEASE)), run(precision="auto")
    work = "Multiscale with inference, Zillow 10k, in the dialog's precision"
    yield from race(work, ours, "the first release", first, 6)


@case
def models() -> Rows:
    settings: dict[str, dict[str, Any]] = {
        "global regression": {"model": "GlobalRegression"},
        "spatial lag": {"model": "SpatialRegression"},
        "spatial error": {"model": "SpatialRegression", "kind": "error"},
        "quadratic expansion": {"model": "Expansion", "degree": 2},
        "random constant": {"model": "RandomCoefficients"},
        "all coefficients random": {
            "model": "RandomCoefficients",
            "random_terms": ["x1", "x2", "x3", "x4"],
        },
    }
    for name, options in settings.items():
        yield from within(f"Zillow 50k, {name}", fit(source={"size": "50k"}, **options), 60, 2000)


@case
def shortcuts() -> Rows:
    works = {
        "ladder_excess": "Search's AICc above the exhaustive minimum: "
        "{} sets of 3,500 points, simulated and Zillow",
        "cell_excess": "The same with cells to the end: "
        "{} sets of 30,000, against 10 exact fits within ±30%",
    }
    for job, work in works.items():
        excess = np.array(engine(job)["excess"])
        measured = (
            f"none in {(excess == 0).sum()}; mean {excess.mean():.2g}; largest {excess.max():.2g}"
        )
        yield work.format(len(excess)), "", measured, None
