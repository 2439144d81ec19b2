"""Simulated variables whose principal components are the same everywhere, or turn over the map."""

from __future__ import annotations

from typing import Any

import numpy as np

from gwr_engine import principal_components

KINDS = {
    "independent": "One structure; independent features",
    "skewed": "The same, skewed",
    "repeated visits": "One structure; five visits to each site",
    "weakly correlated": "One structure; 15% of the variance correlated over space",
    "correlated": "One structure; 80% correlated",
    "turning": "The loadings turn by 90° from west to east",
}


def _field(coords: np.ndarray, generator: np.random.Generator, count: int) -> np.ndarray:
    """Of variance 1, with an exponential correlation over a tenth of the map."""
    distances = np.linalg.norm(coords[:, None] - coords, axis=2)
    factor = np.linalg.cholesky(np.exp(-distances / 10_000) + 1e-9 * np.eye(len(coords)))
    return factor @ generator.normal(size=(len(coords), count))


def structured(kind: str, seed: int, n: int = 300) -> tuple[np.ndarray, np.ndarray]:
    """Places, and four variables with one strong component. Only a turning one varies."""
    generator = np.random.default_rng([seed, list(KINDS).index(kind)])
    coords, sources = generator.random((n, 2)) * 1e5, generator.normal(size=(n, 5))
    if kind.endswith("correlated"):
        share = 0.15 if kind.startswith("weakly") else 0.8
        sources = share**0.5 * _field(coords, generator, 5) + (1 - share) ** 0.5 * sources
    if kind == "repeated visits":  # five visits to each site, which share half their variance
        sites = np.arange(n) // 5
        coords, sources = coords[sites], (sources[sites] + generator.normal(size=(n, 5))) / 2**0.5
    angle = coords[:, 0] / 1e5 * np.pi / 2 if kind == "turning" else np.full(n, np.pi / 4)
    loadings = np.column_stack([np.cos(angle), np.sin(angle), np.full((n, 2), 0.5)])
    X = 2 * sources[:, :1] * loadings + 0.8 * sources[:, 1:]
    return coords, np.exp(X / 2) if kind == "skewed" else X + 1e6


def trial(kind: str, seed: int) -> dict[str, Any]:
    """At the defaults, with the search."""
    test = principal_components(*structured(kind, seed)).test
    assert test is not None
    return {"p ≤ 0.05": test.p <= 0.05, "Said to vary": test.verdict == "varies"}
