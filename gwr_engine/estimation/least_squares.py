"""One weighted least-squares fit for the whole map, and its sandwich covariance."""

from __future__ import annotations

import numpy as np

from ..base.errors import present
from ..covariance.error_covariance import ErrorCovariance
from ..geometry.cells import totals
from ..solver.arrays import Solved
from ..solver.factor import Factor
from ..solver.linear import FULL_LEVERAGE

_PLACES_AT_ONCE = 8192


class LeastSquares:
    """A weighted fit by QR. ``covariance`` is for a unit error variance."""

    def __init__(self, columns: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        roots = np.sqrt(weights)
        terms = columns.shape[1]
        upper = np.asarray(np.linalg.qr(np.column_stack([columns, y]) * roots[:, None], mode="r"))
        lengths = np.maximum(np.linalg.norm(upper[:terms, :terms], axis=0), 1e-150)
        self.root = np.linalg.pinv(upper[:terms, :terms] / lengths, 1e-14) / lengths[:, None]
        self.coefficients = self.root @ upper[:terms, terms]
        self.covariance = self.root @ self.root.T
        self._columns, self._y, self._weights = columns, y, weights

    def scores(self, cv_groups: np.ndarray | None = None) -> Solved:
        """``cv_groups`` numbers the groups, if those are left out whole."""
        residuals = self._y - self._columns @ self.coefficients
        variance = np.square(self._columns @ self.root).sum(axis=1)
        leverage = np.minimum(self._weights * variance, 1.0)
        return {
            "residuals": residuals,
            "leverage": leverage,
            "value_variance": variance,
            "left_out": left_out_errors(residuals, leverage, self._y)
            if cv_groups is None
            else residuals + self.group_influence(cv_groups),
        }

    def group_influence(self, groups: np.ndarray) -> np.ndarray:
        """How far each fitted value falls when its group is left out."""
        basis, residuals = self._columns @ self.root, self._y - self._columns @ self.coefficients
        weighted, (left, right) = basis * self._weights[:, None], np.triu_indices(len(self.root))
        own = np.array(
            [np.bincount(groups, weighted[:, i] * basis[:, j]) for i, j in zip(left, right)]
        )
        floors = np.full((len(self.root), own.shape[1]), 1e-7)
        rest = Factor((left == right)[:, None] - own, floors[0], len(self.root), floors)
        moves = rest.solve(totals(groups, weighted * residuals[:, None]).T)
        return (basis * moves.T[groups]).sum(axis=1)

    def residuals_of(self, responses: np.ndarray) -> np.ndarray:
        basis = self._columns @ self.root
        return responses - basis @ ((basis.T * self._weights) @ responses)

    def influence(self) -> np.ndarray:
        """U, with U'y the coefficients."""
        return self._columns @ self.covariance * self._weights[:, None]


def left_out_errors(residuals: np.ndarray, leverage: np.ndarray, y: np.ndarray) -> np.ndarray:
    """e/(1 − s). The median predicts an observation that the fit cannot do without."""
    errors = y - np.median(y)
    return np.divide(residuals, 1 - leverage, out=errors, where=leverage <= FULL_LEVERAGE)


class Sandwich:
    """The exact ``covariance`` U'ΣU of coefficients U'y, for the ``influence`` U."""

    def __init__(self, influence: np.ndarray, errors: ErrorCovariance) -> None:
        self._influence, self._errors = influence, errors
        self._shared = present(errors.shared).sandwich(influence)
        self.covariance = influence.T @ (errors.own[:, None] * influence) + self._shared

    def new_spatial_variance(self, x: np.ndarray, points: np.ndarray) -> np.ndarray:
        """As ``Estimates`` has it. The probes stand for the shared errors throughout."""
        probes = self._errors.shared_probes
        if probes is None or probes.field is None:
            return np.zeros(len(x))
        projections, variances = self._influence.T @ probes.values, []
        for first in range(0, len(x), _PLACES_AT_ONCE):
            some = slice(first, first + _PLACES_AT_ONCE)
            values = x[some] @ projections
            of_new = probes.new_spatial_variance(points[some], values)
            variances.append(of_new + np.square(values).sum(axis=1))
        return np.concatenate(variances) - ((x @ self._shared) * x).sum(axis=1)
