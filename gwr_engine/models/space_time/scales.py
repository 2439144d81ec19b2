"""The joint search: a grid over time scales and bandwidths, then a descent from its best point.

Every scale is a multiple of the map's size over the times' span, so the unit of time has no say.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.errors import present
from ...base.limits import DEFAULT_SEED
from ...base.runner import Runner
from ...base.times import usual_span, usual_step
from ...estimation.observations import Observations
from ...fitting.local_model import LocalModel
from ...geometry.metric import Metric, in_space
from ...geometry.tree import PointTree
from ...search.criteria import CLEAR_GAIN
from ...search.plan import Plan
from ...search.scoring import KernelScorer, LinearScorer
from ...solver.design import Design
from ...solver.systems import Problem
from ..counts import CountScorer, count_problem
from ..global_regression import fit_global

# The rows that score the grid, and those that score the descent.
_GRID_ROWS, _CLOSE_ROWS = 1200, 20_000
_GRID_PACE, _SCALE_PACE, _BANDWIDTH_PACE = 3.0, 1.7, 1.35
# Up to this many rows, a second and finer descent is cheap.
_FEW_ROWS, _FINE_PACE = 3000, 1.2
# No local fit can tell apart shorter stretches of time than this many rows fill.
_BRIEFEST_ROWS = 20
_PARTS, _SURE, _FAIRLY_SURE = 16, 2.3, 1.5


class Choice(NamedTuple):
    scale: float
    bandwidth: float


def descend(
    score: Callable[[float], float], start: float, pace: float, low: float, high: float
) -> tuple[float, float]:
    """Walks downhill by factors of ``pace``. Returns the lowest point of a parabola there."""

    def size(step: float) -> float:
        return min(max(start * pace**step, low), high)

    height, at = lru_cache(None)(lambda value: float(f"{score(value):.12g}")), 0
    while (best := min((at, at - 1, at + 1), key=lambda step: height(size(step)))) != at:
        at = best
    sizes = [size(at + step) for step in (-1, 0, 1)]
    heights = np.array([height(each) for each in sizes])
    if len(set(sizes)) < 3 or not np.isfinite(heights).all() or heights.max() == heights[1]:
        return sizes[1], float(heights[1])
    bend, slope, _ = np.polyfit(np.log(np.divide(sizes, sizes[1])), heights - heights[1], 2)
    return sizes[1] * math.exp(-slope / (2 * bend)), float(heights[1] - slope**2 / (4 * bend))


def _grid(low: float, high: float) -> list[float]:
    steps = math.ceil(math.log(high / low, _GRID_PACE) - 1e-6)
    return np.geomspace(low, high, steps + 1).tolist()


class ScaleSearch:
    """``model_at`` gives the model with a time scale. Scores are on the scale of AICc."""

    def __init__(
        self, model_at: Callable[[float], LocalModel], data: Observations, plan: Plan
    ) -> None:
        self._model_at, self._model, self._plan, self.n = model_at, model_at(0.0), plan, data.n
        self._design = design = Design(data.X, strict=data.strict_terms)
        metric, times = Metric(self._model.metric, self._model.rotation), present(data.times)
        if data.family == "gaussian":
            self._problem = Problem(design, data.y - np.median(data.y), data.weights)
        else:
            self._overall = fit_global(data, plan, design, in_space(metric))
            data = self._overall.data
            self._counts = count_problem(data, design)
        self._data, self._scorer = data, lru_cache(1)(self._new_scorer)
        points = metric.embed(data.coords)
        self._diameter = float(metric.distance(np.linalg.norm([np.ptp(points, axis=0)], axis=1))[0])
        self._span = usual_span(times)
        briefest = max(usual_step(times), self._span * _BRIEFEST_ROWS / data.n)
        self._highest = 2 * self._diameter / min(briefest, self._span)
        self._order = self._scorer(self._diameter / self._span).tree.order
        self._close = self._sample(_CLOSE_ROWS)

    def _new_scorer(self, scale: float) -> KernelScorer:
        model, data = self._model_at(scale), self._data
        tree: PointTree = model.build_tree(data.places, self._design.terms)
        if data.family != "gaussian":
            return CountScorer(tree, model, self._counts, self._overall, data)
        likelihood = data.likelihood()
        return LinearScorer(tree, model, self._problem, likelihood, self._plan.exact)

    def _sample(self, count: int) -> np.ndarray:
        if self.n < 1.5 * count:
            return self._order
        edges = np.linspace(0, self.n, count + 1).astype(int)
        return self._order[np.random.default_rng(DEFAULT_SEED).integers(edges[:-1], edges[1:])]

    def _scores(self, at: Choice, parts: list[np.ndarray], runner: Runner) -> np.ndarray:
        scorer, rows = self._scorer(at.scale), np.concatenate(parts)
        smoother = scorer.steady_smoother(round(at.bandwidth) if scorer.adaptive else at.bandwidth)
        if len(rows) < self.n:
            smoother.neighbourhoods = smoother.neighbourhoods.at_rows(rows)
        with np.errstate(all="ignore"):
            scores = np.array(scorer.score_subsets(smoother, parts, runner))
            return self.n * np.log(scores + 1e-300) if scorer.criterion == "cv" else scores

    def _limits(self, scale: float) -> tuple[float, float]:
        if self._model.bandwidth is not None:
            return self._model.bandwidth, self._model.bandwidth
        return self._model.search_range(self._scorer(scale).tree, self._design.terms)

    def _best_at(
        self, start: Choice, rows: np.ndarray, pace: float, runner: Runner
    ) -> tuple[float, float]:
        """The best bandwidth for that scale, and its score."""

        def score(bandwidth: float) -> float:
            return self._scores(Choice(start.scale, bandwidth), [rows], runner)[0]

        return descend(score, start.bandwidth, pace, *self._limits(start.scale))

    def _scan(self, lowest: float, runner: Runner) -> Choice | None:
        rows, found = self._sample(_GRID_ROWS), {}
        for scale, step in runner.each(_grid(lowest, self._highest)):
            evaluations = step.open_ended(passes=8)
            grid = [Choice(scale, bandwidth) for bandwidth in _grid(*self._limits(scale))]
            scores = [float(f"{self._scores(at, [rows], evaluations)[0]:.12g}") for at in grid]
            start = grid[int(np.argmin(scores))]
            bandwidth, score = self._best_at(start, rows, self._pace(_GRID_PACE**0.5), evaluations)
            found[Choice(scale, bandwidth)] = float(f"{score:.10g}")
        best = min(found, key=found.__getitem__)
        return best if found[best] < math.inf else None

    def _pace(self, in_rows: float) -> float:
        """A small step in distance is a large one in rows."""
        return in_rows if self._model.adaptive else in_rows**0.5

    def best(self, plain_reach: float, runner: Runner) -> Choice | None:
        """Among scales above 0. At the lowest, the whole span is a part of ``plain_reach``."""
        stage = runner.stages(grid=4, descent=6)
        lowest = 0.5 * (min(plain_reach, self._diameter) or self._diameter / 100) / self._span
        lowest = min(lowest, self._highest / _GRID_PACE)
        start = self._scan(lowest, stage.grid)
        if start is None:
            return None
        evaluations, bandwidths = (
            stage.descent.open_ended(passes=12),
            {start.scale: start.bandwidth},
        )

        def profile(scale: float) -> float:
            nearest = min(bandwidths, key=lambda other: abs(math.log(other / scale)))
            # A fixed kernel must widen to keep its share of the rows.
            guess = bandwidths[nearest] * (scale / nearest) ** (
                0 if self._model.adaptive else 1 / 3
            )
            pace = self._pace(_BANDWIDTH_PACE)
            bandwidths[scale], score = self._best_at(
                Choice(scale, guess), self._close, pace, evaluations
            )
            return score

        scale, limits = start.scale, (lowest / _GRID_PACE, self._highest)
        for pace in (_SCALE_PACE, _FINE_PACE) if self.n <= _FEW_ROWS else (_SCALE_PACE,):
            scale = descend(profile, scale, pace, *limits)[0]
        nearest = min(bandwidths, key=lambda other: abs(math.log(other / scale)))
        return Choice(scale, bandwidths[nearest])

    def helps(self, timed: Choice, plain_bandwidth: float, runner: Runner) -> bool:
        """The gain must hold from one set of rows, or of groups, to the next.

        Time also flattens the kernel over the map, so it must beat shuffled times too.
        """
        groups, rows, evaluations = self._plan.cv_groups, self._close, runner.open_ended(passes=3)
        dealt = (np.arange(len(rows)) if groups is None else groups[rows]) % _PARTS
        parts = [rows[dealt == part] for part in np.unique(dealt)]
        plain, ours = (
            self._scores(at, parts, evaluations) for at in (Choice(0.0, plain_bandwidth), timed)
        )
        sure = _SURE if groups is not None or self._plan.estimates_errors else _FAIRLY_SURE
        return _clearly_lower(ours, plain, sure) and _clearly_lower(
            ours, self._shuffled()._scores(timed, parts, evaluations), _FAIRLY_SURE
        )

    def _shuffled(self) -> ScaleSearch:
        other, data = copy.copy(self), self._data
        times, in_order = present(data.times).copy(), np.lexsort([data.y, *data.places.T])
        times[in_order] = times[np.random.default_rng(DEFAULT_SEED).permutation(in_order)]
        other._data, other._scorer = data.changed(times=times), lru_cache(1)(other._new_scorer)
        return other


def _clearly_lower(ours: np.ndarray, theirs: np.ndarray, standard_errors: float) -> bool:
    known = np.isfinite(theirs) & np.isfinite(ours)
    if not known.any():
        return bool(np.isfinite(ours).any())
    gains = theirs[known] - ours[known]
    std_error = gains.std(ddof=1) / math.sqrt(len(gains)) if len(gains) > 1 else 0.0
    return bool(gains.mean() > max(CLEAR_GAIN, standard_errors * std_error))
