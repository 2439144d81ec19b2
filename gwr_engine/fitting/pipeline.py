"""A fit, from start to end. Each step makes a value, and none changes an earlier one.

observations + plan → solution → error covariance → inference → Fit
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..base.errors import GWRError
from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..estimation.approximation import FINER_TRIES, check_blend
from ..estimation.observations import Observations
from ..estimation.solution import Bandwidth, Details, Solution
from ..inference.covariance import estimate_covariance
from ..inference.kriging import krige_residuals
from ..inference.standard_errors import infer, infer_global
from ..inference.study import ErrorStudy
from ..search.plan import Plan
from .results import Fit, build_fit
from .steps import ModelSteps

_CHECKED_PLACES = 256


def fit_observations(
    model: ModelSteps[Details, Bandwidth],
    data: Observations,
    runner: Runner,
    warnings: Sequence[str] = (),
) -> Fit[Details, Bandwidth]:
    model.check(data)
    stage = runner.stages(
        plan=5 if model.estimates_errors else 0,
        solve=75,
        covariance=7 if model.estimates_errors else 0,
        inference=13 if model.estimates_errors else 0,
        global_fit=5 if model.estimates_errors else 0,
        held_out=36 if model.krige_residuals else 0,
        kriging=4 if model.krige_residuals else 0,
    )
    study = model.error_study(data)
    plan = _make_plan(model, study, stage.plan)
    model = model.for_plan(plan)
    solution = _solve(model, data, plan, stage.solve).with_warnings(first=warnings)

    study, covariance = model.study_after(solution, study), solution.classical.covariance
    has_own_errors = solution.classical.error_model is not None
    if model.estimates_errors and solution.classical.std_errors is not None and not has_own_errors:
        covariance = estimate_covariance(solution, study, stage.covariance)
    inference = infer(solution, covariance, stage.inference)
    of_global = infer_global(solution, study, stage.global_fit) if model.estimates_errors else None

    kriging = None
    if model.krige_residuals and not solution.is_exact and study.components.spatial:
        held_out = model.held_out(solution, study, stage.held_out)
        kriging = krige_residuals(solution, inference, study, held_out, stage.kriging)
    return build_fit(solution, inference, model.testing, study, kriging, of_global)


def _make_plan(model: ModelSteps, study: ErrorStudy, runner: Runner) -> Plan:
    stage = runner.stages(study=1, kriging=1 if model.searches_kriged else 0)
    plan, kriged = stage.study.call(study.plan, model.estimates_errors), None
    if model.searches_kriged and study.components.spatial:
        kriged = study.kriging(study.data.weights).left_out(stage.kriging)
    return replace(plan, kriged=kriged, tolerance_factor=model.tolerance_factor)


def _solve(
    model: ModelSteps[Details, Bandwidth], data: Observations, plan: Plan, runner: Runner
) -> Solution[Details, Bandwidth]:
    """With any search for the bandwidth. A blend is checked, and redone until it is close."""
    stage = runner.stages(solve=25, check=plan.tolerance_factor)
    solution, tries = model.search_and_solve(data, plan, stage.solve), stage.check.open_ended(1)
    finer = FINER_TRIES if data.routes is None else FINER_TRIES[-1:]  # landmarks have no degrees
    for factor in finer if solution.estimator.is_blended else ():
        data, scale = solution.data, solution.classical.covariance.scale
        approximation = check_blend(
            solution.coefficients, data.places, solution.estimator, scale, _CHECKED_PLACES, tries
        )
        if approximation.is_close:
            return replace(solution, approximation=approximation)
        chosen = model.at_bandwidths_of(solution, data.n)
        search, warnings, details = solution.search, solution.warnings, solution.details
        del solution  # or the refit would double the memory
        solution = chosen.solve(data, replace(plan, tolerance_factor=factor), tries)
        details = model.with_search_details(solution.details, details)
        solution = replace(solution, search=search, warnings=warnings, details=details)
    return solution


def with_estimated_errors(
    fit: Fit[Details, Bandwidth], runner: Runner | None = None, global_too: bool = True
) -> Fit[Details, Bandwidth]:
    """The same coefficients, with standard errors from an error model that is fitted to the data.

    Fitting with ``errors="estimated"`` does this, and lets the search allow for the errors too.

    Parameters
    ----------
    fit : Fit
        With classical errors. It is not changed.
    runner : Runner, optional
        Threads, progress and cancelling.
    global_too : bool
        False leaves ``global_fit`` with its classical errors, which saves a second error model.

    Returns
    -------
    Fit

    Notes
    -----
    The coefficients at a location are b = Cy. For the covariance Σ of the :class:`ErrorModel`, term
    k has::

        standard error = √((CΣC')ₖₖ + biasₖ²)
        1/dof = 1/ν₁ + 1/ν₂ + 1/M, with dof at most the classical one

    CΣC' is the sandwich covariance. The cross-term bias is the coefficient that term k gets when
    the local regression is run on the fitted variation of the other terms that vary. Only models
    with one kernel have it. ν₁ is Satterthwaite's degrees of freedom for the variance components,
    and ν₂ those of the local variance. M is the number of seeded probes, where those approximate
    the group, spatial and transient parts of CΣC'.

    References
    ----------
    White (1980): the sandwich form, there with squared residuals in place of a fitted Σ.
    Satterthwaite (1946): degrees of freedom for an estimated variance.
    Vecchia (1988): the sparse approximation of Σ above 1,024 places.
    Bekas, Kokiopoulou and Saad (2007): a diagonal from random probes.

    This project's own, with no published source or peer review: the error model, the cross-term
    bias, and the combination of the degrees of freedom.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=60).fit(data.coords, data.X, data.y)
    >>> engine.with_estimated_errors(fit).classical_fit is fit
    True
    """
    if fit.errors is not None:
        return fit
    if not fit.estimator.is_linear or fit.std_errors is None:
        raise GWRError(f"{fit.model} has no standard errors that an error model could change.")
    stage = (runner or Runner()).stages(
        covariance=1, inference=2, global_fit=1 if global_too else 0
    )
    with single_threaded_blas():
        covariance = estimate_covariance(fit, fit.study, stage.covariance)
        inference = infer(fit, covariance, stage.inference)
        of_global = infer_global(fit, fit.study, stage.global_fit) if global_too else None
    return build_fit(fit, inference, fit.testing, fit.study, None, of_global, classical_fit=fit)
