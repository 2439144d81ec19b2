"""Whether a network, or a matrix of costs, fits better than straight lines."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..base.errors import GWRError
from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..estimation.diagnostics import Diagnostics
from ..estimation.solution import Solution
from ..estimation.status import STRANDED
from ..fitting.local_fit import MANY_STRANDED
from ..fitting.local_model import LocalModel
from ..fitting.results import Fit
from ..geometry.travel.routes import Routes
from ..search.criteria import CLEAR_GAIN, gain
from ..search.options import LocalOptions
from ..search.record import Search
from ..solver.linear import FULL_LEVERAGE

_CLEAR_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class DistanceGain:
    """What :func:`distance_gain` returns.

    Attributes
    ----------
    verdict : str
        better, worse, or unclear: how the given distances do against straight lines.
    criterion : str
        aicc or cv. For a robust fit it is mae, the mean size of the leave-one-out errors; and
        where many observations reach too few others, mse, the mean square at the rest.
    own, straight : float
        That criterion, with the given distances and with straight lines.
    gain : float
        By how much the given distances are ahead, on the scale of AICc.
    is_even : bool
        False if their bandwidth was given or limited, or was held back by the reach.
    bandwidth : float or array
        The best one for straight lines.
    diagnostics : Diagnostics or None
        The figures of a regression by straight lines.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data, model = engine.sample_data(200), engine.GWR()
    >>> by_x_alone = abs(data.coords[:, :1] - data.coords[:, 0])
    >>> fit = model.fit(data.coords, data.X, data.y, distances=by_x_alone)
    >>> found = engine.distance_gain(model, fit)
    >>> found.criterion, found.own > found.straight
    ('aicc', True)
    """

    verdict: str
    criterion: str
    own: float
    straight: float
    gain: float
    is_even: bool
    bandwidth: Any
    diagnostics: Diagnostics | None = None


def paired_gains(losses: np.ndarray) -> np.ndarray:
    """Of the first row of squared errors over the second, on the scale of AICc."""
    return (losses[1] - losses[0]) / max(losses.mean(), 1e-300)


def is_even(options: LocalOptions, routes: Routes, search: Search | None) -> bool:
    """Whether the bandwidth was as free as that of the straight lines."""
    if any(getattr(options, name) is not None for name in _bandwidth_settings(options)):
        return False
    return not (routes.are_limited and (search is None or search.at_upper_end))


def _bandwidth_settings(options: LocalOptions) -> list[str]:
    return [each.name for each in fields(options) if each.name.startswith("bandwidth")]


def verdict_on(by_criterion: float, by_losses: float, std_error: Any) -> str:
    for sign, verdict in ((1, "better"), (-1, "worse")):
        is_clear = sign * by_losses > _CLEAR_STANDARD_ERRORS * std_error
        if is_clear and sign * by_criterion > CLEAR_GAIN:
            return verdict
    return "unclear"


def _left_out_errors(solution: Solution) -> np.ndarray:
    """Standardised by weight and family; NaN where no other observation predicts one."""
    if solution.leverage is None or solution.std_residuals is None:
        raise GWRError("The distances cannot be compared without the leverages. Keep inference.")
    room = np.where(solution.leverage > FULL_LEVERAGE, np.nan, 1 - solution.leverage)
    if solution.data.family == "gaussian":
        return solution.pearson_residuals / room
    return solution.std_residuals / np.sqrt(room)


def distance_gain(model: LocalModel, fit: Fit, runner: Runner | None = None) -> DistanceGain:
    """Set a fit with ``distances`` beside the same model by straight lines, at its own best.

    Parameters
    ----------
    model : Model
        The one that made the fit.
    fit : Fit
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    DistanceGain

    Notes
    -----
    An observation's loss is its squared leave-one-out error; in a robust fit, that error's size.
    One kind of distance is better if both of these hold::

        its criterion is lower by more than 3, on the scale of AICc
        the sum of its losses is lower by more than 2 standard errors of the paired differences

    Where the search leaves groups out, CV stands for the losses, and the standard error is that of
    the groups' sums. Observations that reach too few others are left out of the losses.

    References
    ----------
    Lu and others (2014): choosing between kinds of distance by AICc.

    This project's own, with no published source or peer review: the paired rule.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data, model = engine.sample_data(200), engine.GWR()
    >>> by_x_alone = abs(data.coords[:, :1] - data.coords[:, 0])
    >>> fit = model.fit(data.coords, data.X, data.y, distances=by_x_alone)
    >>> engine.distance_gain(model, fit).verdict
    'worse'
    """
    if fit.data.routes is None:
        raise GWRError("This fit is by straight lines already. Fit it with distances= first.")
    own, groups = _left_out_errors(fit), fit.plan.cv_groups
    cleared: Any = dict.fromkeys(_bandwidth_settings(model))
    searched = replace(model, **cleared).for_plan(fit.plan)
    plan = replace(fit.plan, tolerance_factor=1.0)
    with single_threaded_blas():
        rival = searched.search_and_solve(fit.data.changed(routes=None), plan, runner or Runner())
    errors = np.abs([own, _left_out_errors(rival)])
    rows = np.isfinite(errors).all(axis=0) & (fit.status != STRANDED)
    is_robust = fit.robustness_weights is not None
    losses = errors[:, rows] if is_robust else np.square(errors[:, rows])
    gains = paired_gains(losses) * (2 if is_robust else 1)  # as −2 ln L of Laplace's distribution
    spread = gains - gains.mean()
    std_error = np.linalg.norm(spread if groups is None else np.bincount(groups[rows], spread))
    criterion = "cv" if searched.criterion == "cv" or math.isnan(fit.aicc) else "aicc"
    ours, theirs = getattr(fit, criterion), getattr(rival, criterion)
    by_criterion, by_losses = gain(criterion, theirs, ours, fit.n), float(gains.sum())
    # The criteria do not compare if the fits leave out different outliers, or one has many gaps.
    if is_robust or (fit.status == STRANDED).mean() > MANY_STRANDED:
        criterion, by_criterion = "mae" if is_robust else "mse", by_losses
        ours, theirs = losses.mean(axis=1)
    elif groups is not None:
        by_losses = by_criterion
    verdict, even = (
        verdict_on(by_criterion, by_losses, std_error),
        is_even(model, fit.data.routes, fit.search),
    )
    figures = (float(ours), float(theirs), by_criterion)
    return DistanceGain(verdict, criterion, *figures, even, rival.bandwidth, rival.diagnostics)
