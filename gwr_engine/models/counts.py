"""GWR of counts: Poisson, binomial and negative binomial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from ..estimation.diagnostics import count_diagnostics, held_out_error
from ..estimation.kernel_estimator import KernelEstimator, LocalR2, local_r2_deviance
from ..estimation.observations import Observations
from ..estimation.solution import Solution
from ..fitting.assembly import count_solution
from ..fitting.local_fit import local_solution
from ..fitting.local_model import LocalModel
from ..geometry.metric import in_space
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.travel.tree import LANDMARKS_TO_CHOOSE, TravelTree
from ..geometry.tree import PointTree
from ..search.criteria import information_criteria
from ..search.plan import Plan
from ..search.precision import SEARCH_TOLERANCE, can_blend, neighbourhoods_for
from ..search.record import Search
from ..search.scoring import KernelScorer, held_out_smoother
from ..solver.arrays import Solved
from ..solver.design import Design, SlopedDesign
from ..solver.families import best_theta
from ..solver.irls import CountProblem, fit_counts, predict_counts, score_counts
from ..solver.linear import Smoother
from ..solver.systems import Problem
from .global_regression import GlobalSolution, fit_global

_EXACT_GRID_SECONDS, _BLENDED_SCORE_SECONDS, _ESTIMATED_SCORE_SECONDS = 1.0, 0.7, 15.0
# The change in a typical count's variance at which θ has settled, and that is worth a new search.
_SETTLED, _MOVED = 1e-3, 0.1
_MOST_SEARCHES, _MOST_REFITS = 3, 8
# About 2 tr S − tr S'S over tr S.
_VARIANCE_LOST = 1.3


def _own_fits(
    smoother: Smoother, problem: CountProblem, start: np.ndarray, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """The linear predictor and the leverage. On cells, one step from ``start`` must do."""
    if smoother.cells is None:
        columns = smoother.neighbourhoods.collect(
            runner, score_counts, problem, width=problem.design.width
        )
        return columns["eta"], columns["leverage"]
    linear = problem.linearised(start)
    columns = smoother.scores(runner, linear)
    return linear.response - columns["residuals"][:, 0], columns["leverage"]


class CountScorer(KernelScorer):
    """Iterates to convergence. Only costly coarse scores take one step from the global fit.

    A ``provisional`` search takes that step wherever it would otherwise blend.
    """

    def __init__(
        self,
        tree: PointTree,
        model: LocalModel,
        problem: CountProblem,
        overall: GlobalSolution,
        data: Observations,
        provisional: bool = False,
    ) -> None:
        super().__init__(tree, model, overall.plan)
        self.problem, self.data, self.provisional = problem, data, provisional
        self._dispersions, self._blends = overall.plan.dispersions, False
        self._global_eta = overall.details.linear_predictor

    @property
    def pair_seconds(self) -> float:
        return 1e-9 * (35 + 0.4 * self.problem.products.shape[1])

    def score(self, smoother: Smoother, runner: Runner) -> float:
        eta, leverage = _own_fits(smoother, self.problem, self._global_eta, runner)
        score = self._criterion(eta, leverage)
        return self.usable(score, float(leverage.sum()), self.problem.design.terms)

    def score_subsets(
        self, smoother: Smoother, parts: list[np.ndarray], runner: Runner
    ) -> list[float]:
        eta, leverage = _own_fits(smoother, self.problem, self._global_eta, runner)
        scores, terms = [], self.problem.design.terms
        for rows in parts:
            score = self._criterion(eta[rows], leverage[rows], rows)
            scores.append(self.usable(score, self.n * float(leverage[rows].mean()), terms))
        return scores

    def _criterion(self, eta: np.ndarray, leverage: np.ndarray, rows: Any = slice(None)) -> float:
        """Sums over a part of the ``rows`` are scaled up to all.

        The part's own AICc would correct for a small sample, and so punish a rich model too hard.
        """
        data = self.data.subset(rows)
        if self.cv_groups is not None:
            return held_out_error(data, eta)
        with np.errstate(over="ignore"):
            figures = count_diagnostics(data, eta, leverage)
        scale, n = self.data.n / data.n, self.data.n
        if self.criterion == "cv":
            return figures.cv
        if self._dispersions is None:
            loss = figures.aic - 2 * (figures.enp + data.estimates_theta)
            parameters = scale * figures.enp + data.estimates_theta
        else:
            # A parameter gains as much deviance by chance as its observations are overdispersed.
            dispersions = self._dispersions[rows]
            mean = float(dispersions.mean())
            loss, parameters = figures.rss / mean, scale * float(leverage @ dispersions) / mean
        return information_criteria(scale * loss, parameters, n)[self.criterion]

    def coarse_score(self, bandwidth: float, runner: Runner) -> tuple[float, bool]:
        seconds = self.pass_seconds(bandwidth) + self.path_seconds(bandwidth)
        if seconds > max(_EXACT_GRID_SECONDS, 5e-5 * self.n):
            return super().coarse_score(bandwidth, runner)
        return super().fine_scores([bandwidth], runner)[0], True

    def prepare_near(self, bandwidth: float) -> bool:
        weighting = self.options.weighting(bandwidth)
        count = self.smoothers.count(self.tree, self.tree, weighting)
        slow = self.pass_seconds(bandwidth) > _BLENDED_SCORE_SECONDS
        # A blend cannot leave a location's group out.
        may_blend = self.may_approximate and self.cv_groups is None
        self._blends = may_blend and slow and can_blend(weighting, count, self.tree)
        if isinstance(self.tree, TravelTree) and self.cv_groups is None:
            slow = self.path_seconds(bandwidth) > _ESTIMATED_SCORE_SECONDS
            self._blends = slow and self.tree.may_estimate(weighting, LANDMARKS_TO_CHOOSE)
        return not self._blends

    @property
    def is_approximate(self) -> bool:
        return self._blends

    def fine_scores(self, bandwidths: Sequence[float], runner: Runner) -> Sequence[float]:
        if not self._blends:
            return super().fine_scores(bandwidths, runner)
        scores = []
        for bandwidth, step in runner.each(bandwidths):
            if self.provisional:
                scores.append(self.score(self._coarse_smoother(bandwidth), step))
                continue
            neighbourhoods = Neighbourhoods(self.tree, self.tree, self.options.weighting(bandwidth))
            scores.append(self.score(Smoother.over(neighbourhoods.blended(SEARCH_TOLERANCE)), step))
        return scores

    def coarse_fits(self, bandwidth: float, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
        return _own_fits(self._coarse_smoother(bandwidth), self.problem, self._global_eta, runner)


def count_problem(data: Observations, design: Design) -> CountProblem:
    return CountProblem(design, data.distribution, data.y, data.size, data.weights)


def _variance_change(data: Observations, other: Observations) -> float:
    """The log ratio of a typical count's variances under the two θ."""
    mean = float(data.y.mean())
    return abs(math.log1p(mean / present(data.theta)) - math.log1p(mean / present(other.theta)))


