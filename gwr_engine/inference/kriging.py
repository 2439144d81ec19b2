"""Kriged residuals for a solution's predictions, and what they gain in cross-validation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.runner import Runner
from ..covariance.residual_kriging import Kriged, Kriging
from ..estimation.approximation import sample_of
from ..estimation.observations import Observations
from ..estimation.solution import Inference, Solution
from .standard_errors import prediction_variance
from .study import ErrorStudy

_FOLDS, _CALIBRATING_ROWS = 5, 2000


@dataclass(frozen=True)
class KrigingGain:
    """``fit.kriging``: the cross-validated errors, as root mean squares on the scale of y.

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


class ResidualKriging(NamedTuple):
    kriging: Kriging
    gain: KrigingGain


class HeldOut(NamedTuple):
    """Each observation's error when it is left out: with the kriging, and without."""

    kriged: Kriged
    errors: np.ndarray
    plain_errors: np.ndarray
    folds: int
    # Without the kriging, at the bandwidth that is best for that.
    best_plain_rmse: float | None = None


def by_folds(
    solution: Solution,
    study: ErrorStudy,
    refit: Callable[[np.ndarray, Runner], Solution],
    runner: Runner,
) -> HeldOut:
    """Neighbours go to different folds, and a group to one."""
    data, sites = solution.data, study.sites
    labels = sites.place_of if sites.groups is None else sites.groups
    fold_of = sites.ranks_of(labels)[labels] % _FOLDS
    table, errors = np.empty((data.n, len(data.terms) + 2)), np.empty((2, data.n))
    for fold, step in runner.each(np.unique(fold_of).tolist()):
        stage = step.stages(refit=6, kriging=1, predict=2)
        held = np.flatnonzero(fold_of == fold)
        estimator = refit(np.flatnonzero(fold_of != fold), stage.refit).estimator
        kriging = study.kriging(solution.robustly(data.weights) * (fold_of != fold))
        kriged, X = kriging.at(sites.points[held], stage.kriging), data.X[held]
        twice = np.tile(data.coords[held], (2, 1)), np.vstack([kriged.remainder(X), X])
        rest, plain = estimator.estimate(*twice, stage.predict)["value"].reshape(2, -1)
        table[held] = kriged.table
        errors[:, held] = data.y[held] - np.array([kriged.y + kriged.share * rest, plain])
    return HeldOut(Kriged(table), errors[0], errors[1], _FOLDS)


def _inflation(inference: Inference, held: HeldOut, counted: np.ndarray, runner: Runner) -> float:
    """By how much the held-out errors exceed their variances, which take the model for true."""
    if inference.std_errors is None:
        return 1.0
    data, rows = inference.estimator.data, np.flatnonzero(counted)
    rows = rows[sample_of(len(rows), _CALIBRATING_ROWS)]
    kriged, coords, X = Kriged(held.kriged.table[rows]), data.coords[rows], data.X[rows]
    of_fit = inference.estimator.estimate(coords, kriged.remainder(X), runner)["value_variance"]
    variances = prediction_variance(inference, coords, X, data.weights[rows], of_fit, kriged)
    return max(float(np.nanmean(held.errors[rows] ** 2 / variances)), 1.0)


def _root_mean_square(data: Observations, errors: np.ndarray, counted: np.ndarray) -> float:
    weights = data.weights[counted]
    return data.y_scale * math.sqrt(weights @ errors[counted] ** 2 / weights.sum())


def krige_residuals(
    solution: Solution, inference: Inference, study: ErrorStudy, held: HeldOut, runner: Runner
) -> ResidualKriging:
    data, weights = solution.data, solution.robustly(solution.data.weights)
    counted = np.isfinite(held.errors + held.plain_errors) & (weights > 0)
    kriged, plain = (_root_mean_square(data, e, counted) for e in (held.errors, held.plain_errors))
    if held.best_plain_rmse is not None:
        plain = min(held.best_plain_rmse, plain)
    gain = KrigingGain(kriged, plain, held.folds, _inflation(inference, held, counted, runner))
    return ResidualKriging(study.kriging(weights), gain)
