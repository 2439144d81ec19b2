"""Local condition numbers: of WX in the user's units, with columns scaled to length 1."""

from __future__ import annotations

import numpy as np

from .arrays import Estimates
from .design import Design
from .factor import Factor, alias_floors, unpack

HIGH_CONDITION = 30.0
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


def weighted_root(design: Design, squared_moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scaled root of the packed X'W²X, and where that is singular.

    A term that is merely constant nearby drops out of the fit, and so out of this: it gets a
    column of its own at right angles to the rest, which changes no extreme singular value.
    """
    moments = unpack(squared_moments, design.terms)
    factor = Factor(squared_moments[: design.triangle], squared_moments[0], design.terms)
    spread = np.einsum("iin->in", moments) - moments[0] ** 2 / moments[0, 0]
    constant = factor.aliased & ~(spread > factor.floors)
    root = scaled_root(design, factor)[0]
    location, term = np.nonzero(constant.T)
    root[location, :, term] = np.eye(design.terms)[term]
    return root, (factor.aliased & ~constant).any(axis=0)


def condition_numbers(design: Design, squared_moments: np.ndarray) -> np.ndarray:
    """NaN where terms that vary nearby are exactly collinear."""
    root, singular = weighted_root(design, squared_moments)
    smallest, largest = singular_value_range(root)
    return np.where(singular, np.nan, largest / smallest)


def scatter_about_means(triangle: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """The variables' products about their local means; 0 for one that is constant nearby."""
    moments = unpack(triangle, len(floors))
    means = moments[0, 1:] / np.where(moments[0, 0] > 0, moments[0, 0], np.inf)
    scatter = moments[1:, 1:] - means[:, None] * moments[0, None, 1:]
    varies = np.einsum("iin->in", scatter) > floors[1:]
    return scatter * (varies[:, None] & varies[None])


def correlation_range(scatter: np.ndarray) -> np.ndarray:
    """The lowest and the highest eigenvalue of the correlations of the variables that vary."""
    if not len(scatter):
        return np.ones((2, scatter.shape[-1]))
    spread = np.einsum("iin->in", scatter)
    scale = 1 / np.sqrt(np.where(spread > 0, spread, np.inf))
    correlations = (scatter * scale[:, None] * scale[None]).transpose(2, 0, 1)
    correlations[:, np.arange(len(scatter)), np.arange(len(scatter))] = 1.0
    return np.linalg.eigvalsh(correlations)[:, [0, -1]].T


def conditioning(design: Design, squared_moments: np.ndarray) -> Estimates:
    """The condition numbers, and where they stay high with the variables centred."""
    design, squared_moments = design.of_variables(squared_moments)
    numbers = condition_numbers(design, squared_moments)
    collinear = numbers > HIGH_CONDITION
    if design.constant and collinear.any():
        triangle = squared_moments[: design.triangle, collinear]
        floors = alias_floors(triangle, triangle[0], design.terms)
        lowest, highest = correlation_range(scatter_about_means(triangle, floors))
        collinear[collinear] = highest > HIGH_CONDITION**2 * lowest
    return {"condition": numbers, "collinear": collinear}
