"""A report: findings, tables, plots and settings, given as HTML and as JSON."""

from __future__ import annotations

import base64
import hashlib
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

import numpy as np

from ...gwr_engine import REFERENCES, Reference, Runner, __version__
from . import drawing
from .paper import citing
from .paper.table import PaperTable
from .prose import page

FORMAT_VERSION = 1
GENERATOR = '<meta name="generator" content="GWR Toolbox">'
_MOST_HTML_ROWS = 500
# The order of the page, after the findings.
_PARTS = ("result", "checks", "maps", "paper", "tables")


@dataclass(frozen=True)
class Plot:
    """``draw`` gets a blank canvas. Users' text goes in the caption, never in the picture."""

    caption: str
    draw: Callable[[drawing.Canvas], None]
    size: tuple[float, float] = (3.15, 2.7)


def plain(value: Any) -> Any:
    """What JSON can hold, with null for a number that does not exist."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def run_mark(html: str) -> str:
    """What tells one run's report from another's. Empty for any other page."""
    found = re.search(r'<meta name="gwr-run" content="([0-9a-f]+)">', html)
    return found[1] if found else ""


def _setting_text(value: Any) -> str:
    """In full, since a user may type it again."""
    value = plain(value)
    if isinstance(value, list):
        return ", ".join(map(_setting_text, value))
    return f"{value:.10g}" if type(value) in (int, float) else page.cell_text(value)


class Report:
    """Keys are the JSON's, and never change. Labels are the page's."""

    def __init__(self, algorithm: str, title: str) -> None:
        self.algorithm, self.title = algorithm, title
        # What one observation is called.
        self.row = "feature"
        self.warnings: list[str] = []
        self.results: dict[str, Any] = {}
        self.renamed_fields: list[tuple[str, str]] = []
        self._settings: dict[str, tuple[str, Any, str]] = {}
        self._data: dict[str, Any] = {}
        self._parts: dict[str, list[str | Plot]] = {part: [] for part in _PARTS}
        self._body = self._parts["tables"]
        self.findings: list[str] = []
        self._marked: dict[str, str] = {}
        self.methods: list[str] = []
        self._cited: set[str] = set()
        self.paper_table: PaperTable | None = None
        # What each class's term stands for, as the subject of a sentence.
        self.class_phrases: dict[str, str] = {}

    def setting(self, key: str, label: str, value: Any, shown: str | None = None) -> None:
        self._settings[key] = (label, value, shown or _setting_text(value))

    def value(self, key: str) -> Any:
        """Of a setting; None if the run has none such."""
        return self._settings[key][1] if key in self._settings else None

    def shown(self, key: str) -> str:
        """A setting as the page has it."""
        return self._settings[key][2]

    @property
    def full_title(self) -> str:
        subject = self.value("dependent") or self.value("field") or self.value("fields")
        return f"{self.title}: {_setting_text(subject)}" if subject else self.title

    def cite(self, *keys: str, lead: str = "") -> str:
        """The brackets for a sentence of the methods, after a space. It lists those works."""
        self._cited.update(keys)
        parts = [lead, citing.in_brackets(REFERENCES[key] for key in keys)]
        return f" ({'; '.join(filter(None, parts))})" if any(parts) else ""

    @property
    def references(self) -> list[Reference]:
        return sorted((REFERENCES[key] for key in self._cited), key=lambda w: w.entry.casefold())

    def finding(self, *sentences: str) -> None:
        self.findings += sentences

    def finding_on(self, subject: str, text: str) -> None:
        self.findings.append(f"{subject}: {text}")
        self._marked[self.findings[-1]] = f"<b>{escape(subject)}</b>: {escape(text)}"

    def heading(self, text: str, part: str = "tables") -> None:
        """What follows goes to that part of the page."""
        self._body = self._parts[part]
        self._body.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        self._body.append(f'<p class="note">{escape(text)}</p>')

    def record(self, key: str, value: Any) -> None:
        """For the JSON alone: the numbers behind a plot or a sentence."""
        self._data[key] = value

    def record_rows(self, key: str, columns: Mapping[str, Any]) -> None:
        """For the JSON alone, as a list of rows."""
        self._data[key] = [dict(zip(columns, row)) for row in zip(*map(plain, columns.values()))]

    def add_paper_table(self, table: PaperTable) -> None:
        self.paper_table = table
        self._parts["paper"] = ["<h2>Table for a paper</h2>", table.html()]

    def table(self, key: str, columns: Mapping[str, tuple[str, Any]]) -> None:
        """Each column has a label and its values. The JSON gets a list of rows."""
        self.record_rows(key, {name: values for name, (_, values) in columns.items()})
        rows = [list(row.values()) for row in self._data[key]]
        shown, labels = rows[:_MOST_HTML_ROWS], (label for label, _ in columns.values())
        self._body.append(page.table(labels, shown, [list(columns)] * len(shown)))
        if len(rows) > _MOST_HTML_ROWS:
            self.note(f"The first {_MOST_HTML_ROWS} of {len(rows):,} rows are shown.")

    def figures(self, key: str, figures: Mapping[str, tuple[str, Any]]) -> None:
        """Single figures, each with its label."""
        self._data[key] = {name: value for name, (_, value) in figures.items()}
        rows = plain(list(figures.values()))
        self._body.append(page.table(["", "Value"], rows, [["", name] for name in figures]))

    def side_by_side(
        self,
        key: str,
        labels: Mapping[str, str],
        models: Mapping[str, tuple[str, Mapping[str, Any]]],
    ) -> None:
        """The same figures for several models. Rows that none of them has are left off the page."""
        values = {
            name: {row: plain(figures.get(row)) for row in labels}
            for name, (_, figures) in models.items()
        }
        self._data[key] = values
        known = [row for row in labels if any(each[row] is not None for each in values.values())]
        rows = [[labels[row], *(each[row] for each in values.values())] for row in known]
        header = ["", *(title for title, _ in models.values())]
        self._body.append(page.table(header, rows, [[row] * len(header) for row in known]))

    def plot(self, *plots: Plot | None) -> None:
        """None stands for a map that would show nothing."""
        self._body += filter(None, plots)

    def maps(self, title: str, plots: Iterable[Plot | None], part: str = "maps") -> bool:
        """Under a heading of their own, if there are any. Returns whether there are."""
        shown = list(filter(None, plots))
        if shown:
            self.heading(title, part)
            self.plot(*shown)
        return bool(shown)

    def json(self) -> str:
        content = {
            "format_version": FORMAT_VERSION,
            "algorithm": self.algorithm,
            "plugin_version": __version__,
            "settings": {key: value for key, (_, value, _) in self._settings.items()},
            "results": self.results,
            "findings": self.findings,
            "warnings": self.warnings,
            "renamed_fields": dict(self.renamed_fields),
            "methods": self._methods_paragraph,
            "references": [asdict(work) for work in self.references],
            **self._data,
        }
        return json.dumps(plain(content), indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    def html(self, runner: Runner, script: str = "") -> str:
        """``script`` repeats the run."""
        title = escape(self.full_title)
        parts = [f"<h1>{title}</h1>"]
        if self.findings:
            lead, *more = (self._marked.get(each) or escape(each) for each in self.findings)
            items = f"<ul>{''.join(f'<li>{each}</li>' for each in more)}</ul>" if more else ""
            parts.append(f'<section class="findings"><p>{lead}</p>{items}</section>')
        if self.warnings:
            items = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
            parts.append(f'<h2>Warnings</h2><ul class="warnings">{items}</ul>')
        can_draw = drawing.available()
        for item, step in runner.each([each for part in self._parts.values() for each in part]):
            if isinstance(item, str):
                parts.append(item)
            elif can_draw:
                parts.append(_html_plot(item))
            elif parts[-1] != _NO_PLOTS:
                parts.append(_NO_PLOTS)
            step.advance()
        parts += self._closing(script)
        parts.append(f"<footer>GWR Toolbox {__version__}, {escape(self.algorithm)}</footer>")
        body = "\n".join(parts)
        mark = hashlib.sha256(body.encode(errors="replace")).hexdigest()[:16]
        head = f'<meta charset="utf-8"><meta name="gwr-run" content="{mark}">{GENERATOR}'
        head += f"<title>{title}</title><style>{page.CSS}</style>"
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )

    @property
    def _methods_paragraph(self) -> str:
        return " ".join([*self.methods, citing.SOFTWARE]) if self.methods else ""

    def _closing(self, script: str) -> list[str]:
        parts = []
        if self.methods:
            parts.append(f"<h2>Methods</h2><p>{escape(self._methods_paragraph)}</p>")
            parts.append(citing.reference_list(self.references))
        if script:
            parts.append('<h2>Repeat this run</h2><p class="note">In the Python console:</p>')
            parts.append(f"<pre>{escape(script, False)}</pre>")
        if self.renamed_fields:
            header = ["Usual name", "Name in the output"]
            parts += ["<h2>Renamed fields</h2>", page.table(header, self.renamed_fields)]
        settings = [(label, shown) for label, _, shown in self._settings.values()]
        return [*parts, "<h2>Settings</h2>", page.table(["Setting", "Value"], settings)]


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
