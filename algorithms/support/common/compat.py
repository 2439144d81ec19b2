"""Everything that differs between QGIS 3.22, later 3.x and QGIS 4 on Qt 6; and ``tr``."""

from __future__ import annotations

from functools import reduce
from typing import Any

import qgis.core
from qgis.core import Qgis, QgsApplication, QgsField, QgsProcessingContext, QgsProcessingUtils
from qgis.PyQt import QtCore


def tr(text: str, /, **values: Any) -> str:
    """Translate, then fill the braces."""
    translated = QtCore.QCoreApplication.translate("GwrToolbox", text)
    return translated.format(**values) if values else translated


def _member(*paths: str) -> Any:
    """The first of the dotted names, newest first, that this QGIS has."""
    for path in paths:
        try:
            return reduce(getattr, path.split("."), qgis.core)
        except AttributeError:
            continue
    raise AttributeError(paths[0])


def _source_type(name: str) -> Any:
    return _member(f"Qgis.ProcessingSourceType.{name}", f"QgsProcessing.SourceType.Type{name}")


def _geometry_type(name: str) -> Any:
    return _member(f"Qgis.GeometryType.{name}", f"QgsWkbTypes.GeometryType.{name}Geometry")


def _number_type(name: str) -> Any:
    return _member(
        f"Qgis.ProcessingNumberParameterType.{name}", f"QgsProcessingParameterNumber.Type.{name}"
    )


CRITICAL, WARNING = _member("Qgis.MessageLevel.Critical"), _member("Qgis.MessageLevel.Warning")
INFO = _member("Qgis.MessageLevel.Info")
ANY_GEOMETRY, TABLE, RASTER = map(_source_type, ("VectorAnyGeometry", "Vector", "Raster"))
POINT_SOURCE, LINE_SOURCE, POLYGON_SOURCE = map(
    _source_type, ("VectorPoint", "VectorLine", "VectorPolygon")
)
POINT, LINE, POLYGON = map(_geometry_type, ("Point", "Line", "Polygon"))
INTEGER, DOUBLE = map(_number_type, ("Integer", "Double"))
WKB_POINT = _member("Qgis.WkbType.Point", "QgsWkbTypes.Type.Point")
WKB_NONE = _member("Qgis.WkbType.NoGeometry", "QgsWkbTypes.Type.NoGeometry")
OPTIONAL = _member(
    "Qgis.ProcessingParameterFlag.Optional", "QgsProcessingParameterDefinition.Flag.FlagOptional"
)
ADVANCED = _member(
    "Qgis.ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.Flag.FlagAdvanced"
)
HIDDEN = _member(
    "Qgis.ProcessingParameterFlag.Hidden", "QgsProcessingParameterDefinition.Flag.FlagHidden"
)
SKIP_VALIDITY_CHECKS = _member(
    "Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks",
    "QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks",
)
DISCRETE_RAMP = _member(
    "Qgis.ShaderInterpolationMethod.Discrete", "QgsColorRampShader.Type.Discrete"
)
NO_GEOMETRY = _member("Qgis.FeatureRequestFlag.NoGeometry", "QgsFeatureRequest.Flag.NoGeometry")
FAST_INSERT = _member("QgsFeatureSink.Flag.FastInsert")
NEW_FILE, NEW_LAYER = (
    _member(f"QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwrite{kind}")
    for kind in ("File", "Layer")
)
WRITTEN = _member("QgsVectorFileWriter.WriterError.NoError")
EXPORTED = _member("Qgis.VectorExportResult.Success")
METRES = _member("Qgis.DistanceUnit.Meters", "QgsUnitTypes.DistanceUnit.DistanceMeters")
UNKNOWN_UNIT = _member("Qgis.DistanceUnit.Unknown", "QgsUnitTypes.DistanceUnit.DistanceUnknownUnit")
WKT_FOR_GDAL = _member(
    "Qgis.CrsWktVariant.PreferredGdal", "QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL"
)
TIMES_FROM_EXPRESSIONS = _member(
    "Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromExpressions",
    "QgsVectorLayerTemporalProperties.TemporalMode.ModeFeatureDateTimeStartAndEndFromExpressions",
)
ANIMATED = _member(
    "Qgis.TemporalNavigationMode.Animated", "QgsTemporalNavigationObject.NavigationMode.Animated"
)
TIME_UNITS = {
    name: _member(
        f"Qgis.TemporalUnit.{name.title()}s", f"QgsUnitTypes.TemporalUnit.Temporal{name.title()}s"
    )
    for name in ("year", "month", "week", "day", "hour", "minute", "second")
}
NO_THREADING = _member(
    "Qgis.ProcessingAlgorithmFlag.NoThreading", "QgsProcessingAlgorithm.Flag.FlagNoThreading"
)
FLOAT32 = _member("Qgis.DataType.Float32")
LAYOUT_EXPORTED = _member("QgsLayoutExporter.ExportResult.Success")
TEXT_AS_TEXT = _member(
    "Qgis.TextRenderFormat.AlwaysText", "QgsRenderContext.TextRenderFormat.TextFormatAlwaysText"
)
LEGEND_PARTS = {
    name: _member(f"Qgis.LegendComponent.{name}", f"QgsLegendStyle.Style.{name}")
    for name in ("Hidden", "Title", "Subgroup", "Symbol", "SymbolLabel")
}
TOP, BOTTOM, LEFT = (_member(f"QgsLegendStyle.Side.{name}") for name in ("Top", "Bottom", "Left"))
# Before, its reader and writer of files dropped milliseconds and zones.
KEEPS_WHOLE_TIMES = Qgis.QGIS_VERSION_INT >= 32804
# Under Qt 5, None becomes a NULL that equals 0. Under Qt 6 there is no other.
UNTYPED_NULL = QtCore.QVariant() if QtCore.QT_VERSION < 0x060000 else None
_RUNS_HAVE_FOLDERS = Qgis.QGIS_VERSION_INT >= 33200

