"""Whether a fit's data are what its tests assume, and which setting mends each fault."""

from __future__ import annotations

import math

import numpy as np

from ...base.errors import present
from ...base.native import single_threaded_blas
from ...base.runner import Runner
from ...covariance.components import VarianceComponents
from ...covariance.local_variance import LocalVariance
from ...covariance.matern import ROUGH, matern
from ...covariance.variance_function import quarters_ratio
from ...estimation.overdispersion import HIGH_DISPERSION, is_overdispersed
from ...estimation.solution import GlobalDetails
from ...fitting.local_fit import MANY_COLLINEAR
from ...fitting.results import Fit
from ...inference.covariance import (
    has_no_errors,
    local_variance_of,
    own_dispersions,
    variance_causes,
)
from ...inference.significance import critical_value
from ..collinearity import HIGH_VIF
from .check import Check
from .shape import shape_checks

# How often normal errors have an outlier, and the share of the squares at which outliers matter.
_OUTLIER_LEVEL, _OUTLYING_SQUARES = 0.02, 0.1
_SET_ERRORS = "Set 'Errors' to estimated."
_OTHER_MODEL = "Try GLS, or the ordinary global regression with 'Errors' set to estimated."
_PLAIN_MODEL = "Try the ordinary global regression with 'Errors' set to estimated."
_GIVE_GROUPS = "Choose a field under 'Group'."
_GROUPINGS = {
    "given": "of one group",
    "place": "at one place",
    "cluster": "of one tight cluster",
    "variable": "of an area where a variable has one value",
}


def _failed(
    name: str, figure: float, finding: str, harm: str, remedy: str, allowed_for: bool
) -> Check:
    """With no ``harm`` there is no warning."""
    warning = f"{finding} {harm} {remedy}" if harm and not allowed_for else ""
    return Check(name, False, figure, finding, remedy, allowed_for, warning)


