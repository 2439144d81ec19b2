"""Points with known coefficient surfaces, for learning and for tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.errors import check_between, check_count
from ..base.limits import DEFAULT_SEED, MAX_SAMPLE_POINTS, MAX_SEED

SIDE = 100_000.0


@dataclass(frozen=True)
class SampleData:
    """What :func:`sample_data` returns.

    Attributes
    ----------
    coords, X, y : array
        As :meth:`Model.fit` takes them.
    coefficients : (n, 4) array
        The true constant and slopes at each point.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> set(engine.sample_data(10).coefficients[:, 3].tolist())
    {1.5}
    """

    coords: np.ndarray
    X: np.ndarray
    y: np.ndarray
    coefficients: np.ndarray


def true_coefficients(coords: np.ndarray) -> np.ndarray:
    """A tilted constant; then a slope that changes sign, a wavy one and a flat one."""
    u, v = (coords / SIDE).T
    waves = 2 * np.sin(3 * np.pi * u) * np.sin(2 * np.pi * v)
    return np.column_stack([2 + 2 * v, 4 * u - 2, waves, np.full(len(u), 1.5)])


def sample_data(count: int = 1000, noise: float = 0.5, seed: int = DEFAULT_SEED) -> SampleData:
    """Uniform points on a square of 100 km, with three normal variables and known coefficients.

    The constant rises to the north. The first slope changes sign from west to east, the second
    runs in waves, and the third is 1.5 everywhere.

    Parameters
    ----------
    count : int
        The number of points.
    noise : float
        The standard deviation of the error in y.
    seed : int
        The same seed gives the same points.

    Returns
    -------
    SampleData

    Examples
    --------
    >>> import gwr_engine as engine
    >>> engine.sample_data(500).X.shape
    (500, 3)
    """
    check_count("number of points", count, 1, MAX_SAMPLE_POINTS)
    check_count("seed", seed, 0, MAX_SEED)
    if noise:
        check_between("noise", noise, 0, 1e12)
    generator = np.random.default_rng(int(seed))
    coords = generator.uniform(0, SIDE, (int(count), 2))
    X = generator.standard_normal((int(count), 3))
    coefficients = true_coefficients(coords)
    signal = coefficients[:, 0] + (coefficients[:, 1:] * X).sum(axis=1)
    return SampleData(
        coords, X, signal + noise * generator.standard_normal(int(count)), coefficients
    )
