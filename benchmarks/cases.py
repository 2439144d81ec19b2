"""The benchmarks that are not on the page: the engine's parts, worst cases and shortcuts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from . import peers
from .measure import ROOT
from .rows import (
    Row,
    Rows,
    beside_fit,
    dialog,
    engine,
    fit,
    found,
    in_units,
    race,
    through_qgis,
    times,
    within,
)

CASES: dict[str, Callable[[], Rows]] = {}
ZILLOW: dict[str, Any] = {"size": "10k"}
HOUSES: dict[str, Any] = {"1,000": {"rows": 1000}, "10,000": ZILLOW}
LAYOUTS = {"uniform": False, "clustered": True}
MULTISCALE: dict[str, Any] = {"model": "MultiscaleGWR", "standardize": True}


def case(function: Callable[[], Rows]) -> Callable[[], Rows]:
    CASES[function.__name__] = function
    return function


@case
def fixed() -> Rows:
    ours = fit(source=ZILLOW, kernel="gaussian", adaptive=False, repeats=3)
    rivals = {"FastGWR": peers.run("fastgwr", "fastgwr", adaptive=False)}
    yield race("10,000 houses, fixed Gaussian kernel, exact", ours, rivals, {"FastGWR": 20})


@case
def exact_search() -> Rows:
    yield within("50,000 houses, exact", fit(source={"size": "50k"}, repeats=3), None, 1000)
    yield within("100,000 sample points, exact", fit(source={"sample": 100_000}), None, 1000)


@case
def terms() -> Rows:
    yield within("10,000 points, 25 terms, exact", fit(source={"n": 10_000, "terms": 25}), 30, 1000)


@case
def flat() -> Rows:
    return in_units({"n": 100_000, "variation": 0}, ("100,000 points with no variation", 6, {}))


@case
def scaling() -> Rows:
    from .plot import draw_scaling

    sizes, curves = [1000, 10_000, 100_000, 1_000_000], {}
    for layout, clustered in LAYOUTS.items():
        sources = [{"n": n, "clustered": clustered} for n in sizes]
        curves[layout] = runs = [fit(source=each, bandwidth=100, repeats=3) for each in sources]
        yield within(f"1,000,000 {layout} points, 100 neighbours", runs[-1], 12, 1500)
        ratio = runs[-1]["seconds"] / runs[-2]["seconds"]
        yield Row("Against 100,000", None, f"{ratio:.1f} ×", "at most 12 ×", ratio <= 12)
        ratio = fit(source=sources[-1], bandwidth=100, threads=1)["seconds"] / runs[-1]["seconds"]
        yield Row("Two threads against one", None, f"{ratio:.2f} ×", "1.7 ×", ratio >= 1.7)
    draw_scaling(sizes, curves, ROOT / "docs" / "images" / "scaling.png")


@case
def profile() -> Rows:
    for layout, clustered in LAYOUTS.items():
        spent = engine("profile", source={"n": 1_000_000, "clustered": clustered}, bandwidth=100)
        stages = {key: spent[key] for key in ("neighbours", "moments", "solving", "other")}
        shares = (f"{key} {each / sum(stages.values()):.0%}" for key, each in stages.items())
        yield Row(f"One thread's time on 1,000,000 {layout} points", None, ", ".join(shares))


def _million(layout: str) -> Rows:
    title = f"1,000,000 {layout} points"
    return in_units(
        {"n": 1_000_000, "clustered": LAYOUTS[layout]},
        *((f"{title}, {k:,} neighbours", 4, {"bandwidth": k}) for k in (10_000, 1_000_000)),
        (title, 8, {}),
    )


@case
def million() -> Rows:
    return _million("uniform")


@case
def million_gaussian() -> Rows:
    work = "1,000,000 uniform points, Gaussian kernel of 10,000 neighbours"
    return in_units({"n": 1_000_000}, (work, 10, {"kernel": "gaussian", "bandwidth": 10_000}))


@case
def million_clustered() -> Rows:
    return _million("clustered")


@case
def million_hardest() -> Rows:
    """Where blending starts to pay, and the endless kernel beside towns."""
    for layout, clustered in LAYOUTS.items():
        title = f"1,000,000 {layout} points"
        works: list[tuple[str, float, dict[str, Any]]] = [
            (f"{title}, {k:,} neighbours", 4, {"bandwidth": k}) for k in (499, 1000, 100_000)
        ]
        if clustered:
            gaussian = {"kernel": "gaussian", "bandwidth": 10_000}
            works.append((f"{title}, Gaussian kernel of 10,000 neighbours", 10, gaussian))
        yield from in_units({"n": 1_000_000, "clustered": clustered}, *works)


@case
def errors() -> Rows:
    sources: dict[str, Any] = {"10,000 houses": ZILLOW}
    sources["20,000 points with correlated errors"] = {"scenario": "correlated", "n": 20_000}
    sources["2,500 sites with 8 visits each"] = {"scenario": "repeated", "n": 20_000}
    for name, source in sources.items():
        run = partial(fit, source=source, precision="auto")
        classical, ours = run(), run(errors="estimated")
        ratio = ours["seconds"] / classical["seconds"]
        beside = f"{times(ratio)} classical fits"
        yield Row(f"Estimated errors: {name}", ours, beside, "2 classical fits", ratio <= 2)


@case
def counts() -> Rows:
    yield from in_units({"poisson": 50_000}, ("Poisson: 50,000 points", 30, {"family": "poisson"}))
    work, settings = "Negative binomial: 50,000 points", {"family": "negative_binomial"}
    yield from in_units({"overdispersed": 50_000}, (work, 30, settings))


@case
def robust() -> Rows:
    run = partial(fit, source={"n": 100_000}, bandwidth=100, repeats=3)
    basic, ours = run(), run(model="RobustGWR", method="filter")
    ratio = ours["seconds"] / basic["seconds"]
    work = "Robust filtering: 100,000 points, 100 neighbours"
    yield Row(work, ours, f"{times(ratio)} basic fits", "3 basic fits", ratio <= 3)


@case
def multiscale_engine() -> Rows:
    for errors, (name, source) in product(("classical", "estimated"), HOUSES.items()):
        ours = fit(source=source, precision="auto", errors=errors, **MULTISCALE)
        yield within(f"Multiscale: {name} houses, {errors} errors", ours, None, 700)


@case
def search() -> Rows:
    ours = fit(source=ZILLOW, precision="auto", repeats=15)
    yield Row("The search and fit of 10,000 houses, with classical errors", ours, found(ours))


@case
def comparison_cpu() -> Rows:
    ours = dialog("comparemodels", {"n": 20_000}, MODELS=[0, 1, 5, 6, 8, 9, 10])
    yield Row(
        "The comparison without smooth coefficients", ours, f"{ours['cpu']:.0f} s of one core"
    )


@case
def multiscale_huge() -> Rows:
    return in_units({"n": 100_000}, ("Multiscale: 100,000 points", 200, MULTISCALE), mb=2000)


@case
def smooth_terms() -> Rows:
    many = fit(source={"n": 10_000, "terms": 25}, model="SmoothCoefficients")
    yield within("Smooth coefficients: 10,000 points, 25 terms", many, None, 1500)


@case
def smooth_million() -> Rows:
    work = ("Smooth coefficients: 1,000,000 points", 10, {"model": "SmoothCoefficients"})
    return in_units({"n": 1_000_000}, work)


@case
def space_time() -> Rows:
    run = partial(engine, "panel", sites=2000, precision="auto", repeats=3)
    plain, ours = run(model="GWR"), run()
    ratio, work = ours["seconds"] / plain["seconds"], "Space-time: 2,000 sites in 10 years"
    yield Row(work, ours, f"{times(ratio)} basic fits", "6 basic fits", ratio <= 6)
    small, large = (
        engine("panel", sites=sites, bandwidth=100, time_scale=1e6 / sites**0.75)
        for sites in (25_000, 100_000)
    )
    growth, work = (
        large["mb"] / small["mb"],
        "Space-time: 100,000 sites in 10 years, 100 neighbours",
    )
    yield Row(work, large, f"{times(growth)} × the memory of a quarter", "4 ×", growth <= 4)


@case
def stationarity() -> Rows:
    ours = engine("stationarity", source=ZILLOW, bandwidth=161, test="monte_carlo_test")
    ratio, work = ours["seconds"] / ours["fit"], "Stationarity: 99 permutations of 10,000 houses"
    yield Row(work, ours, f"{times(ratio)} basic fits", "40 basic fits", ratio <= 40)
    ours = engine("stationarity", source={"size": "50k"}, bandwidth=100, test="leung_tests")
    yield within("F tests on 50,000 houses", ours, None, 2000)


@case
def queen() -> Rows:
    yield within("Queen contiguity of 100,000 polygons", through_qgis(name="queen"), 20, None)


@case
def hot_spots() -> Rows:
    ours, rival = engine("hot_spots"), peers.run("esda", "esda", hot_spots=True)
    yield race(
        "Gi*: 100,000 points, 8 neighbours, 999 permutations", ours, {"esda": rival}, {"esda": 10}
    )


@case
def selection() -> Rows:
    for useful in (8, 20):
        ours = engine("selection", useful=useful)
        ratio, work = (
            ours["seconds"] / ours["fit"],
            f"Selecting {useful} of 20 variables: 10,000 points",
        )
        yield Row(
            work,
            ours,
            f"{times(ratio)} basic fits with all 20",
            "3 fits",
            ratio <= 3,
            f"{ours['chosen']} chosen",
        )


@case
def models() -> Rows:
    every_term = {"random_terms": ["x1", "x2", "x3", "x4"]}
    settings: dict[str, dict[str, Any]] = {
        "Global regression": {"model": "GlobalRegression"},
        "Spatial lag": {"model": "SpatialRegression"},
        "Spatial error": {"model": "SpatialRegression", "kind": "error"},
        "Quadratic expansion": {"model": "Expansion", "degree": 2},
        "Random constant": {"model": "RandomCoefficients"},
        "Random coefficients": {"model": "RandomCoefficients", **every_term},
    }
    for name, options in settings.items():
        yield within(f"{name}: 50,000 houses", fit(source={"size": "50k"}, **options), 60, 2000)


@case
def million_classical() -> Rows:
    ours = dialog("gwr", {"n": 1_000_000}, BANDWIDTH=100, ERRORS=0, CORRECTION=0)
    return beside_fit("Processing: 1,000,000 features, 100 neighbours, classical errors", ours)


@case
def large_surface() -> Rows:
    yield within("A 2000 × 2000 surface", through_qgis(name="surface", side=2000), None, 1000)


@case
def rasters() -> Rows:
    points = dialog("gwr", {"n": 1_000_000}, BANDWIDTH=100)["seconds"]
    works = {
        "Raster GWR: 1000 × 1000 cells, 100 neighbours": (1, False),
        "The same with correlated errors": (1, True),
        "The first, downscaled to 5000 × 5000": (5, False),
    }
    for work, (finer, correlated) in works.items():
        ours = through_qgis(name="rasters", finer=finer, correlated=correlated)
        ratio = ours["seconds"] / points
        target = ("1.5 ×", ratio <= 1.5) if finer == 1 else ("1,500 MB", ours["mb"] <= 1500)
        yield Row(work, ours, f"{times(ratio)} runs on a million points", *target)


@case
def shortcuts() -> Rows:
    works = {
        "grid_excess": "AICc above the exhaustive minimum, in {} sets of 3,500 points",
        "cell_excess": "AICc above 10 exact fits within ±30%, in {} sets of 30,000",
        "blend_excess": "AICc above the exact search's, in {} sets of 30,000",
        "interpolation_excess": "AICc above the minimum under 'auto', in {} sets of 5,000",
    }
    for job, work in works.items():
        excess = np.array(engine(job)["excess"])
        measured = f"none in {(excess == 0).sum()}; mean {excess.mean():.2g}; most {excess.max():g}"
        yield Row(work.format(len(excess)), None, measured)
