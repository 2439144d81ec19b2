"""The one way out: a layer of the input's features with new fields, or a table of our own.

Make an output before the work. It tries its format at once, and refuses what that cannot hold.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsDataSourceUri

from .....gwr_engine import GWRError, Runner
from ....reports.paper.table import as_plain_text
from ...common import compat
from ...common.compat import tr
from ...reading.features import plain_features
from ...reading.layer import Layer
from ..destinations import formats
from ..destinations.errors import WriteError, writing_to
from ..files import failure
from ..files.staging import Staging
from ..run import Run
from ..styling.fields import blank_layer, decimals_of, fingerprint_of
from ..styling.presentation import Presentation
from . import databases
from .earlier_results import find_earlier_results, kind_of
from .layer_files import write_layer
from .layout import Layout
from .routes import Route
from .table import Column, Table, empty_profile


class _Output:
    def __init__(self, run: Run) -> None:
        self._run, self._target = run, run.delivery.targets["OUTPUT"]
        self._format = formats.Format(self._target.driver or self._target.provider)

    def _layout(self, table: Table) -> Layout:
        target, taken = self._target, []
        if target.provider == "postgres" and not target.appends:
            taken = [QgsDataSourceUri(target.uri).geometryColumn() or "geom"]
        return Layout(table, self._format, taken, new_file=not (target.table or target.appends))

    def _try_format(self, sample: Table) -> None:
        """Write a few features as the result will be written."""
        target, ones = self._target, np.ones(sample.count)
        texts = np.full(sample.count, "ok", dtype=object)
        columns = [Column("b", ones / 3), Column("n", ones, int), Column("status", texts, str)]
        sample = replace(sample, columns=columns)
        if target.appends:
            with writing_to(target):
                databases.open_to_append(target)
            return
        if target.path is None and target.provider != "postgres":
            return
        staging = None if target.path is None else self._run.delivery.staging(target.path)
        refusal = self._refusal(sample, staging)
        if refusal is None:
            return
        message = tr(
            "The format {format} cannot hold all the layer's fields together ({reason}). "
            "Remove some, or choose another format."
        )
        facts = {"format": self._format.title, "reason": refusal.reason, "place": target}
        if self._refusal(sample.with_fields([]), staging) is not None:
            if target.path is None or target.driver == "GPKG":
                raise refusal
            message = tr(
                "Could not write {place}: the format {format} cannot hold these features with "
                "their results ({reason}). Write a GeoPackage (.gpkg)."
            )
            raise GWRError(message.format(**facts))
        for number, field in enumerate(sample.own):
            if alone := self._refusal(sample.with_fields([number]), staging):
                facts |= {"field": field.name(), "reason": alone.reason}
                message = tr(
                    "The field '{field}' cannot go into the format {format} ({reason}). "
                    "Rename or remove the field, or choose another format."
                )
                break
        raise GWRError(message.format(**facts))

    def _refusal(self, sample: Table, staging: Staging | None) -> WriteError | None:
        """What the format says against the sample. Any other failure is raised."""
        run, target = self._run, self._target
        layout, runner = self._layout(sample), Runner(cancelled=run.feedback.isCanceled)
        try:
            with writing_to(target, staging.folder if staging else None):
                if staging is None:
                    with databases.PostgisTable(target).filled(layout, runner):
                        return None
                trial = staging.scratch() / staging.path.name
                write_layer(run.delivery, target, layout, trial, runner)
        except WriteError as error:
            if error.cause != failure.OTHER:
                raise
            return error
        run.delivery.check_files(target, trial)
        return None

    def _write(self, table: Table) -> dict[str, str]:
        run, layout = self._run, self._layout(table)
        run.phase(tr("Writing the output"))
        run.warn(*layout.notes)
        verified, names = Route(run, self._target, layout).send(), layout.fields.names()
        if verified is not None:
            names = verified.fields  # some formats respell them
            run.warn(*verified.notes)
        renamed = [(old, new) for old, new in zip(layout.usual_names, names) if old != new]
        if renamed:
            mapping = ", ".join(f"{old} → {new}" for old, new in renamed)
            run.inform(tr("Names that are taken or too long were changed: {list}", list=mapping))
            run.report.renamed_fields = renamed
        new = dict(zip(layout.usual_names[len(table.own) :], names[len(table.own) :]))
        decimal = {each.name: each.values for each in table.columns if each.kind is float}
        run.presentations["OUTPUT"] = Presentation(
            blank=partial(blank_layer, layout.fields, names, table.wkb_type, table.count),
            fingerprint=fingerprint_of(decimal, new),
            names=dict(renamed) | new,
            aliases={new[each.name]: each.alias(new[each.name]) for each in table.columns},
            decimals=decimals_of(decimal, new),
        )
        return new


class LayerOutput(_Output):
    """Every feature of a layer, with new fields."""

    def __init__(self, run: Run, layer: Layer) -> None:
        super().__init__(run)
        self._layer, features = layer, layer.features
        own = list(layer.fields)
        profiles = list(map(empty_profile, own))
        self._table = Table(features, layer.wkb_type, layer.crs, own, profiles)
        for rows in self._table.chunks():
            run.runner.check()
            for index, profile in enumerate(profiles):
                profile.add(self._table.own_values(index, rows))
        sample = np.array([0])
        if self._target.path is not None:
            sample = np.union1d(sample, features.one_of_each_shape(np.arange(len(features))))
        self._try_format(self._table.taken(sample, run.runner.check))

    def write(self, columns: Sequence[Column], status: np.ndarray) -> dict[str, str]:
        """These hold a value per used feature. Returns each new field's name by its usual one."""
        layer = self._layer
        everyone = layer.status.copy()
        everyone[layer.used] = status
        columns = [_for_every_feature(column, layer) for column in columns]
        columns.append(Column("status", everyone, str))
        table, in_the_way = self._without_earlier_results(replace(self._table, columns=columns))
        names = self._write(table)
        self._warn_of_taken_names(table, names, in_the_way)
        return names

    def _without_earlier_results(self, table: Table) -> tuple[Table, bool]:
        """Also returns whether results of the same kind stay. Those that the run reads do."""
        run, layer = self._run, self._layer
        model_fields = [each.name for model in run.algorithm.known_models for each in model.fields]
        kind = kind_of([(each.name, each.kind is not str) for each in table.columns], model_fields)
        found = find_earlier_results(table.own, model_fields, layer.values_at)
        earlier = [each.indexes for each in found if each.kind == kind]
        going = [each for each in earlier if not layer.fields_read.intersection(each)]
        if not (going and run.flag("REPLACE_RESULTS")):
            return table, bool(earlier)
        gone = {index for each in going for index in each}
        names = [table.own[index].name() for index in sorted(gone)]
        run.report.setting("replaced_fields", tr("Earlier results replaced"), names)
        run.inform(tr("The results of an earlier run are replaced: {list}", list=", ".join(names)))
        kept = [index for index in range(len(table.own)) if index not in gone]
        return table.with_fields(kept), len(going) < len(earlier)

    def _warn_of_taken_names(self, table: Table, names: dict[str, str], earlier: bool) -> None:
        taken = {field.name().casefold() for field in table.own}
        # Every result has a status, and nobody takes one for a finding.
        moved = [name for name in names if name.casefold() in taken and name != "status"]
        if not moved:
            return
        shown = sorted(moved, key=lambda name: not name.startswith(("b_", "resid")))[:6]
        more = ", …" if len(moved) > len(shown) else ""
        old, new = ", ".join(shown) + more, ", ".join(names[name] for name in shown) + more
        message = tr(
            "The input already has the fields {old}, and they keep their old values. "
            "The new results are in {new}."
        ).format(old=old, new=new)
        if earlier and not self._run.flag("REPLACE_RESULTS"):
            message += " " + tr(
                "To replace an earlier run's, tick 'Replace earlier results' (REPLACE_RESULTS)."
            )
        self._run.warn(message)


