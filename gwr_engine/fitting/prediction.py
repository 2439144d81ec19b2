"""Coefficients and predictions at new places, as a user gets them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import GWRError
from ..estimation import status as reasons
from ..estimation.approximation import Approximation
from ..estimation.equation.terms import logarithm_warnings
from ..inference.significance import t_ratios
from .extrapolation import Extrapolation, extrapolation_warnings


@dataclass(frozen=True, eq=False)
class Prediction:
    """What :meth:`Fit.predict` returns: a row per place. What a model does not have is None.

    ``np.asarray(prediction)`` gives ``predicted``.

    Attributes
    ----------
    terms : list of str
        The constant, then the variables.
    coefficients, std_errors, t_values : (places, terms) array
        The model at each place.
    status : array of str
        ``OK``, or why a value is NaN or doubtful. ``warnings`` sums that up in sentences.
    local_r2 : array
        The share that the fit explains around each place.
    predicted, pred_se, pred_low, pred_high : array
        The prediction, its standard error and its interval. None without X.
    covers_observations : bool
        True if the interval is that of a new observation, as for the Gaussian family. For
        counts it is that of the expected value.
    far, outside_range : array of bool
        Where the model extrapolates: in space or time, and in a variable's value. None if that
        was not looked for.
    unstable : array of bool or None
        Where a multiscale prediction is far from basic GWR's, unless the model is known to
        predict better than that.
    extrapolations : list of Extrapolation
        The variables that are outside the data's range.
    approximation : Approximation or None
        How close the coefficients are to the exact ones, if they were blended.
    not_positive : list of str
        The logged variables that are 0 or negative at some places, which get no prediction.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
    >>> fit.predict([(50_000, 50_000), (900_000, 0)]).status.tolist()
    ['ok', 'far from the data']
    """

    terms: list[str]
    coefficients: np.ndarray
    std_errors: np.ndarray | None
    status: np.ndarray
    local_r2: np.ndarray | None = None
    predicted: np.ndarray | None = None
    pred_se: np.ndarray | None = None
    pred_low: np.ndarray | None = None
    pred_high: np.ndarray | None = None
    covers_observations: bool = False
    extrapolations: list[Extrapolation] = field(default_factory=list)
    far: np.ndarray | None = None
    outside_range: np.ndarray | None = None
    approximation: Approximation | None = None
    not_positive: list[str] = field(default_factory=list)
    unstable: np.ndarray | None = None

    @property
    def t_values(self) -> np.ndarray | None:
        return t_ratios(self.coefficients, self.std_errors)

    @property
    def warnings(self) -> list[str]:
        """A sentence for each of the commonest statuses other than ``OK``."""
        sentences = reasons.status_warnings(self.status, what="target locations")
        named = (reasons.OUTSIDE_RANGE, reasons.NO_LOGARITHM)
        others = [each for each in sentences if not any(reason in each for reason in named)]
        lacking = logarithm_warnings(self.not_positive)
        return extrapolation_warnings(self.extrapolations) + lacking + others

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if self.predicted is None:
            raise GWRError("There are no predictions without X. Use the coefficients instead.")
        return np.array(self.predicted, dtype=dtype)


@dataclass(frozen=True)
class HoldoutError:
    """What :func:`holdout_error` returns.

    Attributes
    ----------
    observed, predicted : array
        At the places that have both.
    rmse, mae, bias : float
        The root mean square, the mean size and the mean of predicted less observed.
    coverage : float
        The share inside their intervals; NaN where those are not for new observations.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> new = engine.sample_data(50, seed=1)
    >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
    >>> error = engine.holdout_error(fit.predict(new.coords, new.X), new.y)
    >>> error.mae < error.rmse
    True
    """

    observed: np.ndarray
    predicted: np.ndarray
    rmse: float
    mae: float
    bias: float
    coverage: float


def holdout_error(prediction: Prediction, observed: np.ndarray) -> HoldoutError | None:
    """Set predictions against what was observed at their places.

    Parameters
    ----------
    prediction : Prediction
    observed : array
        A value per place, or NaN.

    Returns
    -------
    HoldoutError or None
        None if no place has both values.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> new = engine.sample_data(50, seed=1)
    >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
    >>> error = engine.holdout_error(fit.predict(new.coords, new.X), new.y)
    >>> error.coverage > 0.8
    True
    """
    if prediction.predicted is None:
        return None
    errors = prediction.predicted - observed
    known, coverage = np.isfinite(errors), math.nan
    if not known.any():
        return None
    if prediction.covers_observations:
        inside = (prediction.pred_low <= observed) & (observed <= prediction.pred_high)
        coverage = float(inside[known].mean())
    errors = errors[known]
    figures = (np.sqrt(np.mean(errors**2)), np.abs(errors).mean(), errors.mean())
    rmse, mae, bias = map(float, figures)
    return HoldoutError(observed[known], prediction.predicted[known], rmse, mae, bias, coverage)
