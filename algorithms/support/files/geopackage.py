"""Refills the table of a new GeoPackage through SQLite, several times faster than GDAL can."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from . import rtree
from .failure import FileFailure

_ROWS_BETWEEN_CHECKS = 20_000
_LITTLE_ENDIAN = 1
# The header's code for an envelope of so many numbers.
_ENVELOPES = {0: 0, 4: 1, 6: 2}


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _sql(statement: str, *names: str) -> str:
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


class FeatureTable:
    """A table that GDAL made. Its ``columns`` are the key, the geometry and then the fields."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._name, self._geometry, self._system = database.execute(
            "SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns"
        ).fetchone()
        self._index = f"rtree_{self._name}_{self._geometry}"
        described = database.execute(_sql("PRAGMA table_info({})", self._name))
        self.columns = [name for _, name, *_ in described]

    def _all(self, statement: str, *names: str) -> list[Any]:
        return self._database.execute(_sql(statement, *names)).fetchall()

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return self._database.execute(_sql("SELECT * FROM {} ORDER BY 1", self._name))

    def indexed_boxes(self) -> dict[int, list[float]]:
        """By key."""
        return {key: box for key, *box in self._all("SELECT * FROM {}", self._index)}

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
        """The index and the extent are left as they were."""
        database = self._database
        # They would update the index row by row, with functions that only GDAL has.
        triggers = database.execute(
            "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?",
            [self._name],
        ).fetchall()
        for name, _ in triggers:
            self._all("DROP TRIGGER {}", name)
        self._all("DELETE FROM {}", self._name)
        database.execute("DELETE FROM sqlite_sequence WHERE name = ?", [self._name])
        count = sum(self._insert(self._name, len(self.columns), rows) for rows in chunks)
        database.execute(
            "UPDATE gpkg_ogr_contents SET feature_count = ? WHERE table_name = ?",
            [count, self._name],
        )
        for _, definition in triggers:
            database.execute(definition)

    def _insert(self, table: str, width: int, rows: Iterable[Sequence[Any]]) -> int:
        statement = _sql("INSERT INTO {} VALUES ", table) + f"({','.join('?' * width)})"
        return self._database.executemany(statement, rows).rowcount

    def widen_extent(self, boxes: np.ndarray) -> None:
        west, _, south, _ = boxes.min(axis=0).tolist()
        _, east, _, north = boxes.max(axis=0).tolist()
        self._database.execute(
            "UPDATE gpkg_contents SET min_x = min(min_x, ?), max_x = max(max_x, ?), "
            "min_y = min(min_y, ?), max_y = max(max_y, ?) WHERE table_name = ?",
            [west, east, south, north, self._name],
        )

    def replace_index(self, keys: np.ndarray, boxes: np.ndarray, check: Callable[[], None]) -> None:
        nodes, rows, parents = (f"{self._index}_{part}" for part in ("node", "rowid", "parent"))
        ((node_bytes,),) = self._all("SELECT length(data) FROM {} LIMIT 1", nodes)
        for table in (nodes, rows, parents):
            self._all("DELETE FROM {}", table)
        for depth, level in enumerate(rtree.pack(keys, boxes, node_bytes, check)):
            self._insert(nodes, 2, zip(level.nodes.tolist(), map(bytes, level.contents)))
            for start in range(0, len(level.members), _ROWS_BETWEEN_CHECKS):
                check()
                part = slice(start, start + _ROWS_BETWEEN_CHECKS)
                homes = zip(level.members[part].tolist(), level.homes[part].tolist())
                self._insert(parents if depth else rows, 2, homes)
