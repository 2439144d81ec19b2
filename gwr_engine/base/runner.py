"""Runs blocks of work in order, with progress and cancellation."""

from __future__ import annotations

import copy
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar

import numpy as np

from .cluster import Cluster
from .errors import Cancelled, check_count
from .native import keep_scratch_memory, single_threaded_blas

Result = TypeVar("Result")

_POLL_SECONDS = 0.05
_current = threading.local()


def checkpoint() -> None:
    """Leave a running block if its results are no longer wanted."""
    stop = getattr(_current, "stop", None)
    if stop is not None and stop.is_set():
        raise Cancelled


def _run_block(task: Callable[..., Result], item: Any, *shared: Any) -> Result:
    keep_scratch_memory()
    # Tasks mark undefined values with NaN and infinity on purpose.
    with single_threaded_blas(), np.errstate(all="ignore"):
        # With its default buffer, numpy copies broadcast operands, which doubles their cost.
        buffer_size = np.setbufsize(256)
        try:
            return task(item, *shared)
        finally:
            np.setbufsize(buffer_size)


def _available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Runner:
    """Where the work runs, and who hears about it.

    ``threads`` defaults to every core. ``progress`` receives a rising fraction from 0 to 1.
    ``cancelled`` is polled, and returning true raises :class:`Cancelled`. Both are called on
    the caller's thread only. ``executor`` is a ``distributed.Client`` to use in place of
    threads. Results do not depend on any of these. Progress runs once: use a runner per job.
    """

    def __init__(
        self,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancelled: Callable[[], bool] | None = None,
        executor: Any = None,
    ) -> None:
        if threads is not None:
            check_count("number of threads", threads, 1, 4096)
        self.threads = int(threads or _available_cores())
        self._progress = progress
        self._cancelled = cancelled
        self._cluster = None if executor is None else Cluster(executor)
        self._start, self._end = 0.0, 1.0

    def take(self, share: float) -> Runner:
        """A runner for the next ``share`` of the progress that this one has left."""
        part = copy.copy(self)
        part._end = self._start = min(self._start + share * (self._end - self._start), self._end)
        return part

    def steps(self, count: int) -> list[Runner]:
        """Runners for ``count`` equal parts of what is left."""
        return [self.take(1 / (count - step)) for step in range(count)]

    def check(self) -> None:
        if self._cancelled is not None and self._cancelled():
            raise Cancelled

    def advance(self, share: float = 1.0) -> None:
        """Report that ``share`` of what was left is done."""
        self.check()
        self.take(share)
        if self._progress is not None:
            self._progress(self._start)

    def map(
        self, task: Callable[..., Result], items: Sequence[Any], *shared: Any
    ) -> Iterator[Result]:
        """Yield ``task(item, *shared)`` for each item, in order."""
        self.check()
        if self._cluster is None:
            results = self._on_threads(task, items, shared)
        else:
            results = self._cluster.map(_run_block, task, items, shared, self.check)
        for done, result in enumerate(results):
            self.advance(1 / (len(items) - done))
            yield result

    def call(self, task: Callable[..., Result], *arguments: Any) -> Result:
        """Run one long step on this machine, on a thread that cancelling need not wait for."""
        (result,) = self._on_threads(task, arguments[:1], arguments[1:])
        self.advance()
        return result

    def together(self, *steps: Callable[[], Any]) -> list[Any]:
        """Like ``call``, for several independent steps side by side."""
        results = list(self._on_threads(lambda step: step(), steps, ()))
        self.advance()
        return results

    def _on_threads(
        self, task: Callable[..., Result], items: Sequence[Any], shared: Sequence[Any]
    ) -> Iterator[Result]:
        if hasattr(_current, "stop"):  # inside a block already, which has a core to itself
            yield from (task(item, *shared) for item in items)
            return
        stop = threading.Event()
        pool = futures.ThreadPoolExecutor(
            self.threads, "gwr", lambda: setattr(_current, "stop", stop)
        )
        waiting: deque[futures.Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(pool.submit(_run_block, task, item, *shared))
                # A short queue bounds the memory that finished blocks hold.
                if len(waiting) > 4 * self.threads:
                    yield self._result(waiting.popleft())
            while waiting:
                yield self._result(waiting.popleft())
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def _result(self, future: futures.Future[Result]) -> Result:
        while not futures.wait([future], _POLL_SECONDS).done:
            self.check()
        return future.result()
