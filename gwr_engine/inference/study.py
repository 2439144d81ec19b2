"""What the data say about their errors, whichever way they are then fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..covariance.components import VarianceComponents
from ..covariance.groups import Sites
from ..covariance.residual_kriging import Kriging
from ..estimation.glm import global_residuals
from ..estimation.observations import Observations
from ..estimation.overdispersion import chance_excess
from ..geometry.metric import Metric
from ..search.plan import Plan
from .reml import ComponentFitter
from .shape import ShapeStudy
from .variation import Sample

# With a smaller share of the rows in groups that were not given, the usual search does.
_MANY_GROUPED = 0.1


class Varying(NamedTuple):
    """What a model lets change over the map."""

    slopes: bool = True
    constant: bool = True


@dataclass(frozen=True, eq=False)
class ErrorStudy:
    """It works only when it is asked, on the residuals of one regression for the whole map.

    A study of other ``residuals``, or of only the ``usable`` rows, names the one that it came from.
    """

    data: Observations
    metric: Metric
    varying: Varying
    residuals: np.ndarray | None = None
    usable: np.ndarray | None = None
    origin: ErrorStudy | None = None

    @cached_property
    def sites(self) -> Sites:
        data = self.data
        if self.origin is not None and self.origin.data is data:
            return self.origin.sites
        return Sites(data.coords, self.metric, data.groups, data.X, data.times)

    @cached_property
    def _residuals_and_weights(self) -> tuple[np.ndarray, np.ndarray]:
        if self.residuals is None:
            return global_residuals(self.data)
        return self.residuals, self.data.weights

    @cached_property
    def components(self) -> VarianceComponents:
        data, (residuals, weights) = self.data, self._residuals_and_weights
        gaussian = data.family == "gaussian"
        fitter = ComponentFitter(
            self.sites, data.X, residuals, weights, self.usable, may_be_heteroscedastic=gaussian
        )
        # A normal likelihood makes too much of two surprising outcomes that lie together.
        found = fitter.supported(*self.varying, strictness=1.5 if data.is_binary else 1.0)
        if gaussian:
            return found
        weight = float(weights.mean())
        excess = found.nugget + found.row * weight - 1
        if data.family == "negative_binomial" or not excess > self.chance_excess:
            return replace(found, nugget=1.0, row=0.0)
        return found if found.nugget >= 1 else replace(found, nugget=1.0, row=excess / weight)

    @cached_property
    def shape(self) -> ShapeStudy:
        """It depends on the data and the usable rows alone, and not on the model."""
        if self.origin is not None and self.usable is None:
            return self.origin.shape
        return ShapeStudy(Sample.of(self.data, self.sites, self.usable))

    def of_global_regression(self) -> ErrorStudy:
        """The study that the global regression makes when it is fitted alone."""
        first = self.origin or self
        return replace(first, varying=Varying(slopes=False, constant=False), origin=first)

    @property
    def chance_excess(self) -> float:
        return chance_excess(self.data, self._residuals_and_weights[1])

    def plan(self, estimates_errors: bool) -> Plan:
        """What a search must know of the errors."""
        data, cv_groups, dispersions = self.data, None, None
        if not estimates_errors and data.groups is None:
            return Plan()
        if data.groups is not None or (
            self.sites.grouped_share >= _MANY_GROUPED and self.components.shared
        ):
            cv_groups = self.sites.groups
        if estimates_errors and data.family in ("poisson", "binomial") and not data.is_binary:
            nugget, row = self.components.nugget, self.components.row
            if nugget > 1 or row:
                dispersions = nugget + row * self._residuals_and_weights[1]
        return Plan(estimates_errors, cv_groups, dispersions)

    def kriging(self, weights: np.ndarray) -> Kriging:
        return Kriging(self.sites, self.components, self.data.X, self.data.y, weights)