class _Checker:
    def __init__(self, fit: Fit) -> None:
        self.fit, self.study = fit, fit.study
        self.components, self.sites = self.study.components, self.study.sites
        self.estimated = fit.inference.estimated is not None
        if fit.errors is not None and not self.estimated and fit.errors.spatial:  # GLS
            own = fit.errors
            self.components = VarianceComponents(
                own.nugget, own.row, own.group, own.spatial, own.range
            )
        self.exact = has_no_errors(fit, self.study)
        self.has_tests = fit.std_errors is not None
        self.remedy = _SET_ERRORS if fit.estimator.is_linear and self.has_tests else _OTHER_MODEL
        if fit.errors is not None and not self.estimated:  # it is GLS or one of its kind
            self.remedy = _PLAIN_MODEL
        nugget = self.components.nugget / fit.working_weights.mean()
        self.variance = nugget + self.components.row + self.components.shared or 1.0
        self.local = LocalVariance()
        if not self.exact:
            known = fit.inference.estimated
            self.local = local_variance_of(fit, self.study) if known is None else known.local
        self.relative = self.local.at(self.sites.points, fit.data.X_and_time)

    def _if_tested(self, harm: str) -> str:
        return harm if self.has_tests else ""

    def _correlation(
        self, variance: float, ranges_apart: float, smoothness: float = ROUGH
    ) -> float:
        correlation = float(matern(np.array(ranges_apart), smoothness))
        return variance / self.variance * correlation if variance else 0.0

    def correlated_errors(self) -> Check:
        name, components = "correlated errors", self.components
        if self.exact or not (components.spatial or components.transient):
            return Check(name, True, 0.0, "Neighbouring errors are no more alike than others.")
        share = self._correlation(
            components.spatial, self.sites.nearest / components.range, components.smoothness
        )
        share += self._correlation(
            components.transient, self.sites.nearest / components.transient_range
        )
        finding = (
            "The errors are correlated over space. Between nearest neighbours, the correlation "
            f"is about {share:.2g}."
        )
        if components.transient:
            serial = self._correlation(components.transient, self.sites.step / components.duration)
            serial += components.spatial / self.variance
            finding = (
                f"The errors are correlated over space or time: about {share:.2f} between nearest "
                f"neighbours at one time, and {serial:.2f} from one time to the next at one place."
            )
            share = max(share, serial)
        harm = "Standard errors may be far too small, and significant patches false."
        allowed = self.estimated or bool(self.fit.errors and self.fit.errors.spatial)
        return _failed(name, share, finding, self._if_tested(harm), self.remedy, allowed)

    def repeated_places(self) -> Check:
        name, fit, sites = "repeated places", self.fit, self.sites
        share = self.components.group / self.variance
        if sites.groups is None:
            return Check(name, True, 0.0, "The observations do not come in groups.")
        together = f"Observations {_GROUPINGS[sites.grouping]}"
        if self.exact or not share:
            return Check(name, True, 0.0, f"{together} have no error in common.")
        finding = (
            f"{together} share {share:.0%} of their errors' variance. That concerns "
            f"{round(sites.grouped_share * fit.data.n):,} of the {fit.data.n:,}."
        )
        if not self.has_tests:
            harm = "" if fit.search is None else "The search takes them for new evidence."
            return _failed(name, share, finding, harm, _GIVE_GROUPS, fit.leaves_groups_out)
        harm = "Standard errors may be far too small, and significant patches false."
        allowed = self.estimated or bool(fit.errors and fit.errors.group)
        return _failed(name, share, finding, harm, self.remedy, allowed)

    def unequal_variance(self) -> Check:
        name, ratio = "unequal variance", quarters_ratio(self.relative)
        causes = ", ".join(variance_causes(self.fit.terms, self.local))
        finding = (
            f"The errors' variance changes with {causes}: in the noisiest quarter, it "
            f"is {float(f'{ratio:.3g}'):,.10g} times that in the quietest."
        )
        if not self.local and self.components.row and not self.exact:
            finding = (
                "The errors' variance does not fall with the prior weights as far as they say."
            )
        elif not self.local:
            return Check(name, True, ratio, "The errors are about as large everywhere.")
        harm = self._if_tested("Tests and intervals are too confident in places.")
        return _failed(name, ratio, finding, harm, self.remedy, self.estimated)

    def overdispersion(self) -> Check:
        name, fit = "overdispersion", self.fit
        figure = self.components.nugget + self.components.row * float(fit.working_weights.mean())
        figure = figure if figure > 1 + self.study.chance_excess else fit.pearson_dispersion
        finding = f"The counts' variance is {figure:.3g} times what their family assumes."
        if not is_overdispersed(figure, self.study.chance_excess):
            return Check(name, True, figure, finding)
        remedy = self.remedy
        if fit.data.family == "poisson":
            remedy = f"{remedy[:-1]}, or 'Family' to negative binomial."
        warned = fit.diagnostics.dispersion > HIGH_DISPERSION
        harm = "Standard errors are too small, and a search favours small bandwidths."
        harm = "" if warned else self._if_tested(harm)
        return _failed(name, figure, finding, harm, remedy, self.estimated)

    def outliers(self) -> Check:
        name, fit, gaussian = "outliers", self.fit, self.fit.data.family == "gaussian"
        z = present(fit.std_residuals) / np.sqrt(own_dispersions(fit, self.study) * self.relative)
        z = np.abs(z[np.isfinite(z)])
        outlying = np.zeros(len(z), dtype=bool)
        if len(z) and not self.exact:
            # The upper quartile serves where half the residuals are nearly 0.
            scale = max(*np.quantile(z, [0.5, 0.75]) / [0.6745, 1.1503], 0.0 if gaussian else 1.0)
            outlying = z > scale * critical_value(_OUTLIER_LEVEL / len(z), max(len(z) / 3, 3))
        count, share = int(outlying.sum()), z[outlying] @ z[outlying] / (z @ z or 1.0)
        if share <= _OUTLYING_SQUARES:
            return Check(name, True, count, "No handful of residuals outweighs the rest.")
        finding = (
            f"Outliers hold {share:.0%} of the residual sum of squares, with {count:,} of the "
            f"{fit.data.n:,} observations."
        )
        if fit.robustness_weights is not None:
            aside = int((fit.robustness_weights == 0).sum())
            finding += f" The fit sets {aside:,} aside, by its own cut."
        remedy = "Look at the largest std_resid"
        remedy += ", and use robust GWR with the resistant method." if gaussian else "."
        harm = self._if_tested("They pull the coefficients around them.")
        return _failed(name, count, finding, harm, remedy, fit.robustness_weights is not None)

    def collinearity(self) -> Check:
        name, fit = "collinearity", self.fit
        remedy = "Remove a variable from 'Explanatory fields', or use local ridge GWR."
        if fit.collinear is not None:
            share = float(fit.collinear.mean())
            finding = f"The variables are collinear around {share:.0%} of the locations."
            if share <= MANY_COLLINEAR:
                return Check(name, True, share, finding)
            return _failed(name, share, finding, "", remedy, not self.has_tests)
        details = (fit.global_fit or fit).details
        highest = details.vifs.max(initial=1.0) if isinstance(details, GlobalDetails) else math.nan
        finding = f"The highest variance inflation factor is {highest:.3g}."
        if not highest > HIGH_VIF:
            return Check(name, True, float(highest), finding)
        harm = "The variables' separate effects are hard to tell apart."
        return _failed(name, float(highest), finding, harm, remedy, False)


