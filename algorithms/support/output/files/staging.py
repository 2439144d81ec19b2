"""Builds a data set in a folder beside its destination, and swaps it in when it is whole."""

from __future__ import annotations

import os
import shutil
import stat
import uuid
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from . import datasets
from .failure import FileFailure, as_failure
from .locks import check_replaceable

PREFIX = ".gwr-"
_EARLIER = "earlier"


class Staging:
    """Write the data set at ``path``, and working files in ``scratch()``.

    Call ``swap``, ``keep_aside`` and ``recover`` only during ``locks.turn_in`` the folder.
    """

    def __init__(self, target: Path) -> None:
        self.target = target
        # Not tempfile: on Windows it retries without end where it may not write, and from
        # Python 3.12.4 it makes files that only their owner can read.
        self.folder = target.parent / f"{PREFIX}{uuid.uuid4().hex[:8]}"
        self.path = self.folder / "new" / target.name
        self._holds_only_copy = False
        self._numbers = count()
        self.folder.mkdir()
        try:
            self.path.parent.mkdir()
        except OSError:
            self.discard()
            raise

    def scratch(self) -> Path:
        """A new, empty folder."""
        folder = self.folder / str(next(self._numbers))
        folder.mkdir()
        return folder

    def copy_target(self) -> None:
        """Start from the data set that is there, in order to add to it."""
        for file in datasets.replaced_files(self.target):
            (shutil.copytree if file.is_dir() else shutil.copyfile)(
                file, self.path.with_name(file.name)
            )

    def flush(self) -> None:
        """Put the new files on the disk, so that a power cut after the swap leaves them whole."""
        for file in filter(Path.is_file, self.path.parent.rglob("*")):
            with file.open("r+b") as opened:
                os.fsync(opened.fileno())

    def swap(self, keep_as: Path | None = None) -> None:
        """Replace the target, which may live on as ``keep_as``. An exception changes no file."""
        copies = []
        try:
            if keep_as is not None:
                for file in datasets.replaced_files(self.target):
                    copies.append(file.with_name(keep_as.stem + file.name[len(self.target.stem) :]))
                    _duplicate(file, copies[-1])
            self._replace()
        except BaseException:
            for copy in copies:
                with suppress(OSError):
                    copy.unlink()
            raise

    def _replace(self) -> None:
        new = datasets.placing_order(self.path.parent.iterdir(), self.target)
        places = [self.target.with_name(file.name) for file in new]
        foreign = datasets.foreign_file(self.target, places)
        if foreign is not None:
            raise FileFailure(f"{foreign[0].name} belongs to another data set")
        old = datasets.distinct([*datasets.replaced_files(self.target), *places])
        for file in old:
            check_replaceable(file)
        for file, place in zip(new, places):
            if place.is_file():
                with suppress(OSError):  # some file systems have no modes
                    shutil.copymode(place, file)
        journalled = any(file.name.endswith(datasets.JOURNALS) for file in old)
        if len(new) == 1 and not (journalled or self.target.is_dir()):
            # One rename does it, so the earlier file is in place until the new one is.
            old = [file for file in old if not datasets.same_file(file, self.target)]
        self._exchange(datasets.placing_order(old, self.target)[::-1], new)

    def _exchange(self, old: list[Path], new: list[Path]) -> None:
        """Several files cannot change at once, so a whole copy of the earlier ones waits here."""
        earlier, copying = self.folder / _EARLIER, self.scratch()
        for file in old:
            _duplicate(file, copying / file.name)
        copying.rename(earlier)
        removed, placed = [], []
        try:
            for file in old:
                file.rename(self.scratch() / file.name)
                removed.append(earlier / file.name)
            for file in new:
                file.replace(self.target.with_name(file.name))
                placed.append(file)
        except BaseException:
            self._undo(removed, placed)
            raise
        finally:
            if not self._holds_only_copy:
                with suppress(OSError):
                    earlier.rename(copying)

    def _undo(self, removed: list[Path], placed: list[Path]) -> None:
        self._holds_only_copy = True
        try:
            for file in reversed(placed):
                self.target.with_name(file.name).replace(file)
            _restore(removed, self.target)
        except OSError as error:
            reason = f"{as_failure(error)}; the earlier files are in {self.folder / _EARLIER}"
            raise FileFailure(reason, as_failure(error).cause) from None
        self._holds_only_copy = False

    def keep_aside(self) -> Path:
        """Give the new data set a free name beside the target, and return its path."""
        single = len(list(self.path.parent.iterdir())) == 1
        # Several files may name one another, so they get a folder and keep their names.
        free = free_name(self.target, "kept", self.target.suffix if single else "")
        try:
            (self.path if single else self.path.parent).rename(free)
        except OSError:
            self._holds_only_copy = True
            return self.path
        return free if single else free / self.path.name

    def discard(self) -> None:
        if not self._holds_only_copy:
            shutil.rmtree(self.folder, ignore_errors=True)


def free_name(path: Path, label: str, suffix: str) -> Path:
    """Beside the path, with the label added; no data set has any of its files."""
    names = (f"{path.stem}_{label}{f'_{n}' if n > 1 else ''}{suffix}" for n in count(1))
    return next(each for each in map(path.with_name, names) if not datasets.existing_files(each))


def recover(target: Path) -> Path | None:
    """Put back a data set whose replacement was killed midway. Returns that run's folder."""
    if os.path.lexists(target):
        return None
    for earlier in target.parent.glob(f"{PREFIX}*/{_EARLIER}"):
        # Once the new main file has left, the swap was complete.
        if (earlier / target.name).exists() and (earlier.parent / "new" / target.name).exists():
            for file in datasets.replaced_files(target):
                file.unlink()
            _restore(earlier.iterdir(), target)
            earlier.rename(earlier.with_name("restored"))
            return earlier.parent
    return None


def _restore(copies: Iterable[Path], target: Path) -> None:
    for copy in datasets.placing_order(copies, target):
        if not os.path.lexists(target.with_name(copy.name)):
            _duplicate(copy, target.with_name(copy.name))


def _duplicate(file: Path, copy: Path) -> None:
    """As a second name of the same file, which takes no room, where the file system allows."""
    mode = file.lstat().st_mode
    if stat.S_ISLNK(mode):
        copy.symlink_to(os.readlink(file))
    elif stat.S_ISDIR(mode):
        shutil.copytree(file, copy, copy_function=lambda a, b: _duplicate(Path(a), Path(b)))
    else:
        try:
            os.link(file, copy)
        except OSError:
            shutil.copyfile(file, copy)  # not copy2, which Wine lacks from Python 3.12
            shutil.copystat(file, copy)
