"""Basic geographically weighted regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.runner import Runner
from ..fitting.assembly import gaussian_fit, residuals_of, smoother_diagnostics
from ..fitting.diagnostics import Diagnostics
from ..fitting.local_fit import KernelPredictor, LocalShare, finish_local_fit
from ..fitting.model import LocalModel
from ..fitting.observations import Observations
from ..fitting.results import Fit
from ..geometry.metric import Metric
from ..geometry.neighbourhoods import Columns, Neighbourhoods
from ..search.criteria import GaussianLikelihood
from ..search.scoring import LinearScorer
from ..solver.design import Design
from ..solver.linear import fit_block, predict_block
from ..solver.systems import Problem
from .counts import fit_count_model
from .global_regression import fit_global


def _centred_problem(data: Observations, design: Design) -> tuple[Problem, float]:
    level = float(np.median(data.y))
    return Problem(design, data.y - level, data.weights), level


class LinearSetup:
    """A least-squares problem with its neighbourhoods chosen, and the global model beside it.

    ``pose`` gives the problem and the level that it took off y to keep the sums precise.
    """

    def __init__(
        self,
        model: LocalModel,
        data: Observations,
        runner: Runner,
        pose: Callable[[Observations, Design], tuple[Problem, float]] = _centred_problem,
        effort: float = 1.0,
    ) -> None:
        self.model, self.data, terms = model, data, len(data.terms)

        def regress() -> tuple[Problem, float, Fit]:
            design = Design(data.X, strict=data.strict_terms)
            return (
                *pose(data, design),
                fit_global(data, design, Metric(model.metric, model.rotation)),
            )

        first = runner.take(0.1 if model.bandwidth else 0.02)
        tree, regressed = first.together(lambda: model.build_tree(data.coords, terms), regress)
        self.problem, self.level, self.global_fit = regressed
        likelihood = GaussianLikelihood(data.y, data.weights)
        scorer = LinearScorer(tree, model, self.problem, likelihood, effort)
        weighting, self.search = model.choose(scorer, tree, terms, runner)
        self.around = Neighbourhoods(tree, tree, weighting)

    def solve(self, problem: Problem, runner: Runner) -> Columns:
        return self.around.collect(runner, fit_block, problem, width=problem.design.width)

    def fit(
        self,
        title: str,
        problem: Problem,
        columns: Columns,
        runner: Runner,
        diagnostics: Diagnostics | None = None,
        has_std_errors: bool = True,
    ) -> Fit:
        """The fit that ``solve`` gave these columns for."""
        data, around = self.data, self.around
        share = LocalShare(data, residuals_of(columns) ** 2, problem.weights)
        predictor = KernelPredictor(
            data, around, problem.design, predict_block, problem, share, self.level
        )
        predictor.has_std_errors = has_std_errors
        columns = predictor.finish(columns, around, runner)
        diagnostics = diagnostics or smoother_diagnostics(data, columns)
        fit = gaussian_fit(title, columns, predictor, diagnostics)
        return finish_local_fit(fit, self.model, around, self.search, self.global_fit)

    def basic_fit(self, runner: Runner) -> tuple[Fit, Columns]:
        columns = self.solve(self.problem, runner.take(0.8))
        return self.fit(GWR.title, self.problem, columns, runner), columns


@dataclass(frozen=True)
class GWR(LocalModel):
    """A regression at every location, weighted by a kernel: b = (X'WX)⁻¹X'Wy.

    >>> from gwr_engine import GWR, sample_data
    >>> data = sample_data(400)
    >>> fit = GWR(bandwidth=60).fit(data.coords, data.X, data.y)
    >>> fit.coefficients.shape
    (400, 4)
    """

    title: ClassVar[str] = "GWR"
    gaussian_only: ClassVar[bool] = False

    def _fit(self, data: Observations, runner: Runner) -> Fit:
        if data.family != "gaussian":
            return fit_count_model(self, data, runner)
        return LinearSetup(self, data, runner).basic_fit(runner)[0]
