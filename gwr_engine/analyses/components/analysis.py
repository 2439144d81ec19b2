"""Local principal components, from the checks of the data to the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.arrays import as_coordinates, as_table, check_finite, check_row_order, is_constant
from ...base.errors import GWRError, check_count
from ...base.limits import DEFAULT_SEED, MAX_SUMMARY_FIELDS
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
from ..distance_gain import DistanceGain, is_even, paired_gains, verdict_on
from .eigen import Decomposition, ReconstructionScorer, Variables, components_block
from .permutation import ComponentTest, permutation_test, spatial_correlation
from .signs import agreeing, mostly_positive

_ROWS_AT_ONCE = 4096
_DOMINANT, _ONLY_ROUNDING = 0.9, 0.002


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


def _centred(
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


def _check_components(components: int, overall: Decomposition, options: LocalOptions) -> None:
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


def _solve(
    variables: Variables,
    coords: np.ndarray,
    routes: Routes | None,
    options: LocalOptions,
    runner: Runner,
) -> tuple[Neighbourhoods, Search | None, Columns]:
    stage = runner.stages(index=1, search=8, solve=2)
    tree = stage.index.call(options.build_tree, coords, variables.components + 1, routes)
    scorer = ReconstructionScorer(tree, options, variables)
    weighting, search = options.choose(scorer, tree, variables.z.shape[1], stage.search)
    neighbourhoods, width = Neighbourhoods(tree, tree, weighting), variables.width
    columns = neighbourhoods.collect(stage.solve, components_block, variables, width=width)
    return neighbourhoods, search, columns


def _global_errors(rows: np.ndarray, variables: Variables, sums: np.ndarray) -> np.ndarray:
    return variables.left_out_errors(sums, rows, 1.0)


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
    z, names = _centred(X, len(coords), names, standardize)
    with single_threaded_blas():
        variables = Variables(z, components, coords)
        sums = variables.products.sum(axis=0)
        overall = variables.decompose(sums, len(names))
        _check_components(components, overall, options)
        routes = routes_for(distances, coords, options.metric)
        neighbourhoods, search, columns = _solve(variables, coords, routes, options, stage.solve)
        status, exists = _status(neighbourhoods, columns, components)
        axes = mostly_positive(overall.vectors[overall.eigenvalues > 0])
        loadings, breaks = np.full(columns["vectors"].shape, np.nan), np.empty(components)
        for number, step in stage.signs.each(range(components)):
            rows = exists[:, number]
            given = (neighbourhoods.observations.points[rows], columns["vectors"][rows, number])
            loadings[rows, number], breaks[number] = step.call(agreeing, *given, axes[number])

        cv = global_cv = np.nan
        test, against, counted = None, None, status != reasons.STRANDED
        if components < len(axes):
            parts = np.array_split(np.flatnonzero(counted), 1 + len(z) // _ROWS_AT_ONCE)
            errors = np.concatenate(list(stage.overall.map(_global_errors, parts, variables, sums)))
            cv, global_cv = float(columns["errors"][counted].mean()), float(errors.mean())
        if permutations:
            correlation = spatial_correlation(z @ axes.T, coords, options.metric)
            settings = (exists[:, 0], correlation, int(permutations), int(seed), stage.test)
            test = permutation_test(variables, neighbourhoods, *settings)
        if routes is not None and np.isfinite(cv):
            free = replace(options, bandwidth=None, bandwidth_min=None, bandwidth_max=None)
            rival, _, straight = _solve(variables, coords, None, free, stage.straight)
            losses = np.array([columns["errors"], straight["errors"]])[:, counted]
            gains = paired_gains(losses)
            verdict = verdict_on(gains.sum(), gains.sum(), np.linalg.norm(gains - gains.mean()))
            figures = (cv, losses[1].mean(), gains.sum(), is_even(options, routes, search))
            against = DistanceGain(verdict, "cv", *figures, rival.weighting.bandwidth)

    eigenvalues = np.where(exists, columns["eigenvalues"][:, :components], np.nan)
    winners = np.array(names, dtype=object)[np.abs(np.nan_to_num(loadings)).round(9).argmax(axis=2)]
    winners[~exists] = None
    warnings = bandwidth_warnings(options, neighbourhoods, search, components + 1)
    return LocalComponents(
        names=names,
        eigenvalues=eigenvalues,
        shares=100 * eigenvalues / columns["eigenvalues"].sum(axis=1, keepdims=True),
        scores=np.einsum("nv,ncv->nc", z, loadings),
        loadings=loadings,
        winners=winners,
        global_eigenvalues=overall.eigenvalues[:components],
        global_shares=100 * overall.eigenvalues[:components] / overall.eigenvalues.sum(),
        global_loadings=axes[:components],
        indistinct=_indistinct(columns, exists),
        sign_breaks=breaks,
        cv=cv,
        global_cv=global_cv,
        test=test,
        against_straight_lines=against,
        status=status,
        bandwidth=neighbourhoods.weighting.bandwidth,
        search=search,
        warnings=warnings
        + _scale_warnings(z, names)
        + _search_warnings(overall, components, search)
        + reasons.status_warnings(status),
    )


def _status(
    neighbourhoods: Neighbourhoods, columns: Columns, components: int
) -> tuple[np.ndarray, np.ndarray]:
    """And which components exist at each place."""
    exists = columns["eigenvalues"][:, :components] > 0
    status = reasons.all_ok(len(exists))
    status[~exists.all(axis=1)] = reasons.FEWER_COMPONENTS
    stranded = reasons.stranded(neighbourhoods, components + 1).get("stranded")
    if stranded is not None:
        status[stranded], exists[stranded] = reasons.STRANDED, False
    if not exists.any(axis=0).all():
        raise GWRError(
            f"At this bandwidth no place has neighbours enough, or different enough, for "
            f"{components} of the components. Widen it, check its unit, or leave it empty."
        )
    return status, exists


def _search_warnings(overall: Decomposition, components: int, search: Search | None) -> list[str]:
    """Shares that sum to 100 and were then rounded pass for one dimension more than they have."""
    left = overall.eigenvalues[components:].sum() / overall.eigenvalues.sum()
    if search is None or left > _ONLY_ROUNDING:
        return []
    return [
        f"The components leave only {100 * left:.2g}% of the variance, so the search may have had "
        "nothing but rounding to go by. Ask for fewer components, or give a bandwidth."
    ]


def _scale_warnings(z: np.ndarray, names: Sequence[str]) -> list[str]:
    shares = z.var(axis=0) / z.var(axis=0).sum()
    if shares.max() < _DOMINANT:
        return []
    return [
        f"'{names[shares.argmax()]}' has {shares.max():.1%} of all the variance, so the first "
        "component is little else. Unless the variables share a unit, standardise them."
    ]
