"""EM for a regression whose random terms take one of K sets of values, the mass points."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ...base.errors import present
from ...base.runner import checkpoint
from ...estimation.observations import Observations
from ...solver.design import Design
from ...solver.factor import unpack
from ...solver.families import Family, NegativeBinomial, theta_limits

# A component that is expected to hold fewer observations than this is empty.
_EMPTY = 0.05
_COLLAPSED_VARIANCE = 1e-8


@dataclass(eq=False)
class Mixture:
    """``coefficients`` is (components, terms); a fixed term is the same in every row.

    ``variance`` is that of Gaussian errors, or the negative binomial's 1/θ.
    """

    coefficients: np.ndarray
    masses: np.ndarray
    variance: float
    log_likelihood: float = -math.inf
    history: list[float] = field(default_factory=list)
    converged: bool = False

    def vector(self) -> np.ndarray:
        return np.r_[self.coefficients.ravel(), np.log(self.masses), math.log(self.variance)]

    def from_vector(self, vector: np.ndarray) -> Mixture:
        size = self.coefficients.size
        masses = np.exp(np.maximum(vector[size:-1] - vector[size:-1].max(), -300))
        coefficients = vector[:size].reshape(self.coefficients.shape)
        return Mixture(coefficients, masses / masses.sum(), float(np.exp(vector[-1])))


class MixtureProblem:
    """A Gaussian ``y`` is held as z scores, so that one set of tolerances serves all data."""

    def __init__(self, data: Observations, design: Design, random: np.ndarray) -> None:
        self.family = None if data.family == "gaussian" else data.distribution
        self.estimates_theta = data.estimates_theta
        self.design, self.random, self.size = design, random, data.size
        self.x = np.ascontiguousarray(design.columns.T)
        self.level, self.unit, self.weights = 0.0, 1.0, data.weights
        if self.family is None:
            self.level, self.unit = float(data.y.mean()), float(data.y.std())
            self.weights = data.weights / data.weights.mean()
            constants = 0.5 * np.log(self.weights / (2 * math.pi * self.unit**2))
        else:
            constants = self.weights * self.family.constant(data.y, data.size)
            constants *= not self.estimates_theta  # which then come with each θ
        self._constant = float(constants.sum())
        self.y = (data.y - self.level) / self.unit
        products = design.products(self.y, self.weights * self.size)
        self._pairs = np.ascontiguousarray(products[:, : design.triangle])
        self._weighted_y = self.weights * self.y

    def _family_at(self, variance: float) -> Family:
        if not self.estimates_theta:
            return present(self.family)
        return NegativeBinomial(float(np.clip(1 / variance, *theta_limits(self.y))))

    def _log_densities(self, coefficients: np.ndarray, variance: float) -> np.ndarray:
        eta = coefficients @ self.x
        if self.family is None:
            eta -= self.y
            eta *= eta
            eta *= self.weights * (-0.5 / variance)
            eta -= 0.5 * math.log(variance)
            return eta
        family = self._family_at(variance)
        if self.estimates_theta:
            return self.weights * family.log_likelihood(self.y, self.size, eta)
        size, shift = family.canonical(self.y, self.size)
        cumulant = family.cumulant(eta if shift is None else eta + shift)
        return self._weighted_y * eta - self.weights * size * cumulant

    def expect(self, mixture: Mixture) -> np.ndarray:
        """Each component's posterior probabilities. Sets the mixture's log-likelihood."""
        checkpoint()
        logs = self._log_densities(mixture.coefficients, mixture.variance)
        logs += np.log(mixture.masses)[:, None]
        highest = logs.max(axis=0)
        logs -= highest
        posterior = np.exp(np.maximum(logs, -300.0, out=logs), out=logs)
        total = posterior.sum(axis=0)
        posterior /= total
        mixture.log_likelihood = float((highest + np.log(total)).sum()) + self._constant
        return posterior

    def maximise(self, mixture: Mixture, posterior: np.ndarray) -> Mixture:
        """One Newton step, which is exact for Gaussian data and otherwise halved until it gains."""
        terms, count = self.design.terms, len(posterior)
        eta = mixture.coefficients @ self.x
        if self.family is None:
            mean = posterior * eta
            spread = posterior
        else:
            family = self._family_at(mixture.variance)
            size, shift = family.canonical(self.y, self.size)
            moved = eta if shift is None else eta + shift
            _, mean, spread = family.weighted_terms(moved, posterior * (size / self.size))
        gradients = (posterior * self._weighted_y) @ self.design.columns - mean @ self._pairs[
            :, :terms
        ]
        blocks = unpack((spread @ self._pairs).T, terms).transpose(2, 0, 1)
        # Which parameter each component's coefficient is: its own, or the one that all share.
        index = np.arange(terms) + terms * np.arange(count)[:, None] * self.random
        index = np.unique(index, return_inverse=True)[1].reshape(count, terms)
        information = np.zeros((index.max() + 1,) * 2)
        np.add.at(information, (index[:, :, None], index[:, None, :]), blocks)
        information += np.diag(1e-11 * np.diagonal(information) + 1e-12)
        step = np.linalg.solve(information, np.bincount(index.ravel(), gradients.ravel()))[index]

        masses, variance = posterior.mean(axis=1), mixture.variance
        if self.family is None:
            gaps = (mixture.coefficients + step) @ self.x - self.y
            variance = max(
                float(np.einsum("kn,kn,kn->n", posterior, gaps, gaps) @ self.weights), 1e-200
            )
            variance /= len(self.y)
        elif np.abs(step @ self.x).max() > 0.5:  # a shorter Newton step cannot overshoot
            before = np.vdot(posterior, self._log_densities(mixture.coefficients, variance))
            for _ in range(60):
                if (
                    np.vdot(posterior, self._log_densities(mixture.coefficients + step, variance))
                    >= before
                ):
                    break
                step /= 2
        if self.estimates_theta:
            variance = self._better_variance(mixture.coefficients + step, variance, posterior)
        return Mixture(mixture.coefficients + step, masses, variance)

    def _better_variance(
        self, coefficients: np.ndarray, variance: float, posterior: np.ndarray
    ) -> float:
        """One Newton step in ln θ, by differences, if it gains."""

        def expected(move: float) -> float:
            logs = self._log_densities(coefficients, variance * math.exp(move))
            return float(np.vdot(posterior, logs))

        below, here, above = map(expected, (-0.01, 0.0, 0.01))
        move = 0.005 * (above - below) / max(2 * here - above - below, 1e-300)
        move = min(max(move, -1.0), 1.0)
        moved = variance * math.exp(move) if expected(move) > here else variance
        return 1 / float(np.clip(1 / moved, *theta_limits(self.y)))

    def improve(self, mixture: Mixture, cycles: int, tolerance: float) -> Mixture | None:
        """EM with SQUAREM extrapolation, kept where it gains. None if the variance collapses."""
        history = list(mixture.history)
        posterior, converged, stride_limit = self.expect(mixture), False, 4.0
        for _ in range(cycles):
            history.append(mixture.log_likelihood)
            first = self.maximise(mixture, posterior)
            posterior = self.expect(first)
            second = self.maximise(first, posterior)
            if self.family is None and second.variance < _COLLAPSED_VARIANCE:
                return None
            move = first.vector() - mixture.vector()
            bend = second.vector() - first.vector() - move
            stride = np.clip(
                np.linalg.norm(move) / (np.linalg.norm(bend) + 1e-300), 1.0, stride_limit
            )
            leap = mixture.from_vector(mixture.vector() + 2 * stride * move + stride**2 * bend)
            posterior = self.expect(leap) if 1e-200 < leap.variance < 1e200 else posterior
            if leap.log_likelihood >= first.log_likelihood:
                second = self.maximise(leap, posterior)
                stride_limit *= 4 if stride == stride_limit else 1
            else:
                stride_limit = max(stride_limit / 4, 1.0)
            posterior = self.expect(second)
            converged = second.log_likelihood - mixture.log_likelihood < tolerance
            mixture = second
            if converged:
                break
        mixture.history, mixture.converged = [*history, mixture.log_likelihood], converged
        return mixture

    def without_spare_components(self, mixture: Mixture) -> Mixture:
        """Drop the empty components, merge those that coincide, and sort by the constant."""
        order = np.argsort(mixture.coefficients[:, 0])
        order = order[mixture.masses[order] * len(self.y) >= _EMPTY]
        coefficients, masses = mixture.coefficients[order], mixture.masses[order]
        first_twin = (np.abs(coefficients[:, None] - coefficients).max(axis=2) < 1e-3).argmax(
            axis=1
        )
        kept, group = np.unique(first_twin, return_inverse=True)
        masses = np.bincount(group, masses) / masses.sum()
        tidy = Mixture(coefficients[kept], masses, mixture.variance)
        tidy.history, tidy.converged = mixture.history, mixture.converged
        self.expect(tidy)
        return tidy
