"""Keeps arrays in a temporary file once they are many, which leaves the memory to the fit."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Callable
from typing import IO

import numpy as np

from ....gwr_engine import GWRError
from ..common.compat import tr

# Gives the array's part from one position to another.
Kept = Callable[[int, int], np.ndarray]
_MOST_BYTES_IN_MEMORY = 4 * 2**20


class Spool:
    """For one thread at a time. If the disk takes no more, the rest stays in memory."""

    def __init__(self, bytes_in_memory: int = _MOST_BYTES_IN_MEMORY, folder: str = "") -> None:
        self.folder = folder or tempfile.gettempdir()
        self._room, self._end, self._refused = bytes_in_memory, 0, False
        self._file: IO[bytes] | None = None

    def keep(self, array: np.ndarray) -> Kept:
        """The array has one dimension."""
        self._room -= array.nbytes
        if self._room >= 0 or self._refused or not self._wrote(array):
            return lambda start, stop: array[start:stop]
        at, kind, count = self._end, array.dtype, len(array)
        self._end += array.nbytes

        def read(start: int, stop: int) -> np.ndarray:
            size = (min(stop, count) - start) * kind.itemsize
            return np.frombuffer(self._read(at + start * kind.itemsize, size), kind)

        return read

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            # The system removes it on closing, also if QGIS is killed.
            self._file = tempfile.TemporaryFile(buffering=0, prefix="gwr_", dir=self.folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        return self._file

    def _wrote(self, array: np.ndarray) -> bool:
        try:
            file = self._opened()
            file.seek(self._end)
            self._refused = file.write(array.tobytes()) != array.nbytes
        except OSError:
            self._refused = True
        return not self._refused

    def _read(self, at: int, size: int) -> bytes:
        content, file = b"", self._opened()
        try:
            file.seek(at)
            while len(content) < size:
                part = file.read(size - len(content))
                if not part:
                    raise OSError(tr("the file ends too soon"))
                content += part
        except OSError as error:
            message = tr(
                "The features that were set aside in {folder} cannot be read back ({reason}). "
                "Check that disk, and run again."
            )
            raise GWRError(message.format(folder=self.folder, reason=error)) from None
        return content
