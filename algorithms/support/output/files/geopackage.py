"""Refills the table of a new GeoPackage through SQLite, several times faster than GDAL can."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...common.gdal_errors import configured, gdal_errors, require
from .failure import FileFailure

_LITTLE_ENDIAN = 1
# The header's code for an envelope of so many numbers.
_ENVELOPES = {0: 0, 4: 1, 6: 2}
# The cache is in KiB. Before 3.8 GDAL indexes row by row, and a large one saves a third of that.
_WHILE_INDEXING = {"OGR_SQLITE_PRAGMA": "journal_mode=OFF,synchronous=OFF,cache_size=-131072"}


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def with_names(statement: str, *names: str) -> str:
    return statement.format(*map(_quoted, names))


@contextmanager
def only_table(path: Path) -> Iterator[FeatureTable]:
    """There is no journal, so after any exception the file is of no use."""
    try:
        with closing(sqlite3.connect(str(path), isolation_level=None)) as database:
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("PRAGMA synchronous = OFF")  # its staging is flushed as a whole
            database.execute("BEGIN")
            yield FeatureTable(database)
            database.execute("COMMIT")
    except (sqlite3.Error, OverflowError) as error:
        raise FileFailure(str(error)) from None


def drop_index(path: Path) -> None:
    """Before the rows change: GDAL takes a stale index for none, and then cannot replace it."""
    _change_index(path, "DisableSpatialIndex")


def create_index(path: Path) -> None:
    """It cannot be interrupted."""
    _change_index(path, "CreateSpatialIndex")


def _change_index(path: Path, function: str) -> None:
    with configured(_WHILE_INDEXING), gdal_errors(FileFailure):
        dataset = require(gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE))
        try:
            names = (dataset.GetLayer(0).GetName(), dataset.GetLayer(0).GetGeometryColumn())
            arguments = ", ".join("'" + name.replace("'", "''") + "'" for name in names)
            answer = require(dataset.ExecuteSQL(f"SELECT {function}({arguments})"))
            worked = answer.GetNextFeature().GetField(0)
            dataset.ReleaseResultSet(answer)
            if not worked:
                raise RuntimeError(f"GDAL's {function} failed")
        finally:
            del dataset  # a traceback must not keep the file open


class FeatureTable:
    """A table that GDAL made. Its ``columns`` are the key, the geometry and then the fields."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._name, self._system = database.execute(
            "SELECT table_name, srs_id FROM gpkg_geometry_columns"
        ).fetchone()
        described = database.execute(with_names("PRAGMA table_info({})", self._name))
        self.columns = [name for _, name, *_ in described]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return self._database.execute(with_names("SELECT * FROM {} ORDER BY 1", self._name))

    def blobs(self, shapes: Sequence[bytes], envelopes: np.ndarray) -> list[bytearray]:
        """Geometries as the table holds them, from WKB. A point's envelope has no numbers."""
        flags = _LITTLE_ENDIAN | _ENVELOPES[envelopes.shape[1]] << 1
        # sqlite3 looks for an adapter for every bytes object, but not for a bytearray.
        header = bytearray([*b"GP", 0, flags]) + self._system.to_bytes(4, "little", signed=True)
        if not envelopes.size:
            return [header + shape for shape in shapes]
        boxes = envelopes.astype("<f8")
        return [header + box.tobytes() + shape for box, shape in zip(boxes, shapes)]

    def replace_rows(self, chunks: Iterable[Iterable[Sequence[Any]]]) -> None:
        """The table must have no spatial index. Its extent is left as it was."""
        database = self._database
        # They would count the features row by row.
        triggers = database.execute(
            "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?",
            [self._name],
        ).fetchall()
        for name, _ in triggers:
            database.execute(with_names("DROP TRIGGER {}", name))
        database.execute(with_names("DELETE FROM {}", self._name))
        database.execute("DELETE FROM sqlite_sequence WHERE name = ?", [self._name])
        insert = (
            with_names("INSERT INTO {} VALUES ", self._name)
            + f"({','.join('?' * len(self.columns))})"
        )
        count = sum(database.executemany(insert, rows).rowcount for rows in chunks)
        database.execute(
            "UPDATE gpkg_ogr_contents SET feature_count = ? WHERE table_name = ?",
            [count, self._name],
        )
        for _, definition in triggers:
            database.execute(definition)

    def widen_extent(self, boxes: np.ndarray) -> None:
        west, _, south, _ = boxes.min(axis=0).tolist()
        _, east, _, north = boxes.max(axis=0).tolist()
        self._database.execute(
            "UPDATE gpkg_contents SET min_x = min(min_x, ?), max_x = max(max_x, ?), "
            "min_y = min(min_y, ?), max_y = max(max_y, ?) WHERE table_name = ?",
            [west, east, south, north, self._name],
        )
