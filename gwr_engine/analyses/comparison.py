"""Fits several models to the same observations, and weighs the evidence."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..base.errors import GWRError, check_count, plain_choice, present
from ..base.limits import DEFAULT_SEED, MAX_SEED
from ..base.runner import Runner
from ..estimation.observations import Observations
from ..fitting.model import Model
from ..fitting.results import Fit
from ..geometry.metric import Metric
from ..geometry.neighbours import Neighbours
from ..inference.study import ErrorStudy, Varying
from ..models.generalised import GeneralisedDetails
from ..models.multiscale.model import MultiscaleDetails
from ..models.random_coefficients import MixtureDetails, RandomCoefficients
from ..models.robust import RobustGWR
from ..search.criteria import CLEAR_GAIN
from ..search.plan import Plan
from .autocorrelation.moran import residual_moran

# A difference in AICc below this is weak evidence, and the simpler model is preferred.
CLEAR_DIFFERENCE = CLEAR_GAIN
# Standard errors of the paired difference by which a model predicts clearly worse than another.
# Two would be too few: the rival is the best of several, and the folds share their training data.
_CLEARLY_WORSE = 3.0
# Where prediction alone decides, a model within this many does as well as the best.
_AS_WELL = 2.0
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
    predicts_as_well : bool
        Whether it is within two standard errors of the best of those.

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
    predicts_as_well: bool = True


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
    groups : int
        The number of groups that the folds kept whole; 0 if there are none.
    by_prediction : bool
        Groups and overdispersed counts mislead the AICc of a model that ignores them. The ranking
        then takes the simplest of the models that predict as well as the best, unless the one
        with the lowest AICc among them allows for the errors.
    warnings : list of str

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
    groups: int = 0
    by_prediction: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def ranking(self) -> list[Entry]:
        waiting, ranked = [entry for entry in self.entries if math.isfinite(entry.aicc)], []
        while waiting:
            rivals = [entry for entry in waiting if not entry.predicts_worse] or waiting
            if self.by_prediction:
                ranked.append(_by_prediction(rivals))
                waiting.remove(ranked[-1])
                continue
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


def _by_prediction(rivals: list[Entry]) -> Entry:
    level = [entry for entry in rivals if entry.predicts_as_well]
    if not level:
        return min(rivals, key=lambda entry: (math.isnan(entry.cv_rmse), entry.cv_rmse))
    lowest = min(level, key=lambda entry: entry.aicc)
    fit = present(lowest.fit)
    allows = isinstance(fit.details, GeneralisedDetails) or (
        isinstance(fit.details, MixtureDetails) and fit.data.family != "gaussian"
    )
    simplest = min(level, key=lambda entry: round(entry.enp, 6))
    return lowest if allows and lowest.aicc < simplest.aicc - CLEAR_DIFFERENCE else simplest


def _common_aicc(fit: Fit) -> float:
    """With standardised variables, back on the scale of y."""
    data = fit.data
    penalty = (
        fit.aicc - fit.aic + 2 * (fit.enp + (data.family == "gaussian") + data.estimates_theta)
    )
    return -2 * fit.log_likelihood + 2 * data.n * math.log(data.criteria_unit) + penalty


def _fit_rows(
    model: Model,
    data: Observations,
    groups: np.ndarray | None,
    rows: Any,
    runner: Runner,
    classes: Sequence[str] = (),
) -> Fit:
    given, keywords = (data.coords[rows], data.X[rows], data.y[rows]), data.keywords(rows)
    # A refit has no search, so only the models of groups need them.
    if groups is not None and (isinstance(rows, slice) or model.has_group_effects):
        keywords["groups"] = groups[rows]
    return model.fit(*given, names=data.names, classes=classes, runner=runner, **keywords)


def _classical(model: Any) -> Model:
    """Predictions are the same under either kind of errors."""
    return replace(model, errors="classical") if model.errors == "estimated" else model


def _plan_of(models: Mapping[str, Model], data: Observations) -> tuple[Plan, list[str]]:
    """What the folds must know of the errors, and any warning."""
    metric = Metric(next((model.metric for model in models.values()), "euclidean"))
    found = ErrorStudy(data, metric, Varying(slopes=True, constant=True)).plan(
        estimates_errors=True
    )
    if any(model.errors == "estimated" for model in models.values()):
        return found, []
    plan, warnings = Plan(cv_groups=None if data.groups is None else found.cv_groups), []
    if plan.cv_groups is not found.cv_groups:
        warnings.append(
            "Observations at one place or in one tight cluster share their errors. The folds "
            "split them, and the AICc counts each in full, which favours local models falsely. "
            "Set 'Errors' to estimated, or choose a field under 'Group'."
        )
    if found.dispersions is not None:
        warnings.append(
            "The counts are overdispersed, so the AICc favours local models falsely. Set 'Errors' "
            "to estimated, or for counts without a limit, 'Family' to negative binomial."
        )
    return plan, warnings


def _held_out(
    model: Model, fit: Fit, data: Observations, plan: Plan, fold_of: np.ndarray, runner: Runner
) -> np.ndarray:
    values = model.held_out_values(fit, fold_of, runner)
    if values is not None:
        return fit.predictor.from_values(values)
    predicted = np.empty(data.n)
    for fold, step in runner.each(range(int(fold_of.max()) + 1)):
        kept, held = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
        stage = step.stages(refit=8, predict=2)
        refitted = _classical(model.for_subset(fit, kept))
        refit = _fit_rows(refitted, data, plan.cv_groups, kept, stage.refit)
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
    gains, same_size = [], replace(cast(RandomCoefficients, same_size), dependent_scale="identity")
    for _, step in runner.each(range(_SHUFFLES)):
        y = overall.fitted_on_scale + generator.permutation(overall.residuals * roots) / roots
        shuffled = _fit_rows(same_size, data.changed(y=y), None, slice(None), step)
        gains.append(_gain_over_global(shuffled))
    return min(float(np.mean(gains) + 3 * np.std(gains, ddof=1)), _gain_over_global(fit))


def _mark_worse_predictors(
    errors: Mapping[Entry, np.ndarray], weights: np.ndarray, groups: np.ndarray | None
) -> None:
    """Both models meet the same observations, so their squared errors are compared in pairs."""
    rivals = [entry for entry in errors if math.isfinite(entry.aicc + entry.cv_rmse)]
    best = min(rivals, key=lambda entry: entry.cv_rmse, default=None)
    for entry in rivals if len(weights) > 1 else []:
        excess = weights * (errors[entry] ** 2 - errors[present(best)] ** 2)
        std_error = excess.std(ddof=1) / math.sqrt(len(excess))
        if groups is not None:
            sums = np.bincount(groups, excess - excess.mean())[np.unique(groups)]
            std_error = math.sqrt(sums @ sums * len(sums) / max(len(sums) - 1, 1)) / len(excess)
        behind = entry.cv_rmse > 1.01 * present(best).cv_rmse
        entry.predicts_worse = bool(behind and excess.mean() > _CLEARLY_WORSE * std_error)
        entry.predicts_as_well = not (behind and excess.mean() > _AS_WELL * std_error)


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
    groups: Any = None,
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
    coords, X, y, names, classes, weights, exposure, trials, groups
        The observations, as in :meth:`Model.fit`. The folds keep groups whole: the given ones, or
        if a model has estimated errors, those that share an error.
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

    Notes
    -----
    For the full likelihood L, and k effective parameters that count σ² or θ::

        AICc = −2 ln L + 2k + 2k(k + 1)/(n − k − 1)

    The favoured model is the simplest within 3 of the lowest AICc. :class:`Comparison` gives the
    exceptions. A model predicts clearly worse if its held-out error is over 1% above the best
    one's, and its squared errors exceed that one's by three standard errors of their paired
    difference.

    References
    ----------
    Burnham and Anderson (2002): comparing models by AICc.
    Roberts and others (2017): folds that keep groups whole.

    This project's own, with no published source or peer review: the ranking rules.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> models = {"global": engine.GlobalRegression(), "GWR": engine.GWR()}
    >>> comparison = engine.compare_models(models, data.coords, data.X, data.y)
    >>> comparison.favoured.name
    'GWR'
    """
    extras = {"weights": weights, "exposure": exposure, "trials": trials, "groups": groups}
    data = Observations(coords, X, y, names=names, family=family, **extras)
    check_count("number of folds", folds, 2, min(data.n, 100))
    check_count("seed", seed, 0, MAX_SEED)
    family = plain_choice(family)
    if any(model.family != family for model in models.values()):
        raise GWRError(f"Every model of a comparison must have its family, here {family}.")
    work = (runner or Runner()).stages(study=1, fits=30)
    plan, warnings = work.study.call(_plan_of, models, data)
    unit_of = np.arange(data.n) if plan.cv_groups is None else plan.cv_groups
    units = int(unit_of.max()) + 1
    folds = min(folds, units)
    fold_of = (np.random.default_rng(seed).permutation(units) % folds)[unit_of]
    entries, errors = [], {}
    for (name, model), step in work.fits.each(list(models.items())):
        stage = step.stages(fit=6, shape=1, folds=4)
        entry, started = Entry(name), time.perf_counter()
        entries.append(entry)
        try:
            entry.fit = fit = _fit_rows(
                model, data, plan.cv_groups, slice(None), stage.fit, classes
            )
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
            errors[entry] = data.y - _held_out(model, fit, data, plan, fold_of, stage.folds)
        except (GWRError, MemoryError, np.linalg.LinAlgError) as error:
            failure = "Not fitted" if entry.fit is None else "Not cross-validated"
            entry.note = f"{entry.note} {failure}: {str(error) or 'out of memory.'}".strip()
    common = np.isfinite(np.array([*errors.values(), data.y])).all(axis=0)
    for entry, values in errors.items():
        if common.any():
            entry.cv_rmse = math.sqrt(np.average(values[common] ** 2, weights=data.weights[common]))
    grouped = plan.cv_groups is not None
    _mark_worse_predictors(
        {entry: values[common] for entry, values in errors.items()},
        data.weights[common],
        unit_of[common] if grouped else None,
    )
    for entry in entries:
        entry.predicts_as_well &= math.isfinite(entry.cv_rmse)
    by_prediction = grouped or plan.dispersions is not None
    return Comparison(
        entries, folds, int(common.sum()), units if grouped else 0, by_prediction, warnings
    )
