"""Local condition numbers: of WX in the user's units, with columns scaled to length 1."""

from __future__ import annotations

import numpy as np

from .design import Design
from .factor import Factor

# Eigenvalues hold half the digits of singular values, which are slower to find.
_EIGENVALUE_LIMIT = 1e4


def scaled_root(design: Design, factor: Factor) -> tuple[np.ndarray, np.ndarray]:
    """R as (locations, terms, terms), with R'R the scaled moments; and the columns' lengths."""
    root = np.einsum("kin,kj->nij", factor.lower, design.from_user, optimize=True)
    lengths = np.sqrt(np.einsum("nij,nij->nj", root, root))
    return root / np.where(lengths > 0, lengths, 1.0)[:, None, :], lengths


def singular_value_range(root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest and the largest singular value of each root."""
    squares = np.linalg.eigvalsh(root.transpose(0, 2, 1) @ root)
    smallest, largest = np.sqrt(np.maximum(squares[:, [0, -1]].T, 0.0))
    doubtful = smallest * _EIGENVALUE_LIMIT < largest
    if doubtful.any():
        smallest[doubtful] = np.linalg.svd(root[doubtful], compute_uv=False)[:, -1]
    return smallest, largest


def condition_numbers(design: Design, squared_moments: np.ndarray) -> np.ndarray:
    """From the packed X'W²X. NaN where the local design is singular."""
    factor = squared_factor(design, squared_moments)
    smallest, largest = singular_value_range(scaled_root(design, factor)[0])
    return np.where(factor.aliased.any(axis=0), np.nan, largest / smallest)


def squared_factor(design: Design, squared_moments: np.ndarray) -> Factor:
    return Factor(squared_moments[: design.triangle], squared_moments[0], design.terms)
