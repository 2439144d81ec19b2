"""The test of whether a slope varies: what the restricted likelihood loses if it is constant."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ..base.errors import present
from ..covariance.groups import Sites
from ..estimation.glm import global_linear_predictor, global_residuals
from ..estimation.observations import Observations
from .blocks import choose_blocks
from .likelihood import MOVING, SLOPES, Evaluation
from .reml import ComponentFitter

# Up to this many rows are one block. Cut in two, a map would hide much of a broad change.
_ONE_BLOCK = 500
_TOLERANCE = 0.03
# In standard deviations: a residual is pulled in to this, so that no few rows make a finding.
_FARTHEST = 3.0


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that the tests see, block after block."""

    data: Observations
    sites: Sites
    blocks: Sequence[np.ndarray]

    @classmethod
    def of(cls, data: Observations, sites: Sites, usable: np.ndarray | None) -> Sample:
        usable = np.ones(data.n, dtype=bool) if usable is None else usable
        columns = np.ones((data.n, len(data.terms)))
        columns[:, 1:] = (data.X - data.X.mean(axis=0)) / data.X.std(axis=0)
        blocks = choose_blocks(sites, columns, usable)
        if usable.sum() <= _ONE_BLOCK:
            blocks = [np.concatenate(blocks)]
        rows, ends = np.concatenate(blocks), np.cumsum([len(block) for block in blocks])
        return cls(data.subset(rows), sites.subset(rows), np.split(np.arange(len(rows)), ends[:-1]))

    def with_y(self, y: np.ndarray) -> Sample:
        return replace(self, data=self.data.changed(y=y))

    def _with_basis(self, further: np.ndarray | None = None) -> Observations:
        """The sample may lack a class, and further columns may repeat each other."""
        columns = self.data.X if further is None else np.hstack([self.data.X, further])
        centred = columns - columns.mean(axis=0)
        centred[:, np.ptp(columns, axis=0) == 0] = 0.0
        lengths = np.linalg.norm(centred, axis=0) + 1e-300
        return self.data.changed(X=linalg.orth(centred / lengths, 1e-7))

    def residuals(self, further: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Of one regression, with any ``further`` columns; and their precisions."""
        return global_residuals(self._with_basis(further))

    def linear_predictor(self) -> np.ndarray:
        if self.data.family == "gaussian":
            return self.data.y - self.residuals()[0]
        return global_linear_predictor(self._with_basis())[1]

    @cached_property
    def slopes(self) -> np.ndarray:
        X, deviations = self.data.X, self.data.X.std(axis=0) + 1e-100
        predictor, z = self.linear_predictor(), (X - X.mean(axis=0)) / deviations
        return np.linalg.lstsq(z, predictor - predictor.mean(), rcond=1e-8)[0] / deviations

    @property
    def strengths(self) -> np.ndarray:
        """Each term's effect per standard deviation."""
        return np.abs(self.slopes) * self.data.X.std(axis=0)


class VariationTest(ComponentFitter):
    """Fits every component of the errors beside varying slopes, so that none is tested first.

    ``further`` columns get one coefficient each. The fit starts from an ``earlier`` one.
    """

    def __init__(
        self,
        sample: Sample,
        further: np.ndarray,
        earlier: VariationTest | None = None,
        residuals: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.sample, self.further = sample, further
        self.residuals, self.weights = residuals or sample.residuals(further)
        self._is_gaussian = sample.data.family == "gaussian"
        super().__init__(
            sample.sites,
            sample.data.X,
            self.residuals,
            self.weights,
            blocks=sample.blocks,
            may_be_heteroscedastic=self._is_gaussian,
            further=further,
        )
        self._components = self.offered(slopes=True, constant=False)
        self._parameters = self._free(self._components)
        self.best = self._best_from(earlier)
        self._p_values: dict[tuple[int, bool], float] = {}

    def _best_from(self, earlier: VariationTest | None) -> Evaluation | None:
        """None if the equation leaves nothing."""
        likelihood, free = self._likelihood, self._parameters
        if earlier is None or earlier.best is None:
            best = self.fit(self._components, _TOLERANCE)
            return best and self._smoothest(best, self._components)
        likelihood.smoothness = earlier._likelihood.smoothness
        start = likelihood.at(earlier.best.with_only(free), free)
        return start and likelihood.maximise(start, free, _TOLERANCE)

    @property
    def log_likelihood(self) -> float:
        """Of the residuals in their own units, up to a constant of the columns."""
        if self.best is None:
            return math.inf
        return self.best.log_likelihood - self._likelihood.contrasts * math.log(self._variance) / 2

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """With independent and equal errors, and less what the straight equation explains."""
        return self._likelihood.whitened(present(self.best).values, self._parameters, columns)

    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's error when the others of its block predict it, and its standard deviation."""
        errors, deviations = self._likelihood.left_out(present(self.best).values, self._parameters)
        return errors * math.sqrt(self._variance), deviations * math.sqrt(self._variance)

    def predictions_left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a Gaussian y: each row's prediction by the others, and its error."""
        errors, unpulled = self.left_out()[0], self.sample.residuals(self.further)[0]
        return self.sample.data.y - unpulled + self.residuals - errors, errors

    def without_extremes(self) -> VariationTest:
        """The same, with the few residuals that lie far from their prediction pulled in."""
        test = self
        for _ in range(3):
            if test.best is None:
                break
            errors, deviations = test.left_out()
            sizes, limit = np.abs(errors) / deviations, _FARTHEST
            if self._is_gaussian:  # outliers raise the fitted variance itself
                limit *= min(max(np.quantile(sizes, [0.5, 0.75]) / [0.6745, 1.1503]), 1.0)
            excess = np.maximum(sizes - limit, 0.0)
            if not excess.max() > 0.25 * limit > 0:
                break
            pulled = test.residuals - np.sign(errors) * excess * deviations
            test = VariationTest(self.sample, self.further, test, (pulled, test.weights))
        return test

    def p(self, term: int, over_time_alone: bool = False) -> float:
        """That the slope of a term, numbered from 1, is constant; or constant over time."""
        if (term, over_time_alone) not in self._p_values:
            self._p_values[term, over_time_alone] = self._test(term, over_time_alone)
        return self._p_values[term, over_time_alone]

    def _test(self, term: int, over_time_alone: bool) -> float:
        if self.best is None or not self._components & {SLOPES, MOVING}:
            return math.nan
        likelihood, free = self._likelihood, self._parameters.copy()
        free[self._moving][term - 1 : term] = False
        free[self._steady][term - 1] &= over_time_alone
        dropped = int((free != self._parameters).sum())
        if not self.best.values[free != self._parameters].any():
            return 1.0
        start = likelihood.at(self.best.with_only(free), free)
        if start is None:
            return math.nan
        constant = likelihood.maximise(start, free, _TOLERANCE)
        ratio = max(2 * (self.best.log_likelihood - constant.log_likelihood), 0.0)
        # A true 0 is estimated as 0 half the time. The range adds up to one degree of freedom.
        return float(special.chdtrc([dropped, dropped + 1], ratio).sum()) / 4 if ratio else 1.0
