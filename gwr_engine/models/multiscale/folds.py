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
) -> np.ndarray:
    """x'b at each observation, from a fit in which its fold has no weight. The radii stay."""
    data, scaling = estimator.data, estimator.scaling
    y, values = (data.y - scaling.y_shift) / data.y.std(), np.full(data.n, np.nan)
    for first, step in runner.each(range(0, int(fold_of.max()) + 1, _FOLDS_AT_ONCE)):
        stage = step.stages(smoothers=1, backfit=2)
        is_held = fold_of[:, None] == np.arange(first, fold_of.max() + 1)[:_FOLDS_AT_ONCE]
        weights = data.weights[:, None] * ~is_held
        smoothers = merged_like(estimator.smoothers, weights, stage.smoothers)
        responses = np.broadcast_to(y[:, None], is_held.shape).astype(np.float32)
        partials = estimator.partials[0] / data.y.std()
        start = np.array(
            [
                smoother.coefficients(
                    np.broadcast_to(rest, is_held.shape).astype(np.float32), step.take(0)
                )
                for smoother, rest in zip(smoothers, partials)
            ]
        )
        solved, _ = backfit(smoothers, responses, start, _TOLERANCE, _MAX_SWEEPS, stage.backfit)
        least_weight = np.min([smoother.total_weight for smoother in smoothers], axis=0)
        fitted = np.einsum("nt,tnr->nr", scaling.columns, solved)
        fitted[least_weight < LEAST_TOTAL_WEIGHT * data.weights.min() / weights.mean()] = np.nan
        values[is_held.any(axis=1)] = fitted[is_held]
    return values * data.y.std() + scaling.y_shift
