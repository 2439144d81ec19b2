"""Scores bandwidths for the search, choosing by estimated cost between exact and quick ways."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import cast

import numpy as np

from ..base.runner import Runner
from ..geometry.cells import Cells, cell_level, merge_into_cells
from ..geometry.kernels import Kernel, Weighting
from ..geometry.metric import is_minkowski
from ..geometry.neighbourhoods import Columns, Neighbourhoods, typical_count
from ..geometry.travel.tree import LANDMARKS_TO_GUIDE, TravelTree
from ..geometry.tree import PointTree
from ..solver.arrays import Scores
from ..solver.linear import Smoother
from ..solver.sweep import score_totals, sweep
from ..solver.systems import Problem
from .bandwidth import Scorer
from .criteria import GaussianLikelihood
from .options import LocalOptions
from .plan import EXACT_PLAN, Plan
from .precision import path_seconds
from .screening import FEWEST_OBSERVATIONS, Sample

# Cells inside the bandwidth, for coarse scores and for fine ones of a very wide kernel.
_COARSE_CELLS, _FINE_CELLS = 24, 160
# Costs in seconds of one core. They are constants, so that every machine searches alike.
_PASS_SECONDS = 1e-3
_SORTED_NEIGHBOUR_SECONDS = 1.3e-7
_EXACT_GRID_SECONDS = 8e-3
_MERGE_SECONDS = 1.0e-6
_PASSES_PER_PATH, _DEAR_PATH_SECONDS = 4, 1.0
# Up to this size, a sample is too small to share among threads.
_SIDE_BY_SIDE_UP_TO = 30_000
_KEPT_NUMBERS = 3_000_000
_STEADY_COUNT = 1500
_SOLVED_PER_DOUBLING, _FEWEST_SOLVED = 16, 12
_GROUPED_EFFORT, MOST_ISOLATED = 0.05, 0.02


def _fine_cell_count(kernel: Kernel) -> int:
    return _FINE_CELLS if kernel.compact else _FINE_CELLS // 4


def held_out_smoother(neighbourhoods: Neighbourhoods, cv_groups: np.ndarray) -> Smoother:
    """The same kernels without each location's group. A blend cannot leave one out; cells can."""
    if not neighbourhoods.tolerance:
        return Smoother.over(neighbourhoods.without_groups(cv_groups))
    tree, weighting = neighbourhoods.observations, neighbourhoods.weighting
    level = cell_level(tree, weighting, _fine_cell_count(weighting.kernel))
    return Smoother(tree, weighting, merge_into_cells(tree, weighting.adaptive, level), cv_groups)


