"""The exceptions that the engine raises on purpose, and checks of single settings."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from typing import TypeVar, cast

import numpy as np

Value = TypeVar("Value")
# The settings of models that name an option.
CHOICES: tuple[str, ...] = (
    "kernel",
    "criterion",
    "metric",
    "family",
    "errors",
    "precision",
    "correction",
)
CHOICES += ("weight_type", "method", "kind", "dependent_scale")


class GWRError(ValueError):
    """The data or a setting cannot be used. The message says what to do.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> try:
    ...     engine.GWR(alpha=5)
    ... except engine.GWRError as error:
    ...     print(error)
    The significance level is 5. Give a number above 0 and below 1.
    """


class RowError(GWRError):
    """A :class:`GWRError` for which one observation is at fault.

    Attributes
    ----------
    row : int
        Its number, from 0.
    problem : str
        What is wrong with it, and what to do.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> data.y[7] = float("nan")
    >>> try:
    ...     engine.GWR().fit(data.coords, data.X, data.y)
    ... except engine.RowError as error:
    ...     print(error.row)
    7
    """

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row = row
        self.problem = problem

    def __str__(self) -> str:
        return f"Row {self.row}: {self.problem}"


class TooNarrow(GWRError):
    """The fit cannot be made at this bandwidth, which is None for several or none."""

    def __init__(self, bandwidth: float | None, message: str) -> None:
        super().__init__(message)
        self.bandwidth = bandwidth

    def __reduce__(self) -> tuple[object, ...]:
        return TooNarrow, (self.bandwidth, str(self))


class Cancelled(Exception):
    """The ``cancelled`` callback of a :class:`Runner` asked for the work to stop.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> runner = engine.Runner(cancelled=lambda: True)
    >>> try:
    ...     engine.GWR().fit(data.coords, data.X, data.y, runner=runner)
    ... except engine.Cancelled:
    ...     print("stopped")
    stopped
    """


def refuse_rows(bad: np.ndarray, problem: str) -> None:
    """Raise for the first row that ``bad`` marks."""
    if bad.any():
        raise RowError(int(np.argmax(bad)), problem)


def plain_choice(value: Value) -> Value:
    """An option's name as the engine spells it, from any case and with spaces or hyphens."""
    if not isinstance(value, str):
        return value
    name = "_".join(value.lower().replace("-", " ").split())
    return cast(Value, {"box_car": "boxcar", "down_weight": "downweight"}.get(name, name))


def spell_choices(settings: object, *names: str) -> None:
    """Applies ``plain_choice`` to those that a frozen dataclass has."""
    for name in set(names) & set(vars(settings)):
        object.__setattr__(settings, name, plain_choice(getattr(settings, name)))


def check_choice(setting: str, value: object, options: Iterable[object]) -> None:
    allowed = list(options)
    if value not in allowed:
        raise GWRError(f"Unknown {setting} {value!r}. Use one of: {', '.join(map(str, allowed))}.")


def check_between(setting: str, value: float, low: float, high: float = math.inf) -> None:
    """Require a number strictly between two limits.

    Parameters
    ----------
    setting : str
        What the message calls it.
    value, low, high : float
        The number and its limits.

    Raises
    ------
    GWRError
        If it is no number, or not between them.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> engine.check_between("level", 0.95, 0, 1)
    """
    if not (isinstance(value, numbers.Real) and low < value < high):
        wanted = f"above {low:g}" if high == math.inf else f"above {low:g} and below {high:g}"
        raise GWRError(f"The {setting} is {value}. Give a number {wanted}.")


def check_count(setting: str, value: int, low: int, high: int) -> None:
    """Require a whole number within limits, which are allowed themselves.

    Parameters
    ----------
    setting : str
        What the message calls it.
    value, low, high : int
        The number and its limits.

    Raises
    ------
    GWRError
        If it is no whole number, or outside them.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> engine.check_count("number of fields", 3, 1, engine.MAX_SUMMARY_FIELDS)
    """
    if not (isinstance(value, numbers.Real) and low <= value <= high and value == int(value)):
        raise GWRError(f"The {setting} is {value}. Give a whole number from {low:,} to {high:,}.")


def quoted(names: Iterable[str]) -> str:
    """List names as the engine's messages do.

    Parameters
    ----------
    names : iterable of str

    Returns
    -------
    str

    Examples
    --------
    >>> import gwr_engine as engine
    >>> print(engine.quoted(["age", "area"]))
    'age', 'area'
    """
    return ", ".join(f"'{name}'" for name in names)


def present(value: Value | None) -> Value:
    """The value, which an earlier step has set."""
    if value is None:
        raise TypeError("A value that this step needs has not been computed.")
    return value
