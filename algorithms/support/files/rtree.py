"""Packs boxes into the nodes of an SQLite R*Tree at once; adding them singly is ten times slower.

A node holds its depth (in the root alone), its number of cells, and the cells. A cell holds the
id of a row or of a child node, and a box. All are big-endian.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

ROOT = 1
_CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
_HEADER_BYTES = 4


@dataclass(frozen=True)
class Level:
    """``contents`` has a row of bytes per node, and ``homes`` the node of each of ``members``."""

    nodes: np.ndarray
    contents: np.ndarray
    members: np.ndarray
    homes: np.ndarray


def pack(
    ids: np.ndarray, boxes: np.ndarray, node_bytes: int, check: Callable[[], None]
) -> list[Level]:
    """From the leaves to the root. A box is the least and greatest x, and then those of y."""
    capacity = (node_bytes - _HEADER_BYTES) // _CELL.itemsize
    boxes, unused = _rounded_outwards(boxes), ROOT + 1
    levels: list[Level] = []
    while True:
        count = math.ceil(len(ids) / capacity)
        nodes = np.array([ROOT]) if count == 1 else np.arange(unused, unused + count)
        order = _in_tiles(boxes, capacity * math.ceil(math.sqrt(count)), check)
        boxes, starts = boxes[order], np.arange(count) * capacity
        cells = np.zeros(count * capacity, _CELL)
        cells["id"][: len(ids)], cells["box"][: len(ids)] = ids[order], boxes
        headers = np.zeros((count, 2), ">u2")
        headers[:, 0] = len(levels) if count == 1 else 0
        headers[:, 1] = np.minimum(len(ids) - starts, capacity)
        spare = np.zeros((count, node_bytes - _HEADER_BYTES - capacity * _CELL.itemsize), np.uint8)
        contents = np.hstack([headers.view("u1"), cells.view("u1").reshape(count, -1), spare])
        homes = np.empty(len(ids), np.int64)
        homes[order] = nodes.repeat(capacity)[: len(ids)]
        levels.append(Level(nodes, contents, ids, homes))
        if count == 1:
            return levels
        around = np.minimum.reduceat(boxes, starts)
        around[:, 1::2] = np.maximum.reduceat(boxes[:, 1::2], starts)
        ids, boxes, unused = nodes, around, unused + count


def _rounded_outwards(boxes: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        single = boxes.astype(np.float32)
    for side, outwards in enumerate(np.array([-np.inf, np.inf] * 2, np.float32)):
        edges = single[:, side]
        inside = edges > boxes[:, side] if outwards < 0 else edges < boxes[:, side]
        edges[inside] = np.nextafter(edges[inside], outwards)
    return single


def _in_tiles(boxes: np.ndarray, per_strip: int, check: Callable[[], None]) -> np.ndarray:
    """Sort-tile-recursive order: strips from west to east, and each from south to north."""
    check()
    with np.errstate(all="ignore"):
        x, y = boxes[:, 0] + boxes[:, 1], boxes[:, 2] + boxes[:, 3]
    order = np.argsort(x)
    check()
    for start in range(0, len(order), per_strip):
        strip = order[start : start + per_strip]
        strip[:] = strip[np.argsort(y[strip])]
    check()
    return order
