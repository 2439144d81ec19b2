"""The variance components of the errors, and the error model as a user sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from .matern import ROUGH


@dataclass(frozen=True)
class VarianceComponents:
    """:class:`ErrorModel` describes them. ``dof`` says how well they are known.

    ``varying`` numbers the terms whose change over the map was set apart from the errors, and
    ``moving`` those of them that change over time. ``heteroscedastic`` says that the nugget
    changes with the variables, even beside that.
    """

    nugget: float
    row: float = 0.0
    group: float = 0.0
    spatial: float = 0.0
    range: float = math.nan
    dof: float = math.inf
    varying: tuple[int, ...] = ()
    heteroscedastic: bool = False
    transient: float = 0.0
    transient_range: float = math.nan
    duration: float = math.nan
    moving: tuple[int, ...] = ()
    smoothness: float = ROUGH

    @property
    def shared(self) -> float:
        return self.group + self.spatial + self.transient


@dataclass(frozen=True)
class ErrorModel:
    """The errors' estimated covariance: ``fit.errors``. A part that the data do not support is 0.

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
        Whether only the nugget is left, so that the errors are the classical ones.
    variance_by : list of str
        What the variance changes with: variables, and "place" for the map.
    varying : list of str
        The terms that were seen to change over the map. That is no error, but it leaks into the
        other terms' local estimates, and their standard errors allow for it.
    transient, transient_range, duration : float
        With times: the variance of an error that passes. Its correlation at distance d and time
        apart t is exp(−√((d/transient_range)² + (t/duration)²)).
    moving : list of str
        Those of the varying terms that were seen to change over time.
    smoothness : float
        Matérn's, of the spatial error. Above 0.5, its correlation starts level, and is still 1/e
        at the range.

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
