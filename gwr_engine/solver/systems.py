"""A weighted least-squares problem, and its normal equations at many locations."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from ..base.errors import present
from ..covariance.error_covariance import ErrorCovariance
from ..covariance.shared_errors import ErrorProbes
from ..geometry.blocks import AnyBlock, ErrorEstimate, Patch
from .arrays import Estimates
from .design import Design
from .factor import Factor, quadratic, sandwich, unpack
from .projections import ProbeProjections

# With less weight than this, over the least prior weight, a location has no neighbours.
LEAST_TOTAL_WEIGHT = 1e-5
# The relative change in a standard error up to which two systems are alike.
MOST_SPREAD_CHANGE = 0.01
# One term's error must not hide among those of more terms than this.
POOLED_TERMS = 4


class LocalSystems:
    """Built from kernel-weighted sums of ``Design.products``.

    ``squared`` holds the sums under squared kernel weights, which variances need.
    """

    # Set where the observations share errors.
    projections: ProbeProjections | None = None

    def __init__(
        self, design: Design, moments: np.ndarray, squared: np.ndarray | None = None
    ) -> None:
        self.design = design
        self.moments = moments = np.ascontiguousarray(moments)
        self.squared = None if squared is None else np.ascontiguousarray(squared[: design.triangle])
        self.factor = Factor(moments[: design.triangle], moments[-1], design.terms)
        self.right = moments[design.triangle : -1].reshape(design.terms, -1, moments.shape[-1])

    @cached_property
    def inverse(self) -> np.ndarray:
        return self.factor.inverse()

    @cached_property
    def coefficients(self) -> np.ndarray:
        """As (terms, responses, locations)."""
        return self.factor.solve(self.right)

    @cached_property
    def covariance(self) -> np.ndarray:
        """CC', for a unit error variance; or CΣC'."""
        own = sandwich(self.inverse, unpack(present(self.squared), self.design.terms))
        return own if self.projections is None else own + self.projections.covariance

    @property
    def aliased(self) -> np.ndarray:
        return self.factor.aliased

    @property
    def missing(self) -> np.ndarray:
        """The aliased terms, and the strict ones that would take on their effect."""
        missing = self.aliased.copy()
        for term, contrast in self.design.contrasts.items():
            missing[term] |= ~self.factor.estimable(np.outer(contrast, np.ones(missing.shape[1])))
        return missing[: self.design.reported]

    def estimable(self, x: np.ndarray) -> np.ndarray:
        return self.factor.estimable(x)

    def fitted_and_leverage(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x'b as (responses, locations), and x'(X'WX)⁻¹x."""
        solved = self.factor.forward(np.concatenate([x[:, None], self.right], axis=1))
        both = np.einsum("kn,krn->rn", solved[:, 0], solved)
        return both[1:], both[0]

    def is_like(self, other: LocalSystems) -> np.ndarray:
        """Whether both drop the same terms, and know each of the rest about equally well."""
        ours, theirs = self.factor.inverse_roots, other.factor.inverse_roots
        weights = self.moments[-1], other.moments[-1]
        alike = np.abs(weights[0] - weights[1]) <= 2 * MOST_SPREAD_CHANGE * weights[0]
        return alike & (np.abs(ours - theirs) <= MOST_SPREAD_CHANGE * ours).all(axis=0)

    def distance_to(self, other: LocalSystems) -> np.ndarray:
        """Between the first response's coefficients, in rough standard errors for σ = 1."""
        gaps = self.coefficients[:, 0] - other.coefficients[:, 0]
        squares = np.square(np.einsum("kin,kn->in", self.factor.lower, gaps)).sum(axis=0)
        squares /= min(len(gaps), POOLED_TERMS)
        return np.where(self.is_like(other), np.sqrt(squares), np.inf)

    def describe(self, x: np.ndarray | None) -> Estimates:
        columns = estimates(self.design, self.coefficients[:, 0], self.covariance, x)
        columns["aliased"] = self.missing
        columns["total_weight"] = self.moments[-1]
        if x is not None:
            columns["estimable"] = self.estimable(x)
            if self.projections is not None:
                columns["new_spatial_variance"] = self.projections.new_spatial_variance(
                    self.projections.values(x)
                )
        return columns


