"""Seeded data for the tests."""

import numpy as np

from gwr_engine import sample_data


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
