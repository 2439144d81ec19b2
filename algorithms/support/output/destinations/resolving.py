"""Resolves an output parameter, once, to what will really be written."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsProviderRegistry,
    QgsRasterFileWriter,
    QgsVectorFileWriter,
)

from .....gwr_engine import GWRError
from ...common import compat
from ...common.compat import tr
from ..files import contents, tables
from . import formats

TEMPORARY = "TEMPORARY_OUTPUT"
MEMORY = "memory"


@dataclass(frozen=True)
class Destination:
    """``path`` is the main file. It is None for a temporary layer, and for a server's ``uri``.

    With ``table``, only that layer of the file is replaced. ``shown`` spells the path as it was
    given. ``request`` is what the dialog adds: a project to load into, options, or a way to append.
    """

    name: str
    label: str
    text: str
    provider: str = ""
    uri: str = ""
    path: Path | None = None
    shown: str = ""
    driver: str = ""
    table: str = ""
    temporary: bool = False
    request: QgsProcessingOutputLayerDefinition = field(
        default_factory=QgsProcessingOutputLayerDefinition
    )

    @property
    def file(self) -> Path:
        """``path``, for the outputs that are always files."""
        return Path(self.shown).absolute() if self.path is None else self.path

    @property
    def appends(self) -> bool:
        return self.provider != MEMORY and self.request.useRemapping()

    @property
    def layer_name(self) -> str:
        """The name that was asked for the layer, if any."""
        return self.table or str(self.request.createOptions.get("layerName") or "")

    @property
    def stored_name(self) -> str:
        """What the layer is called in its file."""
        return self.layer_name or self.file.stem

    @property
    def in_transaction(self) -> bool:
        """Whether it is changed where it lies, by a database, and not swapped."""
        return self.path is None or (
            self.driver in tables.DATABASES and bool(self.table or self.appends)
        )

    def __str__(self) -> str:
        if self.path is None:
            return QgsDataSourceUri.removePassword(self.text)
        return f"{self.shown}|layername={self.table}" if self.table else self.shown


def resolve(definition: Any, value: Any, context: QgsProcessingContext) -> Destination:
    request = QgsProcessingOutputLayerDefinition()
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        request, value = value, value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(context.expressionContext())[0]
    text, kind = "" if compat.is_null(value) else str(value), definition.type()
    temporary = text in ("", TEMPORARY)
    target = Destination(
        definition.name(), definition.description(), text, temporary=temporary, request=request
    )
    if kind == "sink":
        if temporary or text.startswith("memory:"):
            return replace(target, provider=MEMORY, temporary=True)
        return _of_layer(target, has_geometry=definition.dataType() != compat.TABLE)
    if temporary:
        text = compat.temporary_destination(definition, context)
    if kind == "rasterDestination":
        driver = QgsRasterFileWriter.driverForExtension(Path(text).suffix.lower())
        target = replace(target, provider="gdal", driver=driver)
    return _at(target, text)


def require_extension(target: Destination, extensions: Collection[str]) -> None:
    """For a file whose extension chooses its format."""
    if target.file.suffix.lower() not in extensions:
        message = tr("'{output}' cannot be written as {name}. End its name in one of: {list}.")
        facts = {"output": target.label, "name": target.file.name, "list": ", ".join(extensions)}
        raise GWRError(message.format(**facts))


def _of_layer(target: Destination, has_geometry: bool) -> Destination:
    provider, uri = _split(target.text)
    name, _, options = uri.partition("|")
    table = ""
    if provider in ("ogr", "spatialite") and QgsDataSourceUri(uri).database():
        name, table = QgsDataSourceUri(uri).database(), QgsDataSourceUri(uri).table()
    elif (
        provider not in ("", "ogr")
        or name.startswith("/vsi")
        or (provider and _is_connection(name))
    ):
        suffix = os.path.splitext(name)[1] if target.text.startswith("/vsi") and not options else ""
        driver = QgsVectorFileWriter.driverForExtension(suffix) if suffix[1:] else ""
        return replace(target, provider=provider or "ogr", uri=uri, driver=driver)
    elif options:
        if not re.fullmatch(r"layername=[^|]+", options, re.IGNORECASE):
            message = tr(
                "'{text}' is no path. After a | only layername= may follow.", text=target.text
            )
            raise GWRError(message)
        table = options.partition("=")[2]
    if provider == "spatialite":
        driver = "SQLite"
    elif table and (existing := tables.database_driver(Path(name))):
        driver = existing
    else:
        name, driver = _file_and_driver(name, has_geometry)
    if driver in formats.SINGLE_LAYER:
        _refuse_second_layer(name, table)
        table = ""
    elif provider and not table:
        table = target.layer_name or Path(name).stem
    return _at(
        replace(target, provider=provider or "ogr", uri=uri, driver=driver, table=table), name
    )


def _refuse_second_layer(name: str, table: str) -> None:
    """Whoever names a new layer expects the file's present one to stay."""
    present = contents.layer_names(Path(name)) if table and os.path.isfile(name) else []
    if present and table.lower() not in (present[0].lower(), Path(name).stem.lower()):
        message = tr(
            "{file} can hold only one layer, so '{table}' would replace '{present}'. "
            "Choose another file, or leave the layer's name out."
        )
        raise GWRError(message.format(file=name, table=table, present=present[0]))


def _split(text: str) -> tuple[str, str]:
    """The provider that the text starts with, if any, and the rest. A path may hold a colon too."""
    key, _, rest = text.partition(":")
    key = "postgres" if key == "postgis" else key
    if not rest or key not in QgsProviderRegistry.instance().providerList():
        return "", text
    return key, rest[2:] if rest.startswith("//") else rest


def _is_connection(name: str) -> bool:
    return bool(re.match(r"\w{2,}:", name))


def _file_and_driver(name: str, has_geometry: bool) -> tuple[str, str]:
    """As in all of Processing, an extension that is not the format's own gets that one added."""
    _check_name(name)
    suffix = os.path.splitext(name)[1]
    driver = QgsVectorFileWriter.driverForExtension(suffix) if suffix[1:] else ""
    if not driver:
        return f"{name}.gpkg", "GPKG"
    if driver == formats.SHAPEFILE and not has_geometry and suffix.lower() in (".shp", ".dbf"):
        return f"{name[:-4]}.dbf", driver
    metadata = QgsVectorFileWriter.MetaData()
    endings = metadata.ext.split() if QgsVectorFileWriter.driverMetadata(driver, metadata) else []
    if endings and suffix[1:].lower() not in endings:
        return f"{name}.{endings[0]}", driver
    if driver in formats.OF_SEVERAL_FILES and not suffix.isupper():  # readers try these two cases
        return name[: -len(suffix)] + suffix.lower(), driver
    return name, driver


def _check_name(name: str) -> None:
    if "\0" in name or os.path.basename(name) in ("", ".", ".."):
        raise GWRError(tr("'{text}' is no file's name. Choose another.", text=name))


def _at(target: Destination, name: str) -> Destination:
    _check_name(name)
    path = Path(name).absolute()
    real = Path(os.path.realpath(path))
    # A link to a file of the same kind is written through. Any other is itself replaced.
    if os.path.islink(path) and real.suffix.lower() == path.suffix.lower() and real.is_file():
        path, name = real, str(real)
    return replace(target, path=path, shown=name)
