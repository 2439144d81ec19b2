"""What a bandwidth search leaves for the user to see."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .criteria import gain

# The 95% point of χ² on one degree of freedom.
AS_GOOD = 3.84


@dataclass(frozen=True)
class Search:
    """The record of a bandwidth search: ``fit.search``.

    Attributes
    ----------
    criterion : str
        What was minimised: a key of ``CRITERION_LABELS``.
    best, lower, upper : float
        The choice, and the range that was searched.
    bandwidths, scores : array
        Every bandwidth that was scored, rising, and its score. An unusable one scores infinity.
    exact : array of bool
        False where a score took a shortcut.
    at_lower_end, at_upper_end : bool
        Whether the choice lies at an end of the range.
    interval : (float, float)
        The bandwidths that fit about as well: within 3.84 of the lowest score, with CV as n times
        its logarithm. It is NaN if nothing was scored.
    n : int
        The observations behind a score, or the groups if those were left out.

    Notes
    -----
    The best bandwidth has the lowest criterion of :class:`Diagnostics`. Where that is affordable,
    every number of neighbours is scored. Otherwise a grid covers the whole range, and up to three
    of its minima are refined. From 4,000 observations, a seeded sample of about 1,000 to 12,000
    locations first screens the grid. A wide kernel may be scored on observations that are merged
    into cells, and under automatic precision most scores near the minimum are interpolated. The
    interval spans the bandwidths h with::

        score(h) − lowest score ≤ 3.84

    It describes the criterion's curve, and is no confidence interval.

    References
    ----------
    Fotheringham, Brunsdon and Charlton (2002): choosing the bandwidth by AICc or CV.
    Roberts and others (2017): leaving out whole groups.

    This project's own, with no published source or peer review: the search, its shortcuts, and the
    interval.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> search = engine.GWR().fit(data.coords, data.X, data.y).search
    >>> bool(search.bandwidths[search.scores.argmin()] == search.best)
    True
    """

    criterion: str
    best: float
    lower: float
    upper: float
    bandwidths: np.ndarray
    scores: np.ndarray
    exact: np.ndarray
    n: int = 0

    @property
    def interval(self) -> tuple[float, float]:
        usable = np.isfinite(self.scores)
        if not usable.any():
            return math.nan, math.nan
        lowest, logs = float(self.scores[usable].min()), np.log(self.bandwidths)
        losses = [gain(self.criterion, score, lowest, self.n) for score in self.scores.tolist()]
        # About its minimum the curve is a parabola, so its root runs straight.
        roots, limit = np.sqrt(np.where(usable, losses, np.inf)), math.sqrt(AS_GOOD)
        ends = []
        for inner, step in zip(np.flatnonzero(roots <= limit)[[0, -1]], (-1, 1)):
            pair = [inner, min(max(inner + step, 0), len(logs) - 1)]
            crosses = limit < roots[pair[1]] < np.inf
            ends.append(
                math.exp(np.interp(limit, roots[pair], logs[pair]) if crosses else logs[inner])
            )
        if not (self.bandwidths % 1).any():
            ends = [math.ceil(ends[0] - 1e-6), math.floor(ends[1] + 1e-6)]
        return min(ends[0], self.best), max(ends[1], self.best)

    @property
    def at_lower_end(self) -> bool:
        usable = self.bandwidths[np.isfinite(self.scores)]
        return self.lower < self.upper and self.best <= 1.005 * usable[0]

    @property
    def at_upper_end(self) -> bool:
        return self.lower < self.upper and self.best >= 0.98 * self.upper

    def scaled(self, ratio: float) -> Search:
        """With numbers of neighbours that cover the same areas among more observations."""
        sizes = (self.lower, self.upper, self.best, *self.bandwidths)
        lower, upper, best, *scored = np.round(np.multiply(sizes, ratio)).tolist()
        return replace(self, best=best, lower=lower, upper=upper, bandwidths=np.array(scored))
