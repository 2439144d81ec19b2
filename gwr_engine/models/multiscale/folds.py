"""All the folds of a cross-validation in one backfit, which starts from the full fit."""

from __future__ import annotations

import numpy as np

from ...base.runner import Runner
from ...solver.systems import LEAST_TOTAL_WEIGHT
from .backfitting import backfit
from .inference import MultiscaleEstimator
from .merged_smoothers import merged_like

_TOLERANCE, _MAX_SWEEPS, _FOLDS_AT_ONCE = 1e-4, 100, 10


def held_out_values(
    estimator: MultiscaleEstimator, fold_of: np.ndarray, runner: Runner
) -> np.ndarray | None:
    """x'b at each observation, from a fit in which its fold has no weight. The radii stay.

    It is None if a backfit does not settle, since the start has seen the fold.
    """
    data, scaling, unit = estimator.data, estimator.scaling, estimator.data.y.std()
    y, values = (data.y[:, None] - scaling.y_shift) / unit, np.full(data.n, np.nan)
    folds = np.arange(fold_of.max() + 1)
    for first, step in runner.each(range(0, len(folds), _FOLDS_AT_ONCE)):
        stage = step.stages(smoothers=4, start=1, backfit=8)
        is_held = fold_of[:, None] == folds[first : first + _FOLDS_AT_ONCE]
        weights, for_each_fold = data.weights[:, None] * ~is_held, np.ones(is_held.shape[1])
        smoothers = merged_like(estimator.smoothers, weights, stage.smoothers)
        partials = (estimator.partials[0] / unit * for_each_fold).astype(np.float32)
        start = np.array(
            [
                each.coefficients(rest, part)
                for (each, part), rest in zip(stage.start.each(smoothers), partials)
            ]
        )
        responses = (y * for_each_fold).astype(np.float32)
        solved, changes = backfit(
            smoothers, responses, start, _TOLERANCE, _MAX_SWEEPS, stage.backfit
        )
        if not changes[-1] < _TOLERANCE:
            return None
        least_weight = np.min([smoother.total_weight for smoother in smoothers], axis=0)
        fitted = np.einsum("nt,tnr->nr", scaling.columns, solved)
        fitted[least_weight < LEAST_TOTAL_WEIGHT * data.weights.min() / weights.mean()] = np.nan
        values[is_held.any(axis=1)] = fitted[is_held]
    return values * unit + scaling.y_shift
