"""Hands blocks to a Dask client. Dask itself is never imported."""

from __future__ import annotations

import threading
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .errors import GWRError

_POLL_SECONDS = 0.1


class _Parcel:
    """A task whose result is the data. Each worker fetches that result once.

    Scattered data would be lost with its worker, and a broadcast hangs if one dies during it.
    The scheduler can run a task again.
    """

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


class Cluster:
    """Sends each shared object to the workers once, for as long as it lives here."""

    def __init__(self, client: Any) -> None:
        if not (hasattr(client, "scatter") and hasattr(client, "submit")):
            raise GWRError("The executor must be a distributed.Client. Leave it out for threads.")
        self._client = client
        self._sent: dict[int, Any] = {}

    def map(
        self,
        run: Callable[..., Any],
        task: Callable[..., Any],
        items: Sequence[Any],
        shared: Sequence[Any],
        check: Callable[[], None],
    ) -> Iterator[Any]:
        remote = [self._send(value) for value in shared]
        job = uuid.uuid4().hex
        pending = [
            self._client.submit(run, task, item, *remote, key=f"gwr-{job}-{number}")
            for number, item in enumerate(items)
        ]
        pending.reverse()
        try:
            while pending:
                yield _result(pending.pop(), check)
        finally:
            if pending:
                self._client.cancel(pending)

    def _send(self, value: Any) -> Any:
        key = id(value)
        if key not in self._sent:
            try:
                weakref.finalize(value, self._sent.pop, key, None)
            except TypeError:
                return value  # a number, string or None: it travels with the task
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent[key] = self._client.submit(_Parcel(value), key=f"gwr-{uuid.uuid4().hex}")
        return self._sent[key]


def _result(future: Any, check: Callable[[], None]) -> Any:
    # Not result(timeout=…): as a poll, that now and then raises UnboundLocalError within Dask.
    finished = threading.Event()
    if not future.done():
        future.add_done_callback(lambda _: finished.set())
    while not (future.done() or finished.wait(_POLL_SECONDS)):
        check()
    return future.result()
