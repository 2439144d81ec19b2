"""The ρ of a spatial lag or error model, from as few determinants |I − ρW| as will do."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.interpolate import KroghInterpolator
from scipy.sparse.linalg import splu

from ..base.runner import Runner

_MOST_DETERMINANTS, _INTERPOLATED_FROM = 60, 4
# Nearer to 0 than this share of the limit, the determinant's series is better than its factors.
_NEAR_ZERO = 1e-4
# No minimum is believed without another determinant this near, to give the slope there.
_SLOPE_KNOWN_WITHIN = 5e-3
_PARABOLA_STEP = 1e-5


def factorise(matrix: sparse.spmatrix, rho: float, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """The LU factors of I − ρW."""
    system = (sparse.identity(matrix.shape[0]) - rho * matrix).tocsc()
    # The pattern is nearly symmetric and the diagonal dominates, so no pivoting is needed.
    return splu(system, ordering, 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})


class _LogDeterminant:
    """ln|I − ρW|. The first call finds an order of the rows that keeps the factors sparse."""

    def __init__(self, matrix: sparse.spmatrix) -> None:
        self._matrix, self._is_ordered = matrix, False

    def __call__(self, rho: float) -> float:
        if self._is_ordered:
            factors = factorise(self._matrix, rho, "NATURAL")
        else:
            factors = factorise(self._matrix, rho)
            order = np.argsort(factors.perm_c)
            self._matrix, self._is_ordered = self._matrix[order][:, order], rho != 0
        return float(np.log(np.abs(factors.U.diagonal())).sum())


def _outline(share: float) -> float:
    """Like the log-determinant at that share of the limit: level at 0, and endless at 1."""
    return share + math.log1p(-share)


def _interpolated(ratios: Mapping[float, float], near: float) -> Callable[[float], float]:
    """The log-determinant, from its known ``ratios`` to the outline, which change slowly."""
    shares = sorted(ratios, key=lambda share: abs(share - near))[:_INTERPOLATED_FROM]
    ratio = KroghInterpolator(np.arctanh(shares), [ratios[share] for share in shares])
    return lambda share: _outline(share) * float(ratio(math.atanh(share)))


def _settled(
    objective: Callable[[float], float], share: float, bounds: tuple[float, float], end: float
) -> float:
    """Rounding hides a minimum to about 1e-7. A parabola through points farther apart finds it."""
    if abs(share) > end - 1000 * _PARABOLA_STEP:
        return share
    below, at, above = (objective(share + side * _PARABOLA_STEP) for side in (-1, 0, 1))
    bend = below - 2 * at + above
    if not abs(below - above) < 2 * bend:
        return share
    return float(np.clip(share + _PARABOLA_STEP * (below - above) / (2 * bend), *bounds))


def best_rho(
    minus_two_log: Callable[[float], float],
    matrix: sparse.spmatrix,
    limit: float,
    tolerance: float,
    runner: Runner,
) -> tuple[float, float]:
    """The ρ within ±``limit`` that minimises ``minus_two_log``(ρ) − 2 ln|I − ρW|, and that minimum.

    Each step minimises it with an interpolated determinant, and computes the true one there.
    """
    log_determinant, trials = _LogDeterminant(matrix), runner.open_ended(passes=4)
    singular = limit * (1 + 1e-6)
    ratios = {0.0: singular**2 * float(matrix.multiply(matrix.T).sum())}
    scores, best, end = {0.0: minus_two_log(0.0)}, 0.0, limit / singular

    def guess(determinant: Callable[[float], float], share: float) -> float:
        return minus_two_log(share * singular) - 2 * determinant(share)

    for _ in range(_MOST_DETERMINANTS):
        low = max((share for share in scores if share < best), default=-end)
        high = min((share for share in scores if share > best), default=end)
        objective = partial(guess, _interpolated(ratios, best))
        share = optimize.minimize_scalar(
            objective, bounds=(low, high), method="bounded", options={"xatol": tolerance / 10}
        ).x
        share = _settled(objective, share, (low, high), end)
        if min(abs(share - known) for known in scores) < tolerance:
            gaps = (known - best for known in scores if known != best)
            gap = min(gaps, key=abs, default=0.0)
            if abs(gap) < _SLOPE_KNOWN_WITHIN:
                break
            share = best + gap / 50
        found = trials.call(log_determinant, share * singular)
        scores[share] = minus_two_log(share * singular) - 2 * found
        if abs(share) > _NEAR_ZERO:
            ratios[share] = found / _outline(share)
        best = min(scores, key=scores.__getitem__)
    return float(best * singular), float(scores[best])
