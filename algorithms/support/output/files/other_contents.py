"""What else a file holds, beside the one layer that an output replaces."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from . import contents, style_files, tables
from .style_files import STYLE_TABLE

PROJECT_TABLE = "qgis_projects"
_OF_SQLITE = r"sqlite_.*|geometry_columns|spatial_ref_sys"
_OF_GEOPACKAGE = rf"{_OF_SQLITE}|gpkg_.*|gpkgext_relations|ogr_empty_table"
_OF_SPATIALITE = (
    rf"{_OF_SQLITE}|(views_|virts_)?geometry_columns(_(auth|statistics|field_infos|time))?"
    r"|vector_layers(_(auth|statistics|field_infos))?|spatial_ref_sys_(all|aux)|data_licenses"
    r"|geom_cols_ref_sys|spatialite_history|sql_statements_log"
)
_OF_AN_INDEX = ("", "_node", "_parent", "_rowid")
_SPATIAL_MODULES = re.compile(
    r"USING\s+(rtree|VirtualSpatialIndex|VirtualElementary|VirtualKNN)", re.IGNORECASE
)


def _own_tables(definitions: dict[str, str]) -> set[str]:
    """Those by which the database keeps its books, and its spatial indexes."""
    pattern = _OF_GEOPACKAGE if "gpkg_contents" in definitions else _OF_SPATIALITE
    indexes = [name for name, sql in definitions.items() if _SPATIAL_MODULES.search(sql)]
    books = {name for name in definitions if re.fullmatch(pattern, name)}
    return books | {name + ending for name in indexes for ending in _OF_AN_INDEX}


def is_reserved(table: str, database: Path | None) -> bool:
    """Whether QGIS or the database keeps something of its own under that name."""
    own = _own_tables(tables.definitions(database)) if database else set()
    return _is_among(table, [STYLE_TABLE, PROJECT_TABLE, "spatial_ref_sys", *own])


def other_contents(path: Path, layer: str) -> list[str]:
    """In words, all that would be lost if a new file with that one layer took this one's place."""
    if not tables.database_driver(path):
        names = contents.layer_names(path) if path.is_file() else []
        return [name for name in names if len(names) > 1 and not _is_among(name, [layer])]
    definitions = tables.definitions(path)
    if not definitions:
        return ["tables that cannot be read now"]
    names = sorted(set(definitions) - _own_tables(definitions) - {STYLE_TABLE, PROJECT_TABLE})
    our_results, their_styles = style_files.stored_styles(path)
    # Our result, in a file that has been renamed since; or the name as SQLite's writer spells it.
    respelled = [re.sub(r"['#-]", "_", each) for each in (layer, layer.partition(".")[0])]
    if len(names) == 1 and (names[0] in our_results or _is_among(names[0], respelled)):
        layer = names[0]
    projects = tables.query(path, "SELECT name FROM qgis_projects")
    return [
        *(name for name in names if not _is_among(name, [layer])),
        *(f"the QGIS project '{name}'" for (name,) in projects),
        *(f"the style '{name}'" for name in their_styles),
    ]


def _is_among(name: str, others: Iterable[str]) -> bool:
    return any(tables.is_same_name(name, other) for other in others)
