"""Multiscale GWR: a bandwidth for each term, by backfitting from the GWR solution."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, cast

import numpy as np

from ...base.errors import GWRError, check_between, check_count
from ...base.limits import MAX_ITERATIONS
from ...base.runner import Runner
from ...estimation.diagnostics import Diagnostics, gaussian_diagnostics
from ...estimation.equation.terms import Product
from ...estimation.kernel_estimator import LocalR2
from ...estimation.least_squares import left_out_errors
from ...estimation.observations import Observations
from ...estimation.solution import Solution
from ...estimation.status import stranded
from ...fitting.assembly import gaussian_solution
from ...fitting.local_fit import local_solution
from ...fitting.local_model import LocalModel
from ...fitting.results import Fit
from ...search.criteria import CLEAR_GAIN
from ...search.plan import Plan
from ...search.precision import give_notice
from ...search.record import Search
from ...solver.arrays import Solved
from ..gwr import LinearSetup
from . import advice
from .bandwidths import TermFitter
from .descent import Descent, Found
from .folds import held_out_values
from .inference import (
    MultiscaleEstimator,
    ProbedVariances,
    Scaling,
    partial_residuals,
    support,
)
from .merged_smoothers import may_merge

_CLEAR_STANDARD_ERRORS = 2.0
# Times n to the power of 1.5, it is roughly what an exact fit takes of one core.
_EXACT_SECONDS = 2e-4


@dataclass(frozen=True)
class MultiscaleDetails:
    """The ``details`` of a :class:`MultiscaleGWR`.

    Attributes
    ----------
    term_enp, radii : array
        Per term: its effective parameters, and its median kernel radius.
    searches : list of Search
        Each term's last search; empty if all the bandwidths were given. A given one among
        searched ones has a range of that value alone, and no score.
    extent : float
        The diagonal of the study area.
    history : list
        The bandwidths after each round of searches.
    changes : list of float
        The relative change in each sweep of the final backfitting.
    converged : bool
        Whether the bandwidths and the backfitting both settled.
    probes : int
        The number behind approximate standard errors; 0 where they are exact.
    basic_fit : Fit
        The GWR that the backfitting started from.
    like_global : list of str
        The terms whose search ended at the widest bandwidth, and for which one coefficient does
        as well.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.MultiscaleGWR(bandwidths=[100, 50, 25, 200]).fit(data.coords, data.X, data.y)
    >>> fit.details.converged, fit.details.probes
    (True, 0)
    """

    term_enp: np.ndarray
    searches: list[Search]
    radii: np.ndarray
    extent: float
    history: list[list[float]]
    changes: list[float]
    converged: bool
    probes: int
    basic_fit: Fit[None, float]
    like_global: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class MultiscaleGWR(LocalModel[MultiscaleDetails, np.ndarray]):
    """GWR with a bandwidth for each term, by backfitting one-term smoothers from basic GWR.

    :meth:`fit` returns a :class:`Fit` with :class:`MultiscaleDetails`, whose ``bandwidth`` is
    an array.

    Parameters
    ----------
    bandwidths : sequence of float, optional
        One per term, the constant first. Those that are None are searched; by default, all.
    max_iterations : int
        The most sweeps of the final backfitting.
    tolerance : float
        The relative change of a sweep at which it has converged.
    inference : bool
        False skips the standard errors and the criteria, which saves time.
    kernel, adaptive, bandwidth, criterion, bandwidth_min, bandwidth_max, metric, rotation
        The kernel and its search, as in :class:`GWR`. ``bandwidth`` is that of the GWR that
        starts the backfitting and weights the local R².
    family, standardize, alpha, correction, errors, precision, krige_residuals
        As in :class:`GWR`. The family must be gaussian.
    dependent_scale, log_fields, products
        As in :class:`GWR`.

    Notes
    -----
    This is MGWR. Each term k in turn is fitted to its partial residuals r, which are y less the
    other terms, under the weights w of its own bandwidth. The variables are centred and scaled::

        bₖ(i) = Σⱼ wᵢⱼxⱼₖrⱼ / Σⱼ wᵢⱼxⱼₖ²

    The term's fitted part is then Rₖy for some matrix Rₖ, and its effective parameters are tr Rₖ.
    σ² = RSS/(n − Σₖ tr Rₖ). Above 1,024 observations, the traces and standard errors come from 64
    to 512 seeded probes.

    References
    ----------
    Fotheringham, Yang and Kang (2017): the model and its backfitting.
    Yu and others (2020): its inference.
    Anderson (1965): the acceleration of the backfitting.
    Hutchinson (1990): traces from random probes.

    This project's own, with no published source or peer review: the search for the bandwidths by
    the whole model's criterion, and the standard errors from probes.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> constant, x1, wavy, flat = engine.MultiscaleGWR().fit(data.coords, data.X, data.y).bandwidth
    >>> bool(wavy < flat)
    True
    """

    title: ClassVar[str] = "Multiscale GWR"
    bandwidths: Sequence[float | None] | None = None
    max_iterations: int = 200
    tolerance: float = 1e-8
    inference: bool = True
    errors: str = "classical"
    precision: str = "exact"
    krige_residuals: bool = False
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("number of iterations", self.max_iterations, 1, MAX_ITERATIONS)
        check_between("tolerance", self.tolerance, 0)

    def with_limits_for(self, part: Observations, whole: Observations) -> MultiscaleGWR:
        self._check_bandwidths(whole)
        given = [size and self.rescaled(size, whole, part.n) for size in self._given(whole)]
        return replace(super().with_limits_for(part, whole), bandwidths=given, inference=False)

    def at_bandwidths_of(self, solution: Solution[Any], count: int) -> MultiscaleGWR:
        data = solution.data
        found = (self.rescaled(size, data, count) for size in np.array(solution.bandwidth))
        # A subset of the user's rows is rescaled. The user's own rows get the user's values.
        given = self._given(data) if count > data.n else [None] * len(data.terms)
        basic = super().at_bandwidths_of(solution.details.basic_fit, count)
        return replace(basic, bandwidths=[own or size for own, size in zip(given, found)])

    def with_search_details(
        self, refitted: MultiscaleDetails, searched: MultiscaleDetails
    ) -> MultiscaleDetails:
        return replace(refitted, searches=searched.searches, history=searched.history)

    def for_subset(self, solution: Solution, rows: np.ndarray) -> MultiscaleGWR:
        return replace(super().for_subset(solution, rows), inference=False, tolerance=1e-5)

    def held_out_values(
        self, solution: Solution, fold_of: np.ndarray, runner: Runner
    ) -> np.ndarray | None:
        estimator = cast(MultiscaleEstimator, solution.estimator)
        tree = estimator.smoothers[0].neighbourhoods.observations
        if self.precision == "auto" and may_merge(tree, self.weighting(1)):
            return held_out_values(estimator, fold_of, runner)
        return None

    def _given(self, data: Observations) -> Sequence[float | None]:
        return [None] * len(data.terms) if self.bandwidths is None else self.bandwidths

    def _check_bandwidths(self, data: Observations) -> None:
        if self.bandwidths is None:
            return
        if len(self.bandwidths) != len(data.terms):
            raise GWRError(
                f"{len(self.bandwidths)} bandwidths were given for {len(data.terms)} terms. Give "
                f"one each, in this order: {', '.join(data.terms)}; an empty one is searched."
            )
        for term, bandwidth in zip(data.terms, self.bandwidths):
            if bandwidth is None:
                continue
            check_between(f"bandwidth of '{term}'", bandwidth, 0, 1e100)
            self.check_neighbours(f"bandwidth of '{term}'", bandwidth, 1, data.n)

    def solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[MultiscaleDetails, np.ndarray]:
        stage = runner.stages(
            setup=1,
            start=6,
            basic=2,
            bandwidths=35,
            smoothers=4,
            groups=3,
            backfit=9,
            inference=37,
            local_r2=1,
            advice=1,
        )
        self._check_bandwidths(data)
        if not plan.tolerance_factor:
            give_notice(_EXACT_SECONDS * data.n**1.5, self.weighting(1), runner)
        setup = LinearSetup(self, data, plan, stage.setup)
        start = setup.choose(stage.start, effort=min(1.0, 0.03 + data.n / 20_000))
        basic, neighbourhoods = setup.basic_solution(start, stage.basic)[0], start.neighbourhoods

        scaling = Scaling(data)
        fitter = TermFitter(self, scaling, setup.tree, basic)
        found = self._choose_bandwidths(fitter, basic.bandwidth, stage.bandwidths)
        fitter.use(found.bandwidths, stage.smoothers)
        held_out = None if plan.cv_groups is None else fitter.rejoin_groups(stage.groups)
        changes = fitter.settle(self.tolerance, self.max_iterations, stage.backfit)
        partials = [partial_residuals(scaling.columns, fitter.y, fitter.coefficients)]
        probed = None
        if self.inference:
            prober, order = fitter.prober(), setup.tree.order
            probed = ProbedVariances(data, scaling, order, prober, stage.inference)
            partials += probed.partials

        columns, figures = _columns_and_figures(fitter, scaling, probed)
        if held_out is not None:
            figures = replace(figures, cv=float(np.mean(data.weights * held_out**2)))
        local_r2 = LocalR2(data, columns["residuals"] ** 2, data.weights)
        columns = {**columns, **local_r2.at(neighbourhoods, stage.local_r2)}
        columns = {**columns, **stranded(neighbourhoods, len(data.terms))}
        estimator = MultiscaleEstimator(
            data,
            setup.tree.metric,
            scaling,
            fitter.smoothers,
            partials,
            None if probed is None else probed.prober,
            local_r2,
            neighbourhoods.weighting,
            basic.estimator if self.inference and not _predicts_better(columns, fitter) else None,
            float(np.sqrt(np.mean(fitter.basic_residuals**2))),
        )
        converged = changes[-1] < self.tolerance and (probed is None or probed.converged)
        details = self._details(fitter, found, probed, changes, converged, basic)
        solution = gaussian_solution(
            self.title, estimator, plan, columns, figures, details, has_std_errors=self.inference
        )
        warnings = advice.on_convergence(converged, found.settled)
        if self.inference:
            warnings += advice.on_fit(self.criterion, figures, basic.diagnostics, details.term_enp)
        warnings += advice.on_constant_variables(data, fitter.smoothers, stage.advice)
        warnings += advice.on_ends(self, data, found.searches, details.like_global)
        solution = replace(
            solution.with_warnings(last=warnings),
            condition_numbers=basic.condition_numbers,
            collinear=basic.collinear,
        )
        return local_solution(
            solution,
            self,
            neighbourhoods,
            None,
            setup.overall,
            bandwidths=np.array(fitter.bandwidths),
            effective_tests=np.maximum(details.term_enp, 1.0),
        )

    def _details(
        self,
        fitter: TermFitter,
        found: Found,
        probed: ProbedVariances | None,
        changes: list[float],
        converged: bool,
        basic: Solution[None, float],
    ) -> MultiscaleDetails:
        terms, searches = fitter.data.terms, found.searches
        return MultiscaleDetails(
            np.full(len(terms), np.nan) if probed is None else probed.term_leverage.sum(axis=0),
            list(searches.values()),
            np.array([np.median(np.array(each.neighbourhoods.radii)) for each in fitter.smoothers]),
            fitter.tree.diameter,
            found.history,
            changes,
            converged and found.settled,
            0 if probed is None or probed.probes.exact else probed.probes.count,
            self.classical_fit_of(basic),
            [terms[term] for term in self._like_global(fitter, searches, basic.plan)],
        )

    def _choose_bandwidths(self, fitter: TermFitter, basic: float, runner: Runner) -> Found:
        given = self._given(fitter.data)
        start = [basic if each is None else self.weighting(each).bandwidth for each in given]
        free = [term for term in fitter.terms if given[term] is None]
        if not free:
            return Found(tuple(start), {}, [], settled=True)
        found = Descent(fitter, free, runner).search(start)
        unscored = (np.array([np.nan]), np.array([False]))
        held = {
            term: Search(self.criterion, size, size, size, np.array([size]), *unscored)
            for term, size in enumerate(start)
        }
        return found._replace(searches=held | found.searches)

    def _like_global(
        self, fitter: TermFitter, searches: Mapping[int, Search], plan: Plan
    ) -> list[int]:
        if fitter.data.routes and fitter.data.routes.are_limited:
            return []
        return [
            term
            for term, search in searches.items()
            if search.at_upper_end
            and self.bandwidth_max is None
            and not (plan.cv_groups is None and fitter.gain_over_global(term) > CLEAR_GAIN)
        ]


def _predicts_better(columns: Solved, fitter: TermFitter) -> bool:
    """Than basic GWR, with each observation left out, and not thanks to a few of them alone."""
    data = fitter.data
    ours = left_out_errors(columns["residuals"], columns["leverage"], data.y)
    gains = data.weights * (fitter.basic_left_out**2 - ours**2)
    return bool(gains.mean() > _CLEAR_STANDARD_ERRORS * gains.std() / math.sqrt(data.n))


def _columns_and_figures(
    fitter: TermFitter, scaling: Scaling, probed: ProbedVariances | None
) -> tuple[Solved, Diagnostics]:
    data, estimates = fitter.data, scaling.estimates(fitter.coefficients[:, :, 0], scaling.columns)
    residuals, likelihood = data.y - estimates["value"], data.likelihood()
    columns: Solved = {**estimates, **support(fitter.smoothers), "residuals": residuals}
    if probed is None:
        figures = gaussian_diagnostics(likelihood, residuals, None, np.nan, data.n)
        return columns, replace(figures, adj_r2=np.nan)
    leverage = probed.term_leverage.sum(axis=1)
    left_out, enp = left_out_errors(residuals, leverage, data.y), float(leverage.sum())
    trace_sts = float(data.weights @ probed.columns["value_variance"])
    figures = gaussian_diagnostics(likelihood, residuals, left_out, enp, data.n - enp, trace_sts)
    return {**columns, **probed.columns, "leverage": leverage}, figures
