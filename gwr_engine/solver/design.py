"""The columns of a regression, centred and scaled, and each observation's products."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from ..base.errors import GWRError
from ..base.limits import MAX_PRODUCT_BYTES


def _typical_size(values: np.ndarray) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


class Design:
    """``columns`` is what the solver sees; ``to_user`` turns its coefficients into the user's.

    Medians do the centring and scaling, so that one wild value costs the others no precision.
    Columns whose shift no constant could absorb are left ``uncentred``. ``strict`` numbers
    the terms that are reported only where no dropped term could change their meaning.
    """

    def __init__(
        self,
        X: np.ndarray,
        constant: bool = True,
        uncentred: Sequence[int] = (),
        strict: Sequence[int] = (),
    ) -> None:
        self.constant = constant
        self.centre = np.array([np.median(column) if constant else 0.0 for column in X.T])
        self.centre[list(uncentred)] = 0.0
        self.scale = np.array([_typical_size(x - c) for x, c in zip(X.T, self.centre)])
        self.columns = self.transform(X)
        if len(X) * (self.triangle + self.terms) * 8 > MAX_PRODUCT_BYTES:
            raise GWRError(
                f"{len(X):,} observations with {self.terms} terms need more than "
                f"{MAX_PRODUCT_BYTES // 2**30} GB of memory. Use fewer terms or observations."
            )
        self.to_user = np.diag(np.r_[[1.0] * constant, 1 / self.scale])
        self.from_user = np.diag(np.r_[[1.0] * constant, self.scale])
        if constant:
            self.to_user[0, 1:] = -self.centre / self.scale
            self.from_user[0, 1:] = self.centre
        self.contrasts = {term: self.to_user[term] / self.to_user[term, term] for term in strict}

    def transform(self, X: np.ndarray) -> np.ndarray:
        columns = np.ones((len(X), X.shape[1] + self.constant))
        columns[:, int(self.constant) :] = (X - self.centre) / self.scale
        return columns

    def part(self, terms: np.ndarray) -> Design:
        """Some of the columns. Its coefficients stay in the solver's units."""
        part = copy.copy(self)
        part.columns = np.ascontiguousarray(self.columns[:, terms])
        part.constant = self.constant and 0 in terms
        part.to_user = part.from_user = np.eye(len(terms))
        part.contrasts = {
            place: self.contrasts[term][terms]
            for place, term in enumerate(terms)
            if term in self.contrasts
        }
        return part

    @property
    def terms(self) -> int:
        return self.columns.shape[1]

    @property
    def triangle(self) -> int:
        return self.terms * (self.terms + 1) // 2

    @property
    def width(self) -> int:
        """About how many numbers a full fit holds per location."""
        return 6 * self.terms**2

    def products(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Per observation: one triangle of xx', then x times each response, then 1; weighted."""
        responses = response.reshape(len(response), -1)
        width = self.triangle + self.terms * responses.shape[1] + 1
        products = np.empty((len(response), width))
        left, right = np.triu_indices(self.terms)
        step = max(1, 100_000 // width)
        for first in range(0, len(response), step):
            rows = slice(first, first + step)
            columns = self.columns[rows]
            weighted = columns * weights[rows, None]
            products[rows, : self.triangle] = weighted[:, left] * columns[:, right]
            products[rows, self.triangle : -1] = cross(weighted, responses[rows])
        products[:, -1] = weights
        return products


def cross(columns: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Every column times every response, flattened along the last axis."""
    return (columns[..., :, None] * responses[..., None, :]).reshape(*columns.shape[:-1], -1)
