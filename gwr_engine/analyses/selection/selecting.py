"""Selects by the criterion, and under estimated errors keeps only what those errors bear out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.errors import GWRError, present
from ...base.native import single_threaded_blas
from ...base.runner import Runner
from ...estimation.duplicates import duplicate_warnings
from ...estimation.glm import with_global_theta
from ...estimation.observations import Observations
from ...fitting.local_model import searched_rows
from ...fitting.pipeline import fit_observations
from ...fitting.results import Fit
from ...models.gwr import GWR
from ...search.plan import Plan
from ...solver.design import Design
from .candidates import Candidates
from .steps import Names, Stepper, Trial
from .subsets import SubsetScorer, Terms

_PER_DOUBLING = 4
# Three tests can each bear a variable out, so this one is stricter than the usual 5%.
_GLOBAL_LEVEL = 0.03


@dataclass(frozen=True)
class Selection:
    """What :func:`select_variables` returns.

    Attributes
    ----------
    selected : list of str
        The variables of the chosen model, in the order in which they came in.
    bandwidth : float
        Its own. If it was searched, that was in steps of 19%.
    criterion : str
        A key of ``CRITERION_LABELS``. It is cv where whole groups are left out.
    trials : list of Trial
        Every model that was tried, step by step.
    unsupported : list of str
        The variables that lowered the criterion, but that the estimated errors can explain away.
        The trials are those without them.
    warnings : list of str

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> engine.select_variables(engine.GWR(bandwidth=50), data.coords, data.X, data.y).bandwidth
    50
    """

    selected: list[str]
    bandwidth: float
    criterion: str
    trials: list[Trial]
    unsupported: list[str]
    warnings: list[str]


def _evidence(fit: Fit, terms: Sequence[str]) -> float:
    """Infinite if the estimated errors bear a variable out, and else its largest t."""
    numbers, varying = [fit.terms.index(term) for term in terms], present(fit.errors).varying
    overall = present(fit.global_fit)
    # Where another slope varies, the global regression takes that for an effect of this one.
    trusted = not set(varying) - {fit.terms[0], *terms}
    is_global_effect = (
        trusted and (overall.first_row()[3][numbers] <= _GLOBAL_LEVEL / len(terms)).any()
    )
    corrected = fit.with_testing(0.05 / len(terms), "fdr")
    has_patch = (np.abs(present(corrected.significance)[:, numbers]) == 1).any()
    if is_global_effect or has_patch or set(terms) & set(varying):
        return math.inf
    return float(np.nan_to_num(np.abs(present(fit.t_values)[:, numbers])).max())


class _Search:
    """Compares models under one view of the errors: that of the ``plan``, and the data's θ."""

    def __init__(
        self, given: GWR, data: Observations, plan: Plan, terms: Mapping[str, Terms], runner: Runner
    ) -> None:
        self._given, self._data, self._plan = given, data, plan
        rows = searched_rows(data) if given.bandwidth is None else None
        self.warnings = data.input_warnings()
        self.warnings += duplicate_warnings(
            data.duplicates, rows is not None, plan.estimates_errors
        )
        self._used, plan = (data, plan) if rows is None else (data.subset(rows), plan.subset(rows))
        model = given.for_plan(plan).with_limits_for(self._used, data)
        self.criterion = model.criterion
        tree = model.build_tree(self._used.coords, 2, self._used.routes)
        low, high = (model.bandwidth,) * 2 if model.bandwidth else model.search_range(tree, 1)
        sizes = np.geomspace(high, low, 1 + math.ceil(_PER_DOUBLING * math.log2(high / low)))
        bandwidths = dict.fromkeys(
            model.weighting(size * (1 + 1e-12 if model.adaptive else 1)).bandwidth for size in sizes
        )
        scorer = SubsetScorer(model, self._used, plan, tree)
        self._stepper = Stepper(scorer, terms, list(bandwidths), runner)

    def is_for(self, data: Observations, plan: Plan) -> bool:
        ours: Any = self._data.theta, self._plan.cv_groups, self._plan.dispersions
        theirs: Any = data.theta, plan.cv_groups, plan.dispersions
        return all(map(np.array_equal, ours, theirs))

    def trials(self, keep: Names, candidates: Sequence[str]) -> list[Trial]:
        """With their bandwidths for all the rows."""
        return [
            replace(each, bandwidth=self._given.rescaled(each.bandwidth, self._used, self._data.n))
            for each in self._stepper.run(keep, candidates)
        ]


def _chosen(trials: Sequence[Trial]) -> Trial:
    chosen = next(each for each in trials if each.chosen)
    if chosen.score == math.inf:
        raise GWRError("No model can be fitted at this bandwidth. Widen it, or leave it empty.")
    return chosen


