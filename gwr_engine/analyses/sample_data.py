"""Points with known coefficient surfaces, for learning and for tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..base.errors import check_between, check_choice, check_count
from ..base.limits import DEFAULT_SEED, MAX_SAMPLE_POINTS, MAX_SEED
from ..estimation.observations import FAMILY_NAMES

SIDE, FIRST_YEAR = 100_000.0, 2001
# Counts come to about one in twenty, and vary a few times over.
_ON_THE_LINK, _RARITY, _THETA = 0.2, 3.6, 5.0


@dataclass(frozen=True)
class SampleData:
    """What :func:`sample_data` returns.

    Attributes
    ----------
    coords, X, y : array
        As :meth:`Model.fit` takes them.
    coefficients : (n, 4) array
        The true constant and slopes at each point.
    times, sites : array or None
        Of a panel: each row's year, and the number of its point.
    size : array or None
        Of counts: the exposure, or the trials.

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
    times: np.ndarray | None = None
    sites: np.ndarray | None = None
    size: np.ndarray | None = None


def true_coefficients(coords: np.ndarray, elapsed: np.ndarray | float = 0.0) -> np.ndarray:
    """A tilted constant; then a slope that changes sign, a wavy one and a flat one.

    As ``elapsed`` goes from 0 to 1, the waves travel east until crests and troughs have swapped.
    """
    u, v = (coords / SIDE).T
    waves = 2 * np.sin(3 * np.pi * u - np.pi * elapsed) * np.sin(2 * np.pi * v)
    return np.column_stack([2 + 2 * v, 4 * u - 2, waves, np.full(len(u), 1.5)])


def sample_data(
    count: int = 1000,
    noise: float = 0.5,
    seed: int = DEFAULT_SEED,
    periods: int = 1,
    family: str = "gaussian",
) -> SampleData:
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
    periods : int
        Above 1, each point has a row in that many years from 2001, and the waves travel east.
    family : str
        As in :class:`GWR`. For counts the coefficients are a fifth as large, there is no
        ``noise``, and the negative binomial's θ is 5.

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
    check_count("number of periods", periods, 1, MAX_SAMPLE_POINTS // count)
    family = str(family).lower()
    check_choice("family", family, FAMILY_NAMES)
    generator, rows = np.random.default_rng(int(seed)), int(count) * int(periods)
    period, sites = np.divmod(np.arange(rows), int(count))
    coords = generator.uniform(0, SIDE, (int(count), 2))[sites]
    X = generator.standard_normal((rows, 3))
    coefficients = true_coefficients(coords, period / max(periods - 1, 1))
    if family != "gaussian":
        coefficients = _ON_THE_LINK * coefficients - [_RARITY, 0, 0, 0]
    signal = coefficients[:, 0] + (coefficients[:, 1:] * X).sum(axis=1)
    times, numbers = (None, None) if periods == 1 else (FIRST_YEAR + period, sites + 1)
    if family == "gaussian":
        return SampleData(
            coords,
            X,
            signal + noise * generator.standard_normal(rows),
            coefficients,
            times,
            numbers,
        )
    size = generator.integers(50, 500, int(count))[sites]
    if family == "binomial":
        y = generator.binomial(size, special.expit(signal))
    else:
        frailty = generator.gamma(_THETA, 1 / _THETA, rows) if family != "poisson" else 1.0
        y = generator.poisson(size * np.exp(signal) * frailty)
    return SampleData(coords, X, y, coefficients, times, numbers, size)
