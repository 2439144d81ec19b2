"""Rules out the hopeless bandwidths of the coarse grid, from a sample of the locations."""

from __future__ import annotations

import math

import numpy as np

from ..base.limits import DEFAULT_SEED
from ..geometry.travel.tree import TravelTree
from ..geometry.tree import PointTree

FEWEST_OBSERVATIONS = 4000
_TILE, _FEWEST, _MOST, _SHARE = 16, 1024, 12_000, 0.1
# The parts of the sample, and how many standard errors of their differences rule a bandwidth out.
_PARTS, _SURE = 16, 2.0


class Sample:
    """Small tiles from all over the map, dealt into ``parts`` that each stand for the whole."""

    def __init__(self, tree: PointTree) -> None:
        self.level = tree.tile_level if isinstance(tree, TravelTree) else tree.level_for(_TILE)
        wanted = np.clip(_SHARE * tree.size, _FEWEST, _MOST) / tree.size * 2**self.level
        edges = np.linspace(0, 2**self.level, _PARTS * math.ceil(wanted / _PARTS) + 1).astype(int)
        self.tiles = np.random.default_rng(DEFAULT_SEED).integers(edges[:-1], edges[1:])
        positions, real = tree.members(self.level, self.tiles)
        self.size = int(real.sum())
        self.parts = [tree.order[positions[at::_PARTS][real[at::_PARTS]]] for at in range(_PARTS)]


def sure_losses(scores: np.ndarray, reference: np.ndarray, margin: float) -> np.ndarray:
    """How far each bandwidth scores above the reference; NaN unless surely beyond the margin.

    ``scores`` is (bandwidths, parts), on the scale of AICc.
    """
    with np.errstate(invalid="ignore"):
        losses = scores - reference
        least = np.where(np.isinf(losses), 0.0, losses)
        std_error = least.std(axis=1, ddof=1) / math.sqrt(losses.shape[1])
        sure = (least.mean(axis=1) - _SURE * std_error > margin) | (losses > margin).all(axis=1)
        return np.where(sure, losses.mean(axis=1), np.nan)
