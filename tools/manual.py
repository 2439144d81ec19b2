"""Turns the docs into the web pages that ship in the ZIP. It needs only the standard library."""

from __future__ import annotations

import re
from collections.abc import Iterator
from html import escape
from pathlib import Path

from .headless import ROOT

_CSS = (
    "body{font:16px/1.5 system-ui,sans-serif;color:#1c2733;background:#fff;max-width:58rem;"
    "margin:1.5rem auto;padding:0 1rem}img{max-width:100%}a{color:#2166ac}"
    "table{border-collapse:collapse;display:block;overflow-x:auto;font-size:.93rem}"
    "th,td{padding:.3rem .6rem;text-align:left;vertical-align:top;border-bottom:1px solid #e0e3e8}"
    "th,pre,code{background:#f2f4f7}pre{padding:.7rem;overflow-x:auto}code{font-size:.88em}"
)
_INLINE = re.compile(
    r"`(?P<code>[^`]+)`|(?P<image>!?)\[(?P<text>[^\]]+)\]\((?P<target>[^)]+)\)"
    r"|\*\*(?P<bold>.+?)\*\*|(?<![\w*])\*(?P<italic>[^*\s][^*]*)\*(?![\w*])"
)
_ITEM = re.compile(r"(?:-|\d+\.) ")


def _address(target: str) -> str:
    """All pages lie in one folder."""
    target = re.sub(r"^(docs|\.\.)/", "", target).replace("README.md", "index.md")
    return "../LICENSE" if target == "LICENSE" else re.sub(r"\.md(?=#|$)", ".html", target)


def _inline(text: str) -> str:
    def marked(found: re.Match[str]) -> str:
        if found["code"]:
            return f"<code>{found['code']}</code>"
        if found["image"]:
            return f'<img alt="{found["text"]}" src="{_address(found["target"])}">'
        if found["text"]:
            return f'<a href="{_address(found["target"])}">{spans(found["text"])}</a>'
        return (
            f"<b>{spans(found['bold'])}</b>"
            if found["bold"]
            else f"<i>{spans(found['italic'])}</i>"
        )

    def spans(escaped: str) -> str:
        return _INLINE.sub(marked, escaped)

    return spans(escape(text).replace("&#x27;", "'"))


def _table(lines: list[str]) -> str:
    def row(tag: str, line: str) -> str:
        cells = (cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1])
        return f"<tr>{''.join(f'<{tag}>{_inline(cell)}</{tag}>' for cell in cells)}</tr>\n"

    return f"<table>{row('th', lines[0])}{''.join(row('td', line) for line in lines[2:])}</table>"


def _block(text: str) -> str:
    lines = text.splitlines()
    if heading := re.match(r"(#+) (.*)", text):
        level, anchor = len(heading[1]), escape(heading[2].lower().replace(" ", "-"))
        return f'<h{level} id="{anchor}">{_inline(heading[2])}</h{level}>'
    if text.startswith("|"):
        return _table(lines)
    if _ITEM.match(text):
        tag, items = "ul" if text[0] == "-" else "ol", re.split(rf"(?m)^{_ITEM.pattern}", text)[1:]
        return f"<{tag}>{''.join(f'<li>{_inline(item.strip())}</li>' for item in items)}</{tag}>"
    return f"<p>{_inline(text)}</p>"


def as_html(markdown: str) -> str:
    parts = []
    for number, piece in enumerate(re.split(r"(?ms)^```\w*\n(.*?)^```$", markdown)):
        if number % 2:
            parts.append(f"<pre>{escape(piece, False)}</pre>")
        else:
            blocks = re.split(r"\n\s*\n", re.sub(r"<!--.*?-->", "\n", piece))
            parts += [_block(block.strip()) for block in blocks if block.strip()]
    title = escape(markdown.splitlines()[0].lstrip("# "))
    head = f'<meta charset="utf-8"><title>{title}</title><style>{_CSS}</style>'
    body = "\n".join(['<nav><a href="index.html">GWR Toolbox manual</a></nav>', *parts])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _algorithm_pages(reference: str) -> Iterator[tuple[str, str]]:
    """One each, with its shared parameters: Windows drops the anchor from a file's address."""
    sections, _, shared = reference.partition("\n## Shared parameters\n")
    header, rows = shared.strip().splitlines()[:2], shared.strip().splitlines()[2:]

    def table(listed: re.Match[str]) -> str:
        names = listed[1].split(", ")
        own = [row for name in names for row in rows if row.startswith(f"| {name} |")]
        return "\n".join(["## Shared parameters", "", *header, *own])

    for section in re.findall(r"(?ms)^### (.*?)(?=^##|\Z)", sections):
        (key,) = re.findall(r"(?m)^`gwr:(\w+)`$", section)
        text = re.sub(r"(?m)^Shared: (.*)\.$", table, section)
        text = text.replace("\nOutputs: ", "\n*Italic* ones are under Advanced.\n\nOutputs: ")
        more = (
            "See also the [tutorial](tutorial.md), [fields](layers.md) and [methods](methods.md)."
        )
        yield f"gwr-{key}", f"# {text}\n\n{more}"


def pages(root: Path = ROOT) -> dict[str, bytes]:
    """Each file, by its name in the manual's folder."""
    texts = {page.stem: page.read_text(encoding="utf-8") for page in (root / "docs").glob("*.md")}
    texts["index"] = (root / "README.md").read_text(encoding="utf-8")
    texts |= _algorithm_pages(texts["algorithms"])
    images = {f"images/{file.name}": file.read_bytes() for file in root.glob("docs/images/*.png")}
    return {f"{name}.html": as_html(text).encode() for name, text in texts.items()} | images
