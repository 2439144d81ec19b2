"""Where the panels of a figure go on its page. All is in mm."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

# What a page of a thesis holds above a caption.
PAGE_HEIGHT = 225.0
TITLE_LINE, LEGEND_ROW, BAR_HEIGHT = 3.9, 3.5, 8.0
_MARGIN, GAP, _LEGEND_GAP = 1.0, 3.0, 1.5
_SMALLEST_MAP, _MOST_COLUMNS = 28.0, 5


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


@dataclass(frozen=True)
class Contents:
    """``aspect`` is a map's height over its width. The legend is the largest of the panels'.

    ``title_lines`` gives the most lines that a title takes at a width.
    """

    count: int
    aspect: float
    legend_width: float
    legend_rows: int
    title_lines: Callable[[float], int]


@dataclass(frozen=True)
class Arrangement:
    """A grid of equal cells. A legend stands beside its map, or in ``legend_columns`` below it."""

    width: float
    contents: Contents
    columns: int
    legend_columns: int
    map_width: float

    @property
    def cell_width(self) -> float:
        return _cell_width(self.width, self.columns)

    @property
    def map_height(self) -> float:
        return self.map_width * self.contents.aspect

    @property
    def _title_height(self) -> float:
        return TITLE_LINE * self.contents.title_lines(self.cell_width)

    @property
    def _legend_height(self) -> float:
        rows = math.ceil(self.contents.legend_rows / max(self.legend_columns, 1))
        return LEGEND_ROW * (rows + 1)  # and its title

    @property
    def _cell_height(self) -> float:
        if self.legend_columns:
            return self._title_height + self.map_height + self._legend_height
        return self._title_height + max(self.map_height, self._legend_height)

    @property
    def _rows(self) -> int:
        return math.ceil(self.contents.count / self.columns)

    @property
    def height(self) -> float:
        return 2 * _MARGIN + self._rows * (self._cell_height + GAP) - GAP + BAR_HEIGHT

    def boxes(self, number: int) -> tuple[Box, Box, Box]:
        """Of a panel's title, map and legend."""
        row, column = divmod(number, self.columns)
        left = _MARGIN + column * (self.cell_width + GAP)
        top = _MARGIN + row * (self._cell_height + GAP)
        title = Box(left, top, self.cell_width, self._title_height)
        top += title.height
        if self.legend_columns:
            below = Box(left, top + self.map_height, self.cell_width, self._legend_height)
            return title, Box(left, top, self.map_width, self.map_height), below
        beside = self.map_width + _LEGEND_GAP
        legend = Box(left + beside, top, self.cell_width - beside, self._legend_height)
        return title, Box(left, top, self.map_width, self.map_height), legend

    @property
    def bar(self) -> Box:
        return Box(_MARGIN, self.height - _MARGIN - BAR_HEIGHT + 1, self.cell_width, BAR_HEIGHT - 1)

    @property
    def merit(self) -> float:
        """Large maps, on a page that they fill, with no cell left empty."""
        count, area = self.contents.count, self.map_width * self.map_height
        cells_used = count / (self._rows * self.columns)
        return count * area / (self.width * self.height) * area**0.25 * cells_used


def _cell_width(width: float, columns: int) -> float:
    return (width - 2 * _MARGIN - (columns - 1) * GAP) / columns


def _candidates(width: float, contents: Contents) -> Iterator[Arrangement]:
    for columns in range(1, min(contents.count, _MOST_COLUMNS) + 1):
        cell = _cell_width(width, columns)
        abreast = int((cell + GAP) // (contents.legend_width + GAP))
        ways = [(0, cell - contents.legend_width - _LEGEND_GAP)]
        ways += [(min(abreast, 3), cell)] if abreast or columns == 1 else []
        for legend_columns, widest in ways:
            # Tall maps leave some of their width unused, so that the page holds them.
            for shrunk in (0.95**step for step in range(40)):
                yield Arrangement(width, contents, columns, legend_columns, widest * shrunk)


def arrange(width: float, contents: Contents) -> Arrangement:
    """The best that fits a page; or else the shortest whose maps can still be read."""
    every = [each for each in _candidates(width, contents) if each.map_width > 0]
    legible = [each for each in every if max(each.map_width, each.map_height) >= _SMALLEST_MAP]
    if on_a_page := [each for each in legible if each.height <= PAGE_HEIGHT]:
        return max(on_a_page, key=lambda each: each.merit)
    return min(legible or every[:1], key=lambda each: each.height)
