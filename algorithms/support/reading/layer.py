"""The one way in: a layer's features, their places, and their values as numbers or classes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsGeometry,
    QgsWkbTypes,
)

from ....gwr_engine import MAX_SUMMARY_FIELDS, OK, GWRError, Metric, Network, RowError
from ...reports.maps import Places
from ..common import compat
from ..common.compat import tr
from ..running.base_run import BaseRun
from ..running.sources import LayerSource, rows_without_features
from . import geometry
from .features import Features, read_features
from .field_values import class_label, read_numbers
from .space import Space, needs_transform, transformed
from .travel.along_network import warn_of_targets_off_the_network
from .travel.reading import read_travel
from .travel.travel import Travel
from .wild_values import wild_values

NO_GEOMETRY = "no geometry"
_MOST_DRAWN_POLYGONS = 6000


def _warn_of_dropped_rows(run: BaseRun, source: LayerSource) -> None:
    count = rows_without_features(source)
    if count:
        message = tr(
            "QGIS left {count:,} rows of the text file behind '{layer}' out of the layer, because "
            "it cannot read their coordinates. They are in no result.",
            count=count,
            layer=source.name,
        )
        run.warn_and_hint(message)


def _refuse_unread_text(source: LayerSource, wkb_type: Any) -> None:
    if source.text_features is None or not re.search(r"[?&](xField|wktField)=", source.uri):
        return
    if source.text_features <= 0 or wkb_type == compat.WKB_NONE:
        message = tr(
            "QGIS has read no coordinates from the text file behind '{layer}'. Add it again with "
            "'Add Delimited Text Layer', and check the delimiter, the header lines to discard, the "
            "X and Y fields and their decimal mark in the preview."
        )
        raise GWRError(message.format(layer=source.name))


def _rings(shapes: Iterator[QgsGeometry]) -> tuple[list[np.ndarray], list[int]]:
    found, owners = [], []
    for number, shape in enumerate(shapes):
        own = geometry.rings(shape)
        found += own
        owners += [number] * len(own)
    return found, owners


class Layer:
    """The features are read once and kept, so that each result lands on its own feature.

    ``status`` holds the first reason for which each feature is skipped. With ``like``, places
    are given in that layer's CRS.
    """

    def __init__(self, run: BaseRun, name: str = "INPUT", like: Layer | None = None) -> None:
        self._run, self.parameter = run, name
        source = run.source(name)
        self.name, self.fields = source.sourceName(), source.fields()
        self.fields_read: set[int] = set()
        self.crs, self.wkb_type = run.crs(name), source.wkbType()
        for stored in run.sources[name][:1]:
            _refuse_unread_text(stored, self.wkb_type)
        if self.wkb_type == compat.WKB_NONE:
            message = tr(
                "'{layer}' is a table with no geometry. Make points from its coordinate fields "
                "with 'Create points layer from table', or join it to a layer of areas, and run on "
                "the result."
            )
            raise GWRError(message.format(layer=self.name))
        run.phase(tr("Reading {layer}", layer=self.name))
        self.space = Space(run, self.crs)
        self.features, coords = self._read(source)
        if not self.features:
            message = tr(
                "'{layer}' has no features to use. Check its filter, and whether 'Selected "
                "features only' is ticked with nothing selected."
            )
            raise GWRError(message.format(layer=self.name))
        for stored in run.sources[name][:1]:
            _warn_of_dropped_rows(run, stored)
        self.status = np.array([OK], dtype=object).repeat(len(coords))
        self.skip(~np.isfinite(coords).all(axis=1), NO_GEOMETRY)
        if like is not None:
            if needs_transform(run, self.name, self.crs, like.crs):
                coords = transformed(run, coords, self.crs, like.crs)
                self.skip(~np.isfinite(coords).all(axis=1), "outside the input's CRS")
            self.space = like.space
        # Of all the features, in the CRS's own units.
        self.centres = coords
        self._coords = self.space.for_engine(coords)

    def _read(self, source: Any) -> tuple[Features, np.ndarray]:
        run = self._run
        features, centres = read_features(
            source.getFeatures(QgsFeatureRequest(), compat.SKIP_VALIDITY_CHECKS),
            len(self.fields),
            source.featureCount(),
            self.space.geographic,
            compat.temporary_folder(run.context),
            run.stage.reading,
        )
        if run.part(self.parameter).selected_only:
            # A selection comes in no particular order. Unsaved features count down from -1.
            order = np.lexsort((np.abs(features.ids), features.ids < 0))
            return features.taken(order, run.runner.check), centres[order]
        return features, centres

    def _used_geometries(self) -> Iterator[QgsGeometry]:
        return self.features.geometries(self.used, self._run.runner.check)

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
            message = tr("No feature of '{layer}' can be used ({reasons}). Check those values.")
            raise GWRError(message.format(**facts))
        if reasons:
            message = tr("{skipped:,} of {total:,} features of '{layer}' are skipped ({reasons}).")
            self._run.warn_and_hint(message.format(**facts))
        report, key = self._run.report, self.parameter.lower()
        self._run.note_input(self.parameter, self.name)
        report.setting(f"{key}_used", tr("Features used"), len(used))
        report.setting(f"{key}_skipped", tr("Features skipped"), facts["skipped"])
        self._warn_of_wild_places(used)
        with self._naming(used):
            Metric(self.space.plain_metric).check(self._coords[used])
        if self.parameter == "INPUT":
            if QgsWkbTypes.geometryType(self.wkb_type) != compat.POINT:
                report.setting("places", tr("Features are placed at"), "centroids", tr("centroids"))
            self.space.describe(self._coords[used])
            self._run.output_numbers(N_USED=len(used), N_SKIPPED=facts["skipped"])
        return used

    def _warn_of_wild_places(self, used: np.ndarray) -> None:
        places = self.centres[used]
        x, y = places.T
        if self.space.geographic:  # the two sides of 180° are near each other
            x = min(x, x % 360, key=np.std)
        rows = np.flatnonzero(np.isin(x, wild_values(x)) | np.isin(y, wild_values(y)))
        if len(rows):
            message = tr(
                "In '{layer}', {count:,} of the features lie far from all the others, such as "
                "feature {id} at {x:.10g}, {y:.10g}. A coordinate may be missing or mistyped, but "
                "it is used as it is. Move those features, set their geometry to NULL, or filter "
                "them out.",
                layer=self.name,
                count=len(rows),
                id=self.features.ids[used[rows[0]]],
                x=places[rows[0], 0],
                y=places[rows[0], 1],
            )
            self._run.warn_and_hint(message)

    @property
    def coords(self) -> np.ndarray:
        """Of the used features."""
        return self._coords if len(self.used) == len(self._coords) else self._coords[self.used]

    @cached_property
    def travel(self) -> Travel | None:
        """Between the used features of the input, if a kernel is not to go by straight lines."""
        return read_travel(self._run, self)

    @property
    def distances(self) -> Any:
        """As the engine takes them."""
        return self.travel and self.travel.distances

    def check_targets(self, target: Layer) -> None:
        """Once their features are skipped: warn of those that any network does not cover."""
        if isinstance(self.distances, Network) and target is not self:
            warn_of_targets_off_the_network(self._run, self, target, self.distances)

    def find(self, field: str) -> int:
        """The field's index, or -1."""
        exact = self.fields.indexFromName(field)
        return exact if exact >= 0 else self.fields.lookupField(field)

    def real_name(self, field: str) -> str:
        if self.find(field) < 0:
            message = tr("'{layer}' has no field '{field}'. Choose from: {fields}.")
            fields = ", ".join(self.fields.names()[:60])
            raise GWRError(message.format(layer=self.name, field=field, fields=fields))
        name = self.fields.at(self.find(field)).name()
        if name != field and self.fields.indexFromName(f"{field}_1") >= 0:
            message = tr(
                "'{layer}' has no field '{field}', so '{name}' is used. QGIS renames a column "
                "whose name differs from another's only in case: you may mean '{field}_1'."
            )
            self._run.warn_and_hint(message.format(layer=self.name, field=field, name=name))
        return name

    def raw(self, field: str) -> list[Any]:
        index = self.find(self.real_name(field))
        self.fields_read.add(index)
        return self.values_at(index)

    def values_at(self, index: int) -> list[Any]:
        return self.features.whole(self.features.attributes[index], self._run.runner.check)

    def labels(self, field: str) -> list[str | None]:
        return [class_label(value) for value in self.raw(field)]

    def numbers(
        self, field: str, required: bool = True, may_be_classes: bool = False
    ) -> np.ndarray:
        """For every feature, NaN where missing. Such features are skipped if it is ``required``."""
        values = read_numbers(self._run, field, self.raw(field), self.features.ids, may_be_classes)
        if required:
            self.skip(np.isnan(values), f"missing {field}")
        return values

    def table(self, fields: Sequence[str], fewest: int = 1) -> tuple[list[str], np.ndarray]:
        """Their real names, and a column for each, of the features that have them all."""
        names = list(dict.fromkeys(map(self.real_name, fields)))
        if not fewest <= len(names) <= MAX_SUMMARY_FIELDS:
            message = tr("The number of fields is {count}. Choose from {fewest} to {most} of them.")
            raise GWRError(message.format(count=len(names), fewest=fewest, most=MAX_SUMMARY_FIELDS))
        table = np.column_stack([self.numbers(name) for name in names])[self.used]
        self._run.report.setting("fields", tr("Fields"), names)
        return names, table

    def naming_features(self, variables: str = "") -> AbstractContextManager[None]:
        """Reword the engine's errors about a row of the used features."""
        return self._naming(self.used, variables)

    @contextmanager
    def _naming(self, rows: np.ndarray, variables: str = "") -> Iterator[None]:
        try:
            yield
        except RowError as error:
            facts = {"id": self.features.ids[rows[error.row]], "layer": self.name}
            where = tr("Feature {id} of '{layer}'", **facts) + (variables and f" ({variables})")
            raise GWRError(f"{where}: {error.problem}") from None

    @cached_property
    def is_polygons(self) -> bool:
        if QgsWkbTypes.geometryType(self.wkb_type) in (compat.POINT, compat.LINE):
            return False
        shapes = self.features.shapes.at(self.features.one_of_each_shape(self.used))
        return all(geometry.from_wkb(shape).type() == compat.POLYGON for shape in shapes)

    @cached_property
    def rings(self) -> tuple[list[np.ndarray], list[int]]:
        """The rings of the used features, and the number among them of each ring's feature."""
        return _rings(self._used_geometries())

    def places(self, some: np.ndarray | None = None) -> Places:
        """For the report's maps: all the used features, or those with these rising numbers."""
        rows = self.used if some is None else self.used[some]
        drawn = self.is_polygons and len(rows) <= _MOST_DRAWN_POLYGONS
        rings = None
        if drawn and self.crs == self.space.crs:
            shapes = self.features.geometries(rows, self._run.runner.check)
            rings = self.rings if some is None else _rings(shapes)
        coords = self.coords if some is None else self._coords[rows]
        return Places(coords, self.space.geographic, rings)

    def bounds(self) -> tuple[float, ...]:
        """The box around the used features, in the layer's own CRS; it may run past 180°."""
        boxes = (shape.boundingBox() for shape in self._used_geometries())
        edges = np.array([(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in boxes])
        if self.space.geographic:
            across = edges + np.outer(edges[:, 2] <= 0, [360, 0, 360, 0])
            edges = min(edges, across, key=lambda boxes: round(np.ptp(boxes[:, ::2]), 6))
        return (*edges[:, :2].min(axis=0), *edges[:, 2:].max(axis=0))
