"""The weights that one local fit gives the observations."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import as_coordinates
from ..base.errors import GWRError
from ..base.times import as_times
from ..geometry.travel.tree import block_at, routes_for
from ..models.space_time import SpaceTimeGWR


def kernel_weights(
    coords: Any,
    place: Any,
    bandwidth: float,
    times: Any = None,
    time: Any = None,
    *,
    distances: Any = None,
    row: int | None = None,
    **settings: Any,
) -> np.ndarray:
    """Each observation's kernel weight in the fit at one place.

    Parameters
    ----------
    coords : (n, 2) array
        The observations.
    place : (2,) array
    bandwidth : float
    times, time : optional
        Those of the observations, and that of the fit.
    distances : Network or matrix, optional
        As for :meth:`Model.fit`.
    row : int, optional
        The observation that is at the place. A matrix needs it.
    **settings
        ``kernel``, ``adaptive``, ``metric`` and ``rotation``, as for :class:`GWR`; with times,
        ``time_scale`` and ``past_only`` too.

    Returns
    -------
    array
        From 1 at the place down to 0.

    Notes
    -----
    For the distance d and the bandwidth h, with u = d/h::

        bisquare (1 − u²)², tricube (1 − u³)³ and boxcar 1, each 0 from u = 1
        gaussian exp(−u²/2), and exponential exp(−u)

    An adaptive h is the distance to the k-th nearest observation, counting one at the place itself,
    times 1 + 1e-7.

    References
    ----------
    Fotheringham, Brunsdon and Charlton (2002): fixed and adaptive kernels.
    Gollini and others (2015): these five.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> int((engine.kernel_weights(data.coords, data.coords[0], 30) > 0).sum())
    30
    """
    options = SpaceTimeGWR(bandwidth=bandwidth, **settings)
    places, own = as_coordinates(coords), as_coordinates([place])
    if times is not None or options.time_scale or options.past_only:
        places = np.column_stack([places, as_times(times, len(places))[0]])
        own = np.column_stack([own, as_times(time, 1)[0]])
        if distances is not None:
            raise GWRError("Distances cannot be given along with times. Leave one of them out.")
    tree = options.build_tree(places, 1, routes_for(distances, places, options.metric))
    centre = tree.of_places(own) if row is None else tree.of_rows(np.array([row]))
    block = block_at(options.weighting(bandwidth), tree, centre, np.zeros((1, 1), int))
    weights = np.zeros(tree.size)
    for patch in block.patches():
        np.maximum.at(weights, patch.columns[0], patch.weights[0, 0])
    return weights
