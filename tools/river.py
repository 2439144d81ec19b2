"""A simulated town on two banks of a winding river, with one bridge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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
