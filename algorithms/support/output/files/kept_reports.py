"""Keeps a copy of a result's report, and never over a file of the user's."""

from __future__ import annotations

import hashlib
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from ....reports.document import run_mark
from .staging import Staging

_LONGEST_STEM = 120


@dataclass(frozen=True)
class ReportHome:
    """Where the report of a result is kept: beside its file, ``main``, which may hold ``table``."""

    main: Path
    table: str = ""

    @property
    def _table(self) -> str:
        """Empty for a file's usual layer, which QGIS may open with or without its name."""
        return "" if self.table.casefold() == self.main.stem.casefold() else self.table.casefold()

    @property
    def _stem(self) -> str:
        parts = filter(None, [self.main.stem, re.sub(r"\W", "_", self._table)])
        return f"{'_'.join(parts).encode()[:_LONGEST_STEM].decode(errors='ignore')}_report"

    def _seal(self, page: bytes) -> bytes:
        """It no longer fits once the copy is edited, and never fits another result."""
        owner = f"{self.main.name}|{self._table}".encode(errors="replace")
        return f"<!-- kept {hashlib.sha256(owner + page).hexdigest()[:16]} -->\n".encode()

    def _is_own(self, file: Path) -> bool:
        with suppress(OSError):
            content = file.read_bytes() if file.is_file() and not file.is_symlink() else b""
            size = len(self._seal(b""))
            return content[-size:] == self._seal(content[:-size])
        return False

    def _own_copies(self) -> list[Path]:
        pages = _kept_pages(self.main.parent)
        return [each for each in pages if each.name.startswith(self._stem) and self._is_own(each)]

    def keep(self, page: bytes) -> Path:
        """Under a free name, unless it is here already."""
        self.main.parent.mkdir(exist_ok=True)
        for copy in self._own_copies():
            if copy.read_bytes().startswith(page):
                return copy
        numbered = (f"{self._stem}{f'_{n}' if n > 1 else ''}.html" for n in count(1))
        paths = map(self.main.with_name, numbered)
        path = next(each for each in paths if not os.path.lexists(each))
        staging = Staging(path)
        try:
            staging.path.write_bytes(page + self._seal(page))
            staging.flush()
            staging.path.replace(path)
        finally:
            staging.discard()
        return path

    def clear(self, successor: ReportHome | None = None) -> None:
        """When its result is replaced. If that lives on elsewhere, its copy follows it."""
        for file in self._own_copies():
            if successor is not None:
                successor.keep(file.read_bytes()[: -len(self._seal(b""))])
            file.unlink()


def _kept_pages(folder: Path) -> list[Path]:
    with suppress(OSError):
        return sorted(f for f in folder.iterdir() if re.search(r"_report(_\d+)?\.html$", f.name))
    return []


def find_kept(folder: Path, mark: str) -> Path | None:
    """The report of the run with that mark. Its result may have been renamed since."""
    return next((page for page in _kept_pages(folder) if mark_of(page) == mark), None)


def mark_of(page: Path) -> str:
    """That of the run which the report is of. Empty for any other file."""
    with suppress(OSError):
        if page.is_file():
            with page.open(encoding="utf-8", errors="replace") as file:
                return run_mark(file.read(400))
    return ""
