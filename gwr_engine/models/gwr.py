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
from ..fitting.results import Fit, GlobalDetails
from ..geometry.metric import Metric
from ..geometry.neighbourhoods import Neighbourhoods
from ..search.criteria import GaussianLikelihood
from ..search.scoring import LinearScorer
from ..solver.arrays import Solved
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
    A caller that turns ``searches`` off sets ``around`` and ``search`` by a search of its own.
    """

    def __init__(
        self,
        model: LocalModel,
        data: Observations,
        runner: Runner,
        pose: Callable[[Observations, Design], tuple[Problem, float]] = _centred_problem,
        effort: float = 1.0,
        searches: bool = True,
    ) -> None:
        stage = runner.stages(prepare=3, search=97)
        self.model, self.data, terms = model, data, len(data.terms)

        def regress() -> tuple[Problem, float, Fit[GlobalDetails, None]]:
            design, metric = (
                Design(data.X, strict=data.strict_terms),
                Metric(model.metric, model.rotation),
            )
            return (*pose(data, design), fit_global(data, design, metric))

        tree, regressed = stage.prepare.both(lambda: model.build_tree(data.coords, terms), regress)
        self.problem, self.level, self.global_fit = regressed
        likelihood = GaussianLikelihood(data.y, data.weights)
        scorer = LinearScorer(tree, model, self.problem, likelihood, effort)
        self.tree = tree
        if searches or model.bandwidth is not None:
            weighting, self.search = model.choose(scorer, tree, terms, stage.search)
            self.around = Neighbourhoods(tree, tree, weighting)

    def solve(self, problem: Problem, runner: Runner) -> Solved:
        return self.around.collect(runner, fit_block, problem, width=problem.design.width)

    def fit(
        self,
        title: str,
        problem: Problem,
        columns: Solved,
        runner: Runner,
        diagnostics: Diagnostics | None = None,
        has_std_errors: bool = True,
    ) -> Fit[None, float]:
        """The fit that ``solve`` gave these columns for."""
        data, around = self.data, self.around
        share = LocalShare(data, residuals_of(columns) ** 2, problem.weights)
        predictor = KernelPredictor(
            data, around, problem.design, predict_block, problem, share, self.level
        )
        predictor.has_std_errors = has_std_errors
        predictor.finish(columns, around, runner)
        diagnostics = diagnostics or smoother_diagnostics(data, columns)
        fit = gaussian_fit(title, columns, predictor, diagnostics)
        return finish_local_fit(fit, self.model, around, self.search, self.global_fit)

    def basic_fit(self, runner: Runner) -> tuple[Fit[None, float], Solved]:
        stage = runner.stages(solve=8, local_r2=2)
        columns = self.solve(self.problem, stage.solve)
        return self.fit(GWR.title, self.problem, columns, stage.local_r2), columns


@dataclass(frozen=True)
class GWR(LocalModel[None, float]):
    """A regression at every location, weighted by a kernel: b = (X'WX)⁻¹X'Wy.

    Poisson and binomial fits repeat that with working weights until they converge.
    :meth:`fit` returns a :class:`Fit`.

    Parameters
    ----------
    kernel : str
        bisquare, gaussian, exponential, tricube or boxcar.
    adaptive : bool
        Whether bandwidths count neighbours; otherwise they are distances.
    bandwidth : float, optional
        How far each local fit reaches. None searches for the best.
    criterion : str
        What the search minimises: aicc, cv, aic or bic.
    bandwidth_min, bandwidth_max : float, optional
        Limits of the search, which otherwise covers the whole range.
    metric : str
        euclidean, manhattan, or great_circle: for longitude and latitude, in metres.
    rotation : float
        Degrees by which the Manhattan axes are turned clockwise.
    family : str
        gaussian, poisson or binomial.
    standardize : bool
        Fit on z scores of the explanatory variables and of a Gaussian y.
    alpha : float
        The significance level.
    correction : str
        For many tests: none, bonferroni, fdr or effective.
    weight_type : str
        For counts: frequencies, where a weight of 3 stands for three observations; or relative,
        where the weights are scaled to a mean of 1, as survey weights need.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=60).fit(data.coords, data.X, data.y)
    >>> fit.coefficients.shape
    (200, 4)
    """

    title: ClassVar[str] = "GWR"
    gaussian_only: ClassVar[bool] = False
    weight_type: str = "frequencies"

    def _fit(self, data: Observations, runner: Runner) -> Fit[None, float]:
        if data.family != "gaussian":
            return fit_count_model(self, data, runner)
        stage = runner.stages(bandwidth=75, fit=25)
        return LinearSetup(self, data, stage.bandwidth).basic_fit(stage.fit)[0]