class _CountFitter:
    """``data`` carries the current θ, if the family has one."""

    def __init__(self, model: LocalModel, data: Observations, plan: Plan, runner: Runner) -> None:
        stage = runner.stages(index=1, global_fit=2)
        self.model, self.design = model, Design(data.X, strict=data.strict_terms)
        self.tree = stage.index.call(model.build_tree, data.places, self.design.terms, data.routes)
        metric = in_space(self.tree.metric)
        self.overall = stage.global_fit.call(fit_global, data, plan, self.design, metric)
        self.data = self.overall.data
        # The fits at the current θ, if settling it has left them.
        self.solved: Solved | None = None

    def choose(self, runner: Runner) -> tuple[Neighbourhoods, Search | None]:
        """A global θ takes what varies over the map for noise, so the two are found in turn."""
        rounds = runner.open_ended(passes=1.5 if self.data.estimates_theta else 1)
        provisional, searches = self.data.estimates_theta, 0
        while searches < _MOST_SEARCHES:
            stage = rounds.stages(
                products=1,
                search=80,
                neighbourhoods=0.1,
                theta=19 if self.data.estimates_theta else 0,
            )
            problem = stage.products.call(count_problem, self.data, self.design)
            scorer = CountScorer(
                self.tree, self.model, problem, self.overall, self.data, provisional
            )
            provisional = False
            weighting, search = self.model.choose(
                scorer, self.tree, self.design.terms, stage.search
            )
            if scorer.provisional and scorer.is_approximate:
                eta, leverage = scorer.coarse_fits(weighting.bandwidth, stage.theta)
                self.data = self._with_best_theta(eta, np.clip(_VARIANCE_LOST * leverage, 0, 1))
                continue
            searched, searches = self.data, searches + 1
            factor = self.overall.plan.tolerance_factor
            neighbourhoods = neighbourhoods_for(
                problem, self.tree, weighting, factor, stage.neighbourhoods
            )
            if not searched.estimates_theta:
                break
            self._settle_theta(neighbourhoods, stage.theta)
            if search is None or _variance_change(searched, self.data) < _MOVED:
                break
        return neighbourhoods, search

    def _settle_theta(self, neighbourhoods: Neighbourhoods, runner: Runner) -> None:
        refits, self.solved = runner.open_ended(passes=3), None
        for _ in range(_MOST_REFITS):
            data, problem = self.data, count_problem(self.data, self.design)
            columns = self.solve(neighbourhoods, problem, refits)
            # An observation's residual lacks 2s − Σs² of its variance.
            spread = problem.linearised(columns["eta"].clip(-200, 200)).weights
            lost_variance = np.clip(
                2 * columns["leverage"] - spread * columns["value_variance"], 0, 1
            )
            self.data = refits.call(self._with_best_theta, columns["eta"], lost_variance)
            if _variance_change(data, self.data) < _SETTLED:
                if neighbourhoods.tolerance:  # a blend could not tell the two θ apart
                    self.data, self.solved = data, columns
                return

    def _with_best_theta(self, eta: np.ndarray, lost_variance: np.ndarray) -> Observations:
        data, known = self.data, np.isfinite(lost_variance + eta)
        given = (data.y, data.size, data.weights, eta, lost_variance)
        return data.changed(theta=best_theta(*(a[known] for a in given))) if known.any() else data

    def solve(
        self, neighbourhoods: Neighbourhoods, problem: CountProblem, runner: Runner
    ) -> Solved:
        plain = Problem(problem.design, self.data.y, self.data.weights)
        return neighbourhoods.collect(
            runner, fit_counts, problem, plain, width=problem.design.width
        )


