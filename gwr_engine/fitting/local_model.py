"""What every model with a kernel shares: a search that duplicates and dead ends do not mislead."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar, cast

import numpy as np

from ..base.errors import TooNarrow
from ..base.runner import Runner
from ..estimation.duplicates import duplicate_warnings
from ..estimation.observations import Observations
from ..estimation.solution import Bandwidth, Details, Solution
from ..inference.significance import Testing
from ..inference.study import Varying
from ..search.options import LocalOptions
from ..search.plan import Plan
from .advice import search_warnings
from .model import Model
from .results import Fit, build_fit

# Fewer duplicates than this share hardly move a search.
_MANY_DUPLICATES = 0.02
_MOST_RETRIES = 12
Local = TypeVar("Local", bound="LocalModel")
Other = TypeVar("Other")


def searched_rows(data: Observations) -> np.ndarray | None:
    """The distinct rows, if a search is to keep to those.

    A row's duplicate predicts it perfectly, so a search that saw both would end far too low.
    """
    distinct = ~data.duplicates
    matters = data.duplicates.mean() >= _MANY_DUPLICATES and distinct.sum() >= len(data.terms) + 4
    return distinct if matters else None


@dataclass(frozen=True)
class LocalModel(LocalOptions, Model[Details, Bandwidth]):
    """A model with a kernel. :class:`GWR` describes the settings."""

    _takes_distances: ClassVar[bool] = True
    family: str = "gaussian"
    standardize: bool = False
    alpha: float = 0.05
    correction: str = "effective"

    def __post_init__(self) -> None:
        super().__post_init__()
        Testing(self.alpha, self.correction)

    @property
    def varying(self) -> Varying:
        return Varying(slopes=True, constant=True)

    def for_plan(self: Local, plan: Plan) -> Local:
        """Only cross-validation can leave groups out, or score a kriged prediction."""
        if plan.cv_groups is None and plan.kriged is None:
            return self
        return replace(self, criterion="cv")

    def search_and_solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[Details, Bandwidth]:
        rows = searched_rows(data) if self.bandwidth is None else None
        if rows is None:
            try:
                return super().search_and_solve(data, plan, runner)
            except TooNarrow as refusal:
                if self.bandwidth is not None or refusal.bandwidth is None:
                    raise
        stage = runner.stages(search=75, solve=25)
        part, its_plan = (data, plan) if rows is None else (data.subset(rows), plan.subset(rows))
        trial = self.with_limits_for(part, data)._solve_usably(part, its_plan, stage.search)
        solution = self.at_bandwidths_of(trial, data.n).solve(data, plan, stage.solve)
        search = trial.search
        if search is not None and self.adaptive:
            search = search.scaled(data.n / part.n)
        warnings = duplicate_warnings(data.duplicates, rows is not None, plan.estimates_errors)
        warnings += search_warnings(self, search, trial.global_solution, data.routes)
        return replace(solution, search=search).with_warnings(first=warnings)

    def _solve_usably(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[Details, Bandwidth]:
        """Where places repeat, the best score can belong to a bandwidth that cannot be fitted."""
        model, attempts = self, runner.open_ended(passes=1)
        highest = self.bandwidth_max or (data.n if self.adaptive else np.inf)
        for _ in range(_MOST_RETRIES):
            try:
                return model.solve(data, plan, attempts.stages(solve=1).solve)
            except TooNarrow as refusal:
                if refusal.bandwidth is None or refusal.bandwidth >= highest:
                    raise
                wider = 1.2 * refusal.bandwidth + (1 if self.adaptive else 0)
                model = replace(self, bandwidth_min=min(wider, highest))
        return model.solve(data, plan, attempts.stages(solve=1).solve)

    def with_limits_for(self: Local, part: Observations, whole: Observations) -> Local:
        """With the given limits scaled to fewer observations."""
        low, high = (
            size and self.rescaled(size, whole, part.n)
            for size in (self.bandwidth_min, self.bandwidth_max)
        )
        return replace(self, bandwidth_min=low, bandwidth_max=high)

    def at_bandwidths_of(self: Local, solution: Solution, count: int) -> Local:
        bandwidth = self.rescaled(cast(float, solution.bandwidth), solution.data, count)
        return replace(self, bandwidth=bandwidth, bandwidth_min=None, bandwidth_max=None)

    def rescaled(self, bandwidth: float, data: Observations, count: int) -> float:
        """The bandwidth that covers the same area among another number of observations."""
        if not self.adaptive or count == data.n:
            return bandwidth
        return min(max(round(bandwidth * count / data.n), len(data.terms) + 2), count)

    def classical_fit_of(self, solution: Solution[Other, float]) -> Fit[Other, float]:
        """For a solution made on the way, such as the basic GWR that a model is set beside."""
        study = self.error_study(solution.data)
        return build_fit(solution, solution.classical, self.testing, study)
