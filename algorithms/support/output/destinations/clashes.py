"""Refuses, before any work, an output that would destroy something or cannot be written."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from qgis.core import QgsDataSourceUri

from .....gwr_engine import GWRError
from ...common.compat import tr
from ...running.sources import LayerSource, server_table
from ..files import contents, datasets, other_contents, tables
from .resolving import MEMORY, Destination


def check_clashes(targets: Sequence[Destination], inputs: Sequence[LayerSource]) -> None:
    targets = [target for target in targets if not target.temporary]
    for number, target in enumerate(targets):
        _check_table_name(target)
        written = [] if target.path is None else datasets.written_files(target.path)
        check_files(target, written, targets[:number], inputs)


def _check_table_name(target: Destination) -> None:
    if target.provider == "postgres":
        table = QgsDataSourceUri(target.uri).table()
    elif target.driver in tables.DATABASES and target.path is not None:
        table = target.stored_name
    else:
        return
    if other_contents.is_reserved(table, target.path if target.in_transaction else None):
        message = tr(
            "'{output}' cannot be the table '{table}' of {place}: QGIS or the database keeps its "
            "own data under that name. Choose another name."
        )
        raise GWRError(message.format(output=target.label, table=table, place=target))


def check_files(
    target: Destination,
    written: Sequence[Path],
    others: Iterable[Destination],
    inputs: Sequence[LayerSource],
) -> None:
    """``written`` lists the files that the output will have."""
    touched = [] if target.path is None else [*written, *datasets.replaced_files(target.path)]
    for source in inputs:
        if _replaces(target, touched, source):
            raise _refusal(target, tr("the input '{name}'", name=source.name))
    for other in others:
        if other.path is not None and other is not target:
            theirs = [*datasets.written_files(other.path), *datasets.replaced_files(other.path)]
            if any(datasets.is_among(file, theirs) for file in touched):
                raise _refusal(target, tr("the output '{name}'", name=other.label))
    foreign = None if target.path is None else datasets.foreign_file(target.path, written)
    if foreign is not None:
        file, owner = foreign
        what = tr("{file}, which belongs to {owner},") if owner else tr("the unrelated file {file}")
        raise _refusal(target, what.format(file=file.name, owner=owner and owner.name))


def _refusal(target: Destination, what: str) -> GWRError:
    message = tr("'{output}' would overwrite {what} at {place}. Choose another name.")
    return GWRError(message.format(output=target.label, what=what, place=target))


def _replaces(target: Destination, touched: Sequence[Path], source: LayerSource) -> bool:
    if target.path is None:
        return target.provider != MEMORY and _is_same_address(target, source)
    if source.provider in ("ogr", "gdal"):
        address = source.uri.partition("|")[0]
        container = Path(source.path or address)
        if container.suffix.lower() == ".gdb" and datasets.is_among(container, target.path.parents):
            return True
    present = [file for file in touched if os.path.exists(file)]
    if not present or not any(datasets.is_among(file, present) for file in _files_of(source)):
        return False
    in_same_file = bool(source.path) and datasets.same_file(Path(source.path), target.path)
    return not (target.table and in_same_file) or _reads_table(source, target.table)


def _is_same_address(target: Destination, source: LayerSource) -> bool:
    if target.provider == "ogr":
        return target.uri.partition("|")[0] == source.uri.partition("|")[0]
    return server_table(target.provider, target.uri) == server_table(source.provider, source.uri)


def _files_of(source: LayerSource) -> list[Path]:
    files = (
        datasets.existing_files(Path(source.path).absolute()) if os.path.isfile(source.path) else []
    )
    if source.provider in ("ogr", "gdal"):
        files += contents.files_behind(source.uri.partition("|")[0], source.table)
    return files


def _reads_table(source: LayerSource, table: str) -> bool:
    """By its name, through a view, or in a filter. In doubt, it does."""
    path, read = Path(source.path), source.table
    if not read and source.provider == "ogr":
        number = re.search(r"\|layerid=(\d+)", source.uri)
        read = "".join(contents.layer_names(path)[int(number[1]) if number else 0 :][:1])
    if not read or read.lower() == table.lower():
        return True

    def mentions(sql: str, name: str) -> bool:
        return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", sql, re.IGNORECASE))

    views = tables.view_definitions(path)
    sql = " ".join(
        [views.pop(read.lower(), ""), *re.findall(r"(?:subset|sql)=(.*)", source.uri, re.S)]
    )
    sql += read if read.startswith("(") else ""
    while used := [name for name in views if mentions(sql, name)]:
        sql += " ".join(map(views.pop, used))
    return mentions(sql, table)
