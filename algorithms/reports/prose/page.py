"""The look of a report's page, and its tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from . import numbers

CSS = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c2733;background:#fff;max-width:62rem;
margin:1.5rem auto;padding:0 1rem}
h1{font-size:1.6rem;margin-bottom:.2rem;overflow-wrap:anywhere}
h2{font-size:1.15rem;margin-top:1.8rem;border-bottom:1px solid #ccd}
table{border-collapse:collapse;margin:.6rem 0;display:block;overflow-x:auto}
th,td{padding:.2rem .65rem;text-align:left;border-bottom:1px solid #e6e8ec;vertical-align:top}
th{background:#f2f4f7}.n{text-align:right;font-variant-numeric:tabular-nums}td.n{white-space:nowrap}
.findings{background:#f1f6fb;border-left:4px solid #2166ac;padding:.1rem 1rem;margin:1rem 0}
.findings>p{font-size:1.08rem;font-weight:600}.findings li{margin:.4rem 0}
.findings ul{padding-left:1.1rem}
.warnings{background:#fff6e0;border-left:4px solid #e0a020;padding:.5rem .8rem .5rem 1.8rem}
.paper{font-variant-numeric:tabular-nums}.paper td,.paper th{padding:.15rem .4rem!important}
.paper span,.note span{font-size:.85rem!important}
.reference{margin:.3rem 0 .3rem 2rem;text-indent:-2rem}
.failed{color:#b2182b;font-weight:600}
.note,footer{color:#55606c;font-size:.9rem}footer{margin-top:2rem}
figure{display:inline-block;margin:.3rem;vertical-align:top}img{max-width:100%}
figcaption{font-size:.9rem;font-weight:600;overflow-wrap:anywhere}
pre{background:#f6f7f9;padding:.7rem;overflow-x:auto;font-size:.85rem}
"""
FAILED = "Failed"


def cell_text(value: Any, key: str = "") -> str:
    """``key`` is the figure's in the summary, which tells a p value and a percentage."""
    if value is None:
        return numbers.MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(cell_text, value))
    if not isinstance(value, (int, float)):
        return str(value)
    if key == "p" or key.endswith("_p"):
        return numbers.p_value(value)
    return f"{value:.1f}" if key.startswith("percent") else numbers.rounded(value)


def table(header: Iterable[str], rows: Sequence[Sequence[Any]], keys: Sequence[Any] = ()) -> str:
    """``keys`` has one for each cell."""
    keys = keys or [[""] * len(row) for row in rows]
    columns, numeric = [], []
    for cells, names in zip(zip(*rows), zip(*keys)):
        texts = list(map(cell_text, cells, names))
        numeric.append(not any(isinstance(cell, (str, list)) for cell in cells))
        columns.append(numbers.aligned(texts) if numeric[-1] else texts)

    def html_row(tag: str, texts: Iterable[str]) -> str:
        cells = ""
        for is_number, text in zip(numeric, texts):
            kind = ' class="n"' if is_number else ' class="failed"' if text == FAILED else ""
            cells += f"<{tag}{kind}>{escape(text)}</{tag}>"
        return f"<tr>{cells}</tr>\n"

    body = "".join(html_row("td", row) for row in zip(*columns))
    return f"<table>{html_row('th', header)}{body}</table>"
