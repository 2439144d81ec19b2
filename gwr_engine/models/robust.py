"""GWR that outliers cannot pull: by down-weighting them, or by filtering them out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..base.errors import check_between, check_choice, check_count
from ..base.limits import MAX_ITERATIONS
from ..base.runner import Runner
from ..estimation.equation.terms import Product
from ..estimation.observations import Observations
from ..estimation.solution import Solution
from ..fitting.assembly import residuals_of, smoother_diagnostics
from ..fitting.local_model import LocalModel
from ..fitting.results import Fit
from ..geometry.neighbourhoods import Neighbourhoods
from ..search.plan import Plan
from ..solver.arrays import Scores, Solved
from ..solver.linear import score_block
from ..solver.systems import Problem
from .gwr import Chosen, LinearSetup
from .resistant import ResistantFitter, Robustness, reweighted, taper

ROBUST_METHODS = ("downweight", "filter", "resistant")
_MANY_OUTLIERS = 0.15
# The cuts for gross outliers, and the ratio of bandwidths that is worth a warning.
_GROSS, _WIDENED = (2.5, 3.5), 1.5


@dataclass(frozen=True)
class RobustDetails:
    """The ``details`` of a :class:`RobustGWR`.

    Attributes
    ----------
    weights : array
        Per observation, from 1 down to 0, which marks an outlier. ``outliers`` counts those.
    basic_fit : Fit
        Basic GWR at the same bandwidth.
    iterations : int
        The number of refits.
    converged : bool
        Whether down-weighting settled.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[0] += 50
    >>> fit = engine.RobustGWR(bandwidth=80).fit(data.coords, data.X, data.y)
    >>> float(fit.details.weights[0])
    0.0
    """

    weights: np.ndarray
    basic_fit: Fit[None, float]
    iterations: int
    converged: bool

    @property
    def outliers(self) -> int:
        return int((self.weights == 0).sum())


# With basic GWR at the chosen bandwidth, and any warnings.
_Findings = tuple[Chosen, Robustness, "Solution[None, float]", list[str]]


@dataclass(frozen=True)
class RobustGWR(LocalModel[RobustDetails, float]):
    """GWR that lowers the weight of large residuals.

    :meth:`fit` returns a :class:`Fit` with :class:`RobustDetails`.

    Parameters
    ----------
    method : str
        downweight refits until the mean squared residual settles. filter drops the studentised
        residuals beyond the high cut, and refits once. Both take the bandwidth of basic GWR.
        resistant finds the outliers and the bandwidth together, and also withstands wrong
        values of X; prefer it.
    cut_low, cut_high : float
        In standard deviations: where the weight starts to fall, and where it is 0. The
        resistant method allows up to a quarter more.
    max_iterations : int
        The most refits.
    tolerance : float
        The relative change in the mean squared residual at which downweight has settled.
    kernel, adaptive, bandwidth, criterion, bandwidth_min, bandwidth_max, metric, rotation
        The kernel and its search, as in :class:`GWR`.
    family, standardize, alpha, correction, errors, precision, krige_residuals
        As in :class:`GWR`. The family must be gaussian.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    A robustness weight ρ multiplies each observation's kernel weights. For a scaled residual z::

        ρ = 1 up to |z| = low, and 0 from |z| = high
        ρ = (1 − ((|z| − low)/(high − low))²)² between them

    downweight takes z = e/√(mean e²). resistant takes the leave-one-out error over a trimmed median
    deviation, and searches the bandwidth under those weights. filter sets ρ to 0 where the
    externally studentised residual exceeds the high cut. σ² is the ρ-weighted residual variance,
    divided by the share of a normal variance that the cuts keep.

    References
    ----------
    Fotheringham, Brunsdon and Charlton (2002): down-weighting and filtering.
    Harris, Fotheringham and Juggins (2010): robust GWR in use.

    This project's own, with no published source or peer review: the resistant method, and the
    correction of σ².

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[0] += 50
    >>> fit = engine.RobustGWR(bandwidth=80).fit(data.coords, data.X, data.y)
    >>> fit.sigma2 < fit.details.basic_fit.sigma2
    True
    """

    title: ClassVar[str] = "Robust GWR"
    method: str = "downweight"
    cut_low: float = 2.0
    cut_high: float = 3.0
    max_iterations: int = 20
    tolerance: float = 1e-5
    errors: str = "classical"
    precision: str = "exact"
    krige_residuals: bool = False
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("robust method", self.method, ROBUST_METHODS)
        check_between("high cut", self.cut_high, 0)
        if self.method != "filter":
            check_between("low cut", self.cut_low, 0, self.cut_high)
        check_count("number of iterations", self.max_iterations, 1, MAX_ITERATIONS)
        check_between("tolerance", self.tolerance, 0)

    @property
    def trims_search(self) -> bool:
        return self.method == "resistant"

    def solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[RobustDetails, float]:
        stage = runner.stages(setup=2, weights=93, solve=4, local_r2=1)
        setup = LinearSetup(self, data, plan, stage.setup)
        find = self._resist if self.method == "resistant" else self._from_basic_gwr
        chosen, (weights, rule, iterations, converged), basic, warnings = find(setup, stage.weights)
        if not converged:
            warnings.append(
                f"The robust weights had not converged after {iterations} iterations. Allow "
                "more iterations, or use filtering."
            )
        problem = reweighted(setup.problem, weights)
        columns = setup.solve(chosen, problem, stage.solve)
        figures = smoother_diagnostics(data, columns, weights)
        figures = replace(figures, sigma2=_untrimmed_variance(figures.sigma2, rule))
        details = RobustDetails(weights, self.classical_fit_of(basic), iterations, converged)
        solution = setup.solution(
            self.title, chosen, problem, columns, details, stage.local_r2, figures
        )
        return solution.with_warnings(last=warnings)

    def _resist(self, setup: LinearSetup, runner: Runner) -> _Findings:
        stage = runner.stages(start=2, reweigh=91, basic=5)
        fitter = ResistantFitter(setup, (self.cut_low, self.cut_high), self.max_iterations)
        start = fitter.start(stage.start)
        if self.bandwidth is None:
            chosen, robustness = fitter.search_and_reweigh(start, stage.reweigh)
        else:
            chosen = setup.choose(stage.start)
            robustness = fitter.reweigh(chosen.neighbourhoods, start, stage.reweigh)
        warnings, share = [], float((robustness.weights == 0).mean())
        if share > _MANY_OUTLIERS:
            warnings.append(
                f"{share:.0%} of the observations are outliers. So many may be a group of their "
                "own, or come from skewed errors. Look at their map, and consider a further "
                "variable or the logarithm of the dependent one."
            )
        return chosen, robustness, setup.basic_solution(chosen, stage.basic)[0], warnings

    def _from_basic_gwr(self, setup: LinearSetup, runner: Runner) -> _Findings:
        stage = runner.stages(bandwidth=55, basic=5, reweigh=15, check=25)
        chosen = setup.choose(stage.bandwidth)
        basic, columns = setup.basic_solution(chosen, stage.basic)
        if self.method == "filter":
            found = self._filter(basic, columns)
        else:
            found = self._downweight(setup.problem, chosen.neighbourhoods, columns, stage.reweigh)
        return chosen, found, basic, _widening_warnings(setup, chosen, found.weights, stage.check)

    def _filter(self, basic: Solution, columns: Solved) -> Robustness:
        weights, dof = basic.data.weights, basic.diagnostics.dof
        room = 1 - 2 * columns["leverage"] + weights * columns["value_variance"]
        # The internally studentised r² at which the external residual equals the cut.
        limit = self.cut_high**2 * dof / (dof - 1 + self.cut_high**2) * basic.sigma2
        outlying = (weights * residuals_of(columns) ** 2 > limit * room) & (room > 1e-7)
        return Robustness(1.0 - outlying, lambda residuals: 1.0 * (residuals**2 <= limit))

    def _taper(self, z: np.ndarray) -> np.ndarray:
        return taper(z, self.cut_low, self.cut_high)

    def _downweight(
        self, problem: Problem, neighbourhoods: Neighbourhoods, columns: Scores, runner: Runner
    ) -> Robustness:
        refits = runner.open_ended(passes=7)
        roots, width = np.sqrt(problem.prior_weights), problem.design.width
        residuals = roots * residuals_of(columns)
        iterations, converged = 0, False
        while iterations < self.max_iterations and not converged:
            iterations += 1
            mean_square = max(float(np.mean(residuals**2)), 1e-300)
            weights = self._taper(residuals / math.sqrt(mean_square))
            columns = neighbourhoods.collect(
                refits, score_block, reweighted(problem, weights), width=width
            )
            residuals = roots * residuals_of(columns)
            converged = abs(np.mean(residuals**2) - mean_square) < self.tolerance * mean_square
        scale = math.sqrt(mean_square)
        return Robustness(
            weights, lambda errors: self._taper(errors / scale), iterations, bool(converged)
        )


def _widening_warnings(
    setup: LinearSetup, chosen: Chosen, weights: np.ndarray, runner: Runner
) -> list[str]:
    """Search again without the gross outliers, if there are any."""
    if chosen.search is None or weights.min() > 0:
        return []
    stage = runner.stages(reweigh=2, search=8)
    fitter = ResistantFitter(setup, _GROSS, most_refits=2)
    kept = fitter.reweigh(chosen.neighbourhoods, weights, stage.reweigh).weights
    if kept.min() > 0:
        return []
    clean, best = fitter.search(kept, stage.search).best, chosen.search.best
    if best < _WIDENED * clean:
        return []
    return [
        f"Outliers have widened the bandwidth: the search gives {best:.6g} with them and "
        f"{clean:.6g} without, so this fit is too smooth. Use the resistant method."
    ]


def _untrimmed_variance(trimmed: float, rule: Callable[[np.ndarray], np.ndarray]) -> float:
    """The σ² of normal errors whose weighted mean square, under the rule, would be ``trimmed``."""
    z = np.linspace(0.0005, 7.9995, 8000)
    density = np.exp(-(z**2) / 2)
    variance = trimmed
    for _ in range(50 if trimmed > 0 else 0):
        errors = z * math.sqrt(variance)
        kept = density * (rule(errors) + rule(-errors))
        variance = trimmed / max(float(kept @ z**2 / max(kept.sum(), 1e-300)), 0.1)
    return variance
