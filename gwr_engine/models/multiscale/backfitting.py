"""One-term smoothers, and the coefficients at which they all agree."""

from __future__ import annotations

import numpy as np

from ...base.products import matmul
from ...base.runner import Runner
from ...geometry.neighbourhoods import KeptWeights, Neighbourhoods
from ...solver.design import Design
from ...solver.factor import Factor
from ...solver.systems import Problem

_MEMORY = 6


class TermSmoother:
    """The local regression on one column, bᵢ = Σ wᵢⱼaⱼxⱼrⱼ / Σ wᵢⱼaⱼxⱼ², for any responses r."""

    def __init__(
        self,
        neighbourhoods: Neighbourhoods,
        column: np.ndarray,
        weights: np.ndarray,
        runner: Runner,
        typical: np.ndarray | None = None,
        room: float = 0.0,
    ) -> None:
        """A blend is as fine as the ``typical`` response needs. Kept weights get ``room`` bytes."""
        self.neighbourhoods = neighbourhoods
        self._kept: KeptWeights | None = None
        self.room = room
        self.column = column
        # The kernel's weights, where a caller can afford to hold them.
        self.matrix: np.ndarray | None = None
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
        factor = Factor(moments[:1], moments[1], 1)
        self.aliased, self.total_weight = factor.aliased[0], moments[1]
        self.own_variances = factor.inverse_roots[0] ** 2 / 2
        self._inverse = np.where(moments[1] > 1e-20 * unit, unit * factor.inverse_roots**2, 0.0).T

    def coefficients(self, responses: np.ndarray, runner: Runner) -> np.ndarray:
        values = self._weighted.astype(responses.dtype) * responses
        if self.matrix is None:
            sums = self._source(values.dtype, runner).sums(runner, values)
        else:
            runner.check()
            sums = matmul(self.matrix[None], values[None])[0]
        sums *= self._inverse.astype(responses.dtype)
        return sums

    def _source(self, kind: np.dtype, runner: Runner) -> Neighbourhoods | KeptWeights:
        kept = self._kept
        if kept is None or kept.kind != kind:
            self._kept = kept = None
            if self.neighbourhoods.pairs * kind.itemsize <= self.room:
                self._kept = kept = self.neighbourhoods.kept(runner.take(0), kind)
        return kept or self.neighbourhoods

    def release(self, for_good: bool = False) -> None:
        """Frees the kept weights."""
        self._kept, self.room = None, 0.0 if for_good else self.room

    def trace(self) -> float:
        return float((self._weighted * self._inverse)[:, 0] @ self.column)


def backfit(
    smoothers: list[TermSmoother],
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