class _Selector:
    """The groups, dispersion and θ come from the chosen model, so no idle candidate has a say."""

    def __init__(
        self, model: GWR, data: Observations, terms: Mapping[str, Terms], runner: Runner
    ) -> None:
        self._given, self._whole, self._terms = model, data, terms
        self._rounds = runner.open_ended(passes=1.5)
        self._searches: dict[frozenset[str], _Search] = {}

    def _with_only(self, variables: Iterable[str]) -> Observations:
        return self._whole.with_terms(sorted(t for name in variables for t in self._terms[name]))

    def _search_under_errors_of(self, variables: frozenset[str]) -> _Search:
        """Among all the candidates, with what a fit of only those would know of the errors."""
        if variables not in self._searches:
            model, own, data = self._given, self._with_only(variables), self._whole
            plan = model.error_study(own).plan(model.estimates_errors)
            plan = replace(plan, tolerance_factor=model.tolerance_factor)
            if own.estimates_theta:
                data = data.changed(theta=with_global_theta(own, Design(own.X)).theta)
            known = next(
                (each for each in self._searches.values() if each.is_for(data, plan)), None
            )
            self._searches[variables] = known or _Search(
                model, data, plan, self._terms, self._rounds.stages(steps=1).steps
            )
        return self._searches[variables]

    def settle(
        self, keep: Names, candidates: Sequence[str]
    ) -> tuple[_Search, list[Trial], list[str]]:
        """Select under the errors of the last choice, from ``keep`` on, until a choice comes again.

        Also returns the variables that then come and go, which their own errors do not bear out.
        """
        choices = [frozenset(keep)]
        while True:
            search = self._search_under_errors_of(choices[-1])
            trials = search.trials(keep, candidates)
            choice = frozenset(_chosen(trials).variables)
            if choice in choices:
                circle = choices[choices.index(choice) :]
                unstable = frozenset.union(*circle) - frozenset.intersection(*circle)
                return search, trials, [name for name in candidates if name in unstable]
            choices.append(choice)

    def weakest(self, chosen: Trial, keep: Names, runner: Runner) -> list[str]:
        """The weaker half of the variables that are not borne out. Two may hide each other."""
        optional = [name for name in chosen.variables if name not in keep]
        if self._given.errors != "estimated" or not optional:
            return []
        whole, data = self._whole, self._with_only(chosen.variables)
        model = replace(
            self._given, bandwidth=chosen.bandwidth, bandwidth_min=None, bandwidth_max=None
        )
        fit = fit_observations(model, data, runner)
        evidence = {
            name: _evidence(fit, [whole.terms[t] for t in self._terms[name]]) for name in optional
        }
        weak = sorted(
            (name for name in optional if evidence[name] < math.inf), key=evidence.__getitem__
        )
        return weak[: (len(weak) + 1) // 2]


def select_variables(
    model: GWR,
    coords: Any,
    X: Any,
    y: Any,
    *,
    keep: Sequence[str] = (),
    together: Mapping[str, Sequence[str]] | None = None,
    runner: Runner | None = None,
    **data: Any,
) -> Selection:
    """Forward selection with backward steps, by the local model's own criterion.

    So it finds a variable whose effect cancels over the map. Tests of the chosen model are
    optimistic, since the same data chose it.

    Parameters
    ----------
    model : GWR
        Without a bandwidth, that is searched again as the model grows. Under estimated errors, a
        variable must also be significant somewhere, or be seen to vary.
    coords, X, y
        As for :meth:`Model.fit`. X has all the candidates. One that is constant, or that y or
        the earlier ones give exactly, is set aside with a warning.
    keep : sequence of str
        The variables that are always in.
    together : mapping, optional
        By a name of your own, the columns that go in or out as one, such as a class's.
    runner : Runner, optional
        Threads, progress and cancelling.
    **data
        ``names``, ``classes``, ``weights``, ``exposure``, ``trials``, ``groups`` and
        ``distances``, as for :meth:`Model.fit`.

    Returns
    -------
    Selection

    Notes
    -----
    Each step adds the candidate with the lowest criterion, and then drops any earlier variable
    whose loss beats every model so far. It stops after three steps without a gain, and takes the
    best model on the way. Under estimated errors, each chosen variable must meet one of these::

        it is significant somewhere, at a false discovery rate of 5%
        the error model finds that its slope varies
        its global p value is at most 3%, and no other slope varies

    The weaker half of those that do not are set aside, and the steps run again.

    References
    ----------
    Gollini and others (2015): forward selection for GWR, by AICc.

    This project's own, with no published source or peer review: the backward steps, the stopping
    rule, and the screening under estimated errors.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(300)
    >>> y = data.y - 1.5 * data.X[:, 2]
    >>> sorted(engine.select_variables(engine.GWR(), data.coords, data.X, y).selected)
    ['x1', 'x2']
    """
    if type(model) is not GWR or model.local_linear or model.krige_residuals:
        raise GWRError(
            "Variables are selected by basic GWR. Give a GWR, with its kernel and family."
        )
    runner = runner or Runner()
    stage = runner.stages(steps=7, errors=3 if model.estimates_errors else 0)
    with single_threaded_blas():
        settings, kept = model.data_settings, tuple(dict.fromkeys(keep))
        whole = Candidates(coords, X, y, together=together or {}, keep=kept, **settings, **data)
        model.check(whole)
        terms = whole.variables
        selector, unsupported = _Selector(model, whole, terms, stage.steps), []
        checks = stage.errors.open_ended(passes=2)
        while True:
            candidates = [name for name in terms if name not in unsupported]
            search, trials, unstable = selector.settle(kept, candidates)
            chosen = _chosen(trials)
            weakest = unstable or selector.weakest(chosen, kept, checks)
            if not weakest:
                break
            unsupported += weakest
    runner.advance()
    found = (list(chosen.variables), chosen.bandwidth, search.criterion)
    return Selection(*found, trials, unsupported, whole.warnings + search.warnings)
