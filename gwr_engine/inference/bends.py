"""The curves and products that a straight equation may lack, and the score tests of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg, special

from ..base.runner import checkpoint
from ..estimation.observations import Observations

_KNOTS = (0.05, 0.35, 0.65, 0.95)
_FEWEST_VALUES = 3
# With more variables, products are tried among those that explain the most.
_MOST_FACTORS = 12


@dataclass(frozen=True, eq=False)
class Bend:
    """A curve in one term, or the product of two. They are numbered from 1.

    A curve's first column is the square, and then comes any logarithm.
    """

    terms: tuple[int, ...]
    columns: np.ndarray
    has_logarithm: bool = False

    @property
    def is_curve(self) -> bool:
        return len(self.terms) == 1


def _z_scores(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)


def _spline(z: np.ndarray) -> list[np.ndarray]:
    """The columns that a natural cubic spline adds to a straight line."""
    knots = np.unique(np.quantile(z, _KNOTS))
    cubes = [np.maximum(z - knot, 0.0) ** 3 for knot in knots]
    parts = [(cube - cubes[-1]) / (knots[-1] - knot) for cube, knot in zip(cubes, knots[:-1])]
    return [part - parts[-1] for part in parts[:-1]]


def given_column(data: Observations, term: int) -> np.ndarray:
    return data.X[:, term - 1] * data.x_scale[term - 1] + data.x_centre[term - 1]


def _curve(data: Observations, term: int) -> Bend:
    given, is_logged = given_column(data, term), data.term(data.names[term - 1]).is_logged
    z, has_logarithm = _z_scores(given), not is_logged and bool(given.min() > 0)
    columns = [z**2, *([np.log(given)] if has_logarithm else []), *_spline(z)]
    return Bend((term,), _z_scores(np.column_stack(columns)), has_logarithm)


def possible_bends(data: Observations, strengths: np.ndarray) -> list[Bend]:
    """None is made of a product, and none that the equation has."""
    made, z = [data.term(name) for name in data.names], _z_scores(data.X)
    plain = [number for number, term in enumerate(made, 1) if not term.factors]
    curved = [term for term in plain if len(np.unique(z[:, term - 1])) >= _FEWEST_VALUES]
    factors = sorted(sorted(plain, key=lambda term: -strengths[term - 1])[:_MOST_FACTORS])
    present = {frozenset(term.factors) for term in made}
    products = [
        Bend((first, second), (z[:, first - 1] * z[:, second - 1])[:, None])
        for first, second in combinations(factors, 2)
        if frozenset([data.names[first - 1], data.names[second - 1]]) not in present
    ]
    return [*(_curve(data, term) for term in curved), *products]


def columns_of(bends: Sequence[Bend], count: int) -> np.ndarray:
    return np.hstack([np.zeros((count, 0)), *(bend.columns for bend in bends)])


@dataclass(frozen=True)
class Score:
    """``share`` is that of the whitened residuals' squares which the columns explain."""

    p: float
    share: float


def _less(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def _basis(columns: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Orthonormal, without the directions that are shorter than ``least``."""
    if not columns.shape[1]:
        return columns
    vectors, lengths, _ = linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")
    return vectors[:, lengths > max(least, 1e-7 * lengths[0])]


class WhitenedRows:
    """Score tests on ``residuals`` and further columns, which have had the same whitening."""

    def __init__(self, residuals: np.ndarray, columns: Sequence[np.ndarray]) -> None:
        self._residuals, self._columns = residuals, columns
        self._least = 1e-6 * max((float(np.linalg.norm(each)) for each in columns), default=0.0)

    def scores(self, tested: Sequence[int], given: Sequence[int] = ()) -> list[Score]:
        """Of each of those sets of columns, beside the ``given`` ones."""
        known = [np.zeros((len(self._residuals), 0)), *(self._columns[each] for each in given)]
        basis = _basis(np.hstack(known), self._least)
        residuals = _less(self._residuals, basis)
        return [self._score(_less(self._columns[each], basis), residuals) for each in tested]

    def _score(self, columns: np.ndarray, residuals: np.ndarray) -> Score:
        """It must hold with the model's variance and with the sandwich, which no one row sways."""
        basis, total = _basis(columns, self._least), residuals @ residuals
        if not (basis.shape[1] and total > 0):
            return Score(1.0, 0.0)
        rows, sums = basis * residuals[:, None], residuals @ basis
        share = float(sums @ sums / total)
        sandwich = sums @ np.linalg.pinv(rows.T @ rows, 1e-10) @ sums
        return Score(float(special.chdtrc(len(sums), min(share * len(rows), sandwich))), share)

    def forward(self, levels: Sequence[float], most: int) -> list[int]:
        """Takes the strongest set in turn, while its p value is at most its own level."""
        chosen: list[int] = []
        while len(chosen) < most:
            checkpoint()
            left = [each for each in range(len(levels)) if each not in chosen]
            scores = dict(zip(left, self.scores(left, chosen)))
            passing = [each for each in left if scores[each].p <= levels[each]]
            if not passing:
                break
            chosen.append(min(passing, key=lambda each: (scores[each].p, -scores[each].share)))
        return chosen
