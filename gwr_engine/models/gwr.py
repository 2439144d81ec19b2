"""Basic geographically weighted regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..base.runner import Runner
from ..geometry.neighbourhoods import Columns, Neighbourhoods
from ..solver.design import Design
from ..solver.linear import fit_block, predict_block
from ..solver.systems import Problem
from .assembly import gaussian_fit, residuals_of, smoother_diagnostics
from .base import LocalModel
from .counts import fit_count_model
from .data import Observations
from .diagnostics import Diagnostics, GaussianLikelihood
from .local_fit import KernelPredictor, LocalShare, finish_local_fit
from .results import Fit
from .scoring import LinearScorer
from .search import Search


def centred_problem(data: Observations) -> Problem:
    """Least squares on y less its median, which keeps the sums precise."""
    return Problem(Design(data.X), data.y - np.median(data.y), data.weights)


def choose_neighbourhoods(
    model: LocalModel, data: Observations, problem: Problem, runner: Runner
) -> tuple[Neighbourhoods, Search | None]:
    terms = problem.design.terms
    tree = model.build_tree(data.coords, terms, runner.take(0.03))
    scorer = LinearScorer(tree, model, problem, GaussianLikelihood(data.y, data.weights))
    weighting, search = model.choose(scorer, tree, terms, runner)
    return Neighbourhoods(tree, tree, weighting), search


def solve_everywhere(problem: Problem, around: Neighbourhoods, runner: Runner) -> Columns:
    return around.collect(runner, fit_block, problem, width=problem.design.width)


def linear_fit(
    title: str,
    data: Observations,
    problem: Problem,
    around: Neighbourhoods,
    columns: Columns,
    runner: Runner,
    diagnostics: Diagnostics | None = None,
    has_std_errors: bool = True,
) -> Fit:
    """The fit that ``solve_everywhere`` gave these columns for."""
    share = LocalShare(data, residuals_of(columns) ** 2, problem.weights)
    nearest = int(np.argmin(np.abs(problem.response)))
    level = float(data.y[nearest] - problem.response[nearest])
    predictor = KernelPredictor(data, around, problem.design, predict_block, problem, share, level)
    predictor.has_std_errors = has_std_errors
    columns = predictor.finish(columns, around, runner)
    return gaussian_fit(
        title, columns, predictor, diagnostics or smoother_diagnostics(data, columns)
    )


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
        problem = runner.take(0.01).call(centred_problem, data)
        around, search = choose_neighbourhoods(self, data, problem, runner)
        columns = solve_everywhere(problem, around, runner.take(0.75))
        fit = linear_fit(self.title, data, problem, around, columns, runner.take(0.85))
        return finish_local_fit(fit, self, problem.design, around, search, runner)
