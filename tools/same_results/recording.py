"""Runs cases with one checkout's plugin, and saves everything that they give, as text."""

from __future__ import annotations

import hashlib
import json
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from .. import headless
from .cases import Case, all_cases, make_layers

_RASTERS = ("OUTPUT", "PREDICTION")


def _raster_contents(path: str) -> str:
    from osgeo import gdal

    raster = gdal.Open(path)
    return f"{hashlib.sha256(raster.ReadRaster()).hexdigest()} {raster.GetGeoTransform()}"


def _layer_contents(layer: Any) -> str:
    names = [name for name in layer.fields().names() if name != "seconds"]
    rows = (
        [row.geometry().asWkt(), *(str(row[name]) for name in names)] for row in layer.getFeatures()
    )
    return "\n".join(", ".join(row) for row in (names, *rows))


def _values(case: Case, algorithm: Any, layers: dict[str, Any]) -> dict[str, Any]:
    values = dict.fromkeys(("OUTPUT", "REPORT", "SUMMARY"), "TEMPORARY_OUTPUT") | case.settings
    values |= {name: layers[values[name]] for name in ("INPUT", "TARGET")}
    if case.algorithm == "rastergwr":
        values["PREDICTION"] = "TEMPORARY_OUTPUT"
    for parameter in algorithm.parameterDefinitions() if case.defaults == "dialog" else ():
        if parameter.guiDefaultValueOverride() not in (None, ""):
            values.setdefault(parameter.name(), parameter.guiDefaultValueOverride())
    return values


def _parts(case: Case, result: dict[str, Any]) -> dict[str, Any]:
    if case.algorithm == "figure":
        picture = hashlib.sha256(Path(result["OUTPUT"]).read_bytes()).hexdigest()
        return {"report": result["CAPTION"], "OUTPUT": picture}
    report, summary = (Path(result.pop(name)).read_text("utf-8") for name in ("REPORT", "SUMMARY"))
    if case.algorithm == "comparemodels":  # it times its models
        summary = re.sub(r'"seconds": .*', "", summary)
        report = re.sub(r'<td class="n">[^<]*</td>(?=<td>)', "", report)
    parts = {"report": report, "summary": summary}
    for name in _RASTERS:
        output = result.pop(name, None)
        if output is not None:
            parts[name] = (_raster_contents if isinstance(output, str) else _layer_contents)(output)
    return parts | {name: repr(value) for name, value in result.items()}


def record(checkout: Path, folder: Path, names: list[str]) -> None:
    """A file in ``folder`` for each case. It is empty if that plugin lacks the algorithm."""
    processing = headless.start(checkout)
    from qgis.core import QgsApplication, QgsProcessingException

    with tempfile.TemporaryDirectory() as scratch:
        layers = make_layers(processing, Path(scratch))
    for case in (each for each in all_cases() if each.name in names):
        algorithm = QgsApplication.processingRegistry().algorithmById(f"gwr:{case.algorithm}")
        parts: dict[str, Any] = {}
        try:
            if algorithm is not None:
                values = _values(case, algorithm, layers)
                parts = _parts(case, processing.run(algorithm.id(), values))
        except QgsProcessingException as error:
            parts = {"error": str(error)}
        (folder / f"{case.name}.json").write_text(json.dumps(parts))
    headless.leave()


if __name__ == "__main__":
    record(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
