"""Rows that are copies of other rows, as a join or a double import leaves them."""

from __future__ import annotations

import numpy as np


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


def find_duplicates(conditions: list[np.ndarray], y: np.ndarray) -> np.ndarray:
    """Which rows equal an earlier one in y, and in each of the other columns."""
    duplicates = _repeats([*conditions, y])
    # Like people at one address share an outcome by chance, and then others of them do not.
    few_outcomes = duplicates.any() and len(np.unique(y)) <= (~duplicates).sum() / 2
    if few_outcomes and _repeats(conditions).sum() > duplicates.sum():
        return np.zeros(len(y), dtype=bool)
    return duplicates


def duplicate_warnings(
    duplicates: np.ndarray, left_out_of_search: bool, estimates_errors: bool
) -> list[str]:
    if not duplicates.any():
        return []
    search = " The bandwidth was searched without them." if left_out_of_search else ""
    harm = " They count as new evidence, which makes standard errors too small."
    return [
        f"{duplicates.sum():,} of {len(duplicates):,} observations duplicate another, in place and "
        f"in every value.{search}{'' if estimates_errors else harm} Unless they are separate "
        "cases, delete the duplicates."
    ]
