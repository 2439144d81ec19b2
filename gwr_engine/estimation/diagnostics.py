"""The whole-model figures of a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..search.criteria import GaussianLikelihood, information_criteria, ratio
from .observations import Observations


@dataclass(frozen=True)
class Diagnostics:
    """The whole-model figures: ``fit.diagnostics``. NaN marks one that the model does not have.

    Attributes
    ----------
    n : int
        The number of observations.
    rss : float
        The residual sum of squares; for counts, the deviance.
    enp, trace_sts, dof : float
        The effective number of parameters tr S; tr S'S; the residual degrees of freedom.
    aic, aicc, bic, log_likelihood : float
        The information criteria, where lower is better, and the likelihood.
    r2, adj_r2 : float
        The explained share of the squares or the deviance, plain and adjusted.
    cv : float
        The mean squared leave-one-out error.
    sigma2, dispersion : float
        The error variance; for counts, Pearson's χ² per degree of freedom.

    Notes
    -----
    For Gaussian GWR without prior weights, with the hat matrix S and its diagonal s::

        dof = n − 2 tr S + tr S'S, and sigma2 = RSS/dof
        aicc = n ln(2π RSS/n) + n(n + tr S)/(n − 2 − tr S)
        aic = n ln(2π RSS/n) + n + 2(tr S + 1), and bic has ln n in place of that last 2
        cv = mean of (e/(1 − s))²

    For Poisson and binomial counts with the deviance D, aic = D + 2 tr S, and aicc adds 2 tr S (tr
    S + 1)/(n − tr S − 1).

    References
    ----------
    Hurvich, Simonoff and Tsai (1998): AICc for a smoother.
    Akaike (1974): AIC.
    Schwarz (1978): BIC.
    Fotheringham, Brunsdon and Charlton (2002): these figures for GWR.
    Nakaya and others (2005): those for counts.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> round(engine.GlobalRegression().fit(data.coords, data.X, data.y).diagnostics.dof)
    196
    """

    n: int
    rss: float
    enp: float
    dof: float
    aic: float
    aicc: float
    bic: float
    r2: float
    adj_r2: float
    log_likelihood: float
    cv: float = math.nan
    trace_sts: float = math.nan
    sigma2: float = math.nan
    dispersion: float = math.nan


def gaussian_diagnostics(
    likelihood: GaussianLikelihood,
    residuals: np.ndarray,
    left_out: np.ndarray | None,
    enp: float,
    dof: float,
    trace_sts: float = math.nan,
) -> Diagnostics:
    weights = likelihood.weights
    rss = float((weights * residuals**2).sum())
    left_out_squares = math.nan if left_out is None else (weights * left_out**2).sum()
    r2 = 1 - rss / likelihood.total if likelihood.total > 0 else math.nan
    return Diagnostics(
        n=len(residuals),
        rss=rss,
        enp=float(enp),
        dof=float(dof),
        r2=r2,
        adj_r2=1 - (1 - r2) * ratio(likelihood.n - 1, dof - 1),
        log_likelihood=-likelihood.minus_two_log(rss) / 2,
        trace_sts=float(trace_sts),
        sigma2=ratio(rss, dof),
        **likelihood.criteria(rss, float(enp), left_out_squares),
    )


def count_diagnostics(data: Observations, eta: np.ndarray, leverage: np.ndarray) -> Diagnostics:
    """The figures of a fit of counts, from its linear predictor."""
    family, y, size, weights = data.distribution, data.y, data.size, data.weights
    overall = family.link(np.array([(weights * y).sum() / (weights * size).sum()]))
    deviance = float((weights * family.deviance(y, size, eta)).sum())
    r2 = 1 - deviance / float((weights * family.deviance(y, size, overall)).sum())
    enp = float(leverage.sum())
    rate = family.rate(eta)
    residuals, variance = y - size * rate, size * family.variance(rate) * family.excess(rate, size)
    pearson = np.divide(residuals**2, variance, out=np.zeros(data.n), where=variance > 1e-300)
    # Where the fit cannot do without an observation, the overall rate predicts it.
    left_out = y - size * family.rate(overall)
    np.divide(residuals, 1 - leverage, out=left_out, where=leverage < 1 - 1e-7)
    best = float((weights * (family.saturated(y, size) + family.constant(y, size))).sum())
    # Deviances under different θ do not compare, so that family's criteria use the likelihood.
    loss = deviance if data.theta is None else deviance - 2 * best
    return Diagnostics(
        n=data.n,
        rss=deviance,
        enp=enp,
        dof=data.n - enp,
        r2=r2,
        adj_r2=1 - (1 - r2) * ratio(data.n - 1, data.n - enp),
        log_likelihood=best - deviance / 2,
        cv=float((weights * left_out**2).mean()),
        dispersion=ratio((weights * pearson).sum(), data.n - enp),
        **information_criteria(loss, enp + data.estimates_theta, data.n),
    )


def held_out_error(data: Observations, eta: np.ndarray) -> float:
    """The CV of counts, from a linear predictor that has not seen them."""
    with np.errstate(over="ignore"):
        return float(
            (data.weights * (data.y - data.size * data.distribution.rate(eta)) ** 2).mean()
        )
