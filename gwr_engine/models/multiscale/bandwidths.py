"""The terms at given bandwidths: their smoothers, and the coefficients that those settle on."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...base.errors import present
from ...base.native import return_free_memory
from ...base.runner import Runner
from ...covariance.probes import EXACT_UP_TO
from ...estimation.least_squares import left_out_errors
from ...estimation.solution import Solution
from ...geometry.neighbourhoods import Neighbourhoods
from ...geometry.tree import PointTree
from ...search.options import LocalOptions
from ...search.precision import TOLERANCE, is_worth_blending
from . import probing
from .backfitting import Smoother, TermSmoother, backfit, keeping_weights
from .inference import Scaling, partial_residuals
from .merged_smoothers import may_merge, merged_like
from .probing import Prober

MAX_ROUNDS = 60
# The cost of a location and a neighbour, over all the sweeps and probes of a fit.
PAIR_SECONDS = 8e-7


class TermFitter:
    """Holds a smoother and the coefficients, on z scores, of every term."""

    def __init__(
        self, options: LocalOptions, scaling: Scaling, tree: PointTree, basic: Solution
    ) -> None:
        data, plan = basic.data, basic.plan
        self.options, self.data, self.tree = options, data, tree
        self.columns = scaling.columns
        self.terms = range(self.columns.shape[1])
        self.y = (data.y - scaling.y_shift)[:, None]
        start = np.nan_to_num(basic.coefficients).T.copy()
        start[0] -= scaling.y_shift
        self.coefficients = np.linalg.solve(scaling.to_user, start)[:, :, None]
        self._basic_coefficients = self.coefficients.copy()
        self.basic_residuals = basic.residuals / data.y_scale
        self.basic_left_out = left_out_errors(self.basic_residuals, present(basic.leverage), data.y)
        self.smoothers: list[TermSmoother] = []
        self._likelihood = data.likelihood()
        self.limits = options.search_range(tree, len(self.terms))
        self.most_parameters = options.most_parameters(data.n, len(self.terms))
        self._tolerance = plan.tolerance_factor * TOLERANCE * math.sqrt(basic.sigma2)
        # While it is set, every smoother leaves the groups out, and the residuals are held out.
        self.cv_groups = plan.cv_groups
        self.units = data.n if plan.cv_groups is None else len(np.unique(plan.cv_groups))

    @property
    def bandwidths(self) -> list[float]:
        return [smoother.neighbourhoods.weighting.bandwidth for smoother in self.smoothers]

    def smoother(self, term: int, bandwidth: float, runner: Runner) -> TermSmoother:
        weighting = self.options.weighting(bandwidth)
        neighbourhoods = Neighbourhoods(self.tree, self.tree, weighting, self.cv_groups)
        typical = None
        if (
            self._tolerance
            and self.cv_groups is None
            and is_worth_blending(neighbourhoods, PAIR_SECONDS)
        ):
            neighbourhoods = neighbourhoods.blended(self._tolerance)
            typical = partial_residuals(self.columns, self.y, self._basic_coefficients)[term]
        return TermSmoother(
            neighbourhoods, self.columns[:, term], self.data.weights, runner, typical
        )

    def use(self, bandwidths: Sequence[float], runner: Runner) -> None:
        self.smoothers = [
            self.smoother(term, bandwidths[term], step) for term, step in runner.each(self.terms)
        ]

    def prober(self) -> Prober:
        """Under automatic precision, shared probes meet merged observations, and settle loosely."""
        weights, is_quick = self.data.weights, self._tolerance and self.data.n > EXACT_UP_TO
        smoothers: Callable[[Runner], Sequence[Smoother]]
        smoothers = partial(keeping_weights, self.smoothers, np.float32)
        if is_quick and may_merge(self.tree, self.options.weighting(1)):
            smoothers = partial(merged_like, self.smoothers, weights)
        tolerance = probing.LOOSE_TOLERANCE if is_quick else probing.TOLERANCE
        return Prober(smoothers, weights, len(self.terms), tolerance)

    def restart(self, bandwidths: Sequence[float], runner: Runner) -> None:
        """Without the coefficients of earlier bandwidths, which may have run wild."""
        self.use(bandwidths, runner)
        self.coefficients = self._basic_coefficients.copy()

    def rejoin_groups(self, runner: Runner) -> np.ndarray:
        """Go on with all the observations. Returns the errors of the fit without the groups."""
        stage = runner.stages(settle=8, restart=2)
        self.settle(1e-4, 60, stage.settle)
        errors = self.y[:, 0] - (self.columns.T * self.coefficients[:, :, 0]).sum(axis=0)
        self.cv_groups = None
        self.restart(self.bandwidths, stage.restart)
        return errors

    def gain_over_global(self, term: int) -> float:
        """By how much AICc would rise if this term had one coefficient, and the others stayed."""
        rest = partial_residuals(self.columns, self.y, self.coefficients)[term][:, 0]
        x, weights = self.columns[:, term], self.data.weights
        enp = sum(smoother.trace() for smoother in self.smoothers)
        rivals = (
            ((weights * x) @ rest / (weights @ x**2), enp - self.smoothers[term].trace() + 1),
            (self.coefficients[term, :, 0], enp),
        )
        fixed, local = (
            self._likelihood.criteria(weights @ (rest - b * x) ** 2, other_parameters, 0.0)["aicc"]
            for b, other_parameters in rivals
        )
        return fixed - local

    def settle(self, tolerance: float, sweeps: int, runner: Runner) -> list[float]:
        stage = runner.stages(weights=1, backfit=4)
        smoothers = keeping_weights(self.smoothers, np.float64, stage.weights)
        self.coefficients, changes = backfit(
            smoothers, self.y, self.coefficients, tolerance, sweeps, stage.backfit
        )
        del smoothers
        return_free_memory()
        return changes
