"""Totals per area from a sample: Horvitz–Thompson, and filled in by regression and by GWR."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import as_coordinates, as_table, as_vector, check_finite
from ..base.errors import GWRError, RowError, check_between, check_count, present
from ..base.limits import DEFAULT_SEED, MAX_REPLICATIONS, MAX_SEED
from ..base.runner import Runner
from ..estimation.equation.terms import Equation, equation_terms
from ..fitting.model import Model
from ..fitting.results import Fit

ESTIMATORS = ("ht", "ols", "gwr")


@dataclass(eq=False)
class SmallAreas:
    """What :func:`small_area_totals` returns: a row per area.

    Attributes
    ----------
    areas, n_units, n_sampled : array
        Each area's label, its units, and those of them with a value.
    totals : (areas, 3) array
        A column per estimator, in the order of ``ESTIMATORS``.
    fit : Fit
        The model of the sample.
    bias, relative_rmse : (areas, 3) array or None
        Over the replications: in the units of y, and as a share of the true total.
    replications : int
        The number that could be fitted.
    warnings : list of str

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[100:] = float("nan")
    >>> areas = data.coords[:, 0] // 50_000
    >>> result = engine.small_area_totals(engine.GWR(), data.coords, data.X, data.y, areas)
    >>> int(result.n_sampled.sum())
    100
    """

    areas: np.ndarray
    n_units: np.ndarray
    n_sampled: np.ndarray
    totals: np.ndarray
    fit: Fit[object, float]
    bias: np.ndarray | None = None
    relative_rmse: np.ndarray | None = None
    replications: int = 0
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Population:
    model: Model[object, float]
    coords: np.ndarray
    X: np.ndarray
    y: np.ndarray
    names: list[str]
    weights: np.ndarray | None
    area_of: np.ndarray

    def estimate(
        self, sampled: np.ndarray, runner: Runner
    ) -> tuple[np.ndarray, Fit[object, float], int]:
        """The totals, the fit, and the number of units that GWR could not predict."""
        stage = runner.stages(fit=8, predict=2)
        try:
            fit = self.model.fit(
                self.coords[sampled],
                self.X[sampled],
                self.y[sampled],
                names=self.names,
                weights=None if self.weights is None else self.weights[sampled],
                runner=stage.fit,
            )
        except RowError as error:
            raise RowError(int(np.flatnonzero(sampled)[error.row]), error.problem) from None
        values = np.tile(np.where(sampled, self.y, 0.0), (3, 1))
        values[0] *= len(sampled) / sampled.sum()
        if not sampled.all():
            places = (self.coords[~sampled], self.X[~sampled])
            values[1, ~sampled] = present(fit.global_fit).predict(*places, mark_far=False).predicted
            values[2, ~sampled] = fit.predict(
                *places, mark_far=False, runner=stage.predict
            ).predicted
        unreached = np.isnan(values[2])
        values[2, unreached] = values[1, unreached]
        totals = np.column_stack([np.bincount(self.area_of, row) for row in values])
        return totals, fit, int(unreached.sum())


def small_area_totals(
    model: Model[object, float],
    coords: Any,
    X: Any,
    y: Any,
    areas: Any,
    *,
    names: Sequence[str] | None = None,
    weights: Any = None,
    replications: int = 0,
    sample_fraction: float = 0.4,
    seed: int = DEFAULT_SEED,
    runner: Runner | None = None,
) -> SmallAreas:
    """Each area's total from a simple random sample of units, by three estimators.

    Horvitz–Thompson scales up an area's own sample. The other two add the predictions of the
    global regression, or of the model, for the unsampled units to the sampled sum.

    Parameters
    ----------
    model : Model
        A model with one bandwidth, such as :class:`GWR`.
    coords, X, y, names, weights
        Of every unit, as in :meth:`Model.fit`. NaN in y marks those outside the sample.
    areas : (n,) array
        Each unit's label.
    replications : int
        Samples to draw, to measure each estimator's error. y must then be known everywhere.
        Each sample searches its own bandwidth unless one is given.
    sample_fraction : float
        The share of the units in each of them.
    seed : int
        The same seed gives the same result, on any number of threads.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    SmallAreas

    Notes
    -----
    For a sample of n among the N units of all the areas, an area's total is::

        ht = (N/n)·Σ y over its sampled units
        ols, gwr = Σ y over its sampled units + Σ x'b over its others

    Where the model has no prediction, the global regression's stands in.

    References
    ----------
    Horvitz and Thompson (1952): the first estimator.
    Royall (1970): predicting the unsampled units by a regression.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[100:] = float("nan")
    >>> areas = data.coords[:, 0] // 50_000
    >>> result = engine.small_area_totals(engine.GWR(), data.coords, data.X, data.y, areas)
    >>> result.totals.shape
    (2, 3)
    """
    check_count("number of replications", replications, 0, MAX_REPLICATIONS)
    check_between("sample fraction", sample_fraction, 0, 1)
    check_count("seed", seed, 0, MAX_SEED)
    coords = as_coordinates(coords)
    n = len(coords)
    (table, names), y = as_table(X, n, names), as_vector(y, "y", n)
    for column, name in zip(table.T, names):
        check_finite(column, f"'{name}'")
    # A unit without a logarithm, also outside the sample, would leave its area without a total.
    Equation.of(table, names, equation_terms(names, model.log_fields))
    if np.shape(areas) != (n,):
        raise GWRError(f"areas must hold {n:,} labels, one per row.")
    labels, area_of = np.unique(areas, return_inverse=True)
    sampled = ~np.isnan(y)
    if replications and not sampled.all():
        raise GWRError(
            f"Replications need the dependent value of every unit, but {(~sampled).sum():,} lack "
            "it. Set the replications to 0."
        )
    prior = None if weights is None else as_vector(weights, "weights", n)
    population = _Population(model, coords, table, y, names, prior, area_of)
    stage = (runner or Runner()).stages(totals=1, replicate=replications)
    totals, fit, unreached = population.estimate(sampled, stage.totals)
    counts = np.bincount(area_of), np.bincount(area_of[sampled], minlength=len(labels))
    result = SmallAreas(labels, *counts, totals, fit)
    if unreached:
        result.warnings.append(
            f"GWR cannot predict {unreached:,} units, so the global regression stands in for them."
        )
    if (result.n_sampled == 0).any():
        result.warnings.append(
            f"{(result.n_sampled == 0).sum():,} areas have no sampled unit. Their "
            "Horvitz–Thompson total is 0, and their other totals rest on the models alone."
        )
    if sampled.all():
        result.warnings.append("Every unit has a value, so all three totals are the true total.")
    if replications:
        _replicate(
            result, population, round(sample_fraction * n), seed, replications, stage.replicate
        )
    return result


def _replicate(
    result: SmallAreas, population: _Population, size: int, seed: int, count: int, runner: Runner
) -> None:
    truth, failures = result.totals[:, :1], []
    sums = np.zeros((2, *result.totals.shape))
    for number, step in runner.each(range(count)):
        sampled = np.random.default_rng([seed, number]).permutation(len(population.y)) < size
        try:
            errors = population.estimate(sampled, step)[0] - truth
        except GWRError as error:
            failures.append(str(error))
        else:
            sums += [errors, errors**2]
    result.replications = count - len(failures)
    if not result.replications:
        raise GWRError(f"No sample of {size:,} units could be fitted. {failures[0]}")
    if failures:
        result.warnings.append(f"{len(failures):,} samples were left out. {failures[0]}")
    result.bias, squares = sums / result.replications
    result.relative_rmse = np.sqrt(squares) / np.where(truth == 0, np.nan, np.abs(truth))
