"""GWR of counts: Poisson, binomial and negative binomial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from ..fitting.assembly import count_fit
from ..fitting.diagnostics import count_diagnostics, held_out_error
from ..fitting.local_fit import KernelPredictor, LocalShare, finish_local_fit, share_deviance
from ..fitting.model import LocalModel
from ..fitting.observations import Observations
from ..fitting.results import Fit, GlobalDetails
from ..geometry.metric import in_space
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.tree import PointTree
from ..search.bandwidth import Search
from ..search.criteria import information_criteria
from ..search.precision import SEARCH_TOLERANCE, can_blend, neighbourhoods_for
from ..search.scoring import KernelScorer, held_out_smoother
from ..solver.arrays import Solved
from ..solver.design import Design, SlopedDesign
from ..solver.families import best_theta
from ..solver.irls import CountProblem, fit_counts, predict_counts, score_counts
from ..solver.linear import Smoother
from ..solver.systems import Problem
from .global_regression import fit_global

LOCAL_LINEAR = "Local linear GWR"
_EXACT_RUNG_SECONDS, _BLENDED_SCORE_SECONDS = 1.0, 0.7
# The change in a typical count's variance at which θ has settled, and that is worth a new search.
_SETTLED, _MOVED = 1e-3, 0.1
_MOST_SEARCHES, _MOST_REFITS = 3, 8
# About 2 tr S − tr S'S over tr S.
_SPENT = 1.3


def _own_fits(
    smoother: Smoother, problem: CountProblem, start: np.ndarray, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """The linear predictor and the leverage. On cells, one step from ``start`` must do."""
    if smoother.cells is None:
        columns = smoother.around.collect(runner, score_counts, problem, width=problem.design.width)
        return columns["eta"], columns["leverage"]
    linear = problem.linearised(start)
    columns = smoother.scores(runner, linear)
    return linear.response - columns["residuals"][:, 0], columns["leverage"]


class CountScorer(KernelScorer):
    """Iterates to convergence. Only wide, costly rungs take one step from the global fit.

    A ``provisional`` search takes that step wherever it would otherwise blend.
    """

    provisional = False

    def __init__(
        self,
        tree: PointTree,
        model: LocalModel,
        problem: CountProblem,
        global_fit: Fit[GlobalDetails, None],
        data: Observations,
    ) -> None:
        super().__init__(tree, model, apart=data.apart, leeway=data.leeway)
        self.problem = problem
        self.data = data
        self._blends = False
        self._global_eta = global_fit.details.linear_predictor

    @property
    def pair_seconds(self) -> float:
        return 1e-9 * (35 + 0.4 * self.problem.products.shape[1])

    def score(self, smoother: Smoother, runner: Runner) -> float:
        eta, leverage = _own_fits(smoother, self.problem, self._global_eta, runner)
        score = self._criterion(self.data, eta, leverage)
        return self.usable(score, float(leverage.sum()), self.problem.design.terms)

    def score_parts(
        self, smoother: Smoother, parts: list[np.ndarray], runner: Runner
    ) -> list[float]:
        eta, leverage = _own_fits(smoother, self.problem, self._global_eta, runner)
        scores, terms = [], self.problem.design.terms
        for rows in parts:
            score = self._criterion(self.data.subset(rows), eta[rows], leverage[rows])
            scores.append(self.usable(score, self.n * float(leverage[rows].mean()), terms))
        return scores

    def _criterion(self, data: Observations, eta: np.ndarray, leverage: np.ndarray) -> float:
        """``data`` may be a part of the rows, whose sums are then scaled up to all.

        The part's own AICc would correct for a small sample, and so punish a rich model too hard.
        """
        if data.apart is not None:
            return held_out_error(data, eta)
        with np.errstate(over="ignore"):
            figures = count_diagnostics(data, eta, leverage)
        scale, n = self.data.n / data.n, self.data.n
        if self.criterion == "cv":
            return figures.cv
        if data.dispersions is None:
            misfit = figures.aic - 2 * (figures.enp + data.estimates_theta)
            spent = scale * figures.enp + data.estimates_theta
        else:
            # A parameter gains as much deviance by chance as its observations are overdispersed.
            mean = float(data.dispersions.mean())
            misfit, spent = figures.rss / mean, scale * float(leverage @ data.dispersions) / mean
        return information_criteria(scale * misfit, spent, n)[self.criterion]

    def rough(self, bandwidth: float, runner: Runner) -> tuple[float, bool]:
        if self.pass_seconds(bandwidth) > max(_EXACT_RUNG_SECONDS, 5e-5 * self.n):
            return super().rough(bandwidth, runner)
        return super().close([bandwidth], runner)[0], True

    def focus(self, bandwidth: float) -> bool:
        weighting = self.options.weighting(bandwidth)
        count = self.smoothers.count(self.tree, self.tree, weighting)
        slow = self.pass_seconds(bandwidth) > _BLENDED_SCORE_SECONDS
        # A blend cannot leave a location's group out.
        may_blend = bool(self.leeway) and self.apart is None
        self._blends = may_blend and slow and can_blend(weighting, count, self.tree.metric)
        return not self._blends

    @property
    def hurries(self) -> bool:
        return self._blends

    def close(self, bandwidths: Sequence[float], runner: Runner) -> Sequence[float]:
        if not self._blends:
            return super().close(bandwidths, runner)
        scores = []
        for bandwidth, step in runner.each(bandwidths):
            if self.provisional:
                scores.append(self.score(self._rough_smoother(bandwidth), step))
                continue
            around = Neighbourhoods(self.tree, self.tree, self.options.weighting(bandwidth))
            scores.append(self.score(Smoother.over(around.blended(SEARCH_TOLERANCE)), step))
        return scores

    def rough_fits(self, bandwidth: float, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
        return _own_fits(self._rough_smoother(bandwidth), self.problem, self._global_eta, runner)


def count_problem(data: Observations, design: Design) -> CountProblem:
    return CountProblem(design, data.distribution, data.y, data.size, data.weights)


def _variance_change(data: Observations, other: Observations) -> float:
    """The log ratio of a typical count's variances under the two θ."""
    mean = float(data.y.mean())
    return abs(math.log1p(mean / present(data.theta)) - math.log1p(mean / present(other.theta)))


