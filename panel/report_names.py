"""Names our reports in Processing's Results Viewer, which calls every one of them 'Report'.

QGIS has no stable way to do that. Where Processing has changed within, they keep that name.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from qgis.PyQt.QtWidgets import QDockWidget

from ..algorithms.reports.document import GENERATOR

_PROCESSING_HAS_CHANGED = (ImportError, AttributeError, TypeError, IndexError)


@contextmanager
def naming_reports(iface: Any) -> Iterator[None]:
    with ExitStack() as undo:
        with suppress(*_PROCESSING_HAS_CHANGED):
            from processing.core.ProcessingResults import resultsList

            slot = partial(_name_latest, resultsList, iface)
            resultsList.resultAdded.connect(slot)
            undo.callback(resultsList.resultAdded.disconnect, slot)
        yield


def _name_latest(results: Any, iface: Any, *_: object) -> None:
    with suppress(OSError, *_PROCESSING_HAS_CHANGED):
        latest = results.getResults()[-1]
        name = _short_title(latest.filename)
        if not name:
            return
        taken = [each.name for each in results.getResults()]
        names = [name, *(f"{name} ({copy})" for copy in range(2, len(taken) + 2))]
        latest.name = next(each for each in names if each not in taken)
        for dock in iface.mainWindow().findChildren(QDockWidget):
            if type(dock).__name__ == "ResultsDock":
                dock.fillTree()


def _short_title(path: str) -> str:
    """Empty for a file that is no report of ours."""
    with open(path, encoding="utf-8", errors="replace") as file:
        title = re.search(f"{re.escape(GENERATOR)}<title>(.*?)</title>", file.read(4000))
    if title is None:
        return ""
    # The viewer is narrow, so an algorithm goes by its initials or without its remark.
    name = re.sub(r"^[^:]* \(([A-Z]+)\)", r"\1", html.unescape(title[1]))
    return re.sub(r"^([^:]*) \(.*?\)", r"\1", name)
