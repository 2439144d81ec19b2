"""Runs blocks of work in order, with progress and cancellation."""

from __future__ import annotations

import copy
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from typing import Any, TypeVar

import numpy as np

from .cluster import Cluster
from .errors import Cancelled, check_count
from .native import keep_scratch_memory, return_free_memory, single_threaded_blas
from .progress import Meter, Stretch

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.05
# After a shorter step, taking the memory up again would cost too much of the time.
_LONG_STEP_SECONDS = 0.7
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


def _run_here(task: Callable[..., Result], item: Any, *shared: Any) -> Result:
    _current.stop = None
    try:
        return _run_block(task, item, *shared)
    finally:
        del _current.stop


def _available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Runner:
    """Where a job runs, and who hears about it. Results do not depend on it.

    Progress runs once, so use a new runner for each job. The callbacks are called on the
    caller's thread only.

    Parameters
    ----------
    threads : int, optional
        By default, one for every core.
    progress : callable, optional
        Receives a fraction that rises from 0 to 1.
    cancelled : callable, optional
        Is polled. When it returns true, the job raises :class:`Cancelled`.
    executor : distributed.Client, optional
        A Dask cluster to use in place of threads.
    notices : callable, optional
        Receives a sentence when the job finds that it will be slow.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> shares = []
    >>> runner = engine.Runner(threads=2, progress=shares.append)
    >>> fit = engine.GWR().fit(data.coords, data.X, data.y, runner=runner)
    >>> round(shares[-1], 9)
    1.0
    """

    def __init__(
        self,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancelled: Callable[[], bool] | None = None,
        executor: Any = None,
        notices: Callable[[str], object] | None = None,
    ) -> None:
        if threads is not None:
            check_count("number of threads", threads, 1, 4096)
        self.threads = int(threads or _available_cores())
        self._cancelled, self._notices = cancelled, notices
        self._cluster = None if executor is None else Cluster(executor)
        self._stretch = Stretch(Meter(progress))
        # The share of what is left that one use of this runner takes.
        self._pace = 1.0

    def stages(self, **weights: float) -> Stages:
        """A runner for each named stage of a method, in order, by its rough share of the time."""
        return Stages(self.take(1.0), weights)

    def each(self, items: Sequence[Item]) -> Iterator[tuple[Item, Runner]]:
        """The items, each with a runner for an equal part."""
        return zip(items, self.steps(len(items)))

    def open_ended(self, passes: float) -> Runner:
        """A runner to use again and again, for work that takes about this many passes."""
        endless = self.take(1.0)
        endless._pace = 1 / passes
        return endless

    def take(self, share: float) -> Runner:
        """A runner for the next ``share`` of the progress that this one has left."""
        part = copy.copy(self)
        part._stretch, part._pace = self._stretch.part(share * self._pace), 1.0
        return part

    def steps(self, count: int) -> list[Runner]:
        """Runners for ``count`` equal parts of what is left."""
        whole = self.take(1.0)
        return [whole.take(1 / (count - step)) for step in range(count)]

    def check(self) -> None:
        """Raise :class:`Cancelled` if the job is to stop."""
        if self._cancelled is not None and self._cancelled():
            raise Cancelled

    def notify(self, text: str) -> None:
        """Tell the caller something that cannot wait for the result."""
        if self._notices is not None:
            self._notices(text)

    def advance(self, share: float = 1.0) -> None:
        """Report that ``share`` of what was left is done."""
        self.check()
        self._stretch.advance(share * self._pace)

    def map(
        self, task: Callable[..., Result], items: Sequence[Any], *shared: Any
    ) -> Iterator[Result]:
        """Yield ``task(item, *shared)`` for each item, in order."""
        self.check()
        if self._cluster is None:
            results = self._on_threads(task, items, shared)
        else:
            results = self._cluster.map(_run_block, task, items, shared, self.check)
        whole = self.take(1.0)
        for done, result in enumerate(results):
            whole.advance(1 / (len(items) - done))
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

    def both(self, first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
        """``together`` for two steps, whose results keep their types."""
        one, other = self.together(first, second)
        return one, other

    def _on_threads(
        self, task: Callable[..., Result], items: Sequence[Any], shared: Sequence[Any]
    ) -> Iterator[Result]:
        if hasattr(_current, "stop"):  # inside a block already, which has a core to itself
            yield from (task(item, *shared) for item in items)
            return
        if self._cancelled is None and min(self.threads, len(items)) == 1:
            # With nothing to overlap and nothing to poll, starting a thread would only cost.
            yield from (_run_here(task, item, *shared) for item in items)
            return
        stop, start = threading.Event(), time.monotonic()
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
        if time.monotonic() - start > _LONG_STEP_SECONDS:
            return_free_memory()

    def _result(self, future: futures.Future[Result]) -> Result:
        while not futures.wait([future], _POLL_SECONDS).done:
            self.check()
        return future.result()


class Stages:
    """Each stage's runner, as an attribute. One that is skipped leaves its share to the rest."""

    def __init__(self, whole: Runner, weights: Mapping[str, float]) -> None:
        left = sum(weights.values())
        for name, weight in weights.items():
            setattr(self, name, whole.take(weight / left if weight else 0.0))
            left -= weight

    def __getattr__(self, name: str) -> Runner:
        raise AttributeError(f"No stage is named '{name}'.")
