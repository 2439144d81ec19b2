"""What a fit says of each variable, in the units that it was given in."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base.native import single_threaded_blas
from ..fitting.results import Fit, quantiles
from ..inference.significance import critical_value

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
        The rise in the variable that the effect is for: a power of ten near its spread.
    is_binary : bool
        Whether the variable is only ever 0 or 1. The step is then 1.
    is_local : bool
        Whether its coefficient differs between observations.
    typical, low, high : float
        The change in y; for counts, the factor by which the rate or the odds change. Of a local
        term, the median and the 10th and 90th percentiles. Else the estimate and its 95% interval.
    positive, negative : float
        The shares of the observations where it is significant; NaN if the model has no tests.
    positive_side, negative_side : str
        Where most of those lie, such as "north-west"; empty if they lie to no one side.
    varies : bool or None
        Whether the error model finds more variation over the map than chance gives. None if it
        was not asked. :func:`monte_carlo_test` is the fuller test. For a space-time model, change
        over time counts too.
    moves : bool or None
        Likewise for change over time alone. None for a model without times.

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


def _effect(fit: Fit, number: int, places: np.ndarray) -> Effect:
    data, values, variable = fit.data, fit.coefficients[:, number], number - 1
    given = data.X[:, variable] * data.x_scale[variable] + data.x_centre[variable]
    is_binary = bool(np.isin(given.round(9), (0, 1)).all())
    step = 1.0 if is_binary else 10.0 ** math.floor(math.log10(2 * given.std()))
    least, low, typical, high, most = quantiles(values, [0, 0.1, 0.5, 0.9, 1])
    is_local = bool(most - least > 1e-9 * max(abs(least), abs(most)))
    varies = moves = None
    if not is_local:
        error = math.nan if fit.std_errors is None else np.fmax.reduce(fit.std_errors[:, number])
        half_width = critical_value(0.05, fit.test_dof) * error
        low, high = typical - half_width, typical + half_width
    elif fit.study.varying.slopes:
        varies = number in fit.study.components.varying
        moves = None if data.times is None else number in fit.study.components.moving
    changes = np.array([typical, low, high]) * step * data.y_scale / data.x_scale[variable]
    if data.family != "gaussian":
        changes = np.exp(np.minimum(changes, 700))
    shares, sides = [math.nan] * 2, [""] * 2
    if fit.significance is not None:
        found = [fit.significance[:, number] == sign for sign in (1, -1)]
        shares, sides = [float(each.mean()) for each in found], [_side(places, f) for f in found]
    typical, low, high = changes.tolist()
    size = (fit.terms[number], step, is_binary, is_local, typical, low, high)
    return Effect(*size, shares[0], shares[1], sides[0], sides[1], varies, moves)


def term_effects(fit: Fit) -> list[Effect]:
    """Each variable's effect in its own units, where it is significant, and whether it varies.

    Standardised coefficients are turned back. Under classical errors this fits the error model
    first, as :func:`check_fit` does.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    list of Effect
        One per term but the constant.

    Notes
    -----
    For a coefficient b in the variable's own units, the effect of a rise by ``step`` is::

        b·step, or for counts the factor exp(b·step)

    A slope varies if the :class:`ErrorModel` keeps varying slopes, and this one's variance among
    them exceeds its own standard error.

    References
    ----------
    This project's own, with no published source or peer review: the rule for whether a slope
    varies, and that for the side of the map.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(400)
    >>> effect = engine.term_effects(engine.GWR().fit(data.coords, data.X, data.y))[2]
    >>> effect.term, effect.low < 1.5 < effect.high, effect.varies
    ('x3', True, False)
    """
    places = _centred_places(fit)
    with single_threaded_blas():
        return [_effect(fit, number, places) for number in range(1, len(fit.terms))]
