"""Multiscale GWR: a bandwidth for each term, by backfitting from the GWR solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, cast

import numpy as np

from ...base.errors import GWRError, check_between, check_count, quoted
from ...base.limits import MAX_ITERATIONS
from ...base.runner import Runner
from ...fitting.assembly import gaussian_fit
from ...fitting.diagnostics import gaussian_diagnostics
from ...fitting.local_fit import LocalShare, finish_local_fit
from ...fitting.model import LocalModel, Model
from ...fitting.observations import Observations
from ...fitting.results import Fit, with_bandwidth, with_details
from ...geometry.neighbourhoods import Neighbourhoods
from ...search.bandwidth import Search
from ...search.criteria import CLEAR_GAIN, CRITERION_LABELS, GaussianLikelihood, gain
from ...search.precision import give_notice
from ...solver.arrays import Solved
from ..global_regression import left_out_errors
from ..gwr import LinearSetup
from .bandwidths import MAX_ROUNDS, TermFitter
from .descent import Descent
from .inference import Inference, MultiscalePredictor, Scaling, partial_residuals, support
from .judging import is_nearly_singular

# On the scale of AICc. Below this, two fits of data that do not vary differ by chance.
_NOTABLE_LOSS = 1.0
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

    This project's own, with no published source or peer review: the search for the bandwidths in
    rounds, its review by the whole model's criterion, and the standard errors from probes.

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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("number of iterations", self.max_iterations, 1, MAX_ITERATIONS)
        check_between("tolerance", self.tolerance, 0)

    def _limited_for(self, part: Observations, whole: Observations) -> MultiscaleGWR:
        self._check_bandwidths(whole)
        given = [size and self._resized(size, whole, part.n) for size in self._given(whole)]
        return replace(super()._limited_for(part, whole), bandwidths=given, inference=False)

    def _at_bandwidths(self, fit: Fit, rows: np.ndarray) -> MultiscaleGWR:
        found = (self._resized(size, fit.data, len(rows)) for size in np.array(fit.bandwidth))
        # A subset of the user's rows is resized. The user's own rows get the user's values.
        given = self._given(fit.data) if len(rows) > fit.data.n else [None] * len(fit.terms)
        basic = super()._at_bandwidths(cast(MultiscaleDetails, fit.details).basic_fit, rows)
        return replace(basic, bandwidths=[own or size for own, size in zip(given, found)])

    def _refit(
        self, fit: Fit[MultiscaleDetails, np.ndarray], data: Observations, runner: Runner
    ) -> Fit[MultiscaleDetails, np.ndarray]:
        finer, searched = super()._refit(fit, data, runner), fit.details
        finer.details = replace(finer.details, searches=searched.searches, history=searched.history)
        return finer

    def for_subset(self, fit: Fit[MultiscaleDetails, np.ndarray], rows: np.ndarray) -> Model:
        return replace(self._at_bandwidths(fit, rows), inference=False, tolerance=1e-5)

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

    def _fit(self, data: Observations, runner: Runner) -> Fit[MultiscaleDetails, np.ndarray]:
        stage = runner.stages(
            setup=5, basic_fit=1, bandwidths=47, groups=3, backfit=9, inference=37, local_r2=1
        )
        self._check_bandwidths(data)
        if not data.leeway:
            give_notice(_EXACT_SECONDS * data.n**1.5, self.weighting(1), runner)
        setup = LinearSetup(self, data, stage.setup, effort=min(1.0, 0.1 + data.n / 10_000))
        basic, around = setup.basic_fit(stage.basic_fit)[0], setup.around

        scaling = Scaling(data)
        fitter = TermFitter(self, data, scaling, around.observations, basic)
        settled = self._choose_bandwidths(fitter, basic.bandwidth, stage.bandwidths)
        held_out = None if data.apart is None else fitter.rejoin_groups(stage.groups)
        changes = fitter.settle(self.tolerance, self.max_iterations, stage.backfit)
        inference = None
        if self.inference:
            inference = Inference(data, scaling, fitter.smoothers, stage.inference)
        for smoother in fitter.smoothers:
            smoother.release(for_good=True)
        fit = self._assemble(fitter, scaling, inference, around, stage.local_r2)
        if held_out is not None:
            fit.diagnostics = replace(
                fit.diagnostics, cv=float(np.mean(data.weights * held_out**2))
            )

        converged = changes[-1] < self.tolerance and (inference is None or inference.converged)
        term_enp = np.full(len(fit.terms), np.nan)
        if inference is not None:
            term_enp = inference.term_leverage.sum(axis=0)
            fit.effective_tests = np.maximum(term_enp, 1.0)
        probes = 0 if inference is None or inference.probes.exact else inference.probes.count
        radii = np.array([np.median(np.array(each.around.radii)) for each in fitter.smoothers])
        complete = len(fitter.searches) == len(fit.terms)
        details = MultiscaleDetails(
            term_enp,
            [search for _, search in sorted(fitter.searches.items())] * complete,
            radii,
            fitter.tree.diameter,
            fitter.history,
            changes,
            converged and settled,
            probes,
            basic,
            [fit.terms[term] for term in self._like_global(fitter)],
        )
        fit.condition_numbers, fit.collinear = basic.condition_numbers, basic.collinear
        fit.warnings += _convergence_warnings(converged, settled)
        fit.warnings += self._fit_warnings(fit, basic, term_enp)
        fit.warnings += self._end_warnings(fit.terms, fitter, details.like_global)
        local = finish_local_fit(with_details(fit, details), self, around, None, setup.global_fit)
        return with_bandwidth(local, np.array(fitter.bandwidths))

    def _choose_bandwidths(self, fitter: TermFitter, basic: float, runner: Runner) -> bool:
        """Returns whether they settled."""
        stage = runner.stages(partial_residuals=8, whole_model=2)
        given = self._given(fitter.data)
        start = [basic if each is None else self.weighting(each).bandwidth for each in given]
        free = [term for term in fitter.terms if given[term] is None]
        if not free:
            fitter.use(start, runner.open_ended(passes=20))
            return True
        settled = fitter.search(start, free, stage.partial_residuals)
        kept = Descent(fitter, stage.whole_model).review([start, *fitter.history])
        return settled or not kept

    def _assemble(
        self,
        fitter: TermFitter,
        scaling: Scaling,
        inference: Inference | None,
        around: Neighbourhoods,
        runner: Runner,
    ) -> Fit[None, None]:
        data, x = fitter.data, scaling.columns
        estimates = scaling.estimates(fitter.coefficients[:, :, 0], x)
        columns: Solved = {**estimates, **support(fitter.smoothers)}
        columns["residuals"] = residuals = data.y - columns["value"]
        partials = [partial_residuals(x, fitter.y, fitter.coefficients)]
        likelihood = GaussianLikelihood(data.y, data.weights)
        if inference is None:
            figures = gaussian_diagnostics(likelihood, residuals, None, np.nan, data.n)
            figures = replace(figures, adj_r2=np.nan)
        else:
            partials += inference.partials
            columns = {**columns, **inference.columns}
            columns["leverage"] = leverage = inference.term_leverage.sum(axis=1)
            left_out, enp = left_out_errors(residuals, leverage, data.y), float(leverage.sum())
            trace_sts = float(data.weights @ columns["value_variance"])
            figures = gaussian_diagnostics(
                likelihood, residuals, left_out, enp, data.n - enp, trace_sts
            )
        share = LocalShare(data, residuals**2, data.weights)
        columns |= share.at(around, runner)
        weightings = [smoother.around.weighting for smoother in fitter.smoothers]
        predictor = MultiscalePredictor(data, scaling, weightings, partials, share, around)
        predictor.smoothers = fitter.smoothers
        predictor.blended = any(smoother.around.tolerance for smoother in fitter.smoothers)
        return gaussian_fit(self.title, columns, predictor, figures)

    def _fit_warnings(self, fit: Fit, basic: Fit, term_enp: np.ndarray) -> list[str]:
        warnings = []
        if self.inference and is_nearly_singular(term_enp, fit.diagnostics.trace_sts):
            warnings.append(
                "At these bandwidths backfitting is nearly singular: the terms magnify each "
                "other's noise, and the coefficients cannot be trusted. Usually a variable is "
                "nearly a function of place. Widen its bandwidth or the constant's."
            )
        ours, theirs = (getattr(each, self.criterion) for each in (fit, basic))
        if self.inference and gain(self.criterion, ours, theirs, fit.data.n) > _NOTABLE_LOSS:
            warnings.append(
                f"Basic GWR fits better: its {CRITERION_LABELS[self.criterion]} is {theirs:.6g}, "
                f"against {ours:.6g} here. These bandwidths are no evidence of different scales."
            )
        return warnings

    def _like_global(self, fitter: TermFitter) -> list[int]:
        return [
            term
            for term, search in sorted(fitter.searches.items())
            if search.at_upper_end
            and self.bandwidth_max is None
            and not (fitter.data.apart is None and fitter.gain_over_global(term) > CLEAR_GAIN)
        ]

    def _end_warnings(
        self, terms: list[str], fitter: TermFitter, like_global: list[str]
    ) -> list[str]:
        terms_by_verdict: dict[str, list[str]] = {}
        for term, search in sorted(fitter.searches.items()):
            if terms[term] in like_global:
                verdict = "the upper end of the range: a global coefficient does as well"
            elif search.at_upper_end and self.bandwidth_max is None:
                verdict = (
                    "the upper end of the range, yet fits better than a global coefficient: "
                    "it drifts gently across the whole map"
                )
            elif search.at_upper_end or search.at_lower_end:
                verdict = "an end of the searched range"
            else:
                continue
            terms_by_verdict.setdefault(verdict, []).append(terms[term])
        return [
            f"For {quoted(names)} the bandwidth lies at {verdict}."
            for verdict, names in terms_by_verdict.items()
        ]


def _convergence_warnings(converged: bool, settled: bool) -> list[str]:
    warnings = []
    if not converged:
        warnings.append(
            "Backfitting has not converged, so coefficients and standard errors may be off. "
            "Usually a variable hardly changes within its bandwidth, and cannot be told from "
            "the constant: widen its bandwidth, remove it, or allow more iterations."
        )
    if not settled:
        warnings.append(
            f"The bandwidths had not converged after {MAX_ROUNDS} rounds of searches. The fit "
            "is right for the last ones; the history shows how much they still moved."
        )
    return warnings
