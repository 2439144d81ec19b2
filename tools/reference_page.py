"""Writes docs/algorithms.md from the algorithms themselves."""

from __future__ import annotations

from collections import Counter
from typing import Any

from . import headless

PAGE = headless.ROOT / "docs" / "algorithms.md"
_INTRODUCTION = """# Algorithms

`./dev docs` generates this page from the code. A parameter that several algorithms share is
explained once, under [Shared parameters](#shared-parameters). *Italic* ones are under Advanced.
[Layers and fields](layers.md) lists the fields of each output.
"""
_HEADER = ["| Parameter | Label | Values | Meaning |", "|---|---|---|---|"]


def _name(parameter: Any) -> str:
    from gwr_toolbox.algorithms.support.common.compat import ADVANCED

    return f"*`{parameter.name()}`*" if parameter.flags() & ADVANCED else f"`{parameter.name()}`"


def _row(parameter: Any) -> str:
    from gwr_toolbox.algorithms.support.common.compat import is_null

    kind, default = parameter.type(), parameter.defaultValue()
    values = {"source": "layer", "sink": "new layer", "multilayer": "rasters"}.get(kind, kind)
    values = values.replace("fileDestination", "new file").replace(
        "rasterDestination", "new raster"
    )
    if kind == "enum":
        values = "; ".join(f"{number} {text}" for number, text in enumerate(parameter.options()))
    if kind == "field" and parameter.allowMultiple():
        values = "fields"
    if not is_null(default):
        values += f". Default {default}"
    elif parameter.checkValueIsAcceptable(None):
        values += ", optional"
    if not is_null(parameter.guiDefaultValueOverride()) and kind != "field":
        values += f"; in the dialog {parameter.guiDefaultValueOverride()}"
    return f"| {_name(parameter)} | {parameter.description()} | {values} | {parameter.help()} |"


def _usable(algorithm: Any) -> list[Any]:
    from gwr_toolbox.algorithms.support.common.compat import HIDDEN

    return [each for each in algorithm.parameterDefinitions() if not each.flags() & HIDDEN]


def page() -> str:
    from gwr_toolbox.algorithms.catalogue import ALGORITHMS, known_models
    from gwr_toolbox.algorithms.support.base import GROUPS

    algorithms = [kind(known_models()).create() for kind in ALGORITHMS]
    counts = Counter((each.name(), _row(each)) for alg in algorithms for each in _usable(alg))
    # Only a name's commonest row, or a reader could not tell which one an algorithm has.
    commonest = {name: row for (name, row), _ in reversed(counts.most_common())}
    shared = [row for (name, row), count in counts.items() if count > 2 and commonest[name] == row]
    lines = [_INTRODUCTION]
    for key, group in GROUPS.items():
        lines += [f"## {group}", ""]
        for algorithm in (each for each in algorithms if each.groupId() == key):
            parameters = _usable(algorithm)
            own = [_row(each) for each in parameters if _row(each) not in shared]
            common = [_name(each) for each in parameters if _row(each) in shared]
            outputs = [f"`{each.name()}`" for each in algorithm.outputDefinitions()]
            lines += [f"### {algorithm.displayName()}", "", f"`gwr:{algorithm.name()}`", ""]
            lines += [
                f"{text}\n" for text in f"{algorithm.purpose}\n{algorithm.reading}".split("\n")
            ]
            lines += [*_HEADER, *own, ""] if own else []
            lines += [f"Shared: {', '.join(common)}.", ""] if common else []
            lines += [f"Outputs: {', '.join(outputs)}.", ""]
    return "\n".join([*lines, "## Shared parameters", "", *_HEADER, *shared, ""])


if __name__ == "__main__":
    headless.start()
    PAGE.write_text(page(), encoding="utf-8")
    headless.leave()
