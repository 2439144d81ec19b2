"""Whether local components differ more than they do when the rows are shuffled over the map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.runner import Runner
from ...geometry.blocks import AnyBlock
from ...geometry.neighbourhoods import Columns, Neighbourhoods
from ...geometry.neighbours import Neighbours
from ..autocorrelation.moran import global_moran
from .eigen import Variables

_MOST_LOCATIONS, _WIDTH_AT_ONCE, _ORDERED_AT_ONCE = 512, 600, 4_000_000
_LEVEL = 0.05


@dataclass(frozen=True)
class ComponentTest:
    """The ``test`` of :class:`LocalComponents`.

    Attributes
    ----------
    verdict : str
        varies; no_evidence; or inconclusive, where the test rejects but the data are correlated
        over space, which makes it reject by itself.
    p : float
        For all the components together.
    share_sd, share_p : array
        Per component: the standard deviation of its percentage over the map, and its p value.
    turn, turn_p : array
        Per component: how far its loadings typically turn from their mean axis, in degrees.
    moran_i : float
        The highest Moran's I among the scores of the global components.
    is_correlated : bool
        Whether any of those is significant.
    permutations : int

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> engine.principal_components(data.coords, data.X, bandwidth=50).test.verdict
    'no_evidence'
    """

    verdict: str
    p: float
    share_sd: np.ndarray
    share_p: np.ndarray
    turn: np.ndarray
    turn_p: np.ndarray
    moran_i: float
    is_correlated: bool
    permutations: int


def _shuffled_block(block: AnyBlock, variables: Variables, orders: np.ndarray) -> Columns:
    """``orders`` has a column per shuffle."""
    sums = block.sums(lambda rows: variables.products[orders[rows]].reshape(*rows.shape, -1))
    _, eigenvalues, vectors = variables.decompose(
        sums.T.reshape(sums.shape[1], orders.shape[1], -1)
    )
    totals = np.maximum(eigenvalues.sum(axis=2, keepdims=True), 1e-300)
    shares = 100 * eigenvalues[..., : variables.components] / totals
    return {"shares": np.moveaxis(shares, 0, -1), "vectors": np.moveaxis(vectors, 0, -1)}


def _statistics(columns: Columns) -> np.ndarray:
    """A row per shuffle: each component's spread of shares, and then each one's turn."""
    shares, vectors = columns["shares"], columns["vectors"]
    counts = np.maximum((shares > 0).sum(axis=0), 1)
    gaps = (shares - shares.sum(axis=0) / counts) * (shares > 0)
    along_axis = np.linalg.eigvalsh(np.einsum("nsci,nscj->scij", vectors, vectors))[..., -1]
    turns = np.degrees(np.arccos(np.sqrt(np.clip(along_axis / counts, 0.0, 1.0))))
    # What is left by rounding alone, as with one component of one direction, is a tie.
    return np.hstack([np.sqrt(np.square(gaps).sum(axis=0) / counts), turns]).round(4)


def spatial_correlation(scores: np.ndarray, coords: np.ndarray, metric: str) -> tuple[float, bool]:
    neighbours = Neighbours.nearest(coords, min(8, len(coords) - 2), metric=metric)
    tests = [global_moran(column, neighbours, 0) for column in scores.T]
    is_clear = any(
        each.randomisation.z > 0 and each.randomisation.p <= _LEVEL / len(tests) for each in tests
    )
    return max(each.i for each in tests), is_clear


def permutation_test(
    variables: Variables,
    neighbourhoods: Neighbourhoods,
    fitted: np.ndarray,
    correlation: tuple[float, bool],
    permutations: int,
    seed: int,
    runner: Runner,
) -> ComponentTest:
    """At a sample of the ``fitted`` rows."""
    tree, count = neighbourhoods.observations, len(fitted)
    rows = tree.order[fitted[tree.order]]
    places = tree.of_rows(rows[:: -(-len(rows) // _MOST_LOCATIONS)])
    sample = Neighbourhoods(tree, places, neighbourhoods.weighting)
    together = min(_WIDTH_AT_ONCE // variables.products.shape[1], _ORDERED_AT_ONCE // count)
    together, parts = max(together, 1), []
    for first, step in runner.each(range(0, permutations + 1, together)):
        orders = [
            np.random.default_rng([seed, number]).permutation(count) if number else np.arange(count)
            for number in range(first, min(first + together, permutations + 1))
        ]
        arguments = (_shuffled_block, variables, np.column_stack(orders))
        parts.append(
            _statistics(sample.collect(step, *arguments, width=together * variables.width))
        )
    statistics = np.vstack(parts)
    largest = ((statistics - statistics.mean(axis=0)) / (statistics.std(axis=0) + 1e-9)).max(axis=1)
    p = float((largest >= largest[0] - 1e-9).mean())
    share_sd, turn = np.split(statistics[0], 2)
    share_p, turn_p = np.split((statistics >= statistics[0]).mean(axis=0), 2)
    verdict = "no_evidence" if p > _LEVEL else "inconclusive" if correlation[1] else "varies"
    return ComponentTest(verdict, p, share_sd, share_p, turn, turn_p, *correlation, permutations)
