"""Searches the bandwidths, a term at a time, by the criterion of the whole model.

A term's partial residuals would hold the other terms still. Where a variable is nearly a function
of place, those react, and a search on partial residuals can walk into a far worse fit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.runner import Runner
from ...search.bandwidth import no_usable_bandwidth
from ...search.criteria import gain
from ...search.record import Search
from .bandwidths import MAX_ROUNDS, TermFitter
from .criterion import Bandwidths, Trial, WholeModelCriterion

# Bandwidths lie on a lattice with this many steps to a doubling.
_OCTAVE = 8
# With fewer observations, threads would only wait for the interpreter.
_THREADED_FROM = 3000
# Above this size the scores are too rough for single steps.
_SINGLE_STEPS_UP_TO = 2000
# On the scale of AICc, as a constant and a share of n: what a move must gain, and how far behind
# a narrow bandwidth must be for the scan to go no narrower.
_LEAST_GAIN, _HOPELESS = (0.1, 1e-4), (10, 5e-3)
# The search ends when a scan of the whole range gains no more than this share of n.
_SETTLED = 1.5e-3


class Found(NamedTuple):
    """``searches`` has those of the free terms, and ``history`` the bandwidths after each round."""

    bandwidths: Bandwidths
    searches: dict[int, Search]
    history: list[list[float]]
    settled: bool


class Descent:
    """In each round, rough scores propose a bandwidth per term, and full ones judge it."""

    def __init__(self, fitter: TermFitter, free: Sequence[int], runner: Runner) -> None:
        self._fitter, self._free = fitter, free
        self._criterion = runner.take(0).call(WholeModelCriterion, fitter)
        self._passes = runner.open_ended(passes=60)
        n = fitter.data.n
        self._least_gain = max(_LEAST_GAIN[0], _LEAST_GAIN[1] * n)
        self._hopeless = _HOPELESS[0] + _HOPELESS[1] * n
        self._finest = 1 if n <= _SINGLE_STEPS_UP_TO else 2
        self._rough: dict[Bandwidths, float] = {}
        # How far each refused set scored above the best; and for the terms that the last round
        # refused to move, the bandwidth proposed and by how much its rough score was too low.
        self._refused: dict[Bandwidths, float] = {}
        self._flattered: dict[int, tuple[float, float]] = {}

    def _gain(self, old: float, new: float) -> float:
        fitter = self._fitter
        return gain(fitter.options.criterion, old, new, fitter.data.n) if new < old else 0.0

    def _stepped(self, bandwidth: float, steps: int) -> float:
        """Along the lattice, from its point that is nearest to this bandwidth."""
        lower, upper = self._fitter.limits
        place = round(_OCTAVE * math.log2(bandwidth / upper) / self._finest) * self._finest + steps
        size = min(max(upper * 2 ** (place / _OCTAVE), lower), upper)
        return round(size) if self._fitter.options.adaptive else size

    def _rough_trials(self, asked: Sequence[tuple[Bandwidths, Trial]]) -> list[Trial]:
        """Of each set, from its start."""
        weighting = self._fitter.options.weighting
        sizes = {size for bandwidths, _ in asked for size in bandwidths}
        self._criterion.smoothers.prepare(map(weighting, sorted(sizes)), self._passes.take(0))
        trials = self._all([partial(self._criterion.rough, *each) for each in asked])
        self._rough |= {each.bandwidths: each.score for each in trials}
        return trials

    def _all(self, steps: Sequence[Callable[[], Trial]]) -> list[Trial]:
        if self._fitter.data.n >= _THREADED_FROM:
            return self._passes.together(*steps)
        return self._passes.call(lambda each: [step() for step in each], steps)

    def _scan(self, best: Trial, here: Trial) -> dict[int, Trial]:
        """Each term's best bandwidth among the halvings of the widest, with the others held."""
        lower, upper = self._fitter.limits
        leaders, latest = dict.fromkeys(self._free, here), dict.fromkeys(self._free, here)
        for halvings in range(math.ceil(math.log2(upper / lower)) + 1):
            size = self._stepped(upper, -_OCTAVE * halvings)
            asked = [(_with(best.bandwidths, term, size), each) for term, each in latest.items()]
            for term, trial in zip(list(latest), self._rough_trials(asked)):
                leaders[term] = min(leaders[term], trial, key=_score)
                is_behind = self._gain(trial.score, leaders[term].score) > self._hopeless
                if size < best.bandwidths[term] and is_behind and trial.score >= latest[term].score:
                    del latest[term]
                else:
                    latest[term] = trial
        return leaders

    def _refine(self, leaders: dict[int, Trial]) -> dict[int, Trial]:
        """By ever shorter steps to either side."""
        step = _OCTAVE // 2
        while step >= self._finest:
            asked = [
                (
                    term,
                    _with(leader.bandwidths, term, self._stepped(leader.bandwidths[term], steps)),
                )
                for term, leader in leaders.items()
                for steps in (step, -step)
            ]
            asked = [
                (term, bandwidths) for term, bandwidths in asked if bandwidths not in self._rough
            ]
            trials = self._rough_trials([(bandwidths, leaders[term]) for term, bandwidths in asked])
            for (term, _), trial in zip(asked, trials):
                leaders[term] = min(leaders[term], trial, key=_score)
            step //= 2
        return leaders

    def _full(self, bandwidths: Bandwidths, near: Trial) -> Trial:
        return self._passes.call(self._criterion.full, bandwidths, near)

    def _round(self, best: Trial, whole_range: bool) -> Trial:
        self._rough, self._flattered = {}, {}
        (here,) = self._rough_trials([(best.bandwidths, best)])
        leaders = self._scan(best, here) if whole_range else dict.fromkeys(self._free, here)
        leaders = self._refine(leaders)
        # The most gainful first, or a lesser term would take up the pattern that is another's.
        for term in sorted(leaders, key=lambda term: leaders[term].score):
            size, rough_score = leaders[term].bandwidths[term], leaders[term].score
            # From another start, the present set itself can score a little lower.
            stays = size == best.bandwidths[term]
            if stays or self._gain(here.score, rough_score) <= self._least_gain:
                continue
            proposed = _with(best.bandwidths, term, size)
            if proposed not in self._refused:
                trial = self._full(proposed, best)
                if self._gain(best.score, trial.score) > self._least_gain:
                    best = trial
                    continue
                self._refused[proposed] = _excess(trial.score, best.score)
            error = _excess(self._refused[proposed], rough_score - here.score)
            self._flattered[term] = size, error
        return best

    def search(self, start: Sequence[float]) -> Found:
        """From those bandwidths, or from the widest if they are better."""
        upper = self._fitter.limits[1]
        history: list[list[float]] = []
        starts = [
            tuple(free(size) if term in self._free else size for term, size in enumerate(start))
            for free in (partial(self._stepped, steps=0), lambda _: upper)
        ]
        first = self._criterion.start
        best = min(
            self._passes.together(*(partial(self._criterion.full, each, first) for each in starts)),
            key=_score,
        )
        settled = False
        while not settled and len(history) < MAX_ROUNDS:
            if history:
                best = self._round(best, whole_range=False)
                history.append(list(best.bandwidths))
            before, best = best, self._round(best, whole_range=True)
            history.append(list(best.bandwidths))
            settled = self._gain(before.score, best.score) <= _SETTLED * self._fitter.data.n
        if best.score == math.inf:
            raise no_usable_bandwidth(*self._fitter.limits)
        searches = {
            term: self._record(before.bandwidths, term, best.bandwidths[term])
            for term in self._free
        }
        return Found(best.bandwidths, searches, history, settled)

    def _record(self, start: Bandwidths, term: int, best: float) -> Search:
        """Of the last round's sets that differ from its ``start`` in this term alone."""
        along = sorted(
            (each[term], score)
            for each, score in self._rough.items()
            if _with(each, term, start[term]) == start
        )
        sizes, scores = np.array(along).T
        if term in self._flattered:
            proposed, error = self._flattered[term]
            # A term's effective parameters, which the rough scores misjudge, go as 1/bandwidth.
            way = (1 / sizes - 1 / start[term]) / (1 / proposed - 1 / start[term])
            scores[way >= 1] += error
            if error < math.inf:
                scores += np.where((way > 0) & (way < 1), way * error, 0.0)
        fitter, exact = self._fitter, np.zeros(len(sizes), dtype=bool)
        return Search(
            fitter.options.criterion, best, *fitter.limits, sizes, scores, exact, fitter.units
        )


def _with(bandwidths: Bandwidths, term: int, size: float) -> Bandwidths:
    return (*bandwidths[:term], size, *bandwidths[term + 1 :])


def _excess(score: float, over: float) -> float:
    """An unusable set is infinitely worse, even than another one."""
    return score - over if score < math.inf else math.inf


def _score(trial: Trial) -> float:
    return trial.score
