"""The benchmarks' data. It imports numpy only, so the peers' environments can use it too."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import Any

import numpy as np

Data = tuple[np.ndarray, np.ndarray, np.ndarray]
SIDE = 1e5


def zillow_path(size: str) -> Path:
    root = Path(os.environ["GWR_REFERENCE_DIR"]).resolve()
    return (root if (root / "data").is_dir() else root.parent) / "data" / f"zillow_{size}.csv"


def zillow(size: str = "10k", rows: int | None = None) -> Data:
    table = np.loadtxt(zillow_path(size), delimiter=",", skiprows=1)[:rows]
    return table[:, :2], table[:, 3:], table[:, 2]


def places(n: int, clustered: bool, random: np.random.Generator) -> np.ndarray:
    """Clustered: 95% of the points lie in 200 towns of very unequal size and radius."""
    uniform = random.uniform(0, SIDE, (n, 2))
    if not clustered:
        return uniform
    centres, radii = random.uniform(0, SIDE, (200, 2)), np.exp(random.uniform(3, 8, 200))
    sizes = random.pareto(1.5, 200)
    town = random.choice(200, n, p=sizes / sizes.sum())
    urban = centres[town] + random.normal(size=(n, 2)) * radii[town, None]
    return np.where(random.random((n, 1)) < 0.05, uniform, urban)


def simulated(
    n: int,
    terms: int = 5,
    clustered: bool = False,
    variation: float = 1.0,
    seed: int = 0,
    coords: np.ndarray | None = None,
) -> Data:
    """Slopes that run in waves of height ``variation``, and errors of size 1."""
    random = np.random.default_rng(seed)
    coords = places(n, clustered, random) if coords is None else coords
    X = random.normal(size=(n, terms - 1))
    u, v = 2 * np.pi * coords.T / SIDE
    y = random.normal(size=n)
    for term, column in enumerate(X.T):
        y += column * (1 + variation * np.sin((2 + term % 4) * u) * np.cos((2 + term % 3) * v))
    return coords, X, y


def poisson(n: int, theta: float | None = None) -> Data:
    """With ``theta``, the counts are negative binomial."""
    coords, X, _ = simulated(n)
    u, v = 2 * np.pi * coords.T / SIDE
    eta = 1.5 + 0.3 * (np.sin(u) * X[:, 0] + np.cos(v) * X[:, 1]) + 0.1 * (X[:, 2] - X[:, 3])
    if theta:
        eta += np.log(np.random.default_rng(2).gamma(theta, 1 / theta, n))
    return coords, X, np.random.default_rng(1).poisson(np.exp(eta)).astype(float)


def load(source: dict[str, Any]) -> Data:
    if "scenario" in source:
        made = getattr(importlib.import_module("tools.scenarios"), source["scenario"])(
            0, source["n"]
        )
        return made.coords, made.X, made.y
    if "sample" in source:
        sample = importlib.import_module("gwr_engine").sample_data(source["sample"])
        return sample.coords, sample.X, sample.y
    if "overdispersed" in source:
        return poisson(source["overdispersed"], theta=5)
    if "poisson" in source:
        return poisson(source["poisson"])
    return simulated(**source) if "n" in source else zillow(**source)
