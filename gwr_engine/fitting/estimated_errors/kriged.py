"""Makes a finished fit add kriged residuals to its predictions, and measures what that gains."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.errors import present
from ...base.runner import Runner
from ...covariance.kriging import Kriged
from ..approximation import sample_of
from ..observations import Observations
from ..results import Fit
from .study import KrigingGain

_FOLDS, _CALIBRATING_ROWS = 5, 2000


class HeldOut(NamedTuple):
    """Each observation's error when it is left out: with the kriging, and without."""

    kriged: Kriged
    errors: np.ndarray
    plain_errors: np.ndarray
    folds: int


def by_folds(
    fit: Fit, refit: Callable[[np.ndarray, Observations, Runner], Fit], runner: Runner
) -> HeldOut:
    """Neighbours go to different folds, and a group to one."""
    data, study = fit.data, present(fit.study)
    labels = study.sites.place_of if study.sites.groups is None else study.sites.groups
    fold_of = study.sites.ranks_of(labels)[labels] % _FOLDS
    table, errors = np.empty((data.n, len(data.terms) + 2)), np.empty((2, data.n))
    for fold, step in runner.each(np.unique(fold_of).tolist()):
        stage = step.stages(refit=6, kriging=1, predict=2)
        kept, held = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
        predictor = refit(kept, data.subset(kept), stage.refit).predictor
        kriging = study.kriging(fit.predictor.trust, fold_of != fold)
        kriged, X = kriging.at(study.sites.points[held], stage.kriging), data.X[held]
        twice = np.tile(data.coords[held], (2, 1)), np.vstack([kriged.remainder(X), X])
        rest, plain = predictor.estimate(*twice, stage.predict)["value"].reshape(2, -1)
        table[held] = kriged.table
        errors[:, held] = data.y[held] - np.array([kriged.y + kriged.share * rest, plain])
    return HeldOut(Kriged(table), errors[0], errors[1], _FOLDS)


def _inflation(fit: Fit, held: HeldOut, counted: np.ndarray, runner: Runner) -> float:
    """By how much the held-out errors exceed their variances: misfit, and doubt in the model."""
    data, predictor = fit.data, fit.predictor
    if fit.std_errors is None:
        return 1.0
    rows = np.flatnonzero(counted)
    rows = rows[sample_of(len(rows), _CALIBRATING_ROWS)]
    kriged, coords, X = Kriged(held.kriged.table[rows]), data.coords[rows], data.X[rows]
    of_fit = predictor.estimate(coords, kriged.remainder(X), runner)["value_variance"]
    variances = predictor.kriged_variance(coords, X, data.weights[rows], kriged, of_fit)
    return max(float(np.nanmean(held.errors[rows] ** 2 / variances)), 1.0)


def root_mean_square(data: Observations, errors: np.ndarray, counted: np.ndarray) -> float:
    weights = data.weights[counted]
    return data.y_scale * math.sqrt(weights @ errors[counted] ** 2 / weights.sum())


def add_kriging(fit: Fit, held: HeldOut, runner: Runner) -> None:
    data, trust = fit.data, fit.predictor.trust
    counted = np.isfinite(held.errors + held.plain_errors) & (True if trust is None else trust > 0)
    fit.predictor = predictor = copy.copy(fit.predictor)
    predictor.inflation = _inflation(fit, held, counted, runner)
    predictor.kriging = present(fit.study).kriging(trust)
    ours, plain = (root_mean_square(data, e, counted) for e in (held.errors, held.plain_errors))
    fit.kriging = KrigingGain(ours, plain, held.folds, predictor.inflation)
