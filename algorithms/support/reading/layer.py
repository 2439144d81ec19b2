"""The one way in: a layer's features, their places, and their values as numbers or classes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingFeatureSourceDefinition,
    QgsWkbTypes,
)

from ....gwr_engine import OK, GWRError, Metric, RowError
from ...reports.maps import Places
from .. import compat
from ..compat import tr
from ..run import Run
from ..sources import LayerSource, rows_without_features
from . import geometry
from .field_values import class_label, read_numbers
from .space import Space, needs_transform, transformed

CHUNK = 5000
NO_GEOMETRY = "no geometry"
_MOST_DRAWN_POLYGONS = 6000


def _warn_of_dropped_rows(run: Run, source: LayerSource) -> None:
    count = rows_without_features(source)
    if count:
        message = tr(
            "QGIS left {count:,} rows of the text file behind '{layer}' out of the layer, because "
            "it cannot read their coordinates. They are in no result.",
            count=count,
            layer=source.name,
        )
        run.suspect(message)


class Layer:
    """The features are read once and kept, so that each result lands on its own feature.

    ``status`` holds the first reason for which each feature is skipped. With ``like``, places
    are given in that layer's CRS.
    """

    def __init__(self, run: Run, name: str = "INPUT", like: Layer | None = None) -> None:
        self._run, self.parameter = run, name
        source = run.source(name)
        self.name, self.fields = source.sourceName(), source.fields()
        self.fields_read: set[int] = set()
        self.crs, self.wkb_type = source.sourceCrs(), source.wkbType()
        if self.wkb_type == compat.WKB_NONE:
            raise GWRError(
                tr(
                    "'{layer}' is a table with no geometry. Make points from its coordinate "
                    "fields with 'Create points layer from table', or join it to a layer of "
                    "areas, and run on the result.",
                    layer=self.name,
                )
            )
        run.phase(tr("Reading {layer}", layer=self.name))
        self.space = Space(run, self.crs)
        self.features = self._read(source)
        if not self.features:
            raise GWRError(
                tr(
                    "'{layer}' has no features to use. Check its filter, and whether "
                    "'Selected features only' is ticked with nothing selected.",
                    layer=self.name,
                )
            )
        for stored in run.sources[name][:1]:
            _warn_of_dropped_rows(run, stored)
        geographic = self.space.geographic
        places = [geometry.centre(feature.geometry(), geographic) for feature in self._each()]
        self.status = np.array([OK], dtype=object).repeat(len(places))
        coords = np.array(places)
        self.skip(~np.isfinite(coords).all(axis=1), NO_GEOMETRY)
        if like is not None:
            if needs_transform(run, self.name, self.crs, like.crs):
                coords = transformed(run, coords, self.crs, like.crs)
                self.skip(~np.isfinite(coords).all(axis=1), "outside the input's CRS")
            self.space = like.space
        self._coords = self.space.for_engine(coords)

    def _read(self, source: Any) -> list[QgsFeature]:
        runner, expected = self._run.stage.reading, max(source.featureCount(), 1)
        features: list[QgsFeature] = []
        for feature in source.getFeatures(QgsFeatureRequest(), compat.SKIP_VALIDITY_CHECKS):
            if len(features) % CHUNK == 0:
                runner.advance(CHUNK / max(expected - len(features), 2 * CHUNK))
            features.append(feature)
        value = self._run.parameters[self.parameter]
        if isinstance(value, QgsProcessingFeatureSourceDefinition) and value.selectedFeaturesOnly:
            # A selection comes in no particular order. Unsaved features count down from -1.
            features.sort(key=lambda feature: (feature.id() < 0, abs(feature.id())))
        return features

    def _each(self, rows: np.ndarray | None = None) -> Iterator[QgsFeature]:
        features = self.features if rows is None else [self.features[row] for row in rows]
        for first in range(0, len(features), CHUNK // 10):
            self._run.runner.check()
            yield from features[first : first + CHUNK // 10]

    def skip(self, where: np.ndarray, reason: str) -> None:
        rows = np.flatnonzero(where)
        self.status[rows[self.status[rows] == OK]] = reason

    @cached_property
    def used(self) -> np.ndarray:
        """The rows that are not skipped. Asking for them ends the skipping, and reports it."""
        used = np.flatnonzero(self.status == OK)
        reasons = Counter(self.status[self.status != OK]).most_common()
        facts = {
            "skipped": len(self.status) - len(used),
            "total": len(self.status),
            "layer": self.name,
            "reasons": "; ".join(f"{reason}: {count:,}" for reason, count in reasons),
        }
        if not len(used):
            raise GWRError(
                tr("No feature of '{layer}' can be used ({reasons}). Check those values.", **facts)
            )
        if reasons:
            self._run.suspect(
                tr(
                    "{skipped:,} of {total:,} features of '{layer}' are skipped ({reasons}).",
                    **facts,
                )
            )
        report, key = self._run.report, self.parameter.lower()
        report.setting(key, self._run.definition(self.parameter).description(), self.name)
        report.setting(f"{key}_used", tr("Features used"), len(used))
        report.setting(f"{key}_skipped", tr("Features skipped"), facts["skipped"])
        with self._naming(used):
            Metric(self.space.plain_metric).check(self._coords[used])
        if self.parameter == "INPUT":
            if QgsWkbTypes.geometryType(self.wkb_type) != compat.POINT:
                report.setting("places", tr("Features are placed at"), "centroids", tr("centroids"))
            self.space.describe(self._coords[used])
            self._run.output_numbers(N_USED=len(used), N_SKIPPED=facts["skipped"])
        return used

    @property
    def coords(self) -> np.ndarray:
        """Of the used features."""
        return self._coords[self.used]

    def find(self, field: str) -> int:
        """The field's index, or -1."""
        exact = self.fields.indexFromName(field)
        return exact if exact >= 0 else self.fields.lookupField(field)

    def real_name(self, field: str) -> str:
        if self.find(field) < 0:
            raise GWRError(
                tr(
                    "'{layer}' has no field '{field}'. Choose from: {fields}.",
                    layer=self.name,
                    field=field,
                    fields=", ".join(self.fields.names()[:60]),
                )
            )
        name = self.fields.at(self.find(field)).name()
        if name != field and self.fields.indexFromName(f"{field}_1") >= 0:
            message = tr(
                "'{layer}' has no field '{field}', so '{name}' is used. QGIS renames a column "
                "whose name differs from another's only in case: you may mean '{field}_1'."
            )
            self._run.suspect(message.format(layer=self.name, field=field, name=name))
        return name

    def raw(self, field: str) -> list[Any]:
        index = self.find(self.real_name(field))
        self.fields_read.add(index)
        return self.values_at(index)

    def values_at(self, index: int) -> list[Any]:
        return [feature.attribute(index) for feature in self._each()]

    def labels(self, field: str) -> list[str | None]:
        return [class_label(value) for value in self.raw(field)]

    def numbers(
        self, field: str, required: bool = True, may_be_classes: bool = False
    ) -> np.ndarray:
        """For every feature, NaN where missing. Such features are skipped if it is ``required``."""
        values = read_numbers(self._run, field, self.raw(field), self.features, may_be_classes)
        if required:
            self.skip(np.isnan(values), f"missing {field}")
        return values

    def naming_features(self, variables: str = "") -> AbstractContextManager[None]:
        """Reword the engine's errors about a row of the used features."""
        return self._naming(self.used, variables)

    @contextmanager
    def _naming(self, rows: np.ndarray, variables: str = "") -> Iterator[None]:
        try:
            yield
        except RowError as error:
            facts = {"id": self.features[rows[error.row]].id(), "layer": self.name}
            where = tr("Feature {id} of '{layer}'", **facts) + (variables and f" ({variables})")
            raise GWRError(f"{where}: {error.problem}") from None

    @cached_property
    def is_polygons(self) -> bool:
        if QgsWkbTypes.geometryType(self.wkb_type) in (compat.POINT, compat.LINE):
            return False
        return all(feature.geometry().type() == compat.POLYGON for feature in self._each(self.used))

    @cached_property
    def rings(self) -> tuple[list[np.ndarray], list[int]]:
        """The rings of the used features, and the number among them of each ring's feature."""
        found, owners = [], []
        for number, feature in enumerate(self._each(self.used)):
            own = geometry.rings(feature.geometry())
            found += own
            owners += [number] * len(own)
        return found, owners

    def places(self) -> Places:
        """For the report's maps."""
        drawn = self.is_polygons and len(self.used) <= _MOST_DRAWN_POLYGONS
        drawn = drawn and self.crs == self.space.crs
        return Places(self.coords, self.space.geographic, self.rings if drawn else None)

    def bounds(self) -> tuple[float, ...]:
        """The box around the used features, in the layer's own CRS; it may run past 180°."""
        boxes = (feature.geometry().boundingBox() for feature in self._each(self.used))
        edges = np.array([(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in boxes])
        if self.space.geographic:
            across = edges + np.outer(edges[:, 2] <= 0, [360, 0, 360, 0])
            edges = min(edges, across, key=lambda boxes: round(np.ptp(boxes[:, ::2]), 6))
        return (*edges[:, :2].min(axis=0), *edges[:, 2:].max(axis=0))
