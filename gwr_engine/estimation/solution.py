"""What a model gives: everything that does not depend on the kind of errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, Union

import numpy as np

from ..covariance.components import ErrorModel
from ..covariance.error_covariance import ErrorCovariance
from ..search.criteria import PERFECT_FIT
from ..search.plan import Plan
from ..search.record import Search
from .approximation import Approximation
from .diagnostics import Diagnostics
from .estimator import Estimator
from .observations import Observations

AnyBandwidth = Union[float, np.ndarray, None]
if TYPE_CHECKING:
    # With these defaults a bare `Fit` is checked as any model's fit, and not left unchecked.
    import typing_extensions

    Details = typing_extensions.TypeVar("Details", covariant=True, default=object)
    Bandwidth = typing_extensions.TypeVar(
        "Bandwidth", covariant=True, bound=AnyBandwidth, default=AnyBandwidth
    )
else:
    Details, Bandwidth = TypeVar("Details"), TypeVar("Bandwidth")
# The same as an argument, which a covariant type cannot be.
GivenDetails = TypeVar("GivenDetails")


@dataclass(frozen=True)
class GlobalDetails:
    """The ``details`` of a :class:`GlobalRegression`.

    Attributes
    ----------
    vifs : array
        Each variable's variance inflation factor.
    working_weights, linear_predictor : array
        Per observation: its weight in the last solve, and x'b.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GlobalRegression().fit(data.coords, data.X, data.y)
    >>> fit.details.vifs.round(1).tolist()
    [1.0, 1.0, 1.0]
    """

    vifs: np.ndarray
    working_weights: np.ndarray
    linear_predictor: np.ndarray


@dataclass(frozen=True, eq=False)
class Inference:
    """The standard errors under one ``covariance``, and the degrees of freedom of their t tests.

    The ``estimator``'s variances are for that covariance, over its scale.
    """

    estimator: Estimator
    covariance: ErrorCovariance
    std_errors: np.ndarray | None
    dof: float
    error_model: ErrorModel | None = None
    # Σ as it was estimated. Where that turned out classical, ``covariance`` is the solution's own.
    estimated: ErrorCovariance | None = None


def forwarded(path: str) -> Any:
    """A read-only attribute that repeats the one at that path."""
    return property(attrgetter(path), doc=f"The same as ``{path}``.")


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Generic[Details, Bandwidth]):
    """:class:`Fit` describes the attributes that it passes on to users."""

    model: str
    data: Observations
    plan: Plan
    # Under the model's own Σ. The solver gives those variances along with the coefficients.
    classical: Inference
    diagnostics: Diagnostics
    coefficients: np.ndarray
    fitted_on_scale: np.ndarray
    status: np.ndarray
    details: Details
    warnings: list[str] = field(default_factory=list)
    std_residuals: np.ndarray | None = None
    leverage: np.ndarray | None = None
    cooks_d: np.ndarray | None = None
    local_r2: np.ndarray | None = None
    condition_numbers: np.ndarray | None = None
    collinear: np.ndarray | None = None
    bandwidth: Bandwidth = None  # type: ignore[assignment]
    search: Search | None = None
    approximation: Approximation | None = None
    global_solution: Solution[GlobalDetails, None] | None = None
    robustness_weights: np.ndarray | None = None
    # Per term, the number of independent tests that its map is worth; 0 for a global term.
    effective_tests: np.ndarray | None = None
    # How far in time a local fit reaches.
    duration: float = math.inf
    curved_terms: tuple[str, ...] = ()

    aicc: ClassVar[float] = forwarded("diagnostics.aicc")
    aic: ClassVar[float] = forwarded("diagnostics.aic")
    bic: ClassVar[float] = forwarded("diagnostics.bic")
    cv: ClassVar[float] = forwarded("diagnostics.cv")
    r2: ClassVar[float] = forwarded("diagnostics.r2")
    adj_r2: ClassVar[float] = forwarded("diagnostics.adj_r2")
    rss: ClassVar[float] = forwarded("diagnostics.rss")
    enp: ClassVar[float] = forwarded("diagnostics.enp")
    sigma2: ClassVar[float] = forwarded("diagnostics.sigma2")
    log_likelihood: ClassVar[float] = forwarded("diagnostics.log_likelihood")
    terms: ClassVar[list[str]] = forwarded("data.terms")
    theta: ClassVar[float | None] = forwarded("data.theta")
    estimator: ClassVar[Estimator] = forwarded("classical.estimator")

    @property
    def is_exact(self) -> bool:
        """Whether all that the fit leaves of a Gaussian y is rounding."""
        return self.data.family == "gaussian" and not self.r2 < 1 - PERFECT_FIT

    @property
    def residuals(self) -> np.ndarray:
        return self.data.response - self.fitted_on_scale

    @property
    def pearson_residuals(self) -> np.ndarray:
        """Residuals over their relative standard deviations, by prior weight and family."""
        return self.data.pearson_residuals(self.fitted_on_scale)

    @property
    def pearson_dispersion(self) -> float:
        """Of counts, each as one observation whatever its weight."""
        return float(np.sum(self.pearson_residuals**2 / self.data.weights)) / self.diagnostics.dof

    @property
    def working_weights(self) -> np.ndarray:
        """The precision that the classical model gives each residual; for counts, on the link."""
        data = self.data
        if data.family == "gaussian":
            return data.weights
        family, rate = data.distribution, self.fitted_on_scale / data.size
        variance = np.maximum(family.variance(rate), 1e-6 * data.y.sum() / data.size.sum())
        return data.weights * data.size * variance / family.excess(rate, data.size)

    def robustly(self, weights: np.ndarray) -> np.ndarray:
        """Those weights, times any robustness weights."""
        return weights if self.robustness_weights is None else weights * self.robustness_weights

    def with_warnings(
        self, first: Sequence[str] = (), last: Sequence[str] = ()
    ) -> Solution[Details, Bandwidth]:
        return replace(self, warnings=[*first, *self.warnings, *last])
