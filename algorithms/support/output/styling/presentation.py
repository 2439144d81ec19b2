"""What a result shows in QGIS, and putting that on a layer."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qgis.core import QgsEditorWidgetSetup, QgsExpression, QgsMapLayer, QgsObjectCustomProperties
from qgis.PyQt.QtXml import QDomDocument

from ...common import compat

# Makes a renderer for the layer, or gives None if the style does not suit it.
Style = Callable[[Any], Any]
# In each of our styles this property holds the style's name, which a user's copy does not match.
_MARK = "gwr/style"
_TIMED, RECORD = "gwr/timed", "gwr/record"
# A blank layer has no features, so this property says how many the real one has.
COUNT = "gwr/features"


@dataclass(frozen=True)
class Presentation:
    """The first style is the one shown. ``subject`` tells a temporary layer from others.

    ``aliases`` and ``decimals`` are by field. ``blank`` makes an empty layer of the result's kind.
    """

    blank: Callable[[], QgsMapLayer]
    fingerprint: Mapping[str, Any]
    names: Mapping[str, str] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    decimals: Mapping[str, int] = field(default_factory=dict)
    subject: str = ""
    styles: Mapping[str, Style] = field(default_factory=dict)
    record: str = ""


def _as_moment(field: str, numbers: Mapping[str, float] | None) -> str:
    """An expression. Plain ``numbers`` get a day for each step, counted in UTC."""
    column = QgsExpression.quotedColumnRef(field)
    if numbers is None:
        return f"to_datetime({column})"
    first, step = float(numbers["first"]), float(numbers["step"])
    seconds = f"round(86400 * (to_real({column}) - ({first!r})) / {step!r})"
    moment = f"to_datetime('2000-01-01T00:00:00Z') + make_interval(seconds:={seconds})"
    return f"to_datetime(format_date({moment}, 'yyyy-MM-ddTHH:mm:ss'))"


def make_temporal(layer: QgsMapLayer, names: Mapping[str, str], time: Mapping[str, Any]) -> None:
    """``time`` is that of the run's record."""
    start, end = (_as_moment(names[each], time.get("numbers")) for each in ("time_from", "time_to"))
    times = layer.temporalProperties()
    times.setMode(compat.TIMES_FROM_EXPRESSIONS)
    times.setStartExpression(start)
    times.setEndExpression(end)
    times.setIsActive(True)
    layer.setCustomProperty(_TIMED, start)


def _set_times(layer: QgsMapLayer, presentation: Presentation) -> None:
    """For the Temporal Controller. The times of an earlier result in the same file go."""
    if presentation.names.get("time_to") in presentation.aliases:
        model = json.loads(presentation.record or "{}").get("model") or {}
        make_temporal(layer, presentation.names, model.get("time") or {})
    elif layer.customProperty(_TIMED):
        if layer.temporalProperties().startExpression() == layer.customProperty(_TIMED):
            layer.temporalProperties().setIsActive(False)
        layer.removeCustomProperty(_TIMED)


def describe_fields(layer: QgsMapLayer, presentation: Presentation) -> None:
    layer.setCustomProperty(RECORD, presentation.record)
    _set_times(layer, presentation)
    for name, alias in presentation.aliases.items():
        index = layer.fields().indexOf(name)
        if index < 0:
            continue
        layer.setFieldAlias(index, alias)
        if name in presentation.decimals:
            # A narrow column would cut 2.4e-30 to 2.4…. A form must not save the rounded value.
            limits = {"Min": -1e300, "Max": 1e300, "Precision": presentation.decimals[name]}
            setup = QgsEditorWidgetSetup("Range", {**limits, "AllowNull": True, "Style": "SpinBox"})
            layer.setEditorWidgetSetup(index, setup)
            form = layer.editFormConfig()
            form.setReadOnly(index, True)
            layer.setEditFormConfig(form)


def renderers_for(layer: QgsMapLayer, styles: Mapping[str, Style]) -> dict[str, Any]:
    made = {name: style(layer) for name, style in styles.items()}
    return {name: renderer for name, renderer in made.items() if renderer is not None}


def apply_style(layer: QgsMapLayer, name: str, renderer: Any) -> None:
    layer.setRenderer(renderer)
    layer.setCustomProperty(_MARK, name)


def shown_style(layer: QgsMapLayer) -> str:
    """The name of our style that the layer has, or was given before the user changed it."""
    return str(layer.customProperty(_MARK, ""))


def replace_styles(layer: QgsMapLayer, presentation: Presentation) -> None:
    """Those of an earlier run go, and a user's named ones stay."""
    renderers = renderers_for(layer, presentation.styles)
    if not renderers:
        describe_fields(layer, presentation)
        return
    manager, working = layer.styleManager(), "gwr/working"
    earlier = manager.styles()
    outdated = [
        name
        for name in earlier
        if len(earlier) == 1 or name in renderers or _is_ours(manager, name)
    ]
    manager.addStyleFromLayer(working)
    manager.setCurrentStyle(working)
    for name in outdated:
        manager.removeStyle(name)
    describe_fields(layer, presentation)
    for name, renderer in renderers.items():
        apply_style(layer, name, renderer)
        manager.addStyleFromLayer(name)
    manager.setCurrentStyle(next(iter(renderers)))
    manager.removeStyle(working)
    layer.triggerRepaint()


def open_legend(layer: QgsMapLayer, project: Any) -> None:
    """A change of style folds it in the panel, while its node still counts as open."""
    node = project.layerTreeRoot().findLayer(layer)
    if node is not None:
        node.setExpanded(False)
        node.setExpanded(True)


def our_styles(layer: QgsMapLayer) -> list[str]:
    manager = layer.styleManager()
    return [name for name in manager.styles() if _is_ours(manager, name)]


def _is_ours(manager: Any, name: str) -> bool:
    style = QDomDocument()
    style.setContent(manager.style(name).xmlData())
    properties = QgsObjectCustomProperties()
    properties.readXml(style.documentElement())
    return properties.value(_MARK) == name
