"""What a layer tells of the run that made it: by its record, or else by its fields."""

from __future__ import annotations

import json
import math
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsExpression,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsPointXY,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..algorithms.support.common import compat
from ..algorithms.support.output.finishing.record import FORMAT_VERSION
from ..algorithms.support.output.styling.presentation import RECORD

# One of these, beside a status, makes a layer without a record one of our results.
_FIRST_FIELDS = ("b_const", "local_i", "gi_star", "cond_num")
_ROWS_TO_RECOGNISE, _SHAPEFILE_BYTES = 20, 10
_PER_TERM = ("b", "se", "t", "p", "sig")


def as_number(value: Any) -> float:
    """NaN for NULL. A CSV file gives text."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def is_local_file(path: str) -> bool:
    """A record can come from anyone, and must not make QGIS call on another machine."""
    return not re.match(r"[\\/]{2}", path) and os.path.isfile(path)


class Result:
    """``names`` gives each new field's or band's name in the layer, by its usual one."""

    def __init__(self, layer: QgsMapLayer) -> None:
        self.layer, self.is_raster = layer, isinstance(layer, QgsRasterLayer)
        self.record = self._record()
        self.settings: dict[str, Any] = self.record.get("settings") or {}
        self.model: dict[str, Any] = self.record.get("model") or {}
        self.time: dict[str, Any] = self.model.get("time") or {}
        self.names = self._names()
        listed = self.model.get("terms") or [n[2:] for n in self.names if n.startswith("b_")]
        self.terms = [term for term in listed if f"b_{term}" in self.names]

    @classmethod
    def of(cls, layer: QgsMapLayer | None) -> Result | None:
        if not (isinstance(layer, (QgsVectorLayer, QgsRasterLayer)) and layer.isValid()):
            return None
        result = cls(layer)
        return result if result.record or result.names else None

    def _record(self) -> dict[str, Any]:
        """Empty if it is from a later release, or if the data have been replaced since."""
        try:
            record = json.loads(self.layer.customProperty(RECORD, ""))
            usable = record["format_version"] <= FORMAT_VERSION
            usable &= all(type(record[key]) is dict for key in ("settings", "fields", "results"))
            return record if usable and self._matches(record["fingerprint"]) else {}
        except (ValueError, TypeError, KeyError):
            return {}

    def _matches(self, mark: dict[str, Any]) -> bool:
        if not mark:
            return True
        value = float(mark["value"])
        if self.is_raster:
            found = self.layer.dataProvider().sample(QgsPointXY(*mark["place"]), 1)[0]
            return self._has_our_bands and math.isclose(found, value, rel_tol=1e-6)
        column = QgsExpression.quotedColumnRef(mark["field"])
        test = f"abs(to_real({column}) - {value!r}) <= {1e-9 * abs(value)!r}"
        request = QgsFeatureRequest().setFilterExpression(test).setFlags(compat.NO_GEOMETRY)
        return next(self.layer.getFeatures(request.setLimit(1)), None) is not None

    @cached_property
    def bands(self) -> list[str]:
        """QGIS puts 'Band 1: ' before each name."""
        numbers = range(1, self.layer.bandCount() + 1)
        return [self.layer.bandName(number).split(": ", 1)[-1] for number in numbers]

    @property
    def _has_our_bands(self) -> bool:
        """QGIS's own export of a raster drops their names."""
        return self.bands[:1] in (["b_const"], ["predicted"])

    def _names(self) -> dict[str, str]:
        if self.is_raster:
            return {band: band for band in self.bands if self._has_our_bands}
        present = self.layer.fields().names()
        if self.record:
            return {usual: name for usual, name in self.record["fields"].items() if name in present}
        return _latest_results(present)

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
            rasters = (self.record.get("inputs") or {}).get("DEPENDENT_RASTER") or [{}]
            return self.settings.get("DEPENDENT") or rasters[0].get("name", "")
        fields = [name for name in self.layer.fields().names() if name not in self.names.values()]
        for feature in self.layer.getFeatures(QgsFeatureRequest().setLimit(_ROWS_TO_RECOGNISE)):
            values = self.values(feature)
            total = values["fitted"] + values["residual"]
            near = {"rel_tol": 1e-6, "abs_tol": 1e-9 * abs(values["fitted"])}
            if math.isfinite(total):
                fields = [f for f in fields if math.isclose(as_number(feature[f]), total, **near)]
        return fields[0] if fields else ""

    @property
    def time_field(self) -> str:
        """Empty if the layer has none."""
        if self.is_raster or not self.time:
            return ""
        name = self.settings.get("TARGET_TIME") or self.settings.get("TIME", "")
        index = self.layer.fields().lookupField(self.names.get(name, name))
        return self.layer.fields().at(index).name() if index >= 0 else ""

    @property
    def report(self) -> Path | None:
        """Where it was written, or else beside the layer, if they have moved together."""
        written = str(self.record.get("report") or "")
        beside = (
            Path(self.layer.source().partition("|")[0]).parent / re.split(r"[\\/]", written)[-1]
        )
        pages = (
            path for path in (Path(written), beside) if path.suffix.lower() in (".html", ".htm")
        )
        return next((path for path in pages if is_local_file(str(path))), None)


def _latest_results(fields: list[str]) -> dict[str, str]:
    """The last run's fields, from its first one to its status. A taken name ends in a number."""
    ends = [at for at, name in enumerate(fields) if re.fullmatch(r"status(_\d+)?", name)]
    stems = [re.sub(r"_\d+$", "", name) for name in fields]
    for before, end in reversed(list(zip([-1, *ends], ends))):
        start = next((at for at in range(before + 1, end) if stems[at] in _FIRST_FIELDS), None)
        if start is not None:
            suffix = fields[start][len(stems[start]) :]
            usual = _uncut(
                [name.removesuffix(suffix) for name in fields[start:end]], fields[:start]
            )
            return dict(zip([*usual, "status"], fields[start : end + 1]))
    return {}


def _uncut(names: list[str], inputs: list[str]) -> list[str]:
    """A shapefile cuts each of a term's fields at another letter, but keeps them in order."""
    whole, term, unused = [], "", list(inputs)
    for name in names:
        prefix, _, rest = name.partition("_")
        if prefix == "b":
            term, stem = rest, re.sub(r"_\d+$", "", rest)
            if len(name.encode()) == _SHAPEFILE_BYTES and rest not in unused:
                longer = [field for field in unused if field.startswith(stem)]
                term = longer[0] if len(longer) == 1 else rest
            unused = [field for field in unused if field != term]
        whole.append(f"{prefix}_{term}" if term and prefix in _PER_TERM else name)
    return whole
