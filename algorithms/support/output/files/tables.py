"""Replaces one table of a GeoPackage or SQLite database, in one transaction."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ...common.gdal_errors import gdal_errors, noting_failures, require, succeed
from .failure import FileFailure
from .stored import read_layer

_CHECK_EVERY = 2000
DATABASES = ["GPKG", "SQLite"]


def _open_for_update(database: Path) -> Any:
    flags = gdal.OF_VECTOR | gdal.OF_UPDATE | gdal.OF_VERBOSE_ERROR
    return require(gdal.OpenEx(str(database), flags, DATABASES))


def check_database(database: Path, table: str = "") -> None:
    """Raise :class:`FileFailure` unless that table can be added to it, or replaced."""
    with gdal_errors(FileFailure):
        _open_for_update(database)
    rasters = query(database, "SELECT table_name FROM gpkg_tile_matrix_set")
    if table.lower() in (name.lower() for (name,) in rasters):
        raise FileFailure(f"its table {table} is a raster")


def query(database: Path, sql: str) -> list[list[str]]:
    """Empty for a file that is no database, or lacks the table."""
    with noting_failures():
        flags = gdal.OF_VECTOR | gdal.OF_RASTER
        dataset = require(gdal.OpenEx(str(database), flags, DATABASES))
        rows = require(dataset.ExecuteSQL(sql))
        found = [[row.GetField(n) for n in range(row.GetFieldCount())] for row in rows]
        dataset.ReleaseResultSet(rows)
        return found
    return []


def database_driver(path: Path) -> str:
    """GPKG or SQLite, by its contents and whatever its extension; empty for any other file."""
    with noting_failures():
        driver = gdal.IdentifyDriverEx(str(path), 0, DATABASES) if os.path.isfile(path) else None
        return "" if driver is None else driver.ShortName
    return ""


def is_same_name(first: str, second: str) -> bool:
    """SQLite ignores the case of unaccented letters alone."""
    return first.encode(errors="replace").lower() == second.encode(errors="replace").lower()


def definitions(database: Path) -> dict[str, str]:
    """The SQL of each table and view, by its name."""
    rows = query(database, "SELECT name, sql FROM sqlite_master WHERE type IN ('table', 'view')")
    return {name: sql or "" for name, sql in rows}


def view_definitions(database: Path) -> dict[str, str]:
    """Each view's SQL, by its name in lower case."""
    rows = query(database, "SELECT name, sql FROM sqlite_master WHERE type='view'")
    return {name.lower(): sql for name, sql in rows}


def replace_table(
    database: Path, source: Path, table: str, options: Sequence[str], check: Callable[[], None]
) -> None:
    """Copy ``table`` from the database ``source``. ``check`` may raise to stop, with no change."""
    handles: dict[str, Any] = {}
    try:
        with gdal_errors(FileFailure):
            handles["target"] = _open_for_update(database)
            handles["source"] = require(gdal.OpenEx(str(source), gdal.OF_VECTOR))
            _transfer(handles, table, options, check)
    finally:
        with noting_failures():
            handles.clear()


def _transfer(
    handles: dict[str, Any], table: str, options: Sequence[str], check: Callable[[], None]
) -> None:
    """The datasets stay in ``handles``, so that no traceback keeps one open."""
    geopackage = handles["target"].GetDriver().ShortName == "GPKG"
    # After a rollback GDAL still describes the lost table on closing. Under a name of its own,
    # that cannot touch the description of the earlier one.
    name = f"gwr_{uuid.uuid4().hex[:8]}" if geopackage else table
    succeed(handles["target"].StartTransaction())
    try:
        _copy(handles, table, name, [*options, "OVERWRITE=YES"], check)
        if geopackage:
            for number in reversed(range(handles["target"].GetLayerCount())):
                if is_same_name(handles["target"].GetLayer(number).GetName(), table):
                    succeed(handles["target"].DeleteLayer(number))
            quoted = table.replace('"', '""')
            with gdal_errors(RuntimeError):
                handles["target"].ExecuteSQL(f'ALTER TABLE "{name}" RENAME TO "{quoted}"')
            succeed(require(handles["target"].GetLayerByName(table)).SyncToDisk())
        succeed(handles["target"].CommitTransaction())
    except BaseException:
        with noting_failures():
            handles["target"].RollbackTransaction()
        with noting_failures():
            # Whatever GDAL writes on closing goes into this one, which is never committed.
            handles["target"].StartTransaction()
        raise


def _copy(
    handles: dict[str, Any], table: str, name: str, options: list[str], check: Callable[[], None]
) -> None:
    source = require(handles["source"].GetLayerByName(table))
    layer, system = None, source.GetSpatialRef()
    # For a CRS that only WKT 2 can spell, GDAL reports a failure and then stores it that way.
    with noting_failures() as failures:
        layer = handles["target"].CreateLayer(name, system, source.GetGeomType(), options)
    if layer is None:
        raise RuntimeError(next(iter(failures), "GDAL cannot create the table"))
    for field in source.schema:
        succeed(layer.CreateField(field))
    definition, order = layer.GetLayerDefn(), list(range(len(source.schema)))
    for number, feature in enumerate(source):
        if number % _CHECK_EVERY == 0:
            check()
        copy = ogr.Feature(definition)
        succeed(copy.SetFromWithMap(feature, 0, order))
        succeed(layer.CreateFeature(copy))
    succeed(layer.SyncToDisk())
    made, original = read_layer(layer), read_layer(source)
    if made.count != original.count:
        raise RuntimeError("the table did not take every feature")
    if made.sample != original.sample or bool(made.crs) != bool(original.crs):
        raise RuntimeError("the table does not hold what was written to it")
    check()
