"""A figure's maps of a vector result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsExpression, QgsFeatureRequest, QgsSymbol
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ....gwr_engine import GWRError, Runner
from ...reports import colours
from ...reports.patterns.components import winner_classes
from ...reports.patterns.hot_spots import SPOTS
from ...reports.patterns.moran import CLUSTER_NAMES
from ...reports.prose.labels import field_label
from ..common import compat
from ..common.compat import tr
from ..output.styling import styles
from ..output.styling.styles import Rule
from ..reading.field_values import class_label
from ..result_layer import ResultLayer, as_number
from .classes import classes_of, has_one_value
from .panels import Drawing, Panel, Sheet
from .subjects import Subject

_CLUSTERS = {key: (label, colours.CLUSTERS[key]) for key, label in CLUSTER_NAMES.items()}
_CATEGORIES: dict[str, dict[Any, tuple[str, str]]] = {
    "cluster": _CLUSTERS,
    "quadrant": _CLUSTERS,
    "gi_bin": SPOTS,
}
# What shows the same pattern at every place, significant or not.
_UNMASKED = {"cluster": "quadrant", "gi_bin": "z_score"}
_BACKGROUND = (colours.MUTED, colours.NO_VALUE)
_NO_TIME = {"NULL", "None", ""}
_TEXTS = ("cluster", "quadrant", "time_from", "winner_")
# With more features, a PDF or SVG gets them as a picture, and would else be too large to open.
_MOST_AS_SHAPES = 30_000
# In mm: the sizes of a dot, and the breadth of the least polygon that has room for an outline.
_DOTS, _OUTLINED = (0.35, 2.2), 1.2


class FeatureMaps:
    """Reads the features that have a geometry. ``boxes`` has each one's bounds, as x, y, x, y."""

    def __init__(
        self, result: ResultLayer, subjects: Sequence[Subject], hide: bool, runner: Runner
    ) -> None:
        self._result, self._hide = result, hide
        self._subjects = [each if hide else self._unmasked(each) for each in subjects]
        wanted = ["time_from", *(each.field for each in self._subjects)]
        wanted += [f"{kind}_{each.term}" for each in subjects for kind in ("sig", "se")]
        self.boxes, self._values = self._read([n for n in wanted if n in result.names], runner)
        if not len(self.boxes):
            message = tr("The layer '{layer}' has no feature to draw. Check its filter.")
            raise GWRError(message.format(layer=result.layer.name()))
        self._when, times = "", set(self._values.get("time_from", [])) - _NO_TIME
        is_repeated = len(times) > 1 and 2 * len(np.unique(self.boxes, axis=0)) <= len(self.boxes)
        if is_repeated or len(times) == 1:
            self._keep_the_last_of(sorted(times))
        self.mixes_times = bool(times) and not self._when

    def _unmasked(self, subject: Subject) -> Subject:
        field = _UNMASKED.get(subject.field, "")
        if field not in self._result.names:
            return subject
        return Subject(field, field_label(field) + "".join(subject.title.partition(": ")[1:]))

    def _read(self, usual: list[str], runner: Runner) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        layer = self._result.layer
        places = [layer.fields().indexOf(self._result.names[name]) for name in usual]
        readers = [str if name.startswith(_TEXTS) else as_number for name in usual]
        boxes: list[tuple[float, ...]] = []
        columns: list[list[Any]] = [[] for _ in usual]
        for feature in layer.getFeatures(QgsFeatureRequest().setSubsetOfAttributes(places)):
            runner.check()
            if not feature.geometry().isEmpty():
                box = feature.geometry().boundingBox()
                boxes.append((box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()))
                for column, read, place in zip(columns, readers, places):
                    column.append(read(feature.attribute(place)))
        return np.array(boxes), dict(zip(usual, map(np.array, columns)))

    def _keep_the_last_of(self, times: list[str]) -> None:
        """Repeated places would hide each other."""
        numbers = [each for each in times if math.isfinite(as_number(each))]
        last = str(max(numbers, key=float) if numbers else times[-1])
        rows = self._values["time_from"] == last
        self.boxes = self.boxes[rows]
        self._values = {name: values[rows] for name, values in self._values.items()}
        field = self._result.names["time_from"]
        self._when = QgsExpression.createFieldEqualityExpression(field, last)

    @property
    def time(self) -> str:
        """The one that is drawn, as the user's own field has it. Empty unless there is just one."""
        if not self._when:
            return ""
        field = self._result.time_field or self._result.names["time_from"]
        request = QgsFeatureRequest().setFilterExpression(self._when).setLimit(1)
        return class_label(next(self._result.layer.getFeatures(request))[field]) or ""

    def panels(self) -> list[Panel]:
        return list(map(self._panel, self._subjects))

    def _panel(self, subject: Subject) -> Panel:
        if subject.field in _CATEGORIES:
            rules = self._categories(subject, _CATEGORIES[subject.field])
            is_masked = subject.field != "quadrant"
        elif subject.field.startswith("winner_"):
            fields = [name[3:] for name in self._result.names if name.startswith("l1_")]
            rules, is_masked = self._categories(subject, winner_classes(fields)), False
        else:
            rules, is_masked = self._classes(subject)
        if self._when:
            rules = [
                replace(each, condition=f"{self._when} AND {each.condition}") for each in rules
            ]
        sheet = Sheet(partial(_renderer, rules, len(self.boxes)))
        shows_values = any(each.colour not in _BACKGROUND for each in rules)
        is_flat = bool(subject.term) and has_one_value(self._values[subject.field])
        labels = [each.label for each in rules]
        return Panel(subject, labels, sheet, None, is_masked, shows_values, is_flat)

    def _no_value(self, subject: Subject) -> Rule:
        field = QgsExpression.quotedColumnRef(self._result.names[subject.field])
        return Rule(tr("No value"), f"{field} IS NULL", colours.NO_VALUE)

    def _categories(self, subject: Subject, classes: Mapping[Any, tuple[str, str]]) -> list[Rule]:
        values = self._values[subject.field]
        equals = partial(
            QgsExpression.createFieldEqualityExpression, self._result.names[subject.field]
        )
        rules = [
            Rule(label, equals(key), colour)
            for key, (label, colour) in classes.items()
            if key in values
        ]
        return rules if np.isin(values, list(classes)).all() else [*rules, self._no_value(subject)]

    def _classes(self, subject: Subject) -> tuple[list[Rule], bool]:
        """And whether significance masks them."""
        values, names = self._values[subject.field], self._result.names
        test, limit = None, self._result.critical_t.get(subject.term)
        if subject.term and self._hide:
            test = styles.significance_test(subject.term, self._values, names, limit)
        shown, field = values if test is None else values[test.passed], names[subject.field]
        rules = [
            Rule(each.label, styles.within(field, each.low, each.high), each.colour)
            for each in reversed(classes_of(shown, subject.is_signed))
        ]
        if test is not None:
            *rules, muted = test.masking(field, rules)
            rules += [muted] if np.isfinite(values[~test.passed]).any() else []
        rules += [] if np.isfinite(values).all() else [self._no_value(subject)]
        return rules, test is not None