def estimates(
    design: Design, coefficients: np.ndarray, covariance: np.ndarray, x: np.ndarray | None
) -> Estimates:
    """Coefficients in the user's units, and the value x'b, each with its variance."""
    to_user = design.to_user
    columns: Estimates = {
        "coefficients": to_user @ coefficients
        if to_user.ndim == 2
        else np.einsum("ikn,kn->in", to_user, coefficients),
        "variances": np.einsum("iin->in", sandwich(to_user, covariance)),
    }
    if x is not None:
        columns["value"] = np.einsum("kn,kn->n", x, coefficients)
        columns["value_variance"] = quadratic(covariance, x)
    return columns


class Problem:
    """What is regressed on what; the same around every location.

    ``response`` has one column or several. The ``prior_weights`` are precisions.
    ``robustness_weights`` lower an observation's say without changing its variance.
    """

    probes: ErrorProbes | None = None
    # What kriging leaves of the design's rows and the responses. Left-out errors are of these.
    kriging_adjusted: tuple[np.ndarray, np.ndarray] | None = None
    _unit = 1.0

    def __init__(
        self,
        design: Design,
        response: np.ndarray,
        prior_weights: np.ndarray,
        robustness_weights: np.ndarray | None = None,
    ) -> None:
        self.design = design
        self.response = response
        self.prior_weights = prior_weights
        self.robustness_weights = robustness_weights
        self.weights = (
            prior_weights if robustness_weights is None else prior_weights * robustness_weights
        )
        self.products = design.products(response, self.weights)

    @cached_property
    def variance_products(self) -> np.ndarray:
        """What the squared kernel weights multiply."""
        if self.robustness_weights is None:
            return self.products
        return self.products[:, : self.design.triangle] * self.robustness_weights[:, None]

    @property
    def solve_seconds(self) -> float:
        """A rough cost per system, by which the search budgets."""
        return 1e-9 * (30 + 8 * self.products.shape[1] + self.design.terms**3 / 6)

    @property
    def pair_seconds(self) -> float:
        """A rough cost of a whole fit, per location and neighbour."""
        return 1e-9 * (15 + 0.25 * self.products.shape[1])

    def systems(self, moments: np.ndarray, squared: np.ndarray | None = None) -> LocalSystems:
        return LocalSystems(self.design, moments, squared)

    def estimate_error(self, moments: np.ndarray, other: np.ndarray) -> ErrorEstimate:
        """The :class:`ErrorEstimator` of sums of the products."""
        systems = self.systems(moments)
        return ErrorEstimate(systems.distance_to(self.systems(other)), ~systems.aliased.any(axis=0))

    def systems_at(self, block: AnyBlock) -> LocalSystems:
        return self.systems(block.sums(self.products, self.estimate_error))

    def systems_with_variances(self, block: AnyBlock) -> LocalSystems:
        sums = block.sums_and_squares(self.products, self.variance_products, self.estimate_error)
        systems = self.systems(*sums)
        systems.design = self.design.at(block.points)
        if self.probes is not None:
            systems.projections = ProbeProjections(
                block,
                systems.factor,
                self.design.columns,
                self.probes,
                self._weights_of,
                self._unit,
            )
        return systems

    def _weights_of(self, patch: Patch) -> np.ndarray:
        return patch.weights * self.weights[patch.columns][:, None]

    def under(self, covariance: ErrorCovariance) -> Problem:
        """The same problem, with variances for that Σ."""
        other, own = copy.copy(self), self.weights * covariance.own
        other.variance_products = self.products[:, : self.design.triangle] * own[:, None]
        other.probes, other._unit = covariance.shared_probes, float(self.weights.mean())
        return other

    def adjusted_for_kriging(self, rows: np.ndarray, responses: np.ndarray) -> Problem:
        other = copy.copy(self)
        other.kriging_adjusted = rows, responses
        return other
