"""Finds each term's bandwidth on its partial residuals, in rounds, until none moves."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...base.runner import Runner
from ...fitting.observations import Observations
from ...fitting.results import Fit
from ...geometry.tree import PointTree
from ...search.bandwidth import Search, find_bandwidth
from ...search.criteria import GaussianLikelihood
from ...search.options import LocalOptions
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


class TermFitter:
    """Holds a smoother and the coefficients, on z scores, of every term."""

    def __init__(
        self,
        options: LocalOptions,
        data: Observations,
        scaling: Scaling,
        tree: PointTree,
        basic: Fit,
    ) -> None:
        self.options, self.data, self.tree = options, data, tree
        self.columns = scaling.columns
        self.terms = range(self.columns.shape[1])
        self.y = (data.y - scaling.level)[:, None]
        start = np.nan_to_num(basic.coefficients).T.copy()
        start[0] -= scaling.level
        self.coefficients = np.linalg.solve(scaling.to_user, start)[:, :, None]
        self.smoothers: list[TermSmoother] = []
        self.searches: list[Search] = []
        self.history: list[list[float]] = []
        self._likelihood = GaussianLikelihood(data.y, data.weights)
        self._limits = options.search_range(tree, len(self.terms))
        self._shared = Smoothers(tree, options.adaptive)

    @property
    def bandwidths(self) -> list[float]:
        return [smoother.around.weighting.bandwidth for smoother in self.smoothers]

    def smoother(self, term: int, bandwidth: float, runner: Runner) -> TermSmoother:
        around = self._shared.get(self.options.weighting(bandwidth), None).around
        return TermSmoother(around, self.columns[:, term], self.data.weights, runner)

    def settle(self, tolerance: float, sweeps: int, runner: Runner) -> list[float]:
        self.coefficients, changes = backfit(
            self.smoothers, self.y, self.coefficients, tolerance, sweeps, runner
        )
        return changes

    def search(self, start: float, runner: Runner) -> bool:
        """Walk the bandwidths downhill, then search the whole range, until that moves none far."""
        self.smoothers = [self.smoother(term, start, runner.take(0.0)) for term in self.terms]
        thorough = False
        for _ in range(MAX_ROUNDS):
            before, self.searches = self.bandwidths, []
            steps = runner.take(0.3 if thorough else 0.07).steps(len(self.terms) + 1)
            for term in self.terms:
                self._update(term, thorough, steps[term])
            self.history.append(self.bandwidths)
            moves = np.abs(np.log(np.divide(self.bandwidths, before)))
            if thorough and moves.max() < math.log(_LATTICE):
                return True
            thorough = self.bandwidths == before
            self.settle(3e-3, 6, steps[-1])
        return False

    def _scorer(self, term: int, rest: np.ndarray) -> LinearScorer:
        problem = Problem(Design(self.columns[:, [term]], constant=False), rest, self.data.weights)
        others = sum(self.smoothers[other].trace() for other in self.terms if other != term)
        n = self.data.n
        effort = 0.05 if n <= _SMALL else 1e-5 * n
        scorer = LinearScorer(
            self.tree, self.options, problem, self._likelihood, effort, min(others, n / 4)
        )
        scorer.smoothers = self._shared
        return scorer

    def _update(self, term: int, thorough: bool, runner: Runner) -> None:
        rest = partial_residuals(self.columns, self.y, self.coefficients)[term]
        scorer, current = self._scorer(term, rest[:, 0]), self.bandwidths[term]
        if thorough:
            search = find_bandwidth(scorer, *self._limits, runner.take(0.8))
            best = search.best
            if best != current:
                scorer.focus(min(best, current))
                scores = scorer.close([current, best], runner.take(0.5))
                best = best if self._gains(scorer, *scores) else current
            self.searches.append(replace(search, best=best))
        else:
            best = self._walk(scorer, current, runner.take(0.8))
        if best != current:
            self.smoothers[term] = self.smoother(term, best, runner.take(0.5))
        self.coefficients[term] = self.smoothers[term].coefficients(rest, runner)

    def _gains(self, scorer: LinearScorer, old: float, new: float) -> bool:
        if scorer.criterion == "cv":
            return new < old * (1 - _LEAST_GAIN)
        return new < old - _LEAST_GAIN * self.data.n

    def _walk(self, scorer: LinearScorer, current: float, runner: Runner) -> float:
        """Go up, or else down, in lengthening strides while that gains."""
        lower, upper = self._limits
        scorer.focus(current)
        (first,) = scorer.close([current], runner.take(0.2))
        best, lowest = current, first
        for direction in (1, -1):
            rung, stride = round(math.log(current / upper, _LATTICE)), 1
            while True:
                rung, stride = rung + direction * stride, stride + 1
                trial = min(max(upper * _LATTICE**rung, lower), upper)
                trial = self.options.weighting(trial).bandwidth
                (score,) = scorer.close([trial], runner.take(0.2)) if trial != best else (lowest,)
                if not score < lowest:
                    break
                best, lowest = trial, score
            if best != current:
                break
        return best if self._gains(scorer, first, lowest) else current
