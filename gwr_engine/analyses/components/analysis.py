"""Local principal components, from the data to the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import as_coordinates, check_row_order, distinct_rows
from ...base.errors import GWRError, check_count
from ...base.limits import DEFAULT_SEED
from ...base.native import single_threaded_blas
from ...base.runner import Runner
from ...estimation import status as reasons
from ...fitting.local_fit import bandwidth_warnings
from ...geometry.neighbourhoods import Columns, Neighbourhoods
from ...geometry.travel.routes import Routes
from ...geometry.travel.tree import routes_for
from ...search.options import LocalOptions
from ...search.record import Search
from ..autocorrelation.moran import check_permutations
from ..distance_gain import DistanceGain, is_even, paired_gain, with_free_bandwidth
from .checks import centred, check_components, scale_warnings, search_warnings
from .eigen import ReconstructionScorer, Variables, components_block
from .permutation import ComponentTest, permutation_test, spatial_correlation
from .signs import agreeing, mostly_positive

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class LocalComponents:
    """What :func:`principal_components` returns. NaN marks a component that a place lacks.

    Attributes
    ----------
    names : list of str
        The variables.
    eigenvalues, shares, scores : (n, components) array
        Each component's local variance; that as a percentage of the local total; and each
        observation's value on it.
    loadings : (n, components, variables) array
        Of length 1, and with signs that agree between neighbours.
    winners : (n, components) array of str or None
        The variable with the largest loading, whatever its sign.
    global_eigenvalues, global_shares, global_loadings : array
        The same for the whole map, without the first axis.
    indistinct, sign_breaks : array
        Per component: the share of the places where its eigenvalue is within a standard error of
        one beside it; and that of the pairs of neighbours whose signs still disagree.
    cv, global_cv : float
        The mean squared error of reconstructing a left-out observation, locally and globally.
        NaN if the components are all that the variables have.
    test : ComponentTest or None
        None without permutations.
    against_straight_lines : DistanceGain or None
        With ``distances``, and if there is a ``cv``.
    status, bandwidth, search, warnings
        As in :class:`Fit`.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> engine.principal_components(data.coords, data.X, bandwidth=50).loadings.shape
    (200, 2, 3)
    """

    names: list[str]
    eigenvalues: np.ndarray
    shares: np.ndarray
    scores: np.ndarray
    loadings: np.ndarray
    winners: np.ndarray
    global_eigenvalues: np.ndarray
    global_shares: np.ndarray
    global_loadings: np.ndarray
    indistinct: np.ndarray
    sign_breaks: np.ndarray
    cv: float
    global_cv: float
    test: ComponentTest | None
    against_straight_lines: DistanceGain | None
    status: np.ndarray
    bandwidth: float
    search: Search | None
    warnings: list[str]


class _Solved(NamedTuple):
    neighbourhoods: Neighbourhoods
    search: Search | None
    columns: Columns


def _solve(
    variables: Variables, routes: Routes | None, options: LocalOptions, runner: Runner
) -> _Solved:
    stage = runner.stages(index=1, search=8, solve=2)
    tree = stage.index.call(options.build_tree, variables.coords, variables.components + 1, routes)
    scorer = ReconstructionScorer(tree, options, variables)
    weighting, search = options.choose(scorer, tree, variables.z.shape[1], stage.search)
    neighbourhoods, width = Neighbourhoods(tree, tree, weighting), variables.width
    columns = neighbourhoods.collect(stage.solve, components_block, variables, width=width)
    return _Solved(neighbourhoods, search, columns)


def _status(solved: _Solved, components: int) -> tuple[np.ndarray, np.ndarray]:
    """And which components exist at each place."""
    exists = solved.columns["eigenvalues"][:, :components] > 0
    status = reasons.all_ok(len(exists))
    status[~exists.all(axis=1)] = reasons.FEWER_COMPONENTS
    stranded = reasons.stranded(solved.neighbourhoods, components + 1).get("stranded")
    if stranded is not None:
        status[stranded], exists[stranded] = reasons.STRANDED, False
    if not exists.any(axis=0).all():
        raise GWRError(
            f"At this bandwidth no place has neighbours enough, or different enough, for "
            f"{components} of the components. Widen it, check its unit, or leave it empty."
        )
    return status, exists


def _signed_loadings(
    solved: _Solved, exists: np.ndarray, global_loadings: np.ndarray, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """And for each component, the share of the pairs of neighbours whose signs still disagree."""
    points, vectors = solved.neighbourhoods.observations.points, solved.columns["vectors"]
    loadings, breaks = np.full(vectors.shape, np.nan), np.empty(exists.shape[1])
    for number, step in runner.each(range(exists.shape[1])):
        rows = exists[:, number]
        loadings[rows, number], breaks[number] = step.call(
            agreeing, points[rows], vectors[rows, number], global_loadings[number]
        )
    return loadings, breaks


def _winners(loadings: np.ndarray, exists: np.ndarray, names: list[str]) -> np.ndarray:
    largest = np.abs(np.nan_to_num(loadings)).round(9).argmax(axis=2)
    winners = np.array(names, dtype=object)[largest]
    winners[~exists] = None
    return winners


def _global_errors(rows: np.ndarray, variables: Variables, sums: np.ndarray) -> np.ndarray:
    return variables.left_out_errors(sums, rows, 1.0)


def _global_cv(variables: Variables, rows: np.ndarray, runner: Runner) -> float:
    parts = np.array_split(rows, 1 + len(variables.z) // _ROWS_AT_ONCE)
    errors = runner.map(_global_errors, parts, variables, variables.products.sum(axis=0))
    return float(np.concatenate(list(errors)).mean())


def _against_straight_lines(
    variables: Variables,
    routes: Routes,
    options: LocalOptions,
    solved: _Solved,
    rows: np.ndarray,
    runner: Runner,
) -> DistanceGain:
    rival = _solve(variables, None, with_free_bandwidth(options), runner)
    own, straight = solved.columns["errors"][rows], rival.columns["errors"][rows]
    paired = paired_gain(own, straight, distinct_rows(variables.coords)[1][rows])
    return DistanceGain(
        verdict=paired.verdict(paired.gain),
        criterion="cv",
        own=float(own.mean()),
        straight=float(straight.mean()),
        gain=paired.gain,
        is_even=is_even(options, routes, solved.search, solved.neighbourhoods.weighting.bandwidth),
        bandwidth=rival.neighbourhoods.weighting.bandwidth,
    )


def _indistinct(columns: Columns, exists: np.ndarray) -> np.ndarray:
    """For normal data, an eigenvalue's standard error is about λ√(2/n)."""
    eigenvalues = np.pad(columns["eigenvalues"], [(0, 0), (0, 1)], constant_values=-np.inf)
    errors = eigenvalues[:, :-1] * np.sqrt(2 / columns["effective_size"])[:, None]
    is_near_next = -np.diff(eigenvalues, axis=1) < errors
    is_near = is_near_next | np.pad(is_near_next[:, :-1], [(0, 0), (1, 0)])
    return (is_near[:, : exists.shape[1]] & exists).sum(axis=0) / exists.sum(axis=0)


