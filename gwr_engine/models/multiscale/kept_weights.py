"""Kernel weights held in memory, since backfitting applies the same ones hundreds of times."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Union, cast

import numpy as np

from ...base.products import matmul
from ...base.runner import Runner, checkpoint
from ...geometry.blocks import AnyBlock, Block
from ...geometry.neighbourhoods import Neighbourhoods

# Tiles share a stack if their numbers of neighbours differ by less than this factor.
_WIDTH_STEP = 1.3
# What one step gathers should stay in the processor's cache.
_GATHERED_NUMBERS, _STEP_WEIGHTS = 400_000, 2_000_000
_SMALL_STACK = 400_000
# With fewer multiplications, threads would only wait for one another.
_THREADED_FROM = 30_000_000


class _Stack(NamedTuple):
    """``weights`` is (tiles, neighbours, slots). The others number its slots and its neighbours."""

    locations: np.ndarray
    observations: np.ndarray
    weights: np.ndarray

    def fill(self, tiles: slice, values: np.ndarray, totals: np.ndarray) -> None:
        gathered = values.take(self.observations[tiles], axis=0)
        totals[self.locations[tiles]] = matmul(self.weights[tiles].transpose(0, 2, 1), gathered)


def _stacks_of(kind: np.dtype, most: int, block: AnyBlock) -> list[_Stack]:
    """Without the candidates that no location of a tile reaches, which are about half."""
    block = cast(Block, block)
    tile_count, slots = block.shape
    owners, observations = [np.array([tile_count])], [np.zeros(1, int)]
    weights = [np.zeros((1, slots), kind)]  # which fills the shorter lists
    for patch in block.patches():
        reached = patch.weights.max(axis=1) > 0
        owners.append(patch.tiles.repeat(reached.sum(axis=1)))
        observations.append(patch.columns[reached])
        weights.append(patch.weights.transpose(0, 2, 1)[reached].astype(kind, copy=False))
    owner, observation, weight = map(np.concatenate, (owners, observations, weights))
    order, counts = np.argsort(owner, kind="stable"), np.bincount(owner)[:-1]
    starts, stacks = np.cumsum(counts) - counts, []
    widths = np.ceil(_WIDTH_STEP ** np.ceil(np.log(counts + 0.5) / np.log(_WIDTH_STEP)))
    widths = np.minimum(widths, most).astype(int)
    for width in np.unique(widths):
        tiles, within = np.flatnonzero(widths == width), np.arange(width)
        entries = order[np.where(within < counts[tiles, None], starts[tiles, None] + within, -1)]
        locations = block.rows.reshape(block.shape)[tiles]
        stacks.append(_Stack(locations, observation[entries], weight.take(entries, axis=0)))
    return stacks


def _run(steps: Sequence[Callable[[], None]], multiplications: float, runner: Runner) -> None:
    def in_turn(some: Sequence[Callable[[], None]]) -> None:
        for step in some:
            checkpoint()
            step()

    ways = min(runner.threads, len(steps)) if multiplications > _THREADED_FROM else 1
    runner.together(*(partial(in_turn, steps[first::ways]) for first in range(ways)))


class _KeptExactly:
    """A few large stacks, so that a sum takes only a few calls."""

    def __init__(self, neighbourhoods: Neighbourhoods, kind: np.dtype, runner: Runner) -> None:
        self._size, self._stacks = neighbourhoods.locations.size, []
        alike = defaultdict(list)
        task = partial(_stacks_of, kind, neighbourhoods.observations.size)
        for stacks in neighbourhoods.each_here(runner, task):
            for stack in stacks:
                if stack.weights.size > _SMALL_STACK:
                    self._stacks.append(stack)
                else:
                    alike[stack.weights.shape[1:]].append(stack)
        while alike:
            self._stacks.append(_Stack(*map(np.concatenate, zip(*alike.popitem()[1]))))
        self._pairs = sum(stack.weights.size for stack in self._stacks)

    def sums(self, runner: Runner, values: np.ndarray) -> np.ndarray:
        totals, steps = np.empty((self._size, values.shape[1]), values.dtype), []
        for stack in self._stacks:
            tiles, width, slots = stack.weights.shape
            step = max(
                1, min(_GATHERED_NUMBERS // values.shape[1], _STEP_WEIGHTS // slots) // width
            )
            steps += [
                partial(stack.fill, slice(first, first + step), values, totals)
                for first in range(0, tiles, step)
            ]
        _run(steps, self._pairs * (8 + values.shape[1]), runner)
        return totals


class _KeptBlend:
    def __init__(self, neighbourhoods: Neighbourhoods, kind: np.dtype, runner: Runner) -> None:
        def keep(block: AnyBlock) -> AnyBlock:
            block.keep_weights(kind)
            return block

        self._size, self._pairs = neighbourhoods.locations.size, neighbourhoods.pairs
        self._blocks = neighbourhoods.each_here(runner, keep)

    def sums(self, runner: Runner, values: np.ndarray) -> np.ndarray:
        totals = np.empty((self._size, values.shape[1]), values.dtype)

        def fill(block: AnyBlock) -> None:
            totals[block.rows] = block.sums(values).T

        steps = [partial(fill, block) for block in self._blocks]
        _run(steps, self._pairs * (8 + values.shape[1]), runner)
        return totals


# Each has ``sums`` as ``Neighbourhoods`` does.
KeptWeights = Union[_KeptExactly, _KeptBlend]


def keep_weights(neighbourhoods: Neighbourhoods, kind: np.dtype, runner: Runner) -> KeptWeights:
    """For sums of values of that kind. A blend must have had its first pass."""
    return (_KeptBlend if neighbourhoods.tolerance else _KeptExactly)(neighbourhoods, kind, runner)
