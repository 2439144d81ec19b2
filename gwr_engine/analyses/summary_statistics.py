"""Geographically weighted summary statistics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, cast

import numpy as np

from ..base.arrays import as_coordinates, as_table, check_finite, is_constant
from ..base.errors import GWRError, check_count
from ..base.limits import MAX_SUMMARY_FIELDS
from ..base.runner import Runner
from ..estimation import status as reasons
from ..fitting.local_fit import bandwidth_warnings
from ..geometry.neighbourhoods import Columns, Neighbourhoods
from ..geometry.travel.tree import routes_for
from ..search.criteria import GaussianLikelihood
from ..search.options import LocalOptions
from ..search.record import Search
from ..search.scoring import LinearScorer
from ..solver.descriptive import describe_block
from ..solver.design import Design
from ..solver.systems import LEAST_TOTAL_WEIGHT, Problem


@dataclass(frozen=True)
class LocalSummary:
    """What :meth:`SummaryStatistics.compute` returns: a row per place.

    Attributes
    ----------
    names : list of str
        The variables.
    mean, sd, skew, median, iqr : (places, variables) array
        The weighted statistics.
    correlations : (places, pairs) array
        In the order of ``pairs``.
    status : array of str
        ``OK``, or why a value is NaN.
    bandwidth, search, warnings
        As in :class:`Fit`.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> engine.SummaryStatistics(bandwidth=50).compute(data.coords, data.X).pairs[0]
    ('x1', 'x2')
    """

    names: list[str]
    mean: np.ndarray
    sd: np.ndarray
    skew: np.ndarray
    median: np.ndarray
    iqr: np.ndarray
    correlations: np.ndarray
    status: np.ndarray
    bandwidth: float
    search: Search | None
    warnings: list[str]

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(combinations(self.names, 2))


@dataclass(frozen=True)
class SummaryStatistics(LocalOptions):
    """Means, spreads, quantiles and correlations under a kernel.

    :meth:`compute` returns a :class:`LocalSummary`.

    Parameters
    ----------
    kernel, adaptive, bandwidth, criterion, bandwidth_min, bandwidth_max, metric, rotation
        The kernel and its search, as in :class:`GWR`. A search cross-validates the first
        variable's local mean.

    Notes
    -----
    With kernel weights w that are scaled to sum to 1::

        mean m = Σwx, sd s = √(Σw(x − m)²), skew = Σw(x − m)³/s³
        correlation = Σw(x₁ − m₁)(x₂ − m₂)/(s₁s₂)

    A quantile is the least value at which the cumulative weight reaches its share, or the midpoint
    to the next value where it meets the share exactly.

    References
    ----------
    Brunsdon, Fotheringham and Charlton (2002): geographically weighted summary statistics.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> engine.SummaryStatistics(bandwidth=50).compute(data.coords, data.X).mean.shape
    (200, 3)
    """

    criterion: str = "cv"

    def compute(
        self,
        coords: Any,
        X: Any,
        *,
        names: Sequence[str] | None = None,
        at: Any = None,
        distances: Any = None,
        runner: Runner | None = None,
    ) -> LocalSummary:
        """The statistics of some variables around each place.

        Parameters
        ----------
        coords, X, names, distances
            The observations, as in :meth:`Model.fit`.
        at : (places, 2) array, optional
            Where to give the statistics. By default at the observations.
        runner : Runner, optional
            Threads, progress and cancelling.

        Returns
        -------
        LocalSummary

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> window = engine.SummaryStatistics(bandwidth=50)
        >>> window.compute(data.coords, data.X, at=[(50_000, 50_000)]).median.shape
        (1, 3)
        """
        stage = (runner or Runner()).stages(index=2, search=30, targets=2, describe=66)
        coords = as_coordinates(coords)
        table, names = _checked(X, len(coords), names)
        centre = np.median(table, axis=0)
        table -= centre
        routes = routes_for(distances, coords, self.metric)
        tree = stage.index.call(self.build_tree, coords, 1, routes)
        ones = np.ones(len(table))
        problem = Problem(Design(table[:, :0]), table[:, 0], ones)
        scorer = LinearScorer(tree, self, problem, GaussianLikelihood(table[:, 0], ones))
        weighting, search = self.choose(scorer, tree, 1, stage.search)
        places = tree
        if at is not None:
            targets = as_coordinates(at)
            if not len(targets):
                raise GWRError("There are no places to summarise at. Give at least one.")
            places = stage.targets.call(tree.of_places, targets)
        neighbourhoods = Neighbourhoods(tree, places, weighting)
        columns = neighbourhoods.collect(
            stage.describe, describe_block, table, width=(len(names) + 6) ** 2
        )

        stranded = reasons.stranded(neighbourhoods, 1).get("stranded", np.zeros(places.size, bool))
        alone = (columns["total_weight"] < LEAST_TOTAL_WEIGHT) & ~stranded
        for values in cast("Columns", columns).values():
            values[alone | stranded] = np.nan
        left, right = np.triu_indices(len(names))
        sd = np.sqrt(columns["covariances"][:, left == right])
        # A spread that is only rounding, or only the work of a negligible weight, is none.
        none = sd <= 1e-6 * Design(table).scale + 1e-13 * np.abs(columns["means"])
        divisor = np.where(none, np.nan, sd)
        pairs = left < right
        correlations = columns["covariances"][:, pairs] / divisor[:, left[pairs]]
        correlations /= divisor[:, right[pairs]]
        status = reasons.all_ok(places.size)
        reasons.add_reason(status, stranded, reasons.STRANDED)
        reasons.add_reason(status, alone, reasons.NO_NEIGHBOURS)
        reasons.add_reason(status, none.any(axis=1), reasons.LOCALLY_CONSTANT)
        quartiles = columns["quartiles"]
        return LocalSummary(
            names,
            columns["means"] + centre,
            sd,
            columns["third_moments"] / divisor**3,
            quartiles[:, :, 1] + centre,
            quartiles[:, :, 2] - quartiles[:, :, 0],
            np.clip(correlations, -1.0, 1.0),
            status,
            weighting.bandwidth,
            search,
            bandwidth_warnings(self, neighbourhoods, search, 1) + reasons.status_warnings(status),
        )


def _checked(X: Any, count: int, names: Sequence[str] | None) -> tuple[np.ndarray, list[str]]:
    table, names = as_table(X, count, names)
    check_count("number of variables", len(names), 1, MAX_SUMMARY_FIELDS)
    if count < 5:
        raise GWRError(f"There are too few observations: {count} usable, of at least 5 needed.")
    for column, name in zip(table.T, names):
        check_finite(column, f"'{name}'")
        if is_constant(column):
            raise GWRError(f"'{name}' is constant, so it has nothing to summarise. Remove it.")
    return table, names
