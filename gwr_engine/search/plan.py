"""How a model is to be fitted, beyond its own settings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..covariance.residual_kriging import Kriged


@dataclass(frozen=True, eq=False)
class Plan:
    """What the bandwidth search must know of the errors, and how exact the solution must be."""

    estimates_errors: bool = False
    # Numbers the groups that cross-validation leaves out whole.
    cv_groups: np.ndarray | None = None
    # Each count's variance over that of its family.
    dispersions: np.ndarray | None = None
    # What kriging gives at each row without it, if the search is for the kriged prediction.
    kriged: Kriged | None = None
    # Multiplies the tolerance of blended fits. At 0 they are exact.
    tolerance_factor: float = 0.0

    def subset(self, rows: np.ndarray) -> Plan:
        return replace(
            self,
            cv_groups=None if self.cv_groups is None else self.cv_groups[rows],
            dispersions=None if self.dispersions is None else self.dispersions[rows],
            kriged=self.kriged and Kriged(self.kriged.table[rows]),
        )

    @property
    def exact(self) -> Plan:
        return replace(self, tolerance_factor=0.0)

    def for_refit(self, rows: np.ndarray) -> Plan:
        """For some rows at given bandwidths, where nothing is cross-validated."""
        return replace(self, cv_groups=None).subset(rows)


# An exact fit under classical errors.
EXACT_PLAN = Plan()
