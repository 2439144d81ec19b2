"""Selects by the criterion, and under estimated errors keeps only what those errors bear out."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.errors import GWRError, check_choice, present
from ...base.native import single_threaded_blas
from ...base.runner import Runner
from ...fitting.duplicates import copies_warning, find_copies
from ...fitting.estimated_errors.study import ERRORS, ErrorStudy
from ...fitting.observations import Observations
from ...fitting.results import Fit
from ...geometry.metric import Metric
from ...models.global_regression import global_residuals, with_global_theta
from ...models.gwr import GWR
from ...search.precision import PRECISIONS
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
    is_level = trusted and (overall.first_row()[3][numbers] <= _GLOBAL_LEVEL / len(terms)).any()
    corrected = replace(
        fit, testing=replace(fit.testing, alpha=0.05 / len(terms), correction="fdr")
    )
    has_patch = (np.abs(present(corrected.significance)[:, numbers]) == 1).any()
    if is_level or has_patch or set(terms) & set(varying):
        return math.inf
    return float(np.nan_to_num(np.abs(present(fit.t_values)[:, numbers])).max())


class _Yardstick:
    """Compares models under one view of the errors, which ``data`` carries."""

    def __init__(
        self, given: GWR, data: Observations, terms: Mapping[str, Terms], runner: Runner
    ) -> None:
        self._given, self._data = given, data
        model = given if data.apart is None else replace(given, criterion="cv")
        copies = find_copies(data)
        skips = model.bandwidth is None and model._skips(data, copies)
        self.warnings = data.doubts() + copies_warning(copies, skips, given.errors == "estimated")
        self._used = data.subset(~copies) if skips else data
        model, self.criterion = model._limited_for(self._used, data), model.criterion
        tree = model.build_tree(self._used.coords, 2)
        low, high = (model.bandwidth,) * 2 if model.bandwidth else model.search_range(tree, 1)
        sizes = np.geomspace(high, low, 1 + math.ceil(_PER_DOUBLING * math.log2(high / low)))
        bandwidths = dict.fromkeys(
            model.weighting(size * (1 + 1e-12 * model.adaptive)).bandwidth for size in sizes
        )
        scorer = SubsetScorer(model, self._used, tree)
        self._stepper = Stepper(scorer, terms, list(bandwidths), runner)

    def is_for(self, data: Observations) -> bool:
        views = ((each.apart, each.dispersions, each.theta) for each in (self._data, data))
        return all(np.array_equal(*pair) for pair in zip(*views))

    def trials(self, keep: Names, candidates: Sequence[str]) -> list[Trial]:
        """With their bandwidths for all the rows."""
        return [
            replace(each, bandwidth=self._given._resized(each.bandwidth, self._used, self._data.n))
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
        self._yardsticks: dict[frozenset[str], _Yardstick] = {}

    def _with_only(self, variables: Iterable[str]) -> Observations:
        return self._whole.with_terms(sorted(t for name in variables for t in self._terms[name]))

    def _under_errors_of(self, variables: frozenset[str]) -> Observations:
        """All the candidates, with what a search with only those would know of the errors."""
        model, own, data = self._given, self._with_only(variables), copy.copy(self._whole)
        estimated = model.errors == "estimated"
        if estimated or own.groups is not None:
            metric = Metric(model.metric, model.rotation)
            own = ErrorStudy(own, metric, global_residuals, (True, True)).for_search(estimated)
        data.apart, data.dispersions, data.estimates_errors = own.apart, own.dispersions, estimated
        data.leeway = float(model.precision == "auto")
        if own.estimates_theta:
            data.theta = with_global_theta(own, Design(own.X)).theta
        return data

    def _yardstick(self, variables: frozenset[str]) -> _Yardstick:
        if variables not in self._yardsticks:
            data = self._under_errors_of(variables)
            known = next((each for each in self._yardsticks.values() if each.is_for(data)), None)
            self._yardsticks[variables] = known or _Yardstick(
                self._given, data, self._terms, self._rounds.stages(steps=1).steps
            )
        return self._yardsticks[variables]

    def settle(
        self, keep: Names, candidates: Sequence[str]
    ) -> tuple[_Yardstick, list[Trial], list[str]]:
        """Select under the errors of the last choice, from ``keep`` on, until a choice comes again.

        Also returns the variables that then come and go, which their own errors do not bear out.
        """
        choices = [frozenset(keep)]
        while True:
            yardstick = self._yardstick(choices[-1])
            trials = yardstick.trials(keep, candidates)
            choice = frozenset(_chosen(trials).variables)
            if choice in choices:
                circle = choices[choices.index(choice) :]
                fickle = frozenset.union(*circle) - frozenset.intersection(*circle)
                return yardstick, trials, [name for name in candidates if name in fickle]
            choices.append(choice)

    def weakest(self, chosen: Trial, keep: Names, runner: Runner) -> list[str]:
        """The weaker half of the variables that are not borne out. Two may hide each other."""
        doubtful = [name for name in chosen.variables if name not in keep]
        if self._given.errors != "estimated" or not doubtful:
            return []
        whole, data = self._whole, self._with_only(chosen.variables)
        data.leeway = float(self._given.precision == "auto")
        model = replace(
            self._given, bandwidth=chosen.bandwidth, bandwidth_min=None, bandwidth_max=None
        )
        fit = model._fit_minding_errors(data, runner)
        evidence = {
            name: _evidence(fit, [whole.terms[t] for t in self._terms[name]]) for name in doubtful
        }
        weak = sorted(
            (name for name in doubtful if evidence[name] < math.inf), key=evidence.__getitem__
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
        ``names``, ``classes``, ``weights``, ``exposure``, ``trials`` and ``groups``, as for
        :meth:`Model.fit`.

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
    check_choice("kind of errors", model.errors, ERRORS)
    check_choice("precision", model.precision, PRECISIONS)
    runner = runner or Runner()
    stage = runner.stages(steps=7, errors=3 * (model.errors == "estimated"))
    with single_threaded_blas():
        settings = {
            name: getattr(model, name) for name in ("family", "standardize", "weight_type", "theta")
        }
        kept = tuple(dict.fromkeys(keep))
        whole = Candidates(coords, X, y, together=together or {}, keep=kept, **settings, **data)
        terms = whole.variables
        selector, unsupported = _Selector(model, whole, terms, stage.steps), []
        checks = stage.errors.open_ended(passes=2)
        while True:
            candidates = [name for name in terms if name not in unsupported]
            yardstick, trials, fickle = selector.settle(kept, candidates)
            chosen = _chosen(trials)
            weakest = fickle or selector.weakest(chosen, kept, checks)
            if not weakest:
                break
            unsupported += weakest
    runner.advance()
    found = (list(chosen.variables), chosen.bandwidth, yardstick.criterion)
    return Selection(*found, trials, unsupported, whole.warnings + yardstick.warnings)
