"""Whether a network, or a matrix of costs, fits better than straight lines."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..base.arrays import copy_counts, distinct_rows
from ..base.errors import GWRError
from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..estimation.diagnostics import Diagnostics
from ..estimation.observations import Observations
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

Options = TypeVar("Options", bound=LocalOptions)

_CLEAR_STANDARD_ERRORS = 2.0
# Puts the sizes of errors on the scale of −2 ln L, under Laplace's distribution.
_FACTOR_FOR_SIZES = 2.0


@dataclass(frozen=True)
class DistanceGain:
    """What :func:`distance_gain` returns.

    Attributes
    ----------
    verdict : str
        better, worse, or unclear: how the given distances do against straight lines.
    criterion : str
        aicc or cv. For a robust fit it is mae, the mean size of the leave-one-out errors; and
        where many observations reach too few others, mse, the mean square at the rest. For
        counts, that is of the standardised errors.
    own, straight : float
        That criterion, with the given distances and with straight lines.
    gain : float
        By how much the given distances are ahead, on the scale of AICc.
    is_even : bool
        False if their bandwidth was given or limited, or the reach held their kernel back.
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


class PairedGain(NamedTuple):
    """By how much one set of losses is below another, on the scale of AICc."""

    gain: float
    std_error: float

    def verdict(self, by_criterion: float) -> str:
        """Both this gain and that by the criterion must be clear, and agree."""
        for sign, verdict in ((1, "better"), (-1, "worse")):
            is_clear = sign * self.gain > _CLEAR_STANDARD_ERRORS * self.std_error
            if is_clear and sign * by_criterion > CLEAR_GAIN:
                return verdict
        return "unclear"


def paired_gain(
    own: np.ndarray, straight: np.ndarray, groups: np.ndarray, factor: float = 1.0
) -> PairedGain:
    """The rows of one of the ``groups`` are one piece of evidence. Squares take the factor 1."""
    gains = factor * (straight - own) / max(np.mean([own, straight]), 1e-300)
    std_error = np.linalg.norm(np.bincount(groups, gains - gains.mean()))
    return PairedGain(float(gains.sum()), float(std_error))


def _bandwidth_settings(options: LocalOptions) -> list[str]:
    return [each.name for each in fields(options) if each.name.startswith("bandwidth")]


def with_free_bandwidth(options: Options) -> Options:
    cleared: Any = dict.fromkeys(_bandwidth_settings(options))
    return replace(options, **cleared)


def is_even(options: LocalOptions, routes: Routes, search: Search | None, bandwidth: Any) -> bool:
    """Whether the kernel was as free as that of the straight lines."""
    if any(getattr(options, name) is not None for name in _bandwidth_settings(options)):
        return False
    if routes.are_limited and (search is None or search.at_upper_end):
        return False
    return not routes.cut_off(options.weighting(np.max(bandwidth)))


def _copies(data: Observations) -> np.ndarray | int:
    """How many rows are the same as each, with itself."""
    if not data.duplicates.any():
        return 1
    return copy_counts(np.column_stack([data.places, data.X, data.weights, data.size, data.y]))


def _left_out_errors(solution: Solution) -> np.ndarray:
    """Standardised by weight and family; NaN where no other observation predicts one.

    A row is left out with its duplicates, which would predict it too well.
    """
    if solution.leverage is None or solution.std_residuals is None:
        raise GWRError("The distances cannot be compared without the leverages. Keep inference.")
    leverage = _copies(solution.data) * solution.leverage
    room = np.where(leverage > FULL_LEVERAGE, np.nan, 1 - leverage)
    if solution.data.family == "gaussian":
        return solution.pearson_residuals / room
    return solution.std_residuals * np.sqrt(np.maximum(1 - solution.leverage, 0.0)) / room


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

    The differences are first summed at each place, so that repeats are no new evidence. Where the
    search leaves groups out, they are summed by group, and CV stands for the losses. Observations
    that reach too few others are left out of the losses.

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
    own_errors = _left_out_errors(fit)
    searched = with_free_bandwidth(model).for_plan(fit.plan)
    plan = replace(fit.plan, tolerance_factor=1.0)
    with single_threaded_blas():
        rival = searched.search_and_solve(fit.data.changed(routes=None), plan, runner or Runner())

    errors, is_stranded = np.abs([own_errors, _left_out_errors(rival)]), fit.status == STRANDED
    rows = np.isfinite(errors).all(axis=0) & ~is_stranded
    is_robust, groups = fit.robustness_weights is not None, fit.plan.cv_groups
    losses = errors[:, rows] if is_robust else np.square(errors[:, rows])
    together = distinct_rows(fit.data.coords)[1] if groups is None else groups
    factor = _FACTOR_FOR_SIZES if is_robust else 1.0
    paired = paired_gain(losses[0], losses[1], together[rows], factor)

    # The criteria do not compare if the fits leave out different outliers, or one has many gaps.
    if is_robust or is_stranded.mean() > MANY_STRANDED:
        criterion, by_criterion = "mae" if is_robust else "mse", paired.gain
        own, straight = losses.mean(axis=1)
    else:
        criterion = "cv" if searched.criterion == "cv" or math.isnan(fit.aicc) else "aicc"
        own, straight = getattr(fit, criterion), getattr(rival, criterion)
        by_criterion = gain(criterion, straight, own, fit.n)
        if groups is not None:
            paired = paired._replace(gain=by_criterion)
    return DistanceGain(
        verdict=paired.verdict(by_criterion),
        criterion=criterion,
        own=float(own),
        straight=float(straight),
        gain=by_criterion,
        is_even=is_even(model, fit.data.routes, fit.search, fit.bandwidth),
        bandwidth=rival.bandwidth,
        diagnostics=rival.diagnostics,
    )