def principal_components(
    coords: Any,
    X: Any,
    components: int = 2,
    *,
    names: Sequence[str] | None = None,
    standardize: bool = True,
    distances: Any = None,
    permutations: int = 99,
    seed: int = DEFAULT_SEED,
    runner: Runner | None = None,
    **kernel: Any,
) -> LocalComponents:
    """The principal components of some variables around each observation.

    Parameters
    ----------
    coords, X, names, distances
        The observations, as in :meth:`Model.fit`.
    components : int
        How many to keep. A search needs fewer than there are variables.
    standardize : bool
        Divide each variable by its standard deviation over the whole map.
    permutations, seed : int
        Of the test of variation. With 0 permutations there is none.
    runner : Runner, optional
        Threads, progress and cancelling.
    **kernel
        ``kernel``, ``adaptive``, ``bandwidth``, ``bandwidth_min``, ``bandwidth_max``, ``metric``
        and ``rotation``, as for :class:`GWR`.

    Returns
    -------
    LocalComponents

    Notes
    -----
    z is a row less the mean of the whole map, over the standard deviations with n − 1. With kernel
    weights w and the local mean m, the loadings V are the leading eigenvectors of C::

        C = Σw(z − m)(z − m)'/Σw
        score = V'z
        cv = mean of |(I − VV')(z − m)|², with m and V from the other observations

    The search minimises cv. An observation is left out together with its duplicates.

    The test shuffles the rows over the places, at the same bandwidth, and looks at up to 512 of
    them. Each component has two statistics: the spread of its share, and the turn of its loadings.
    The overall p value is that of the largest, once each is standardised over the shuffles.
    Variables that are correlated over space often fail it, even with one structure everywhere.

    References
    ----------
    Harris, Brunsdon and Charlton (2011): local components, their cross-validation, and a test by
    permutation.

    This project's own, with no published source or peer review: the test's statistics, and the
    choice of signs.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> found = engine.principal_components(data.coords, data.X, components=3, bandwidth=50)
    >>> round(float(found.shares[0].sum()))
    100
    """
    stage = (runner or Runner()).stages(
        solve=10, overall=1, signs=1, test=3, straight=0 if distances is None else 4
    )
    options = LocalOptions(**kernel | {"criterion": "cv"})
    check_permutations(permutations, seed, least=0)
    check_count("number of components", components, 1, 10_000)
    check_row_order(X=X, coords=coords)
    coords, components = as_coordinates(coords), int(components)
    z, names = centred(X, len(coords), names, standardize)
    cv, global_cv, test, against_straight_lines = np.nan, np.nan, None, None
    with single_threaded_blas():
        variables = Variables(z, components, coords)
        overall = variables.decompose(variables.products.sum(axis=0), len(names))
        check_components(components, overall, options)
        global_loadings = mostly_positive(overall.vectors[overall.eigenvalues > 0])
        routes = routes_for(distances, coords, options.metric)
        solved = _solve(variables, routes, options, stage.solve)
        neighbourhoods, search, columns = solved
        warnings = bandwidth_warnings(options, neighbourhoods, search, components + 1)
        status, exists = _status(solved, components)
        loadings, sign_breaks = _signed_loadings(solved, exists, global_loadings, stage.signs)

        counted = np.flatnonzero(status != reasons.STRANDED)
        leaves_variance = components < len(global_loadings)
        if leaves_variance:
            cv = float(columns["errors"][counted].mean())
            global_cv = _global_cv(variables, counted, stage.overall)
        if permutations:
            test = permutation_test(
                variables,
                neighbourhoods,
                fitted=exists[:, 0],
                correlation=spatial_correlation(z @ global_loadings.T, coords, options.metric),
                permutations=int(permutations),
                seed=int(seed),
                runner=stage.test,
            )
        if routes is not None and leaves_variance:
            against_straight_lines = _against_straight_lines(
                variables, routes, options, solved, counted, stage.straight
            )

    eigenvalues = np.where(exists, columns["eigenvalues"][:, :components], np.nan)
    warnings += scale_warnings(z, names) + search_warnings(z, overall, components, search)
    return LocalComponents(
        names=names,
        eigenvalues=eigenvalues,
        shares=100 * eigenvalues / columns["eigenvalues"].sum(axis=1, keepdims=True),
        scores=np.einsum("nv,ncv->nc", z, loadings),
        loadings=loadings,
        winners=_winners(loadings, exists, names),
        global_eigenvalues=overall.eigenvalues[:components],
        global_shares=100 * overall.eigenvalues[:components] / overall.eigenvalues.sum(),
        global_loadings=global_loadings[:components],
        indistinct=_indistinct(columns, exists),
        sign_breaks=sign_breaks,
        cv=cv,
        global_cv=global_cv,
        test=test,
        against_straight_lines=against_straight_lines,
        status=status,
        bandwidth=neighbourhoods.weighting.bandwidth,
        search=search,
        warnings=warnings + reasons.status_warnings(status),
    )
