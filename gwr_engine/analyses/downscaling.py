"""Carries a fit on the cells of a grid to finer cells, a part of them at a time."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import GWRError
from ..base.runner import Runner
from ..estimation.equation.scales import AS_IT_IS
from ..estimation.kernel_estimator import KernelEstimator
from ..fitting.results import Fit

# Enough for whole cells. A sliver that would need more keeps the rest as a step.
_SWEEPS = 60
# As a share of the mean: no factor could raise a prediction of exactly 0.
_LEAST_MEAN = 1e-9
_ADJACENT = np.array([(column, row) for row in (-1, 0, 1) for column in (-1, 0, 1)])
_ROW = 2**31


def _keys(cells: np.ndarray) -> np.ndarray:
    return (cells[..., 1] + 1) * _ROW + cells[..., 0] + 1


def _linear(offsets: np.ndarray) -> np.ndarray:
    return np.stack([np.maximum(-offsets, 0), 1 - np.abs(offsets), np.maximum(offsets, 0)])


def _quadratic(offsets: np.ndarray) -> np.ndarray:
    return np.stack([(0.5 - offsets) ** 2 / 2, 0.75 - offsets**2, (0.5 + offsets) ** 2 / 2])


def _solved_coefficients(fit: Fit) -> np.ndarray:
    """Where the reference class is absent, a fit withholds the others, whose differences hold."""
    withheld = fit.data.strict_terms and np.isnan(fit.coefficients).any()
    if withheld and isinstance(fit.estimator, KernelEstimator):
        return fit.estimator.at_observations(Runner())["coefficients"]
    return fit.coefficients


class Downscaler:
    """Predicts at fine cells, from coefficients that are bilinear between the coarse cells' own.

    To keep each coarse cell's mean, pass all the fine cells to :meth:`note` first. A quadratic
    spline then spreads what the means lack. A fine cell belongs where its centre lies.

    Parameters
    ----------
    fit : Fit
        Of the Gaussian family, with a row for each coarse cell.
    cells : (n, 2) array of int
        The column and the row of each, from 0.

    Notes
    -----
    At a fine cell with the centre s and the variables x::

        prediction = x'b(s) + r(s)

    b(s) is bilinear between the coarse cells' coefficients. r is 0 unless means are kept. It is
    then a quadratic spline, plus any step that a sliver still needs, such that the fine cells of
    each coarse cell average to its observed value.

    Under a ``dependent_scale``, x'b(s) is turned into a mean in y's own units. The spline and the
    step then multiply it, so that no prediction is negative.

    References
    ----------
    Tobler (1979): smooth interpolation that keeps each area's total.

    This project's own, with no published source or peer review: the procedure as a whole.

    Examples
    --------
    >>> import numpy as np, gwr_engine as engine
    >>> cells = np.indices((10, 10)).reshape(2, -1).T
    >>> data = engine.sample_data(100)
    >>> scaler = engine.Downscaler(engine.GWR().fit(cells, data.X, data.y), cells)
    >>> fine, X = np.array([(0.25, 0.5), (0.75, 0.5)]), np.eye(3)[:2]
    >>> scaler.note(fine, X)
    >>> bool(np.isclose(scaler.predict(fine, X).mean(), data.y[0]))
    True
    """

    def __init__(self, fit: Fit, cells: Any) -> None:
        data, cells = fit.data, np.asarray(cells, dtype=np.int64)
        if data.family != "gaussian" or cells.shape != (data.n, 2) or cells.min() < 0:
            raise GWRError("Downscaling needs a Gaussian fit, and each row's column and row.")
        order, self._equation = np.argsort(_keys(cells)), data.equation
        self._scale, self._variance = data.scale, np.nanmean(np.square(fit.residuals))
        self._keys, self._observed = _keys(cells)[order], data.observed[order]
        self._least = _LEAST_MEAN * data.observed.mean()
        self._adjacent = np.empty((len(_ADJACENT), data.n), dtype=np.int32)
        for adjacent, (column, row) in zip(self._adjacent, _ADJACENT.tolist()):
            adjacent[:] = self._find(self._keys + (row * _ROW + column))
        # A term that is constant nearby has no slope, and the level takes on its effect.
        self._equations = np.empty((data.n, len(data.terms)))
        coefficients = _solved_coefficients(fit)
        self._centre, levels = np.empty(len(data.names)), fit.fitted_on_scale.copy()
        for number, (x, scale, shift) in enumerate(zip(data.X.T, data.x_scale, data.x_centre)):
            slopes = np.nan_to_num(coefficients[:, number + 1]) * data.y_scale
            self._equations[:, number + 1] = slopes[order] / scale
            self._centre[number] = x.mean() * scale + shift
            levels -= slopes * (x - x.mean())
        self._equations[:, 0] = levels[order]
        # Per cell: its fine cells' count, their predictions, and their weights on each neighbour.
        self._sums = np.zeros((2 + len(_ADJACENT), data.n))
        self._spread: tuple[np.ndarray, np.ndarray] | None = None

    def _find(self, keys: np.ndarray) -> np.ndarray:
        """Each one's number, or −1."""
        found = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1).astype(np.int32)

    def _prepare(self, positions: Any, X: Any) -> tuple[np.ndarray, ...]:
        """The usable rows, their coarse cells, and those around; the spline, and predictions."""
        positions, X = np.asarray(positions, dtype=float), np.asarray(X, dtype=float)
        X = self._equation.columns(X)
        inside = ((positions >= 0) & (positions < _ROW - 2)).all(axis=1)
        rows = np.flatnonzero(inside & np.isfinite(X).all(axis=1))
        own = self._find(_keys(positions[rows].astype(np.int64)))
        rows, own = rows[own >= 0], own[own >= 0]
        adjacent, (across, down) = self._adjacent[:, own], positions[rows].T % 1 - 0.5
        weights = []
        for shape in (_linear, _quadratic):
            products = (shape(down)[:, None] * shape(across)).reshape(9, -1) * (adjacent >= 0)
            weights.append(products / products.sum(axis=0))
        lists = (weights[0].T.ravel(), adjacent.T.ravel().clip(0), 9 * np.arange(len(rows) + 1))
        blended = sparse.csr_matrix(lists, (len(rows), len(self._keys))) @ self._equations
        values = blended[:, 0] + np.einsum("nk,nk->n", blended[:, 1:], X[rows] - self._centre)
        if self._scale is not AS_IT_IS:
            values = self._scale.normal_mean(values, self._variance) + self._least
        return rows, own, adjacent, weights[1], values

    def note(self, positions: Any, X: Any) -> None:
        """Count some fine cells towards the means that are to be kept. Give each just once.

        Parameters
        ----------
        positions : (m, 2) array
            Their centres in coarse columns and rows: (0.5, 0.5) is the middle of the first cell.
        X : (m, p) array
            Their variables. A row with NaN is passed over.

        Returns
        -------
        None

        Examples
        --------
        >>> import numpy as np, gwr_engine as engine
        >>> cells = np.indices((10, 10)).reshape(2, -1).T
        >>> data = engine.sample_data(100)
        >>> scaler = engine.Downscaler(engine.GWR().fit(cells, data.X, data.y), cells)
        >>> scaler.note(cells + 0.5, data.X)
        """
        _, own, _, spline, values = self._prepare(positions, X)
        if self._scale is not AS_IT_IS:
            spline = spline * values
        if len(own):
            first, self._spread = own.min(), None
            for sums, each in zip(self._sums, [np.ones(len(own)), values, *spline]):
                sums[first : own.max() + 1] += np.bincount(own - first, each)

    def _settle(self) -> tuple[np.ndarray, np.ndarray]:
        """The spline's heights, and the step that each cell still lacks."""
        counts, divisor = self._sums[0], np.maximum(self._sums[0], 1)
        lacking = np.where(counts > 0, self._observed - self._sums[1] / divisor, 0.0)
        weights, count = (self._sums[2:] / divisor).T.ravel(), len(counts)
        lists = (weights, self._adjacent.T.ravel().clip(0), 9 * np.arange(count + 1))
        means = sparse.csr_matrix(lists, (count, count))
        pace, heights = np.minimum(counts / np.median(counts[counts > 0]), 1), lacking.copy()
        for _ in range(_SWEEPS):
            heights += pace * (lacking - means @ heights)
        return heights, lacking - means @ heights

    def _settle_factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for a spline that multiplies, by proportional fitting."""
        counts, count = self._sums[0], len(self._keys)
        lists = (
            self._sums[2:].T.ravel(),
            self._adjacent.T.ravel().clip(0),
            9 * np.arange(count + 1),
        )
        totals, heights = sparse.csr_matrix(lists, (count, count)), np.ones(count)

        def lacking() -> np.ndarray:
            reached = totals @ heights
            return np.divide(
                counts * self._observed, reached, out=np.ones(count), where=reached > 0
            )

        pace = np.minimum(counts / np.median(counts[counts > 0]), 1)
        for _ in range(_SWEEPS):
            heights = np.maximum(heights * lacking() ** pace, _LEAST_MEAN)
        return heights, lacking()

    def predict(self, positions: Any, X: Any) -> np.ndarray:
        """At some fine cells.

        Parameters
        ----------
        positions, X : array
            As for :meth:`note`.

        Returns
        -------
        (m,) array
            NaN where a variable is, and outside the cells that were fitted.

        Examples
        --------
        >>> import numpy as np, gwr_engine as engine
        >>> cells = np.indices((10, 10)).reshape(2, -1).T
        >>> data = engine.sample_data(100)
        >>> fit = engine.GWR().fit(cells, data.X, data.y)
        >>> np.allclose(engine.Downscaler(fit, cells).predict(cells + 0.5, data.X), fit.fitted)
        True
        """
        rows, own, adjacent, spline, values = self._prepare(positions, X)
        if self._spread is None and self._sums[0].any():
            self._spread = self._settle() if self._scale is AS_IT_IS else self._settle_factors()
        if self._spread is not None:
            heights, steps = self._spread
            smooth = np.einsum("kn,kn->n", spline, heights[adjacent])
            if self._scale is AS_IT_IS:
                values += smooth + steps[own]
            else:
                values *= smooth * steps[own]
        predicted = np.full(len(positions), np.nan)
        predicted[rows] = values
        return predicted
