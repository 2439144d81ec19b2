"""What a fit says of each variable, in the units that it was given in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fitting.results import Fit, quantiles
from ..inference.bends import given_column
from ..inference.significance import critical_value
from .verdicts import VARIES, Verdict, verdicts

_COMPASS = "east north-east north north-west west south-west south south-east".split()  # noqa: SIM905
# Features lie to one side if this share of them is in that half of the map.
_MOSTLY, _FEWEST_PLACED = 0.85, 5


@dataclass(frozen=True)
class Effect:
    """One variable's effect, as :func:`term_effects` gives it.

    Attributes
    ----------
    term : str
    step : float
        The rise in the variable that the effect is for: a power of ten near its spread. For
        a logarithm it is ln 1.01, which is 1% more of the variable. For a product, it is a rise in
        the second factor, and the effect is on the slope of the first.
    is_binary : bool
        Whether the variable is only ever 0 or 1. The step is then 1.
    is_local : bool
        Whether its coefficient differs between observations.
    typical, low, high : float
        The change in y, on its scale; or a factor, if ``is_factor``. Of a local term, the median
        and the 10th and 90th percentiles. Else the estimate and its 95% interval.
    positive, negative : float
        The shares of the observations where it is significant; NaN if the model has no tests.
    positive_side, negative_side : str
        Where most of those lie, such as "north-west"; empty if they lie to no one side.
    varies : bool or None
        Whether its ``verdict`` is that it varies. None unless the term is local.
    moves : bool or None
        Likewise for change over time alone. None for a model without times.
    is_factor : bool
        Whether the effect multiplies: the rate, the odds, or a y that is modelled as a logarithm.
        That of a product never does.
    verdict : Verdict or None
        As :func:`verdicts` gives it. None for a model that lets no slope vary.
    map_wide : tuple of float
        The verdict's estimate and interval, in the units of ``typical``. Empty without one.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(400)
    >>> effect = engine.term_effects(engine.GWR().fit(data.coords, data.X, data.y))[0]
    >>> effect.varies, {effect.positive_side, effect.negative_side} == {"east", "west"}
    (True, True)
    """

    term: str
    step: float
    is_binary: bool
    is_local: bool
    typical: float
    low: float
    high: float
    positive: float
    negative: float
    positive_side: str
    negative_side: str
    varies: bool | None
    moves: bool | None = None
    is_factor: bool = False
    verdict: Verdict | None = None
    map_wide: tuple[float, ...] = ()


def _centred_places(fit: Fit) -> np.ndarray:
    places = fit.data.coords.copy()
    if fit.estimator.metric.name == "great_circle":  # the map may cross the antimeridian
        middle = np.angle(np.exp(1j * np.radians(places[:, 0])).mean(), deg=True)
        places[:, 0] = (places[:, 0] - middle + 180) % 360 - 180
    return (places - np.median(places, axis=0)) / (places.std(axis=0) + 1e-300)


def _side(places: np.ndarray, chosen: np.ndarray) -> str:
    if chosen.sum() < _FEWEST_PLACED:
        return ""
    east, north = places[chosen].mean(axis=0) - places.mean(axis=0)
    eighth = round(math.atan2(north, east) / (math.pi / 4)) % 8
    along = places @ [math.cos(eighth * math.pi / 4), math.sin(eighth * math.pi / 4)]
    return _COMPASS[eighth] if (along[chosen] > np.median(along)).mean() >= _MOSTLY else ""


def _step(fit: Fit, number: int) -> tuple[float, bool]:
    """And whether the variable is only ever 0 or 1."""
    term = fit.equation[number - 1]
    if term.is_logged:
        return math.log(1.01), False
    given = given_column(
        fit.data, fit.data.names.index(term.factors[1]) + 1 if term.factors else number
    )
    if np.isin(given.round(9), (0, 1)).all():
        return 1.0, not term.factors
    return 10.0 ** math.floor(math.log10(2 * given.std())), False


def _effect(fit: Fit, number: int, places: np.ndarray, verdict: Verdict | None) -> Effect:
    term, values = fit.equation[number - 1], fit.coefficients[:, number]
    step, is_binary = _step(fit, number)
    is_factor = (fit.family != "gaussian" or fit.dependent_scale == "log") and not term.factors

    def in_given_units(*coefficients: float) -> list[float]:
        changes = np.array(coefficients) * step * fit.data.y_scale / fit.data.x_scale[number - 1]
        return (np.exp(np.minimum(changes, 700)) if is_factor else changes).tolist()

    low, typical, high = quantiles(values, [0.1, 0.5, 0.9])
    is_local = bool(fit.is_local[number])
    if not is_local:
        error = math.nan if fit.std_errors is None else np.fmax.reduce(fit.std_errors[:, number])
        half_width = critical_value(0.05, fit.test_dof) * error
        low, high = typical - half_width, typical + half_width
    typical, low, high = in_given_units(typical, low, high)
    shares, sides = [math.nan] * 2, [""] * 2
    if fit.significance is not None:
        found = [fit.significance[:, number] == sign for sign in (1, -1)]
        shares, sides = [float(each.mean()) for each in found], [_side(places, f) for f in found]
    size = (fit.terms[number], step, is_binary, is_local, typical, low, high)
    effect = Effect(*size, shares[0], shares[1], sides[0], sides[1], None, None, is_factor)
    if verdict is None:
        return effect
    if is_local:
        effect = replace(effect, varies=verdict.verdict == VARIES, moves=verdict.moves)
    map_wide = in_given_units(verdict.estimate, verdict.low, verdict.high)
    return replace(effect, verdict=verdict, map_wide=tuple(map_wide))


def term_effects(fit: Fit, found: Sequence[Verdict] | None = None) -> list[Effect]:
    """Each variable's effect in its own units, where it is significant, and whether it varies.

    Standardised coefficients are turned back. For a local model, this asks :func:`verdicts` first.

    Parameters
    ----------
    fit : Fit
    found : sequence of Verdict, optional
        The fit's verdicts, if they are at hand.

    Returns
    -------
    list of Effect
        One per term but the constant.

    Notes
    -----
    For a coefficient b in the variable's own units, the effect of a rise by ``step`` is::

        b·step, or for counts and for a logged y the factor exp(b·step)

    References
    ----------
    This project's own, with no published source or peer review: the rule for the side of the map.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(400)
    >>> effect = engine.term_effects(engine.GWR().fit(data.coords, data.X, data.y))[2]
    >>> effect.term, effect.low < 1.5 < effect.high, effect.varies
    ('x3', True, False)
    """
    places, numbers = _centred_places(fit), range(1, len(fit.terms))
    if found is None:
        found = verdicts(fit) if fit.has_local_slopes else []
    by_number = dict(zip(numbers, found))
    return [_effect(fit, number, places, by_number.get(number)) for number in numbers]
