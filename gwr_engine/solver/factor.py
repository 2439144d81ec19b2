"""Cholesky factors of many small systems at once. The location is always the last axis."""

from __future__ import annotations

from functools import cache

import numpy as np

# A term is aliased where the earlier ones leave less than this share of its sum of squares,
# or of the total weight. The second keeps a neighbour of negligible weight from identifying it.
ALIAS_TOLERANCE = 1e-10


@cache
def _square_index(terms: int) -> np.ndarray:
    index = np.zeros((terms, terms), dtype=int)
    rows, columns = np.triu_indices(terms)
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    return index


def unpack(triangle: np.ndarray, terms: int) -> np.ndarray:
    """Symmetric (terms, terms, locations) matrices from their packed triangles."""
    return triangle[_square_index(terms)]


def sandwich(bread: np.ndarray, filling: np.ndarray) -> np.ndarray:
    """``bread @ filling @ bread.T`` per location; the bread may be one matrix for all."""
    return np.einsum("ik...,jk...->ij...", np.einsum("il...,lk...->ik...", bread, filling), bread)


def quadratic(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("in,in->n", np.einsum("ijn,jn->in", matrix, vector), vector)


def alias_floors(triangle: np.ndarray, total_weight: np.ndarray, terms: int) -> np.ndarray:
    return ALIAS_TOLERANCE * np.maximum(triangle[np.diagonal(_square_index(terms))], total_weight)


class Factor:
    """L with LL' = X'WX, dropping aliased terms, later ones first. They solve to 0."""

    def __init__(
        self,
        triangle: np.ndarray,
        total_weight: np.ndarray,
        terms: int,
        floors: np.ndarray | None = None,
    ) -> None:
        count = triangle.shape[-1]
        self.terms = terms
        if floors is None:
            floors = alias_floors(triangle, total_weight, terms)
        self.floors = floors
        self.aliased = np.empty((terms, count), dtype=bool)
        self.inverse_roots = np.empty((terms, count))
        # Only the lower triangle is ever written or read.
        self._lower = np.empty((terms, terms, count))
        start = 0
        for term in range(terms):
            column = triangle[start : start + terms - term]
            start += terms - term
            if term:
                known = self._lower[term:, :term]
                column = column - np.einsum("ikn,kn->in", known, known[0])
            np.logical_not(column[0] > floors[term], out=self.aliased[term])
            pivot = np.where(self.aliased[term], np.inf, column[0])
            np.divide(1.0, np.sqrt(pivot, out=pivot), out=self.inverse_roots[term])
            np.multiply(column, self.inverse_roots[term], out=self._lower[term:, term])

    @property
    def lower(self) -> np.ndarray:
        return np.where(np.tri(self.terms, dtype=bool)[:, :, None], self._lower, 0.0)

    def forward(self, right: np.ndarray) -> np.ndarray:
        """L⁻¹ right, for (terms, ..., locations)."""
        solved = np.empty(right.shape)
        np.multiply(right[0], self.inverse_roots[0], out=solved[0])
        for term in range(1, self.terms):
            known = np.einsum("kn,k...n->...n", self._lower[term, :term], solved[:term])
            np.subtract(right[term], known, out=known)
            np.multiply(known, self.inverse_roots[term], out=solved[term])
        return solved

    def solve(self, right: np.ndarray) -> np.ndarray:
        solved = self.forward(right)
        for term in reversed(range(self.terms)):
            if term + 1 < self.terms:
                later = self._lower[term + 1 :, term]
                solved[term] -= np.einsum("kn,k...n->...n", later, solved[term + 1 :])
            solved[term] *= self.inverse_roots[term]
        return solved

    def inverse(self) -> np.ndarray:
        shape = self._lower.shape
        return self.solve(np.broadcast_to(np.eye(self.terms)[:, :, None], shape))

    def estimable(self, x: np.ndarray) -> np.ndarray:
        """Whether x'b is the same whichever of the aliased terms are dropped."""
        if not self.aliased.any():
            return np.ones(x.shape[-1], dtype=bool)
        unexplained = x - np.einsum("ikn,kn->in", self.lower, self.forward(x))
        outside = np.abs(unexplained) > 1e-3 * np.maximum(np.abs(x), 1.0)
        return ~(outside & self.aliased).any(axis=0)
