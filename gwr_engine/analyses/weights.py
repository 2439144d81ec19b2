"""The weights that one local fit gives the observations."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import as_coordinates
from ..geometry.blocks import Block
from ..geometry.metric import Metric
from ..search.options import LocalOptions


def kernel_weights(coords: Any, place: Any, bandwidth: float, **settings: Any) -> np.ndarray:
    """Each observation's kernel weight in the fit at one place.

    Parameters
    ----------
    coords : (n, 2) array
        The observations.
    place : (2,) array
    bandwidth : float
    **settings
        ``kernel``, ``adaptive``, ``metric`` and ``rotation``, as for :class:`GWR`.

    Returns
    -------
    array
        From 1 at the place down to 0.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> int((engine.kernel_weights(data.coords, data.coords[0], 30) > 0).sum())
    30
    """
    options = LocalOptions(bandwidth=bandwidth, **settings)
    tree = options.build_tree(as_coordinates(coords), 1)
    centre = Metric(options.metric, options.rotation).embed(as_coordinates([place]))
    weights = np.zeros(tree.size)
    for patch in Block(options.weighting(bandwidth), tree, centre.T[:, :, None]).patches():
        np.maximum.at(weights, patch.columns[0], patch.weights[0, 0])
    return weights
