"""What a data set holds, and which other files it reads, as GDAL sees them."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from osgeo import gdal

from ...common.gdal_errors import noting_failures, require
from . import datasets
from .style_files import STYLE_TABLE

_ARCHIVE = re.compile(r"^(/vsi(zip|gzip|tar|7z|rar)/\{?)+")


def layer_names(path: Path) -> list[str]:
    """Empty for what is no vector data set."""
    with noting_failures():
        return _names(require(gdal.OpenEx(str(path), gdal.OF_VECTOR)))
    return []


def _names(dataset: Any) -> list[str]:
    names = (dataset.GetLayer(number).GetName() for number in range(dataset.GetLayerCount()))
    return [name for name in names if name != STYLE_TABLE]


def files_behind(address: str, layer: str = "") -> list[Path]:
    """Every file that is read through this path or GDAL address: side files, sources, archives.

    Of a folder of Shapefiles or the like, only those of ``layer``, or else of its first one.
    """
    found: dict[Path, None] = {}
    seen, waiting = set(), [address]
    while waiting:
        current = waiting.pop()
        if current in seen:
            continue
        seen.add(current)
        file = _on_disk(current)
        found |= dict.fromkeys([] if file is None else datasets.existing_files(file))
        # Opening each of a mosaic's thousand tiles would take long, and only a VRT refers on.
        if current == address or file is None or file.suffix.lower() == ".vrt":
            waiting += _listed(current, layer if current == address else "")
    return list(found)


def _on_disk(address: str) -> Path | None:
    inner = _ARCHIVE.sub("", address)
    path = Path(inner.replace("}", "") if inner != address else address)
    if inner == address:
        return path.absolute() if os.path.exists(path) else None
    return next((each.absolute() for each in (path, *path.parents) if os.path.isfile(each)), None)


def _listed(address: str, layer: str) -> list[str]:
    if re.search(r"://|^/vsi(curl|s3|gs|az)", address):  # no file of ours, and slow to ask
        return []
    with noting_failures():
        dataset = require(gdal.OpenEx(address))
        files = dataset.GetFileList() or []
        if not (os.path.isdir(address) and _names(dataset)) or address.lower().endswith(".gdb"):
            return files
        stem = (layer or _names(dataset)[0]).lower()
        return [str(file) for file in Path(address).iterdir() if file.stem.lower() == stem]
    return []
