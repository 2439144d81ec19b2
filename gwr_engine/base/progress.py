"""Divides a job's progress among its parts."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property


class Meter:
    """How much of the whole job is done, from 0 to 1."""

    def __init__(self, listener: Callable[[float], object] | None) -> None:
        self.done = 0.0
        self.listener = listener


class Stretch:
    """A ``share`` of what is left of ``within`` when the work on it begins.

    Its end is fixed only then, so a stretch that is never used leaves its room to later ones.
    """

    def __init__(self, meter: Meter, within: Stretch | None = None, share: float = 1.0) -> None:
        self._meter, self._within, self._share = meter, within, share

    def part(self, share: float) -> Stretch:
        return Stretch(self._meter, self, share)

    def advance(self, share: float) -> None:
        self._meter.done = self._point(share)
        if self._meter.listener is not None:
            self._meter.listener(self._meter.done)

    @cached_property
    def _end(self) -> float:
        return 1.0 if self._within is None else self._within._point(self._share)

    def _point(self, share: float) -> float:
        """Where the meter stands after this share of what is left."""
        done = self._meter.done
        return max(done, min(done + share * (self._end - done), self._end))
