"""How the new fields of a layer are shown, and an empty layer that has them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsField, QgsFields, QgsMemoryProviderUtils, QgsVectorLayer

from .presentation import COUNT

_TINY = 1e-4


def _decimals(name: str, values: np.ndarray) -> int | None:
    """None unless some value would be shown with an exponent."""
    if name.startswith("p_") or name.endswith("_p"):
        return 4
    sizes = np.abs(values[:: 1 + len(values) // 100_000])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not len(sizes) or sizes.min() >= _TINY:
        return None
    return int(np.clip(4 - math.floor(math.log10(np.median(sizes))), 4, 15))


def decimals_of(columns: Mapping[str, np.ndarray], names: Mapping[str, str]) -> dict[str, int]:
    """``columns`` has the decimal fields by their usual names, and ``names`` their real ones."""
    counts = {names[usual]: _decimals(usual, values) for usual, values in columns.items()}
    return {name: count for name, count in counts.items() if count is not None}


def fingerprint_of(columns: Mapping[str, np.ndarray], names: Mapping[str, str]) -> dict[str, Any]:
    """One value, by which the panel tells that a layer still holds this result."""
    for usual in ["residual"] if "residual" in columns else list(columns)[:1]:
        for row in np.flatnonzero(np.isfinite(columns[usual]))[:1]:
            return {"field": names[usual], "value": float(columns[usual][row])}
    return {}


def blank_layer(fields: QgsFields, names: Sequence[str], kind: Any, count: int) -> QgsVectorLayer:
    named = QgsFields()
    for field, name in zip(map(QgsField, fields), names):
        field.setName(name)
        named.append(field)
    layer = QgsMemoryProviderUtils.createMemoryLayer("", named, kind)
    layer.setProperty(COUNT, count)
    return layer
