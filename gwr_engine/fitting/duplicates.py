"""Rows that are copies of other rows, as a join or a double import leaves them."""

from __future__ import annotations

import numpy as np

from .observations import Observations


def _repeats(columns: list[np.ndarray]) -> np.ndarray:
    """Which rows equal an earlier one. Only rows with a shared checksum are compared in full."""
    checksum = np.zeros(len(columns[0]))
    for number, column in enumerate(columns):
        checksum += column * np.sqrt(number + 2)
    _, group, sizes = np.unique(checksum, return_inverse=True, return_counts=True)
    rows = np.flatnonzero(sizes[group] > 1)
    table = np.array([column[rows] for column in columns])
    order = np.lexsort(table)
    repeats = np.zeros(len(checksum), dtype=bool)
    repeats[rows[order[1:]]] = (table[:, order[1:]] == table[:, order[:-1]]).all(axis=0)
    return repeats


def find_copies(data: Observations) -> np.ndarray:
    """Which rows equal an earlier one in their place and in every value."""
    alike = [*data.places.T, *data.X.T, data.weights, data.size]
    copies = _repeats([*alike, data.y])
    # Like people at one address share an outcome by chance, and then others of them do not.
    few_outcomes = copies.any() and len(np.unique(data.y)) <= (~copies).sum() / 2
    if few_outcomes and _repeats(alike).sum() > copies.sum():
        return np.zeros(data.n, dtype=bool)
    return copies


def copies_warning(
    copies: np.ndarray, left_out_of_search: bool, allowed: bool = False
) -> list[str]:
    if not copies.any():
        return []
    search = " The bandwidth was searched without them." * left_out_of_search
    harm = "" if allowed else " They count as new evidence, which makes standard errors too small."
    return [
        f"{copies.sum():,} of {len(copies):,} observations duplicate another, in place and in "
        f"every value.{search}{harm} Unless they are separate cases, delete the duplicates."
    ]
