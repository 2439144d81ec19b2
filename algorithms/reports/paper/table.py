"""The table for a paper, and its forms for word processors and spreadsheets."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

_FORMULA = re.compile(r"\s*[=@]|\s*[+-](?![\d.]+$)|[\t\r]")
# Word processors keep only the styles that are written on each cell.
_CELL = "padding:1pt 2pt;vertical-align:top;font-weight:normal;background:none;border:none"
_RULE = "0.5pt solid #000"
# Excel and Calc then take a cell as text, and not as a formula or a date.
_AS_TEXT_IN_EXCEL, _AS_TEXT_IN_CALC = r"mso-number-format:'\@'", 'sdnum="1033;0;@"'
_ALIGNMENTS = {name: name for name in ("left", "center", "right")}


def as_plain_text(value: Any) -> Any:
    """A spreadsheet would run a CSV cell that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


class Cell(NamedTuple):
    """A figure has its unrounded ``number`` too."""

    text: str = ""
    number: float | None = None

    @property
    def guarded(self) -> str:
        return as_plain_text(self.text) if self.number is None else self.text


class Heading(NamedTuple):
    """Neighbouring columns of one ``group`` share a heading above their own."""

    group: str
    label: str
    alignment: str = "right"


@dataclass(frozen=True)
class PaperTable:
    """A row for each of the ``terms``, and below them one for each of the fit's ``figures``."""

    caption: str
    headings: Sequence[Heading]
    terms: Sequence[Sequence[Cell]]
    figures: Sequence[Sequence[Cell]]
    note: str

    @classmethod
    def from_record(cls, stored: Mapping[str, Any]) -> PaperTable:
        """Raises KeyError, TypeError or ValueError if it is no such table."""
        terms, figures = (
            [[Cell(str(text), number) for text, number in row] for row in stored[part]]
            for part in ("terms", "figures")
        )
        headings = [
            Heading(str(group), str(label), _ALIGNMENTS[alignment])
            for group, label, alignment in stored["headings"]
        ]
        return cls(str(stored["caption"]), headings, terms, figures, str(stored["note"]))

    @property
    def _flat_headings(self) -> list[str]:
        return [": ".join(filter(None, each[:2])) for each in self.headings]

    def csv(self) -> str:
        """Unrounded. It starts with the mark by which Excel knows UTF-8."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(as_plain_text, self._flat_headings))
        for row in (*self.terms, *self.figures):
            writer.writerow(map(_for_csv, row))
        padding = [""] * (len(self.headings) - 1)
        writer.writerows([as_plain_text(line), *padding] for line in (self.caption, self.note))
        return f"\ufeff{text.getvalue()}"

    def tab_separated(self) -> str:
        """For programs that take no HTML from the clipboard."""
        rows = [[cell.guarded for cell in row] for row in (*self.terms, *self.figures)]
        lines = [
            [as_plain_text(self.caption)],
            self._flat_headings,
            *rows,
            [as_plain_text(self.note)],
        ]
        return "".join("\t".join(map(_on_one_line, line)) + "\n" for line in lines)

    def html(self) -> str:
        """With rules above and below its parts, as journals set them."""
        spans: list[list[Any]] = []
        for each in self.headings:
            if each.group and spans and spans[-1][0] == each.group:
                spans[-1][1] += 1
            else:
                spans.append([each.group, 1])
        groups = "".join(
            f'<th colspan="{count}" style="{_CELL};border-top:{_RULE};text-align:center'
            f'{f";border-bottom:{_RULE}" if group else ""}">{_small(group)}</th>'
            for group, count in spans
        )
        rows = [f"<tr>{groups}</tr>", self._row("th", [Cell(h.label) for h in self.headings], True)]
        for part in (self.terms, self.figures):
            rows += [self._row("td", row, n == len(part)) for n, row in enumerate(part, 1)]
        body = "\n".join(rows)
        return (
            f"<p><b>{escape(self.caption)}</b></p>\n"
            f'<table class="paper" width="100%" cellspacing="0" style="border-collapse:collapse">'
            f"\n{body}\n"
            f'</table>\n<p class="note">{_small(self.note)}</p>'
        )

    def page(self) -> str:
        head = f'<meta charset="utf-8"><title>{escape(self.caption)}</title>'
        body = f"<body>\n{self.html()}\n</body>"
        return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>{body}</html>\n'

    def _row(self, tag: str, row: Sequence[Cell], is_ruled: bool) -> str:
        cells = []
        for heading, cell in zip(self.headings, row):
            styles = [_CELL, f"text-align:{heading.alignment}"]
            styles += [f"border-bottom:{_RULE}"] if is_ruled else []
            styles.append(_AS_TEXT_IN_EXCEL if cell.number is None else "white-space:nowrap")
            mark = f" {_AS_TEXT_IN_CALC}" if cell.number is None else ""
            cells.append(f'<{tag} style="{";".join(styles)}"{mark}>{_small(cell.text)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"


def _small(text: str) -> str:
    """So that the table fits a page's width."""
    return f'<span style="font-size:8pt">{escape(text)}</span>' if text else ""


def _for_csv(cell: Cell) -> str:
    if cell.number is None:
        return cell.guarded
    return f"{cell.number:.15g}" if math.isfinite(cell.number) else ""


def _on_one_line(text: str) -> str:
    """A spreadsheet would also drop opening quotes, and run what they hold."""
    return re.sub(r'^"', "'\"", " ".join(text.split()))
