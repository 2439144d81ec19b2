"""A feature sink that makes sure its file is whole, and removes it if it is not."""

from __future__ import annotations

import os
import struct
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import QgsFeature, QgsVectorLayer

from ....gwr_engine import Cancelled, GWRError, Runner
from .. import compat
from ..compat import tr
from ..gdal_errors import gdal_errors, require
from .destinations import Destination, write_error
from .formats import SHAPEFILE

_SIDE_FILES = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
}


# Closing a large GeoPackage builds its index, which nothing can interrupt. That runs here, so
# that Cancel need not wait for it; and in turn, so that a new file waits for an old one's removal.
_closer = futures.ThreadPoolExecutor(1, "closing")
_CANCEL_SECONDS = 0.5


class GuardedSink:
    """A context manager that leaves a whole layer or none."""

    def __init__(self, target: Destination, runner: Runner) -> None:
        self._path, self._table = None if target.appends else target.path, target.table
        self._runner = runner
        self._sink: Any = None
        self.identifier = ""

    def __enter__(self) -> GuardedSink:
        self._before = self._in_turn(self._stamps)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is not None and self._path is not None:
            patience = _CANCEL_SECONDS if kind is Cancelled else None
            futures.wait([_closer.submit(self._discard)], patience)

    def hold(self, sink: Any, identifier: str) -> None:
        """Keep no other reference to the sink: its file closes when the last one goes."""
        self._sink, self.identifier = sink, identifier

    def add(self, features: list[QgsFeature]) -> None:
        if not self._sink.addFeatures(features, compat.FAST_INSERT):
            raise write_error(self.identifier, self._sink.lastError())

    def close(self, count: int, fields: int) -> None:
        self._in_turn(self._close)
        self._in_turn(partial(self._verify, count, fields))

    def _in_turn(self, step: Callable[[], Any]) -> Any:
        if self._path is None:
            return step()
        future = _closer.submit(step)
        while not futures.wait([future], 0.05).done:
            self._runner.check()
        return future.result()

    def _close(self) -> None:
        # QGIS does not tell if closing fails.
        with gdal_errors(partial(write_error, self.identifier)):
            if not self._sink.flushBuffer():
                raise write_error(self.identifier, self._sink.lastError())
            self._sink = None

    def _stamps(self) -> list[tuple[int, int]]:
        files = [] if self._path is None else _files_of(self._path)
        return [(file.stat().st_mtime_ns, file.stat().st_size) for file in files]

    def _verify(self, count: int, fields: int) -> None:
        """Some writers report no error when the disk fills, so the file is read back."""
        if self._path is None:
            return
        kept, kept_fields = _size_of(self.identifier)
        if kept != count:
            reason = tr("it took {kept:,} of the {count:,} features", kept=kept, count=count)
            raise write_error(self._path, reason)
        if kept_fields < fields or not _ends_properly(self._path):
            raise write_error(self._path, tr("the file is incomplete"))

    def _discard(self) -> None:
        """Leave no short layer behind. An earlier file that was not touched stays."""
        self._sink = None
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
