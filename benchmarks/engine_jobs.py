"""What is timed of the engine. Making or loading the data is not."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gwr_engine as engine
from gwr_engine.geometry import neighbourhoods
from gwr_engine.geometry.kernels import KERNELS
from gwr_engine.geometry.metric import Metric
from gwr_engine.geometry.tree import PointTree
from gwr_engine.models import gwr
from gwr_engine.solver.design import Design
from gwr_engine.solver.sweep import sweep
from gwr_engine.solver.systems import Problem

from . import data
from .data import load
from .measure import Figures, serve, timed


def fit(
    source: dict[str, Any], model: str = "GWR", threads: int = 2, repeats: int = 1, **settings: Any
) -> Figures:
    arrays = load(source)
    ticks: list[float] = []

    def work() -> engine.Fit:
        ticks[:] = [time.perf_counter()]
        runner = engine.Runner(threads, lambda _: ticks.append(time.perf_counter()))
        result = getattr(engine, model)(**settings).fit(*arrays, runner=runner)
        result.significance  # noqa: B018 (computed on first use)
        return result

    seconds, result = timed(work, repeats)
    bandwidth = np.array(result.bandwidth).tolist()
    pause = float(np.diff(ticks).max())
    figures = {"seconds": seconds, "bandwidth": bandwidth, "aicc": result.aicc, "pause": pause}
    blend = getattr(result, "approximation", None)
    return figures | ({"rms": blend.rms, "largest": blend.largest} if blend else {})


def panel(sites: int, model: str = "SpaceTimeGWR", repeats: int = 1, **settings: Any) -> Figures:
    """Ten years of the sample data."""
    sample = engine.sample_data(sites, periods=10)
    times = {"times": sample.times} if model == "SpaceTimeGWR" else {}

    def work() -> engine.Fit:
        return getattr(engine, model)(**settings).fit(sample.coords, sample.X, sample.y, **times)

    seconds, result = timed(work, repeats)
    return {"seconds": seconds, "bandwidth": result.bandwidth, "aicc": result.aicc}


def hot_spots() -> Figures:
    coords, _, y = data.simulated(100_000)
    neighbours = engine.Neighbours.nearest(coords)
    return {"seconds": timed(lambda: engine.getis_ord(y, neighbours), 3)[0]}


def selection(useful: int, **settings: Any) -> Figures:
    """Of 20 candidates on 10,000 rows, beside one search and fit with them all."""
    coords, X, y = data.simulated(10_000, useful + 1)
    X = np.column_stack([X, np.random.default_rng(5).normal(size=(len(y), 20 - useful))])
    model = engine.GWR(precision="auto", errors="estimated", **settings)
    seconds, found = timed(lambda: engine.select_variables(model, coords, X, y))
    return {
        "seconds": seconds,
        "chosen": len(found.selected),
        "fit": timed(lambda: model.fit(coords, X, y))[0],
    }


def stationarity(source: dict[str, Any], bandwidth: int, test: str) -> Figures:
    arrays = load(source)
    fit_seconds, result = timed(lambda: engine.GWR(bandwidth=bandwidth).fit(*arrays), 5)
    return {"seconds": timed(lambda: getattr(engine, test)(result))[0], "fit": fit_seconds}


def profile(source: dict[str, Any], **settings: Any) -> Figures:
    """Where one thread's time goes. Each stage's time leaves out the stages that it calls."""
    spent: dict[str, float] = defaultdict(float)
    stack, since = ["other"], [0.0]

    def charge() -> None:
        now = time.perf_counter()
        spent[stack[-1]] += now - since[0]
        since[0] = now

    def wrap(owner: Any, name: str, stage: str) -> None:
        original = getattr(owner, name)

        def wrapped(*arguments: Any, **options: Any) -> Any:
            charge()
            stack.append(stage)
            try:
                return original(*arguments, **options)
            finally:
                charge()
                stack.pop()

        setattr(owner, name, wrapped)

    wrap(PointTree, "__init__", "neighbours")
    wrap(neighbourhoods.Block, "__init__", "neighbours")
    wrap(neighbourhoods.Block, "accumulate", "moments")
    wrap(Design, "products", "moments")
    wrap(gwr, "fit_block", "solving")
    arrays = load(source)
    since[0] = time.perf_counter()
    # Inside a block, everything runs on that block's thread.
    engine.Runner(1).together(lambda: engine.GWR(**settings).fit(*arrays))
    charge()
    return dict(spent)


def _small_sets() -> Iterator[data.Data]:
    for seed in range(16):
        yield data.simulated(3500, 5, seed % 2 == 1, (0, 0.1, 0.3, 1)[seed // 2 % 4], seed)
    for first in range(0, 28_000, 3500):
        coords, X, y = (values[first : first + 3500] for values in data.zillow("50k"))
        yield coords, X, y


def _lowest_aicc(coords: np.ndarray, X: np.ndarray, y: np.ndarray, most: int) -> float:
    n, problem = len(y), Problem(Design(X), y, np.ones(len(y)))
    tree = PointTree(coords, Metric())
    rss, enp, _ = sweep(engine.Runner(), tree, problem, KERNELS["bisquare"], 12, most)
    return float(np.min(n * np.log(2 * np.pi * rss / n) + n * (n + enp) / (n - 2 - enp)))


def grid_excess() -> Figures:
    """How far the search's AICc lies above the lowest of every bandwidth."""
    excess = [
        max(0.0, engine.GWR().fit(*arrays).aicc - _lowest_aicc(*arrays, len(arrays[2])))
        for arrays in _small_sets()
    ]
    return {"excess": np.round(excess, 3).tolist()}


