"""What the panel asks of a result: a place's values, and the way to its table and report."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeatureRequest,
    QgsPointXY,
)

from ..algorithms.reports.paper.table import PaperTable
from ..algorithms.support.common.compat import tr
from ..algorithms.support.output.files.kept_reports import find_kept, mark_of
from ..algorithms.support.output.finishing.keeping import folder_in_profile
from ..algorithms.support.reading.field_values import class_label
from ..algorithms.support.result_layer import ResultLayer, as_number

_ROWS_TO_RECOGNISE = 20


def is_local_file(path: str) -> bool:
    """A record can come from anyone, and must not make QGIS call on another machine."""
    return not re.match(r"[\\/]{2}", path) and os.path.isfile(path)


class Result(ResultLayer):
    def values(self, feature: Any) -> dict[str, float]:
        return {usual: as_number(feature[name]) for usual, name in self.names.items()}

    def values_at(self, place: QgsPointXY) -> dict[str, float]:
        """Of a raster, in its own CRS."""
        sample = self.layer.dataProvider().sample
        return {band: sample(place, number)[0] for number, band in enumerate(self.bands, 1)}

    @cached_property
    def dependent(self) -> str:
        """Without a record, it is the field that the fitted value and the residual add up to."""
        if self.record or self.is_raster or not {"fitted", "residual"} <= set(self.names):
            return self.dependent_name
        fields = [name for name in self.layer.fields().names() if name not in self.names.values()]
        for feature in self.layer.getFeatures(QgsFeatureRequest().setLimit(_ROWS_TO_RECOGNISE)):
            values = self.values(feature)
            total = values["fitted"] + values["residual"]
            near = {"rel_tol": 1e-6, "abs_tol": 1e-9 * abs(values["fitted"])}
            if math.isfinite(total):
                fields = [f for f in fields if math.isclose(as_number(feature[f]), total, **near)]
        return fields[0] if fields else ""

    def name_of(self, feature: Any) -> str:
        """By the layer's display field, unless QGIS has only guessed one that names nothing."""
        expression = QgsExpression(self.layer.displayExpression())
        context = QgsExpressionContext(
            QgsExpressionContextUtils.globalProjectLayerScopes(self.layer)
        )
        context.setFeature(feature)
        value = expression.evaluate(context)
        label, fields = class_label(value), expression.referencedColumns()
        is_ours = expression.isField() and fields <= set(self.names.values())
        if not label or is_ours or value == feature.id():
            return tr("Feature {id}", id=feature.id())
        is_number = expression.isField() and not isinstance(value, str)
        return f"{next(iter(fields))} {label}" if is_number else label

    @property
    def table(self) -> PaperTable | None:
        with suppress(KeyError, TypeError, ValueError):
            return PaperTable.from_record(self.record["table"])
        return None

    @property
    def report(self) -> Path | None:
        """Where it was written; or beside the layer, if it was kept or they have moved together.

        A page that a later run has written over is not this result's.
        """
        written, mark = str(self.record.get("report") or ""), self.record.get("report_mark")
        folder = Path(self.layer.source().partition("|")[0]).parent
        for path in (Path(written), folder / re.split(r"[\\/]", written)[-1]):
            is_page = path.suffix.lower() in (".html", ".htm") and is_local_file(str(path))
            if is_page and mark_of(path) in ("", mark or ""):
                return path
        kept = (find_kept(each, mark) for each in (folder, folder_in_profile()) if mark)
        return next(filter(None, kept), None)
