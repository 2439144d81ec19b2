"""A report: one list of settings, tables and plots, given as HTML and as JSON."""

from __future__ import annotations

import base64
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from ...gwr_engine import Runner, __version__
from . import drawing

FORMAT_VERSION = 1
_MOST_HTML_ROWS = 500
_CSS = """
body{font:15px/1.45 system-ui,sans-serif;color:#1c2733;background:#fff;max-width:62rem;
margin:1.5rem auto;padding:0 1rem}
h1{font-size:1.6rem}h2{font-size:1.15rem;margin-top:1.8rem;border-bottom:1px solid #ccd}
table{border-collapse:collapse;margin:.6rem 0;display:block;overflow-x:auto}
th,td{padding:.2rem .65rem;text-align:left;border-bottom:1px solid #e6e8ec;vertical-align:top}
th{background:#f2f4f7}.n{text-align:right;font-variant-numeric:tabular-nums}td.n{white-space:nowrap}
.warnings{background:#fff6e0;border-left:4px solid #e0a020;padding:.5rem .8rem .5rem 1.8rem}
.note,footer{color:#55606c;font-size:.9rem}footer{margin-top:2rem}
figure{display:inline-block;margin:.3rem;vertical-align:top}img{max-width:100%}
figcaption{font-size:.9rem;font-weight:600;overflow-wrap:anywhere}
"""


@dataclass(frozen=True)
class Plot:
    """``draw`` gets a blank canvas. Users' text goes in the caption, never in the picture."""

    caption: str
    draw: Callable[[drawing.Canvas], None]
    size: tuple[float, float] = (3.15, 2.7)


def _plain(value: Any) -> Any:
    """What JSON can hold, with null for a number that does not exist."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _text(value: Any, digits: int = 6, grouped: bool = True) -> str:
    value = _plain(value)
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(_text(item, digits, grouped) for item in value)
    if isinstance(value, float):
        # Criteria differ in their decimals however large they are.
        return f"{value:.3f}" if grouped and 1e3 <= abs(value) < 1e10 else f"{value:.{digits}g}"
    return f"{value:,}" if grouped and isinstance(value, int) else str(value)


def _html_table(header: Iterable[str], rows: Sequence[Sequence[Any]], digits: int = 6) -> str:
    numeric = [not any(isinstance(cell, str) for cell in column) for column in zip(*rows)]

    def line(tag: str, cells: Iterable[Any]) -> str:
        starts = (f'<{tag} class="n">' if flag else f"<{tag}>" for flag in numeric)
        parts = (
            f"{start}{escape(_text(cell, digits))}</{tag}>" for start, cell in zip(starts, cells)
        )
        return f"<tr>{''.join(parts)}</tr>\n"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


class Report:
    """Keys are the JSON's, and never change. Labels are the page's."""

    def __init__(self, algorithm: str, title: str) -> None:
        self.algorithm, self.title = algorithm, title
        self.warnings: list[str] = []
        self.results: dict[str, Any] = {}
        self.renamed_fields: list[tuple[str, str]] = []
        self._settings: dict[str, tuple[str, Any, str]] = {}
        self._data: dict[str, Any] = {}
        self._body: list[str | Plot] = []

    def setting(self, key: str, label: str, value: Any, shown: str | None = None) -> None:
        self._settings[key] = (label, value, shown or _text(value, 10, grouped=False))

    def heading(self, text: str) -> None:
        self._body.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        self._body.append(f'<p class="note">{escape(text)}</p>')

    def record(self, key: str, value: Any) -> None:
        """For the JSON alone: the numbers behind a plot or a sentence."""
        self._data[key] = value

    def table(self, key: str, columns: Mapping[str, tuple[str, Any]]) -> None:
        """Each column has a label and its values. The JSON gets a list of rows."""
        rows = list(zip(*(_plain(values) for _, values in columns.values())))
        self._data[key] = [dict(zip(columns, row)) for row in rows]
        self._body.append(
            _html_table((label for label, _ in columns.values()), rows[:_MOST_HTML_ROWS])
        )
        if len(rows) > _MOST_HTML_ROWS:
            self.note(f"The first {_MOST_HTML_ROWS} of {len(rows):,} rows are shown.")

    def figures(self, key: str, figures: Mapping[str, tuple[str, Any]]) -> None:
        """Single figures, each with its label."""
        self._data[key] = {name: value for name, (_, value) in figures.items()}
        self._body.append(_html_table(["", "Value"], list(figures.values()), 7))

    def side_by_side(
        self,
        key: str,
        labels: Mapping[str, str],
        models: Mapping[str, tuple[str, Mapping[str, Any]]],
    ) -> None:
        """The same figures for several models. Rows that none of them has are left off the page."""
        values = {
            name: {row: _plain(figures.get(row)) for row in labels}
            for name, (_, figures) in models.items()
        }
        self._data[key] = values
        rows = [[label, *(each[row] for each in values.values())] for row, label in labels.items()]
        rows = [row for row in rows if any(cell is not None for cell in row[1:])]
        self._body.append(_html_table(["", *(title for title, _ in models.values())], rows, 7))

    def plot(self, *plots: Plot) -> None:
        self._body += plots

    def json(self) -> str:
        content = {
            "format_version": FORMAT_VERSION,
            "algorithm": self.algorithm,
            "plugin_version": __version__,
            "settings": {key: value for key, (_, value, _) in self._settings.items()},
            "results": self.results,
            "warnings": self.warnings,
            "renamed_fields": dict(self.renamed_fields),
            **self._data,
        }
        return json.dumps(_plain(content), indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    def html(self, runner: Runner) -> str:
        parts = [f"<h1>{escape(self.title)}</h1>"]
        if self.warnings:
            items = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
            parts.append(f'<h2>Warnings</h2><ul class="warnings">{items}</ul>')
        settings = [(label, shown) for label, _, shown in self._settings.values()]
        parts += ["<h2>Settings</h2>", _html_table(["Setting", "Value"], settings)]
        can_draw = drawing.available()
        for item, step in runner.each(self._body):
            if isinstance(item, str):
                parts.append(item)
            elif can_draw:
                parts.append(_html_plot(item))
                step.advance()
            elif parts[-1] != _NO_PLOTS:
                parts.append(_NO_PLOTS)
        if self.renamed_fields:
            header = ["Usual name", "Name in the output"]
            parts += ["<h2>Renamed fields</h2>", _html_table(header, self.renamed_fields)]
        parts.append(f"<footer>GWR Toolbox {__version__}, {escape(self.algorithm)}</footer>")
        head = f'<meta charset="utf-8"><title>{escape(self.title)}</title><style>{_CSS}</style>'
        body = "\n".join(parts)
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )


_NO_PLOTS = (
    '<p class="note">The plots are missing because the Python package matplotlib is not '
    "installed for QGIS. Install it (python3-matplotlib) and run again.</p>"
)


def _html_plot(plot: Plot) -> str:
    caption, width = escape(plot.caption), round(plot.size[0] * 96)
    try:
        picture = base64.b64encode(drawing.png(plot.draw, plot.size)).decode()
    except Exception as error:  # a long fit must not be lost to a fault in one picture
        return f'<p class="note">{caption}: this could not be drawn ({escape(repr(error))}).</p>'
    return (
        f'<figure style="width:{width}px"><figcaption>{caption}</figcaption>'
        f'<img alt="{caption}" src="data:image/png;base64,{picture}"></figure>'
    )
