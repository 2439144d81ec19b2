"""Global autocorrelation: Moran's I, Geary's C, the correlogram, and tests of residuals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from ...base.arrays import as_coordinates, as_vector, check_finite, is_constant
from ...base.errors import GWRError, check_count, refuse_rows
from ...base.limits import DEFAULT_SEED, MAX_PERMUTATIONS, MAX_SEED
from ...base.runner import Runner, checkpoint
from ...estimation.solution import GlobalDetails
from ...fitting.results import Fit
from ...geometry.metric import Metric
from ...geometry.neighbours import Neighbours
from ...geometry.tree import PointTree
from ...inference.significance import two_sided_p

CORRELOGRAM_SAMPLE = 10_000
_LINKS_AT_ONCE = 1_500_000
_NUMBERS_PER_BATCH = 1_000_000
_ROWS_PER_BLOCK = 64


@dataclass(frozen=True)
class ZTest:
    """A statistic against its mean and variance under the null hypothesis.

    Attributes
    ----------
    statistic, expected, variance : float
    z, p : float
        Its z score and two-sided p value; NaN where there is no test.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> round(engine.ZTest(1.96, 0, 1).p, 3)
    0.05
    """

    statistic: float
    expected: float
    variance: float

    @property
    def z(self) -> float:
        if not self.variance > 1e-14:
            return math.nan
        return (self.statistic - self.expected) / math.sqrt(self.variance)

    @property
    def p(self) -> float:
        return float(two_sided_p(np.array(self.z), math.inf))


@dataclass(frozen=True)
class GlobalMoran:
    """What :func:`global_moran` returns.

    Attributes
    ----------
    i : float
        Moran's I.
    normal, randomisation, geary : ZTest
        I under each assumption, and Geary's C under randomisation.
    p_sim : float
        By permutation: one-sided, in the direction observed.
    simulated : array
        The I of each permutation.
    z, lag : array
        The coordinates of the scatter plot.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> neighbours = engine.Neighbours.nearest(data.coords)
    >>> engine.global_moran(data.coords[:, 0], neighbours, 99).p_sim
    0.01
    """

    i: float
    normal: ZTest
    randomisation: ZTest
    geary: ZTest
    p_sim: float
    simulated: np.ndarray
    z: np.ndarray
    lag: np.ndarray


@dataclass(frozen=True)
class Correlogram:
    """What :func:`correlogram` returns.

    Attributes
    ----------
    edges : array
        The distances that bound the classes.
    i, pairs : array
        Per class: Moran's I, and the number of pairs behind it.
    n : int
        The number of observations used.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> result = engine.correlogram(data.coords, data.y, classes=5)
    >>> len(result.edges), len(result.i)
    (6, 5)
    """

    edges: np.ndarray
    i: np.ndarray
    pairs: np.ndarray
    n: int


def z_scores(values: Any, neighbours: Neighbours) -> np.ndarray:
    """With the variance on n − 1, as GeoDa and esda."""
    y = as_vector(values, "values", neighbours.links.shape[0])
    check_finite(y, "the value")
    if len(y) < 4:
        raise GWRError(f"There are too few observations: {len(y)} usable, of at least 4 needed.")
    if is_constant(y):
        raise GWRError("The values are constant, so they have no pattern. Choose another field.")
    neighbours.check(len(y))
    return (y - y.mean()) / y.std(ddof=1)


def corrected_rates(events: Any, base: Any) -> np.ndarray:
    """Assunção and Reis's empirical Bayes z scores, under which a small base stands out no more.

    Parameters
    ----------
    events, base : (n,) array
        The counts, and the population among which they arose.

    Returns
    -------
    (n,) array

    Notes
    -----
    For the base P, the rate r = events/P and the pooled rate b::

        z = (r − b)/√(a + b/P), with a = ΣP(r − b)²/ΣP − b/mean P

    Where a + b/P is not positive, b/P takes its place.

    References
    ----------
    Assunção and Reis (1999): this adjustment of Moran's I.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> engine.corrected_rates([1, 100, 50], [10, 1000, 1000]).round(1).tolist()
    [0.3, 1.0, -1.0]
    """
    count = np.size(events)
    counts, sizes = as_vector(events, "events", count), as_vector(base, "base", count)
    check_finite(counts, "the value")
    check_finite(sizes, "the base")
    refuse_rows(counts < 0, "the count of events is negative. Correct it, or give no base.")
    refuse_rows(sizes <= 0, "the base is not above 0, so there is no rate. Correct it.")
    rates, pooled = counts / sizes, counts.sum() / sizes.sum()
    if is_constant(rates):
        raise GWRError("The rates are constant, so they have no pattern. Check the two fields.")
    between = sizes @ (rates - pooled) ** 2 / sizes.sum() - pooled / sizes.mean()
    variances = between + pooled / sizes
    return (rates - pooled) / np.sqrt(np.where(variances > 0, variances, pooled / sizes))


def tested_values(
    values: Any, neighbours: Neighbours, lagged: Any, base: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Those of each place, and those of its neighbours that they are set against."""
    count = neighbours.links.shape[0]
    own = as_vector(values, "values", count)
    own = own if base is None else corrected_rates(own, base)
    return own, own if lagged is None else as_vector(lagged, "lagged values", count)


