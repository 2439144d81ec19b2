"""The nearest point on any of many line segments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.runner import checkpoint
from ..metric import Metric
from ..tree import expand_ranges, point_index

# On the sphere, a chord of this many metres strays from its line by a few centimetres.
_LONGEST_CHORD, _MOST_CHORDS = 1000.0, 2_000_000
_FIRST_CANDIDATES, _PAIRS_AT_ONCE = 8, 500_000


class Snapped(NamedTuple):
    """Per place: its segment, the share of that before the nearest point, and the way there."""

    segments: np.ndarray
    shares: np.ndarray
    distances: np.ndarray


class SegmentIndex:
    """Long segments are cut into chords, so that the nearest has one of the nearest middles."""

    def __init__(
        self, starts: np.ndarray, ends: np.ndarray, lengths: np.ndarray, metric: Metric
    ) -> None:
        self._metric, steps, longest = metric, ends - starts, 2 * lengths.mean()
        if metric.name == "great_circle":
            steps[:, 0] -= 360 * np.round(steps[:, 0] / 360)
            longest = min(longest, max(_LONGEST_CHORD, lengths.sum() / _MOST_CHORDS))
        self._cuts = np.ceil(lengths / longest).astype(np.int64)
        self._segments = np.repeat(np.arange(len(lengths)), self._cuts)
        self._ranks = expand_ranges(np.zeros_like(self._cuts), self._cuts)
        steps = steps[self._segments] / self._cuts[self._segments, None]
        first = starts[self._segments] + self._ranks[:, None] * steps
        self._starts = metric.embed(first)
        self._steps = metric.embed(first + steps) - self._starts
        self._half = float(np.linalg.norm(self._steps, axis=1).max()) / 2
        self._middles = point_index(self._starts + self._steps / 2)

    def snap(self, coords: np.ndarray) -> Snapped:
        points, total = self._metric.embed(coords), len(self._segments)
        chords, (shares, gaps) = np.empty(len(points), np.int64), np.empty((2, len(points)))
        pending, count = np.arange(len(points)), min(_FIRST_CANDIDATES, total)
        while len(pending):
            unsure = []
            for rows in np.array_split(pending, -(-len(pending) // (1 + _PAIRS_AT_ONCE // count))):
                checkpoint()
                to_middles, near = self._middles.query(points[rows], np.arange(count) + 1)
                chords[rows], shares[rows], gaps[rows] = self._nearest(points[rows], np.sort(near))
                unsure.append(rows[(to_middles[:, -1] - self._half < gaps[rows]) & (count < total)])
            pending, count = np.concatenate(unsure), min(4 * count, total)
        segments = self._segments[chords]
        shares = (self._ranks[chords] + shares) / self._cuts[segments]
        return Snapped(segments, shares, self._metric.distance(gaps))

    def _nearest(self, points: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, ...]:
        """The best of each point's ``near`` chords, the share of it, and the gap."""
        offsets, steps = points[:, None] - self._starts[near], self._steps[near]
        squares = np.maximum(np.square(steps).sum(axis=2), 1e-300)
        shares = np.clip((offsets * steps).sum(axis=2) / squares, 0.0, 1.0)
        gaps = np.linalg.norm(offsets - shares[..., None] * steps, axis=2)
        best = np.arange(len(points)), gaps.argmin(axis=1)
        return near[best], shares[best], gaps[best]
