"""Backfits made-up responses in place of y, which is all that inference needs of the model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.products import product
from ...base.runner import Runner
from .backfitting import Smoother, backfit

TOLERANCE = 2e-4
# Under automatic precision, shared probes need settle no finer than they scatter.
LOOSE_TOLERANCE = 2e-3
_MAX_SWEEPS = 100
# The coefficients in one chunk: of many that go side by side, and of one that has all the cores.
_SMALL_CHUNK, _LARGE_CHUNK = 2_000_000, 10_000_000
_FEWEST_COLUMNS, _MOST_COLUMNS = 16, 128


class Probed(NamedTuple):
    """``coefficients`` is (terms, n, responses), in single precision."""

    responses: np.ndarray
    coefficients: np.ndarray
    converged: bool


@dataclass(frozen=True, eq=False)
class Prober:
    """``smoothers`` makes them for each job, since their weights are too large to stay in a fit.

    ``spanning`` may hold solved responses Z with ZZ' = 1/``weights``. Any other is a mix of those.
    """

    smoothers: Callable[[Runner], Sequence[Smoother]]
    weights: np.ndarray
    terms: int
    tolerance: float
    spanning: Probed | None = None

    def each(
        self, count: int, responses: Callable[[slice], np.ndarray], runner: Runner
    ) -> Iterator[Probed]:
        """In chunks, which depend on the data alone. ``responses`` gives some of the columns."""
        stage = runner.stages(smoothers=1, chunks=9)
        smoothers = () if self.spanning else self.smoothers(stage.smoothers)
        numbers = len(self.weights) * self.terms
        side_by_side = numbers * _FEWEST_COLUMNS <= _LARGE_CHUNK / 2 and all(
            each.keeps_weights for each in smoothers
        )
        size = _SMALL_CHUNK if side_by_side else _LARGE_CHUNK
        columns = int(np.clip(size // numbers, _FEWEST_COLUMNS, _MOST_COLUMNS))
        chunks = -(-count // columns)
        if side_by_side and count > _FEWEST_COLUMNS:
            chunks += chunks % 2
        edges = np.linspace(0, count, chunks + 1).astype(int).tolist()
        jobs = [
            partial(self._solve, smoothers, responses, slice(*ends))
            for ends in zip(edges, edges[1:])
        ]
        if not side_by_side:
            yield from (job(step) for job, step in stage.chunks.each(jobs))
            return
        at_once = min(runner.threads, _LARGE_CHUNK // (columns * numbers))
        for first, step in stage.chunks.each(range(0, chunks, at_once)):
            some = jobs[first : first + at_once]
            yield from step.together(*(partial(job, Runner(1)) for job in some))

    def _solve(
        self,
        smoothers: Sequence[Smoother],
        given: Callable[[slice], np.ndarray],
        some: slice,
        runner: Runner,
    ) -> Probed:
        responses = given(some)
        # Single precision is ample for a standard error, and twice as fast.
        unit = np.float32(np.sqrt(np.mean(responses**2)))
        scaled = (responses / unit).astype(np.float32)
        if self.spanning is not None:
            known, solved, converged = self.spanning
            shares = product(known.T, scaled * self.weights[:, None].astype(np.float32))
            mixed = product(solved.reshape(-1, len(shares)), shares * unit)
            return Probed(scaled * unit, mixed.reshape(len(solved), *scaled.shape), converged)
        start = np.zeros((self.terms, *scaled.shape), np.float32)
        solved, changes = backfit(smoothers, scaled, start, self.tolerance, _MAX_SWEEPS, runner)
        solved *= unit
        return Probed(scaled * unit, solved, changes[-1] < LOOSE_TOLERANCE)
