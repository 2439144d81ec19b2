"""A few fields of a layer that is only looked up, and whose features reach no output."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsFeatureRequest, QgsProcessingFeatureSource

from .....gwr_engine import GWRError
from ...common import compat
from ...common.compat import tr
from ..field_values import parsing_error
from ..numbers import NotANumber, parse_column

_BETWEEN_CHECKS = 2000


def field_index(source: Any, field: str) -> int:
    fields = source.fields()
    if fields.lookupField(field) < 0:
        message = tr("'{layer}' has no field '{field}'. Choose from: {fields}.")
        known = ", ".join(fields.names()[:60])
        raise GWRError(message.format(layer=source.sourceName(), field=field, fields=known))
    return fields.lookupField(field)


def features_of(
    source: Any, fields: Sequence[int], check: Callable[[], None], with_geometry: bool = False
) -> Iterator[QgsFeature]:
    """``source`` is a layer, or a source of Processing."""
    request = QgsFeatureRequest()
    if not with_geometry:
        request.setFlags(compat.NO_GEOMETRY)
    request.setSubsetOfAttributes(list(fields))
    flags = [compat.SKIP_VALIDITY_CHECKS] if isinstance(source, QgsProcessingFeatureSource) else []
    for number, feature in enumerate(source.getFeatures(request, *flags)):
        if not number % _BETWEEN_CHECKS:
            check()
        yield feature


def numbers_of(
    field: str, raw: list[Any], ids: Sequence[int], layer: str, remedy: str = ""
) -> np.ndarray:
    """NaN where missing. The ``remedy`` is for a value that is no number."""
    try:
        return parse_column(raw, compat.is_null).values
    except NotANumber as error:
        problem = parsing_error(field, raw, np.asarray(ids), error, remedy=remedy)
        raise GWRError(f"'{layer}': {problem}") from None
