"""Fits several models to the same observations, and weighs the evidence."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..base.errors import GWRError, check_count, present
from ..base.limits import DEFAULT_SEED, MAX_SEED
from ..base.runner import Runner
from ..fitting.model import Model
from ..fitting.observations import Observations
from ..fitting.results import Fit
from ..geometry.neighbours import Neighbours
from ..models.multiscale.model import MultiscaleDetails
from ..models.random_coefficients import MixtureDetails, RandomCoefficients
from ..models.robust import RobustGWR
from ..search.criteria import CLEAR_GAIN
from .moran import residual_moran

# A difference in AICc below this is weak evidence, and the simpler model is preferred.
CLEAR_DIFFERENCE = CLEAR_GAIN
# Standard errors of the paired difference by which a model predicts clearly worse than another.
# Two would be too few: the rival is the best of several, and the folds share their training data.
_CLEARLY_WORSE = 3.0
_SHUFFLES = 6


@dataclass(eq=False)
class Entry:
    """One model's row of a :class:`Comparison`.

    Attributes
    ----------
    name : str
    fit : Fit or None
    enp, aicc : float
        The effective parameters, and an AICc on the full likelihood, which compares across models.
    cv_rmse : float
        The root mean squared error of predicting each fold from the others.
    moran_i : float
        Of the residuals.
    seconds : float
        The time of the full fit.
    note : str
        Why ``fit`` is None or a figure is NaN.
    shape_gain : float
        The part of a Gaussian mixture's lead in AICc that it owes to fitting skewed errors or
        outliers. The others assume normal errors, so the ranking gives it no credit for that.
    predicts_worse : bool
        Whether it is clearly worse on the folds than another model with an AICc.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> models = {"global": engine.GlobalRegression(), "GWR": engine.GWR()}
    >>> comparison = engine.compare_models(models, data.coords, data.X, data.y)
    >>> [entry.name for entry in comparison.entries]
    ['global', 'GWR']
    """

    name: str
    fit: Fit | None = None
    enp: float = math.nan
    aicc: float = math.nan
    cv_rmse: float = math.nan
    moran_i: float = math.nan
    seconds: float = math.nan
    note: str = ""
    shape_gain: float = 0.0
    predicts_worse: bool = False


@dataclass(frozen=True)
class Comparison:
    """What :func:`compare_models` returns.

    Attributes
    ----------
    entries : list of Entry
        A row per model.
    folds, cv_count : int
        The number of folds, and of the observations that every model could predict in them.
    ranking : list of Entry
        The models that have an AICc, best first. Each is the simplest of the remaining ones
        within ``CLEAR_DIFFERENCE`` of their lowest AICc, not counting any ``shape_gain``. Those
        that predict clearly worse come last.
    favoured, best_predictor : Entry or None
        The first of the ranking, and the one with the lowest error when held out.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> models = {"global": engine.GlobalRegression(), "GWR": engine.GWR()}
    >>> comparison = engine.compare_models(models, data.coords, data.X, data.y)
    >>> comparison.best_predictor.name
    'GWR'
    """

    entries: list[Entry]
    folds: int
    cv_count: int

    @property
    def ranking(self) -> list[Entry]:
        waiting, ranked = [entry for entry in self.entries if math.isfinite(entry.aicc)], []
        while waiting:
            rivals = [entry for entry in waiting if not entry.predicts_worse] or waiting
            lowest = min(entry.aicc + entry.shape_gain for entry in rivals)
            close = [e for e in rivals if e.aicc + e.shape_gain < lowest + CLEAR_DIFFERENCE]
            ranked.append(min(close, key=lambda entry: round(entry.enp, 6)))
            waiting.remove(ranked[-1])
        return ranked

    @property
    def favoured(self) -> Entry | None:
        return next(iter(self.ranking), None)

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
    for fold, step in runner.each(range(int(fold_of.max()) + 1)):
        kept, held = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
        stage = step.stages(refit=8, predict=2)
        refit = _fit_rows(model.for_subset(fit, kept), data, kept, stage.refit)
        options = {"mark_far": False, "runner": stage.predict, **data.keywords(held)}
        predicted[held] = refit.predict(data.coords[held], data.X[held], **options).predicted
    return predicted


def _gain_over_global(fit: Fit) -> float:
    gain = _common_aicc(present(fit.global_fit)) - _common_aicc(fit)
    return gain if gain > 0 else 0.0


def _shape_gain(model: Model, fit: Fit, data: Observations, seed: int, runner: Runner) -> float:
    """With only its constant random, a mixture is the global regression with other errors.

    Random slopes gain more from a long tail by chance. Shuffled residuals show how much at most.
    """
    if not (cast(RandomCoefficients, model).random_terms and _gain_over_global(fit)):
        return _gain_over_global(fit)
    overall, roots = present(fit.global_fit), np.sqrt(data.weights)
    generator, same_size = np.random.default_rng(seed), model.for_subset(fit, np.arange(data.n))
    gains = []
    for _, step in runner.each(range(_SHUFFLES)):
        shuffled = data.subset(np.arange(data.n))
        shuffled.y = overall.fitted + generator.permutation(overall.residuals * roots) / roots
        gains.append(_gain_over_global(_fit_rows(same_size, shuffled, slice(None), step)))
    return min(float(np.mean(gains) + 3 * np.std(gains, ddof=1)), _gain_over_global(fit))


def _mark_worse_predictors(errors: Mapping[Entry, np.ndarray], weights: np.ndarray) -> None:
    """Both models meet the same observations, so their squared errors are compared in pairs."""
    rivals = [entry for entry in errors if math.isfinite(entry.aicc + entry.cv_rmse)]
    best = min(rivals, key=lambda entry: entry.cv_rmse, default=None)
    for entry in rivals if len(weights) > 1 else []:
        excess = weights * (errors[entry] ** 2 - errors[present(best)] ** 2)
        doubt = _CLEARLY_WORSE * excess.std(ddof=1) / math.sqrt(len(excess))
        entry.predicts_worse = bool(
            excess.mean() > doubt and entry.cv_rmse > 1.01 * present(best).cv_rmse
        )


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
    """Fit several models to the same observations, and score them by AICc and by folds.

    One that fails gets a note, and the others go on. The folds keep the bandwidths and
    component counts that the full fits chose.

    Parameters
    ----------
    models : mapping
        Each :class:`Model` by the name that it is to have.
    coords, X, y, names, classes, weights, exposure, trials
        The observations, as in :meth:`Model.fit`.
    family : str
        That of every model.
    neighbours : Neighbours, optional
        For Moran's I of the residuals.
    folds : int
        The number of parts that are held out in turn.
    seed : int
        The same seed gives the same result, on any number of threads.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> models = {"global": engine.GlobalRegression(), "GWR": engine.GWR()}
    >>> comparison = engine.compare_models(models, data.coords, data.X, data.y)
    >>> comparison.favoured.name
    'GWR'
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
    for (name, model), step in (runner or Runner()).each(list(models.items())):
        stage = step.stages(fit=6, shape=1, folds=4)
        entry, started = Entry(name), time.perf_counter()
        entries.append(entry)
        try:
            entry.fit = fit = _fit_rows(model, data, slice(None), stage.fit, classes)
            entry.seconds, entry.enp = time.perf_counter() - started, fit.enp
            if isinstance(model, RobustGWR):
                entry.note = "No AICc: its likelihood leaves the outliers out."
            elif isinstance(fit.details, MixtureDetails) and fit.details.diverged:
                entry.note = "No AICc: a mass point is running off to infinity."
            elif isinstance(fit.details, MultiscaleDetails) and not fit.details.converged:
                entry.note = "No AICc: backfitting has not converged."
            else:
                entry.aicc = _common_aicc(fit)
            if neighbours is not None and neighbours.matrix.nnz:
                entry.moran_i = residual_moran(fit, neighbours).statistic
            if isinstance(model, RandomCoefficients) and family == "gaussian":
                entry.shape_gain = _shape_gain(model, fit, data, seed, stage.shape)
            errors[entry] = data.y - _held_out(model, fit, data, fold_of, stage.folds)
        except (GWRError, MemoryError, np.linalg.LinAlgError) as error:
            failure = "Not fitted" if entry.fit is None else "Not cross-validated"
            entry.note = f"{entry.note} {failure}: {str(error) or 'out of memory.'}".strip()
    common = np.isfinite(np.array([*errors.values(), data.y])).all(axis=0)
    for entry, values in errors.items():
        if common.any():
            entry.cv_rmse = math.sqrt(np.average(values[common] ** 2, weights=data.weights[common]))
    _mark_worse_predictors(
        {entry: values[common] for entry, values in errors.items()}, data.weights[common]
    )
    return Comparison(entries, folds, int(common.sum()))
