"""What a variable does once its effect has spilled over, in a lag or Durbin model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..inference.significance import two_sided_p


@dataclass(frozen=True)
class Impact:
    """The mean effects of a rise of 1 in a variable, in the units of its coefficient.

    Attributes
    ----------
    term : str
    direct, indirect, total : float
        Of a rise at a place, on that place; on all the others together; and their sum, which is
        also the effect on one place of a rise everywhere.
    direct_se, indirect_se, total_se : float
        By the delta method.
    p : float
        Of the total.

    Notes
    -----
    For a variable with the slope β, whose lag has the slope γ, which is 0 in the lag model::

        M = (I − ρW)⁻¹(βI + γW)
        direct = tr M/n, total = ΣᵢⱼMᵢⱼ/n, and indirect = total − direct

    References
    ----------
    LeSage and Pace (2009): these summaries of the effects.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.SpatialRegression().fit(data.coords, data.X, data.y)
    >>> [impact.term for impact in fit.details.impacts]
    ['x1', 'x2', 'x3']
    """

    term: str
    direct: float
    indirect: float
    total: float
    direct_se: float
    indirect_se: float
    total_se: float

    @property
    def p(self) -> float:
        return float(two_sided_p(np.array(self.total / (self.total_se or np.nan)), np.inf))


def impacts_of(
    names: Sequence[str], estimates: np.ndarray, covariance: np.ndarray, spillovers: np.ndarray
) -> list[Impact]:
    """``estimates`` are the constant, the slopes, any of their lags, and ρ.

    With A = W(I − ρW)⁻¹, a variable acts through βI + (ρβ + γ)A, and A² is the slope of A by ρ.
    ``spillovers`` has the mean diagonals of A and A², and then their mean row sums.
    """
    rho, count, found = estimates[-1], len(names), []
    for own, name in enumerate(names, 1):
        lagged = [own + count] * (len(estimates) > count + 2)
        slope, (first, second) = estimates[own], spillovers.T
        carried = rho * slope + estimates[lagged].sum()
        gradients = np.zeros((2, len(estimates)))
        gradients[:, own], gradients[:, -1] = 1 + rho * first, slope * first + carried * second
        gradients[:, lagged] = first[:, None]
        parts = np.array([(1, 0), (-1, 1), (0, 1)])
        gradients = parts @ gradients
        errors = np.sqrt(np.abs(((gradients @ covariance) * gradients).sum(axis=1)))
        found.append(Impact(name, *(parts @ (slope + carried * first)).tolist(), *errors.tolist()))
    return found
