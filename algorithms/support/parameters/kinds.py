"""Short ways to declare a parameter with its help."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import (
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ....gwr_engine import DEFAULT_SEED, MAX_SEED
from ..common import compat
from ..common.compat import tr


def with_help(parameter: Parameter, text: str) -> Parameter:
    parameter.setHelp(text)
    return parameter


def in_dialog(parameter: Parameter, default: Any) -> Parameter:
    """A safer default for dialogs. Scripts and saved models keep the released one."""
    parameter.setGuiDefaultValueOverride(default)
    return parameter


def with_dialog_defaults(parameters: list[Parameter]) -> list[Parameter]:
    """For an algorithm that has no released defaults to keep."""
    for parameter in parameters:
        if isinstance(parameter, Parameter) and parameter.type() != "field":
            parameter.setDefaultValue(parameter.defaultValueForGui())
            parameter.setGuiDefaultValueOverride(None)
    return parameters


def added_later(parameter: Parameter) -> Parameter:
    """A saved model that lacks a parameter is invalid unless that is optional, default or not."""
    parameter.setFlags(parameter.flags() | compat.OPTIONAL)
    return parameter


def advanced(*parameters: Parameter) -> list[Parameter]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | compat.ADVANCED)
    return list(parameters)


def hidden(*parameters: Parameter) -> list[Parameter]:
    """Declared only so that a script that gives one can be told that it has no use here."""
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | compat.HIDDEN)
    return list(parameters)


def with_advanced(declared: list[Any], *names: str) -> list[Any]:
    """For a dialog that has no room for those of a shared group."""
    advanced(*(each for each in declared if each.name() in names))
    return declared


def source(
    name: str, label: str, text: str, optional: bool = False, kind: Any = compat.ANY_GEOMETRY
) -> Parameter:
    return with_help(QgsProcessingParameterFeatureSource(name, label, [kind], None, optional), text)


def field(
    name: str,
    label: str,
    text: str,
    several: bool = False,
    optional: bool = False,
    layer: str = "INPUT",
) -> Parameter:
    """Fields of any type are offered, because joined CSV columns arrive as text."""
    parameter = QgsProcessingParameterField(
        name, label, parentLayerParameterName=layer, allowMultiple=several, optional=optional
    )
    if not (several or optional):  # or the dialog would choose the first, which is often fid
        in_dialog(parameter, "")
    return with_help(parameter, text)


def number(
    name: str,
    label: str,
    text: str,
    default: float | None = None,
    low: float = 0,
    high: float | None = None,
    whole: bool = False,
) -> Parameter:
    """Without a default, the number is optional."""
    kind = compat.INTEGER if whole else compat.DOUBLE
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None, low)
    if high is not None:
        parameter.setMaximum(high)
    return with_help(parameter, text)


def choice(
    name: str, label: str, text: str, options: Mapping[Any, str], default: Any = None
) -> Parameter:
    """``default`` is a key, or a list of keys for a choice of several. It defaults to the first."""
    keys, several = list(options), isinstance(default, list)
    chosen = [keys.index(key) for key in default] if several else keys.index(default or keys[0])
    parameter = QgsProcessingParameterEnum(name, label, list(options.values()), several, chosen)
    return with_help(parameter, text)


def flag(name: str, label: str, text: str, default: bool = False) -> Parameter:
    return with_help(QgsProcessingParameterBoolean(name, label, default), text)


def sink(label: str, text: str, kind: Any = compat.ANY_GEOMETRY) -> Parameter:
    return with_help(QgsProcessingParameterFeatureSink("OUTPUT", label, kind), text)


def string(name: str, label: str, text: str) -> Parameter:
    return with_help(QgsProcessingParameterString(name, label, optional=True), text)


def rasters(name: str, label: str, text: str, optional: bool = False) -> Parameter:
    parameter = QgsProcessingParameterMultipleLayers(name, label, compat.RASTER, optional=optional)
    return with_help(parameter, text)


def strings(**labels: str) -> list[QgsProcessingOutputString]:
    return [QgsProcessingOutputString(name, label) for name, label in labels.items()]


def numbers(**labels: str) -> list[QgsProcessingOutputNumber]:
    return [QgsProcessingOutputNumber(name, label) for name, label in labels.items()]


def input_layer() -> Parameter:
    text = tr(
        "Points, lines or polygons; lines and polygons count at their centroids. Give a plain "
        "table a geometry first, with 'Create points layer from table'."
    )
    return source("INPUT", tr("Input layer"), text)


def seed() -> Parameter:
    text = tr("The same seed gives the same result, on any number of threads.")
    return number("SEED", tr("Random seed"), text, DEFAULT_SEED, 0, MAX_SEED, whole=True)


def optional_file(name: str, label: str, text: str, formats: str, usual: bool = False) -> Parameter:
    """The dialog writes a ``usual`` one unless it is told not to."""
    return with_help(
        QgsProcessingParameterFileDestination(name, label, formats, None, True, usual), text
    )


def report_files() -> list[Parameter]:
    page = tr("One self-contained page of settings, figures, plots and warnings.")
    figures = tr("Every figure of the report, unrounded, as JSON.")
    return [
        optional_file("REPORT", tr("Report"), page, tr("HTML files (*.html)"), usual=True),
        optional_file("SUMMARY", tr("Summary for scripts"), figures, tr("JSON files (*.json)")),
    ]
