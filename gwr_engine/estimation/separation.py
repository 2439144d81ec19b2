"""Whether a regression of counts has no finite estimate, because a direction separates them.

Along such a direction d, x'd is 0 at every count between its bounds, at most 0 at the zeros, and at
least 0 where all trials succeed. The likelihood then rises for ever.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ..base.runner import checkpoint

_NEGLIGIBLE, _ROWS_PER_ROUND, _MOST_ROUNDS = 1e-7, 20, 200


def is_separated(columns: np.ndarray, sides: np.ndarray) -> bool:
    """``sides`` are the family's ``bound_sides`` of the design's rows."""
    between = columns[sides == 0]
    sizes, directions = np.linalg.eigh(between.T @ between)
    free = directions[:, sizes <= _NEGLIGIBLE**2 * sizes.max(initial=0.0)]
    rows = (columns[sides != 0] * sides[sides != 0, None]) @ free
    lengths = np.linalg.norm(rows, axis=1)
    moved = lengths > _NEGLIGIBLE * np.linalg.norm(columns[sides != 0], axis=1)
    return bool(moved.any()) and _lie_on_one_side(rows[moved] / lengths[moved, None])


def _lie_on_one_side(rows: np.ndarray) -> bool:
    """They do unless positive weights make them add up to 0; else the shortest sum shows the side.

    Only rows that have been found on the wrong side get more than the least weight.
    """
    least = rows.mean(axis=0)
    direction, raised = least, np.zeros(0, dtype=int)
    for _ in range(_MOST_ROUNDS):
        checkpoint()
        length = np.linalg.norm(direction)
        if length < _NEGLIGIBLE / len(rows):
            return False
        margins = rows @ direction / length
        if margins.min() > -_NEGLIGIBLE:
            return bool(margins.max() > _NEGLIGIBLE)
        raised = np.union1d(raised, np.argsort(margins, kind="stable")[:_ROWS_PER_ROUND])
        weights = nnls(rows[raised].T, -least, maxiter=100 * len(raised))[0]
        direction, raised = least + weights @ rows[raised], raised[weights > 0]
    return False
