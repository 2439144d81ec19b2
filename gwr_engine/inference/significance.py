"""p values, and their correction for many tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..base.errors import check_between, check_choice, spell_choices

CORRECTIONS = ("none", "bonferroni", "fdr", "effective")


def t_ratios(coefficients: np.ndarray, std_errors: np.ndarray | None) -> np.ndarray | None:
    if std_errors is None:
        return None
    return coefficients / np.where(std_errors > 0, std_errors, np.nan)


def critical_value(p: float | np.ndarray, dof: float) -> np.ndarray:
    """The size of t that has this two-sided p value."""
    return -(special.ndtri(p / 2) if np.isinf(dof) else special.stdtrit(dof, p / 2))


def two_sided_p(t: np.ndarray, dof: float) -> np.ndarray:
    """From Student's t, or from the normal distribution when ``dof`` is infinite."""
    lower = -np.abs(t)
    return 2 * (special.ndtr(lower) if np.isinf(dof) else special.stdtr(dof, lower))


@dataclass(frozen=True)
class FTest:
    """A statistic that follows an F distribution under the null hypothesis.

    Attributes
    ----------
    statistic, df1, df2 : float
        F, and its degrees of freedom.
    lower_tail : bool
        Whether it is a small F that speaks against the null.
    p : float
        The p value.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> round(engine.FTest(4.96, 1, 10).p, 3)
    0.05
    """

    statistic: float
    df1: float
    df2: float
    lower_tail: bool = False

    @property
    def p(self) -> float:
        tail = special.fdtr if self.lower_tail else special.fdtrc
        return float(tail(self.df1, self.df2, self.statistic))


@dataclass(frozen=True)
class Testing:
    alpha: float = 0.05
    correction: str = "effective"

    def __post_init__(self) -> None:
        spell_choices(self, "correction")
        check_between("significance level", self.alpha, 0, 1)
        check_choice("correction", self.correction, CORRECTIONS)

    def level(self, p_values: np.ndarray, effective_tests: float = 1.0) -> float:
        """The p value at or below which one test of the family is significant."""
        tested = p_values[~np.isnan(p_values)]
        if self.correction == "none" or not len(tested):
            return self.alpha
        if self.correction == "effective":
            return self.alpha / max(effective_tests, 1.0)
        if self.correction == "bonferroni":
            return self.alpha / len(tested)
        # Benjamini and Hochberg's step-up rule.
        steps = self.alpha * np.arange(1, len(tested) + 1) / len(tested)
        passed = np.flatnonzero(np.sort(tested) <= steps)
        return float(steps[passed[-1] if len(passed) else 0])
