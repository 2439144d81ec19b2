"""How the new fields of a layer are shown, and an empty layer that has them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsField, QgsFields, QgsMemoryProviderUtils, QgsVectorLayer

from ...reports.prose.labels import field_label
from ..writing.table import Column
from .looks import Looks

COUNT = "gwr/features"
_TINY = 1e-4


def _decimals(column: Column) -> int | None:
    """None unless some value would be shown with an exponent."""
    if column.name.startswith("p_") or column.name.endswith("_p"):
        return 4
    sizes = np.abs(column.values[:: 1 + len(column.values) // 100_000])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not len(sizes) or sizes.min() >= _TINY:
        return None
    return int(np.clip(4 - math.floor(math.log10(np.median(sizes))), 4, 15))


def field_looks(columns: Sequence[Column], names: Mapping[str, str]) -> Looks:
    """``names`` has each column's name in the output."""
    looks = Looks()
    for usual, name in names.items():  # a taken name's alias is taken too
        looks.aliases[name] = field_label(usual) + f" ({name})" * (name != usual)
    numeric = [each for each in columns if each.kind is float]
    decimals = {names[each.name]: _decimals(each) for each in numeric}
    looks.decimals = {name: count for name, count in decimals.items() if count is not None}
    for column in sorted(numeric, key=lambda each: each.name != "residual")[:1]:
        known = np.flatnonzero(np.isfinite(column.values))
        if len(known):
            value = float(column.values[known[0]])
            looks.fingerprint = {"field": names[column.name], "value": value}
    return looks


def blank_layer(fields: QgsFields, names: Sequence[str], kind: Any, count: int) -> QgsVectorLayer:
    named = QgsFields()
    for field, name in zip(map(QgsField, fields), names):
        field.setName(name)
        named.append(field)
    layer = QgsMemoryProviderUtils.createMemoryLayer("", named, kind)
    layer.setProperty(COUNT, count)
    return layer
