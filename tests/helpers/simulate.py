"""Seeded data for the tests."""

import numpy as np

from gwr_engine import sample_data
from helpers import dense


def varying(n=200, seed=0, noise=0.5):
    data = sample_data(n, noise, seed)
    return data.coords, data.X, data.y


def stationary(n=200, seed=0, terms=2):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, terms))
    return random.uniform(0, 1e5, (n, 2)), X, 1 + X.sum(axis=1) + random.normal(size=n)


def clustered_places(n, seed=0):
    random = np.random.default_rng(seed)
    centres, sizes = random.uniform(0, 1e5, (8, 2)), 10 ** random.uniform(0, 4, 8)
    group = random.integers(8, size=n)
    return centres[group] + random.normal(size=(n, 2)) * sizes[group, None]


def grid_places(side):
    return np.array([(x, y) for y in range(side) for x in range(side)], dtype=float)


def counts(family, n=250, seed=0):
    """Returns the places, X, y, the exposure or trials, and the true slope."""
    random = np.random.default_rng(seed)
    coords, X = random.uniform(0, 1, (n, 2)), random.normal(size=(n, 2))
    slope = coords[:, 0] - 0.5
    eta, size = -0.5 + slope * X[:, 0] + 0.3 * X[:, 1], random.integers(5, 30, n).astype(float)
    if family == "poisson":
        return coords, X, random.poisson(size * np.exp(eta)).astype(float), size, slope
    return coords, X, random.binomial(size.astype(int), 1 / (1 + np.exp(-eta))) * 1.0, size, slope


def size_keyword(family, size):
    return {"exposure" if family == "poisson" else "trials": size}


def rmse(estimate, truth):
    return np.sqrt(np.mean((estimate - truth) ** 2))


def locally_collinear(seed=0):
    coords, X, _ = stationary(400, seed)
    west = coords[:, 0] < 5e4
    X[west, 1] = X[west, 0] + 0.01 * X[west, 1]
    truth = np.column_stack([np.ones(400), 1 + coords[:, 1] / 1e5, 1 + coords[:, 1] / 1e5])
    noise = np.random.default_rng(seed + 50).normal(0, 0.5, 400)
    return coords, X, (dense.with_constant(X) * truth).sum(axis=1) + noise, truth


def mixture(family, n=1500, seed=0):
    random = np.random.default_rng(seed)
    coords, X, _ = stationary(n, seed)
    high, size = random.random(n) < 0.3, np.full(n, 30)
    eta = np.where(high, 1 + 0.8 * X[:, 0], -1 + 0.1 * X[:, 0]) + 0.4 * X[:, 1]
    if family == "gaussian":
        return (coords, X, eta + random.normal(0, 0.4, n)), {}, high
    y = (
        random.poisson(size * np.exp(eta))
        if family == "poisson"
        else random.binomial(size, 1 / (1 + np.exp(-eta)))
    )
    return (coords, X, y), size_keyword(family, size), high
