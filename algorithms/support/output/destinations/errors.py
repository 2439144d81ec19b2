"""The message for an output that could not be written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .....gwr_engine import GWRError
from ...common.compat import tr
from ..files import failure
from ..files.failure import FileFailure

_ADVICE = {
    failure.DISK: tr("There is no room for it on the disk. Free some, or choose another disk."),
    failure.PERMISSION: tr("You may not write there. Choose another folder or name."),
    failure.IN_USE: tr("Close it in the program that has it open, or choose another name."),
    failure.OTHER: tr("Choose another destination."),
}


class WriteError(GWRError):
    def __init__(self, place: object, reason: str, cause: str = failure.OTHER) -> None:
        self.reason, self.cause = " ".join(reason.split()).rstrip("."), cause
        message = tr("Could not write {place} ({reason}).", place=place, reason=self.reason)
        super().__init__(f"{message} {_ADVICE[cause]}")


@contextmanager
def writing_to(place: object, working_folder: Path | None = None) -> Iterator[None]:
    """Reword failures. The working folder shows whether the disk is their unspoken cause."""
    try:
        yield
    except (OSError, FileFailure) as error:
        found = failure.as_failure(error)
        cause = found.cause
        if cause == failure.OTHER and working_folder and failure.is_out_of_room(working_folder):
            cause = failure.DISK
        raise WriteError(place, str(found), cause) from None
