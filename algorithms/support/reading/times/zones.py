"""The zones of a file's date-times, which QGIS before 3.28.4 drops as it reads them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from osgeo import gdal, ogr
from qgis.core import QgsProviderRegistry
from qgis.PyQt.QtCore import QDateTime, Qt

from ...common.gdal_errors import noting_failures, require
from ...running.sources import LayerSource

# GDAL's flag counts quarters of an hour from this. 0 and 1 stand for no zone.
_UTC, _QUARTER = 100, 900
_NO_ZONE = Qt.TimeSpec.LocalTime
_CHECK_EVERY = 4096


def _stored(source: LayerSource, field: str, check: Callable[[], None]) -> dict[int, Any] | None:
    """By feature id: the clock's time to the minute, and its offset in seconds. None on failure."""
    parts, found = QgsProviderRegistry.instance().decodeUri("ogr", source.uri), {}
    address = "".join(str(parts.get(key) or "") for key in ("vsiPrefix", "path", "vsiSuffix"))
    with noting_failures() as failures:
        options = parts.get("openOptions") or []
        dataset = require(gdal.OpenEx(address, gdal.OF_VECTOR, open_options=options))
        table = require(dataset.GetLayer(source.table or int(parts.get("layerId") or 0)))
        index = table.GetLayerDefn().GetFieldIndex(field)
        if index < 0 or table.schema[index].GetType() != ogr.OFTDateTime:
            return {}
        for row, feature in enumerate(table):
            if row % _CHECK_EVERY == 0:
                check()
            if feature.IsFieldSetAndNotNull(index):
                *clock, _, flag = feature.GetFieldAsDateTime(index)
                if flag > 1:
                    found[feature.GetFID()] = (tuple(clock), (flag - _UTC) * _QUARTER)
    return None if failures else found


def with_zones(
    values: Sequence[Any],
    ids: Sequence[int],
    source: LayerSource,
    field: str,
    check: Callable[[], None],
) -> list[Any] | None:
    """None if the file cannot be read.

    A value that is not the file's, as after an unsaved edit, stays as it is.
    """
    stored, zoned = _stored(source, field, check), list(values)
    if stored is None:
        return None
    for row, (value, key) in enumerate(zip(values, ids) if stored else ()):
        if row % _CHECK_EVERY == 0:
            check()
        if key in stored and isinstance(value, QDateTime) and value.timeSpec() == _NO_ZONE:
            (clock, offset), date, time = stored[key], value.date(), value.time()
            if clock == (*date.getDate(), time.hour(), time.minute()):
                zoned[row] = QDateTime(date, time, Qt.TimeSpec.OffsetFromUTC, offset)
    return zoned
