"""Weighted means, moments and quantiles on a block."""

from __future__ import annotations

import numpy as np

from ..geometry.neighbourhoods import Block, Patch
from .arrays import LocalMoments

_QUARTILES = np.array([0.25, 0.5, 0.75])


def describe_block(block: Block, values: np.ndarray) -> LocalMoments:
    """``values`` has a centred column per variable. Weights are normalised to sum to 1."""
    count = values.shape[1]
    sums = block.sums(lambda rows: np.insert(values.take(rows, axis=0), count, 1.0, axis=-1))
    total, means = sums[-1], sums[:-1] / sums[-1]
    tiled = means.reshape(count, *block.shape, 1)
    left, right = np.triu_indices(count)

    def about_the_mean(patch: Patch) -> np.ndarray:
        # Sums of raw powers would cancel where the local spread is small beside the local mean.
        gaps = [
            column[patch.columns][:, None] - mean[patch.tiles]
            for column, mean in zip(values.T, tiled)
        ]
        weighted = [patch.weights * gap for gap in gaps]
        second = [np.einsum("tsc,tsc->ts", weighted[a], gaps[b]) for a, b in zip(left, right)]
        third = [np.einsum("tsc,tsc,tsc->ts", w, gap, gap) for w, gap in zip(weighted, gaps)]
        return np.stack(second + third, axis=2)

    moments = block.accumulate(len(left) + count, about_the_mean) / total
    return {
        "total_weight": total,
        "means": means,
        "covariances": moments[: len(left)],
        "third_moments": moments[len(left) :],
        "quartiles": np.array([_quartiles(block, column, total) for column in values.T]),
    }


def _quartiles(block: Block, column: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The least value at which the cumulative weight reaches each share.

    Where it meets the share exactly, the midpoint to the next value, as for a plain median.
    """
    shares = np.r_[_QUARTILES - 1e-11, _QUARTILES + 1e-11]
    goals = shares[:, None, None] * total.reshape(block.shape)
    found, passed = np.full(goals.shape, np.inf), np.zeros(block.shape)
    for tiles, columns, weights in block.patches(rising=column):
        cumulative = np.cumsum(weights, axis=2, out=weights)
        ordered = np.pad(column[columns], ((0, 0), (0, 1)), constant_values=np.inf)
        for goal, result in zip(goals, found):
            reached = cumulative >= (goal[tiles] - passed[tiles])[..., None]
            at = np.where(reached[..., -1], reached.argmax(axis=2), -1)
            result[tiles] = np.minimum(result[tiles], np.take_along_axis(ordered, at, axis=1))
        passed[tiles] += cumulative[..., -1]
    return found.reshape(2, len(_QUARTILES), -1).mean(axis=0)
