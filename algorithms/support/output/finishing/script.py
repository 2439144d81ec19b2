"""The settings that repeat a run, and the PyQGIS call that does so."""

from __future__ import annotations

import re
from typing import Any

from ...common import compat
from ...running.sources import LayerSource, Part
from ..run import Run

_SECRET = re.compile(r"(?i)password|pwd=|authcfg|token|key=|://")
_FINDER = """def layer(name, key, filter=''):
    project = QgsProject.instance()
    for each in project.mapLayer(key), *project.mapLayersByName(name):
        if each is not None and getattr(each, 'subsetString', str)() == filter:
            return each
    raise LookupError(f'Load the layer {name!r}, with the filter {filter!r}.')
"""


def settings_of(run: Run) -> dict[str, Any]:
    """Each setting that has a value, as JSON can hold it. Layers and outputs are left out."""
    settings: dict[str, Any] = {}
    for definition in run.algorithm.parameterDefinitions():
        name, kind = definition.name(), definition.type()
        if not run.given(name) and compat.is_null(definition.defaultValue()):
            continue
        if kind in ("number", "distance", "band"):
            number = run.number(name)
            settings[name] = int(number) if number.is_integer() and abs(number) < 1e15 else number
        elif kind == "enum":
            options = range(len(definition.options()))
            read: Any = run.choices if definition.allowMultiple() else run.choice
            settings[name] = read(name, options)
        elif kind == "boolean":
            settings[name] = run.flag(name)
        elif kind == "field" and definition.allowMultiple():
            settings[name] = run.fields(name)
        elif kind in ("field", "string"):
            settings[name] = run.text(name)
        elif kind == "extent":
            settings[name] = _extent(run, name)
    return settings


def _extent(run: Run, name: str) -> str:
    given = (run.parameters, name, run.context)
    box, crs = run.algorithm.parameterAsExtent(*given), run.algorithm.parameterAsExtentCrs(*given)
    edges = ",".join(map(repr, (box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum())))
    return f"{edges} [{crs.authid()}]" if crs.authid() else edges


def shareable_address(source: LayerSource) -> str:
    """That of a file. A server's address may hold a password, and a report is passed around."""
    plain = source.provider in ("ogr", "gdal") and source.path and not _SECRET.search(source.uri)
    return source.uri if plain else ""


def _layer(source: LayerSource, part: Part) -> str:
    """A project's layer goes by its id or name, since its joins and edits are not in its file."""
    address = "" if source.in_project else shareable_address(source)
    known = [source.name, source.in_project, source.filter][: 3 if source.filter else 2]
    text = repr(address) if address else f"layer({', '.join(map(repr, known))})"
    if not part:
        return text
    arguments = [text if address else f"{text}.id()", f"selectedFeaturesOnly={part.selected_only}"]
    if part.limit >= 0:
        arguments.append(f"featureLimit={part.limit}")
    if part.expression:
        arguments.append(f"filterExpression={part.expression!r}")
    return f"QgsProcessingFeatureSourceDefinition({', '.join(arguments)})"


def script_of(run: Run) -> str:
    """Its outputs are temporary, so that pasting it overwrites nothing."""
    settings, values = settings_of(run), {}
    for definition in run.algorithm.parameterDefinitions():
        name = definition.name()
        layers = [_layer(each, run.part(name)) for each in run.sources.get(name, [])]
        if name in settings:
            if settings[name] != definition.defaultValue():
                values[name] = repr(settings[name])
        elif layers:
            values[name] = (
                f"[{', '.join(layers)}]" if definition.type() == "multilayer" else layers[0]
            )
        elif name in run.delivery.targets:
            values[name] = repr("TEMPORARY_OUTPUT")
    body = "".join(f"    {name!r}: {text},\n" for name, text in values.items())
    signs = {"QgsProcessingFeatureSourceDefinition": "SourceDefinition(", "QgsProject": "layer("}
    needed = ", ".join(name for name, sign in signs.items() if sign in body)
    lines = ["import processing", f"from qgis.core import {needed}\n" if needed else ""]
    if "QgsProject" in needed:
        lines.append(_FINDER)
    if "selectedFeaturesOnly=True" in body:
        lines.append("# Select the same features first.")
    lines.append(f"result = processing.runAndLoadResults({run.algorithm.id()!r}, {{\n{body}}})")
    used = run.results.get("N_USED")
    if used is not None:
        lines.append(f"if result['N_USED'] != {used}:")
        lines.append(f"    print('The input has changed: the report had {used} features.')")
    return "\n".join([*lines, ""])
