"""Scores a set of bandwidths by the criterion of the whole backfitted model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.runner import Runner
from ...covariance.probes import Probes
from ...estimation.least_squares import left_out_errors
from ...search.criteria import ratio
from .backfitting import backfit
from .bandwidths import TermFitter
from .merged_smoothers import MergedSmoother, MergedSmoothers

Bandwidths = tuple[float, ...]
_TOLERANCE, _MAX_SWEEPS = 2e-3, 40
# A sound smoother has tr S'S below tr S.
_MOST_AMPLIFICATION = 1.25
# Up to this size, CV takes exact leverages, from a probe for each observation.
_EXACT_CV_UP_TO = 400
_MOST_LEVERAGE, _SCALINGS = 0.999, 6
# A squared error over the median one. Normal errors exceed it once in 500,000.
_DOMINANT_EXCESS, _MOST_DOMINANT = 50, 12
# Small data can afford more of both, and need them.
_CELLS_TIMES_N, _FEWEST_CELLS = 48_000, 24
_PROBES_TIMES_N, _FEWEST_PROBES, _MOST_PROBES = 16_000, 7, 63


def is_nearly_singular(term_enp: np.ndarray, trace_sts: float) -> bool:
    """Whether the smoothers feed each other's errors, so that the fit magnifies noise."""
    return not (trace_sts <= _MOST_AMPLIFICATION * term_enp.sum() and term_enp.min() > 0)


class Trial(NamedTuple):
    """A backfit, from which the next can start. ``solved`` is (terms, n, responses).

    The terms overlap, so the model has only a ``share`` of the parameters that they have alone.
    The score is infinite where backfitting is nearly singular.
    """

    bandwidths: Bandwidths
    score: float
    solved: np.ndarray
    share: float


