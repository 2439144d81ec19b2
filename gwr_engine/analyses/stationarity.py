"""Is a coefficient's variation more than chance? The Monte Carlo test, and Leung's F tests."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from ..base.errors import present
from ..base.limits import DEFAULT_SEED
from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..covariance.probes import Probes
from ..estimation.kernel_estimator import KernelEstimator
from ..fitting.local_fit import basic_gwr_estimator
from ..fitting.results import Fit
from ..geometry.blocks import AnyBlock, ErrorEstimate
from ..geometry.neighbourhoods import Columns
from ..inference.significance import FTest
from ..solver.irls import CONVERGED, ROUGH, CountFits, CountProblem
from ..solver.linear import solve_responses
from ..solver.systems import LocalSystems, Problem
from .autocorrelation.moran import check_permutations
from .simulated_spreads import SpreadSimulator

_PERMUTED_WIDTH = 240
_PERMUTED_NUMBERS = 40_000_000
_PROBES = 256


@dataclass(frozen=True)
class MonteCarloTest:
    """What :func:`monte_carlo_test` returns.

    Attributes
    ----------
    terms : list of str
    sd, p : array
        Per term: the coefficient's standard deviation over the map, and its p value.
    simulated : (permutations, terms) array
        The standard deviations after each shuffle. Under estimated errors, those of the simulated
        data, each brought to the fit's bandwidth.
    from_error_model : bool
        Whether the data were simulated, and not shuffled.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=40).fit(data.coords, data.X, data.y)
    >>> engine.monte_carlo_test(fit, 19).simulated.shape
    (19, 4)
    """

    terms: list[str]
    sd: np.ndarray
    p: np.ndarray
    simulated: np.ndarray
    from_error_model: bool = False


@dataclass(frozen=True)
class LeungTests:
    """What :func:`leung_tests` returns.

    Attributes
    ----------
    f1, f2 : FTest
        Of GWR against the global regression.
    f3 : list of FTest
        Of each term's variation.
    probes : int
        The number behind estimated degrees of freedom; 0 where they are exact.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=40).fit(data.coords, data.X, data.y)
    >>> engine.leung_tests(fit).f3[1].p < 0.05
    True
    """

    f1: FTest
    f2: FTest
    f3: list[FTest]
    probes: int


def _spread(coefficients: np.ndarray) -> np.ndarray:
    """Standard deviations along the first axis, of the values that exist."""
    known = np.isfinite(coefficients)
    count = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    gaps = np.where(known, coefficients - np.where(known, coefficients, 0).sum(axis=0) / count, 0)
    return np.sqrt(np.square(gaps).sum(axis=0) / count)


def _permuted_linear(block: AnyBlock, problem: Problem, orders: np.ndarray) -> Columns:
    """``orders`` is (n, permutations): which observation lands at each place."""

    def products(rows: np.ndarray) -> np.ndarray:
        return problem.products.take(orders.take(rows, axis=0), axis=0).reshape(*rows.shape, -1)

    def side_by_side(sums: np.ndarray) -> np.ndarray:
        return np.concatenate(sums.reshape(orders.shape[1], -1, sums.shape[1]), axis=1)

    def estimate_error(one: np.ndarray, other: np.ndarray) -> ErrorEstimate:
        estimate = problem.estimate_error(side_by_side(one), side_by_side(other))
        errors, complete = (each.reshape(orders.shape[1], -1) for each in estimate)
        return ErrorEstimate(errors.mean(axis=0), complete.all(axis=0))

    systems = LocalSystems(problem.design, side_by_side(block.sums(products, estimate_error)))
    values = np.where(systems.missing, np.nan, problem.design.to_user @ systems.coefficients[:, 0])
    return {"coefficients": values.reshape(len(values), -1, len(block.rows)).transpose(1, 0, 2)}


def _count_coefficients(block: AnyBlock, problem: CountProblem) -> Columns:
    fits = CountFits(block, problem, ROUGH)
    missing = fits.plain.missing | (fits.state != CONVERGED)
    values = np.where(missing, np.nan, problem.design.to_user @ fits.coefficients)
    return {"coefficients": values[None]}


def _permuted_spreads(
    estimator: KernelEstimator[Problem | CountProblem], orders: np.ndarray, runner: Runner
) -> np.ndarray:
    problem, width = estimator.problem, estimator.design.width * orders.shape[1] // 2
    neighbourhoods = copy.copy(
        estimator.neighbourhoods
    )  # so that a blend's finer cells do not stay with the fit
    if isinstance(problem, CountProblem):
        moved = problem.reordered(orders[:, 0])
        columns = neighbourhoods.collect(runner, _count_coefficients, moved, width=width)
    else:
        columns = neighbourhoods.collect(runner, _permuted_linear, problem, orders, width=width)
    return _spread(columns["coefficients"])


def monte_carlo_test(
    fit: Fit, permutations: int = 99, seed: int = DEFAULT_SEED, runner: Runner | None = None
) -> MonteCarloTest:
    """Does each coefficient vary? Shuffle the rows over the places, and refit at one bandwidth.

    A fit with estimated errors is tested on data that are simulated from its error model instead,
    with the term held constant and the search repeated.

    Parameters
    ----------
    fit : Fit
        Of basic GWR.
    permutations : int
        No p value is below 1 / (permutations + 1).
    seed : int
        The same seed gives the same result, on any number of threads.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    MonteCarloTest

    Notes
    -----
    The statistic is a coefficient's standard deviation over the map::

        p = (1 + the permutations with one at least as large)/(1 + permutations)

    The simulated test is a parametric bootstrap. Its data are the other terms' fitted variation,
    plus errors drawn from the :class:`ErrorModel`. Its statistic is the coefficient's variance over
    the map, divided by what the errors alone give at that data set's own best bandwidth.

    References
    ----------
    Brunsdon, Fotheringham and Charlton (1998): the permutation test.
    Hope (1968): Monte Carlo p values.

    This project's own, with no published source or peer review: the simulated test.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=40).fit(data.coords, data.X, data.y)
    >>> float(engine.monte_carlo_test(fit).p[1])
    0.01
    """
    check_permutations(permutations, seed)
    estimator, n = basic_gwr_estimator(fit, "The Monte Carlo test"), fit.data.n
    observed, runner = _spread(fit.coefficients), runner or Runner()
    if fit.inference.estimated is not None and fit.inference.estimated.components.nugget > 0:
        with single_threaded_blas():
            own, others = SpreadSimulator(fit, estimator).ratios(permutations, seed, runner)
        with np.errstate(all="ignore"):
            simulated = observed * np.sqrt(others / own)
        return MonteCarloTest(fit.terms, observed, _p_values(simulated, observed), simulated, True)
    together = 1
    if fit.data.family == "gaussian":
        width = estimator.problem.products.shape[1]
        together = max(1, min(_PERMUTED_WIDTH // width, _PERMUTED_NUMBERS // (n * width)))
    batches = np.array_split(np.arange(permutations), -(-permutations // together))
    spreads = []
    for batch, step in runner.each(batches):
        orders = [np.random.default_rng([seed, number]).permutation(n) for number in batch]
        spreads.append(_permuted_spreads(estimator, np.column_stack(orders), step))
    simulated = np.concatenate(spreads)
    return MonteCarloTest(fit.terms, observed, _p_values(simulated, observed), simulated)


def _p_values(simulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
    # A permutation that gives no estimate at all counts against the finding.
    as_large = (~(simulated < observed * (1 - 1e-9))).sum(axis=0)
    return np.where(np.isnan(observed), np.nan, (1 + as_large) / (1 + len(simulated)))


def _probe_block(
    block: AnyBlock, problem: Problem, probes: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Products among the probes: under S + S' − S'S, and of each term's coefficients."""
    design, rows = problem.design, block.rows[block.distinct]
    solved = solve_responses(block, problem, probes)[:, :, block.distinct]
    roots = np.sqrt(problem.weights[rows])
    smoothed = np.einsum("nk,krn->rn", design.columns[rows], solved) * roots
    across = smoothed @ (probes[rows] * roots[:, None])
    coefficients = np.tensordot(design.to_user, solved, 1) * known[rows].T[:, None]
    products = coefficients @ coefficients.transpose(0, 2, 1)
    return across + across.T - smoothed @ smoothed.T, products, coefficients.sum(axis=2)


