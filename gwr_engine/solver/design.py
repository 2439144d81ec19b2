"""The columns of a regression, centred and scaled, and each observation's products."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from ..base.errors import GWRError
from ..base.limits import MAX_PRODUCT_BYTES
from ..geometry.metric import Metric, Plane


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
        self._check_memory()
        self.to_user = np.diag(np.r_[[1.0] * constant, 1 / self.scale])
        self.from_user = np.diag(np.r_[[1.0] * constant, self.scale])
        if constant:
            self.to_user[0, 1:] = -self.centre / self.scale
            self.from_user[0, 1:] = self.centre
        self.contrasts = {term: self.to_user[term] / self.to_user[term, term] for term in strict}

    def _check_memory(self) -> None:
        if len(self.columns) * (self.triangle + self.terms) * 8 > MAX_PRODUCT_BYTES:
            raise GWRError(
                f"{len(self.columns):,} observations with {self.terms} terms need more than "
                f"{MAX_PRODUCT_BYTES // 2**30} GB of memory. Use fewer terms or observations."
            )

    def at(self, points: np.ndarray) -> Design:
        """For reporting coefficients at these locations, which are (dimensions, locations)."""
        return self

    def transform_at(self, X: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.transform(X)

    def of_variables(self, moments: np.ndarray) -> tuple[Design, np.ndarray]:
        """The design and the packed moments of the user's own terms."""
        return self, moments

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
    def reported(self) -> int:
        """The user's terms, which come first."""
        return len(self.from_user)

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


class SlopedDesign(Design):
    """For local linear GWR: each term, and then each times one coordinate after another.

    A location's coefficient is the height there of the plane that its fit gives the term.
    """

    def __init__(self, plain: Design, points: np.ndarray, metric: Metric) -> None:
        vars(self).update(vars(plain))
        self._plain, self._plane = plain, Plane(points, metric)
        self.columns = self._sloped(plain.columns, points)
        self._check_memory()
        padding = np.zeros(self.terms - plain.terms)
        self.contrasts = {term: np.r_[row, padding] for term, row in plain.contrasts.items()}

    def _powers(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(points)), self._plane.of(points)])

    def _sloped(self, columns: np.ndarray, points: np.ndarray) -> np.ndarray:
        return cross(self._powers(points), columns)

    def at(self, points: np.ndarray) -> Design:
        there = copy.copy(self)
        to_user = np.einsum("nj,ik->ijkn", self._powers(points.T), self._plain.to_user)
        there.to_user = to_user.reshape(self.reported, self.terms, -1)
        return there

    def transform_at(self, X: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._sloped(self._plain.transform(X), points)

    def of_variables(self, moments: np.ndarray) -> tuple[Design, np.ndarray]:
        return self._plain, moments[np.flatnonzero(np.triu_indices(self.terms)[1] < self.reported)]


def cross(columns: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Every column times every response, flattened along the last axis."""
    return (columns[..., :, None] * responses[..., None, :]).reshape(*columns.shape[:-1], -1)
