"""Writes a layer to a file with QGIS's writer or in bulk, and makes sure that the file is whole."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path

from qgis.core import QgsCoordinateTransformContext, QgsDataSourceUri, QgsVectorFileWriter
from qgis.PyQt import sip

from .....gwr_engine import Runner
from ...common import compat
from ...common.gdal_errors import gdal_errors, noting_failures
from ...common.names import distinct_names
from ..destinations import formats
from ..destinations.delivery import Delivery
from ..destinations.resolving import Destination
from ..files.failure import FileFailure
from ..files.stored import read_back
from .bulk import write_in_bulk
from .checking import Verified, check_layer
from .layout import Layout


def layer_options(target: Destination, layout: Layout) -> dict[str, str]:
    defaults = QgsVectorFileWriter.defaultLayerOptions(target.driver)
    options = dict(option.split("=", 1) for option in defaults)
    options |= layout.format.layer_options(layout.fields.names(), layout.fid_is_key)
    if target.provider == "spatialite":  # as QGIS's provider for it makes a table
        uri, names = QgsDataSourceUri(target.uri), layout.fields.names()
        key, geometry = distinct_names(
            [uri.keyColumn() or "pk", uri.geometryColumn() or "geom"], names
        )
        options |= {"FID": key, "GEOMETRY_NAME": geometry, "LAUNDER": "NO", "FORMAT": "SPATIALITE"}
    return {name: value for name, value in options.items() if value}


def write_layer(
    delivery: Delivery, target: Destination, layout: Layout, path: Path, runner: Runner
) -> Verified:
    """Write at ``path`` what is meant for ``target``; as one more layer if that file exists."""
    stage = runner.stages(in_bulk=4, singly=1)
    spelled = path
    if target.driver in formats.OF_SEVERAL_FILES:  # GDAL writes these extensions, in lower case
        spelled = path.with_suffix(".shp" if target.driver == formats.SHAPEFILE else ".tab")
    write = partial(_write_singly, delivery, target, spelled)
    may_bulk = target.driver == "GPKG" and not path.exists()
    if not (may_bulk and write_in_bulk(delivery, layout, path, write, stage.in_bulk)):
        write(layout, stage.singly)
    lower = path.with_suffix(path.suffix.lower())
    stored = delivery.in_background(
        lambda: read_back(lower if spelled != path else path, target.layer_name or path.stem)
    )
    if spelled != path and lower.name != path.name:
        lower.rename(path)
    return check_layer(stored, layout)


def _write_singly(
    delivery: Delivery, target: Destination, path: Path, layout: Layout, runner: Runner
) -> None:
    stage = runner.stages(features=8, close=2)
    writer = open_writer(target, layout, str(path))

    def close() -> None:
        # QGIS does not tell if closing fails.
        with gdal_errors(FileFailure):
            if not sip.isdeleted(writer):
                sip.delete(writer)

    try:
        with noting_failures() as failures:
            for features in layout.features(stage.features):
                if not writer.addFeatures(features, compat.FAST_INSERT):
                    raise FileFailure(failures[0] if failures else writer.errorMessage())
        if failures:
            raise FileFailure(failures[0])
    except BaseException:
        delivery.before_clean_up(close)
        raise
    delivery.in_background(close)
    stage.close.advance()


def open_writer(target: Destination, layout: Layout, path: str) -> QgsVectorFileWriter:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName = target.driver, target.layer_name
    # Not the dialog's encoding: that is the system's code page, which cannot hold every text.
    options.fileEncoding = "UTF-8"
    options.actionOnExistingFile = compat.NEW_LAYER if os.path.exists(path) else compat.NEW_FILE
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(target.driver)
    if target.provider == "spatialite":
        options.datasourceOptions = ["SPATIALITE=YES", "INIT_WITH_EPSG=NO"]
    options.layerOptions = [
        f"{name}={value}" for name, value in layer_options(target, layout).items()
    ]
    with noting_failures():  # the writer's own message has them
        writer = QgsVectorFileWriter.create(
            path, *layout.schema, QgsCoordinateTransformContext(), options
        )
    if writer.hasError() != compat.WRITTEN:
        reason = writer.errorMessage()
        with noting_failures():
            sip.delete(writer)
        raise FileFailure(reason)
    return writer
