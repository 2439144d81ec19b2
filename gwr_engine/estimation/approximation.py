"""How far blended coefficients lie from the exact ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.limits import DEFAULT_SEED
from ..base.runner import Runner
from .estimator import Estimator
from .status import existing, local_status

# The limits are 0.03 and 0.25. A sample may show less than there is.
_MOST_RMS, _MOST_ANYWHERE = 0.025, 0.2
# The factor on the tolerance of each try after the first. The last is exact.
FINER_TRIES = (0.6, 0.3, 0.05, 0.0)


@dataclass(frozen=True)
class Approximation:
    """Blended coefficients against exact ones at a sample of places, in standard errors.

    It is ``fit.approximation`` and ``prediction.approximation``, which are None if all is exact.

    Attributes
    ----------
    rms : float
        The root mean squared difference.
    largest : float
        The largest difference.
    places : int
        The size of the sample.

    Notes
    -----
    Blending computes X'WX and X'Wy at 4 × 4 nodes of each cell of a mesh, and interpolates them by
    cubic polynomials. At 256 seeded places of a fit, or 128 of a prediction, each term has::

        difference = |blended − exact|/standard error

    The blend is redone more finely, and at last exactly, until ``rms`` is at most 0.025 and
    ``largest`` at most 0.2. A place outside the sample can lie further off.

    References
    ----------
    Cleveland and Grosse (1991): interpolating local regressions between nodes.

    This project's own, with no published source or peer review: this scheme, its tolerances and its
    check.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(30_000)
    >>> model = engine.GWR(bandwidth=20_000, precision="auto")
    >>> model.fit(data.coords, data.X, data.y).approximation.rms < 0.03
    True
    """

    rms: float
    largest: float
    places: int

    @property
    def is_close(self) -> bool:
        return self.rms <= _MOST_RMS and self.largest <= _MOST_ANYWHERE

    def __add__(self, other: Approximation) -> Approximation:
        """Of both samples together."""
        places = self.places + other.places
        squares = self.places * self.rms**2 + other.places * other.rms**2
        return Approximation((squares / places) ** 0.5, max(self.largest, other.largest), places)


def sample_of(count: int, size: int) -> np.ndarray:
    return np.random.default_rng(DEFAULT_SEED).choice(count, min(size, count), replace=False)


def check_blend(
    blended: np.ndarray,
    places: np.ndarray,
    estimator: Estimator,
    scale: float,
    count: int,
    runner: Runner,
) -> Approximation:
    """Sets coefficients against exact fits at ``count`` of their places. ``scale`` is that of Σ."""
    rows = sample_of(len(places), count)
    columns = estimator.estimate(places[rows], None, runner)
    exact = existing(columns["coefficients"], local_status(estimator.data, columns)[1])
    return compare(blended[rows], exact, np.sqrt(scale * np.maximum(columns["variances"], 0.0)))


def compare(blended: np.ndarray, exact: np.ndarray, std_errors: np.ndarray) -> Approximation:
    """Each is (places, terms). An estimate that only one of them has is infinitely far off."""
    with np.errstate(all="ignore"):
        rounding = 1e-7 * np.fmax.reduce(np.abs(exact), 1)[:, None]
        gaps = np.abs(blended - exact) / (std_errors + rounding)
    gaps[np.isnan(gaps)] = 0.0
    gaps[np.isnan(blended) != np.isnan(exact)] = np.inf
    rms = np.sqrt(np.square(gaps).sum() / max(np.isfinite(exact).sum(), 1))
    return Approximation(float(rms), float(gaps.max()), len(gaps))
