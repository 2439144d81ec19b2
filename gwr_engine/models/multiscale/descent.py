"""Checks the quick search by the whole model's criterion, and searches by that where it misled.

A term's partial residuals hold the other terms still. Where a variable is nearly a function of
place, those react, and a search on partial residuals can walk into a far worse fit.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...base.runner import Runner
from ...covariance.probes import EXACT_UP_TO
from ...search.bandwidth import Search
from ...search.criteria import gain
from .bandwidths import TermFitter
from .criterion import Bandwidths, WholeModelCriterion

# On the scale of AICc: the loss that shows the quick search misled, and the gain worth a move.
_MISLED, _LEAST_GAIN = 2.0, 0.1
_MOST_PASSES = 4
_FINE_STEPS = (2**0.5, 2**0.25, 2**0.125)


class Descent:
    def __init__(self, fitter: TermFitter, runner: Runner) -> None:
        self._fitter, self._criterion = fitter, WholeModelCriterion(fitter)
        for smoother in fitter.smoothers:
            smoother.release()
        self._evaluations = runner.open_ended(passes=30 * len(fitter.terms))

    def review(self, seen: Sequence[Sequence[float]]) -> bool:
        """Whether the last set is about the best. If not, the fitter moves to a better one."""
        # Early rounds move far and late ones little, so a thinning sample of them does.
        best = self._best(tuple(each) for at, each in enumerate(seen) if not at & (at - 1))
        last = tuple(seen[-1])
        if self._score(last) < math.inf and self._gain(last, best) <= _MISLED:
            return True
        fitter = self._fitter
        # The grid's wide bandwidths cost the square of the data's size, in every sweep.
        searches_grids = fitter.data.n <= EXACT_UP_TO
        step = _FINE_STEPS[1] if searches_grids else _FINE_STEPS[0]
        best = self._polish(self._search_grids(best) if searches_grids else best, step)
        fitter.history.append(list(best))
        fitter.restart(best, self._evaluations)
        for term in fitter.free:
            if searches_grids:
                self._proposal(best, term)
                fitter.searches[term] = self._record(best, term, self._criterion.rough_scores)
            else:
                self._best(self._moved(best, term, best[term] * by) for by in (1 / step, step))
                fitter.searches[term] = self._record(best, term, self._criterion.scores)
        return False

    def _score(self, bandwidths: Bandwidths) -> float:
        return self._criterion.score(bandwidths, self._evaluations)

    def _rough_score(self, bandwidths: Bandwidths) -> float:
        return self._criterion.rough_score(bandwidths, self._evaluations)

    def _best(self, sets: Iterable[Bandwidths]) -> Bandwidths:
        return min(sets, key=self._score)

    def _gain(self, old: Bandwidths, new: Bandwidths) -> float:
        before, after, fitter = self._score(old), self._score(new), self._fitter
        return gain(fitter.options.criterion, before, after, fitter.data.n) if after < before else 0

    def _moved(self, bandwidths: Bandwidths, term: int, size: float) -> Bandwidths:
        lower, upper = self._fitter.limits
        size = self._fitter.options.weighting(min(max(size, lower), upper)).bandwidth
        return (*bandwidths[:term], size, *bandwidths[term + 1 :])

    def _proposal(self, current: Bandwidths, term: int) -> Bandwidths:
        """The term's best bandwidth by rough scores: on a grid, and then in finer steps."""
        lower, upper = self._fitter.limits
        sizes = np.geomspace(upper, lower, math.ceil(math.log2(upper / lower)) + 1)
        grid = [self._moved(current, term, size) for size in sizes]
        best = min(current, *grid, key=self._rough_score)
        for step in _FINE_STEPS:
            near = [self._moved(best, term, best[term] * factor) for factor in (step, 1 / step)]
            best = min(best, *near, key=self._rough_score)
        return best

    def _search_grids(self, best: Bandwidths) -> Bandwidths:
        free, widest = self._fitter.free, best
        for term in free:
            widest = self._moved(widest, term, math.inf)
        best = self._best([best, widest])
        for _ in range(_MOST_PASSES):
            before = best
            proposals = {term: self._proposal(best, term) for term in free}
            # The most gainful first, or a lesser term would take up the pattern that is another's.
            for term in sorted(proposals, key=lambda term: self._rough_score(proposals[term])):
                trial = self._moved(best, term, proposals[term][term])
                best = trial if self._gain(best, trial) > _LEAST_GAIN else best
            if best == before:
                break
        return best

    def _polish(self, best: Bandwidths, step: float) -> Bandwidths:
        """Walk each term downhill by the full scores."""
        for term in self._fitter.free:
            for factor in (1 / step, step):
                before = best
                while (
                    self._gain(best, trial := self._moved(best, term, best[term] * factor))
                    > _LEAST_GAIN
                ):
                    best = trial
                if best != before:
                    break
        return best

    def _record(self, best: Bandwidths, term: int, scores: Mapping[Bandwidths, float]) -> Search:
        """Of the sets that differ from the best in this term alone."""
        along = sorted(
            (each[term], score)
            for each, score in scores.items()
            if each[:term] + each[term + 1 :] == best[:term] + best[term + 1 :]
        )
        sizes, values = np.array(along).T
        criterion, exact = self._fitter.options.criterion, np.zeros(len(sizes), dtype=bool)
        return Search(
            criterion, best[term], *self._fitter.limits, sizes, values, exact, self._fitter.data.n
        )
