"""Basic geographically weighted regression."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from ..covariance.kriging import Kriged
from ..fitting.assembly import gaussian_fit, residuals_of, smoother_diagnostics
from ..fitting.diagnostics import Diagnostics
from ..fitting.duplicates import find_copies
from ..fitting.estimated_errors.kriged import HeldOut
from ..fitting.local_fit import KernelPredictor, LocalShare, finish_local_fit
from ..fitting.model import LocalModel
from ..fitting.observations import Observations
from ..fitting.results import Details, Fit, GlobalDetails
from ..geometry.metric import Metric
from ..geometry.tree import PointTree
from ..search.criteria import GaussianLikelihood
from ..search.precision import neighbourhoods_for
from ..search.scoring import LinearScorer, held_out_smoother
from ..solver.arrays import Solved
from ..solver.design import Design, SlopedDesign
from ..solver.linear import Smoother, fit_block, predict_block
from ..solver.systems import Problem
from .counts import LOCAL_LINEAR, fit_count_model
from .global_regression import fit_global, global_residuals

_MOST_ROWS_SEARCHED_TWICE = 50_000


def _centred_problem(data: Observations, design: Design) -> tuple[Problem, float]:
    level = float(np.median(data.y))
    return Problem(design, data.y - level, data.weights), level


def _with_kriging(problem: Problem, data: Observations, level: float, tree: PointTree) -> Problem:
    """Its left-out errors are those of the prediction with the kriged residual."""
    if data.kriged is None:
        return problem
    other, kriged = copy.copy(problem), Kriged(data.kriged)
    rows = problem.design.transform_at(kriged.remainder(data.X), tree.points)
    other.stand_ins = rows * kriged.share[:, None], data.y - kriged.y - kriged.share * level
    return other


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
        stage = runner.stages(prepare=3, search=96, noise=1)
        self.model, self.data, terms = model, data, len(data.terms)

        def regress() -> tuple[Problem, float, Fit[GlobalDetails, None]]:
            design, metric = (
                Design(data.X, strict=data.strict_terms),
                Metric(model.metric, model.rotation),
            )
            return (*pose(data, design), fit_global(data, design, metric))

        tree, regressed = stage.prepare.both(lambda: model.build_tree(data.places, terms), regress)
        self.problem, self.level, self.global_fit = regressed
        likelihood = GaussianLikelihood(data.y, data.weights)
        scored = _with_kriging(self.problem, data, self.level, tree)
        scorer = LinearScorer(tree, model, scored, likelihood, effort, 0.0, data.apart, data.leeway)
        self.tree = tree
        if searches or model.bandwidth is not None:
            weighting, self.search = model.choose(scorer, tree, terms, stage.search)
            self.around = neighbourhoods_for(
                self.problem, tree, weighting, data.leeway, stage.noise
            )

    def solve(self, problem: Problem, runner: Runner) -> Solved:
        apart, width = self.data.apart, problem.design.width
        stage = runner.stages(solve=2, groups=apart is not None)
        columns = self.around.collect(stage.solve, fit_block, problem, width=width)
        if apart is not None:
            scores = held_out_smoother(self.around, apart).scores(stage.groups, problem)
            columns["left_out"] = scores["left_out"]
        return columns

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
        predictor.has_std_errors, predictor.trust = has_std_errors, problem.trust
        predictor.finish(columns, around, runner)
        diagnostics = diagnostics or smoother_diagnostics(data, columns)
        fit = gaussian_fit(title, columns, predictor, diagnostics)
        return finish_local_fit(fit, self.model, around, self.search, self.global_fit)

    def basic_fit(self, runner: Runner) -> tuple[Fit[None, float], Solved]:
        stage = runner.stages(solve=8, local_r2=2)
        columns = self.solve(self.problem, stage.solve)
        return self.fit(GWR.title, self.problem, columns, stage.local_r2), columns


@dataclass(frozen=True)
class BasicModel(LocalModel[Details, float]):
    """One kernel for all terms, in any family. :class:`GWR` describes the settings."""

    gaussian_only: ClassVar[bool] = False
    weight_type: str = "frequencies"
    theta: float | None = None
    errors: str = "classical"
    local_linear: bool = False
    precision: str = "exact"

    def _global_residuals(self, data: Observations) -> tuple[np.ndarray, np.ndarray]:
        return global_residuals(data)

    def search_range(self, tree: PointTree, terms: int) -> tuple[float, float]:
        # A plane has three parameters, and needs twice as many neighbours to be steady.
        return super().search_range(tree, 6 * terms if self.local_linear else terms)

    def _basic_fit(self, data: Observations, runner: Runner) -> Fit[None, float]:
        if data.family != "gaussian":
            return fit_count_model(self, data, runner, self.local_linear)
        stage = runner.stages(bandwidth=75, fit=25, local_r2=5 * self.local_linear)
        setup = LinearSetup(self, data, stage.bandwidth)
        if not self.local_linear:
            return setup.basic_fit(stage.fit)[0]
        design = SlopedDesign(setup.problem.design, setup.tree.points, setup.tree.metric)
        problem = Problem(design, setup.problem.response, data.weights)
        return setup.fit(LOCAL_LINEAR, problem, setup.solve(problem, stage.fit), stage.local_r2)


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
    _searches_kriged: ClassVar[bool] = True
    krige_residuals: bool = False

    def _fit(self, data: Observations, runner: Runner) -> Fit[None, float]:
        return self._basic_fit(data, runner)

    def _held_out(self, fit: Fit[None, float], runner: Runner) -> HeldOut:
        stage = runner.stages(kriged=1, plain=1)
        data, predictor = fit.data, cast(KernelPredictor[Problem], fit.predictor)
        around, problem = predictor.around, predictor.problem
        smoother = Smoother.over(around)
        smoother = smoother if data.apart is None else held_out_smoother(around, data.apart)
        kriged = _with_kriging(problem, data, predictor.level, around.observations)
        errors = smoother.scores(stage.kriged, kriged)["left_out"]
        plain = smoother.scores(stage.plain, problem)["left_out"]
        return HeldOut(Kriged(present(data.kriged)), errors, plain, 0)

    def _krige(self, fit: Fit[None, float], runner: Runner) -> None:
        """The bandwidth that suits the kriging is unfair to a regression alone."""
        stage = runner.stages(kriging=1, search=3)
        super()._krige(fit, stage.kriging)
        if fit.kriging and fit.search and fit.data.n <= _MOST_ROWS_SEARCHED_TWICE:
            data = fit.data.subset(np.flatnonzero(~find_copies(fit.data)))
            data.kriged, model = None, self._limited_for(data, fit.data)
            lowest = np.nanmin(present(LinearSetup(model, data, stage.search).search).scores)
            own = data.y_scale * math.sqrt(lowest / data.weights.mean())
            fit.kriging = replace(fit.kriging, plain_rmse=min(own, fit.kriging.plain_rmse))
