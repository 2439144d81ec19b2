"""Finds each term's bandwidth on its partial residuals, in rounds, until none moves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.runner import Runner
from ...estimation.solution import Solution
from ...geometry.tree import PointTree
from ...search.bandwidth import Search, find_bandwidth
from ...search.options import LocalOptions
from ...search.plan import Plan
from ...search.precision import TOLERANCE, is_worth_blending
from ...search.scoring import LinearScorer, Smoothers
from ...solver.design import Design
from ...solver.systems import Problem
from .backfitting import TermSmoother, backfit
from .inference import Scaling, partial_residuals

MAX_ROUNDS = 60
# Between searches of the whole range, bandwidths walk on a lattice of this ratio.
_LATTICE = 2 ** (1 / 6)
# A bandwidth moves only for a gain in AICc above this, per observation.
_LEAST_GAIN = 1e-4
# Small data can afford every bandwidth, however often the terms are searched.
_SMALL = 300
_APPROXIMATE_FROM, _REFOCUSED = 2500, 2.5
_KEPT_BYTES = 450_000_000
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
        self.free: Sequence[int] = ()
        self.smoothers: list[TermSmoother] = []
        self.searches: dict[int, Search] = {}
        self.history: list[list[float]] = []
        self._may_approximate = bool(plan.tolerance_factor) and data.n > _APPROXIMATE_FROM
        self._likelihood = data.likelihood()
        self.limits = options.search_range(tree, len(self.terms))
        self.most_parameters = options.most_parameters(data.n, len(self.terms))
        self._tolerance = plan.tolerance_factor * TOLERANCE * math.sqrt(basic.sigma2)
        self._shared = Smoothers(tree, options.adaptive, plan.cv_groups)
        # While it is set, every smoother leaves the groups out, and the residuals are held out.
        self.cv_groups = plan.cv_groups

    @property
    def bandwidths(self) -> list[float]:
        return [smoother.neighbourhoods.weighting.bandwidth for smoother in self.smoothers]

    def smoother(self, term: int, bandwidth: float, runner: Runner) -> TermSmoother:
        neighbourhoods = self._shared.get(self.options.weighting(bandwidth), None).neighbourhoods
        if neighbourhoods.cv_groups is not self.cv_groups:
            neighbourhoods = neighbourhoods.without_groups(self.cv_groups)
        typical = None
        if (
            self._tolerance
            and self.cv_groups is None
            and is_worth_blending(neighbourhoods, PAIR_SECONDS)
        ):
            neighbourhoods = neighbourhoods.blended(self._tolerance)
            typical = partial_residuals(self.columns, self.y, self._basic_coefficients)[term]
        column, room = self.columns[:, term], _KEPT_BYTES / len(self.terms)
        return TermSmoother(neighbourhoods, column, self.data.weights, runner, typical, room)

    def use(self, bandwidths: Sequence[float], runner: Runner) -> None:
        self.smoothers = [
            self.smoother(term, bandwidths[term], step) for term, step in runner.each(self.terms)
        ]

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
        self.coefficients, changes = backfit(
            self.smoothers, self.y, self.coefficients, tolerance, sweeps, runner
        )
        return changes

    def search(self, start: Sequence[float], free: Sequence[int], runner: Runner) -> bool:
        """Walk the free bandwidths downhill, then search the whole range, until none moves far."""
        rounds = runner.open_ended(passes=8)
        self.use(start, rounds)
        self.free = free
        thorough = False
        for _ in range(MAX_ROUNDS):
            stage = rounds.stages(terms=8, backfit=2)
            before = self.bandwidths
            for term, step in stage.terms.each(self.terms):
                self._update(term, thorough, step)
            self.history.append(self.bandwidths)
            moves = np.abs(np.log(np.divide(self.bandwidths, before)))
            if thorough and moves.max() < math.log(_LATTICE):
                return True
            thorough = self.bandwidths == before
            self.settle(3e-3, 6, stage.backfit)
        return False

    def _scorer(self, term: int, rest: np.ndarray) -> LinearScorer:
        problem = Problem(Design(self.columns[:, [term]], constant=False), rest, self.data.weights)
        others = sum(self.smoothers[other].trace() for other in self.terms if other != term)
        n = self.data.n
        effort = 0.05 if n <= _SMALL else 1e-5 * n
        effort *= 0.25 if self._may_approximate else 1
        other_parameters = min(others, n / 4) if self.cv_groups is None else 0.0
        plan = Plan(cv_groups=self.cv_groups, tolerance_factor=float(self._may_approximate))
        return LinearScorer(
            self.tree,
            self.options,
            problem,
            self._likelihood,
            plan,
            effort,
            other_parameters,
            self._shared,
        )

    def _update(self, term: int, thorough: bool, runner: Runner) -> None:
        stage = runner.stages(search=80, confirm=10, smoother=5, smooth=5)
        rest = partial_residuals(self.columns, self.y, self.coefficients)[term]
        scorer, current = self._scorer(term, rest[:, 0]), self.bandwidths[term]
        if term not in self.free:
            best, unscored = current, (np.array([current]), np.array([math.nan]), np.array([False]))
            self.searches[term] = Search(scorer.criterion, best, best, best, *unscored)
        elif thorough:
            search = find_bandwidth(scorer, *self.limits, stage.search)
            best = search.best
            if best != current:
                scorer.prepare_near(min(best, current))
                scores = scorer.fine_scores([current, best], stage.confirm)
                best = best if self._gains(scorer, *scores) else current
            self.searches[term] = replace(search, best=best)
        else:
            best = self._walk(scorer, current, stage.search)
        if best != current:
            self.smoothers[term] = self.smoother(term, best, stage.smoother)
        self.coefficients[term] = self.smoothers[term].coefficients(rest, stage.smooth)

    def _gains(self, scorer: LinearScorer, old: float, new: float) -> bool:
        if scorer.criterion == "cv":
            return new < old * (1 - _LEAST_GAIN)
        return new < old - _LEAST_GAIN * self.data.n

    def _walk(self, scorer: LinearScorer, current: float, runner: Runner) -> float:
        """Go up, or else down, in lengthening strides while that gains."""
        evaluations = runner.open_ended(passes=5)
        lower, upper = self.limits
        scorer.prepare_near(current)
        (first,) = scorer.fine_scores([current], evaluations)
        best, lowest, prepared = current, first, current
        for direction in (1, -1):
            step, stride = round(math.log(current / upper, _LATTICE)), 1
            while True:
                step, stride = step + direction * stride, stride + 1
                trial = min(max(upper * _LATTICE**step, lower), upper)
                trial = self.options.weighting(trial).bandwidth
                if scorer.may_approximate and trial > _REFOCUSED * prepared:
                    # A way of scoring that suits a narrow kernel takes ages on a wide one.
                    prepared = math.sqrt(best * trial)
                    scorer.prepare_near(prepared)
                    (again,) = scorer.fine_scores([best], evaluations)
                    first, lowest = first + again - lowest, again
                (score,) = scorer.fine_scores([trial], evaluations) if trial != best else (lowest,)
                if not score < lowest:
                    break
                best, lowest = trial, score
            if best != current:
                break
        return best if self._gains(scorer, first, lowest) else current
