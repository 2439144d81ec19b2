"""Lets a run that works in the background touch the project."""

from __future__ import annotations

from collections.abc import Callable
from concurrent import futures
from typing import Any

from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, QThread, pyqtSignal, pyqtSlot

# A script may block the main thread until the run ends, and then no call is ever served.
_PATIENCE_SECONDS = 3.0


class _Relay(QObject):
    asked = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.moveToThread(QCoreApplication.instance().thread())
        self.asked.connect(self._serve, Qt.ConnectionType.QueuedConnection)

    @pyqtSlot(object)
    def _serve(self, job: Callable[[], None]) -> None:
        job()


_relays: list[_Relay] = []


def _post(job: Callable[[], None]) -> None:
    if not _relays:
        _relays.append(_Relay())
    _relays[0].asked.emit(job)


def _is_main() -> bool:
    return QThread.currentThread() == QCoreApplication.instance().thread()


def soon(step: Callable[[], None]) -> None:
    """Run the step on the main thread, without waiting for it."""
    if _is_main():
        step()
    else:
        _post(step)


def try_now(step: Callable[[], Any]) -> bool:
    """Run the step on the main thread and wait. False if that is too busy ever to start it."""
    if _is_main():
        step()
        return True
    future: futures.Future[Any] = futures.Future()

    def job() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(step())
            except BaseException as error:  # raised again on the caller's thread
                future.set_exception(error)

    _post(job)
    futures.wait([future], _PATIENCE_SECONDS)
    if future.cancel():
        return False
    future.result()
    return True
