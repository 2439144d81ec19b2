"""Stores a result's styles with it, so that it opens styled anywhere, also without the plugin."""

from __future__ import annotations

from functools import partial

from qgis.PyQt import sip
from qgis.PyQt.QtXml import QDomDocument

from ...common.compat import tr
from ..destinations.errors import WriteError, writing_to
from ..destinations.resolving import MEMORY, Destination
from ..files import failure, style_files
from ..files.failure import FileFailure
from ..run import Run
from ..styling.presentation import RECORD, Presentation, apply_style, describe_fields, renderers_for


def _as_qml(presentation: Presentation, first_only: bool) -> dict[str, str]:
    """From a layer of its own, since the project's belong to the main thread."""
    layer, texts = presentation.blank(), {}
    try:
        describe_fields(layer, presentation)
        styles = dict(list(presentation.styles.items())[: 1 if first_only else None])
        for name, renderer in renderers_for(layer, styles).items():
            apply_style(layer, name, renderer)
            document = QDomDocument()
            layer.exportNamedStyle(document)
            texts[name] = document.toString(-1)
    finally:
        sip.delete(layer)
    return texts


def _holds_styles(target: Destination) -> bool:
    return target.driver == "GPKG" and target.provider != "gdal"


def _styled(run: Run) -> list[tuple[Destination, Presentation]]:
    pairs = (
        (run.delivery.targets[name], presentation)
        for name, presentation in run.presentations.items()
    )
    return [
        (to, presentation)
        for to, presentation in pairs
        if presentation.styles and to.path and not to.appends
    ]


def _unstyled(run: Run, target: Destination, reason: object) -> None:
    message = tr("{place} is written without its style: {reason}.", place=target, reason=reason)
    run.feedback.pushWarning(message)


def store_styles(run: Run) -> None:
    """Into a new GeoPackage now, and else as soon as the output is in place.

    A temporary layer gets its record alone, for the next step of a model or a script.
    """
    for name, presentation in run.presentations.items():
        if run.delivery.targets[name].provider == MEMORY:
            run.context.getMapLayer(run.results[name]).setCustomProperty(
                RECORD, presentation.record
            )
    for target, presentation in _styled(run):
        if _holds_styles(target) and not target.table:
            _store_inside(run, target, _as_qml(presentation, first_only=False))
        elif _holds_styles(target) or not target.table:  # a .qml would style every table
            styles = _as_qml(presentation, first_only=not target.table)
            run.delivery.after_placing[target.name] = partial(_store_later, run, target, styles)


def _store_inside(run: Run, target: Destination, styles: dict[str, str]) -> None:
    staging, table = run.delivery.staged[target.name]
    try:
        with writing_to(target, staging.folder):
            style_files.store_in_geopackage(staging.path, table, styles)
            run.delivery.in_background(staging.flush)
    except WriteError as error:
        if error.cause == failure.DISK:  # the file may no longer be whole
            run.delivery.withdraw(target)
            raise
        _unstyled(run, target, error.reason)


def _store_later(run: Run, target: Destination, styles: dict[str, str]) -> None:
    """By then no failure may fail the run."""
    try:
        if target.table:
            style_files.store_in_geopackage(target.file, target.table, styles)
        for text in () if target.table else styles.values():
            style_files.store_beside(target.file, text)
    except (FileFailure, OSError) as error:
        _unstyled(run, target, failure.as_failure(error))
