"""Holds a run's finished outputs back until all are whole, and then puts them in place."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from qgis.core import QgsProcessingContext

from .....gwr_engine import Cancelled, GWRError
from ...common import main_thread
from ...common.compat import tr
from ...running.sources import LayerSource
from ..files import contents, datasets, failure, tables
from ..files.failure import FileFailure
from ..files.locks import check_replaceable, turn_in
from ..files.other_contents import other_contents
from ..files.staging import Staging, free_name, recover
from . import clashes, loaded_layers
from .errors import writing_to
from .resolving import MEMORY, Destination

Result = TypeVar("Result")
_CANCEL_SECONDS = 0.5
# A map that is still drawing, or a virus scanner, holds a file for a moment.
_RETRY_SECONDS = (0.1, 0.4, 1.5)


@dataclass(frozen=True)
class Finished:
    """``place`` puts a result at its destination, and returns what QGIS opens it by.

    ``keep`` saves it under another name instead, and returns that.
    """

    target: Destination
    place: Callable[[], str]
    keep: Callable[[], Path]


class Delivery:
    """``check`` raises when the run is cancelled. Call ``close`` in the end, whatever happened."""

    def __init__(
        self,
        context: QgsProcessingContext,
        inputs: Sequence[LayerSource],
        check: Callable[[], None],
        warn: Callable[[str], None],
    ) -> None:
        self.targets: dict[str, Destination] = {}
        # By output, the file that waits to be placed, and the name of its table.
        self.staged: dict[str, tuple[Staging, str]] = {}
        # By output, what follows its placing, before another run gets its turn.
        self.after_placing: dict[str, Callable[[], None]] = {}
        # By output, the new name of a file that it has displaced but not destroyed.
        self.set_aside: dict[str, Path] = {}
        self._context, self._inputs, self._check, self._warn = context, inputs, check, warn
        self._stagings: list[Staging] = []
        self._new_folders: list[Path] = []
        self._finished: list[Finished] = []
        self._placed: list[Destination] = []
        # Closing a large GeoPackage builds its index, which nothing can interrupt. That runs
        # here, so that Cancel need not wait for it; the clean-up follows it in turn.
        self._closer = futures.ThreadPoolExecutor(1, "closing")

    def plan(self, targets: Sequence[Destination]) -> Iterator[str]:
        """Check the destinations before any work. Yields warnings."""
        self.targets = {target.name: target for target in targets}
        for target in targets:
            with writing_to(target):
                yield from self._recover(target)
        clashes.check_clashes(targets, self._inputs)
        for target in targets:
            if target.provider != MEMORY:
                with writing_to(target):
                    self._check_writable(target)
                if others := _others_in_words(target):
                    yield tr(
                        "{place} also holds {others}, so that file will be kept under another "
                        "name. To add to it instead, cancel, and write to a named table of it.",
                        place=target,
                        others=others,
                    )

    def _recover(self, target: Destination) -> Iterator[str]:
        if (
            target.path is None
            or not os.path.isdir(target.path.parent)
            or os.path.lexists(target.path)
        ):
            return
        with turn_in(target.path.parent, self._check):
            folder = recover(target.path)
        if folder is not None:
            message = tr(
                "An interrupted run had set {place} aside, and it is put back. "
                "You may delete {folder}."
            )
            yield message.format(place=target.shown, folder=folder)

    def _check_writable(self, target: Destination) -> None:
        path, loaded = target.path, []

        def find_loaded_layers() -> None:
            loaded.extend(loaded_layers.in_project(target, self._context))
            if not (target.appends and target.in_transaction):
                loaded_layers.refuse_edited(target, loaded)

        if path is None or path.exists():
            main_thread.try_now(find_loaded_layers)
        if path is None or (is_device(path) and not target.provider):
            return
        if is_device(path):
            raise FileFailure(tr("it is a device"))
        if path.is_dir() and not (target.table or target.appends):
            raise FileFailure(tr("it is a folder, and a folder is never replaced"))
        self._new_folders += reversed([each for each in path.parents if not os.path.lexists(each)])
        path.parent.mkdir(parents=True, exist_ok=True)
        Staging(path).discard()
        if target.in_transaction and has_content(path):
            tables.check_database(path, target.table)
            return
        for file in datasets.replaced_files(path):
            try:
                check_replaceable(file)
            except FileFailure as error:
                if not (loaded and error.cause == failure.IN_USE):  # our own layers will let go
                    raise

    def check_files(self, target: Destination, trial: Path) -> None:
        """Check again, now that a trial at that path has shown which files the format writes."""
        if target.path is not None:
            written = [target.path.with_name(file.name) for file in trial.parent.iterdir()]
            clashes.check_files(target, written, self.targets.values(), self._inputs)

    def staging(self, path: Path) -> Staging:
        with writing_to(path):
            self._stagings.append(Staging(path))
        return self._stagings[-1]

    def in_background(self, step: Callable[[], Result]) -> Result:
        """Run a step that cannot be interrupted, so that cancelling need not wait for it."""
        future = self._closer.submit(step)
        while not futures.wait([future], 0.05).done:
            self._check()
        return future.result()

    def before_clean_up(self, step: Callable[[], Any]) -> None:
        self._closer.submit(step)

    def add(self, finished: Finished) -> None:
        self._finished.append(finished)

    def withdraw(self, target: Destination) -> None:
        """It is neither placed nor kept."""
        self._finished = [each for each in self._finished if each.target is not target]

    def add_file(
        self, target: Destination, staging: Staging, identifier: str, layer: str = ""
    ) -> None:
        """``layer`` names the new file's table, if it has one."""
        with writing_to(target, staging.folder):
            self.in_background(staging.flush)
        self.staged[target.name] = staging, layer

        def place() -> str:
            with writing_to(target), self.turn(staging):
                self.swap(target, staging, layer)
                self.run_after_placing(target)
            return identifier

        self.add(Finished(target, place, partial(self.keep_aside, staging)))

    def run_after_placing(self, target: Destination) -> None:
        """During ``turn``."""
        if target.name in self.after_placing:
            self.after_placing.pop(target.name)()

    def add_text(self, target: Destination, text: str) -> None:
        path = target.file
        if is_device(path):  # such as /dev/stdout
            with writing_to(target):
                path.write_text(text, encoding="utf-8", errors="replace")
            self.add(Finished(target, lambda: target.shown, lambda: path))
            return
        staging = self.staging(path)
        with writing_to(target, staging.folder):
            staging.path.write_text(text, encoding="utf-8", errors="replace")
        self.add_file(target, staging, target.shown)

    def turn(self, staging: Staging) -> AbstractContextManager[None]:
        return turn_in(staging.target.parent, self.check_until_placed)

    def check_until_placed(self) -> None:
        """Once one output is in place, the others must follow it."""
        if not self._placed:
            self._check()

    def swap(self, target: Destination, staging: Staging, layer: str = "") -> None:
        """During ``turn``."""
        path, others = staging.target, _others_in_words(target)
        kept = free_name(path, "earlier", path.suffix) if others else None
        swap = partial(_with_retries, partial(staging.swap, kept))
        if not os.path.lexists(path) or not (target.provider or kept):
            swap()
            return
        only_table = bool(layer) and len(contents.layer_names(path)) == 1
        change = loaded_layers.Change(layer if only_table else "", kept)
        loaded_layers.swap_under_layers(target, self._context, swap, change)
        if kept is not None:
            self.set_aside[target.name] = kept
            message = tr("The earlier {name}, with {others}, is kept as {kept}.")
            self._warn(message.format(name=path.name, others=others, kept=kept))

    def keep_aside(self, staging: Staging) -> Path:
        with turn_in(staging.target.parent, lambda: None):
            return staging.keep_aside()

    def deliver(self) -> dict[str, str]:
        """Put everything in place; first the layers, which are likeliest to be refused."""
        self._check()
        identifiers = {}
        while self._finished:
            finished = self._finished[0]
            identifiers[finished.target.name] = finished.place()
            self._placed.append(self._finished.pop(0).target)
        return identifiers

    def rescue(self) -> list[str]:
        """After a failure, save what was finished. Returns sentences that say where it all is."""
        written = [target for target in self._placed if not target.temporary]
        notes = [tr("'{output}' is written, at {place}.", output=t.label, place=t) for t in written]
        for finished in self._finished:
            if finished.target.temporary:
                continue
            try:
                note = tr("The finished '{output}' is kept as {place}.")
                notes.append(note.format(output=finished.target.label, place=finished.keep()))
            except (GWRError, Cancelled, OSError):
                message = tr("'{output}' could not be saved elsewhere.")
                notes.append(message.format(output=finished.target.label))
        return notes

    def close(self, cancelled: bool) -> None:
        """Remove the working files. If the run was ``cancelled``, wait only briefly for that."""
        cleaning = [self._closer.submit(staging.discard) for staging in self._stagings]
        for folder in [] if self._placed else reversed(self._new_folders):
            cleaning.append(self._closer.submit(folder.rmdir))  # it fails unless empty
        self._closer.shutdown(wait=False)
        self._finished.clear()  # they hold the features, and this object
        self.after_placing.clear()
        futures.wait(cleaning, _CANCEL_SECONDS if cancelled else None)


def _others_in_words(target: Destination) -> str:
    """What else is in a file that is replaced as a whole, as a list in words."""
    if target.path is None or target.table or target.appends:
        return ""
    names = other_contents(target.path, target.stored_name)
    return ", ".join(names[:20]) + (", …" if len(names) > 20 else "")


def is_device(path: Path) -> bool:
    return path.exists() and not (path.is_file() or path.is_dir())


def has_content(path: Path) -> bool:
    return path.is_dir() or (path.is_file() and path.stat().st_size > 0)


def _with_retries(swap: Callable[[], None]) -> None:
    for pause in _RETRY_SECONDS:
        try:
            return swap()
        except (OSError, FileFailure) as error:
            if failure.as_failure(error).cause != failure.IN_USE:
                raise
        time.sleep(pause)
    return swap()
