"""Builds the ZIP that QGIS installs. It needs only the standard library."""

from __future__ import annotations

import configparser
import zipfile
from pathlib import Path

from .headless import ROOT

FOLDER = "gwr_toolbox"
_CONTENTS = (
    "__init__.py",
    "plugin.py",
    "metadata.txt",
    "LICENSE",
    "README.md",
    "icons/*.svg",
    "examples/*.model3",
    "algorithms/**/*.py",
    "gwr_engine/**/*.py",
)


def metadata() -> configparser.SectionProxy:
    parser = configparser.ConfigParser()
    parser.read(ROOT / "metadata.txt", encoding="utf-8")
    return parser["general"]


def build(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{FOLDER}-{metadata()['version']}.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(file for pattern in _CONTENTS for file in ROOT.glob(pattern)):
            # A fixed date and mode make the same sources give the same bytes.
            entry = zipfile.ZipInfo(f"{FOLDER}/{file.relative_to(ROOT).as_posix()}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)
    return path


if __name__ == "__main__":
    print(build(ROOT / "dist").relative_to(ROOT))
