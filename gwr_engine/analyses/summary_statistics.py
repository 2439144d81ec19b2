"""Geographically weighted summary statistics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..base.arrays import as_coordinates, as_table, check_finite, is_constant
from ..base.errors import GWRError, check_count
from ..base.limits import MAX_SUMMARY_FIELDS
from ..base.runner import Runner
from ..fitting import status as reasons
from ..fitting.local_fit import bandwidth_warnings
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.tree import PointTree
from ..search.bandwidth import Search
from ..search.criteria import GaussianLikelihood
from ..search.options import LocalOptions
from ..search.scoring import LinearScorer
from ..solver.descriptive import describe_block
from ..solver.design import Design
from ..solver.systems import LEAST_TOTAL_WEIGHT, Problem


@dataclass(frozen=True)
class LocalSummary:
    """A row per place and a column per variable; ``correlations`` has one per pair."""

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
    """With no bandwidth, it is chosen by cross-validating the first variable's local mean."""

    criterion: str = "cv"

    def compute(
        self,
        coords: Any,
        X: Any,
        *,
        names: Sequence[str] | None = None,
        at: Any = None,
        runner: Runner | None = None,
    ) -> LocalSummary:
        """The statistics at the observations, or at the coordinates ``at``."""
        runner, coords = runner or Runner(), as_coordinates(coords)
        table, names = _checked(X, len(coords), names)
        centre = np.median(table, axis=0)
        table -= centre
        tree = runner.take(0.02).call(self.build_tree, coords, 1)
        ones = np.ones(len(table))
        problem = Problem(Design(table[:, :0]), table[:, 0], ones)
        scorer = LinearScorer(tree, self, problem, GaussianLikelihood(table[:, 0], ones))
        weighting, search = self.choose(scorer, tree, 1, runner.take(0.4 * (not self.bandwidth)))
        places = tree
        if at is not None:
            targets = as_coordinates(at)
            if not len(targets):
                raise GWRError("There are no places to summarise at. Give at least one.")
            places = runner.take(0.02).call(PointTree, tree.metric.embed(targets), tree.metric)
        around = Neighbourhoods(tree, places, weighting)
        columns = around.collect(runner, describe_block, table, width=(len(names) + 6) ** 2)

        alone = columns["total_weight"] < LEAST_TOTAL_WEIGHT
        for values in columns.values():
            values[alone] = np.nan
        left, right = np.triu_indices(len(names))
        sd = np.sqrt(columns["covariances"][:, left == right])
        # A spread that is only rounding, or only the work of a negligible weight, is none.
        none = sd <= 1e-6 * Design(table).scale + 1e-13 * np.abs(columns["means"])
        divisor = np.where(none, np.nan, sd)
        pairs = left < right
        correlations = columns["covariances"][:, pairs] / divisor[:, left[pairs]]
        correlations /= divisor[:, right[pairs]]
        status = reasons.all_ok(places.size)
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
            bandwidth_warnings(self, around, search) + reasons.status_warnings(status),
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
