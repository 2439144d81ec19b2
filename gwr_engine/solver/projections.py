"""A block's coefficients for each probe of the errors that observations share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.products import matmul
from ..covariance.shared_errors import ErrorProbes
from ..geometry.blocks import AnyBlock, Patch
from .factor import Factor, sandwich


class ProbeProjections:
    """CZ at each location, whose products give those errors' part of CΣC'.

    ``weights_of`` gives a patch's whole weights in X'WX, which ``factor`` is the factor of.
    ``unit`` is their usual size.
    """

    def __init__(
        self,
        block: AnyBlock,
        factor: Factor,
        columns: np.ndarray,
        probes: ErrorProbes,
        weights_of: Callable[[Patch], np.ndarray],
        unit: float,
    ) -> None:
        self.probes, self._points = probes, block.points.T
        terms, (_, count), kind = factor.terms, probes.values.shape, probes.values.dtype

        def of_patch(patch: Patch) -> np.ndarray:
            x = columns.take(patch.columns, axis=0).transpose(0, 2, 1).astype(kind, "C")
            weighted = (weights_of(patch) / unit).astype(kind)[:, :, None] * x[:, None]
            stacked = weighted.reshape(len(x), -1, x.shape[2])
            sums = matmul(stacked, probes.values.take(patch.columns, axis=0))
            return sums.reshape(len(x), -1, terms * count)

        sums = block.blend(lambda exact: exact.accumulate(terms * count, of_patch, dtype=kind))
        sums = sums.T.reshape(-1, terms, count)
        # Whitened before they are squared, or single precision would not do.
        identity = np.broadcast_to(np.eye(terms)[:, :, None], (terms, terms, len(sums)))
        self._inverse_root = factor.forward(identity) * unit**0.5
        self._whitened = self._inverse_root.transpose(2, 0, 1).astype(kind, "C") @ sums

    @property
    def covariance(self) -> np.ndarray:
        products = (self._whitened @ self._whitened.transpose(0, 2, 1)).transpose(1, 2, 0)
        return sandwich(self._inverse_root.transpose(1, 0, 2), products.astype(float))

    def values(self, x: np.ndarray) -> np.ndarray:
        """x'CZ, as (locations, probes)."""
        whitened = np.einsum("ikn,kn->ni", self._inverse_root, x).astype(self._whitened.dtype)
        return (whitened[:, None] @ self._whitened)[:, 0]

    def new_spatial_variance(self, values: np.ndarray) -> np.ndarray:
        return self.probes.new_spatial_variance(self._points, values)