def _symbol(kind: Any, room: float, scale: float, colour: str) -> QgsSymbol:
    """``room`` is the breadth, in mm, that each feature has on average."""
    symbol = styles.plain_symbol(kind, colour)
    part = symbol.symbolLayer(0)
    if kind == compat.LINE:
        symbol.setWidth(float(np.clip(room / 5, 0.15 * scale, 0.6 * scale)))
        part.setPenCapStyle(Qt.PenCapStyle.FlatCap)  # or it would touch its label in the legend
    else:
        if kind == compat.POINT:
            symbol.setSize(float(np.clip(0.75 * room, _DOTS[0] * scale, _DOTS[1] * scale)))
        has_outline = room >= _OUTLINED * scale
        # Polygons without any would show hairline gaps between them.
        part.setStrokeColor(QColor("#8c8c8c" if has_outline else colour))
        part.setStrokeWidth(0.05 * scale)
        if kind == compat.POINT and not has_outline:
            part.setStrokeStyle(Qt.PenStyle.NoPen)
    part.setRenderingPass(0 if colour in _BACKGROUND else 1)
    return symbol


def _renderer(rules: Sequence[Rule], count: int, layer: Any, drawing: Drawing) -> Any:
    kind, room = layer.geometryType(), math.sqrt(drawing.area / count)
    renderer = styles.rule_renderer(kind, rules, partial(_symbol, kind, room, drawing.scale))
    renderer.setForceRasterRender(count > _MOST_AS_SHAPES)
    return renderer
