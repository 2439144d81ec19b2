"""Tables that several reports have."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...gwr_engine import Fit, FTest, Search, quantiles
from .document import Report
from .prose.numbers import rounded

Columns = dict[str, tuple[str, Any]]
_QUARTILES = {
    "minimum": "Minimum",
    "q1": "Lower quartile",
    "median": "Median",
    "q3": "Upper quartile",
    "maximum": "Maximum",
}


def fit_labels(family: str) -> dict[str, str]:
    gaussian = family == "gaussian"
    return {
        "aicc": "AICc (lower is better)",
        "aic": "AIC",
        "bic": "BIC",
        "cv": "CV (mean squared leave-one-out error)",
        "r2": "R²" if gaussian else "Share of deviance explained",
        "adj_r2": "Adjusted R²" if gaussian else "Adjusted share",
        "rss": "Residual sum of squares" if gaussian else "Deviance",
        "sigma2": "Error variance σ²",
        "dispersion": "Dispersion",
        "theta": "θ, on which the deviance depends",
        "log_likelihood": "Log-likelihood",
        "enp": "Effective parameters (tr S)",
        "trace_sts": "tr S'S",
        "dof": "Residual degrees of freedom",
        "moran_i": "Moran's I of the residuals",
        "moran_z": "Its z score",
        "moran_p": "Its p value",
    }


def quartile_columns(table: Any) -> Columns:
    """A row for each column of the table, or for each array of a list."""
    columns = table if isinstance(table, list) else list(table.T)
    values = np.array([quantiles(column, np.linspace(0, 1, 5)) for column in columns])
    result: Columns = {key: (label, row) for (key, label), row in zip(_QUARTILES.items(), values.T)}
    return result | {"null": ("NULL", [int((~np.isfinite(column)).sum()) for column in columns])}


def field_quartiles(report: Report, key: str, fields: Sequence[Any]) -> None:
    """Of an output's new fields, each with a ``name`` and ``values``."""
    names, values = [field.name for field in fields], [field.values for field in fields]
    report.table(key, {"field": ("Field", names), **quartile_columns(values)})


def estimate_columns(fit: Fit) -> Columns:
    """Of the first row, which for a global term is every row."""
    labels = {"estimate": "Estimate", "std_error": "Standard error", "t": "t", "p": "p"}
    estimates = dict(zip(labels, zip(labels.values(), fit.first_row())))
    return {"term": ("Term", np.array(fit.terms)), **estimates}


def coefficient_columns(fit: Fit[Any, Any]) -> dict[str, Any]:
    """For the summary of a model whose coefficients are the same everywhere."""
    columns = {key: values for key, (_, values) in estimate_columns(fit).items()}
    return columns | {"vif": [None, *(fit.global_fit or fit).details.vifs]}


def attribute_columns(rows: Collection[Any], labels: Mapping[str, str]) -> Columns:
    """``labels`` is by the name of an attribute that each row has."""
    return {key: (label, [getattr(row, key) for row in rows]) for key, label in labels.items()}


def f_test_columns(tests: Sequence[FTest]) -> Columns:
    return attribute_columns(tests, {"statistic": "F", "df1": "df 1", "df2": "df 2", "p": "p"})


def search_record(search: Search) -> dict[str, Any]:
    names = ("criterion", "best", "interval", "lower", "upper", "bandwidths", "scores", "exact")
    return {name: getattr(search, name) for name in names}


def describe_means(report: Report, fields: Sequence[str], means: np.ndarray) -> None:
    for field, column in zip(fields, means.T):
        low, high = map(rounded, quantiles(column, [0, 1]))
        known = f"The local mean of {field} runs from {low} to {high}."
        report.finding(known if np.isfinite(column).any() else f"{field} has no local mean.")
