"""Small tables of labelled rows, for a terminal and for a notebook."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import Union

# The first row is the header.
Table = Sequence[Sequence[Union[str, float]]]


def _cells(table: Table, digits: int) -> list[list[str]]:
    def text(cell: str | float) -> str:
        if isinstance(cell, str):
            return cell
        if math.isnan(cell):
            return "-"
        return f"{cell:.0f}" if 10**digits <= abs(cell) < 1e12 else f"{cell:.{digits}g}"

    return [list(map(text, row)) for row in table]


def as_text(table: Table, label_width: int) -> str:
    rows = (
        f"{label:<{label_width}}" + "".join(f"{cell:>14}" for cell in cells)
        for label, *cells in _cells(table, 7)
    )
    return "\n".join(rows)


def as_html(table: Table) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, *rows = _cells(table, 4)
    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"