class Smoothers:
    """Keeps the latest smoothers and cells, whose radii and trees are costly to find again."""

    def __init__(
        self, tree: PointTree, adaptive: bool, cv_groups: np.ndarray | None = None
    ) -> None:
        room = max(1, _KEPT_NUMBERS // tree.size)
        self.get = lru_cache(room)(partial(Smoother, tree, cv_groups=cv_groups))
        self.cells = lru_cache(max(1, room // 2))(partial(merge_into_cells, tree, adaptive))
        self.count = lru_cache(1024)(typical_count)


class KernelScorer(Scorer):
    """Callers that search many times scale the budget by ``effort``, and share ``smoothers``."""

    def __init__(
        self,
        tree: PointTree,
        options: LocalOptions,
        plan: Plan = EXACT_PLAN,
        effort: float = 1.0,
        smoothers: Smoothers | None = None,
    ) -> None:
        self.cv_groups, self.may_approximate = plan.cv_groups, bool(plan.tolerance_factor)
        self.tree = tree
        self.options = options
        self.effort = effort
        self.criterion = options.criterion
        self.adaptive = options.adaptive
        self.smooth = options.kernel != "boxcar"
        self.n = tree.size
        self.smoothers = smoothers or Smoothers(tree, self.adaptive, plan.cv_groups)
        self._fine_cells: Cells | None = None
        if isinstance(tree, TravelTree) and options.bandwidth is None:
            tree.routes.expect_search()

    @abstractmethod
    def score(self, smoother: Smoother, runner: Runner) -> float: ...

    @property
    @abstractmethod
    def pair_seconds(self) -> float:
        """The cost of one pair of a location and a neighbour."""

    @property
    def location_seconds(self) -> float:
        """The cost of a location itself, where that is not small beside that of its pairs."""
        return 0.0

    @property
    def is_flat(self) -> bool:
        """With groups or kriging, the curve is flat and noisy. Fine scores gain nothing."""
        return self.cv_groups is not None

    @property
    def units(self) -> int:
        return self.n if self.cv_groups is None else len(np.unique(self.cv_groups))

    def usable(self, score: float, parameters: float, terms: int) -> float:
        allowed = parameters < self.options.most_parameters(self.n, terms)
        if self.cv_groups is not None:  # they then count the observations with nobody left
            allowed = parameters <= MOST_ISOLATED * self.n
        return score if allowed and math.isfinite(score) else math.inf

    def cells(self, weighting: Weighting, fineness: int, is_rough: bool = False) -> Cells | None:
        return self.smoothers.cells(cell_level(self.tree, weighting, fineness, is_rough))

    def pass_seconds(self, bandwidth: float, cells: Cells | None = None) -> float:
        weighting, observations = self.options.weighting(bandwidth), self.tree
        if cells is not None:
            weighting, observations = cells.rescale(weighting), cells.tree
        count = self.smoothers.count(observations, self.tree, weighting)
        weighing = self.n * min(1.5 * count + 200, self.n) * self.pair_seconds
        return _PASS_SECONDS + weighing + self.n * self.location_seconds

    def path_seconds(self, bandwidth: float) -> float:
        """One pass's share of the time for finding its neighbours along any network."""
        count = self.smoothers.count(self.tree, self.tree, self.options.weighting(bandwidth))
        return path_seconds(self.tree, count) / _PASSES_PER_PATH

    def has_dear_neighbours(self, bandwidth: float) -> bool:
        weighting, tree = self.options.weighting(bandwidth), self.tree
        if not (isinstance(tree, TravelTree) and tree.may_estimate(weighting, LANDMARKS_TO_GUIDE)):
            return False
        return self.path_seconds(bandwidth) > _DEAR_PATH_SECONDS

    def _coarse_smoother(self, bandwidth: float, on_cells: bool = True) -> Smoother:
        weighting = self.options.weighting(bandwidth)
        kernel, cells = weighting.kernel, None
        if on_cells:
            fineness = _COARSE_CELLS if kernel.compact else _COARSE_CELLS // 2
            cells = self.cells(weighting, fineness, is_rough=True)
        shortened = replace(weighting, kernel=replace(kernel, reach=kernel.rough_reach))
        return self.smoothers.get(shortened, cells)

    def steady_smoother(self, bandwidth: float) -> Smoother:
        """Exact, unless the kernel is so wide that fine cells are as good."""
        weighting, cells = self.options.weighting(bandwidth), None
        kernel = replace(weighting.kernel, reach=weighting.kernel.rough_reach)
        weighting = replace(weighting, kernel=kernel)
        if self.smoothers.count(self.tree, self.tree, weighting) > _STEADY_COUNT:
            cells = self.cells(weighting, 2 * _fine_cell_count(kernel))
        return Smoother(self.tree, weighting, cells, self.cv_groups)

    def coarse_score(self, bandwidth: float, runner: Runner) -> tuple[float, bool]:
        weighting = self.options.weighting(bandwidth)
        if self.pass_seconds(bandwidth) <= _EXACT_GRID_SECONDS * self.effort:
            return self.score(self.smoothers.get(weighting, None), runner), True
        stage = runner.stages(cells=0, score=1)
        smoother = stage.cells.call(self._coarse_smoother, bandwidth)
        is_exact = smoother.cells is None and weighting.kernel.compact
        return self.score(smoother, stage.score), is_exact

    def score_subsets(
        self, smoother: Smoother, parts: list[np.ndarray], runner: Runner
    ) -> list[float] | None:
        """The score that each part of the locations suggests for all. Not every model can tell."""
        return None

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self.tree)

    def sampled(self, bandwidths: Sequence[float], runner: Runner) -> np.ndarray | None:
        if self.n < FEWEST_OBSERVATIONS:
            return None
        score = partial(self._sampled, self._sample)
        if self.n > _SIDE_BY_SIDE_UP_TO:
            rows = [score(size, step) for size, step in runner.each(bandwidths)]
        else:
            rows = runner.together(*(partial(score, size, Runner(1)) for size in bandwidths))
        return None if rows[0] is None else np.array(rows)

    def _sampled(self, sample: Sample, bandwidth: float, runner: Runner) -> list[float] | None:
        merging = self.pass_seconds(bandwidth) * sample.size / self.n > _MERGE_SECONDS * self.n
        merging |= isinstance(self.tree, TravelTree)
        smoother = copy.copy(self._coarse_smoother(bandwidth, merging))
        smoother.neighbourhoods = smoother.neighbourhoods.sampled(sample.level, sample.tiles)
        with np.errstate(all="ignore"):
            return self.score_subsets(smoother, sample.parts, runner)

    def approximate_score(self, bandwidth: float, near: float, runner: Runner) -> float:
        weighting = self.options.weighting(bandwidth)
        fineness = _fine_cell_count(weighting.kernel)
        cells = self.cells(self.options.weighting(near), fineness, is_rough=True)
        return self.score(self.smoothers.get(weighting, cells), runner)

    @property
    def is_approximate(self) -> bool:
        return self.may_approximate and self._fine_cells is not None

    def prepare_near(self, bandwidth: float) -> bool:
        self._fine_cells = None
        affordable = max(2.0 * self.effort, 1e-5 * self.n)
        seconds = self.pass_seconds(bandwidth) + self.path_seconds(bandwidth)
        if seconds > affordable * (_GROUPED_EFFORT if self.is_flat else 1):
            weighting = self.options.weighting(bandwidth)
            self._fine_cells = self.cells(weighting, _fine_cell_count(weighting.kernel))
        return self._fine_cells is None

    def fine_scores(self, bandwidths: Sequence[float], runner: Runner) -> Sequence[float]:
        return [
            self.score(
                self.smoothers.get(self.options.weighting(bandwidth), self._fine_cells), step
            )
            for bandwidth, step in runner.each(bandwidths)
        ]

    def relative_cost(self, bandwidths: Sequence[float]) -> float:
        middle = bandwidths[len(bandwidths) // 2]
        effort = min(self.effort, _GROUPED_EFFORT) if self.is_flat else self.effort
        return len(bandwidths) * self.pass_seconds(middle, self._fine_cells) / effort


class LinearScorer(KernelScorer):
    """For a least-squares problem."""

    def __init__(
        self,
        tree: PointTree,
        options: LocalOptions,
        problem: Problem,
        likelihood: GaussianLikelihood,
        plan: Plan = EXACT_PLAN,
        effort: float = 1.0,
        smoothers: Smoothers | None = None,
    ) -> None:
        super().__init__(tree, options, plan, effort, smoothers)
        self.problem = problem
        self.likelihood = likelihood

    @property
    def is_flat(self) -> bool:
        return super().is_flat or self.problem.kriging_adjusted is not None

    @property
    def pair_seconds(self) -> float:
        return 1e-9 * (4 + 5 * self.adaptive + 0.07 * self.problem.products.shape[1])

    def score(self, smoother: Smoother, runner: Runner) -> float:
        columns = smoother.scores(runner, self.problem)
        return self._criterion(*score_totals(columns, self.problem.weights).sum(axis=1))

    def score_subsets(
        self, smoother: Smoother, parts: list[np.ndarray], runner: Runner
    ) -> list[float]:
        columns, scores = smoother.scores(runner, self.problem), []
        for rows in parts:
            some = cast(
                Scores, {name: values[rows] for name, values in cast(Columns, columns).items()}
            )
            totals = score_totals(some, self.problem.weights[rows]).mean(axis=1)
            scores.append(self._criterion(*(self.n * totals)))
        return scores

    def _criterion(self, rss: float, enp: float, left_out_squares: float) -> float:
        score = self.likelihood.criteria(rss, enp, left_out_squares)[self.criterion]
        return self.usable(score, enp, self.problem.design.terms)

    @property
    def sweeps(self) -> bool:
        ranks = self.options.weighting(1).kernel.compact and is_minkowski(self.tree.metric)
        plain = self.cv_groups is None and self.problem.kriging_adjusted is None
        return self.adaptive and ranks and self._fine_cells is None and plain

    @property
    def interpolates(self) -> bool:
        is_large = self.n >= FEWEST_OBSERVATIONS
        return self.may_approximate and self.sweeps and self.smooth and is_large

    def _sweep_cost(self, bandwidths: Sequence[float]) -> float:
        first, last = bandwidths[0], bandwidths[-1]
        if not self.sweeps or last - first + 1 > 2 * len(bandwidths):
            return math.inf
        query = last * (_SORTED_NEIGHBOUR_SECONDS + 1e-9 * self.problem.products.shape[1])
        seconds = self.n * (query + (last - first + 1) * self.problem.solve_seconds)
        return seconds / (self.effort * max(4.0, 8e-5 * self.n))

    def fine_scores(self, bandwidths: Sequence[float], runner: Runner) -> Sequence[float]:
        if len(bandwidths) < 4 or self._sweep_cost(bandwidths) > super().relative_cost(bandwidths):
            return super().fine_scores(bandwidths, runner)
        first, last = int(bandwidths[0]), int(bandwidths[-1])
        kernel = self.options.weighting(last).kernel
        stride = 1
        if self.interpolates:
            stride = max(1, min(first // _SOLVED_PER_DOUBLING, (last - first) // _FEWEST_SOLVED))
        totals = sweep(runner, self.tree, self.problem, kernel, first, last, stride)
        return [self._criterion(*row) for row in totals.T[np.array(bandwidths, dtype=int) - first]]

    def relative_cost(self, bandwidths: Sequence[float]) -> float:
        return min(self._sweep_cost(bandwidths), super().relative_cost(bandwidths))
