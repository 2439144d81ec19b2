"""Fits several models to the same observations, and weighs the evidence."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import GWRError, check_count
from ..base.limits import DEFAULT_SEED, MAX_SEED
from ..base.runner import Runner
from ..fitting.model import Model
from ..fitting.observations import Observations
from ..fitting.results import Fit
from ..geometry.neighbours import Neighbours
from ..models.robust import RobustGWR
from .moran import residual_moran

# A difference in AICc below this is weak evidence, and the simpler model is preferred.
CLEAR_DIFFERENCE = 3.0


@dataclass(eq=False)
class Entry:
    """One model's row. ``note`` says why ``fit`` is None or a figure is NaN.

    ``aicc`` uses the full likelihood, so it compares across all the models. ``cv_rmse`` is the
    root mean squared error of predicting each fold from the others.
    """

    name: str
    fit: Fit | None = None
    enp: float = math.nan
    aicc: float = math.nan
    cv_rmse: float = math.nan
    moran_i: float = math.nan
    seconds: float = math.nan
    note: str = ""


@dataclass(frozen=True)
class Comparison:
    """``cv_count`` observations, those that every model could predict, are behind ``cv_rmse``."""

    entries: list[Entry]
    folds: int
    cv_count: int

    @property
    def favoured(self) -> Entry | None:
        """The simplest model whose AICc is not clearly above the lowest."""
        scored = [entry for entry in self.entries if math.isfinite(entry.aicc)]
        lowest = min((entry.aicc for entry in scored), default=0.0)
        close = [entry for entry in scored if entry.aicc < lowest + CLEAR_DIFFERENCE]
        return min(close, key=lambda entry: round(entry.enp, 6), default=None)

    @property
    def best_predictor(self) -> Entry | None:
        scored = [entry for entry in self.entries if math.isfinite(entry.cv_rmse)]
        return min(scored, key=lambda entry: entry.cv_rmse, default=None)


def _common_aicc(fit: Fit) -> float:
    """With standardised variables, back on the scale of y."""
    data = fit.data
    penalty = fit.aicc - fit.aic + 2 * (fit.enp + (data.family == "gaussian"))
    return -2 * fit.log_likelihood + 2 * data.n * math.log(data.y_scale) + penalty


def _fit_rows(
    model: Model, data: Observations, rows: Any, runner: Runner, classes: Sequence[str] = ()
) -> Fit:
    given = (data.coords[rows], data.X[rows], data.y[rows])
    return model.fit(
        *given, names=data.names, classes=classes, runner=runner, **data.keywords(rows)
    )


def _held_out(
    model: Model, fit: Fit, data: Observations, fold_of: np.ndarray, runner: Runner
) -> np.ndarray:
    predicted = np.empty(data.n)
    for fold, step in enumerate(runner.steps(int(fold_of.max()) + 1)):
        kept, held = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
        refit = _fit_rows(model.for_subset(fit, kept), data, kept, step.take(0.8))
        options = {"mark_far": False, "runner": step, **data.keywords(held)}
        predicted[held] = refit.predict(data.coords[held], data.X[held], **options).predicted
    return predicted


def compare_models(
    models: Mapping[str, Model],
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    classes: Sequence[str] = (),
    weights: Any = None,
    exposure: Any = None,
    trials: Any = None,
    family: str = "gaussian",
    neighbours: Neighbours | None = None,
    folds: int = 5,
    seed: int = DEFAULT_SEED,
    runner: Runner | None = None,
) -> Comparison:
    """Fit each named model. One that fails gets a note, and the others go on.

    The folds keep the bandwidths and component counts that the full fits chose. Residual
    Moran's I is given if ``neighbours`` are.
    """
    data = Observations(
        coords, X, y, names=names, weights=weights, exposure=exposure, trials=trials, family=family
    )
    check_count("number of folds", folds, 2, min(data.n, 100))
    check_count("seed", seed, 0, MAX_SEED)
    if any(model.family != family for model in models.values()):
        raise GWRError(f"Every model of a comparison must have its family, here {family}.")
    fold_of = np.random.default_rng(seed).permutation(data.n) % folds
    entries, errors = [], {}
    for (name, model), step in zip(models.items(), (runner or Runner()).steps(len(models))):
        entry, started = Entry(name), time.perf_counter()
        entries.append(entry)
        try:
            entry.fit = fit = _fit_rows(model, data, slice(None), step.take(0.6), classes)
            entry.seconds, entry.enp = time.perf_counter() - started, fit.enp
            if isinstance(model, RobustGWR):
                entry.note = "No AICc: its likelihood leaves the outliers out."
            elif getattr(fit.details, "diverged", False):
                entry.note = "No AICc: a mass point is running off to infinity."
            else:
                entry.aicc = _common_aicc(fit)
            if neighbours is not None and neighbours.matrix.nnz:
                entry.moran_i = residual_moran(fit, neighbours).statistic
            errors[entry] = data.y - _held_out(model, fit, data, fold_of, step)
        except (GWRError, MemoryError, np.linalg.LinAlgError) as error:
            stage = "Not fitted" if entry.fit is None else "Not cross-validated"
            entry.note = f"{entry.note} {stage}: {str(error) or 'out of memory.'}".strip()
    common = np.isfinite(np.array([*errors.values(), data.y])).all(axis=0)
    for entry, values in errors.items():
        if common.any():
            entry.cv_rmse = math.sqrt(np.average(values[common] ** 2, weights=data.weights[common]))
    return Comparison(entries, folds, int(common.sum()))
