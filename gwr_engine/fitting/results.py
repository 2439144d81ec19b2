"""What a regression returns. NaN stands for a value that does not exist."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from ..search.bandwidth import Search
from ..solver.families import FAMILIES
from .diagnostics import Diagnostics
from .observations import Observations
from .prediction import Prediction, Predictor
from .significance import Testing, t_ratios, two_sided_p


@dataclass(frozen=True)
class GlobalDetails:
    """``vifs`` leaves out the constant. ``working_weights`` are those of the last solve."""

    vifs: np.ndarray
    working_weights: np.ndarray
    linear_predictor: np.ndarray


def _forwarded(name: str) -> Any:
    return property(attrgetter(f"diagnostics.{name}"), doc=f"The same as ``diagnostics.{name}``.")


@dataclass(eq=False, repr=False)
class Fit:
    """A fitted model. Arrays have a row per observation, and a column per term.

    ``fitted`` and ``residuals`` are in the dependent variable's own units, also when the
    variables were standardised. What a model does not have is None.
    """

    model: str
    data: Observations
    diagnostics: Diagnostics
    coefficients: np.ndarray
    fitted: np.ndarray
    status: np.ndarray
    predictor: Predictor
    std_errors: np.ndarray | None = None
    std_residuals: np.ndarray | None = None
    leverage: np.ndarray | None = None
    cooks_d: np.ndarray | None = None
    local_r2: np.ndarray | None = None
    condition_numbers: np.ndarray | None = None
    bandwidth: Any = None
    search: Search | None = None
    global_fit: Fit | None = None
    testing: Testing = field(default_factory=lambda: Testing(0.05, "none"))
    # Per term: how many independent tests its map is worth. 0 marks a global term's one test.
    effective_tests: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    # The figures that only one kind of model has: an object of that model's module.
    details: Any = None

    aicc = _forwarded("aicc")
    aic = _forwarded("aic")
    bic = _forwarded("bic")
    cv = _forwarded("cv")
    r2 = _forwarded("r2")
    adj_r2 = _forwarded("adj_r2")
    rss = _forwarded("rss")
    enp = _forwarded("enp")
    sigma2 = _forwarded("sigma2")
    log_likelihood = _forwarded("log_likelihood")

    @property
    def terms(self) -> list[str]:
        return self.data.terms

    @property
    def residuals(self) -> np.ndarray:
        return self.data.observed - self.fitted

    @property
    def pearson_residuals(self) -> np.ndarray:
        """Residuals over their relative standard deviations, by prior weight and family."""
        data, variance = self.data, 1.0 / self.data.weights
        if data.family != "gaussian":
            variance *= data.size * FAMILIES[data.family].variance(self.fitted / data.size)
        return self.residuals / np.sqrt(np.maximum(variance, 1e-300))

    @cached_property
    def t_values(self) -> np.ndarray | None:
        return t_ratios(self.coefficients, self.std_errors)

    @cached_property
    def p_values(self) -> np.ndarray | None:
        if self.t_values is None:
            return None
        return two_sided_p(self.t_values, self.predictor.test_dof)

    @cached_property
    def corrected_levels(self) -> np.ndarray | None:
        """Per term, the p value at or below which a coefficient is significant."""
        if self.p_values is None:
            return None
        tests = np.zeros(len(self.terms)) if self.effective_tests is None else self.effective_tests
        levels = [
            self.testing.level(p_values, count) if count else self.testing.alpha
            for p_values, count in zip(self.p_values.T, tests)
        ]
        return np.array(levels)

    @cached_property
    def significance(self) -> np.ndarray | None:
        """−1 or 1 where a coefficient is significant after correction, else 0."""
        if self.p_values is None:
            return None
        signs = np.where(self.p_values <= self.corrected_levels, np.sign(self.coefficients), 0.0)
        return np.where(np.isnan(self.p_values), np.nan, signs)

    def first_row(self) -> tuple[np.ndarray, ...]:
        """Estimates, standard errors, t and p at the first observation: a global model's table."""
        assert self.std_errors is not None
        estimates, errors = self.coefficients[0], self.std_errors[0]
        t = estimates / np.where(errors > 0, errors, np.nan)
        return estimates, errors, t, two_sided_p(t, self.predictor.test_dof)

    def predict(self, coords: Any, X: Any = None, **options: Any) -> Prediction:
        """Coefficients at new places, and with ``X`` predictions. See ``Predictor.predict``."""
        return self.predictor.predict(coords, X, **options)

    def summary(self) -> str:
        """The main figures as plain text."""
        lines = [f"{self.model}, {self.data.family} family, {self.data.n:,} observations"]
        if self.bandwidth is not None:
            values = ", ".join(f"{value:.10g}" for value in np.atleast_1d(self.bandwidth))
            lines.append(f"Bandwidth: {values}")
        fits = [fit for fit in (self.global_fit, self) if fit is not None]
        width = max(12, *map(len, self.terms))

        def row(label: str, cells: Any) -> str:
            texts = (cell if isinstance(cell, str) else _text(cell) for cell in cells)
            return f"{label:<{width}}" + "".join(f"{text:>14}" for text in texts)

        lines += ["", row("", ["global", "this model"][-len(fits) :])]
        misfit = "RSS" if self.data.family == "gaussian" else "Deviance"
        figures = {"AICc": "aicc", "R2": "r2", "Adjusted R2": "adj_r2", misfit: "rss", "ENP": "enp"}
        for label, name in figures.items():
            lines.append(row(label, [getattr(fit, name) for fit in fits]))
        lines += ["", row("Term", ["minimum", "median", "maximum"])]
        for term, values in zip(self.terms, self.coefficients.T):
            lines.append(row(term, quantiles(values, [0, 0.5, 1])))
        return "\n".join([*lines, *(f"\nWarning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        return f"<Fit: {self.model}, n={self.data.n}, bandwidth={self.bandwidth}>"


def _text(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.7g}"


def quantiles(values: np.ndarray, shares: Any) -> np.ndarray:
    """Of the values that exist."""
    known = values[np.isfinite(values)]
    return np.quantile(known, shares) if len(known) else np.full(len(shares), np.nan)
