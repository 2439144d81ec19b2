"""Compares what was read back with what was to be written, before it is delivered."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsFeatureRequest, QgsVectorLayer

from .....gwr_engine import Runner
from ...common import compat, positions
from ...common.compat import tr
from ...common.crs import wkt_of
from ..destinations.formats import Format
from ..files.failure import FileFailure
from ..files.stored import StoredFeature, StoredLayer, sampled_rows
from .layout import Layout, as_text
from .same_values import is_beyond_format, is_same

# In metres. Two ways between one pair of datums differ by less than the first, and a datum's
# shift is less than the second.
_SAME_PLACE, _LARGEST_DATUM_SHIFT = 5, 5000


@dataclass(frozen=True)
class Verified:
    """The layer's name and its fields' names as they are stored, and what is worth a warning."""

    name: str
    fields: Sequence[str]
    notes: Sequence[str]


def read_through_qgis(layer: QgsVectorLayer, runner: Runner) -> StoredLayer:
    """For a new layer that is no file."""
    if not layer.isValid():
        raise FileFailure(tr("what was written cannot be read back"))
    count = layer.featureCount()
    rows = sampled_rows(count)
    if layer.providerType() == "memory":  # it numbers its features from 1
        sample = [layer.getFeature(row + 1) for row in rows]
    else:
        sample, features = [], layer.getFeatures(QgsFeatureRequest())
        for skipped in (np.diff(rows, prepend=-1) - 1).tolist():
            for _ in islice(features, skipped):
                runner.check()
            sample += islice(features, 1)
        features.close()
    crs = wkt_of(layer.crs()) if layer.isSpatial() else None
    return StoredLayer(layer.name(), count, layer.fields().names(), crs, list(map(_stored, sample)))


def _stored(feature: QgsFeature) -> StoredFeature:
    box = feature.geometry().boundingBox()
    edges = (box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum())
    return StoredFeature(feature.attributes(), None if feature.geometry().isEmpty() else edges)


def check_layer(stored: StoredLayer, layout: Layout) -> Verified:
    """Raises :class:`FileFailure`: writers say nothing when they drop or misplace a value."""
    if stored.count != layout.table.count:
        facts = {"kept": max(stored.count, 0), "count": layout.table.count}
        raise FileFailure(tr("it took {kept:,} of {count:,} features", **facts))
    columns, runner = _columns(layout.fields.names(), stored.fields), Runner()
    sample = layout.taken(np.array(sampled_rows(stored.count), int), runner.check)
    written = [feature for chunk in sample.features(runner) for feature in chunk]
    notes = _check_values(sample, stored, columns)
    if stored.crs is not None:
        notes += _check_places(written, stored, layout)
    return Verified(stored.name, [stored.fields[column] for column in columns], notes)


def _check_values(sample: Layout, stored: StoredLayer, columns: Sequence[int]) -> list[str]:
    """Returns a warning if the format has changed what it cannot hold."""
    rows = (row for _, chunk in sample.chunks(Runner()) for row in zip(*chunk))
    changes: dict[str, str] = {}
    for number, row, feature in zip(sample.table.features.ids.tolist(), rows, stored.sample):
        for name, written, column in zip(sample.usual_names, row, columns):
            if not is_same(written, feature.values[column], sample.format):
                change = _changed_value(name, number, written, feature.values[column])
                if not is_beyond_format(written, sample.format):
                    raise FileFailure(change)
                changes.setdefault(name, change)
    message = tr(
        "The format {format} changes some values of {names}: {example}. A GeoPackage keeps them."
    )
    return _change_warning(message, changes, format=sample.format.title)


def check_appended(layer: QgsVectorLayer, added: Sequence[QgsFeature]) -> list[str]:
    """Returns a warning, and refuses nothing: the layer's fields are as their owner wants them."""
    sample = {added[row].id(): added[row] for row in sampled_rows(len(added))}
    any_format = Format("")
    changes: dict[str, str] = {}
    for found in layer.getFeatures(QgsFeatureRequest().setFilterFids(list(sample))):
        pairs = zip(sample[found.id()].attributes(), found.attributes())
        for name, (written, stored) in zip(layer.fields().names(), pairs):
            # A NULL may have been left for the layer's default.
            if not (compat.is_null(written) or is_same(written, stored, any_format)):
                changes.setdefault(name, _changed_value(name, found.id(), written, stored))
    message = tr("Appending has changed some values of {names}: {example}. Check the field's type.")
    return _change_warning(message, changes)