def _trace_of_square(products: np.ndarray, exact: bool) -> float:
    """tr A², from Z'AZ. A random probe's product with itself would count the trace again."""
    if exact:
        return float(np.square(products).sum())
    count, own = len(products), np.square(np.diagonal(products)).sum()
    return float(np.square(products).sum() - own) * count / (count - 1)


def leung_tests(fit: Fit, runner: Runner | None = None) -> LeungTests | None:
    """The F tests of Leung, Mei and Zhang: of GWR as a whole, and of each term's variation.

    Parameters
    ----------
    fit : Fit
        Of basic GWR.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    LeungTests or None
        None for a family other than the Gaussian, and where estimated errors are not independent
        and equal.

    Notes
    -----
    RSS₀ is the global regression's, on m degrees of freedom. With Q = (I − S)'(I − S) for the hat
    matrix S, δ₁ = tr Q and δ₂ = tr Q²::

        F1 = (RSS/δ₁)/(RSS₀/m), lower tail, on δ₁²/δ₂ and m
        F2 = ((RSS₀ − RSS)/(m − δ₁))/(RSS₀/m), on (m − δ₁)²/(m − 2δ₁ + δ₂) and m
        F3 = V/(σ² tr G), on (tr G)²/tr G² and δ₁²/δ₂

    V is the variance of a term's coefficients over the map. Those coefficients less their mean are
    By, and G = B'B/n. Above 1,024 observations, δ₂ and G's traces come from 256 seeded probes.

    References
    ----------
    Leung, Mei and Zhang (2000): the three tests.
    Hutchinson (1990): traces from random probes.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=40).fit(data.coords, data.X, data.y)
    >>> engine.leung_tests(fit).f2.p < 0.05
    True
    """
    estimator, data = basic_gwr_estimator(fit, "Leung's test"), fit.data
    if data.family != "gaussian" or (fit.errors and not fit.errors.independent):
        return None
    global_fit = present(fit.global_fit)
    probes = Probes(
        estimator.neighbourhoods.observations.order, estimator.design.columns, data.weights, _PROBES
    )
    known, terms = np.isfinite(fit.coefficients), len(fit.terms)
    totals: list[np.ndarray] = [np.zeros(())] * 3
    arguments = (estimator.problem, probes.dense(), known)
    width = terms * probes.count
    for _, sums in estimator.neighbourhoods.each(
        runner or Runner(), _probe_block, *arguments, width=width
    ):
        totals = [total + part for total, part in zip(totals, sums)]
    gain, products, sums = totals

    # With P the global hat matrix, Q = (I − P) − D, where D is what the probes measured.
    global_dof, delta1 = data.n - terms, fit.diagnostics.dof
    gain_trace, gain_square = global_dof - delta1, _trace_of_square(gain, probes.exact)
    delta2 = global_dof - 2 * gain_trace + gain_square
    residual_dof, global_variance = delta1**2 / delta2, global_fit.sigma2
    f1 = FTest(_over(fit.sigma2, global_variance), residual_dof, global_dof, lower_tail=True)
    improvement = _over(max(global_fit.rss - fit.rss, 0.0), gain_trace * global_variance)
    f2 = FTest(improvement, _over(gain_trace**2, gain_square), global_dof)
    f3 = []
    for term, spread in enumerate(_spread(fit.coefficients)):
        count = known[:, term].sum()
        centred = (products[term] - np.outer(sums[term], sums[term]) / count) / count
        trace = float(np.trace(centred))
        dof = _over(trace**2, _trace_of_square(centred, probes.exact))
        f3.append(FTest(_over(spread**2, trace * fit.sigma2), dof, residual_dof))
    if gain_trace < 1e-8:  # the kernel is flat, and the two models are one
        f2 = FTest(math.nan, math.nan, global_dof)
        f3 = [FTest(math.nan, math.nan, residual_dof)] * terms
    return LeungTests(f1, f2, f3, 0 if probes.exact else probes.count)


def _over(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else math.nan
