"""Basic geographically weighted regression."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, cast

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from ..covariance.residual_kriging import Kriged
from ..estimation.diagnostics import Diagnostics
from ..estimation.equation.terms import Product
from ..estimation.kernel_estimator import KernelEstimator, LocalR2
from ..estimation.observations import Observations
from ..estimation.solution import Details, GivenDetails, Solution
from ..fitting.assembly import gaussian_solution, residuals_of, smoother_diagnostics
from ..fitting.local_fit import local_solution
from ..fitting.local_model import LocalModel
from ..geometry.metric import Metric
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.tree import PointTree
from ..inference.kriging import HeldOut
from ..inference.study import ErrorStudy
from ..search.plan import Plan
from ..search.precision import neighbourhoods_for
from ..search.record import Search
from ..search.scoring import LinearScorer, held_out_smoother
from ..solver.arrays import Solved
from ..solver.design import Design, SlopedDesign
from ..solver.linear import Smoother, fit_block, predict_block
from ..solver.systems import Problem
from .counts import solve_counts
from .global_regression import GlobalSolution, fit_global

_MOST_ROWS_SEARCHED_TWICE = 50_000


class Chosen(NamedTuple):
    """The neighbourhoods at a bandwidth, and the search that chose it, if it was not given."""

    neighbourhoods: Neighbourhoods
    search: Search | None


def _adjusted_for_kriging(
    problem: Problem, data: Observations, y_shift: float, kriged: Kriged, tree: PointTree
) -> Problem:
    """Its left-out errors are those of the prediction with the kriged residual."""
    rows = problem.design.transform_at(kriged.remainder(data.X), tree.points)
    responses = data.y - kriged.y - kriged.share * y_shift
    return problem.adjusted_for_kriging(rows * kriged.share[:, None], responses)


class LinearSetup:
    """A local least-squares problem, and the global model beside it.

    ``pose`` makes the problem from the design, y less its median, and the prior weights.
    """

    def __init__(
        self,
        model: LocalModel,
        data: Observations,
        plan: Plan,
        runner: Runner,
        pose: Callable[[Design, np.ndarray, np.ndarray], Problem] = Problem,
    ) -> None:
        self.model, self.data, self.plan = model, data, plan
        self.y_shift = float(np.median(data.y))  # which keeps the sums precise

        def regress() -> tuple[Problem, GlobalSolution]:
            design = Design(data.X, strict=data.strict_terms)
            overall = fit_global(data, plan, design, Metric(model.metric, model.rotation))
            return pose(design, data.y - self.y_shift, data.weights), overall

        self.tree, (self.problem, self.overall) = runner.both(
            lambda: model.build_tree(data.places, len(data.terms), data.routes), regress
        )

    def choose(self, runner: Runner, effort: float = 1.0) -> Chosen:
        stage = runner.stages(search=96, neighbourhoods=1)
        data, plan, tree, scored = self.data, self.plan, self.tree, self.problem
        if plan.kriged is not None:
            scored = _adjusted_for_kriging(scored, data, self.y_shift, plan.kriged, tree)
        likelihood = data.likelihood()
        scorer = LinearScorer(tree, self.model, scored, likelihood, plan, effort)
        weighting, search = self.model.choose(scorer, tree, len(data.terms), stage.search)
        neighbourhoods = neighbourhoods_for(
            self.problem, tree, weighting, plan.tolerance_factor, stage.neighbourhoods
        )
        return Chosen(neighbourhoods, search)

    def solve(self, chosen: Chosen, problem: Problem, runner: Runner) -> Solved:
        groups, width = self.plan.cv_groups, problem.design.width
        stage = runner.stages(solve=2, groups=0 if groups is None else 1)
        columns = chosen.neighbourhoods.collect(stage.solve, fit_block, problem, width=width)
        if groups is not None:
            smoother = held_out_smoother(chosen.neighbourhoods, groups)
            columns["left_out"] = smoother.scores(stage.groups, problem)["left_out"]
        return columns

    def solution(
        self,
        title: str,
        chosen: Chosen,
        problem: Problem,
        columns: Solved,
        details: GivenDetails,
        runner: Runner,
        diagnostics: Diagnostics | None = None,
        has_std_errors: bool = True,
    ) -> Solution[GivenDetails, float]:
        """From the columns that ``solve`` gave."""
        data, neighbourhoods = self.data, chosen.neighbourhoods
        local_r2 = LocalR2(data, residuals_of(columns) ** 2, problem.weights)
        estimator = KernelEstimator(
            data,
            self.tree.metric,
            neighbourhoods,
            problem.design,
            predict_block,
            problem,
            local_r2,
            self.y_shift,
        )
        estimator.complete(columns, neighbourhoods, runner)
        figures = diagnostics or smoother_diagnostics(data, columns)
        solution = gaussian_solution(
            title, estimator, self.plan, columns, figures, details, has_std_errors=has_std_errors
        )
        robustness = problem.robustness_weights
        return local_solution(
            solution, self.model, *chosen, self.overall, robustness_weights=robustness
        )

    def basic_solution(
        self, chosen: Chosen, runner: Runner
    ) -> tuple[Solution[None, float], Solved]:
        stage = runner.stages(solve=8, local_r2=2)
        columns = self.solve(chosen, self.problem, stage.solve)
        return self.solution(
            GWR.title, chosen, self.problem, columns, None, stage.local_r2
        ), columns


@dataclass(frozen=True)
class BasicModel(LocalModel[Details, float]):
    """One kernel for all terms, in any family. :class:`GWR` describes the settings."""

    gaussian_only: ClassVar[bool] = False
    weight_type: str = "frequencies"
    theta: float | None = None
    errors: str = "classical"
    local_linear: bool = False
    precision: str = "exact"

    def search_range(self, tree: PointTree, terms: int) -> tuple[float, float]:
        # A plane has three parameters, and needs twice as many neighbours to be steady.
        return super().search_range(tree, 6 * terms if self.local_linear else terms)

    def basic_solution(
        self, title: str, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[None, float]:
        if data.family != "gaussian":
            return solve_counts(title, self, data, plan, runner, self.local_linear)
        stage = runner.stages(setup=2, bandwidth=73, solve=20, local_r2=5)
        setup = LinearSetup(self, data, plan, stage.setup)
        chosen, problem = setup.choose(stage.bandwidth), setup.problem
        if self.local_linear:
            design = SlopedDesign(problem.design, setup.tree.points, setup.tree.metric)
            problem = Problem(design, problem.response, data.weights)
        columns = setup.solve(chosen, problem, stage.solve)
        return setup.solution(title, chosen, problem, columns, None, stage.local_r2)


@dataclass(frozen=True)
class GWR(BasicModel[None]):
    """A regression at every location, weighted by a kernel: b = (X'WX)⁻¹X'Wy.

    Fits of counts repeat that with working weights until they converge.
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
        gaussian, poisson, binomial or negative_binomial.
    standardize : bool
        Fit on z scores of the explanatory variables and of a Gaussian y.
    alpha : float
        The significance level.
    correction : str
        For many tests: none, bonferroni, fdr or effective.
    weight_type : str
        For counts: frequencies, where a weight of 3 stands for three observations; or relative,
        where the weights are scaled to a mean of 1, as survey weights need.
    theta : float, optional
        Of the negative binomial, whose variance is μ + μ²/θ. None estimates it.
    errors : str
        classical takes them for independent and equal, as other programs do. estimated fits an
        :class:`ErrorModel`, and the standard errors, intervals and search allow for it. Prefer
        that, with the correction fdr.
    local_linear : bool
        Let each coefficient slope within the kernel, which removes most of the bias on slopes and
        at edges. The bandwidth is searched as for basic GWR.
    precision : str
        exact solves every location from all its neighbours. auto does so where that takes only
        seconds; else it blends, checks the result, and gives an :class:`Approximation`.
    krige_residuals : bool
        Add the kriged residual to each prediction, if the errors are correlated over space. The
        errors are then estimated, and the search cross-validates the combined prediction.
        ``fit.kriging`` is a :class:`KrigingGain`, or None if there is nothing to krige.
    dependent_scale : str
        For the Gaussian family: identity, log or sqrt. Coefficients, residuals, R² and ``cv`` are
        on that scale. Fitted and predicted values estimate the mean in y's own units, and the
        information criteria compare between scales.
    log_fields : sequence of str
        The variables that are taken as natural logarithms. The term of area is ln_area.
    products : sequence of str or of pairs
        Interactions, such as ``["a*b", "a*a"]``. The term a_x_b is the product of those two
        terms, each less its mean. Predictions take the variables as they were given.

    Notes
    -----
    At location i, W holds the kernel weights, times any prior weights. X includes the constant, and
    has p columns::

        b = Cy, with C = (X'WX)⁻¹X'W
        Var b = σ²CC', with σ² = RSS/(n − 2 tr S + tr S'S)

    Row i of the hat matrix S is xᵢ'C. That is the classical variance, without prior weights;
    :func:`with_estimated_errors` gives the other. Counts (GWPR, logistic and negative binomial GWR)
    have a log or logit link. With the working weights A of the converged local fit::

        C = (X'WAX)⁻¹X'WA, and Var b = CA⁻¹C'

    On a scale g, the log-likelihood gains Σ ln g'(y), and a fitted value m becomes the mean of
    g⁻¹(m + e) over the residuals e of similar variance.

    :func:`kernel_weights` gives the kernels, :class:`Diagnostics` the criteria, and
    :meth:`Fit.critical_t` the corrections.

    References
    ----------
    Brunsdon, Fotheringham and Charlton (1996): GWR.
    Fotheringham, Brunsdon and Charlton (2002): its inference and diagnostics.
    Nakaya and others (2005): Poisson GWR.
    Atkinson and others (2003): logistic GWR.
    da Silva and Rodrigues (2014): negative binomial GWR.
    Cox and Reid (1987): the adjusted likelihood, which is adapted here to estimate θ.
    Wang, Mei and Yan (2008): local linear GWR.

    Box and Cox (1964): likelihoods that compare between scales.

    Duan (1983): the mean in y's own units.

    This project's own, with no published source or peer review: the :class:`Search`, the
    :class:`ErrorModel`, blending (:class:`Approximation`), the estimate of θ from the local fits,
    the local test of separation, and the bandwidth of local linear GWR.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=60).fit(data.coords, data.X, data.y)
    >>> fit.coefficients.shape
    (200, 4)
    """

    title: ClassVar[str] = "GWR"
    krige_residuals: bool = False
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def solve(self, data: Observations, plan: Plan, runner: Runner) -> Solution[None, float]:
        title = "Local linear GWR" if self.local_linear else self.title
        return self.basic_solution(title, data, plan, runner)

    @property
    def searches_kriged(self) -> bool:
        return self.krige_residuals

    def held_out(
        self, solution: Solution[None, float], study: ErrorStudy, runner: Runner
    ) -> HeldOut:
        """Each place or group is left out alone, which takes no refit."""
        stage = runner.stages(kriged=1, plain=1, search=6)
        data, plan = solution.data, solution.plan
        estimator, kriged = cast(KernelEstimator[Problem], solution.estimator), present(plan.kriged)
        neighbourhoods, problem = estimator.neighbourhoods, estimator.problem
        smoother = Smoother.over(neighbourhoods)
        if plan.cv_groups is not None:
            smoother = held_out_smoother(neighbourhoods, plan.cv_groups)
        tree = neighbourhoods.observations
        adjusted = _adjusted_for_kriging(problem, data, estimator.y_shift, kriged, tree)
        errors = smoother.scores(stage.kriged, adjusted)["left_out"]
        plain = smoother.scores(stage.plain, problem)["left_out"]
        if solution.search is None or data.n > _MOST_ROWS_SEARCHED_TWICE:
            return HeldOut(kriged, errors, plain, 0)
        return HeldOut(kriged, errors, plain, 0, self._best_plain_rmse(data, plan, stage.search))

    def _best_plain_rmse(self, whole: Observations, plan: Plan, runner: Runner) -> float:
        """The bandwidth that suits the kriging is unfair to a regression alone."""
        stage = runner.stages(setup=3, search=97)
        rows = ~whole.duplicates
        data, plan = whole.subset(rows), replace(plan, kriged=None).subset(rows)
        setup = LinearSetup(self.with_limits_for(data, whole), data, plan, stage.setup)
        lowest = np.nanmin(present(setup.choose(stage.search).search).scores)
        return data.y_scale * math.sqrt(lowest / data.weights.mean())
