"""The maps that a result can show, and switching between them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from qgis.core import QgsFeatureRequest

from ..algorithms.catalogue import known_models
from ..algorithms.reports import colours
from ..algorithms.reports.patterns.moran import CLUSTER_NAMES
from ..algorithms.reports.prose.labels import field_label
from ..algorithms.support.common import compat
from ..algorithms.support.common.compat import tr
from ..algorithms.support.output.styling import pattern_styles, presentation, raster_styles, styles
from .result import Result, as_number

_MOST_FEATURES, _CELLS = 20_000, 120
_SIGNED = ("local_i", "skew_", "cor_", "true_")
_MAPPED = (*_SIGNED, "cond_num", "vif_", "vdp_", "mean_", "sd_", "median_", "iqr_")


class MapChoices:
    """A style that the layer lacks is made from its values, and added beside the user's own."""

    def __init__(self, result: Result) -> None:
        self._result, self._layer = result, result.layer

    def titles(self) -> list[str]:
        """Coefficients first, and the constant after the others."""
        own = presentation.our_styles(self._layer)
        possible = list(self._styles(self._blank_values))
        order = [field_label(f"b_{term}") for term in [*self._result.terms[1:], "const"]]
        # Layers without a record name some styles after their bare fields.
        titles = dict.fromkeys(
            [*possible, *(name for name in own if name not in self._result.names)]
        )
        return sorted(
            titles, key=lambda title: order.index(title) if title in order else len(order)
        )

    def show(self, title: str) -> None:
        manager = self._layer.styleManager()
        if title not in manager.styles():
            renderer = self._all[title](self._layer)
            if renderer is None:
                return
            manager.addStyleFromLayer(title)
            manager.setCurrentStyle(title)
            presentation.apply_style(self._layer, title, renderer)
        manager.setCurrentStyle(title)
        self._layer.triggerRepaint()

    @cached_property
    def _all(self) -> dict[str, presentation.Style]:
        return self._styles(self._cells if self._result.is_raster else self._columns)

    def _blank_values(self) -> dict[str, np.ndarray]:
        return dict.fromkeys(self._result.names, np.zeros(1))

    def _columns(self) -> dict[str, np.ndarray]:
        layer, names = self._layer, self._result.names
        request = QgsFeatureRequest().setFlags(compat.NO_GEOMETRY)
        if layer.featureCount() > _MOST_FEATURES:
            ids = layer.allFeatureIds()
            request.setFilterFids(ids[:: 1 + len(ids) // _MOST_FEATURES])
        rows = [feature.attributes() for feature in layer.getFeatures(request)]
        places = {usual: layer.fields().indexOf(name) for usual, name in names.items()}
        return {
            usual: np.array([as_number(row[at]) for row in rows]) for usual, at in places.items()
        }

    def _cells(self) -> dict[str, np.ndarray]:
        provider, cells = self._layer.dataProvider(), {}
        for number, band in enumerate(self._result.bands, 1):
            block = provider.block(number, self._layer.extent(), _CELLS, _CELLS)
            known = (at for at in range(_CELLS**2) if not block.isNoData(*divmod(at, _CELLS)))
            cells[band] = np.array([block.value(*divmod(at, _CELLS)) for at in known], dtype=float)
        return cells

    def _styles(self, read: Callable[[], dict[str, np.ndarray]]) -> dict[str, presentation.Style]:
        result, values = self._result, read()
        names, critical = result.names, result.model.get("critical_t") or {}
        if result.is_raster:
            return raster_styles.band_styles(result.bands, list(values.values()), critical)
        if not self._layer.isSpatial():
            return {}
        found = styles.fit_styles(result.terms, values, names, critical)
        if "cluster" in names:
            classes = [(key, label, colours.CLUSTERS[key]) for key, label in CLUSTER_NAMES.items()]
            found[tr("Clusters")] = styles.categories(tr("Clusters"), names["cluster"], classes)
        if "gi_bin" in names:
            found |= pattern_styles.spots(names, result.settings.get("FIELD", ""))
        labels = {
            each.name: each.label
            for model in known_models()
            for each in model.fields
            if each.mapped
        }
        for name in names:
            if name in labels:
                found[labels[name]] = styles.graduated(labels[name], names[name], values[name])
            elif name.startswith(_MAPPED):
                found |= styles.named_graduated(name, names, values[name], name.startswith(_SIGNED))
        return found