def solve_counts(
    title: str,
    model: LocalModel,
    data: Observations,
    plan: Plan,
    runner: Runner,
    local_linear: bool = False,
) -> Solution[None, float]:
    stage = runner.stages(
        setup=2, search=73, solve=22, local_r2=2, groups=0 if plan.cv_groups is None else 9
    )
    fitter = _CountFitter(model, data, plan, stage.setup)
    neighbourhoods, search = fitter.choose(stage.search)
    data, design, tree = fitter.data, fitter.design, fitter.tree
    if local_linear:
        design = SlopedDesign(design, tree.points, tree.metric)
    problem = count_problem(data, design)
    solved = None if local_linear else fitter.solved
    columns = solved or fitter.solve(neighbourhoods, problem, stage.solve)
    local_r2 = LocalR2(data, local_r2_deviance(data, columns["eta"]), data.weights)
    estimator = KernelEstimator(
        data, tree.metric, neighbourhoods, design, predict_counts, problem, local_r2
    )
    estimator.complete(columns, neighbourhoods, stage.local_r2)
    held_out = None
    if plan.cv_groups is not None:
        smoother = held_out_smoother(neighbourhoods, plan.cv_groups)
        start = fitter.overall.details.linear_predictor
        held_out = _own_fits(smoother, problem, start, stage.groups)[0]
    solution = count_solution(title, estimator, plan, columns, None, held_out)
    return local_solution(solution, model, neighbourhoods, search, fitter.overall)
