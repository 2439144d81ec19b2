"""Rows that belong together: by given labels, one place, a tight cluster or a variable."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..base.arrays import distinct_rows
from ..base.errors import GWRError, refuse_rows
from ..base.runner import checkpoint
from ..base.times import usual_span, usual_step
from ..geometry.cells import totals
from ..geometry.metric import Metric
from ..geometry.tree import PointTree, point_index

_FEWEST_CLUSTERS, _LARGEST_CLUSTER = 8, 0.25
# The share of the clusters that outlast a doubling of the distance that links their places.
_LASTING, _BEYOND_A_LINE = 0.45, 0.27
# A cluster's radius, at most, over the distance to the next one.
_TIGHT = 0.6
# A variable describes villages or areas if this share of the nearest places have the same value,
# and that is this many times what chance would give.
_SAME_VALUE, _BEYOND_CHANCE, _LINKED_PLACES = 0.4, 4.0, 16


def group_numbers(labels: Any, count: int) -> np.ndarray:
    """A number from 0 for each row's label."""
    values = np.asarray(labels, dtype=object if isinstance(labels, (list, tuple)) else None)
    if values.shape != (count,):
        raise GWRError(f"groups must hold {count:,} labels, one per row, not {values.shape}.")
    if values.dtype == object:
        texts = values.astype(str)
        missing = np.isin(texts, ["None", "nan", "NaT", "<NA>"]) & ~_is_text(values).astype(bool)
        values = texts
    else:
        missing = values != values
    refuse_rows(missing, "the group is missing. Give it one, or leave that row out.")
    numbers = np.unique(values, return_inverse=True)[1].ravel()
    if numbers.max() < 2:
        raise GWRError(
            f"There are only {numbers.max() + 1} different groups, too few to learn how groups "
            "differ. Choose a field with at least 3, or give this one as a categorical variable."
        )
    return numbers


_is_text = np.frompyfunc(lambda value: isinstance(value, str), 1, 1)


