"""An axis: its range, and the round numbers that mark it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_MARGIN = 0.05
_MOST_DECADES_WITH_MINOR_TICKS = 10

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Axis:
    """With ``whole``, only whole numbers are marked. ``names`` mark 1, 2, … in their place."""

    label: str
    low: float
    high: float
    log: bool = False
    whole: bool = False
    names: Sequence[str] = ()

    def shares(self, values: Any) -> np.ndarray:
        """How far along the axis they lie."""
        scale = np.log if self.log else np.asarray
        low, high = scale([self.low, self.high])
        return (scale(np.asarray(values, dtype=float)) - low) / (high - low)

    def ticks(self, most_steps: int) -> Ticks:
        """Each place with its text."""
        if self.names:
            return list(enumerate(self.names, 1))
        if self.log and self.high > 5 * self.low:
            places = self._log_places(most_steps)
            plain = 1e-4 <= min(places) <= max(places) < 1e7
            return [
                (at, f"{at:,.7g}" if plain else _scientific(at, _power(at), 0)) for at in places
            ]
        step = self._step(min(most_steps, 4) if self.log else most_steps)
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        places = [multiple * step for multiple in range(first, last + 1)]
        return list(zip(places, _texts(places, step, "," if self.log else "")))

    def minor_ticks(self) -> list[float]:
        few = self.log and self.high < self.low * 10**_MOST_DECADES_WITH_MINOR_TICKS
        return self._in_each_decade(range(1, 10)) if few else []

    def _step(self, most_steps: int) -> float:
        least = max((self.high - self.low) / most_steps, self.whole)
        unit = 10.0 ** math.floor(math.log10(least))
        steps = (unit * size for size in (1, 2, 2.5, 5, 10))
        return next(
            step for step in steps if step >= least * (1 - 1e-9) and not (self.whole and step % 1)
        )

    def _log_places(self, most_steps: int) -> list[float]:
        ratio = self.high / self.low
        places = self._in_each_decade((1,) if ratio > 300 else (1, 3) if ratio > 30 else (1, 2, 5))
        return places[:: math.ceil(len(places) / (most_steps + 1))]

    def _in_each_decade(self, multiples: Sequence[int]) -> list[float]:
        decades = range(math.floor(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
        places = (multiple * 10.0**decade for decade in decades for multiple in multiples)
        return [at for at in places if self.low <= at <= self.high]


def span(*values: Any) -> tuple[float, float]:
    """The range of all the finite values, with a margin. It is never empty."""
    known = np.concatenate([np.asarray(each, dtype=float).ravel() for each in values])
    known = known[np.isfinite(known)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = _MARGIN * (high - low if high - low > 1e-12 * size else size or 1.0)
    return low - margin, high + margin


def axis_over(label: str, *values: Any, log: bool = False, whole: bool = False) -> Axis:
    if not log:
        return Axis(label, *span(*values), whole=whole)
    low, high = np.exp(span(*map(np.log, values))).tolist()
    return Axis(label, low, high, log=True)


def _texts(places: list[float], step: float, grouping: str) -> list[str]:
    """With just the digits that the step needs."""
    last_digit = _power(step) - f"{step:.1e}".startswith("2.5")
    largest = max(map(abs, places), default=0.0)
    if (largest >= 1e6 and last_digit >= 3) or 0 < largest < 1e-3:
        power = _power(largest)
        return [_scientific(at, power, max(power - last_digit, 0)) for at in places]
    return [f"{at:{grouping}.{max(-last_digit, 0)}f}".replace("-", "−") for at in places]


def _power(value: float) -> int:
    """Of ten, of its first digit."""
    return int(f"{value:.12e}".partition("e")[2])


def _scientific(value: float, power: int, decimals: int) -> str:
    if not (value and power):
        return f"{value:.0f}"
    return f"{value / 10.0**power:.{decimals}f}e{power}".replace("-", "−")
