"""Scores a set of bandwidths by the criterion of the whole backfitted model."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ...base.runner import Runner
from ...covariance.probes import EXACT_UP_TO, Probes
from ...estimation.least_squares import left_out_errors
from ...geometry.neighbourhoods import Neighbourhoods
from ...search.criteria import ratio
from .backfitting import TermSmoother, backfit
from .bandwidths import TermFitter

Bandwidths = tuple[float, ...]
_TOLERANCE, _MAX_SWEEPS = 2e-3, 40
# A sound smoother has tr S'S below tr S.
_MOST_AMPLIFICATION = 1.25
_KEPT_MATRICES, _KEPT_SMOOTHERS = 40, 400


def is_nearly_singular(term_enp: np.ndarray, trace_sts: float) -> bool:
    """Whether the smoothers feed each other's errors, so that the fit magnifies noise."""
    return not (trace_sts <= _MOST_AMPLIFICATION * term_enp.sum() and term_enp.min() > 0)


def _matrix(neighbourhoods: Neighbourhoods) -> np.ndarray:
    return neighbourhoods.matrix(Runner(1))


class WholeModelCriterion:
    """Backfits a few probes beside y. Every set meets the same ones, so differences are precise.

    Scores are infinite where backfitting is nearly singular. Runners are open-ended.
    """

    def __init__(self, fitter: TermFitter) -> None:
        data, self._fitter = fitter.data, fitter
        count = int(np.clip(32_000 // data.n, 8, 96))
        probes = Probes(fitter.tree.order, fitter.columns, data.weights, count, exact_up_to=count)
        self._likelihood = data.likelihood()
        responses = np.column_stack([fitter.y, probes.columns(0, probes.count)])
        self._sizes = np.sqrt(np.mean(responses**2, axis=0))
        self._responses = (responses / self._sizes).astype(np.float32)
        self._start = np.zeros((len(fitter.terms), *responses.shape), np.float32)
        self._matrices = lru_cache(_KEPT_MATRICES)(_matrix)
        # A trial mostly differs from the best set in one term, and then returns to it.
        self._recent: dict[tuple[int, float], TermSmoother] = {}
        self._most_recent = len(fitter.terms) + (2 if data.n > EXACT_UP_TO else _KEPT_SMOOTHERS)
        self.scores: dict[Bandwidths, float] = {}
        self.rough_scores: dict[Bandwidths, float] = {}

    def score(self, bandwidths: Bandwidths, runner: Runner) -> float:
        if self._fitter.cv_groups is not None:  # held-out errors need no count of parameters
            self.scores[bandwidths] = self.rough_score(bandwidths, runner)
        if bandwidths not in self.scores:
            solved = self._backfit(self._smoothers(bandwidths, runner), slice(None), runner)
            score = math.inf if solved is None else self._criterion(solved)
            if solved is not None and score < min(self.scores.values(), default=math.inf):
                self._start = solved
            self.scores[bandwidths] = score
        return self.scores[bandwidths]

    def rough_score(self, bandwidths: Bandwidths, runner: Runner) -> float:
        """From y alone, counting the parameters that each term would have by itself."""
        if bandwidths not in self.rough_scores:
            data, smoothers = self._fitter.data, self._smoothers(bandwidths, runner)
            solved, score = self._backfit(smoothers, slice(1), runner), math.inf
            if solved is not None:
                fitted = (self._fitter.columns.T * solved[:, :, 0]).sum(axis=0) * self._sizes[0]
                residuals = self._fitter.y[:, 0] - fitted
                by_groups = self._fitter.cv_groups is not None
                enp = 0.0 if by_groups else sum(each.trace() for each in smoothers)
                score = self._from_errors(residuals, enp, residuals * ratio(data.n, data.n - enp))
            self.rough_scores[bandwidths] = score
        return self.rough_scores[bandwidths]

    def _smoothers(self, bandwidths: Bandwidths, runner: Runner) -> list[TermSmoother]:
        recent, fitter = self._recent, self._fitter
        for key in enumerate(bandwidths):
            recent[key] = recent.pop(key) if key in recent else fitter.smoother(*key, runner)
        for key in list(recent)[: -self._most_recent]:
            del recent[key]
        for key, smoother in recent.items() if fitter.data.n <= EXACT_UP_TO else ():
            smoother.matrix = (
                self._matrices(smoother.neighbourhoods) if bandwidths[key[0]] == key[1] else None
            )
        return [recent[key] for key in enumerate(bandwidths)]

    def _backfit(
        self, smoothers: list[TermSmoother], responses: slice, runner: Runner
    ) -> np.ndarray | None:
        given, start = self._responses[:, responses], self._start[:, :, responses]
        with np.errstate(all="ignore"):
            solved, changes = backfit(smoothers, given, start, _TOLERANCE, _MAX_SWEEPS, runner)
        return solved if changes[-1] < _TOLERANCE else None

    def _criterion(self, solved: np.ndarray) -> float:
        data = self._fitter.data
        parts = self._fitter.columns.T[:, :, None] * solved * self._sizes
        responses, fitted = self._responses * self._sizes, parts.sum(axis=0)
        # The probes leave out the global fit, which every term reproduces: a parameter each.
        own = np.einsum("tnr,nr->tn", parts[:, :, 1:], responses[:, 1:]) * data.weights
        trace_sts = len(own) + float(data.weights @ np.square(fitted[:, 1:]).sum(axis=1))
        if is_nearly_singular(1 + own.sum(axis=1), trace_sts):
            return math.inf
        residuals, leverage = responses[:, 0] - fitted[:, 0], own.sum(axis=0) + len(own) / data.n
        left_out = left_out_errors(residuals, leverage, data.y)
        return self._from_errors(residuals, float(leverage.sum()), left_out)

    def _from_errors(self, residuals: np.ndarray, enp: float, left_out: np.ndarray) -> float:
        weights = self._fitter.data.weights
        scores = self._likelihood.criteria(weights @ residuals**2, enp, weights @ left_out**2)
        score = scores[self._fitter.options.criterion]
        return score if math.isfinite(score) and enp < self._fitter.most_parameters else math.inf
