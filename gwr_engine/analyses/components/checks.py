"""What local components refuse, and what they warn of."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import as_table, check_finite, is_constant
from ...base.errors import GWRError, check_count
from ...base.limits import MAX_SUMMARY_FIELDS
from ...search.options import LocalOptions
from ...search.record import Search
from .eigen import Decomposition

# Shares of the whole variance.
_DOMINANT, _ONLY_ROUNDING = 0.9, 0.002


def centred(
    X: Any, count: int, names: Sequence[str] | None, standardize: bool
) -> tuple[np.ndarray, list[str]]:
    table, names = as_table(X, count, names)
    check_count("number of variables", len(names), 2, MAX_SUMMARY_FIELDS)
    if count < len(names) + 4:
        raise GWRError(
            f"There are too few observations: {count} usable, where {len(names)} variables need at "
            f"least {len(names) + 4}. Add observations or use fewer variables."
        )
    for column, name in zip(table.T, names):
        check_finite(column, f"'{name}'")
        if is_constant(column):
            raise GWRError(f"'{name}' is constant, so it has no part in any component. Remove it.")
    table = table - table.mean(axis=0)
    return table / table.std(axis=0, ddof=1) if standardize else table, names


def check_components(components: int, overall: Decomposition, options: LocalOptions) -> None:
    variables, rank = len(overall.eigenvalues), int((overall.eigenvalues > 0).sum())
    why = f"there are {variables} variables"
    if rank < variables:
        why = (
            f"the {variables} variables span only {rank} dimensions: some can be computed from the "
            "others, or are vastly smaller and not standardised"
        )
    if components > rank:
        raise GWRError(
            f"{components} components are too many, since {why}. Ask for at most {rank}."
        )
    if components == rank and options.bandwidth is None:
        fewer = f", or ask for at most {rank - 1}" if rank > 1 else ""
        raise GWRError(
            f"With {components} of the components every bandwidth reconstructs the data exactly, "
            f"since {why}. So none can be searched for: give a bandwidth{fewer}."
        )
    if options.adaptive and (options.bandwidth or np.inf) < components + 2:
        raise GWRError(
            f"The bandwidth is {options.bandwidth:g} neighbours, too few for {components} of the "
            f"components. Give at least {components + 2}, or leave it empty. If you meant a "
            "distance, change the bandwidth type."
        )


def search_warnings(
    z: np.ndarray, overall: Decomposition, components: int, search: Search | None
) -> list[str]:
    """Shares that sum to 100 and were then rounded pass for one dimension more than they have."""
    left = overall.eigenvalues[components:].sum() / overall.eigenvalues.sum()
    # Beside one vast variable, the others are small and yet no rounding.
    left_if_standardised = np.linalg.eigvalsh(np.corrcoef(z.T))[:-components].sum() / z.shape[1]
    if search is None or max(left, left_if_standardised) > _ONLY_ROUNDING:
        return []
    return [
        f"The components leave only {100 * left:.2g}% of the variance, so the search may have had "
        "nothing but rounding to go by. Ask for fewer components, or give a bandwidth."
    ]


def scale_warnings(z: np.ndarray, names: Sequence[str]) -> list[str]:
    variances = z.var(axis=0)
    shares = variances / variances.sum()
    if shares.max() < _DOMINANT:
        return []
    return [
        f"'{names[shares.argmax()]}' has {shares.max():.1%} of all the variance, so the first "
        "component is little else. Unless the variables share a unit, standardise them."
    ]
