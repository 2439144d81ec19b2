"""Makes sure that a vector file is whole, and removes it if it is not."""

from __future__ import annotations

import os
import struct
from contextlib import suppress
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsVectorLayer

from ...gwr_engine import GWRError
from .compat import tr
from .destinations import Destination, write_error
from .formats import SHAPEFILE
from .gdal_errors import gdal_errors, require

_SIDE_FILES = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
}


class WrittenFiles:
    """Make one before the writing starts."""

    def __init__(self, target: Destination) -> None:
        self._path, self._table = None if target.appends else target.path, target.table
        self._before = self._stamps()

    def _stamps(self) -> list[tuple[int, int]]:
        files = [] if self._path is None else _files_of(self._path)
        return [(file.stat().st_mtime_ns, file.stat().st_size) for file in files]

    def verify(self, identifier: str, count: int, fields: int) -> None:
        """Some writers report no error when the disk fills, so the file is read back."""
        if self._path is None:
            return
        kept, kept_fields = _size_of(identifier)
        if kept != count:
            reason = tr("it took {kept:,} of the {count:,} features", kept=kept, count=count)
            raise write_error(self._path, reason)
        if kept_fields < fields or not _ends_properly(self._path):
            raise write_error(self._path, tr("the file is incomplete"))

    def discard(self) -> None:
        """Leave no short layer behind. An earlier file that was not touched stays."""
        if self._path is None or self._stamps() == self._before:
            return
        if self._table:
            with suppress(GWRError), gdal_errors(GWRError):
                database = gdal.OpenEx(str(self._path), gdal.OF_UPDATE | gdal.OF_VECTOR)
                require(database).DeleteLayer(self._table)
            return
        for file in _files_of(self._path):
            with suppress(OSError):
                file.unlink()


def _size_of(identifier: str) -> tuple[int, int]:
    """Features and fields. The layer must not outlive this call: it holds the file open."""
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    layer = QgsVectorLayer(identifier, "", "ogr", options)
    return (max(layer.featureCount(), 0), len(layer.fields())) if layer.isValid() else (0, 0)


def _files_of(path: Path) -> list[Path]:
    """The files that exist of a layer stored at this path."""
    parts = [path.with_suffix(suffix) for suffix in _SIDE_FILES.get(path.suffix.lower(), ())]
    parts += [path.with_name(path.name + ending) for ending in ("", "-wal", "-shm", "-journal")]
    return [part for part in parts if part.is_file()]


def _ends_properly(path: Path) -> bool:
    """Whether the last record is whole, in the formats whose readers would not notice."""
    if path.suffix.lower() == ".csv":
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() == b"\n"
    if path.suffix.lower() not in SHAPEFILE:
        return True
    for part in filter(Path.is_file, map(path.with_suffix, (".dbf", ".shp", ".shx"))):
        with part.open("rb") as file:
            header = file.read(28).ljust(28, b"\xff")
        records, start, length = struct.unpack_from("<IHH", header, 4)
        (words,) = struct.unpack_from(">I", header, 24)
        if part.stat().st_size < (start + records * length if part.suffix == ".dbf" else 2 * words):
            return False
    return True
