"""The named arrays that the solver gives. A model sets those that it has.

Within a block the location is the last axis; once the blocks are joined it is the first.
"""

from __future__ import annotations

from typing import TypedDict

import numpy as np


class Estimates(TypedDict, total=False):
    """What a fit says at any place. Variances are for a unit error variance, or for Σ."""

    coefficients: np.ndarray  # per term, in the user's units
    variances: np.ndarray  # per term
    bias: np.ndarray  # per term: the error that the other terms' variation causes in it
    aliased: np.ndarray  # per term: it cannot be estimated here
    value: np.ndarray  # x'b
    value_variance: np.ndarray
    new_spatial_variance: np.ndarray  # what a new spatial error adds to that, in a prediction
    unexplained_variance: np.ndarray  # of a new y about x'b, if the residuals do not show it
    estimable: np.ndarray  # x'b needs no aliased term
    rival_gap: np.ndarray  # x'b less that of a simpler model that predicts as well, in its σ
    total_weight: np.ndarray
    stranded: np.ndarray  # a network or a table of costs leads to too few observations
    condition: np.ndarray
    collinear: np.ndarray  # the condition is high even with the variables centred
    local_r2: np.ndarray
    local_spread: np.ndarray  # the variance of y nearby; for counts, their total deviance
    state: np.ndarray  # counts: how the iteration ended
    penalties: np.ndarray  # ridge: λ


class Scores(TypedDict, total=False):
    """How a fit meets its own observations."""

    residuals: np.ndarray  # per response, where there are several
    leverage: np.ndarray
    left_out: np.ndarray  # the error with the observation left out
    eta: np.ndarray  # counts: the linear predictor


class Solved(Estimates, Scores):
    """Both, at the observations."""


class LocalMoments(TypedDict):
    """Weighted descriptions of some variables. ``covariances`` is a packed triangle."""

    total_weight: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    third_moments: np.ndarray
    quartiles: np.ndarray
