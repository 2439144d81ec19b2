"""What a layer tells of the run that made it: by its record, or else by its fields."""

from __future__ import annotations

import json
import math
import re
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsPointXY,
    QgsRasterLayer,
    QgsVectorLayer,
)

from .common import compat
from .output.finishing.record import FORMAT_VERSION
from .output.styling.presentation import RECORD

# One of these, beside a status, makes a layer without a record one of our results.
_FIRST_FIELDS = ("b_const", "local_i", "gi_star", "cond_num")
_SHAPEFILE_BYTES = 10
_PER_TERM = ("b", "se", "t", "p", "sig")

Own = TypeVar("Own", bound="ResultLayer")


def as_number(value: Any) -> float:
    """NaN for NULL. A CSV file gives text."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


class ResultLayer:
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
    def of(cls: type[Own], layer: QgsMapLayer | None) -> Own | None:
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

    @property
    def measures(self) -> list[str]:
        """The usual names of the new fields or bands that a map can show."""
        if self.is_raster:
            return list(self.names)
        fields = self.layer.fields()
        return [
            usual
            for usual, name in self.names.items()
            if usual.startswith(("cluster", "b_", "winner_")) or fields.field(name).isNumeric()
        ]

    @property
    def critical_t(self) -> dict[str, float]:
        """By term, for a result without fields of significance."""
        limits = self.model.get("critical_t") or {}
        return {term: limit for term, limit in limits.items() if isinstance(limit, float)}

    @property
    def dependent_name(self) -> str:
        """As the record has it."""
        rasters = (self.record.get("inputs") or {}).get("DEPENDENT_RASTER") or [{}]
        return self.settings.get("DEPENDENT") or rasters[0].get("name", "")

    @property
    def time_field(self) -> str:
        """Empty if the layer has none."""
        if self.is_raster or not self.time:
            return ""
        name = self.settings.get("TARGET_TIME") or self.settings.get("TIME", "")
        index = self.layer.fields().lookupField(self.names.get(name, name))
        return self.layer.fields().at(index).name() if index >= 0 else ""

    def band_number(self, band: str) -> int:
        return self.bands.index(band) + 1

    def cells(self, band: str, most: int) -> np.ndarray:
        """In one row, with NaN for no data. A raster of over ``most`` cells across is thinned."""
        size = (min(each, most) for each in (self.layer.width(), self.layer.height()))
        block = self.layer.dataProvider().block(self.band_number(band), self.layer.extent(), *size)
        block.convert(compat.FLOAT32)
        values = np.frombuffer(bytes(block.data()), np.float32)
        is_missing = block.hasNoDataValue() & (values == np.float32(block.noDataValue()))
        return np.where(is_missing, np.float32("nan"), values)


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
