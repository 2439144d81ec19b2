"""Whether the equation has the right shape: its curves, its products and the scale of y."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ...base.native import single_threaded_blas
from ...estimation.least_squares import LeastSquares
from ...fitting.results import Fit
from ...inference.bends import given_column
from ...inference.shape import FoundBend, ShapeStudy
from .check import Check

SHAPE_CHECKS = ("curvature", "interaction", "scale")
# A variable with this correlation can stand in for another's bend.
_ALIKE = 0.4
_MOST_IN_A_REMEDY = 3
_HARM = "A slope may then seem to vary over the map, where one equation holds everywhere."
_SCALE_FINDINGS = {"identity": "its own values", "log": "its logarithm", "sqrt": "its square root"}


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _variable(shape: ShapeStudy, term: int) -> str:
    return shape.sample.data.equation.terms[term - 1].variables[0]


def _new_products(shape: ShapeStudy, pairs: Iterable[Sequence[int]]) -> dict[str, Any]:
    """As a setting, those that the equation lacks."""
    present = [sorted(term.variables) for term in shape.sample.data.equation.terms]
    named = [(_variable(shape, pair[0]), _variable(shape, pair[-1])) for pair in pairs]
    products = [pair for pair in named if sorted(pair) not in present]
    return {"products": products} if products else {}


def _settings(shape: ShapeStudy, bends: Sequence[FoundBend]) -> dict[str, Any]:
    """What the first of those bends add to ``log_fields`` and ``products``."""
    bends = [bend for bend in bends if bend.is_simple][:_MOST_IN_A_REMEDY]
    logarithms = [_variable(shape, bend.terms[0]) for bend in bends if bend.is_logarithm]
    products = _new_products(shape, (bend.terms for bend in bends if not bend.is_logarithm))
    return {"log_fields": logarithms, **products} if logarithms else products


def _remedy(settings: dict[str, Any]) -> str:
    steps = []
    if "dependent_scale" in settings:
        steps.append(f"set 'Dependent scale' to {settings['dependent_scale']}")
    if "log_fields" in settings:
        steps.append(f"list {_listed(settings['log_fields'])} under 'Take the logarithm of'")
    if "products" in settings:
        steps.append(f"add {', '.join(map('*'.join, settings['products']))} to 'Products'")
    text = (
        ", and ".join(steps) or "no further logarithm or product follows that: cut it into classes"
    )
    return f"{text[0].upper()}{text[1:]}."


def _stand_ins(shape: ShapeStudy, bends: Sequence[FoundBend]) -> tuple[str, ...]:
    """The other terms that go with a curved one, and whose local slopes can take up its curve."""
    data, curved = shape.sample.data, [bend.terms[0] - 1 for bend in bends]
    with np.errstate(all="ignore"):
        alike = np.abs(np.atleast_2d(np.corrcoef(data.X.T))[curved]) >= _ALIKE
    alike[:, curved] = False
    others = (term for term, goes in zip(data.equation.terms, alike.any(axis=0)) if goes)
    return tuple(term.name for term in others if not term.factors)


def _failed(
    name: str, figure: float, finding: str, settings: dict[str, Any], **more: tuple[str, ...]
) -> Check:
    remedy = _remedy(settings)
    return Check(
        name, False, figure, finding, remedy, False, f"{finding} {_HARM} {remedy}", settings, **more
    )


def _link(shape: ShapeStudy) -> Check:
    if not shape.link_share:
        return Check("scale", True, 0.0, "Nothing clearly speaks against the family's link.")
    curved = [bend.terms[0] for bend in shape.possible if bend.is_curve]
    curved.sort(key=lambda term: -shape.sample.strengths[term - 1])
    pairs = combinations_with_replacement(sorted(curved[:_MOST_IN_A_REMEDY]), 2)
    finding = "The variables' effects do not combine as the family's link assumes."
    return _failed("scale", shape.link_share, finding, _new_products(shape, pairs))


def _scale(shape: ShapeStudy) -> Check:
    name, other = "scale", shape.other_scale
    if other is None:
        return Check(name, True, 0.0, "No other scale fits clearly better.")
    finding = (
        "The errors' size changes with the level of the dependent variable, and the equation fits "
        f"clearly better for {_SCALE_FINDINGS[other.scale.name]}."
    )
    settings = _settings(shape, [bend for bend in other.shape.bends if bend.is_clear])
    return _failed(name, other.gain, finding, {"dependent_scale": other.scale.name, **settings})


def _interactions(bends: Sequence[FoundBend], terms: Sequence[str]) -> str:
    partners: dict[str, list[str]] = {}
    for first, second in (bend.terms for bend in bends):
        partners.setdefault(terms[first], []).append(terms[second])
    return " ".join(
        f"The effect of {term} depends on {_listed(others)}." for term, others in partners.items()
    )


def _bends(fit: Fit, name: str, scale: Check) -> Check:
    shape, is_curve, terms = fit.study.shape, name == "curvature", fit.terms
    own = [bend for bend in shape.bends if (len(bend.terms) == 1) == is_curve]
    clear = [bend for bend in own if bend.is_clear]
    if not clear:
        finding = (
            "No effect clearly bends." if is_curve else "No effect clearly depends on another."
        )
        return Check(name, True, max((bend.share for bend in own), default=0.0), finding)
    figure = max(bend.share for bend in clear)
    curved = tuple(terms[bend.terms[0]] for bend in clear) if is_curve else ()
    finding = (
        f"The effect of {_listed(curved)} is not a straight line."
        if is_curve
        else _interactions(clear, terms)
    )
    if curved and set(curved) <= set(fit.curved_terms):
        return Check(name, False, figure, finding, allowed_for=True, curved=curved)
    clear = [bend for bend in clear if not (is_curve and terms[bend.terms[0]] in fit.curved_terms)]
    stand_ins = _stand_ins(shape, clear) if is_curve and fit.has_local_slopes else ()
    if stand_ins:
        finding += f" The local slopes of {_listed(stand_ins)} can take up that curve."
    # Most bends come and go with the scale, so its remedy is theirs too.
    if not scale.passed and scale.settings:
        remedy = "Mend the scale first."
        return Check(
            name, False, figure, finding, remedy, False, "", scale.settings, stand_ins, curved
        )
    return _failed(
        name, figure, finding, _settings(shape, clear), stand_ins=stand_ins, curved=curved
    )


def shape_checks(fit: Fit) -> list[Check]:
    shape = fit.study.shape
    scale = _scale(shape) if fit.family == "gaussian" else _link(shape)
    return [_bends(fit, "curvature", scale), _bends(fit, "interaction", scale), scale]


@dataclass(frozen=True)
class PartialResiduals:
    """One term's plot, as :func:`term_residuals` gives it. The arrays are sorted by ``values``.

    Attributes
    ----------
    term : str
    values, residuals : array
        The term, and what the other terms leave of y. For counts, on the scale of the link.
    line, curve : array
        The straight line that the equation fits to those, and a smooth curve.
    is_curved : bool
        Whether the check of curvature found it to bend.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GlobalRegression().fit(data.coords, data.X, data.y + 5 * data.X[:, 2] ** 2)
    >>> [each.term for each in engine.term_residuals(fit) if each.is_curved]
    ['x3']
    """

    term: str
    values: np.ndarray
    residuals: np.ndarray
    line: np.ndarray
    curve: np.ndarray
    is_curved: bool


def term_residuals(fit: Fit) -> list[PartialResiduals]:
    """What one regression for the whole map leaves of y, with each term's own effect put back.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    list of PartialResiduals
        One for each term that could bend, at the observations that :func:`check_fit` saw.

    Notes
    -----
    With the global regression's residuals e and slope b, or for counts its working residuals::

        partial residual = e + b(x − x̄)

    The curve is a weighted regression of those on the columns that :func:`check_fit` tests.

    References
    ----------
    McCullagh and Nelder (1989): partial residuals.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> len(engine.term_residuals(engine.GWR().fit(data.coords, data.X, data.y)))
    3
    """
    with single_threaded_blas():
        shape, found = fit.study.shape, []
        data, curved = shape.sample.data, [bend.terms for bend in shape.bends if bend.is_clear]
        residuals, weights = shape.sample.residuals()
        for bend in (each for each in shape.possible if each.is_curve):
            (term,), x = bend.terms, data.X[:, bend.terms[0] - 1]
            line = shape.sample.slopes[term - 1] * (x - x.mean())
            columns = np.column_stack([np.ones(data.n), (x - x.mean()) / x.std(), bend.columns])
            curve = line + columns @ LeastSquares(columns, residuals, weights).coefficients
            order = np.argsort(x, kind="stable")
            effects = (data.y_scale * each[order] for each in (line + residuals, line, curve))
            partial, line, curve = effects
            values = given_column(data, term)[order]
            found.append(
                PartialResiduals(
                    data.terms[term], values, partial, line, curve, bend.terms in curved
                )
            )
        return found
