"""Turns what callers pass into checked arrays of floats."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .errors import GWRError, refuse_rows

# Squares of ratios between such numbers still fit in a float.
_LARGEST, _SMALLEST = 1e50, 1e-50


def _refuse_dates_and_classes(values: Any, name: str) -> None:
    """numpy would turn both into numbers without a word, and a missing date into -9e18."""
    types = [(name, getattr(values, "dtype", None))]
    if hasattr(values, "columns") and hasattr(values, "dtypes"):
        types = [(f"'{label}'", kind) for label, kind in zip(values.columns, values.dtypes)]
    for label, kind in types:
        if getattr(kind, "kind", "") in ("M", "m"):
            raise GWRError(
                f"{label} holds dates or durations. Make it a number first, such as the days "
                "since the first date."
            )
        if getattr(kind, "name", "") == "category":
            raise GWRError(
                f"{label} is categorical. Give a 0/1 column for each class but one, and list "
                "those in `classes`; or, if it is a measurement, convert it to numbers."
            )


def row_labels(*tables: Any) -> Any:
    """The index of the first data frame or series, if there is one."""
    indexes = (getattr(table, "index", None) for table in tables)
    return next((index for index in indexes if hasattr(index, "equals")), None)


def check_not_swapped(X: Any, y: Any) -> None:
    shapes = [
        getattr(each, "shape", None) or np.asarray(each, dtype=object).shape for each in (X, y)
    ]
    if len(shapes[1]) == 2 and shapes[1][1] > 1 and shapes[0] in (shapes[1][:1], (shapes[1][0], 1)):
        raise GWRError(
            f"y has {shapes[1][1]} columns and X has one, so they seem to be swapped. The order "
            "is fit(coords, X, y), unlike that of mgwr."
        )


def in_degrees(coords: Any) -> bool:
    """Whether these are geometries whose CRS has longitude and latitude."""
    return bool(getattr(getattr(coords, "crs", None), "is_geographic", False))


def _centroids(geometries: Any) -> np.ndarray:
    """Of a GeoSeries or GeoDataFrame; NaN where a geometry is missing or empty."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it doubts centroids in degrees, which serve here
        return np.array(geometries.centroid.bounds, dtype=float)[:, :2]


def check_row_order(**tables: Any) -> None:
    """Rows are paired by position, so data frames with the same labels must agree in order."""
    indexes: dict[str, Any] = {
        name: getattr(table, "index", None) for name, table in tables.items()
    }
    labelled = [(name, index) for name, index in indexes.items() if hasattr(index, "equals")]
    for (name, index), (other, theirs) in combinations(labelled, 2):
        if not index.equals(theirs) and set(index) == set(theirs):
            raise GWRError(
                f"{name} and {other} have the same row labels in different orders, and rows are "
                f"paired by position. Align them first: {other}.loc[{name}.index]."
            )


def as_numbers(values: Any, name: str) -> np.ndarray:
    """A float copy. Masked entries become NaN."""
    _refuse_dates_and_classes(values, name)
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise GWRError(f"{name} must hold numbers only ({error}).") from None


def check_finite(values: np.ndarray, name: str) -> None:
    refuse_rows(~np.isfinite(values), f"{name} is missing or infinite. Leave that row out.")
    refuse_rows(
        np.abs(values) > _LARGEST,
        f"{name} is beyond ±{_LARGEST:g}. If that is a missing-value code, make it NULL; "
        "otherwise rescale the variable.",
    )


def as_coordinates(coords: Any) -> np.ndarray:
    is_geometry = hasattr(type(coords), "centroid") and hasattr(coords, "crs")
    array = _centroids(coords) if is_geometry else as_numbers(coords, "coords")
    if array.ndim != 2 or array.shape[1] != 2:
        raise GWRError(f"coords must have the shape (n, 2), not {array.shape}.")
    for column in array.T:
        check_finite(column, "a coordinate")
    return array


def as_vector(values: Any, name: str, count: int) -> np.ndarray:
    array = as_numbers(values, name)
    if array.shape not in ((count,), (count, 1)):
        raise GWRError(f"{name} must hold {count:,} values, one per row, not {array.shape}.")
    return array.reshape(count)


def as_table(X: Any, count: int, names: Sequence[str] | None) -> tuple[np.ndarray, list[str]]:
    """The values as (n, p), and a name for each column."""
    if names is None and hasattr(X, "columns"):
        names = list(X.columns)
    array = as_numbers(X, "X")
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or len(array) != count:
        raise GWRError(f"X must have the shape ({count}, p), a row per place, not {array.shape}.")
    if names is None:
        names = [f"x{number + 1}" for number in range(array.shape[1])]
    names = [str(name) for name in names]
    if len(names) != array.shape[1] or len(set(names)) != len(names):
        raise GWRError(f"Give {array.shape[1]} different names, one per column of X.")
    return array, names


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, sorted, and which of them each row is."""
    order = np.lexsort(table.T)
    ordered = table[order]
    first = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    numbers = np.empty(len(table), dtype=np.int64)
    numbers[order] = np.cumsum(first) - 1
    return ordered[first], numbers


def copy_counts(table: np.ndarray) -> np.ndarray:
    """How many rows equal each one, with itself."""
    numbers = distinct_rows(table)[1]
    return np.bincount(numbers)[numbers]


def is_constant(values: np.ndarray) -> bool:
    """Whether values differ by rounding at most, for which the engine would refuse them.

    Parameters
    ----------
    values : array
        Finite numbers.

    Returns
    -------
    bool

    Examples
    --------
    >>> import gwr_engine as engine
    >>> import numpy as np
    >>> engine.is_constant(np.array([0.3, 0.1 + 0.2]))
    True
    """
    return bool(np.ptp(values) <= max(_SMALLEST, 1e-14 * np.abs(values).max()))


def positive_vector(values: Any, name: str, count: int) -> np.ndarray:
    if values is None:
        return np.ones(count)
    array = as_vector(values, name, count)
    check_finite(array, name)
    refuse_rows(array < _SMALLEST, f"{name} must be above 0. Correct it, or leave that row out.")
    return array
