"""Made-up responses that reveal a smoother's traces and row lengths without forming it."""

from __future__ import annotations

import numpy as np

from ..base.limits import DEFAULT_SEED

# Up to this many observations each gets a probe of its own, which makes the results exact.
EXACT_UP_TO = 1024


class Probes:
    """Columns Z whose ZZ' is, in expectation, the errors' covariance less its global part.

    Each observation has a random sign in one column. ``order`` lists observations that lie
    close together one after another, and these get different columns, so that little of a
    local smoother's row falls on two entries of one probe. The part that the global ``design``
    explains is taken out, because every smoother here reproduces it exactly; ``basis`` spans it.
    """

    def __init__(
        self,
        order: np.ndarray,
        design: np.ndarray,
        weights: np.ndarray,
        most: int,
        exact_up_to: int = EXACT_UP_TO,
    ) -> None:
        n = len(order)
        self.exact = n <= exact_up_to
        self.count = n if self.exact else most
        self._column_of = np.empty(n, dtype=int)
        self._column_of[order] = np.arange(n) % self.count
        self._signs = np.empty(n)
        self._signs[order] = np.random.default_rng(DEFAULT_SEED).choice([-1.0, 1.0], n)
        self._roots = np.sqrt(weights)[:, None]
        self._orthonormal = np.linalg.qr(design * self._roots)[0]

    @property
    def basis(self) -> np.ndarray:
        return self._orthonormal / self._roots

    def columns(self, first: int, last: int) -> np.ndarray:
        return self._local_part(
            self._signs[:, None] * (self._column_of[:, None] == np.arange(first, last))
        )

    def independent(self, count: int) -> np.ndarray:
        """Probes with a sign for every observation, which estimating tr A² needs."""
        shape = (len(self._signs), count)
        heads = np.random.default_rng(DEFAULT_SEED).integers(2, size=shape, dtype=bool)
        return self._local_part(np.where(heads, count**-0.5, -(count**-0.5)))

    def _local_part(self, probes: np.ndarray) -> np.ndarray:
        probes -= self._orthonormal @ (self._orthonormal.T @ probes)
        probes /= self._roots
        return probes
