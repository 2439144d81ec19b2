"""Opens a raster as QGIS has it, or says why that cannot be."""

from __future__ import annotations

import os
from typing import Any

from osgeo import gdal
from qgis.core import QgsMapLayer

from .....gwr_engine import GWRError
from ...common.compat import tr
from ...common.gdal_errors import noting_failures, require
from ...running.base_run import BaseRun
from ...running.sources import LayerSource


def opened(source: LayerSource) -> gdal.Dataset:
    """With the options that QGIS keeps after a | in the source. Call it within ``gdal_errors``."""
    address, *extras = source.uri.split("|")
    options = [each.removeprefix("option:") for each in extras if each.startswith("option:")]
    flags = gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR
    is_file = source.provider == "gdal"
    return require(gdal.OpenEx(address, flags, open_options=options) if is_file else None)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def refuse_several_variables(value: Any) -> None:
    """Among a parameter's rasters, a file such as NetCDF that has no bands of its own."""
    paths = (each.source() if isinstance(each, QgsMapLayer) else each for each in _listed(value))
    for path in (each for each in paths if isinstance(each, str) and os.path.isfile(each)):
        parts = []
        with noting_failures():
            dataset = require(gdal.Open(path))
            parts = [] if dataset.RasterCount else [part for part, _ in dataset.GetSubDatasets()]
        if parts:
            message = tr(
                "'{name}' holds several variables: {variables}. Add the one that you want to the "
                "project, and choose that layer. In a script, give QgsRasterLayer({address!r})."
            )
            variables = ", ".join(part.rpartition(":")[2] for part in parts[:20])
            name = os.path.basename(path)
            raise GWRError(message.format(name=name, variables=variables, address=parts[0]))


def given_rasters(run: BaseRun, name: str) -> list[LayerSource]:
    """A parameter's rasters. QGIS leaves out one that it cannot open, so that is refused here."""
    if not run.given(name):
        return []
    value, sources = run.parameters[name], run.sources[name]
    refuse_several_variables(value)
    if len(sources) < len(_listed(value)):
        message = tr("A raster of {label} cannot be opened. Check all their paths.")
        raise GWRError(message.format(label=run.label(name)))
    return sources


def explanatory_rasters(run: BaseRun) -> tuple[list[LayerSource], list[LayerSource]]:
    """The plain ones, and the categorical ones. One that is listed as both is categorical."""
    plain, coded = (
        given_rasters(run, f"{kind}_RASTERS") for kind in ("EXPLANATORY", "CATEGORICAL")
    )
    addresses = {each.uri for each in coded}
    return [each for each in plain if each.uri not in addresses], coded
