"""Checks, before any work, that the outputs can be written and overwrite no input."""

from __future__ import annotations

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterFeatureSink,
    QgsProperty,
)

from ....gwr_engine import GWRError
from ..compat import tr
from ..run import Run

_SHAPEFILE_PARTS = (".shp", ".dbf", ".shx", ".prj", ".cpg")
TEMPORARY = "TEMPORARY_OUTPUT"


@dataclass(frozen=True)
class Destination:
    """``path`` is None for a temporary layer or a server. ``table`` is a layer within a file."""

    path: Path | None = None
    table: str = ""
    in_memory: bool = False
    appends: bool = False

    @property
    def suffix(self) -> str:
        return "" if self.path is None else self.path.suffix.lower()

    def overlaps(self, other: Destination) -> bool:
        """Whether writing here would replace the other."""
        if self.path is None or other.path is None:
            return False
        paths = [
            path.with_suffix(".shp") if path.suffix.lower() in _SHAPEFILE_PARTS else path
            for path in (self.path, other.path)
        ]
        same = os.path.normcase(paths[0].resolve()) == os.path.normcase(paths[1].resolve())
        same = same or (all(path.exists() for path in paths) and paths[0].samefile(paths[1]))
        return same and not (
            self.table and other.table and self.table.lower() != other.table.lower()
        )


def destination(run: Run, name: str) -> Destination:
    value, definition = run.parameters.get(name), run.definition(name)
    appends = False
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value, appends = value.sink, value.useRemapping()
    if isinstance(value, QgsProperty):
        value = value.valueAsString(run.context.expressionContext())[0]
    text = str(value) if run.given(name) else ""
    if text in ("", TEMPORARY) or text.startswith("memory:"):
        return Destination(in_memory=True)
    if text.startswith("ogr:"):
        uri = QgsDataSourceUri(text[len("ogr:") :])
        if uri.database():
            return Destination(Path(uri.database()), uri.table(), appends=appends)
        text = text[len("ogr:") :]
    if text.startswith("/vsi") or (":" in text[2:] and text.split(":")[0].isalnum()):
        return Destination()
    path, _, options = text.partition("|")
    if not Path(path).suffix and isinstance(definition, QgsProcessingParameterFeatureSink):
        path += f".{definition.defaultFileExtension()}"
    return Destination(
        Path(path), options.partition("layername=")[2].split("|")[0], appends=appends
    )


def check_destinations(run: Run) -> None:
    inputs = [source for sources in run.sources.values() for source in sources if source.path]
    taken = [
        (Destination(Path(source.path), source.table), tr("the input '{name}'", name=source.name))
        for source in inputs
    ]
    for definition in run.algorithm.destinationParameterDefinitions():
        target = destination(run, definition.name())
        if target.path is None:
            continue
        for other, owner in taken:
            if target.overlaps(other):
                raise GWRError(
                    tr(
                        "{output} would overwrite {owner} at {path}. Choose another path.",
                        output=definition.name(),
                        owner=owner,
                        path=target.path,
                    )
                )
        taken.append((target, tr("the output {name}", name=definition.name())))
        _check_writable(target.path)


def _check_writable(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("r+b") if path.exists() else tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as error:
        raise write_error(path, error.strerror) from None


def write_error(path: object, reason: object) -> GWRError:
    return GWRError(
        tr(
            "Could not write {path} ({reason}). Check that the disk has room, that you may write "
            "to the folder and that the file is not open elsewhere. If the format is the "
            "cause, use a GeoPackage or GeoTIFF.",
            path=path,
            reason=reason,
        )
    )
