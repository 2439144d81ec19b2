"""Coefficients and predictions at new places, for any fitted model."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import as_coordinates, as_table, as_vector, check_row_order
from ..base.errors import GWRError, check_between, present, quoted, refuse_rows
from ..base.runner import Runner
from ..base.times import as_times, usual_span, usual_step
from ..covariance.kriging import Kriged, Kriging
from ..covariance.noise import Noise
from ..geometry.metric import Metric, in_space
from ..solver.arrays import Estimates
from . import status as reasons
from .approximation import FINER_TRIES, Approximation, compare, sample_of
from .extrapolation import Extrapolation, extrapolation_warnings, find_extrapolations
from .observations import Observations
from .significance import critical_value, t_ratios

_SPACING_NEIGHBOURS, _CHECKED_PLACES = 10, 128
# Two periods ahead is near, though months and years differ in length.
_NEAR_STEPS = 2.1
Own = TypeVar("Own", bound="Predictor")


@dataclass(eq=False)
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
    extrapolations : list of Extrapolation
        The variables that are outside the data's range.
    approximation : Approximation or None
        How close the coefficients are to the exact ones, if they were blended.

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

    @property
    def t_values(self) -> np.ndarray | None:
        return t_ratios(self.coefficients, self.std_errors)

    @property
    def warnings(self) -> list[str]:
        """A sentence for each of the commonest statuses other than ``OK``."""
        sentences = reasons.status_warnings(self.status)
        others = [sentence for sentence in sentences if reasons.OUTSIDE_RANGE not in sentence]
        return extrapolation_warnings(self.extrapolations) + others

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


class Predictor(ABC):
    """A model supplies ``estimate``, and this turns it into a :class:`Prediction`."""

    has_std_errors = True
    has_intervals = True
    # Of a model with one kernel.
    bandwidth: float | None = None
    # Robust weights.
    trust: np.ndarray | None = None
    # Whether it has ``under`` and ``residuals_of``; the Σ of its variances; and the number of
    # probes behind them, if they are approximate.
    takes_noise = False
    noise: Noise | None = None
    probes = 0
    # Whether the fit was blended; and the tolerance of a blend, where ``estimate`` is to make one.
    blended = False
    tolerance = 0.0
    # How far in time a local fit reaches.
    duration = math.inf
    # If predictions add the kriged residual; and the factor on their variances.
    kriging: Kriging | None = None
    inflation = 1.0

    def __init__(self, data: Observations, metric: Metric) -> None:
        self.data = data
        self.metric = metric
        # The error variance that scales all variances, and the t tests' degrees of freedom.
        self.sigma2 = 1.0
        self.test_dof = math.inf
        # The classical σ, which sets the scale of a blend's tolerance.
        self.deviation = 1.0

    @abstractmethod
    def estimate(self, coords: np.ndarray, X: np.ndarray | None, runner: Runner) -> Estimates:
        """The solver's columns. ``coords`` are as in ``data.places``. ``X`` is as in ``data.X``."""

    def tolerance_for(self, places: int) -> float:
        """That of a blend at so many places, or 0 if they are to be exact."""
        return 0.0

    def _blending(self: Own, tolerance: float) -> Own:
        other = copy.copy(self)
        other.tolerance = tolerance
        return other

    def approximation_of(
        self, coefficients: np.ndarray, coords: np.ndarray, count: int, runner: Runner
    ) -> Approximation:
        """Sets blended coefficients against exact fits at some of their places."""
        rows = sample_of(len(coords), count)
        columns = self.estimate(coords[rows], None, runner)
        missing = reasons.local_status(self.data, columns)[1]
        exact = np.where(missing, np.nan, columns["coefficients"])
        errors = np.sqrt(self.sigma2 * np.maximum(columns["variances"], 0.0))
        return compare(coefficients[rows], exact, errors)

    def _checked_estimate(
        self, coords: np.ndarray, X: np.ndarray | None, places: int, runner: Runner
    ) -> tuple[Estimates, Approximation | None]:
        tolerance, tries = self.tolerance_for(places), runner.open_ended(passes=1)
        for leeway in (1.0, *FINER_TRIES[:-1]) if tolerance else ():
            stage = tries.stages(blend=9, check=1)
            columns = self._blending(leeway * tolerance).estimate(coords, X, stage.blend)
            blended = self.masked(columns, reasons.local_status(self.data, columns)[1])[0]
            found = self.approximation_of(blended, coords, _CHECKED_PLACES, stage.check)
            if found.is_close:
                return columns, found
        return self.estimate(coords, X, tries), None

    def at_observations(self, runner: Runner) -> Estimates:
        """The coefficients' variances there, at the least."""
        return self.estimate(self.data.places, None, runner)

    def under(self: Own, noise: Noise, runner: Runner) -> Own:
        """A copy whose variances are those of CΣC'. A model adds its own part to this."""
        other = copy.copy(self)
        other.noise, other.sigma2 = noise, 1.0
        return other

    def with_leaks(self: Own, signals: np.ndarray, weights: np.ndarray) -> Own:
        """A copy whose standard errors include what each term's column of ``signals`` does to it.

        That is left out where a term has a bandwidth of its own, or none.
        """
        return self

    def leaks_at_observations(self, runner: Runner) -> Estimates:
        return {}

    def residuals_of(
        self, responses: np.ndarray, weights: np.ndarray, runner: Runner
    ) -> np.ndarray:
        """What the same linear fit leaves of other responses, under these whole weights."""
        raise NotImplementedError

    def predict(
        self,
        coords: Any,
        X: Any = None,
        *,
        level: float = 0.95,
        weights: Any = None,
        exposure: Any = None,
        trials: Any = None,
        times: Any = None,
        mark_far: bool = True,
        among: int = 0,
        runner: Runner | None = None,
    ) -> Prediction:
        """:meth:`Fit.predict` describes the arguments."""
        check_between("interval level", level, 0, 1)
        stage = (runner or Runner()).stages(
            kriging=50 * (self.kriging is not None), estimate=97, distances=3 * mark_far
        )
        extras = {"weights": weights, "exposure": exposure, "trials": trials, "times": times}
        check_row_order(X=X, coords=coords, **extras)
        coords = as_coordinates(coords)
        if not len(coords):
            raise GWRError("There are no places to predict at. Give at least one.")
        coords = self._with_times(coords, times)
        table = None if X is None else self._table(X, coords)
        size, weights = self._per_row(len(coords), weights, exposure, trials)
        known = np.ones(len(coords), dtype=bool)
        if table is not None:
            known = (np.abs(table) < 1e50).all(axis=1) & np.isfinite(size)
            outside = np.zeros(len(coords), dtype=bool)
            outside[known], extrapolations = find_extrapolations(self.data, table[known])
            table = self.data.standardise(np.where(known[:, None], table, 0.0))
        places = max(among, len(coords))
        asked, kriged = table, None
        if table is not None and self.kriging is not None:
            kriged = self.kriging.at(self.metric.embed(coords), stage.kriging)
            asked = kriged.remainder(table)
        columns, approximation = self._checked_estimate(coords, asked, places, stage.estimate)
        status, missing = reasons.local_status(self.data, columns)
        result = Prediction(
            self.data.terms, *self.masked(columns, missing), status, columns.get("local_r2")
        )
        result.approximation = approximation
        if table is not None:
            unfitted = reasons.has_no_fit(self.data, columns)
            usable = ~unfitted | (status == reasons.UNIFORM_RESPONSE.get(self.data.family))
            usable &= known & columns.get("estimable", True)
            reasons.add_reason(status, known & ~usable & (status == reasons.OK), reasons.NO_TREND)
            value = np.where(usable, columns["value"], np.nan)
            variance = np.where(unfitted, np.nan, columns.get("value_variance", np.nan))
            variance = np.maximum(variance, 0.0)
            if kriged is not None:
                value = kriged.y + kriged.share * value
                variance = self.kriged_variance(coords, table, weights, kriged, variance)
            elif self.data.family == "gaussian":
                variance = self._error_variance(
                    coords, table, weights, variance + columns.get("beyond", 0)
                )
            self._add_values(result, value, variance, size, level)
            reasons.add_reason(status, ~known, reasons.MISSING_VALUES)
            result.outside_range, result.extrapolations = outside, extrapolations
            reasons.add_reason(status, outside, reasons.OUTSIDE_RANGE)
        if mark_far:
            result.far = far = stage.distances.call(self._far, coords)
            reasons.add_reason(status, far, reasons.FAR)
            if self.data.times is not None:
                untimely = self.far_in_time(coords[:, 2])
                reasons.add_reason(status, untimely, reasons.FAR_IN_TIME)
                result.far = far | untimely
        return result

    def _with_times(self, coords: np.ndarray, given: Any) -> np.ndarray:
        if (given is None) != (self.data.times is None):
            raise GWRError(
                "This model has times, so it needs those to predict for. Give them as times=."
                if given is None
                else "This model has no times. Leave them out, or fit SpaceTimeGWR."
            )
        if given is None:
            return coords
        times, dated = as_times(given, len(coords))
        if dated != self.data.dated:
            kind = "dates" if self.data.dated else "numbers"
            raise GWRError(f"The model's times are {kind}. Give {kind} to predict for, too.")
        return np.column_stack([coords, times])

    @cached_property
    def _times(self) -> tuple[np.ndarray, float]:
        """The data's distinct times, and how far from one still counts as near."""
        times = present(self.data.times)
        reach = min(self.duration, usual_span(times) / 4)
        return np.unique(times), max(_NEAR_STEPS * usual_step(times), reach)

    def far_in_time(self, times: np.ndarray) -> np.ndarray:
        known, limit = self._times
        after = np.searchsorted(known, times).clip(1, len(known) - 1)
        return np.minimum(np.abs(times - known[after - 1]), np.abs(times - known[after])) > limit

    def masked(
        self, columns: Estimates, missing: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Coefficients and standard errors, NaN where they do not exist."""
        coefficients = np.where(missing, np.nan, columns["coefficients"])
        if not self.has_std_errors:
            return coefficients, None
        variances = np.where(missing, np.nan, columns["variances"])
        errors = np.sqrt(self.sigma2 * np.maximum(variances, 0.0))
        return coefficients, np.hypot(errors, columns["leak"]) if "leak" in columns else errors

    def _table(self, X: Any, coords: np.ndarray) -> np.ndarray:
        table, names = as_table(X, len(coords), None)
        wanted = self.data.names
        if hasattr(X, "columns") and set(wanted) <= set(names):
            return table[:, [names.index(name) for name in wanted]]
        if table.shape[1] != len(wanted) or (hasattr(X, "columns") and self.data.named):
            raise GWRError(
                f"X must have the columns that the model was fitted on: {quoted(wanted)}."
            )
        return table

    def _per_row(
        self, count: int, weights: Any, exposure: Any, trials: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        self.data.check_family_of(exposure, trials)
        size, precision = np.ones(count), np.full(count, np.nan)
        if exposure is not None or trials is not None:
            size = as_vector(trials if exposure is None else exposure, "exposure or trials", count)
            refuse_rows(size < 0, "the exposure or number of trials is negative. Correct it.")
        if weights is not None:
            precision = as_vector(weights, "weights", count)
        return size, np.where(precision > 0, precision, self.data.weights.mean())

    def _error_variance(
        self, coords: np.ndarray, X: np.ndarray, weights: np.ndarray, of_fit: np.ndarray
    ) -> np.ndarray:
        """Of a new observation about its prediction."""
        if self.noise is None:
            return self.sigma2 * (1 / weights + of_fit)
        points, X_and_time = in_space(self.metric).embed(coords), np.hstack([X, coords[:, 2:]])
        return self.noise.new_variance(points, X_and_time, weights) + np.maximum(of_fit, 0)

    def kriged_variance(
        self,
        coords: np.ndarray,
        X: np.ndarray,
        weights: np.ndarray,
        kriged: Kriged,
        of_fit: np.ndarray,
    ) -> np.ndarray:
        """What kriging misses is uncorrelated with the data, and so with the fit's own error."""
        factor = 1.0 if self.noise is None else self.noise.spatial_factor(self.metric.embed(coords))
        beyond = kriged.share**2 * of_fit + factor * kriged.left
        return self.inflation * self._error_variance(coords, X, weights, beyond)

    def _add_values(
        self,
        result: Prediction,
        value: np.ndarray,
        variance: np.ndarray,
        size: np.ndarray,
        level: float,
    ) -> None:
        data = self.data
        # A kriged variance is tried against every held-out error, so it is known far better.
        dof = self.test_dof if self.kriging is None else max(self.test_dof, data.n / 10)
        critical = critical_value(1 - level, dof)
        if data.family == "gaussian":
            result.predicted = data.y_centre + data.y_scale * value
            error = data.y_scale * np.sqrt(variance)
            low, high = result.predicted - critical * error, result.predicted + critical * error
        else:
            family, error = data.distribution, np.sqrt(variance)
            result.predicted = size * family.rate(value)
            low, high = (size * family.rate(value + side * critical * error) for side in (-1, 1))
            error = size * family.variance(family.rate(value)) * error
        if self.has_std_errors and self.has_intervals:
            result.pred_se = np.where(np.isnan(value), np.nan, error)
            result.pred_low, result.pred_high = low, high
            result.covers_observations = data.family == "gaussian"

    @cached_property
    def _places(self) -> tuple[cKDTree, np.ndarray]:
        """The distinct places of the data, and how far from each one still counts as near."""
        points = in_space(self.metric).embed(self.data.coords)
        points = points[np.lexsort(points.T)]
        tree = cKDTree(points[np.r_[True, (points[1:] != points[:-1]).any(axis=1)]])
        spacing = tree.query(tree.data, [min(_SPACING_NEIGHBOURS + 1, tree.n)])[0][:, 0]
        return tree, 2 * np.maximum(spacing, np.median(spacing))

    def _far(self, coords: np.ndarray) -> np.ndarray:
        tree, limits = self._places
        chords, nearest = tree.query(in_space(self.metric).embed(coords))
        return chords > limits[nearest]