def _checks(fit: Fit) -> list[Check]:
    checker = _Checker(fit)
    checks = [checker.correlated_errors(), checker.repeated_places()]
    if fit.data.family == "gaussian":
        checks += [checker.unequal_variance(), checker.outliers()]
    elif not fit.data.is_binary:
        checks += [checker.overdispersion(), checker.outliers()]
    return [*checks, checker.collinearity(), *shape_checks(fit)]


def check_fit(fit: Fit, runner: Runner | None = None) -> list[Check]:
    """Look for correlated errors, repeated places, unequal variance, outliers and collinearity.

    Then check the equation's shape: curvature, interaction, and the scale of y. Counts are checked
    for overdispersion in place of unequal variance. Each check fails on about one clean data set
    in twenty, or fewer. Under classical errors this fits the error model first, which ``fit``
    itself does not spend time on.

    Parameters
    ----------
    fit : Fit
        As :meth:`Model.fit` returned it.
    runner : Runner, optional
        Progress and cancelling.

    Returns
    -------
    list of Check
        Those that apply to the family.

    Notes
    -----
    The first three checks fail where the :class:`ErrorModel` finds a spatial or transient
    component, a group component, or heteroscedasticity. The others fail where::

        overdispersion: the dispersion exceeds 1.2, and what chance would give
        outliers:       residuals too large for normal errors hold over 10% of the squares
        collinearity:   over 10% of the locations are collinear, or a global VIF exceeds 10

    A curve has a term's square, its logarithm, and a natural spline with four knots. Curves and
    products get score tests under the likelihood of :func:`verdicts`, which allows for correlated
    errors and varying slopes. Each kind shares a level of 2.5%, and must explain 1% of the residual
    variance. A Gaussian scale fails if the errors' size changes with the level of y, and another
    gains 8 in twice the log-likelihood. For counts, the squared linear predictor tests the link.

    References
    ----------
    Belsley, Kuh and Welsch (1980): the condition number.
    McCullagh and Nelder (1989): overdispersion.

    Box and Cox (1964): the choice of a scale.

    Pregibon (1980): the test of the link.

    This project's own, with no published source or peer review: the checks and their thresholds.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
    >>> [check.name for check in engine.check_fit(fit)][:2]
    ['correlated errors', 'repeated places']
    """
    with single_threaded_blas():
        return (runner or Runner()).call(_checks, fit)
