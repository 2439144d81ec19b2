"""What the data say about their errors, whichever way they are then fitted."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...covariance.groups import Sites
from ...covariance.kriging import Kriging
from ...covariance.parts import PartFitter, Parts
from ...geometry.metric import Metric
from ..observations import Observations

ERRORS = ("classical", "estimated")
# With a smaller share of the rows in groups that were not given, the usual search does.
_MANY_GROUPED = 0.1
_LEAST_EXCESS = 0.1
# Gives the residuals of one regression for the whole map, and their precisions.
Residuals = Callable[[Observations], "tuple[np.ndarray, np.ndarray]"]


@dataclass(frozen=True)
class ErrorModel:
    """The estimated error covariance: ``fit.errors``. A component without support is 0.

    Variances are in the units of the coefficients' y; for counts, on the scale of the link.

    Attributes
    ----------
    nugget : float
        The variance of a row's own error at weight 1. For counts, a multiple of the family's.
    row : float
        A further variance of each row, which no weight or exposure lessens.
    group : float
        The variance of an effect that a group's rows share.
    spatial, range : float
        The variance of an error whose correlation at distance d is exp(−d/range).
    variance_ratio : float
        The variance of the noisiest quarter of the rows over that of the quietest; 1 if equal.
    dispersion : float
        For counts, the mean of a row's own variance over the family's.
    grouping : str
        How the groups were found: given, place, cluster, or variable: near rows with one value.
    groups : int
        Their number; that of the rows if each is alone.
    dof : float
        The degrees of freedom of the t tests, which allow for the doubt in these estimates.
    probes : int
        The number behind approximate standard errors; 0 where they are exact.
    independent : bool
        Whether only an equal nugget is left. The standard errors are then the classical ones,
        but for any cross-term bias.
    variance_by : list of str
        What the variance changes with: variables, and "place" for the map.
    varying : list of str
        The terms that were seen to change over the map. That is no error, but it biases the other
        terms' local estimates. Their standard errors include this cross-term bias.
    transient, transient_range, duration : float
        With times: the variance of an error that does not last. Its correlation at distance d and
        time apart t is exp(−√((d/transient_range)² + (t/duration)²)).
    moving : list of str
        Those of the varying terms that were seen to change over time.
    smoothness : float
        Matérn's, of the spatial error. Above 0.5, its correlation starts level, and is still 1/e
        at the range.

    Notes
    -----
    The error covariance is a sum of variance components. For the distance d, the prior weights a,
    and the correlation R, which is exp(−d/range) or a smoother Matérn one::

        Σᵢⱼ = (nugget/aᵢ + row)·[i = j] + group·[same group] + spatial·R(dᵢⱼ)

    With times, the transient component is added. The components are estimated by restricted maximum
    likelihood (REML), from the global regression's residuals in blocks of about 170 rows. That
    likelihood also holds smoothly varying slopes and a trend, which are left out of Σ.

    A component is kept if twice its gain in log-likelihood exceeds 2.7 (row, group), 4 (spatial), 6
    (transient, varying slopes) or 7 (slopes that change over time). The spatial and transient
    thresholds double where a trend is tried, and all are higher for a 0/1 outcome.
    Heteroscedasticity then scales each row's variance, by its variables and its place.

    References
    ----------
    Patterson and Thompson (1971): REML.
    Gilmour, Thompson and Cullis (1995): the average information algorithm for it.
    Cressie (1993): the nugget and the exponential correlation.
    Stein (1999): Matérn's correlations.
    Gelfand and others (2003): slopes as random surfaces.
    Self and Liang (1987): 2.7 as the 5% point for one variance that is truly 0.

    This project's own, with no published source or peer review: the model as a whole. That is its
    combination of components, the blocks, the selection rules and the other thresholds, the finding
    of groups, and the model of heteroscedasticity. The evidence for it is the manual's simulations.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> engine.GWR(errors="estimated").fit(data.coords, data.X, data.y).errors.spatial
    0.0
    """

    nugget: float
    row: float
    group: float
    spatial: float
    range: float
    variance_ratio: float
    dispersion: float
    grouping: str
    groups: int
    dof: float
    probes: int
    independent: bool
    variance_by: list[str] = field(default_factory=list)
    varying: list[str] = field(default_factory=list)
    transient: float = 0.0
    transient_range: float = math.nan
    duration: float = math.nan
    moving: list[str] = field(default_factory=list)
    smoothness: float = 0.5


@dataclass(frozen=True)
class KrigingGain:
    """``fit.kriging``: the cross-validated errors, as root mean squares in the units of y.

    Attributes
    ----------
    rmse, plain_rmse : float
        With the kriged residuals, and without. Without, a :class:`GWR` of up to 50,000 rows has
        its own best bandwidth, unless one was given.
    folds : int
        0 where each place or group was left out alone, as for :class:`GWR`.
    inflation : float
        The factor by which the predictions' variances are raised to meet those errors.

    Notes
    -----
    This is regression kriging. With the simple kriging weights λ of the 24 nearest places, their
    values y and X, and the coefficients b at the new place::

        prediction = x'b + λ'(y − Xb)

    Its variance is that of a new observation's own error, plus what the kriging leaves, plus that
    of (x − X'λ)'b. All of it is multiplied by ``inflation``.

    References
    ----------
    Hengl, Heuvelink and Rossiter (2007): regression kriging.
    Harris and others (2010): its hybrid with GWR.

    This project's own, with no published source or peer review: the variance and its inflation, and
    the search for the combined prediction's bandwidth.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(400)
    >>> hills = engine.sample_data(400, seed=1).y[:20] @ (
    ...     (abs(data.coords[:20, None] - data.coords).sum(axis=2) < 20_000) * 1.0
    ... )
    >>> fit = engine.GWR(krige_residuals=True).fit(data.coords, data.X, data.y + hills)
    >>> fit.kriging.rmse < fit.kriging.plain_rmse
    True
    """

    rmse: float
    plain_rmse: float
    folds: int
    inflation: float


def least_squares_residuals(data: Observations) -> tuple[np.ndarray, np.ndarray]:
    centred = data.X - data.X.mean(axis=0)
    columns = np.column_stack([np.ones(data.n), centred / centred.std(axis=0)])
    y = data.y - np.median(data.y)
    return y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0], data.weights


def known_residuals(residuals: np.ndarray, data: Observations) -> tuple[np.ndarray, np.ndarray]:
    return residuals, data.weights


class ErrorStudy:
    """Works only when it is asked. ``varying``: whether the slopes may vary, and the constant."""

    def __init__(
        self, data: Observations, metric: Metric, residuals: Residuals, varying: tuple[bool, bool]
    ) -> None:
        self.data, self._metric, self._residuals, self._varying = data, metric, residuals, varying
        self._usable: np.ndarray | None = None

    def without_outliers(self, trust: np.ndarray) -> ErrorStudy:
        other = ErrorStudy(self.data, self._metric, self._residuals, self._varying)
        other.sites, other._usable = self.sites, trust > 0.5
        return other

    @cached_property
    def sites(self) -> Sites:
        data = self.data
        return Sites(data.coords, self._metric, data.groups, data.X, data.times)

    @cached_property
    def _global(self) -> tuple[np.ndarray, np.ndarray]:
        return self._residuals(self.data)

    @cached_property
    def parts(self) -> Parts:
        data = self.data
        fitter = PartFitter(
            self.sites, data.X, *self._global, self._usable, may_fan=data.family == "gaussian"
        )
        # A normal likelihood makes too much of two surprising outcomes that lie together.
        caution = 1.5 if self.is_binary else 1.0
        parts = fitter.supported(*self._varying, caution)
        if data.family == "gaussian":
            return parts
        weight = float(self._global[1].mean())
        excess = parts.nugget + parts.row * weight - 1
        if data.family == "negative_binomial" or not excess > self.chance_excess:
            return replace(parts, nugget=1.0, row=0.0)
        return parts if parts.nugget >= 1 else replace(parts, nugget=1.0, row=excess / weight)

    def kriging(self, *factors: np.ndarray | None) -> Kriging:
        """The ``factors`` multiply the rows' weights."""
        data = self.data
        weights = np.prod([data.weights, *(each for each in factors if each is not None)], axis=0)
        return Kriging(self.sites, self.parts, data.X, data.y, weights)

    @property
    def offers_slopes(self) -> bool:
        return self._varying[0]

    @property
    def is_binary(self) -> bool:
        """One yes or no cannot vary more than its mean says."""
        return self.data.family == "binomial" and self.data.size.max() <= 1

    @property
    def chance_excess(self) -> float:
        """By how much the dispersion of counts exceeds 1 about one time in thirty."""
        if self.is_binary:
            return math.inf
        scatter = 2 + np.mean(1 / np.maximum(self._global[1], 0.05))
        return max(1.9 * math.sqrt(scatter / self.data.n), _LEAST_EXCESS)

    def for_search(self, estimated: bool) -> Observations:
        """The observations, with what a search must know of their errors."""
        data, sites = copy.copy(self.data), self.sites
        data.estimates_errors = estimated
        if data.groups is not None or (sites.grouped_share >= _MANY_GROUPED and self.parts.shared):
            data.apart = sites.groups
        can_exceed = estimated and data.family in ("poisson", "binomial") and not self.is_binary
        if can_exceed and (self.parts.nugget > 1 or self.parts.row):
            data.dispersions = self.parts.nugget + self.parts.row * self._global[1]
        return data
