"""One-term smoothers, and the coefficients at which they all agree."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...base.native import return_free_memory
from ...base.runner import Runner
from ...geometry.neighbourhoods import Neighbourhoods
from ...solver.design import Design
from ...solver.factor import Factor
from ...solver.systems import Problem
from .kept_weights import KeptWeights, keep_weights

_MEMORY = 6
_KEPT_BYTES = 450e6


class Smoother(Protocol):
    """What backfitting needs of a term."""

    column: np.ndarray
    keeps_weights: bool

    def coefficients(self, responses: np.ndarray, runner: Runner) -> np.ndarray: ...


def inverse_moments(moments: np.ndarray, unit: float) -> tuple[Factor, np.ndarray]:
    """From Σwax² and Σwa: ``unit`` over the first, as a column, or 0 where it gives no estimate."""
    factor = Factor(moments[:1], moments[1], 1)
    return factor, np.where(moments[1] > 1e-20 * unit, unit * factor.inverse_roots**2, 0.0).T


class TermSmoother:
    """The local regression on one column, bᵢ = Σ wᵢⱼaⱼxⱼrⱼ / Σ wᵢⱼaⱼxⱼ², for any responses r."""

    def __init__(
        self,
        neighbourhoods: Neighbourhoods,
        column: np.ndarray,
        weights: np.ndarray,
        runner: Runner,
        typical: np.ndarray | None = None,
    ) -> None:
        """A blend is as fine as the ``typical`` response needs."""
        self.neighbourhoods = neighbourhoods
        self._kept: KeptWeights | None = None
        self.column, self.keeps_weights = column, False
        # With weights near 1, and none where no neighbour is, all fits in single precision.
        unit = weights.mean()
        self._weighted = (weights / unit * column)[:, None]
        if typical is None:
            moments = neighbourhoods.sums(runner, np.column_stack([weights * column**2, weights])).T
        else:
            design = Design(column[:, None], constant=False)
            problem = Problem(design, typical, weights)
            sums = neighbourhoods.sums(runner, problem.products, problem.estimate_error).T
            moments = np.array([sums[0] * design.scale**2, sums[2]])
        factor, self._inverse = inverse_moments(moments, unit)
        self.aliased, self.total_weight = factor.aliased[0], moments[1]
        self.own_variances = factor.inverse_roots[0] ** 2 / 2

    def coefficients(self, responses: np.ndarray, runner: Runner) -> np.ndarray:
        values = self._weighted.astype(responses.dtype) * responses
        sums = (self._kept or self.neighbourhoods).sums(runner, values)
        sums *= self._inverse.astype(responses.dtype)
        return sums

    def keeping_weights(self, kind: np.dtype, runner: Runner) -> TermSmoother:
        """The same, and quicker, for responses of that kind."""
        other = copy.copy(self)
        other.keeps_weights = True
        other._kept = keep_weights(self.neighbourhoods, kind, runner)
        return other

    def trace(self) -> float:
        return float((self._weighted * self._inverse)[:, 0] @ self.column)


def keeping_weights(
    smoothers: Sequence[TermSmoother], kind: type, runner: Runner
) -> list[TermSmoother]:
    """The same smoothers, of which the narrowest keep their weights while there is room."""
    sizes = np.array([each.neighbourhoods.pairs for each in smoothers]) * np.dtype(kind).itemsize
    order = np.argsort(sizes, kind="stable")
    quick = list(smoothers)
    for term, step in runner.each(order[np.cumsum(sizes[order]) <= _KEPT_BYTES].tolist()):
        quick[term] = quick[term].keeping_weights(np.dtype(kind), step)
        if sizes.sum() > _KEPT_BYTES / 4:
            return_free_memory()
    return quick


def backfit(
    smoothers: Sequence[Smoother],
    responses: np.ndarray,
    start: np.ndarray,
    tolerance: float,
    max_sweeps: int,
    runner: Runner,
) -> tuple[np.ndarray, list[float]]:
    """Coefficients as (terms, n, responses), and the relative change of each sweep.

    Correlated terms make plain backfitting crawl. Anderson's method extrapolates from the
    last few sweeps, and reaches the same solution in far fewer.
    """
    columns = np.array([smoother.column for smoother in smoothers], responses.dtype)[:, :, None]
    moves = np.empty((_MEMORY, start.size), responses.dtype)
    results = np.empty_like(moves)
    products = np.zeros((_MEMORY, _MEMORY))
    current, changes = start, []
    passes = runner.open_ended(passes=10 * len(smoothers))
    for sweep in range(max_sweeps):
        slot, filled = sweep % _MEMORY, min(sweep + 1, _MEMORY)
        swept = results[slot].reshape(start.shape)
        residuals = responses - np.einsum("tn,tnr->nr", columns[:, :, 0], current)
        for term, smoother in enumerate(smoothers):
            residuals += columns[term] * current[term]
            swept[term] = smoother.coefficients(residuals, passes)
            residuals -= columns[term] * swept[term]
        np.subtract(results[slot], current.ravel(), out=moves[slot])
        products[slot, :filled] = products[:filled, slot] = moves[:filled] @ moves[slot]
        size = max(float(results[slot] @ results[slot]), 1e-30)
        changes.append(float(np.sqrt(products[slot, slot] / size)))
        if changes[-1] < tolerance:
            break
        mix = _mixing_weights(products[:filled, :filled], float(np.finfo(responses.dtype).eps))
        current = (mix.astype(responses.dtype) @ results[:filled]).reshape(start.shape)
    return swept.copy(), changes


def _mixing_weights(products: np.ndarray, rounding: float) -> np.ndarray:
    """The weights, summing to 1, whose mix of the moves is shortest."""
    steadied = products + np.diag(np.diagonal(products)) * max(100 * rounding, 1e-12)
    mix = np.linalg.solve(steadied, np.ones(len(products)))
    return mix / mix.sum()