class WholeModelCriterion:
    """Backfits a few probes beside y. Every set meets the same ones, so differences are precise."""

    def __init__(self, fitter: TermFitter) -> None:
        data, self._fitter = fitter.data, fitter
        cells = max(_FEWEST_CELLS, _CELLS_TIMES_N // data.n)
        self.smoothers = MergedSmoothers(
            fitter.tree, fitter.columns, data.weights, fitter.cv_groups, cells
        )
        self._likelihood, responses = data.likelihood(), fitter.y
        self._dominant = np.empty(0, dtype=int)
        if fitter.cv_groups is None:  # held-out errors need no count of parameters
            by_cv = fitter.options.criterion == "cv"
            count = int(np.clip(_PROBES_TIMES_N // data.n, _FEWEST_PROBES, _MOST_PROBES))
            exact_up_to = _EXACT_CV_UP_TO if by_cv else 0
            probes = Probes(fitter.tree.order, fitter.columns, data.weights, count, exact_up_to)
            self._global_leverage = np.square(probes.basis).sum(axis=1) * data.weights
            self._probes_are_exact = probes.exact
            if by_cv:
                self._dominant = _dominating_cv(fitter, probes.basis, self._global_leverage)
            spikes = probes.of_rows(self._dominant)
            responses = np.column_stack([responses, spikes, probes.columns(0, probes.count)])
        self._first_probe = 1 + len(self._dominant)
        self._sizes = np.sqrt(np.mean(responses**2, axis=0))
        self._responses = (responses / self._sizes).astype(np.float32)
        solved = np.zeros((len(fitter.terms), *responses.shape), np.float32)
        solved[:, :, :1] = fitter.coefficients / self._sizes[0]
        self.start = Trial((), math.inf, solved, 1.0)

    def full(self, bandwidths: Bandwidths, near: Trial) -> Trial:
        """``near`` is a full trial too."""
        if self._fitter.cv_groups is not None:
            return self.rough(bandwidths, near)
        smoothers = self._smoothers(bandwidths)
        solved = _backfit(smoothers, self._responses, near.solved)
        leverage = None if solved is None else self._leverage(solved)
        if solved is None or leverage is None:
            return near._replace(bandwidths=bandwidths, score=math.inf)
        share = ratio(leverage.sum(), sum(each.trace for each in smoothers))
        score = self._score(solved, smoothers, share, leverage if self._probes_are_exact else None)
        return Trial(bandwidths, score, solved, share)

    def rough(self, bandwidths: Bandwidths, near: Trial) -> Trial:
        """Without the probes, taking the terms to overlap as they do in the ``near`` trial."""
        smoothers = self._smoothers(bandwidths)
        some = slice(self._first_probe)
        solved = _backfit(smoothers, self._responses[:, some], near.solved[:, :, some])
        if solved is None:
            return near._replace(bandwidths=bandwidths, score=math.inf)
        return Trial(bandwidths, self._score(solved, smoothers, near.share), solved, near.share)

    def _leverage(self, solved: np.ndarray) -> np.ndarray | None:
        """From the probes. It is None where backfitting is nearly singular."""
        weights, terms = self._fitter.data.weights, len(solved)
        probes = slice(self._first_probe, None)
        parts = self._fitter.columns.T[:, :, None].astype(np.float32) * solved[:, :, probes]
        squares = np.square(self._sizes[probes]).astype(np.float32)
        # The probes leave out the global fit, which every term reproduces: a parameter each.
        own = np.einsum("tnr,nr->tn", parts, self._responses[:, probes] * squares) * weights
        trace_sts = terms + float(weights @ (np.square(parts.sum(axis=0)) @ squares))
        if is_nearly_singular(1 + own.sum(axis=1), trace_sts):
            return None
        return own.sum(axis=0) + self._global_leverage

    def _dominant_leverage(self, solved: np.ndarray) -> np.ndarray:
        """What the model fits at each of those observations, to a response of 1 there alone."""
        rows, spikes = self._dominant, np.arange(1, self._first_probe)
        fitted = np.einsum("kt,tk->k", self._fitter.columns[rows], solved[:, rows, spikes])
        return fitted * self._sizes[spikes] + self._global_leverage[rows]

    def _smoothers(self, bandwidths: Bandwidths) -> list[MergedSmoother]:
        weightings = map(self._fitter.options.weighting, bandwidths)
        return [self.smoothers.get(*each) for each in enumerate(weightings)]

    def _score(
        self,
        solved: np.ndarray,
        smoothers: list[MergedSmoother],
        share: float,
        leverage: np.ndarray | None = None,
    ) -> float:
        fitter, weights = self._fitter, self._fitter.data.weights
        fitted = np.einsum("nt,tn->n", fitter.columns, solved[:, :, 0])
        residuals = left_out = fitter.y[:, 0] - fitted * self._sizes[0]
        enp = 0.0
        if fitter.cv_groups is None:
            enp = share * sum(each.trace for each in smoothers)
        if fitter.cv_groups is None and fitter.options.criterion == "cv":
            if leverage is None:
                leverage = _modelled_leverage(smoothers, enp)
                leverage[self._dominant] = self._dominant_leverage(solved)
            left_out = residuals / (1 - np.minimum(leverage, _MOST_LEVERAGE))
        scores = self._likelihood.criteria(weights @ residuals**2, enp, weights @ left_out**2)
        score = scores[fitter.options.criterion]
        return score if math.isfinite(score) and enp < fitter.most_parameters else math.inf


def _dominating_cv(fitter: TermFitter, basis: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """The few rows with vast left-out errors, in the global fit of that ``basis`` or in basic GWR.

    CV can hinge on their leverages, which must therefore be exact.
    """
    y, weights = fitter.y[:, 0], fitter.data.weights
    of_global = left_out_errors(y - basis @ (basis.T @ (weights * y)), leverage, y)
    squares = weights * np.square([of_global, fitter.basic_left_out])
    typical = np.maximum(np.median(squares, axis=1, keepdims=True), np.finfo(float).tiny ** 0.5)
    excess = (squares / typical).max(axis=0)
    rows = np.argsort(-excess, kind="stable")[:_MOST_DOMINANT]
    return rows[excess[rows] > _DOMINANT_EXCESS]


def _modelled_leverage(smoothers: list[MergedSmoother], enp: float) -> np.ndarray:
    """The whole model's leverages s, which a few probes cannot give one by one.

    The terms' own odds s/(1 − s) nearly add up. They are scaled so that the s add up to ``enp``.
    """
    own = np.minimum([each.leverage for each in smoothers], _MOST_LEVERAGE)
    odds = (own / (1 - own)).sum(axis=0)
    for _ in range(_SCALINGS):
        leverage = odds / (1 + odds)
        total, slope = leverage.sum(), leverage @ (1 - leverage)
        odds *= math.exp(np.clip((enp - total) / max(slope, 1e-9), -1, 1))
    return odds / (1 + odds)


def _backfit(
    smoothers: list[MergedSmoother], responses: np.ndarray, start: np.ndarray
) -> np.ndarray | None:
    """None if it does not settle."""
    with np.errstate(all="ignore"):
        solved, changes = backfit(smoothers, responses, start, _TOLERANCE, _MAX_SWEEPS, Runner(1))
    return solved if changes[-1] < _TOLERANCE else None
