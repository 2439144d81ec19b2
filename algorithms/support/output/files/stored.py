"""Reads a written layer back: its size, its CRS, and the features at its two ends."""

from __future__ import annotations

import os
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ...common.gdal_errors import configured, gdal_errors, require
from .failure import FileFailure
from .geopackage import with_names

# Rows in between would cost a pass through the file each.
_ROWS_AT_EACH_END = 100
_AS_WRITTEN = {
    # Otherwise a sheet that holds only text would count its header as a feature.
    "OGR_XLSX_HEADERS": "FORCE",
    "OGR_ODS_HEADERS": "FORCE",
    "OGR_GEOJSON_DATE_AS_STRING": "YES",
}
# Databases report a failed write, and `_ends_properly` measures a Shapefile.
_COUNT_IS_PROOF = ("GPKG", "SQLite", "ESRI Shapefile")
_OF_LINES = (".csv", ".json", ".geojsonl", ".geojsons")


@dataclass(frozen=True)
class StoredFeature:
    """``box`` is the least and greatest x and then y, or None without a geometry."""

    values: Sequence[Any]
    box: Sequence[float] | None


@dataclass(frozen=True)
class StoredLayer:
    """``sample`` has the features of ``sampled_rows``. ``fields`` begin with the key, if any.

    ``crs`` is WKT. It is empty for no CRS, and None if the format holds no geometry.
    """

    name: str
    count: int
    fields: Sequence[str]
    crs: str | None
    sample: Sequence[StoredFeature]


def sampled_rows(count: int) -> list[int]:
    first = min(count, _ROWS_AT_EACH_END)
    return [*range(first), *range(max(first, count - _ROWS_AT_EACH_END), count)]


def read_back(path: Path, name: str) -> StoredLayer:
    """The layer of that name, or else the first. Raises :class:`FileFailure` if it is cut short."""
    with configured(_AS_WRITTEN), gdal_errors(FileFailure):
        stored = _stored(path, name)
    if not _ends_properly(path):
        raise FileFailure("the file ends too soon")
    return stored


def _stored(path: Path, name: str) -> StoredLayer:
    dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    try:
        if dataset is None:
            raise RuntimeError("what was written cannot be read back")
        # SQLite lists no table without geometry. QGIS names one by the file, to its first point.
        found = dataset.GetLayerByName(name)
        if found is None:
            found = dataset.GetLayerByName(name.partition(".")[0])
        layer = require(dataset.GetLayer(0) if found is None else found)
        if dataset.GetDriver().ShortName not in _COUNT_IS_PROOF:
            layer.SetAttributeFilter("1 = 1")  # so that counting reads them, and not a header
        return read_layer(layer, dataset.GetDriver().ShortName == "GPKG")
    finally:
        dataset = None  # a traceback must not keep the file open


def read_layer(layer: ogr.Layer, is_geopackage: bool = False) -> StoredLayer:
    count, fields = layer.GetFeatureCount(), [field.GetName() for field in layer.schema]
    key = layer.GetFIDColumn()
    keyed = bool(key) and key not in fields
    sample, position = [], 0
    layer.ResetReading()
    for row in sampled_rows(count):
        if row != position and is_geopackage:
            _keep_to_last(layer, count - row)
        elif row != position:
            layer.SetNextByIndex(row)
        feature, position = require(layer.GetNextFeature()), row + 1
        values = [_value(feature, index) for index in range(len(fields))]
        shape = feature.GetGeometryRef()
        box = None if shape is None or shape.IsEmpty() else shape.GetEnvelope()
        sample.append(StoredFeature([feature.GetFID(), *values] if keyed else values, box))
    layer.ResetReading()
    system, crs = layer.GetSpatialRef(), None
    if layer.GetGeomType() != ogr.wkbNone:
        crs = "" if system is None else system.ExportToWkt(["FORMAT=WKT2_2019"])
    return StoredLayer(layer.GetName(), count, [key, *fields] if keyed else fields, crs, sample)


def _keep_to_last(layer: ogr.Layer, count: int) -> None:
    """GDAL 3.6 finds a row of a GeoPackage by reading all those before it."""
    names = (layer.GetFIDColumn(), layer.GetName())
    last = with_names("{0} >= (SELECT {0} FROM {1} ORDER BY 1 DESC LIMIT 1 OFFSET ", *names)
    layer.SetAttributeFilter(f"{last}{count - 1})")


def _value(feature: ogr.Feature, index: int) -> Any:
    """Dates and times come as text."""
    if feature.GetFieldType(index) == ogr.OFTBinary and feature.IsFieldSetAndNotNull(index):
        return bytes(feature.GetFieldAsBinary(index))
    return feature.GetField(index)


def _ends_properly(path: Path) -> bool:
    """Whether the last record is whole, in the formats whose readers would not notice."""
    if path.suffix.lower() in _OF_LINES:
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() == b"\n"
    if path.suffix.lower() not in (".shp", ".dbf"):
        return True
    for part in filter(Path.is_file, map(path.with_suffix, (".dbf", ".shp", ".shx"))):
        with part.open("rb") as file:
            header = file.read(28).ljust(28, b"\xff")
        records, start, length = struct.unpack_from("<IHH", header, 4)
        (words,) = struct.unpack_from(">I", header, 24)
        if part.stat().st_size < (start + records * length if part.suffix == ".dbf" else 2 * words):
            return False
    return True
