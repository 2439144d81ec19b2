"""The fields that fits and predictions add to a layer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ....gwr_engine import Fit, Prediction
from ...reports.tables import Columns
from .table import Column


def per_name(names: Sequence[str], tables: Mapping[str, np.ndarray | None]) -> list[Column]:
    """``<prefix>_<name>`` for each name in turn, leaving out the tables that are None."""
    return [
        Column(f"{prefix}_{name}", table[:, number], int if prefix == "sig" else float)
        for number, name in enumerate(names)
        for prefix, table in tables.items()
        if table is not None
    ]


def per_pair(pairs: Sequence[tuple[str, str]], correlations: np.ndarray) -> list[Column]:
    return per_name([f"{first}_{second}" for first, second in pairs], {"cor": correlations})


def _present(arrays: Mapping[str, np.ndarray | None]) -> list[Column]:
    return [Column(name, values) for name, values in arrays.items() if values is not None]


def fit_columns(fit: Fit) -> list[Column]:
    """Without the status, which the output adds."""
    return [
        Column(name, values, int if name.startswith("sig_") else float)
        for name, values in fit.to_dict().items()
        if name != "status"
    ]


def prediction_columns(prediction: Prediction) -> list[Column]:
    terms = per_name(prediction.terms, {"b": prediction.coefficients, "se": prediction.std_errors})
    names = ("predicted", "pred_se", "pred_low", "pred_high")
    return terms + _present({name: getattr(prediction, name) for name in names})


def from_report(table: Columns) -> list[Column]:
    """The fields of a table that the report shows too."""
    columns = []
    for name, (_, cells) in table.items():
        values = np.asarray(cells)
        kind = {"f": float, "i": int}.get(values.dtype.kind, str)
        columns.append(Column(name, values.astype(object) if kind is str else values, kind))
    return columns
