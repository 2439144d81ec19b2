"""Puts QGIS styles into a GeoPackage or beside a file, and never over a user's own."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ...common.gdal_errors import gdal_errors, noting_failures, require, succeed
from . import datasets, tables
from .failure import FileFailure
from .staging import Staging

STYLE_TABLE, _OWNER = "layer_styles", "GWR Toolbox"
_TEXTS = "f_table_catalog f_table_schema f_table_name f_geometry_column styleName styleQML styleSLD"
# QGIS opens none of these as a layer that would take the style.
_NO_LAYERS = (".qml", ".qmd", ".html", ".htm", ".qgz", ".qgs", ".pdf", ".py", ".model3", ".log")


def store_in_geopackage(path: Path, table: str, styles: Mapping[str, str]) -> None:
    """In place of our earlier ones. The first is the default, unless the user has saved one."""
    handles: dict[str, Any] = {}
    try:
        with gdal_errors(FileFailure):
            handles["file"] = require(gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE))
            succeed(handles["file"].StartTransaction())
            _replace_rows(handles["file"], table, styles)
            succeed(handles["file"].CommitTransaction())
    finally:
        with noting_failures():
            handles.clear()


def _style_table(dataset: Any) -> Any:
    """As QGIS makes it."""
    names = (dataset.GetLayer(number).GetName() for number in range(dataset.GetLayerCount()))
    if STYLE_TABLE in names:
        return dataset.GetLayerByName(STYLE_TABLE)
    layer = require(dataset.CreateLayer(STYLE_TABLE, None, ogr.wkbNone, ["FID=id"]))
    kinds = dict.fromkeys(_TEXTS.split(), ogr.OFTString) | {"useAsDefault": ogr.OFTInteger}
    kinds |= dict.fromkeys(("description", "owner", "ui"), ogr.OFTString)
    for name, kind in (kinds | {"update_time": ogr.OFTDateTime}).items():
        field = ogr.FieldDefn(name, kind)
        if kind == ogr.OFTInteger:
            field.SetSubType(ogr.OFSTBoolean)
        if kind == ogr.OFTDateTime:
            field.SetDefault("CURRENT_TIMESTAMP")
        succeed(layer.CreateField(field))
    return layer


def _replace_rows(dataset: Any, table: str, styles: Mapping[str, str]) -> None:
    data = require(dataset.GetLayerByName(table))
    whose = {"f_table_name": data.GetName(), "f_geometry_column": data.GetGeometryColumn()}
    layer, theirs, has_default = _style_table(dataset), set(), False
    for row in [row for row in layer if str(row["f_table_name"]).lower() == table.lower()]:
        if _has_our_checksum(row["owner"], row["description"], row["styleQML"]):
            succeed(layer.DeleteFeature(row.GetFID()))
        else:
            theirs.add(row["styleName"])
            has_default = has_default or bool(row["useAsDefault"])
    for name, text in styles.items():
        if name in theirs:
            continue
        row = ogr.Feature(layer.GetLayerDefn())
        values = {"f_table_catalog": "", "f_table_schema": "", "styleName": name, "styleQML": text}
        values |= whose | {"owner": _OWNER, "description": _checksum(text)}
        for field, value in values.items():
            row[field] = value
        row["useAsDefault"], has_default = int(not has_default), True
        succeed(layer.CreateFeature(row))


def stored_styles(database: Path) -> tuple[set[str], list[str]]:
    """The tables that have our styles, and the names of the styles that users have saved."""
    sql = "SELECT f_table_name, styleName, owner, description, styleQML FROM layer_styles"
    ours, theirs = set(), []
    for table, name, *marks in tables.query(database, sql):
        if _has_our_checksum(*marks):
            ours.add(table)
        else:
            theirs.append(name)
    return ours, theirs


def _has_our_checksum(owner: str, description: str, text: str | None) -> bool:
    return owner == _OWNER and description == _checksum(text or "")


def _checksum(text: str) -> str:
    """It no longer fits once a user has saved the style with changes."""
    return f"{_OWNER} {hashlib.sha256(text.encode(errors='replace')).hexdigest()[:12]}"


def _is_ours(style: Path, main: Path) -> bool:
    text, _, last = style.read_bytes().decode(errors="replace").rstrip("\n").rpartition("\n")
    return last == f"<!-- {_checksum(main.name + text)} -->"


def store_beside(main: Path, text: str) -> None:
    """Raises :class:`FileFailure` if the name is a user's, or would style another layer too."""
    style = main.with_suffix(".qml")
    if style.exists() and not _is_ours(style, main):
        raise FileFailure(f"{style.name} is another style, and stays as it is")
    own = datasets.existing_files(main)
    namesakes = (file for file in main.parent.iterdir() if file.stem.lower() == main.stem.lower())
    for file in namesakes:
        foreign = file.is_file() and not datasets.is_among(file, own)
        if foreign and datasets.other_owner(file, main) is None and _is_layer(file):
            style.unlink(missing_ok=True)  # it describes what this file has replaced
            raise FileFailure(f"{style.name} would style {file.name} too; give it another name")
    staging = Staging(style)
    try:
        marked = f"{text}\n<!-- {_checksum(main.name + text)} -->\n"
        staging.path.write_bytes(marked.encode(errors="replace"))
        staging.flush()
        staging.path.replace(style)
    finally:
        staging.discard()


def _is_layer(file: Path) -> bool:
    if file.suffix.lower() in _NO_LAYERS:
        return False
    with noting_failures():
        return gdal.IdentifyDriver(str(file)) is not None
    return False
