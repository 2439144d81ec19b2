"""What a data set holds, and which other files it reads, as GDAL sees them."""

from __future__ import annotations

import os
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal

from . import datasets
from .failure import FileFailure
from .gdal_errors import gdal_errors, noting_failures, require
from .style_files import STYLE_TABLE

_ARCHIVE = re.compile(r"^(/vsi(zip|gzip|tar|7z|rar)/\{?)+")
# Otherwise a sheet that holds only text would count its header as a feature.
_HEADERS = ("OGR_XLSX_HEADERS", "OGR_ODS_HEADERS")
# Databases report a failed write, and `_ends_properly` measures a Shapefile.
_COUNT_IS_PROOF = ("GPKG", "SQLite", "ESRI Shapefile")
_OF_LINES = (".csv", ".json", ".geojsonl", ".geojsons")


@dataclass(frozen=True)
class StoredLayer:
    name: str
    count: int
    fields: list[str]


def layer_names(path: Path) -> list[str]:
    """Empty for what is no vector data set."""
    with noting_failures():
        return _names(require(gdal.OpenEx(str(path), gdal.OF_VECTOR)))
    return []


def _names(dataset: Any) -> list[str]:
    names = (dataset.GetLayer(number).GetName() for number in range(dataset.GetLayerCount()))
    return [name for name in names if name != STYLE_TABLE]


def read_back(path: Path, name: str) -> StoredLayer:
    """The layer of that name, or else the first. Raises :class:`FileFailure` if it is cut short."""
    for option in _HEADERS:
        gdal.SetThreadLocalConfigOption(option, "FORCE")
    try:
        with gdal_errors():
            stored = _stored(path, name)
    finally:
        for option in _HEADERS:
            gdal.SetThreadLocalConfigOption(option, None)
    if not _ends_properly(path):
        raise FileFailure("the file ends too soon")
    return stored


def _stored(path: Path, name: str) -> StoredLayer:
    dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    try:
        if dataset is None:
            raise RuntimeError("what was written cannot be read back")
        # SQLite lists no table without geometry. QGIS names one by the file, to its first point.
        found = dataset.GetLayerByName(name)
        if found is None:
            found = dataset.GetLayerByName(name.partition(".")[0])
        layer = require(dataset.GetLayer(0) if found is None else found)
        fields = [field.GetName() for field in layer.schema]
        if dataset.GetDriver().ShortName not in _COUNT_IS_PROOF:
            layer.SetAttributeFilter("1 = 1")  # so that counting reads them, and not a header
        return StoredLayer(layer.GetName(), layer.GetFeatureCount(), fields)
    finally:
        dataset = None  # a traceback must not keep the file open


def _ends_properly(path: Path) -> bool:
    """Whether the last record is whole, in the formats whose readers would not notice."""
    if path.suffix.lower() in _OF_LINES:
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() == b"\n"
    if path.suffix.lower() not in (".shp", ".dbf"):
        return True
    for part in filter(Path.is_file, map(path.with_suffix, (".dbf", ".shp", ".shx"))):
        with part.open("rb") as file:
            header = file.read(28).ljust(28, b"\xff")
        records, start, length = struct.unpack_from("<IHH", header, 4)
        (words,) = struct.unpack_from(">I", header, 24)
        if part.stat().st_size < (start + records * length if part.suffix == ".dbf" else 2 * words):
            return False
    return True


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
