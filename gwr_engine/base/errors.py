"""The exceptions that the engine raises on purpose, and checks of single settings."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable

import numpy as np


class GWRError(ValueError):
    """The data or a setting cannot be used. The message says what to do."""


class RowError(GWRError):
    """One observation is at fault. ``row`` counts from 0."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row = row
        self.problem = problem

    def __str__(self) -> str:
        return f"Row {self.row}: {self.problem}"


class Cancelled(Exception):
    """The cancellation callback asked for the work to stop."""


def refuse_rows(bad: np.ndarray, problem: str) -> None:
    """Raise for the first row that ``bad`` marks."""
    if bad.any():
        raise RowError(int(np.argmax(bad)), problem)


def check_choice(setting: str, value: object, options: Iterable[object]) -> None:
    allowed = list(options)
    if value not in allowed:
        raise GWRError(f"Unknown {setting} {value!r}. Use one of: {', '.join(map(str, allowed))}.")


def check_between(setting: str, value: float, low: float, high: float = math.inf) -> None:
    """Require a number strictly between the limits."""
    if not (isinstance(value, numbers.Real) and low < value < high):
        wanted = f"above {low:g}" if high == math.inf else f"above {low:g} and below {high:g}"
        raise GWRError(f"The {setting} is {value}. Give a number {wanted}.")


def check_count(setting: str, value: int, low: int, high: int) -> None:
    if not (isinstance(value, numbers.Real) and low <= value <= high and value == int(value)):
        raise GWRError(f"The {setting} is {value}. Give a whole number from {low:,} to {high:,}.")


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
