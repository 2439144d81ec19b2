"""What reading a network or a table of costs needs, and what it gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...common.compat import tr
from ...running.base_run import BaseRun
from ..features import Features
from ..space import Space

# With a smaller share of the features in reach of the median one, a bandwidth does not tell all.
_NEARLY_ALL = 0.8


def note_reach(run: BaseRun, reached: np.ndarray) -> None:
    """``reached`` counts the features that each can get to, with itself."""
    median = int(np.median(reached))
    if median < _NEARLY_ALL * len(reached):
        run.report.setting("reached", tr("Features in reach of the median one"), median)


class Input(Protocol):
    """What is needed of the :class:`Layer`, which itself asks for its travel."""

    name: str
    crs: Any
    space: Space
    features: Features

    @property
    def used(self) -> np.ndarray: ...

    @property
    def coords(self) -> np.ndarray: ...

    def bounds(self) -> tuple[float, ...]: ...

    def real_name(self, field: str) -> str: ...

    def labels(self, field: str) -> list[str | None]: ...


@dataclass(frozen=True)
class Travel:
    """``distances`` is for the engine. ``key`` and ``label`` name their kind in the settings.

    By the ``fingerprint``, the panel can tell whether their layer has changed since.
    """

    distances: Any
    key: str
    label: str
    unit: str
    fingerprint: str
