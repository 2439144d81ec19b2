"""From an origin–destination table to the engine's sparse matrix."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .....gwr_engine import OUT_OF_REACH, GWRError, quoted
from ...common.compat import tr
from ..field_values import class_label
from .table import features_of, numbers_of

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(\.0*)?")
_MOST_NAMED = 5


class Costs(NamedTuple):
    """``fields`` names those of the origin, the destination and the cost, and then any others.

    ``unknown`` has the ids that no feature has, and ``own_costs`` counts those above 0 from a
    feature to itself.
    """

    matrix: sparse.csr_matrix
    fields: list[str]
    unknown: list[str]
    own_costs: int

    @property
    def fingerprint(self) -> str:
        return f"{self.matrix.nnz} {self.matrix.data.sum():.9g}"


def some_of(ids: Sequence[str]) -> str:
    more = len(ids) - _MOST_NAMED
    return quoted(ids[:_MOST_NAMED]) + (tr(" and {more:,} more", more=more) if more > 0 else "")


def _as_whole_number(label: str) -> str:
    """One program drops the zero of 01001, and another writes 1001.0."""
    found = _WHOLE_NUMBER.fullmatch(label)
    return found[1] if found else label


class _Numbering(dict[Any, int]):
    """Gives each id its feature's number, and an unknown one a number beyond those."""

    def __init__(self, labels: Sequence[str | None]) -> None:
        self.labels = [label or "" for label in labels]
        respelled = list(map(_as_whole_number, self.labels))
        counts = Counter(respelled)
        self._known = {each: at for at, each in enumerate(respelled) if counts[each] == 1}
        self._known |= {each: at for at, each in reversed(list(enumerate(self.labels)))}
        self._known.pop("", None)

    def __missing__(self, value: Any) -> int:
        label = class_label(value) or "NULL"
        number = self._known.get(label, self._known.get(_as_whole_number(label)))
        if number is None:
            number = self._known[label] = len(self.labels)
            self.labels.append(label)
        self[value] = number
        return number

    def of(self, value: Any) -> int:
        return self[value if type(value) in (int, str, float) else class_label(value)]


def _own_fields(source: Any) -> list[int]:
    """Without the key that a GeoPackage or a database puts before them."""
    names = source.fields().names()
    has_key = len(names) > 3 and names[0].lower() in ("fid", "ogc_fid", "objectid")
    if len(names) < 3:
        message = tr(
            "The table of costs '{layer}' needs three fields: the origin's id, the destination's "
            "id and the cost. It has only: {fields}."
        )
        raise GWRError(message.format(layer=source.sourceName(), fields=", ".join(names)))
    return list(range(has_key, len(names)))


def read_costs(
    source: Any,
    labels: Sequence[str | None],
    used: np.ndarray,
    check: Callable[[], None] = lambda: None,
) -> Costs:
    """``labels`` has every feature's id. The matrix is between the ``used`` ones."""
    name, fields, numbering = source.sourceName(), _own_fields(source), _Numbering(labels)
    names, (first, second, third) = [source.fields().at(at).name() for at in fields], fields[:3]
    ends, ids, raw = array("q"), array("q"), []
    for feature in features_of(source, fields[:3], check):
        values = feature.attributes()
        ends.extend((numbering.of(values[first]), numbering.of(values[second])))
        ids.append(feature.id())
        raw.append(values[third])
    if not raw:
        raise GWRError(tr("The table of costs '{layer}' has no rows.", layer=name))
    costs, pairs = numbers_of(names[2], raw, ids, name), np.array(ends).reshape(-1, 2)

    def refuse(rows: np.ndarray, message: str) -> None:
        if len(rows):
            origin, destination = (numbering.labels[each] for each in pairs[rows[0]])
            facts = {"origin": origin, "destination": destination, "count": len(rows)}
            raise GWRError(message.format(layer=name, id=ids[rows[0]], **facts))

    negative = tr(
        "In '{layer}', {count:,} of the costs are negative, such as that from '{origin}' to "
        "'{destination}' (feature {id}). Correct them. A pair that is out of reach gets NULL."
    )
    refuse(np.flatnonzero(costs < 0), negative)
    known = np.flatnonzero((pairs < len(labels)).all(axis=1))
    keys = pairs[known] @ [len(labels), 1]
    order = np.argsort(keys, kind="stable")
    repeated = tr(
        "In '{layer}', {count:,} of the rows repeat a pair, such as that from '{origin}' to "
        "'{destination}' (feature {id}). Keep one row for each pair and direction."
    )
    refuse(known[order[1:][np.diff(keys[order]) == 0]], repeated)
    row_of = np.full(len(numbering.labels), -1)
    row_of[used] = np.arange(len(used))
    origins, destinations = row_of[pairs.T]
    are_used = (origins >= 0) & (destinations >= 0) & (costs < OUT_OF_REACH)
    kept, own = are_used & (origins != destinations), are_used & (origins == destinations)
    entries = (costs[kept], (origins[kept], destinations[kept]))
    matrix = sparse.csr_matrix(entries, (len(used), len(used)))
    return Costs(matrix, names, numbering.labels[len(labels) :], int((costs[own] > 0).sum()))
