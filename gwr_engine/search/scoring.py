"""Scores bandwidths for the search, choosing by estimated cost between exact and quick ways."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..base.runner import Runner
from ..geometry.cells import Cells, cell_level, merge_into_cells
from ..geometry.kernels import Weighting
from ..geometry.neighbourhoods import typical_count
from ..geometry.tree import PointTree
from ..solver.linear import Smoother
from ..solver.sweep import score_totals, sweep
from ..solver.systems import Problem
from .bandwidth import Scorer
from .criteria import GaussianLikelihood
from .options import LocalOptions

# Cells inside the bandwidth, on the ladder and in the close look at a very wide kernel.
_ROUGH_CELLS, _CLOSE_CELLS = 24, 160
# Costs in seconds of one core. They are constants, so that every machine searches alike.
_PASS_SECONDS = 1e-3
_SORTED_NEIGHBOUR_SECONDS = 1.3e-7
_EXACT_RUNG_SECONDS = 8e-3
_KEPT_NUMBERS = 3_000_000
_GROUPED_EFFORT, MOST_STRANDED = 0.05, 0.02


class Smoothers:
    """Keeps the latest smoothers and cells, whose radii and trees are costly to find again."""

    def __init__(self, tree: PointTree, adaptive: bool, apart: np.ndarray | None = None) -> None:
        room = max(1, _KEPT_NUMBERS // tree.size)
        self.get = lru_cache(room)(partial(Smoother, tree, apart=apart))
        self.cells = lru_cache(max(1, room // 2))(partial(merge_into_cells, tree, adaptive))
        self.count = lru_cache(1024)(typical_count)


class KernelScorer(Scorer):
    """``effort`` scales the budget, for callers that search many times.

    ``apart`` numbers groups, which the cross-validation then leaves out whole.
    """

    def __init__(
        self,
        tree: PointTree,
        options: LocalOptions,
        effort: float = 1.0,
        apart: np.ndarray | None = None,
    ) -> None:
        self.apart = apart
        self.tree = tree
        self.options = options
        self.effort = effort
        self.criterion = options.criterion
        self.adaptive = options.adaptive
        self.smooth = options.kernel != "boxcar"
        self.n = tree.size
        self.smoothers = Smoothers(tree, self.adaptive, apart)
        self._focus: Cells | None = None

    @abstractmethod
    def score(self, smoother: Smoother, runner: Runner) -> float: ...

    @property
    @abstractmethod
    def pair_seconds(self) -> float:
        """The cost of one pair of a location and a neighbour."""

    def usable(self, score: float, parameters: float, terms: int) -> float:
        allowed = parameters < self.options.most_parameters(self.n, terms)
        if self.apart is not None:  # they then count the observations with nobody left
            allowed = parameters <= MOST_STRANDED * self.n
        return score if allowed and math.isfinite(score) else math.inf

    def cells(self, weighting: Weighting, fineness: int) -> Cells | None:
        return self.smoothers.cells(cell_level(self.tree, weighting, fineness))

    def pass_seconds(self, bandwidth: float, cells: Cells | None = None) -> float:
        weighting, observations = self.options.weighting(bandwidth), self.tree
        if cells is not None:
            weighting, observations = cells.rescale(weighting), cells.tree
        count = self.smoothers.count(observations, self.tree, weighting)
        return _PASS_SECONDS + self.n * min(1.5 * count + 200, self.n) * self.pair_seconds

    def rough(self, bandwidth: float, runner: Runner) -> tuple[float, bool]:
        weighting = self.options.weighting(bandwidth)
        if self.pass_seconds(bandwidth) <= _EXACT_RUNG_SECONDS * self.effort:
            return self.score(self.smoothers.get(weighting, None), runner), True
        kernel = weighting.kernel
        cells = self.cells(weighting, _ROUGH_CELLS if kernel.compact else _ROUGH_CELLS // 2)
        shortened = replace(weighting, kernel=replace(kernel, reach=kernel.rough_reach))
        exact = cells is None and kernel.compact
        return self.score(self.smoothers.get(shortened, cells), runner), exact

    def focus(self, bandwidth: float) -> bool:
        self._focus = None
        affordable = max(2.0 * self.effort, 1e-5 * self.n)
        if self.pass_seconds(bandwidth) > affordable * (
            1 if self.apart is None else _GROUPED_EFFORT
        ):
            weighting = self.options.weighting(bandwidth)
            fineness = _CLOSE_CELLS if weighting.kernel.compact else _CLOSE_CELLS // 4
            self._focus = self.cells(weighting, fineness)
        return self._focus is None

    def close(self, bandwidths: Sequence[float], runner: Runner) -> Sequence[float]:
        return [
            self.score(self.smoothers.get(self.options.weighting(bandwidth), self._focus), step)
            for bandwidth, step in runner.each(bandwidths)
        ]

    def expense(self, bandwidths: Sequence[float]) -> float:
        middle = bandwidths[len(bandwidths) // 2]
        # With groups the curve is flat and noisy, and a close look at it gains nothing.
        effort = self.effort if self.apart is None else min(self.effort, _GROUPED_EFFORT)
        return len(bandwidths) * self.pass_seconds(middle, self._focus) / effort


class LinearScorer(KernelScorer):
    """For a least-squares problem. ``spent`` counts parameters used outside it."""

    def __init__(
        self,
        tree: PointTree,
        options: LocalOptions,
        problem: Problem,
        likelihood: GaussianLikelihood,
        effort: float = 1.0,
        spent: float = 0.0,
        apart: np.ndarray | None = None,
    ) -> None:
        super().__init__(tree, options, effort, apart)
        self.problem = problem
        self.likelihood = likelihood
        self.spent = spent

    @property
    def pair_seconds(self) -> float:
        return 1e-9 * (4 + 5 * self.adaptive + 0.07 * self.problem.products.shape[1])

    def score(self, smoother: Smoother, runner: Runner) -> float:
        columns = smoother.scores(runner, self.problem)
        return self._criterion(*score_totals(columns, self.problem.weights).sum(axis=1))

    def _criterion(self, rss: float, enp: float, left_out_squares: float) -> float:
        enp += self.spent
        score = self.likelihood.criteria(rss, enp, left_out_squares)[self.criterion]
        return self.usable(score, enp, self.problem.design.terms)

    def _sweep_expense(self, bandwidths: Sequence[float]) -> float:
        first, last = bandwidths[0], bandwidths[-1]
        compact = self.options.weighting(last).kernel.compact
        if not (self.adaptive and compact and self._focus is None and self.apart is None):
            return math.inf
        if last - first + 1 > 2 * len(bandwidths):
            return math.inf
        query = last * (_SORTED_NEIGHBOUR_SECONDS + 1e-9 * self.problem.products.shape[1])
        seconds = self.n * (query + (last - first + 1) * self.problem.solve_seconds)
        return seconds / (self.effort * max(4.0, 8e-5 * self.n))

    def close(self, bandwidths: Sequence[float], runner: Runner) -> Sequence[float]:
        if len(bandwidths) < 4 or self._sweep_expense(bandwidths) > super().expense(bandwidths):
            return super().close(bandwidths, runner)
        first, last = int(bandwidths[0]), int(bandwidths[-1])
        kernel = self.options.weighting(last).kernel
        totals = sweep(runner, self.tree, self.problem, kernel, first, last)
        return [self._criterion(*row) for row in totals.T[np.array(bandwidths, dtype=int) - first]]

    def expense(self, bandwidths: Sequence[float]) -> float:
        return min(self._sweep_expense(bandwidths), super().expense(bandwidths))
