"""An eigenvector has no sign of its own. These make neighbours agree."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ...geometry.tree import point_index

_NEIGHBOURS = 8


def mostly_positive(vectors: np.ndarray) -> np.ndarray:
    """Each row with a sum above 0, as an index should have; or failing that, its first entry."""
    keys = np.column_stack([vectors.sum(axis=1), vectors]).round(9)
    return vectors * np.sign(keys[np.arange(len(keys)), (keys != 0).argmax(axis=1)])[:, None]


def agreeing(
    points: np.ndarray, vectors: np.ndarray, reference: np.ndarray
) -> tuple[np.ndarray, float]:
    """The vectors with such signs, and the share of the pairs of neighbours that still disagree.

    Signs spread along the pairs that are most alike, so a break falls where the vectors differ
    anyway. Each connected part then faces the ``reference``, on average.
    """
    count = len(points)
    near = point_index(points).query(points, np.arange(min(_NEIGHBOURS + 1, count)) + 1)[1]
    cosines = np.column_stack([np.einsum("nv,nv->n", vectors, vectors[other]) for other in near.T])
    pairs = (np.repeat(np.arange(count), near.shape[1]), near.ravel())
    unlike = sparse.csr_matrix((2 - np.abs(cosines).ravel(), pairs), (count, count))
    one, other = minimum_spanning_tree(unlike).nonzero()
    # Each vector and its negative are a node, and those that agree are linked.
    flips = count * (np.einsum("nv,nv->n", vectors[one], vectors[other]) < 0)
    links = (np.r_[one, one + count], np.r_[other + flips, other + count - flips])
    doubled = sparse.csr_matrix((np.ones(len(links[0])), links), (2 * count, 2 * count))
    as_it_is, negated = connected_components(doubled, directed=False)[1].reshape(2, count)
    signs, part = np.where(as_it_is < negated, 1.0, -1.0), np.minimum(as_it_is, negated)
    signs[np.bincount(part, signs * (vectors @ reference))[part] < 0] *= -1
    disagree = (signs[:, None] * signs[near] * cosines < 0).sum() / max(near[:, 1:].size, 1)
    return vectors * signs[:, None], float(disagree)
