"""What the pipeline asks of a model. Only ``solve`` has no default."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from ..base.errors import GWRError, check_choice
from ..base.runner import Runner
from ..estimation.duplicates import duplicate_warnings
from ..estimation.equation.terms import Product
from ..estimation.observations import Observations
from ..estimation.solution import Bandwidth, Details, Solution
from ..geometry.metric import Metric
from ..inference.kriging import HeldOut, by_folds
from ..inference.significance import Testing
from ..inference.study import ErrorStudy, Varying
from ..search.plan import Plan
from ..search.precision import PRECISIONS

ERRORS = ("classical", "estimated")
Own = TypeVar("Own", bound="ModelSteps")


class ModelSteps(ABC, Generic[Details, Bandwidth]):
    family: str
    standardize: bool
    metric: str
    alpha: float
    # A model that does not offer one of these settings has this value.
    rotation: float = 0.0
    correction: str = "none"
    errors: str = "classical"
    precision: str = "exact"
    krige_residuals: bool = False
    weight_type: str = "frequencies"
    theta: float | None = None
    dependent_scale: str = "identity"
    log_fields: Sequence[str] = ()
    products: Sequence[Product] = ()

    @abstractmethod
    def solve(self, data: Observations, plan: Plan, runner: Runner) -> Solution[Details, Bandwidth]:
        """The estimates, with a search for any bandwidth that is not given."""

    def search_and_solve(
        self, data: Observations, plan: Plan, runner: Runner
    ) -> Solution[Details, Bandwidth]:
        """``solve``, and any search that has to be made around it."""
        warnings = duplicate_warnings(data.duplicates, False, plan.estimates_errors)
        return self.solve(data, plan, runner).with_warnings(first=warnings)

    @property
    def data_settings(self) -> dict[str, Any]:
        """Those that :class:`Observations` takes."""
        names = ["family", "standardize", "weight_type", "theta"]
        names += ["dependent_scale", "log_fields", "products", "metric"]
        return {name: getattr(self, name) for name in names}

    def check(self, data: Observations) -> None:
        check_choice("kind of errors", self.errors, ERRORS)
        if self.krige_residuals and data.family != "gaussian":
            raise GWRError(
                "Residuals can be kriged for the Gaussian family only. Turn that off, or model a "
                "rate or its logarithm as a measurement."
            )
        check_choice("precision", self.precision, PRECISIONS)

    @property
    def estimates_errors(self) -> bool:
        return self.errors == "estimated" or self.krige_residuals

    @property
    def searches_kriged(self) -> bool:
        """Whether the search is for the prediction with kriged residuals."""
        return False

    @property
    def tolerance_factor(self) -> float:
        return 1.0 if self.precision == "auto" else 0.0

    @property
    def testing(self) -> Testing:
        return Testing(self.alpha, self.correction)

    @property
    def varying(self) -> Varying:
        return Varying(slopes=False, constant=False)

    def error_study(self, data: Observations) -> ErrorStudy:
        return ErrorStudy(data, Metric(self.metric, self.rotation), self.varying)

    def study_after(self, solution: Solution[Details, Bandwidth], study: ErrorStudy) -> ErrorStudy:
        """The study of this solution's errors, which leaves out any outliers."""
        if solution.robustness_weights is None:
            return study
        return replace(study, usable=solution.robustness_weights > 0.5, origin=study)

    def for_plan(self: Own, plan: Plan) -> Own:
        return self

    def at_bandwidths_of(self: Own, solution: Solution, count: int) -> Own:
        """Without a search, for that many observations."""
        return self

    def with_search_details(self, refitted: Any, searched: Any) -> Details:
        """The details of a refit at given bandwidths, with what the search for those recorded."""
        return refitted

    def for_subset(self: Own, solution: Solution, rows: np.ndarray) -> Own:
        """The model that refits some rows, keeping what ``solution`` chose by searching."""
        return self.at_bandwidths_of(solution, len(rows))

    def held_out_values(
        self, solution: Solution, fold_of: np.ndarray, runner: Runner
    ) -> np.ndarray | None:
        """x'b at each row without its fold, if the model has a quicker way than refitting."""
        return None

    def held_out(
        self, solution: Solution[Details, Bandwidth], study: ErrorStudy, runner: Runner
    ) -> HeldOut:
        """The cross-validated errors of predictions, with kriged residuals and without."""

        def refit(rows: np.ndarray, step: Runner) -> Solution:
            model = self.for_subset(solution, rows)
            return model.solve(solution.data.subset(rows), solution.plan.for_refit(rows), step)

        return by_folds(solution, study, refit, runner)
