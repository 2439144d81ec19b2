"""Scores subsets of the terms. For least squares, all of them share one bandwidth's moments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.runner import Runner, checkpoint
from ...estimation.observations import Observations
from ...geometry.blocks import AnyBlock
from ...geometry.metric import Metric
from ...geometry.tree import PointTree
from ...models.counts import CountScorer, count_problem
from ...models.global_regression import fit_global
from ...models.gwr import GWR
from ...search.plan import Plan
from ...search.scoring import KernelScorer, LinearScorer
from ...solver.design import Design
from ...solver.linear import FULL_LEVERAGE, Smoother
from ...solver.sweep import score_totals
from ...solver.systems import LEAST_TOTAL_WEIGHT, LocalSystems, Problem

Terms = tuple[int, ...]
_KEPT_BYTES = 400_000_000


class Score(NamedTuple):
    """``value`` is the criterion, infinite where the model cannot be fitted."""

    value: float
    aicc: float = math.nan


class _Moments(NamedTuple):
    """Of a block. ``own`` is each observation's weight in them, and None without its group."""

    rows: np.ndarray
    sums: np.ndarray
    own: np.ndarray | None


def _moments(block: AnyBlock, values: np.ndarray, own_distance2: np.ndarray | None) -> _Moments:
    sums, rows = block.sums(values), block.rows
    own = np.broadcast_to(block.own_weights, len(rows))
    if own_distance2 is not None:
        own = block.kernel.weigh(own_distance2[rows] / block.radii**2)
    once = block.distinct
    kept = own[once] if block.cv_groups is None else None
    return _Moments(rows[once], np.ascontiguousarray(sums[:, once]), kept)


def _totals(moments: _Moments, problem: Problem, subsets: Sequence[Terms]) -> np.ndarray:
    """For each subset: the block's shares of RSS, of tr S, and of the left-out squares."""
    design, rows, totals = problem.design, moments.rows, []
    places = np.zeros((design.terms, design.terms), dtype=int)
    places[np.triu_indices(design.terms)] = np.arange(design.triangle)
    x, y, weights = design.columns[rows].T.copy(), problem.response[rows], problem.weights[rows]
    blank = Design(np.zeros((1, design.terms - 1)))
    for terms in map(np.array, subsets):
        checkpoint()
        left, right = np.triu_indices(len(terms))
        sums = moments.sums[np.r_[places[terms[left], terms[right]], design.triangle + terms, -1]]
        fitted, leverage = LocalSystems(blank.part(terms), sums).fitted_and_leverage(x[terms])
        residuals = left_out = y - fitted[0]
        if moments.own is None:
            leverage = 1.0 * ~(sums[-1] > LEAST_TOTAL_WEIGHT * weights)
        else:
            leverage = np.minimum(leverage * weights * moments.own, 1.0)
            left_out = np.divide(residuals, 1 - leverage, y.copy(), where=leverage <= FULL_LEVERAGE)
        scores = score_totals(
            {"residuals": residuals, "leverage": leverage, "left_out": left_out}, weights
        )
        totals.append(scores.sum(axis=1))
    return np.array(totals)


def _fresh_totals(
    block: AnyBlock,
    values: np.ndarray,
    own_distance2: np.ndarray | None,
    problem: Problem,
    subsets: Sequence[Terms],
) -> np.ndarray:
    return _totals(_moments(block, values, own_distance2), problem, subsets)


class SubsetScorer:
    """A subset lists its terms in rising order, with the constant, 0. Each is scored once."""

    def __init__(self, model: GWR, data: Observations, plan: Plan, tree: PointTree) -> None:
        self._plan = plan
        self._model, self._data, self._tree, self._design = model, data, tree, Design(data.X)
        self._known: dict[tuple[Terms, float], Score] = {}
        self._scorer: KernelScorer
        if data.family == "gaussian":
            self._problem = Problem(self._design, data.y - np.median(data.y), data.weights)
            self._likelihood = data.likelihood()
            self._scorer = LinearScorer(tree, model, self._problem, self._likelihood, plan.exact)
            self._room = _KEPT_BYTES // self._problem.products.nbytes
            self._kept: dict[float, list[_Moments]] = {}
        else:
            self._overall = fit_global(
                data, plan, self._design, Metric(model.metric, model.rotation)
            )
            self._data = self._overall.data
            self._scorer = self._count_scorer((0,))
        self._smoother = lru_cache(16)(self._new_smoother)

    def _new_smoother(self, bandwidth: float) -> Smoother:
        """Cells stand in under a very wide kernel; not for counts, whose fits they would spoil."""
        groups = self._plan.cv_groups
        if self._plan.tolerance_factor and groups is None and self._data.family == "gaussian":
            quick = self._scorer.steady_smoother(bandwidth)
            if quick.cells is not None:
                return quick
        return Smoother(self._tree, self._model.weighting(bandwidth), None, groups)

    def _count_scorer(self, terms: Terms) -> CountScorer:
        problem = count_problem(self._data, self._design.part(np.array(terms)))
        return CountScorer(self._tree, self._model, problem, self._overall, self._data)

    def _of_counts(self, subsets: list[Terms], bandwidth: float, runner: Runner) -> list[Score]:
        """Their working weights differ, so they share only the neighbours."""
        smoother, is_aicc = self._smoother(bandwidth), self._model.criterion == "aicc"
        values = (
            self._count_scorer(terms).score(smoother, step) for terms, step in runner.each(subsets)
        )
        return [Score(value, value if is_aicc else math.nan) for value in values]

    def _of_squares(self, subsets: list[Terms], bandwidth: float, runner: Runner) -> list[Score]:
        stage = runner.stages(moments=1, subsets=1)
        smoother, problem = self._smoother(bandwidth), self._problem
        neighbourhoods, cells, width = (
            smoother.neighbourhoods,
            smoother.cells,
            2 * problem.products.shape[1],
        )
        blocks = self._kept.pop(bandwidth, None)
        if blocks is None:
            given = (
                (problem.products, None)
                if cells is None
                else (cells.total(problem.products), cells.own_distance2)
            )
            if not self._room:
                fresh = neighbourhoods.each(
                    stage.moments, _fresh_totals, *given, problem, subsets, width=width
                )
                return [self._score_of(*each) for each in sum(part for _, part in fresh)]
            blocks = [
                each
                for _, each in neighbourhoods.each(stage.moments, _moments, *given, width=width)
            ]
        self._kept = dict([*self._kept.items(), (bandwidth, blocks)][-self._room :])
        totals = np.sum(list(stage.subsets.map(_totals, blocks, problem, subsets)), axis=0)
        return [self._score_of(*each) for each in totals]

    def _score_of(self, rss: float, enp: float, left_out: float) -> Score:
        criteria = self._likelihood.criteria(rss, enp, left_out)
        value = self._scorer.usable(criteria[self._model.criterion], enp, self._design.terms)
        return Score(value, criteria["aicc"] if self._plan.cv_groups is None else math.nan)

    def scores(self, subsets: Sequence[Terms], bandwidth: float, runner: Runner) -> list[Score]:
        fewest = self._model.adaptive and self._model.weighting(1).kernel.compact
        new = [terms for terms in subsets if (terms, bandwidth) not in self._known]
        new = [terms for terms in new if not (fewest and bandwidth < len(terms) + 2)]
        if new:
            score = self._of_squares if self._data.family == "gaussian" else self._of_counts
            with np.errstate(all="ignore"):
                found = score(new, bandwidth, runner)
            self._known.update(((terms, bandwidth), each) for terms, each in zip(new, found))
        return [self._known.get((terms, bandwidth), Score(math.inf)) for terms in subsets]