def means(numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
    return totals(numbers, values) / np.bincount(numbers)[:, None]


def spacing(places: np.ndarray, count: int = 1) -> float:
    """The usual distance within which a place has that many others."""
    if len(places) < 2:
        return 0.0
    some = places[:: 1 + len(places) // 2000]
    return float(np.median(point_index(places).query(some, [min(count + 1, len(places))])[0]))


def _linked(places: np.ndarray, distance: float) -> np.ndarray:
    """Single linkage, of cells a third as wide, so that a dense cluster has few pairs."""
    cell_of = distinct_rows(np.floor((places - places[0]) * (3 / distance)))[1]
    tree = point_index(means(cell_of, places))
    pairs = tree.query_pairs(distance, output_type="ndarray").T
    links = sparse.coo_matrix((np.ones(pairs.shape[1], dtype=bool), pairs), (tree.n, tree.n))
    return connected_components(links, directed=False)[1][cell_of]


def tight_clusters(places: np.ndarray, nearest: float) -> np.ndarray | None:
    """A number for each place's cluster, if clusters lie far apart beside their own size."""
    counts: list[int] = []
    distances = 2 * nearest * math.sqrt(2) ** np.arange(40)
    for distance in distances if len(places) >= 2 * _FEWEST_CLUSTERS else []:
        checkpoint()
        sizes = np.bincount(_linked(places, distance))
        if sizes.max() > 2 * _LARGEST_CLUSTER * len(places):
            break
        counts.append(len(sizes))
    before = np.array(counts[:-2])
    lasting = counts[2:] / before * (before >= _FEWEST_CLUSTERS) * (before <= 0.6 * len(places))
    # Of random places along a road or a coast, as many last as were left before.
    lasting *= lasting > _BEYOND_A_LINE + before / len(places)
    if not len(lasting) or lasting.max() < _LASTING:
        return None
    clusters = _linked(places, distances[lasting.argmax()])
    centres = means(clusters, places)
    radius = math.sqrt(np.square(places - centres[clusters]).sum(axis=1).mean())
    small = np.bincount(clusters).max() <= _LARGEST_CLUSTER * len(places)
    return clusters if small and radius < _TIGHT * spacing(centres) else None


def areas_of_one_value(places: np.ndarray, X: np.ndarray) -> np.ndarray | None:
    """A number for each place's village or area, if some variable has one value in each."""
    if len(places) < 2 * _FEWEST_CLUSTERS:
        return None
    some = np.arange(0, len(places), 1 + len(places) // 2000)
    shares = (np.unique(column, return_counts=True)[1] / len(some) for column in X[some].T)
    chances = np.array([share @ share for share in shares])
    tree = point_index(places)
    alike = (X[tree.query(places[some], 2)[1][:, 1]] == X[some]).mean(axis=0)
    telling = np.flatnonzero((alike > _SAME_VALUE) & (alike > _BEYOND_CHANCE * chances))
    if not len(telling):
        return None
    values = X[:, telling[chances[telling].argmin()]]
    near = tree.query(places, _LINKED_PLACES)[1]
    place, rank = np.nonzero(values[near] == values[:, None])
    links = sparse.coo_matrix(
        (np.ones(len(place), dtype=bool), (place, near[place, rank])), (tree.n, tree.n)
    )
    areas = connected_components(links, directed=False)[1]
    sizes = np.bincount(areas)
    return (
        areas
        if len(sizes) >= _FEWEST_CLUSTERS and sizes.max() <= _LARGEST_CLUSTER * tree.n
        else None
    )


class Sites:
    """Where the rows lie and which belong together. Distances are straight, or chords.

    ``natural`` numbers each row's area of one value of ``X``, tight cluster or place.
    ``groups`` holds the given groups, or else those; it is None where every row is alone, or
    there are fewer than three. ``step`` and ``span`` describe the ``times``, if there are any.
    """

    def __init__(
        self,
        coords: np.ndarray,
        metric: Metric,
        given: np.ndarray | None,
        X: np.ndarray | None = None,
        times: np.ndarray | None = None,
    ) -> None:
        self.metric, self.times = metric, None if times is None else times - times.min()
        self.step, self.span = (
            (1.0, 1.0) if times is None else (usual_step(times), usual_span(times))
        )
        self.points = metric.embed(coords)
        self.places, self.place_of = distinct_rows(self.points + 0.0)
        self.diameter = float(np.linalg.norm(np.ptp(self.places, axis=0)))
        self.nearest = self.spacing = spacing(self.places)
        clusters = tight_clusters(self.places, self.nearest)
        self.natural, self.grouping = self.place_of, "place"
        if clusters is not None:
            self.grouping = "cluster"
        # Where most rows repeat a place, the places themselves are the groups that matter.
        if X is not None and len(self.places) > len(X) / 2:
            areas = areas_of_one_value(self.places, means(self.place_of, X))
            if areas is not None and (clusters is None or areas.max() > 0.7 * clusters.max()):
                clusters, self.grouping = areas, "variable"
        if clusters is not None:
            self.natural = clusters[self.place_of]
            self.spacing = spacing(means(clusters, self.places))
        if given is not None:
            self.grouping = "given"
        groups = self.natural if given is None else np.unique(given, return_inverse=True)[1]
        self.groups = groups if 2 <= groups.max() < len(coords) - 1 else None

    def subset(self, rows: np.ndarray) -> Sites:
        """Some of the rows, on the whole map: its places, distances and times stay."""
        part = copy.copy(self)
        vars(part).pop("row_order", None)
        for name in ("points", "place_of", "natural", "groups", "times"):
            if getattr(self, name) is not None:
                setattr(part, name, getattr(self, name)[rows])
        return part

    @cached_property
    def rank(self) -> np.ndarray:
        """Of each place, in an order that keeps near ones together, whatever the rows' order."""
        return np.argsort(PointTree(self.places, Metric()).order)

    @cached_property
    def row_order(self) -> np.ndarray:
        if self.times is not None:
            return np.lexsort([self.times, self.rank[self.place_of]])
        return np.argsort(self.rank[self.place_of], kind="stable")

    @property
    def row_rank(self) -> np.ndarray:
        return np.argsort(self.row_order)

    @property
    def group_count(self) -> int:
        return len(self.points) if self.groups is None else int(self.groups.max()) + 1

    def ranks_of(self, groups: np.ndarray) -> np.ndarray:
        """The same for each group, by its first place."""
        rows = self.row_order[::-1]
        first = np.empty(groups.max() + 1, dtype=np.int64)
        first[groups[rows]] = self.rank[self.place_of[rows]]
        return np.argsort(np.argsort(first, kind="stable"))

    @property
    def grouped_share(self) -> float:
        """Of the rows, those that are not alone in their group."""
        if self.groups is None:
            return 0.0
        return float((np.bincount(self.groups)[self.groups] > 1).mean())
