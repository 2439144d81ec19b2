"""Fits fields to what a file format can hold, so that nothing is lost or clashes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsField

from .. import compat
from ..names import distinct_names
from .destinations import Destination

SHAPEFILE = (".shp", ".dbf")
SHAPEFILE_TEXT_BYTES = 254
_SHAPEFILE_NAME_BYTES = 10
_SHAPEFILE_DECIMALS = 120
_FORMULA = re.compile(r"\s*[=@]|\s*[+-](?![\d.]+$)|[\t\r]")


def output_names(own: Sequence[str], new: Sequence[str], target: Destination) -> list[str]:
    """The user's fields first. They keep their names wherever the format allows."""
    size = _SHAPEFILE_NAME_BYTES if target.suffix in SHAPEFILE else None
    kept = list(own) if target.in_memory else distinct_names(own, size=size)
    return kept + distinct_names(new, kept, size)


def size_for_shapefile(field: QgsField, values: Callable[[], Sequence[Any]]) -> bool:
    """Widen a field to its values; a Shapefile holds numbers as text. False if text is cut."""
    if field.type() == compat.FIELD_TYPES[float] and not field.length():
        sizes = np.abs([value for value in values() if isinstance(value, float)] + [1.0])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        digits = math.floor(math.log10(sizes.max())) + 1
        decimals = min(16 - math.floor(math.log10(sizes.min())), _SHAPEFILE_DECIMALS)
        field.setPrecision(decimals)
        field.setLength(min(digits + decimals + 2, SHAPEFILE_TEXT_BYTES))
    elif field.type() == compat.FIELD_TYPES[str]:
        longest = max((len(text.encode()) for text in values() if isinstance(text, str)), default=1)
        field.setLength(min(max(longest, field.length(), 1), SHAPEFILE_TEXT_BYTES))
        return longest <= SHAPEFILE_TEXT_BYTES
    return True


def geopackage_options(
    names: Sequence[str], values: Callable[[int], Sequence[Any]], named_table: bool
) -> list[str]:
    """Keep the table's own key and geometry columns clear of the user's fields.

    A field called fid serves as the key only if that keeps its values and the features' order.
    In a named table it never does: there QGIS 3.22 would shift the other fields' values.
    """
    options, lowered = [], [name.lower() for name in names]
    if "fid" in lowered:
        keys = values(lowered.index("fid"))
        whole = all(type(key) is int for key in keys)
        if named_table or not (whole and keys[0] >= 0 and (np.diff(keys) > 0).all()):
            options.append(f"FID={distinct_names(['fid'], names)[0]}")
    if "geom" in lowered:
        options.append(f"GEOMETRY_NAME={distinct_names(['geom'], names)[0]}")
    return options


def as_plain_text(value: Any) -> Any:
    """A spreadsheet would run a CSV cell that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