def check_permutations(permutations: int, seed: int, least: int = 1) -> None:
    check_count("number of permutations", permutations, least, MAX_PERMUTATIONS)
    check_count("seed", seed, 0, MAX_SEED)


def folded_p(at_least: Any, at_most: Any, permutations: int) -> Any:
    """From the counts in the two tails, each of which includes the ties."""
    return (1 + np.minimum(at_least, at_most)) / (1 + permutations)


def _symmetric_squares(matrix: sparse.csr_matrix) -> float:
    """The sum of squares of (W + W')/2, which is formed a part at a time."""
    total, step = 0.0, -(-matrix.shape[0] // (1 + matrix.nnz // _LINKS_AT_ONCE))
    for first in range(0, matrix.shape[0], step):
        checkpoint()
        rows = slice(first, first + step)
        total += float(np.square((matrix[rows] + matrix[:, rows].T).data).sum())
    return total / 4


def _weight_sums(matrix: sparse.csr_matrix) -> tuple[float, float, float]:
    degrees = np.asarray(matrix.sum(axis=1) + matrix.sum(axis=0).T).ravel()
    return float(matrix.sum()), 2 * _symmetric_squares(matrix), float(degrees @ degrees)


def _analytic(z: np.ndarray, matrix: sparse.csr_matrix) -> tuple[ZTest, ZTest, ZTest]:
    """The moments of Cliff and Ord."""
    n, squares = float(len(z)), float(z @ z)
    s0, s1, s2 = _weight_sums(matrix)
    cross = float(z @ (matrix @ z))
    i, expected = n / s0 * cross / squares, -1 / (n - 1)
    kurtosis = n * float(np.square(z * z).sum()) / squares**2
    normal = (n * n * s1 - n * s2 + 3 * s0**2) / (s0**2 * (n * n - 1))
    shuffled = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    shuffled -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    shuffled /= (n - 1) * (n - 2) * (n - 3) * s0**2

    differences = float((matrix @ z**2).sum() + (matrix.T @ z**2).sum()) - 2 * cross
    geary = (n - 1) * s1 * (n * n - 3 * n + 3 - (n - 1) * kurtosis)
    geary -= (n - 1) * s2 * (n * n + 3 * n - 6 - (n * n - n + 2) * kurtosis) / 4
    geary += s0**2 * (n * n - 3 - (n - 1) ** 2 * kurtosis)
    geary /= n * (n - 2) * (n - 3) * s0**2
    return (
        ZTest(i, expected, normal - expected**2),
        ZTest(i, expected, shuffled - expected**2),
        ZTest((n - 1) * differences / (2 * s0 * squares), 1.0, geary),
    )


def _bivariate(
    z: np.ndarray, other: np.ndarray, matrix: sparse.csr_matrix
) -> tuple[ZTest, ZTest, ZTest]:
    """It is linear in the other values, so shuffling those has simple moments. It has no C."""
    weights = matrix.T @ z * (len(z) / matrix.sum() / (z @ z))
    test = ZTest(float(weights @ other), 0.0, float(len(z) * weights.var()))
    return test, test, ZTest(math.nan, math.nan, math.nan)


def _permuted_products(
    numbers: np.ndarray,
    z: np.ndarray,
    matrix: sparse.csr_matrix,
    seed: int,
    held: np.ndarray | None,
) -> list[float]:
    products = []
    for number in numbers:
        checkpoint()
        shuffled = np.random.default_rng([seed, number]).permutation(z)
        products.append((shuffled if held is None else held) @ (matrix @ shuffled))
    return products


def global_moran(
    values: Any,
    neighbours: Neighbours,
    permutations: int = 999,
    seed: int = DEFAULT_SEED,
    runner: Runner | None = None,
    *,
    lagged: Any = None,
    base: Any = None,
) -> GlobalMoran:
    """Moran's I = (n/Σw) z'Wz/z'z and Geary's C, tested analytically and by permutation.

    Parameters
    ----------
    values : (n,) array
    neighbours : Neighbours
        Of the same rows.
    permutations : int
        0 leaves that test out.
    seed : int
        The same seed gives the same result, on any number of threads.
    runner : Runner, optional
        Threads, progress and cancelling.
    lagged : (n,) array, optional
        Another variable, whose neighbours the values are set against. That mixes up its link to
        them at each place with its own pattern, and shows no effect of one on the other.
    base : (n,) array, optional
        The values then count events among this population, and :func:`corrected_rates` are tested.

    Returns
    -------
    GlobalMoran

    Notes
    -----
    For the values z less their mean, and the sum Σw of all the weights::

        I = (n/Σw)·Σᵢⱼwᵢⱼzᵢzⱼ/Σz², with the mean −1/(n − 1) under no pattern
        C = ((n − 1)/(2Σw))·Σᵢⱼwᵢⱼ(zᵢ − zⱼ)²/Σz², with the mean 1
        p_sim = (1 + the permutations in the smaller tail)/(1 + permutations)

    References
    ----------
    Moran (1950): I.
    Geary (1954): C.
    Cliff and Ord (1981): their variances.
    Anselin, Syabri and Smirnov (2002): the bivariate form.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> neighbours = engine.Neighbours.nearest(data.coords)
    >>> engine.global_moran(data.coords[:, 0], neighbours).i > 0.9
    True
    """
    check_permutations(permutations, seed, least=0)
    runner = runner or Runner()
    stage = runner.stages(moments=5, permute=95)
    z, other = (z_scores(v, neighbours) for v in tested_values(values, neighbours, lagged, base))
    matrix, held = neighbours.matrix, None if lagged is None else z
    normal, randomisation, geary = (
        stage.moments.call(_analytic, z, matrix) if held is None else _bivariate(z, other, matrix)
    )
    i, simulated, p_sim = normal.statistic, np.zeros(0), math.nan
    if permutations:
        batches = min(permutations, 1 + permutations * len(z) // _NUMBERS_PER_BATCH)
        numbers = np.array_split(np.arange(permutations), batches)
        parts = stage.permute.map(_permuted_products, numbers, other, matrix, seed, held)
        products = np.concatenate(list(parts))
        simulated = len(z) / matrix.sum() * products / (z @ z)
        tails = (simulated >= i - 1e-12).sum(), (simulated <= i + 1e-12).sum()
        p_sim = float(folded_p(*tails, permutations))
    runner.advance()
    return GlobalMoran(i, normal, randomisation, geary, p_sim, simulated, z, matrix @ other)


def residual_moran(fit: Fit, neighbours: Neighbours) -> ZTest:
    """Moran's I of a fit's residuals: weighted, or Pearson's for counts.

    Parameters
    ----------
    fit : Fit
    neighbours : Neighbours
        Of the same rows.

    Returns
    -------
    ZTest
        A global regression gets the regression form of the test. Other fits get I alone, with a
        NaN variance: the usual tests do not hold for residuals that were smoothed over space.

    Notes
    -----
    For the residuals e, and the sum Σw of all the weights::

        I = (n/Σw)·e'We/e'e

    For a global regression with p terms, and M = I − X(X'X)⁻¹X' with I the identity, its mean under
    independent errors is (n/Σw)·tr(MW)/(n − p). For counts, that test is approximate.

    References
    ----------
    Cliff and Ord (1981): the mean and variance for regression residuals.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> neighbours = engine.Neighbours.nearest(data.coords)
    >>> fit = engine.GlobalRegression().fit(data.coords, data.X, data.coords[:, 0])
    >>> engine.residual_moran(fit, neighbours).p < 0.05
    True
    """
    data, matrix = fit.data, neighbours.matrix
    neighbours.check(data.n)
    residuals = fit.pearson_residuals
    if not isinstance(fit.details, GlobalDetails):
        residuals = residuals - residuals.mean()
    squares, scale = float(residuals @ residuals), data.n / float(matrix.sum())
    i = scale * float(residuals @ (matrix @ residuals)) / squares if squares > 0 else math.nan
    if not isinstance(fit.details, GlobalDetails):
        return ZTest(i, math.nan, math.nan)
    trace_of_square = _symmetric_squares(matrix)
    basis = np.ones((data.n, len(data.terms)), order="F")
    basis[:, 1:] = data.X - data.X.mean(axis=0)
    basis *= np.sqrt(fit.details.working_weights)[:, None]
    basis = linalg.qr(basis, overwrite_a=True, mode="economic")[0]
    dof, inner = data.n - basis.shape[1], np.empty((basis.shape[1],) * 2)
    for term, column in enumerate(basis.T):
        lagged = (matrix @ column + matrix.T @ column) / 2
        inner[term] = lagged @ basis
        trace_of_square += inner[term] @ inner[term] - 2 * (lagged @ lagged)
    expected = -scale * np.trace(inner) / dof
    second = scale**2 * (2 * trace_of_square + np.trace(inner) ** 2) / (dof * (dof + 2))
    return ZTest(i, float(expected), float(second - expected**2))


def _pair_sums(rows: slice, tree: PointTree, z: np.ndarray, chords: np.ndarray) -> np.ndarray:
    """Per class: Σ zᵢzⱼ and the count, over the pairs of these rows with all later ones."""
    # Not scipy's count_neighbors: with weights it is wrong, or crashes, before scipy 1.6.1.
    later = slice(rows.start, None)
    apart = cdist(
        tree.points[rows], tree.points[later], "cityblock" if tree.metric.norm == 1 else "euclidean"
    )
    apart[np.tril_indices(len(apart))] = np.inf
    near = apart <= chords[-1]
    classes, products = np.searchsorted(chords, apart[near]), np.outer(z[rows], z[later])[near]
    return np.array([np.bincount(classes, each, len(chords)) for each in (products, None)], float)


def correlogram(
    coords: Any,
    values: Any,
    classes: int = 12,
    metric: str = "euclidean",
    seed: int = DEFAULT_SEED,
    runner: Runner | None = None,
) -> Correlogram:
    """Moran's I among the pairs in each class of distance, up to half the map's diagonal.

    Parameters
    ----------
    coords : (n, 2) array
    values : (n,) array
    classes : int
        The number of classes, which are equally wide.
    metric : str
        euclidean, manhattan or great_circle.
    seed : int
        Draws the 10,000 rows that stand for a larger set.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    Correlogram

    Notes
    -----
    For the values z less their mean, in each class::

        I = (mean of zᵢzⱼ over its pairs)/(mean of z²)

    References
    ----------
    Cliff and Ord (1981): the spatial correlogram.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> result = engine.correlogram(data.coords, data.coords[:, 0])
    >>> bool(result.i[0] > result.i[-1])
    True
    """
    check_count("number of distance classes", classes, 1, 1000)
    space, coords = Metric(metric), as_coordinates(coords)
    y = as_vector(values, "values", len(coords))
    check_finite(y, "the value")
    rows = np.random.default_rng(seed).permutation(len(y))[:CORRELOGRAM_SAMPLE]
    tree, z = PointTree(space.embed(coords[rows]), space), y[rows] - y[rows].mean()
    edges = np.linspace(0, max(tree.diameter / 2, 1e-50), classes + 1)
    blocks = [slice(first, first + _ROWS_PER_BLOCK) for first in range(0, len(z), _ROWS_PER_BLOCK)]
    arguments = (tree, z, space.chord(edges[1:]))
    products, pairs = np.sum(list((runner or Runner()).map(_pair_sums, blocks, *arguments)), axis=0)
    with np.errstate(all="ignore"):
        i = np.where(pairs > 0, products / pairs / z.var(), np.nan)
    return Correlogram(edges, i, pairs, len(z))
