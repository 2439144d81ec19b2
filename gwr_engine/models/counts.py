"""Poisson and binomial GWR."""

from __future__ import annotations

import numpy as np

from ..base.runner import Runner
from ..fitting.assembly import count_fit
from ..fitting.diagnostics import count_diagnostics
from ..fitting.local_fit import KernelPredictor, LocalShare, finish_local_fit
from ..fitting.model import LocalModel
from ..fitting.observations import Observations
from ..fitting.results import Fit, GlobalDetails
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.tree import PointTree
from ..search.scoring import KernelScorer
from ..solver.design import Design
from ..solver.families import FAMILIES
from ..solver.irls import CountProblem, fit_counts, predict_counts, score_counts
from ..solver.linear import Smoother
from ..solver.systems import Problem
from .global_regression import fit_global

_EXACT_RUNG_SECONDS = 1.0


class CountScorer(KernelScorer):
    """Iterates to convergence. Only wide, costly rungs take one step from the global fit."""

    def __init__(
        self,
        tree: PointTree,
        model: LocalModel,
        problem: CountProblem,
        global_fit: Fit[GlobalDetails, None],
    ) -> None:
        super().__init__(tree, model)
        self.problem = problem
        self.data = global_fit.data
        self._global_eta = global_fit.details.linear_predictor

    @property
    def pair_seconds(self) -> float:
        return 1e-9 * (35 + 0.4 * self.problem.products.shape[1])

    def score(self, smoother: Smoother, runner: Runner) -> float:
        design = self.problem.design
        if smoother.cells is None:
            columns = smoother.around.collect(
                runner, score_counts, self.problem, width=design.width
            )
            eta = columns["eta"]
        else:
            linear = self.problem.linearised(self._global_eta)
            columns = smoother.scores(runner, linear)
            eta = linear.response - columns["residuals"][:, 0]
        with np.errstate(over="ignore"):
            figures = count_diagnostics(self.data, eta, columns["leverage"])
        return self.usable(getattr(figures, self.criterion), figures.enp, design.terms)

    def rough(self, bandwidth: float, runner: Runner) -> tuple[float, bool]:
        if self.pass_seconds(bandwidth) > max(_EXACT_RUNG_SECONDS, 5e-5 * self.n):
            return super().rough(bandwidth, runner)
        return self.close([bandwidth], runner)[0], True

    def focus(self, bandwidth: float) -> bool:
        return True


def count_problem(data: Observations, design: Design) -> CountProblem:
    return CountProblem(design, FAMILIES[data.family], data.y, data.size, data.weights)


def fit_count_model(model: LocalModel, data: Observations, runner: Runner) -> Fit[None, float]:
    stage = runner.stages(index=1, products=1, global_fit=1, search=73, solve=22, local_r2=2)
    design = Design(data.X, strict=data.strict_terms)
    tree = stage.index.call(model.build_tree, data.coords, design.terms)
    problem = stage.products.call(count_problem, data, design)
    global_fit = stage.global_fit.call(fit_global, data, design, tree.metric)
    scorer = CountScorer(tree, model, problem, global_fit)
    weighting, search = model.choose(scorer, tree, design.terms, stage.search)
    around = Neighbourhoods(tree, tree, weighting)
    plain = Problem(design, data.y, data.weights)
    columns = around.collect(stage.solve, fit_counts, problem, plain, width=design.width)
    deviances = problem.family.deviance(data.y, data.size, columns["eta"])
    share = LocalShare(data, deviances, data.weights)
    predictor = KernelPredictor(data, around, design, predict_counts, problem, share)
    predictor.finish(columns, around, stage.local_r2)
    fit = count_fit(model.title, columns, predictor)
    return finish_local_fit(fit, model, around, search, global_fit)
