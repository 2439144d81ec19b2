"""How a finished layer reaches each kind of destination."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

from qgis.core import QgsProcessingException, QgsVectorLayer
from qgis.PyQt import sip

from .....gwr_engine import Runner
from ...common import compat
from ...common.compat import tr
from ..destinations import loaded_layers
from ..destinations.delivery import Finished, has_content
from ..destinations.errors import WriteError, writing_to
from ..destinations.formats import Format
from ..destinations.resolving import MEMORY, Destination
from ..files import contents, failure, tables
from ..files.failure import FileFailure
from ..files.stored import read_back
from ..run import Run
from . import databases
from .checking import Verified, check_layer, read_through_qgis
from .layer_files import layer_options, write_layer
from .layout import Layout


class Route:
    """``send`` readies the layer, and leaves the last step to the run's delivery."""

    def __init__(self, run: Run, target: Destination, layout: Layout) -> None:
        self._run, self._delivery, self._target, self._layout = run, run.delivery, target, layout
        self._runner = run.stage.writing

    def send(self) -> Verified | None:
        """Returns what was stored, if that is known by now."""
        target, path = self._target, self._target.path
        if target.provider == MEMORY:
            self._to_memory()
        elif target.in_transaction and target.appends:
            self._place_later(self._append_in_database)
        elif path is None:
            self._place_later(
                self._to_postgis if target.provider == "postgres" else self._to_other_server
            )
        elif target.appends or (target.table and not target.in_transaction):
            self._place_later(lambda: self._change_a_copy(path))
        else:
            return self._to_file(path)
        return None

    def _place_later(self, place: Callable[[], str]) -> None:
        def place_or_explain() -> str:
            with writing_to(self._target):
                return place()

        self._delivery.add(Finished(self._target, place_or_explain, self._keep_as_geopackage))

    def _to_memory(self) -> None:
        run, layout, name = self._run, self._layout, self._target.name
        values = {name: run.parameters.get(name) or "memory:"}
        with writing_to(tr("the temporary layer")):
            try:
                sink, identifier = run.algorithm.parameterAsSink(
                    values, name, run.context, *layout.schema
                )
            except QgsProcessingException as error:
                raise FileFailure(str(error)) from None
            databases.fill(sink, layout, self._runner)
            layer = run.context.getMapLayer(identifier)
            if layer.isSpatial() and layer.crs() != layout.table.crs:
                layer.setCrs(layout.table.crs)  # it was made from the code alone, with no epoch
            check_layer(read_through_qgis(layer, self._runner), layout)
        run.results[name] = identifier

    def _to_file(self, path: Path) -> Verified:
        delivery, target = self._delivery, self._target
        staging = delivery.staging(path)
        try:
            with writing_to(target, staging.folder):
                stored = write_layer(delivery, target, self._layout, staging.path, self._runner)
        except WriteError as error:
            if error.cause == failure.OTHER and target.driver != "GPKG":
                self._place_later(str)  # never placed, since the run fails; but it can be kept
            raise
        # QGIS finds a plain SQLite table only by its name.
        named = target.layer_name or (
            target.driver == "SQLite" and self._layout.table.wkb_type == compat.WKB_NONE
        )
        identifier = f"{target.shown}|layername={stored.name}" if named else target.shown
        if target.provider == "spatialite":
            identifier = target.text
        if not target.table:
            delivery.add_file(target, staging, identifier, stored.name)
            return stored

        def place() -> str:
            """Copy the staged table into the database, or make the staged file that database."""
            options = layer_options(target, self._layout) | {"LAUNDER": "NO"}
            with writing_to(target, staging.folder), delivery.turn(staging):
                if not has_content(path):
                    staging.flush()
                    delivery.swap(target, staging)
                    delivery.run_after_placing(target)
                    return identifier
                listed = [f"{name}={value}" for name, value in options.items()]
                tables.replace_table(
                    path, staging.path, stored.name, listed, delivery.check_until_placed
                )
                delivery.run_after_placing(target)
            loaded_layers.refresh(target, self._run.context)
            return identifier

        delivery.add(Finished(target, place, lambda: delivery.keep_aside(staging)))
        return stored

    def _change_a_copy(self, path: Path) -> str:
        """For formats without transactions."""
        delivery, target = self._delivery, self._target
        staging = delivery.staging(path)
        with writing_to(target, staging.folder), delivery.turn(staging):
            staging.copy_target()
            if target.appends:
                self._append_to_copy(staging.path)
            else:
                others = set(contents.layer_names(staging.path))
                verified = write_layer(delivery, target, self._layout, staging.path, self._runner)
                self._run.warn(*verified.notes)
                if not others <= set(contents.layer_names(staging.path)):
                    raise FileFailure(tr("the format cannot keep the file's other layers"))
            staging.flush()
            delivery.swap(target, staging)
        return str(target)

    def _append(self, layer: QgsVectorLayer) -> None:
        run = self._run
        run.warn(*databases.append(layer, self._target, self._layout, run.context, self._runner))

    def _append_to_copy(self, copy: Path) -> None:
        target = self._target
        before = read_back(copy, target.layer_name).count
        layer = databases.open_to_append(target, copy)
        try:
            self._append(layer)
        finally:
            sip.delete(layer)
        # A multipart feature becomes several in a layer of single parts.
        if read_back(copy, target.layer_name).count < before + self._layout.table.count:
            raise FileFailure(tr("it did not take every feature"))

    def _append_in_database(self) -> str:
        target, context = self._target, self._run.context
        layer = databases.open_to_append(target)
        self._append(layer)
        loaded_layers.refresh(target, context)
        if target.path is not None and target.text == target.uri:
            return str(target)
        return context.temporaryLayerStore().addMapLayer(layer).id()

    def _to_postgis(self) -> str:
        table = databases.PostgisTable(self._target)
        with table.filled(self._layout, self._runner) as verified:
            self._delivery.check_until_placed()
            table.replace_with(verified.name)
        self._run.warn(*verified.notes)
        loaded_layers.refresh(self._target, self._run.context)
        return self._target.text

    def _to_other_server(self) -> str:
        target, layout = self._target, self._layout
        identifier = databases.write_directly(target, layout, self._run.context, self._runner)
        self._run.warn(*databases.check_written(target, layout, Runner()))
        return identifier

    def _keep_as_geopackage(self) -> Path:
        # Not Processing's temporary folder, which goes when QGIS closes.
        folder = compat.own_temporary_folder(self._run.context) or tempfile.gettempdir()
        usual = self._target.path or Path(folder, "gwr_result")
        staging = self._delivery.staging(usual.with_suffix(".gpkg"))
        target = Destination(self._target.name, self._target.label, "", "ogr", driver="GPKG")
        with writing_to(staging.target, staging.folder):
            layout = Layout(self._layout.table, Format("GPKG"))
            write_layer(self._delivery, target, layout, staging.path, Runner())
        return self._delivery.keep_aside(staging)