def _change_warning(message: str, changes: Mapping[str, str], **facts: str) -> list[str]:
    """``changes`` has an example for each field."""
    names, example = ", ".join(list(changes)[:12]), next(iter(changes.values()), "")
    return [message.format(names=names, example=example, **facts)] if changes else []


def _changed_value(field: str, feature: int, written: Any, found: Any) -> str:
    old, new = (
        "NULL" if compat.is_null(value) else reprlib.repr(as_text(value))
        for value in (written, found)
    )
    message = tr("the field '{field}' of feature {id} reads back as {new}, and not {old}")
    return message.format(field=field, id=feature, old=old, new=new)


def _columns(ours: Sequence[str], stored: Sequence[str]) -> list[int]:
    """Where each of our fields is. A format may respell names, and put its own fields first."""
    places: dict[int, int] = {}
    free = dict(enumerate(stored))
    for spelling in (str, lambda name: re.sub(r"\W", "_", name).casefold()):
        spelled = {spelling(name): at for at, name in free.items()}
        for number, name in enumerate(ours):
            if number not in places and spelling(name) in spelled:
                places[number] = spelled.pop(spelling(name))
                del free[places[number]]
    unplaced = [number for number in range(len(ours)) if number not in places]
    places |= zip(reversed(unplaced), reversed(free))
    if len(places) < len(ours):
        facts = {"kept": len(places), "count": len(ours)}
        raise FileFailure(tr("it took {kept:,} of {count:,} fields", **facts))
    return [places[number] for number in range(len(ours))]


def _check_places(written: Iterable[QgsFeature], stored: StoredLayer, layout: Layout) -> list[str]:
    """The first vertex of each geometry must lie in the stored one's box."""
    ids, boxes, vertices = [], [], []
    for feature, found in zip(written, stored.sample):
        for vertex in islice(feature.geometry().vertices(), 1):
            if np.isfinite([vertex.x(), vertex.y()]).all():
                ids.append(feature.id())
                boxes.append(found.box or (np.nan,) * 4)
                vertices.append((vertex.x(), vertex.y()))
    if not vertices:
        return []
    wkt, notes, places = wkt_of(layout.table.crs), [], np.array(vertices)
    if layout.format.is_in_wgs_84 and wkt:
        places = np.array(positions.in_wgs_84(wkt, vertices) or vertices)
    else:
        notes = check_crs(wkt, stored.crs or "", vertices[0], layout.format)
    slack = layout.format.coordinate_tolerance + 1e-12 * np.abs(places)
    edges = np.array(boxes)
    inside = ((edges[:, ::2] <= places + slack) & (places - slack <= edges[:, 1::2])).all(axis=1)
    if not inside.all():
        raise FileFailure(tr("feature {id} is not where it was", id=ids[inside.argmin()]))
    return notes


def check_crs(wkt: str, stored_wkt: str, place: Sequence[float], form: Format) -> list[str]:
    """Raises :class:`FileFailure` if the CRS is lost. Returns a warning if its datum is."""
    metres = positions.displacement(wkt, stored_wkt, place) if wkt else 0.0
    if metres > _LARGEST_DATUM_SHIFT:
        raise FileFailure(tr("it does not keep their CRS"))
    if metres <= _SAME_PLACE:
        return []
    message = tr(
        "The format {format} does not keep the datum of this CRS, which moves the result on the "
        "map by about {metres:,.0f} m. Set the layer's CRS to the input's, or write a GeoPackage "
        "or GeoTIFF."
    )
    return [message.format(format=form.title, metres=metres)]
