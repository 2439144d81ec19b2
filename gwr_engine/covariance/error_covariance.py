"""The errors' covariance Σ, which is never formed as a matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.errors import present
from .components import VarianceComponents
from .local_variance import LocalVariance
from .shared_errors import ErrorProbes, SharedErrors, shared_scale


@dataclass(frozen=True, eq=False)
class ErrorCovariance:
    """Σ = scale × (diag(own) + shared), with own = relative variance × (nugget/weight + row).

    The defaults give the classical Σ = σ²·diag(1/weight), with σ² as the ``scale``. An estimated Σ
    has the scale 1. That ``of_counts`` is of their working residuals, under the working weights.
    """

    weights: np.ndarray
    scale: float = 1.0
    components: VarianceComponents = VarianceComponents(nugget=1.0)  # noqa: RUF009 (frozen)
    local: LocalVariance = LocalVariance()  # noqa: RUF009 (frozen)
    relative_variances: np.ndarray | float = 1.0
    shared: SharedErrors | None = None
    of_counts: bool = False

    @property
    def is_classical(self) -> bool:
        """Whether the errors are independent, and as large as the weights and the family say."""
        components = self.components
        overdispersed = self.of_counts and components.nugget > 1
        return not (components.shared or components.row or self.local or overdispersed)

    def with_components(self, **variances: float) -> ErrorCovariance:
        """With another nugget or row variance."""
        return replace(self, components=replace(self.components, **variances))  # type: ignore[arg-type]

    def with_spatial_times(self, multiple: float) -> ErrorCovariance:
        scaled = self.with_components(spatial=multiple * self.components.spatial)
        return replace(scaled, shared=present(self.shared).with_spatial_times(multiple))

    @property
    def _grouped(self) -> np.ndarray:
        return np.zeros(1, dtype=bool) if self.shared is None else self.shared.grouped

    @property
    def weighted_variances(self) -> np.ndarray:
        """The part of ``own`` that the weights divide. Counts vary at least as their family."""
        return np.maximum(self.components.nugget * self.relative_variances, float(self.of_counts))

    @property
    def unweighted_variances(self) -> np.ndarray:
        """The part of ``own`` that no weight lessens."""
        components = self.components
        return (components.row + components.group * ~self._grouped) * self.relative_variances

    @property
    def own(self) -> np.ndarray:
        """The variance of the error that a row shares with no other."""
        return self.weighted_variances / self.weights + self.unweighted_variances

    def new_variance(self, points: np.ndarray, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of a new row in a new group, without the spatial error. A transient error is all new."""
        components, grouped = self.components, self._grouped.mean()
        relative = self.local.at(points, X)
        of_shared = shared_scale(self.local, points) ** 2
        of_group = (1 - grouped) * relative + grouped * of_shared
        shared = of_group * components.group + of_shared * components.transient
        return relative * (components.nugget / weights + components.row) + shared

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Normal errors, a column for each draw."""
        return present(self.shared).draw(self.own, generator, count)

    @cached_property
    def shared_probes(self) -> ErrorProbes | None:
        return present(self.shared).probes(self._probe_kind) if self.components.shared else None

    def whole_probes(self) -> ErrorProbes:
        return present(self.shared).probes(self._probe_kind, self.own)

    @property
    def _probe_kind(self) -> type:
        """Single precision is ample for a standard error, and twice as fast."""
        return np.float32 if 1e-16 < self.components.shared + self.own.mean() < 1e16 else np.float64
