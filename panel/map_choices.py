"""The maps that a result can show, and switching between them."""

from __future__ import annotations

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
from ..algorithms.support.result_layer import as_number
from .result import Result

_MOST_FEATURES, _CELLS = 20_000, 120
_MAPPED = (
    *("local_i", "true_", "cond_num", "vif_", "vdp_"),
    *("mean_", "sd_", "skew_", "median_", "iqr_", "cor_"),
)


def in_full(title: str) -> str:
    """The name of a coefficient's style without the mask of significance."""
    return tr("{title} (all places)", title=title)


class MapChoices:
    """A style that the layer lacks is made from its values, and added beside the user's own."""

    def __init__(self, result: Result) -> None:
        self._result, self._layer = result, result.layer

    @cached_property
    def masked(self) -> dict[str, str]:
        """The terms whose maps mute what is not significant, by those maps' titles."""
        names, terms = self._result.names, self._result.terms
        if self._result.is_raster:
            tested = [term for term in terms if f"opacity_{term}" in names]
        else:
            limits = self._result.critical_t
            tested = [term for term in terms if f"sig_{term}" in names or term in limits]
        return {field_label(f"b_{term}"): term for term in tested}

    def titles(self) -> list[str]:
        """Coefficients first, and the constant after the others."""
        unmasked = set(map(in_full, self.masked))
        own = [name for name in presentation.our_styles(self._layer) if name not in unmasked]
        possible = list(self._styles(dict.fromkeys(self._result.names, np.zeros(1))))
        order = [field_label(f"b_{term}") for term in [*self._result.terms[1:], "const"]]
        # Layers without a record name some styles after their bare fields.
        titles = dict.fromkeys(
            [*possible, *(name for name in own if name not in self._result.names)]
        )
        return sorted(
            titles, key=lambda title: order.index(title) if title in order else len(order)
        )

    def show(self, title: str, hide: bool = True) -> None:
        """Unless it is to ``hide`` them, places that are not significant get their colour too."""
        manager, term = self._layer.styleManager(), None if hide else self.masked.get(title)
        title = title if term is None else in_full(title)
        if title not in manager.styles():
            style = (
                self._styles(self._values)[title] if term is None else self._unmasked(term, title)
            )
            renderer = style(self._layer)
            if renderer is None:
                return
            manager.addStyleFromLayer(title)
            manager.setCurrentStyle(title)
            presentation.apply_style(self._layer, title, renderer)
        manager.setCurrentStyle(title)
        self._layer.triggerRepaint()

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return self._cells() if self._result.is_raster else self._columns()

    def _unmasked(self, term: str, title: str) -> presentation.Style:
        name, result = f"b_{term}", self._result
        if result.is_raster:
            return raster_styles.unfaded(result.bands, name, self._values[name])
        return styles.graduated(title, result.names[name], self._values[name], diverging=True)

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
        return {band: self._result.cells(band, _CELLS).astype(float) for band in self._result.bands}

    def _styles(self, values: dict[str, np.ndarray]) -> dict[str, presentation.Style]:
        result = self._result
        names, critical = result.names, result.critical_t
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
                found |= styles.named_graduated(name, names, values[name], colours.is_signed(name))
        return found
