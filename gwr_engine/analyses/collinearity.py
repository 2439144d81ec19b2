"""Local collinearity: correlations, VIFs, condition numbers and variance decomposition."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..base.errors import present
from ..base.runner import Runner
from ..fitting.local_fit import basic_gwr_estimator
from ..fitting.results import Fit
from ..geometry.blocks import AnyBlock
from ..geometry.neighbourhoods import Columns
from ..solver.condition import weighted_root
from ..solver.factor import unpack
from ..solver.systems import Problem

HIGH_VIF, HIGH_CORRELATION, HIGH_VDP = 10.0, 0.8, 0.5


@dataclass(frozen=True)
class Collinearity:
    """What :func:`local_collinearity` returns: a row per observation.

    NaN marks a locally constant term, or exact collinearity.

    Attributes
    ----------
    names : list of str
        The variables.
    condition_numbers : array
        Of the weighted design. Above ``HIGH_CONDITION`` is a concern.
    vifs : (n, variables) array
        Variance inflation factors.
    vdps : (n, terms) array
        Each term's share of variance that goes with the largest condition index.
    correlations : (n, pairs) array
        In the order of ``pairs``.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=40).fit(data.coords, data.X, data.y)
    >>> engine.local_collinearity(fit).pairs
    [('x1', 'x2'), ('x1', 'x3'), ('x2', 'x3')]
    """

    names: list[str]
    condition_numbers: np.ndarray
    vifs: np.ndarray
    vdps: np.ndarray
    correlations: np.ndarray

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(combinations(self.names, 2))


def _collinearity_block(block: AnyBlock, problem: Problem) -> Columns:
    design, systems = problem.design, problem.systems_with_variances(block)
    # Not scatter_about_means, which would round the correlations differently.
    moments = unpack(systems.moments, design.terms)
    scatter = moments[1:, 1:] - moments[0, 1:, None] * moments[0, None, 1:] / moments[0, 0]
    spread = np.einsum("iin->in", scatter)
    spread = np.where(spread > systems.factor.floors[1:], spread, np.nan)
    left, right = np.triu_indices(design.terms - 1, 1)
    vifs = spread * np.einsum("iin->in", systems.inverse)[1:]
    # A variable that is constant nearby leaves the others' VIFs as they are; one that
    # duplicates others makes them infinite.
    vifs[:, (systems.aliased[1:] & ~np.isnan(spread)).any(axis=0)] = np.nan

    root, singular = weighted_root(design, present(systems.squared))
    _, values, vectors = np.linalg.svd(root)
    values[singular] = np.nan
    shares = (vectors / values[:, :, None]) ** 2
    return {
        "condition": values[:, 0] / values[:, -1],
        "vifs": vifs,
        "vdps": np.where(systems.aliased, np.nan, (shares[:, -1] / shares.sum(axis=1)).T),
        "correlations": np.clip(
            scatter[left, right] / np.sqrt(spread[left] * spread[right]), -1, 1
        ),
    }


def local_collinearity(fit: Fit, runner: Runner | None = None) -> Collinearity:
    """Correlations, VIFs and condition numbers under a fit's kernel and prior weights.

    Parameters
    ----------
    fit : Fit
        Of basic GWR.
    runner : Runner, optional
        Threads, progress and cancelling.

    Returns
    -------
    Collinearity

    Notes
    -----
    R is the kernel-weighted correlation matrix of the variables. The singular values d and the
    right singular vectors V are those of WX, with its columns scaled to length 1 and not centred::

        VIFₖ = (R⁻¹)ₖₖ
        condition number = largest d/smallest d
        VDPₖ = (Vₖⱼ/dⱼ)² at the smallest d, over its sum for all j

    References
    ----------
    Belsley, Kuh and Welsch (1980): the diagnostics.
    Wheeler (2007): their local forms.
    Gollini and others (2015): GWmodel, with which the VIFs and condition numbers agree.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=40).fit(data.coords, data.X, data.y)
    >>> bool(engine.local_collinearity(fit).vifs.max() < engine.HIGH_VIF)
    True
    """
    estimator, data = basic_gwr_estimator(fit, "Local collinearity"), fit.data
    problem = Problem(estimator.design, data.y, data.weights)
    runner, width = runner or Runner(), estimator.design.width
    columns = estimator.neighbourhoods.collect(runner, _collinearity_block, problem, width=width)
    names = ("condition", "vifs", "vdps", "correlations")
    return Collinearity(data.terms[1:], *(columns[name] for name in names))
