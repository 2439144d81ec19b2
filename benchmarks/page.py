"""The rows of docs/performance.md, in its order: whole runs at the dialog's defaults."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from tools import mgcv

from . import data, peers
from .cases import HOUSES, ZILLOW
from .rows import Row, Rows, beside_fit, dialog, fit, race, through_qgis, times


def small() -> Rows:
    yield Row("GWR: 1,000 houses", dialog("gwr", HOUSES["1,000"], repeats=5))


def houses() -> Rows:
    rivals = {"FastGWR": peers.run("fastgwr", "fastgwr", adaptive=True)}
    rivals["mgwr"] = peers.run("mgwr", "mgwr", kind="gaussian")
    yield race("GWR: 10,000 houses", dialog("gwr", ZILLOW, repeats=3), rivals, {})
    ours = fit(source=ZILLOW, precision="auto", repeats=5)
    work = "The same: only the search and the fit, with classical errors"
    yield race(work, ours, rivals, {"FastGWR": 80})


def large() -> Rows:
    yield Row("GWR: 100,000 points", dialog("gwr", {"n": 100_000}))


def million_features() -> Rows:
    ours = dialog("gwr", {"n": 1_000_000}, BANDWIDTH=100)
    return beside_fit("GWR: 1,000,000 points, at a given 100 neighbours", ours)


def poisson() -> Rows:
    ours = dialog("gwr", {"poisson": 5000}, FAMILY=1)
    rivals = {"mgwr": peers.run("mgwr", "mgwr", kind="poisson")}
    yield race("Poisson GWR: 5,000 points", ours, rivals, {})


def multiscale() -> Rows:
    ours = dialog("multiscalegwr", HOUSES["1,000"], repeats=3)
    rivals = {"mgwr": peers.run("mgwr", "mgwr", kind="multiscale")}
    yield race("Multiscale GWR: 1,000 houses", ours, rivals, {})
    yield Row("Multiscale GWR: 10,000 houses", dialog("multiscalegwr", ZILLOW))


def smooth() -> Rows:
    ours = dialog("smoothcoefficients", ZILLOW, repeats=3)
    seconds = sorted(mgcv.bam(*data.zillow(), functions=100).seconds for _ in range(3))[1]
    yield race("Smooth coefficients: 10,000 houses", ours, {"mgcv": {"seconds": seconds}}, {})


def comparison() -> Rows:
    yield Row("Comparing eight models: 20,000 points", dialog("comparemodels", {"n": 20_000}))


def moran() -> Rows:
    ours, rivals = (
        dialog("localmoran", {"n": 100_000}, FIELD="y"),
        {"esda": peers.run("esda", "esda")},
    )
    yield race("Local Moran's I: 100,000 points", ours, rivals, {})


def surface() -> Rows:
    yield Row("A 1000 × 1000 surface from 10,000 houses", through_qgis(name="surface", side=1000))


def network() -> Rows:
    works = {
        "GWR along 100,000 segments: 10,000 houses by a river": (True, False),
        "The same at the scripts' defaults, without a report": (True, True),
        "The same in the dialog, where no slope varies": (False, False),
    }
    for work, (varies, scripted) in works.items():
        run = partial(through_qgis, name="town", varies=varies, scripted=scripted)
        straight, ours = run(streets=False), run(streets=True)
        ratio = ours["seconds"] / straight["seconds"]
        beside = f"ours by straight lines {times(straight['seconds'])} s ({times(1 / ratio)} ×)"
        details = f"bandwidths {ours['bandwidth']} and {straight['bandwidth']}"
        details += f"; longest wait for Cancel {ours['cancel']:.1f} s"
        met = ratio <= 10 and ours["mb"] < 1000
        yield Row(work, ours, beside, "10 × straight lines, 1,000 MB", met, details)


_CASES = (
    small,
    houses,
    large,
    million_features,
    network,
    poisson,
    multiscale,
    smooth,
    comparison,
    moran,
    surface,
)
PAGE_CASES: dict[str, Callable[[], Rows]] = {each.__name__: each for each in _CASES}
