"""What the data say about an equation's shape, whichever way it is then fitted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..estimation.equation.scales import SCALES, Scale
from .bends import Bend, WhitenedRows, columns_of, possible_bends
from .variation import Sample, VariationTest

# A bend is allowed for on slight evidence, and is reported on clear evidence. The first level is
# each one's own, and the second is shared among all the curves, or all the products.
_SLIGHT, _CLEAR = 0.15, 0.025
_MOST_BENDS, _ROWS_PER_BEND = 8, 25
# Of the residual variance. On a large layer, far less than this is beyond chance.
_LEAST_SHARE = 0.01
# Another scale needs that z score of spread against level, and twice this gain in likelihood.
_SPREAD_Z, _SCALE_SUPPORT = 2.0, 8.0


@dataclass(frozen=True)
class FoundBend:
    """A curve in one term or a product of two, numbered from 1, with its test beside the others.

    A curve ``is_logarithm`` if that describes it at least as well as a square does, and
    ``is_simple`` if either describes half of it. A product is simple.
    """

    terms: tuple[int, ...]
    p: float
    share: float
    is_clear: bool
    is_logarithm: bool
    is_simple: bool


@dataclass(frozen=True, eq=False)
class OtherScale:
    """``gain`` is twice that in log-likelihood. ``shape`` studies the equation on this scale."""

    scale: Scale
    gain: float
    shape: ShapeStudy


def _ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return (ranks - ranks.mean()) / (ranks.std() or 1.0)


@dataclass(frozen=True, eq=False)
class ShapeStudy:
    """It works only when it is asked. Its fits start from an ``earlier`` one."""

    sample: Sample
    earlier: VariationTest | None = None

    @cached_property
    def _as_given(self) -> VariationTest:
        return VariationTest(self.sample, columns_of([], self.sample.data.n), self.earlier)

    @cached_property
    def straight(self) -> VariationTest:
        """With the equation as it is."""
        # On another scale it serves only to choose the bends, whose tests no extreme row sways.
        return self._as_given if self.earlier else self._as_given.without_extremes()

    @cached_property
    def possible(self) -> list[Bend]:
        return possible_bends(self.sample.data, self.sample.strengths) if self.straight.best else []

    def _levels(self, shared: float) -> list[float]:
        kinds = [bend.is_curve for bend in self.possible]
        return [shared / kinds.count(kind) for kind in kinds]

    def _whitened(self, covariance: VariationTest, sets: Sequence[np.ndarray]) -> WhitenedRows:
        # Pulled in, the skewed residuals of counts would have a mean that bends.
        is_gaussian = self.sample.data.family == "gaussian"
        residuals = (self.straight if is_gaussian else self._as_given).residuals
        ends = np.cumsum([1, *(each.shape[1] for each in sets)])[:-1]
        first, *rest = np.split(covariance.whitened(np.column_stack([residuals, *sets])), ends, 1)
        return WhitenedRows(first[:, 0], rest)

    @cached_property
    def _allowed(self) -> list[int]:
        if not self.possible:
            return []
        rows = self._whitened(self.straight, [bend.columns for bend in self.possible])
        levels = np.minimum(self._levels(1.0), _SLIGHT).tolist()
        return rows.forward(levels, min(_MOST_BENDS, self.sample.data.n // _ROWS_PER_BEND))

    @cached_property
    def bent(self) -> VariationTest:
        """With every bend for which there is some evidence."""
        if not self._allowed:
            return self.straight
        further = columns_of([self.possible[each] for each in self._allowed], self.sample.data.n)
        return VariationTest(self.sample, further, self.straight).without_extremes()

    @property
    def _covariance(self) -> VariationTest:
        return self.bent if self.bent.best else self.straight

    @cached_property
    def bends(self) -> list[FoundBend]:
        """Those that ``bent`` has, the clearest first."""
        if not self._allowed:
            return []
        whole = [self.possible[each].columns for each in self._allowed]
        sets = [*whole, *(each[:, :1] for each in whole), *(each[:, 1:2] for each in whole)]
        rows, levels = self._whitened(self._covariance, sets), self._levels(_CLEAR)
        count, found = len(whole), []
        for own, number in enumerate(self._allowed):
            bend, others = self.possible[number], [each for each in range(count) if each != own]
            score, square, second = rows.scores(range(own, len(sets), count), others)
            is_clear = score.p <= levels[number] and score.share >= _LEAST_SHARE
            is_logarithm = bend.has_logarithm and second.share >= square.share
            is_simple = (second if is_logarithm else square).share >= score.share / 2
            found.append(
                FoundBend(bend.terms, score.p, score.share, is_clear, is_logarithm, is_simple)
            )
        return sorted(found, key=lambda each: (not each.is_clear, each.p, -each.share))

    @cached_property
    def link_share(self) -> float:
        """For counts, what Pregibon's test of the link explains; 0 unless that is clear.

        It must hold beside all the curves, and beside all the products, or it would be one of them.
        """
        if not self._allowed or self.sample.data.family == "gaussian":
            return 0.0
        predictor, count = self.sample.linear_predictor(), self.sample.data.n
        square = np.square((predictor - predictor.mean()) / (predictor.std() + 1e-300))[:, None]
        curves, products = (
            columns_of([each for each in self.possible if each.is_curve == kind], count)
            for kind in (True, False)
        )
        rows = self._whitened(self._covariance, [square, curves, products])
        alone, *beside = (rows.scores([0], given)[0] for given in ([], [1], [2]))
        is_clear = max(each.p for each in (alone, *beside)) <= _CLEAR
        return alone.share if is_clear and alone.share >= _LEAST_SHARE else 0.0

    @cached_property
    def other_scale(self) -> OtherScale | None:
        """One on which a Gaussian y fits clearly better."""
        data, best = self.sample.data, None
        rivals = self._rival_scales() if data.family == "gaussian" and self.bent.best else []
        if not rivals:
            return None
        # Restricted likelihoods compare under the same columns, which must suit either scale.
        logarithms = [bend.columns[:, 1:2] for bend in self.possible if bend.has_logarithm]
        further = np.hstack([self.bent.further, *logarithms[: data.n // _ROWS_PER_BEND]])
        last = own = VariationTest(self._on(data.scale), further, self.bent)
        for scale in rivals:
            last = VariationTest(self._on(scale), further, last)
            gain = 2 * (last.log_likelihood - own.log_likelihood)
            if not gain > (best.gain if best else 0.0):
                break
            best = OtherScale(scale, gain, ShapeStudy(last.sample, last))
        return best if best and best.gain > _SCALE_SUPPORT else None

    def _on(self, scale: Scale) -> Sample:
        """Divided by the scale's geometric mean slope, so that the log Jacobian is 0."""
        y, fitted = self.sample.data.observed, np.concatenate(self.sample.blocks)
        return self.sample.with_y(scale.of(y) / math.exp(scale.log_slopes(y)[fitted].mean()))

    def _rival_scales(self) -> list[Scale]:
        """Those that would even out a spread which changes with the level, the nearest first."""
        data, ladder = self.sample.data, list(SCALES.values())
        at = ladder.index(data.scale)
        stronger, milder = (
            [scale for scale in scales if scale.allows(data.observed).all()]
            for scales in (ladder[at + 1 :], ladder[:at][::-1])
        )
        if not stronger + milder:
            return []
        levels, errors = self.bent.predictions_left_out()
        z = _ranks(levels) @ _ranks(np.abs(errors) * np.sqrt(data.weights)) / math.sqrt(data.n)
        return stronger if z > _SPREAD_Z else milder if z < -_SPREAD_Z else []
