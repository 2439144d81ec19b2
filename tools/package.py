"""Builds the ZIP that QGIS installs. It needs only the standard library."""

from __future__ import annotations

import configparser
import zipfile
from pathlib import Path

from . import manual
from .headless import ROOT

FOLDER = "gwr_toolbox"
_CONTENTS = (
    "__init__.py",
    "plugin.py",
    "metadata.txt",
    "LICENSE",
    "README.md",
    "CITATION.cff",
    "icons/*.svg",
    "examples/*.model3",
    "examples/*.gpkg",
    "examples/*.tif",
    "algorithms/**/*.py",
    "gwr_engine/**/*.py",
    "gwr_engine/references.json",
    "panel/**/*.py",
)


def metadata() -> configparser.SectionProxy:
    parser = configparser.ConfigParser()
    parser.read(ROOT / "metadata.txt", encoding="utf-8")
    return parser["general"]


def build(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{FOLDER}-{metadata()['version']}.zip"
    files = (file for pattern in _CONTENTS for file in ROOT.glob(pattern))
    contents = {file.relative_to(ROOT).as_posix(): file.read_bytes() for file in files}
    contents |= {f"manual/{name}": content for name, content in manual.pages().items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in sorted(contents.items()):
            # A fixed date and mode make the same sources give the same bytes.
            entry = zipfile.ZipInfo(f"{FOLDER}/{name}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path


if __name__ == "__main__":
    print(build(ROOT / "dist").relative_to(ROOT))
