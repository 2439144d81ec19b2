"""Small sets of rows on which the likelihood is exact, and which together show every scale."""

from __future__ import annotations

import math

import numpy as np

from ..covariance.groups import Sites

_BLOCK_ROWS = 170
_LIGHT_BLOCK_ROWS, _LIGHT_ROWS = 110, 1500
_PATCH_ROWS, _MOST_PATCHES = 100, 200
_FEWEST_ROWS, _MOST_ROWS, _SHARE = 2000, 10_000, 0.05
# A larger group is dealt to several blocks, so that each block compares many groups.
_ROWS_PER_GROUP = 8
_THINNING, _RUN = 8, 3
_GOLDEN = (math.sqrt(5) - 1) / 2


def rank_within(kinds: np.ndarray) -> np.ndarray:
    """How many earlier entries are of the same kind."""
    order = np.argsort(kinds, kind="stable")
    ranks = np.empty(len(kinds), dtype=np.int64)
    ranks[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return ranks


def _periods_together(times: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Deals out short runs of periods, so that a block has equal, close and distant times."""
    visits = np.bincount(group)[group].mean()
    runs = np.searchsorted(np.sort(times), times) * (visits / _RUN / len(times)) + 1e-9
    return runs.astype(np.int64) % math.ceil(visits / (_ROWS_PER_GROUP + 2))


def _by_place(sites: Sites, columns: np.ndarray, usable: np.ndarray) -> np.ndarray:
    # Rows at one place are ordered by their values, so that the rows' own order has no say.
    checksum = np.sin(columns @ np.sqrt(np.arange(columns.shape[1]) + 2) * 1e3)
    rows = np.lexsort([checksum, sites.rank[sites.place_of]])
    return rows[usable[rows]]


def choose_patches(sites: Sites, columns: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
    """Compact ones that cover the map; or of a large layer, that are spread over it."""
    rows, size = _by_place(sites, columns, usable), max(_PATCH_ROWS, 4 * columns.shape[1])
    patches = np.array_split(rows, max(1, len(rows) // size))
    kept = np.linspace(0, len(patches) - 1, min(len(patches), _MOST_PATCHES))
    return [patches[number] for number in np.rint(kept).astype(int)]


def choose_blocks(
    sites: Sites, columns: np.ndarray, usable: np.ndarray, are_light: bool = False
) -> list[np.ndarray]:
    """Most blocks are patches of the map. Others take every 8th or 64th site of a wider one.

    Light ones are smaller and fewer, for a likelihood that is maximised many times.
    """
    rows = _by_place(sites, columns, usable)
    part, unit = np.zeros(len(rows), dtype=np.int64), np.arange(len(rows))
    if sites.groups is not None:
        group = sites.ranks_of(sites.groups)[sites.groups[rows]]
        part = rank_within(group) // _ROWS_PER_GROUP
        if sites.times is not None:
            part = _periods_together(sites.times[rows], group)
        unit = np.unique(part * len(sites.points) + group, return_inverse=True)[1]
    widest = int(math.log(max(len(rows) / 100, 1), _THINNING))
    level = np.zeros(len(rows), dtype=np.int64)
    for power in range(1, widest + 1):
        level += (unit + 1) % _THINNING**power == 0

    size = max(_LIGHT_BLOCK_ROWS if are_light else _BLOCK_ROWS, 4 * columns.shape[1])
    blocks = np.array_split(np.lexsort([unit, level]), max(1, round(len(rows) / size)))
    # About equally many of each level, from all over the map.
    scatter = np.argsort(np.arange(len(blocks)) * _GOLDEN % 1)
    turn = rank_within(level[[blocks[number][0] for number in scatter]])
    in_all = _LIGHT_ROWS if are_light else np.clip(_SHARE * len(rows), _FEWEST_ROWS, _MOST_ROWS)
    wanted = math.ceil(in_all / size)
    return [rows[blocks[number]] for number in scatter[np.argsort(turn, kind="stable")[:wanted]]]