def cell_excess() -> Figures:
    """The same where the last stage uses cells too, against exact fits on a grid around it."""
    excess = []
    for seed in range(4):
        arrays = data.simulated(30_000, 5, seed % 2 == 1, (0.03, 0.04, 0.05)[seed % 3], seed)
        found = engine.GWR().fit(*arrays)
        assert found.search is not None
        if not found.search.exact[found.search.bandwidths == found.bandwidth].all():
            grid = np.minimum(found.bandwidth * np.geomspace(0.75, 1.33, 10), 30_000).astype(int)
            lowest = min(engine.GWR(bandwidth=k).fit(*arrays).aicc for k in set(grid))
            excess.append(max(0.0, found.aicc - lowest))
    return {"excess": np.round(excess, 3).tolist()}


def blend_excess() -> Figures:
    """What the bandwidth of automatic precision loses, in an exact fit."""
    excess = []
    for seed in range(6):
        arrays = data.simulated(30_000, 5, seed % 2 == 1, (0.05, 0.2, 0.6)[seed % 3], seed)
        quick = engine.GWR(precision="auto").fit(*arrays).bandwidth
        loss = engine.GWR(bandwidth=quick).fit(*arrays).aicc - engine.GWR().fit(*arrays).aicc
        excess.append(max(0.0, loss))
    return {"excess": np.round(excess, 3).tolist()}


def interpolation_excess() -> Figures:
    """What automatic precision loses on houses, whose criterion is jagged."""
    excess = []
    for first in range(0, 50_000, 5000):
        coords, X, y = (values[first : first + 5000] for values in data.zillow("50k"))
        lowest = _lowest_aicc(coords, X, y, 1500)
        excess.append(max(0.0, engine.GWR(precision="auto").fit(coords, X, y).aicc - lowest))
    return {"excess": np.round(excess, 3).tolist()}


JOBS: list[Callable[..., Figures]] = [
    panel,
    selection,
    fit,
    hot_spots,
    stationarity,
    profile,
    grid_excess,
    cell_excess,
    blend_excess,
    interpolation_excess,
]

if __name__ == "__main__":
    serve({job.__name__: job for job in JOBS})
