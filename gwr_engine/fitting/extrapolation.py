"""Values of the variables that lie well outside those that a model was fitted on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..estimation.observations import Observations

# As a share of the data's range. Fresh data of the same kind can pass its ends by a quarter.
_MARGIN = 0.5


@dataclass(frozen=True)
class Extrapolation:
    """A variable that is well outside the data's range at some places of a :class:`Prediction`.

    Attributes
    ----------
    name : str
        The variable.
    count : int
        At how many places.
    given, fitted : tuple of float
        Its lowest and highest value at all the places, and in the data.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
    >>> prediction = fit.predict(data.coords[:2], [(0, 0, 0), (0, -9999, 0)])
    >>> [(each.name, each.count) for each in prediction.extrapolations]
    [('x2', 1)]
    """

    name: str
    count: int
    given: tuple[float, float]
    fitted: tuple[float, float]


def find_extrapolations(
    data: Observations, X: np.ndarray
) -> tuple[np.ndarray, list[Extrapolation]]:
    """Which rows have such a value, and which variables. ``X`` is as given, and all finite."""
    lows, highs = (data.x_centre + data.x_scale * end for end in data.x_range)
    margins = _MARGIN * (highs - lows)
    outside = (lows - margins > X) | (highs + margins < X)
    found = [
        Extrapolation(name, int(count), (float(x.min()), float(x.max())), (float(low), float(high)))
        for name, count, x, low, high in zip(data.names, outside.sum(axis=0), X.T, lows, highs)
        if count
    ]
    return outside.any(axis=1), found


def extrapolation_warnings(found: Iterable[Extrapolation]) -> list[str]:
    """One warning for all the extrapolations, which may come from several predictions.

    Parameters
    ----------
    found : iterable of Extrapolation

    Returns
    -------
    list of str
        Empty if there are none.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
    >>> engine.extrapolation_warnings(fit.predict(data.coords, data.X).extrapolations)
    []
    """
    by_name: dict[str, list[Extrapolation]] = {}
    for each in found:
        by_name.setdefault(each.name, []).append(each)
    facts = [
        f"'{name}' at {sum(each.count for each in parts):,} places (it runs from "
        f"{min(each.given[0] for each in parts):.5g} to {max(each.given[1] for each in parts):.5g}"
        f", and in the data from {parts[0].fitted[0]:.5g} to {parts[0].fitted[1]:.5g})"
        for name, parts in by_name.items()
    ]
    if not facts:
        return []
    return [
        f"Some predictions rest on values well outside the data's range: {'; '.join(facts)}. "
        "Check the units, and look for a code for missing values, such as -9999."
    ]