_TYPES = QtCore.QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant.Type
# Qt's numbers for the types of fields, which are the same in Qt 5 and 6.
_TYPE_NUMBERS = {"int": 2, "long": 4, "float": 6, "text": 10}
_KINDS = {number: kind for kind, number in _TYPE_NUMBERS.items()}
_KINDS |= {1: "bool", 9: "list", 11: "list", 12: "bytes", 14: "date", 15: "time", 16: "datetime"}
_KINDS |= {3: "unsigned", 5: "unsigned"}


def enum_number(member: Any) -> int:
    return int(getattr(member, "value", member))


def new_field(name: str, kind: type) -> QgsField:
    return QgsField(name, _TYPES(_TYPE_NUMBERS[{float: "float", int: "int", str: "text"}[kind]]))


def retyped(field: QgsField, kind: str) -> QgsField:
    return QgsField(field.name(), _TYPES(_TYPE_NUMBERS[kind]))


def field_kind(field: QgsField) -> str:
    return _KINDS.get(enum_number(field.type()), "other")


def is_simple_list(field: QgsField) -> bool:
    """Of numbers or of text."""
    return enum_number(field.type()) == 11 or enum_number(field.subType()) in _TYPE_NUMBERS.values()


def is_null(value: Any) -> bool:
    """NULL is a QVariant under Qt 5 and None under Qt 6. An unsaved feature may be unset."""
    if value is None or type(value).__name__ == "QgsUnsetAttributeValue":
        return True
    return isinstance(value, QtCore.QVariant) and value.isNull()


def has_offset(time: QtCore.QDateTime) -> bool:
    """From UTC, and of its own: one in local time would report the machine's."""
    return time.timeSpec() != QtCore.Qt.TimeSpec.LocalTime and time.offsetFromUtc() != 0


def field_names(algorithm: Any, parameters: dict[str, Any], name: str, context: Any) -> list[str]:
    read = getattr(algorithm, "parameterAsStrings", None) or algorithm.parameterAsFields
    return list(read(parameters, name, context))


def layer_hint(raster: bool) -> Any:
    return _member(f"QgsProcessingUtils.LayerHint.{'Raster' if raster else 'Vector'}")


def own_temporary_folder(context: QgsProcessingContext) -> str:
    """From 3.32 a run may have one, under Algorithm Settings."""
    return context.temporaryFolder() if _RUNS_HAVE_FOLDERS else ""


def temporary_folder(context: QgsProcessingContext) -> str:
    """The run's own or else Processing's. QGIS empties it on exit."""
    return QgsProcessingUtils.tempFolder(*([context] if _RUNS_HAVE_FOLDERS else []))


def temporary_destination(definition: Any, context: QgsProcessingContext) -> str:
    return definition.generateTemporaryDestination(*([context] if _RUNS_HAVE_FOLDERS else []))


def is_fully_transparent(pixel: Any) -> bool:
    """An entry of a raster's list of transparent values, which has an opacity from 3.38."""
    return pixel.opacity <= 0 if hasattr(pixel, "opacity") else pixel.percentTransparent >= 100


def show_dialog(dialog: Any) -> None:
    """An algorithm's. From 4.2 it is a widget within a window or a dock."""
    getattr(dialog, "showWidget", dialog.show)()


def set_font(lettered: Any, font: Any, colour: Any = None) -> None:
    """Of a layout's label or scale bar, or a legend's style. Older ones take a plain font."""
    if not hasattr(lettered, "setTextFormat"):
        lettered.setFont(font)
        if colour is not None:
            lettered.setFontColor(colour)
        return
    style = qgis.core.QgsTextFormat.fromQFont(font)
    if colour is not None:
        style.setColor(colour)
    lettered.setTextFormat(style)


def detach_legend(legend: Any) -> None:
    """From the project's tree, so that it lists what it is given."""
    if hasattr(legend, "setSyncMode"):
        legend.setSyncMode(_member("Qgis.LegendSyncMode.Manual"))
    else:
        legend.setAutoUpdateModel(False)


def filter_expression(definition: Any) -> str:
    """Of a source's definition. Processing has had them since 3.32."""
    return getattr(definition, "filterExpression", "")


def thread_limit(context: QgsProcessingContext) -> int | None:
    """The lower of QGIS's own limit and, from 3.32, that of Processing."""
    limits = [QgsApplication.maxThreads(), getattr(context, "maximumThreads", lambda: 0)()]
    return min((limit for limit in limits if limit > 0), default=None)
