"""Whether each slope varies over the map. Every report and test takes its answer from here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..fitting.pipeline import fit_observations
from ..fitting.results import Fit
from ..inference.shape import FoundBend, ShapeStudy
from ..inference.significance import critical_value
from ..models.global_regression import GlobalRegression

VARIES, SHAPE, NO_EVIDENCE = "varies", "shape", "no_evidence"
_SCALE_WORDS = {
    "identity": "the dependent variable as it is",
    "log": "the logarithm of the dependent variable",
    "sqrt": "the square root of the dependent variable",
}
_MOST_NAMED = 3


@dataclass(frozen=True)
class Verdict:
    """One slope's row of :func:`verdicts`.

    Attributes
    ----------
    term : str
    verdict : str
        varies: it differs between places beyond chance, and beyond what the equation's shape
        explains. shape: it differs, but one shape for the whole map explains that as well.
        no_evidence: it does not differ beyond chance. With times, change over time counts too.
    p : float
        Of the test of variation, corrected for the number of slopes. NaN if there is no test.
    explained_by : str or None
        That shape, such as "a curve in area".
    estimate, low, high, estimate_p : float
        The map-wide slope, its 95% interval and its p value: those of ``fit.global_fit``. For a
        robust fit, those of the same regression without its outliers.
    moves : bool or None
        Whether it also varies over time, by the same rule. None without times.
    tested : int
        The number of observations that the test saw.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(300)
    >>> last = engine.verdicts(engine.GWR().fit(data.coords, data.X, data.y))[2]
    >>> last.verdict, last.low < 1.5 < last.high
    ('no_evidence', True)
    """

    term: str
    verdict: str
    p: float
    explained_by: str | None
    estimate: float
    low: float
    high: float
    estimate_p: float
    moves: bool | None
    tested: int


def _bend_in_words(bend: FoundBend, terms: Sequence[str]) -> str:
    names = " and ".join(terms[term] for term in bend.terms)
    return f"a curve in {names}" if len(bend.terms) == 1 else f"an interaction of {names}"


def _explanation(shape: ShapeStudy, term: int) -> str:
    """The clear bends that the term has a part in; or else the others; or else the likeliest."""
    clear = [bend for bend in shape.bends if bend.is_clear]
    own = [bend for bend in shape.bends if term in bend.terms]
    named = [bend for bend in own if bend.is_clear] or (own[:1] + clear) or shape.bends[:1]
    *others, last = (_bend_in_words(bend, shape.sample.data.terms) for bend in named[:_MOST_NAMED])
    return f"{', '.join(others)} with {last}" if others else last


def _decide(
    shape: ShapeStudy, term: int, alpha: float, over_time_alone: bool = False
) -> tuple[str, float, str | None]:
    """The verdict, its p value, and what explains the variation."""
    level = alpha / len(shape.sample.data.names)
    p = shape.straight.p(term, over_time_alone)
    corrected = min(p * len(shape.sample.data.names), 1.0)
    if not p <= level:
        return NO_EVIDENCE, corrected, None
    other = shape.other_scale
    if other is not None and not other.shape.bent.p(term, over_time_alone) <= level:
        return SHAPE, corrected, _SCALE_WORDS[other.scale.name]
    if shape.bends and not shape.bent.p(term, over_time_alone) <= level:
        return SHAPE, corrected, _explanation(shape, term)
    return VARIES, corrected, None


def _map_wide(fit: Fit, runner: Runner) -> Fit:
    overall, usable = fit.global_fit or fit, fit.study.usable
    if usable is None or usable.all():
        return overall
    kept = fit.data.subset(np.flatnonzero(usable))
    errors = "classical" if overall.errors is None else "estimated"
    return fit_observations(
        GlobalRegression(metric=fit.study.metric.name, errors=errors), kept, runner
    )


def _verdict(fit: Fit, overall: Fit, term: int) -> Verdict:
    shape = fit.study.shape
    verdict, p, explained_by = _decide(shape, term, fit.alpha)
    moves = None
    if fit.data.times is not None:
        moves = verdict == VARIES and _decide(shape, term, fit.alpha, True)[0] == VARIES
    estimate, error, _, estimate_p = (float(column[term]) for column in overall.first_row())
    half = float(critical_value(0.05, overall.test_dof)) * error
    figures = (estimate, estimate - half, estimate + half, estimate_p)
    return Verdict(fit.terms[term], verdict, p, explained_by, *figures, moves, shape.sample.data.n)


def verdicts(fit: Fit, runner: Runner | None = None) -> list[Verdict]:
    """Does each slope vary over the map, beyond chance and beyond the shape of the equation?

    The test sees the data and not the model, so every bandwidth, kernel and kind of errors gets the
    same answer. It leaves out the outliers of a robust fit, and is judged at the fit's ``alpha``.

    Parameters
    ----------
    fit : Fit
    runner : Runner, optional
        Progress and cancelling.

    Returns
    -------
    list of Verdict
        One per term but the constant.

    Notes
    -----
    Each slope is a random surface, beside every component of the :class:`ErrorModel`. With Λ twice
    the restricted log-likelihood that is lost when one slope's variance is 0, and k slopes::

        p = k·(P(χ²₁ > Λ) + P(χ²₂ > Λ))/4

    Where that rejects, it is asked again with the curves and products that :func:`check_fit` has
    some evidence of, and on any better scale of y. The slope varies only if every test rejects.
    Residuals beyond three standard deviations are pulled in first. Above 500 observations the
    likelihood is that of separate blocks, and above 2,000 of a sample of them.

    References
    ----------
    Gelfand and others (2003): slopes as random surfaces.

    Patterson and Thompson (1971): the restricted likelihood.

    Self and Liang (1987): the likelihood ratio for a variance that is truly 0.

    This project's own, with no published source or peer review: the test as a whole, and its null
    distribution. The evidence for it is the manual's simulations.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(300)
    >>> [each.verdict for each in engine.verdicts(engine.GWR().fit(data.coords, data.X, data.y))]
    ['varies', 'varies', 'no_evidence']
    """
    stage = (runner or Runner()).stages(map_wide=1, tests=6)
    with single_threaded_blas():
        overall = _map_wide(fit, stage.map_wide)
        terms = range(1, len(fit.study.shape.sample.data.terms))
        return [step.call(_verdict, fit, overall, term) for term, step in stage.tests.each(terms)]
