"""A simulated town on two banks of a winding river, with one bridge."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gwr_engine import GWR, Network, distance_gain

CASES = {
    "step": "The slope steps up by 2 at the river",
    "small step": "It steps up by 0.5",
    "no step": "The river means nothing",
    "no step, correlated": "The same, with errors correlated by straight lines",
}
WIDTH, CORNER = 10_000.0, np.array([400_000.0, 4_000_000.0])


class Town(NamedTuple):
    """``lines`` is (streets, 2, 2). ``slopes`` has the true one of the first variable."""

    lines: np.ndarray
    coords: np.ndarray
    X: np.ndarray
    y: np.ndarray
    slopes: np.ndarray
    to_river: np.ndarray


def north_of_river(points: np.ndarray) -> np.ndarray:
    """In metres; negative on the south bank."""
    east, north = (points - CORNER).T / WIDTH
    return (north - 0.5 - 0.12 * np.sin(9 * east)) * WIDTH


def river_town(
    houses: int = 800, streets: int = 40, seed: int = 0, step: float = 2.0, variables: int = 2
) -> Town:
    """The slope is ``step`` higher on the north bank, and drifts gently on both.

    ``streets`` run each way. The bridge is at the town's western edge.
    """
    generator, block = np.random.default_rng(seed), WIDTH / (streets - 1)
    corners = np.indices((streets, streets)).reshape(2, -1).T * block + CORNER
    corners += generator.uniform(-0.25, 0.25, corners.shape) * block
    number = np.arange(streets**2).reshape(streets, streets)
    ends = np.column_stack(
        [np.r_[number[:, :-1].flat, number[:-1].flat], np.r_[number[:, 1:].flat, number[1:].flat]]
    )
    is_north = north_of_river(corners) > 0
    crosses = is_north[ends[:, 0]] != is_north[ends[:, 1]]
    on_land = corners[ends[~crosses]]
    street = on_land[generator.integers(len(on_land), size=houses)]
    coords = street[:, 0] + generator.random((houses, 1)) * (street[:, 1] - street[:, 0])
    coords += generator.normal(size=coords.shape) * block / 25
    east, north = (coords - CORNER).T / WIDTH
    slopes = 1 + step * (north_of_river(street[:, 0]) > 0) + np.sin(6 * east) * np.cos(5 * north)
    X = generator.normal(size=(houses, variables))
    y = 2 + slopes * X[:, 0] + X[:, 1:].sum(axis=1) + 0.5 * generator.normal(size=houses)
    lines = np.concatenate([on_land, corners[ends[crosses][:1]]])
    return Town(lines, coords, X, y, slopes, np.abs(north_of_river(coords)))


def trial(case: str, seed: int) -> dict[str, Any]:
    """At the dialog's defaults. Errors are of the slope: by straight lines, and by the streets."""
    town = river_town(seed=seed, step={"step": 2.0, "small step": 0.5}.get(case, 0.0))
    y, model = town.y, GWR(errors="estimated", precision="auto")
    if case.endswith("correlated"):
        correlation = np.exp(-np.linalg.norm(town.coords[:, None] - town.coords, axis=2) / 1000)
        draws = np.random.default_rng([seed, 1]).normal(size=len(y))
        y = y + 0.7 * np.linalg.cholesky(correlation) @ draws
    fits = [
        model.fit(town.coords, town.X, y, distances=each) for each in (None, Network(town.lines))
    ]
    squares = np.square([fit.coefficients[:, 1] - town.slopes for fit in fits])
    verdict = distance_gain(model, fits[1]).verdict
    return {
        "By the river": np.sqrt(squares[:, town.to_river < 500].mean(axis=1)),
        "Everywhere": np.sqrt(squares.mean(axis=1)),
        "Called better": verdict == "better",
        "Called worse": verdict == "worse",
    }


def draw(path: Path) -> None:
    """The manual's picture."""
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    town, figure = river_town(), Figure(figsize=(10.4, 3.2), layout="constrained")
    maps = {"True slope": (town.slopes, "viridis", 0, 4)}
    for way, distances in (("by straight lines", None), ("along the streets", Network(town.lines))):
        fit = GWR().fit(town.coords, town.X, town.y, distances=distances)
        maps[f"Error {way}"] = (fit.coefficients[:, 1] - town.slopes, "RdBu_r", -1, 1)
    for axes, (title, (values, ramp, low, high)) in zip(figure.subplots(1, 3), maps.items()):
        axes.add_collection(LineCollection(town.lines, colors="#cccccc", linewidths=0.4, zorder=0))
        axes.plot(*town.lines[-1].T, color="black", linewidth=3)
        dots = axes.scatter(*town.coords.T, c=values, s=14, vmin=low, vmax=high, cmap=ramp)
        figure.colorbar(dots, ax=axes, shrink=0.8)
        axes.set(title=title, aspect="equal")
        axes.set_axis_off()
    figure.savefig(path, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    draw(Path(__file__).parents[1] / "docs" / "images" / "river.png")
