"""Probes: made-up responses Z with ZZ' near the identity, so that (CZ)(CZ)' stands for CC'.

They give a smoother's traces and variances without forming it, as in Hutchinson's estimator.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..base.limits import DEFAULT_SEED

# Up to this many observations each gets a probe of its own, which makes the results exact.
EXACT_UP_TO = 1024


def _random_signs(rows: int, columns: int, draw_type: type) -> Iterator[np.ndarray]:
    generator = np.random.default_rng(DEFAULT_SEED)
    while True:
        yield np.where(generator.integers(2, size=(rows, columns), dtype=draw_type), 1.0, -1.0)


class SparseProbes:
    """Each of ``size`` sources has a random sign in one of at most ``most`` columns.

    Sources of neighbouring rank get different columns. If they are ranked by place, little of a
    local smoother's row falls on two entries of one probe. With a column each, ZZ' is ``exact``.
    """

    def __init__(self, size: int, most: int) -> None:
        self.count, self.exact = min(size, most), size <= most
        self.signs = next(_random_signs(size, 1, np.int64))[:, 0]

    def columns(self, ranks: np.ndarray, which: slice) -> np.ndarray:
        """Those columns of Z, with a row for each of the ranks."""
        wanted = np.arange(self.count)[which]
        return self.signs[ranks, None] * (ranks[:, None] % self.count == wanted)


def dense_probes(
    size: int, count: int, at_once: int, draw_type: type = np.int64
) -> Iterator[np.ndarray]:
    """Z in batches of columns, with a sign in every entry, which estimating tr A² needs.

    Up to ``EXACT_UP_TO`` rows it is the identity. Each ``draw_type`` has its own stream of signs.
    """
    if size <= EXACT_UP_TO:
        return (np.eye(size, at_once, -first) for first in range(0, size, at_once))
    batches = zip(range(0, count, at_once), _random_signs(size, at_once, draw_type))
    return (signs / math.sqrt(count) for _, signs in batches)


class Probes:
    """Probes for errors of the given ``weights``, less what the global ``design`` explains.

    Every smoother here reproduces that part exactly; ``basis`` spans it. ``order`` lists the
    observations so that near ones follow each other.
    """

    def __init__(
        self,
        order: np.ndarray,
        design: np.ndarray,
        weights: np.ndarray,
        most: int,
        exact_up_to: int = EXACT_UP_TO,
    ) -> None:
        self._ranks, n = np.argsort(order), len(order)
        self._sparse = SparseProbes(n, n if n <= exact_up_to else most)
        self.count, self.exact = self._sparse.count, self._sparse.exact
        self._roots = np.sqrt(weights)[:, None]
        self._orthonormal = np.linalg.qr(design * self._roots)[0]

    @property
    def basis(self) -> np.ndarray:
        return self._orthonormal / self._roots

    def columns(self, first: int, last: int) -> np.ndarray:
        return self._local_part(self._sparse.columns(self._ranks, slice(first, last)))

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """For each row, a response of 1 there and 0 elsewhere, less its global fit."""
        return self._local_part((np.arange(len(self._ranks))[:, None] == rows) * self._roots)

    def dense(self) -> np.ndarray:
        """All the columns, with a sign in every entry unless they are exact."""
        if self.exact:
            return self.columns(0, self.count)
        return self._local_part(next(dense_probes(len(self._ranks), self.count, self.count, bool)))

    def _local_part(self, probes: np.ndarray) -> np.ndarray:
        probes -= self._orthonormal @ (self._orthonormal.T @ probes)
        probes /= self._roots
        return probes