class _CountFitter:
    """``data`` carries the current θ, if the family has one."""

    def __init__(self, model: LocalModel, data: Observations, runner: Runner) -> None:
        stage = runner.stages(index=1, global_fit=2)
        self.model, self.design = model, Design(data.X, strict=data.strict_terms)
        self.tree = stage.index.call(model.build_tree, data.places, self.design.terms)
        metric = in_space(self.tree.metric)
        self.global_fit = stage.global_fit.call(fit_global, data, self.design, metric)
        self.data = self.global_fit.data
        # The fits at the current θ, if settling it has left them.
        self.solved: Solved | None = None

    def choose(self, runner: Runner) -> tuple[Neighbourhoods, Search | None]:
        """A global θ takes what varies over the map for noise, so the two are found in turn."""
        rounds = runner.open_ended(passes=1.5 if self.data.estimates_theta else 1)
        provisional, searches = self.data.estimates_theta, 0
        while searches < _MOST_SEARCHES:
            stage = rounds.stages(
                products=1, search=80, noise=0.1, theta=19 * self.data.estimates_theta
            )
            problem = stage.products.call(count_problem, self.data, self.design)
            scorer = CountScorer(self.tree, self.model, problem, self.global_fit, self.data)
            scorer.provisional, provisional = provisional, False
            weighting, search = self.model.choose(
                scorer, self.tree, self.design.terms, stage.search
            )
            if scorer.provisional and scorer.hurries:
                eta, leverage = scorer.rough_fits(weighting.bandwidth, stage.theta)
                self.data = self._with_best_theta(eta, np.clip(_SPENT * leverage, 0, 1))
                continue
            searched, searches = self.data, searches + 1
            around = neighbourhoods_for(problem, self.tree, weighting, searched.leeway, stage.noise)
            if not searched.estimates_theta:
                break
            self._settle_theta(around, stage.theta)
            if search is None or _variance_change(searched, self.data) < _MOVED:
                break
        return around, search

    def _settle_theta(self, around: Neighbourhoods, runner: Runner) -> None:
        refits, self.solved = runner.open_ended(passes=3), None
        for _ in range(_MOST_REFITS):
            data, problem = self.data, count_problem(self.data, self.design)
            columns = self.solve(around, problem, refits)
            # An observation's residual lacks 2s − Σs² of its variance.
            spread = problem.linearised(columns["eta"].clip(-200, 200)).weights
            spent = np.clip(2 * columns["leverage"] - spread * columns["value_variance"], 0, 1)
            self.data = refits.call(self._with_best_theta, columns["eta"], spent)
            if _variance_change(data, self.data) < _SETTLED:
                if around.tolerance:  # a blend could not tell the two θ apart
                    self.data, self.solved = data, columns
                return

    def _with_best_theta(self, eta: np.ndarray, spent: np.ndarray) -> Observations:
        data, known = self.data, np.isfinite(spent + eta)
        parts = (data.y, data.size, data.weights, eta, spent)
        return data.with_theta(best_theta(*(a[known] for a in parts))) if known.any() else data

    def solve(self, around: Neighbourhoods, problem: CountProblem, runner: Runner) -> Solved:
        plain = Problem(problem.design, self.data.y, self.data.weights)
        return around.collect(runner, fit_counts, problem, plain, width=problem.design.width)


def fit_count_model(
    model: LocalModel, data: Observations, runner: Runner, local_linear: bool = False
) -> Fit[None, float]:
    stage = runner.stages(
        setup=2, search=73, solve=22, local_r2=2, groups=9 * (data.apart is not None)
    )
    fitter = _CountFitter(model, data, stage.setup)
    around, search = fitter.choose(stage.search)
    data, design = fitter.data, fitter.design
    if local_linear:
        design = SlopedDesign(design, fitter.tree.points, fitter.tree.metric)
    problem = count_problem(data, design)
    solved = None if local_linear else fitter.solved
    columns = solved or fitter.solve(around, problem, stage.solve)
    share = LocalShare(data, share_deviance(data, columns["eta"]), data.weights)
    predictor = KernelPredictor(data, around, design, predict_counts, problem, share)
    predictor.finish(columns, around, stage.local_r2)
    fit = count_fit(LOCAL_LINEAR if local_linear else model.title, columns, predictor)
    if data.apart is not None:
        start = fitter.global_fit.details.linear_predictor
        eta = _own_fits(held_out_smoother(around, data.apart), problem, start, stage.groups)[0]
        fit.diagnostics = replace(fit.diagnostics, cv=held_out_error(data, eta))
    return finish_local_fit(fit, model, around, search, fitter.global_fit)