class TableOutput(_Output):
    """Rows of our own; with a ``crs``, they are points."""

    def __init__(self, run: Run, crs: QgsCoordinateReferenceSystem | None = None) -> None:
        super().__init__(run)
        self._crs = crs
        self._try_format(self._table(1, None if crs is None else np.zeros((1, 2))))

    def _table(self, count: int, points: np.ndarray | None) -> Table:
        wkb_type = compat.WKB_NONE if points is None else compat.WKB_POINT
        crs = self._crs or QgsCoordinateReferenceSystem()
        features = plain_features(count, points, compat.temporary_folder(self._run.context))
        return Table(features, wkb_type, crs)

    def write(self, columns: Sequence[Column], points: np.ndarray | None = None) -> dict[str, str]:
        """Returns each field's name by its usual one."""
        if self._target.driver == "CSV":
            columns = [_without_formulas(column) for column in columns]
        return self._write(replace(self._table(len(columns[0].values), points), columns=columns))


def _for_every_feature(column: Column, layer: Layer) -> Column:
    """From a value per used feature to one per feature."""
    if len(layer.used) == len(layer.features):
        return column
    values = np.full(len(layer.features), None if column.kind is str else np.nan)
    values[layer.used] = column.values
    return replace(column, values=values)


def _without_formulas(column: Column) -> Column:
    if column.kind is not str:
        return column
    texts = [as_plain_text(value) for value in column.values]
    return replace(column, values=np.array(texts, dtype=object))
