"""Forward steps, each followed by any backward ones that gain, with the bandwidth in tow."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ...base.runner import Runner
from .subsets import Score, SubsetScorer, Terms

# Steps that may fail in a row: a pair of variables can gain where neither does alone.
_PATIENCE = 3
# Bandwidths from one of the widely spaced ones to the next.
_STRIDE = 6
Names = tuple[str, ...]


@dataclass(frozen=True)
class Trial:
    """A model that :func:`select_variables` tried.

    Attributes
    ----------
    step : int
        From 0, which has only the variables that are always in.
    variables : tuple of str
        In the order in which they came in.
    bandwidth : float
        The best that was tried for it. Only those that were taken had a full search.
    score, aicc : float
        The criterion, and the AICc if that is known. The score is infinite if it cannot be fitted.
    taken, chosen : bool
        Whether the steps went on from it, and whether it is the result.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> found = engine.select_variables(engine.GWR(), data.coords, data.X, data.y)
    >>> [trial.variables for trial in found.trials if trial.taken][:2]
    [(), ('x3',)]
    """

    step: int
    variables: Names
    bandwidth: float
    score: float
    aicc: float
    taken: bool = False
    chosen: bool = False


class Stepper:
    """``terms`` has each variable's. ``bandwidths`` are those to choose from, widest first."""

    def __init__(
        self,
        scorer: SubsetScorer,
        terms: Mapping[str, Terms],
        bandwidths: Sequence[float],
        runner: Runner,
    ) -> None:
        self._scorer, self._terms, self._bandwidths = scorer, terms, list(bandwidths)
        self._evaluations = runner.open_ended(
            passes=3 * len(terms) + (12 if len(bandwidths) > 1 else 0)
        )
        self._trials: list[Trial] = []
        self._step = -1

    def _at(self, models: Sequence[Names], bandwidth: float) -> list[Trial]:
        subsets = [(0, *sorted(t for name in names for t in self._terms[name])) for names in models]
        scores: list[Score] = self._scorer.scores(subsets, bandwidth, self._evaluations)
        return [Trial(self._step + 1, names, bandwidth, *s) for names, s in zip(models, scores)]

    def _searched(self, trial: Trial) -> Trial:
        """Downhill in long strides, and then in short ones."""
        for stride in (2, 1):
            while True:
                at = self._bandwidths.index(trial.bandwidth)
                near = [
                    self._bandwidths[n]
                    for n in (at - stride, at + stride)
                    if 0 <= n < len(self._bandwidths)
                ]
                rivals = (self._at([trial.variables], size)[0] for size in near)
                better = next((each for each in rivals if each.score < trial.score), None)
                if better is None:
                    break
                trial = better
        return trial

    def _tried(self, models: list[Names], bandwidths: Sequence[float]) -> list[Trial]:
        """Each at its best of those bandwidths. The leader gets a search."""
        evaluations = zip(*(self._at(models, bandwidth) for bandwidth in bandwidths))
        trials = [min(each, key=lambda trial: trial.score) for each in evaluations]
        leader = min(trials, key=lambda trial: trial.score)
        return [self._searched(each) if each is leader else each for each in trials]

    def _take(self, trials: list[Trial]) -> Trial:
        leader, self._step = min(trials, key=lambda trial: trial.score), self._step + 1
        self._trials += [replace(each, taken=each is leader) for each in trials]
        return replace(leader, taken=True)

    def run(self, keep: Names, candidates: Sequence[str]) -> list[Trial]:
        self._trials, self._step, failures = [], -1, 0
        wide = self._bandwidths[::_STRIDE]
        best = here = self._take(self._tried([keep], wide))
        while failures < _PATIENCE:
            larger = [(*here.variables, name) for name in candidates if name not in here.variables]
            if not larger:
                break
            trials = self._tried(larger, [here.bandwidth])
            # An effect that changes sign shows only under a kernel narrower than its pattern.
            if not failures and (not self._step or min(t.score for t in trials) >= best.score):
                leader = min(trials, key=lambda trial: trial.score)
                trials = self._tried(larger, [leader.bandwidth, here.bandwidth, *wide])
            if min(each.score for each in trials) == math.inf:
                break
            here = self._backward(self._take(trials), keep, best)
            best, failures = (here, 0) if here.score < best.score else (best, failures + 1)
        # Not by equality of trials: an AICc may be NaN.
        return [
            replace(each, chosen=each.taken and each.step == best.step) for each in self._trials
        ]

    def _backward(self, here: Trial, keep: Names, best: Trial) -> Trial:
        """A step back must beat every model so far, so the steps cannot go round."""
        while spare := [name for name in here.variables[:-1] if name not in keep]:
            smaller = [tuple(name for name in here.variables if name != out) for out in spare]
            trials = self._at(smaller, here.bandwidth)
            if not min(each.score for each in trials) < min(here.score, best.score):
                break
            here = self._take(self._tried(smaller, [here.bandwidth]))
        return here
