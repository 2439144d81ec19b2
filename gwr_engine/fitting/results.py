"""What a regression returns. NaN stands for a value that does not exist."""

from __future__ import annotations

import importlib
import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from html import escape
from typing import Any, ClassVar

import numpy as np

from ..base import tables
from ..base.errors import GWRError, present
from ..covariance.components import ErrorModel
from ..estimation.equation.terms import Term
from ..estimation.solution import Bandwidth, Details, GlobalDetails, Inference, Solution, forwarded
from ..estimation.status import STRANDED
from ..inference.kriging import KrigingGain, ResidualKriging
from ..inference.significance import Testing, critical_value, t_ratios, two_sided_p
from ..inference.study import ErrorStudy
from ..search.precision import TOLERANCE
from .back_transform import Smearing
from .prediction import Prediction
from .predictor import Predictor


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Solution[Details, Bandwidth]):
    """A fitted model. NaN marks a value that does not exist, and None what the model lacks.

    For type checkers, ``Fit[Details, Bandwidth]`` names the types of those two attributes.

    Attributes
    ----------
    model : str
        The model's name.
    terms : list of str
        The constant, then the variables.
    coefficients, std_errors, t_values, p_values : (n, terms) array
        The estimates, and their tests before any correction.
    significance : (n, terms) array
        −1 or 1 where significant after correction, else 0. ``corrected_levels`` has the limits.
    fitted, residuals : array
        In the units of y, also when the variables were standardised. Under a ``dependent_scale``,
        ``fitted`` estimates the mean in those units, and the residuals are on the scale.
    dependent_scale, fitted_on_scale : str and array
        The scale's name, and the fitted values on it.
    has_local_slopes : bool
        Whether the model is of a kind that lets slopes vary over the map.
    is_local : array of bool
        Per term, whether its coefficient has more than one value in this fit.
    curved_terms : tuple of str
        The terms whose effects the model bends, by a curve beside their coefficients.
    equation : list of Term
        How each term but the constant was made.
    std_residuals, leverage, cooks_d : array
        How unusual and how influential each observation is.
    local_r2, condition_numbers : array
        How well the fit does around each observation, and how collinear the terms are there.
    collinear : array of bool
        Where the condition number is above ``HIGH_CONDITION`` with the variables centred too.
    status : array of str
        ``OK``, or why a value is NaN.
    diagnostics : Diagnostics
        The whole-model figures. ``aicc``, ``r2`` and the other main ones are attributes too.
    theta : float or None
        Of the negative binomial family, whose variance is μ + μ²/θ.
    bandwidth : float, array or None
        One per term for multiscale GWR, and None for a model without a kernel.
    search : Search or None
        How the bandwidth was found.
    global_fit : Fit or None
        The global regression of the same data.
    warnings : list of str
        What to know before trusting the fit.
    details
        The figures of one kind of model, such as :class:`RobustDetails`. None for basic GWR.
    errors : ErrorModel or None
        The errors' estimated covariance; None under classical errors.
    classical_fit : Fit or None
        Under estimated errors, the same coefficients with the classical standard errors.
    approximation : Approximation or None
        How close the coefficients are to the exact ones, if they were blended.
    kriging : KrigingGain or None
        What kriged residuals gain, if the predictions add them.
    leaves_groups_out, searched_with_kriging, searched_with_dispersion : bool
        Whether the search and ``cv`` left whole groups out, scored the prediction with kriged
        residuals, and allowed for overdispersion.
    n, family, coords, observed
        The number of observations, their family, their places, and y as it was given.
    slope_scales : array
        Per variable, what turns its coefficient back into the given units; 1 unless standardised.
    alpha, correction : float and str
        The significance level, and the correction for many tests.
    test_dof : float
        The degrees of freedom of the t tests; infinite where they are normal.
    data, plan, classical, inference, testing, study, residual_kriging, global_solution
        For the engine's own use.
    robustness_weights, effective_tests, duration, predictor, estimator, working_weights
        For the engine's own use, as is any attribute that is not listed here.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GWR(bandwidth=50).fit(data.coords, data.X, data.y)
    >>> fit
    <Fit: GWR, n=200, bandwidth=50>
    >>> fit.r2 > fit.global_fit.r2
    True
    """

    # They have defaults only because they follow those of the solution.
    inference: Inference = None  # type: ignore[assignment]
    testing: Testing = None  # type: ignore[assignment]
    study: ErrorStudy = None  # type: ignore[assignment]
    global_fit: Fit[GlobalDetails, None] | None = None
    classical_fit: Fit[Details, Bandwidth] | None = None
    residual_kriging: ResidualKriging | None = None

    n: ClassVar[int] = forwarded("data.n")
    family: ClassVar[str] = forwarded("data.family")
    coords: ClassVar[np.ndarray] = forwarded("data.coords")
    observed: ClassVar[np.ndarray] = forwarded("data.observed")
    dependent_scale: ClassVar[str] = forwarded("data.scale.name")
    alpha: ClassVar[float] = forwarded("testing.alpha")
    correction: ClassVar[str] = forwarded("testing.correction")
    std_errors: ClassVar[np.ndarray | None] = forwarded("inference.std_errors")
    errors: ClassVar[ErrorModel | None] = forwarded("inference.error_model")
    test_dof: ClassVar[float] = forwarded("inference.dof")

    @property
    def kriging(self) -> KrigingGain | None:
        return None if self.residual_kriging is None else self.residual_kriging.gain

    @property
    def leaves_groups_out(self) -> bool:
        return self.plan.cv_groups is not None

    @property
    def searched_with_kriging(self) -> bool:
        return self.plan.kriged is not None

    @property
    def searched_with_dispersion(self) -> bool:
        return self.plan.dispersions is not None

    @property
    def slope_scales(self) -> np.ndarray:
        return self.data.y_scale / self.data.x_scale

    @property
    def equation(self) -> list[Term]:
        return [self.data.term(name) for name in self.data.names]

    @property
    def has_local_slopes(self) -> bool:
        return self.study.varying.slopes

    @cached_property
    def is_local(self) -> np.ndarray:
        least, most = np.fmin.reduce(self.coefficients), np.fmax.reduce(self.coefficients)
        return most - least > 1e-9 * np.maximum(np.abs(least), np.abs(most))

    @cached_property
    def _smearing(self) -> Smearing | None:
        return Smearing.of(self, self.inference.covariance) if self.data.has_scale else None

    @cached_property
    def fitted(self) -> np.ndarray:
        if self._smearing is None:
            return self.fitted_on_scale
        return self._smearing.at_observations(self.data, self.fitted_on_scale)

    @cached_property
    def predictor(self) -> Predictor:
        blend = self.plan.tolerance_factor * TOLERANCE * math.sqrt(self.classical.covariance.scale)
        return Predictor(
            self.inference, self.residual_kriging, blend, self.duration, self._smearing
        )

    @cached_property
    def t_values(self) -> np.ndarray | None:
        return t_ratios(self.coefficients, self.std_errors)

    @cached_property
    def p_values(self) -> np.ndarray | None:
        if self.t_values is None:
            return None
        return two_sided_p(self.t_values, self.test_dof)

    @cached_property
    def corrected_levels(self) -> np.ndarray | None:
        """Per term, the p value at or below which a coefficient is significant."""
        return None if self.p_values is None else self._levels(self.testing)

    def _levels(self, testing: Testing) -> np.ndarray:
        tests = np.zeros(len(self.terms)) if self.effective_tests is None else self.effective_tests
        levels = [
            testing.level(p_values, count) if count else testing.alpha
            for p_values, count in zip(present(self.p_values).T, tests)
        ]
        return np.array(levels)

    def critical_t(self, alpha: float | None = None, correction: str | None = None) -> np.ndarray:
        """Per term, the size of t from which a coefficient is significant, also at a new place.

        Parameters
        ----------
        alpha, correction : optional
            In place of the model's own.

        Returns
        -------
        array
            NaN if the model has no tests.

        Notes
        -----
        It is the t whose two-sided p value is the corrected level. For a term with n tests::

            effective:  α/m, with m its effective parameters, and at least 1
            fdr:        αk/n, for the largest k whose k-th lowest p is at most that, else α/n
            bonferroni: α/n

        For basic GWR, m is tr S over the number of terms. A global term's one test is not
        corrected.

        References
        ----------
        da Silva and Fotheringham (2016): the effective number of tests.
        Yu and others (2020): the same for each term of multiscale GWR.
        Benjamini and Hochberg (1995): the false discovery rate.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
        >>> fit.critical_t(correction="none").round(1).tolist()
        [2.0, 2.0, 2.0, 2.0]
        """
        testing = Testing(alpha or self.alpha, correction or self.correction)
        if self.std_errors is None:
            return np.full(len(self.terms), np.nan)
        uncorrected = np.full(len(self.terms), testing.alpha)
        levels = uncorrected if testing.correction == "none" else self._levels(testing)
        return critical_value(levels, self.test_dof)

    @cached_property
    def significance(self) -> np.ndarray | None:
        """−1 or 1 where a coefficient is significant after correction, else 0."""
        if self.p_values is None:
            return None
        signs = np.where(self.p_values <= self.corrected_levels, np.sign(self.coefficients), 0.0)
        return np.where(np.isnan(self.p_values), np.nan, signs)

    def with_testing(
        self, alpha: float | None = None, correction: str | None = None
    ) -> Fit[Details, Bandwidth]:
        """The same fit, with its significance judged by another rule.

        Parameters
        ----------
        alpha, correction : optional
            In place of the model's own.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
        >>> fit.with_testing(0.01, "none").corrected_levels.tolist()
        [0.01, 0.01, 0.01, 0.01]
        """
        return replace(self, testing=Testing(alpha or self.alpha, correction or self.correction))

    def first_row(self) -> tuple[np.ndarray, ...]:
        """A global model's table: the figures at the first observation, which all the rest share.

        Returns
        -------
        estimates, standard errors, t values, p values : array
            One of each per term.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> fit = engine.GlobalRegression().fit(data.coords, data.X, data.y)
        >>> [len(column) for column in fit.first_row()]
        [4, 4, 4, 4]
        """
        estimates, errors = self.coefficients[0], present(self.std_errors)[0]
        t = estimates / np.where(errors > 0, errors, np.nan)
        return estimates, errors, t, two_sided_p(t, self.test_dof)

    def predict(self, coords: Any, X: Any = None, **options: Any) -> Prediction:
        """Fit the model at new places, and with ``X`` predict there.

        Parameters
        ----------
        coords : (places, 2) array
        X : (places, p) array or data frame, optional
            A row with NaN gets coefficients only. A frame's columns are matched by name.
        **options
            ``level``: of the intervals, 0.95 by default.
            ``weights``: the new observations' precisions; by default the mean prior weight.
            ``exposure`` or ``trials``: without them, counts are predicted as a rate or probability.
            ``times``: for a space-time model, one for each place or one for all.
            ``mark_far``: False saves looking for places far from the data.
            ``among``: the places of the whole job, if it comes in parts; see ``precision``.
            ``runner``: a :class:`Runner`.

        Returns
        -------
        Prediction

        Notes
        -----
        For GWR under classical errors, with the C of the new place and the new observation's weight
        a::

            predicted = x'b, and pred_se² = σ²(1/a + x'CC'x)

        The interval uses Student's t. Estimated errors take the variances from the
        :class:`ErrorModel`, for a new observation in a new group. For counts, the interval is that
        of the expected value, made on the scale of the link. :class:`KrigingGain` describes kriged
        residuals.

        References
        ----------
        Leung, Mei and Zhang (2000): the prediction interval of GWR.
        Harris, Brunsdon and Fotheringham (2011): GWR as a spatial predictor.

        This project's own, with no published source or peer review: the interval under estimated
        errors, and the rules that mark extrapolation.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
        >>> new = fit.predict([(50_000, 50_000)], [(0, 0, 1)], level=0.9)
        >>> bool(new.pred_low[0] < new.predicted[0] < new.pred_high[0])
        True
        """
        return self.predictor.predict(coords, X, **options)

    def is_far_in_time(self, time: Any) -> bool:
        """Whether a space-time model's predictions for that time are marked as far from the data.

        Parameters
        ----------
        time : float or date
            Of the same kind as the model's times.

        Returns
        -------
        bool

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(60, periods=6)
        >>> fit = engine.SpaceTimeGWR().fit(data.coords, data.X, data.y, times=data.times)
        >>> fit.is_far_in_time(2007), fit.is_far_in_time(2050)
        (False, True)
        """
        return bool(self.predictor.far_in_time(self.predictor.checked_times(time, 1))[0])

    def to_dict(self) -> dict[str, np.ndarray]:
        """The results for each observation, under the names of the plugin's fields.

        Returns
        -------
        dict of arrays
            For each term ``b_``, ``se_``, ``t_``, ``p_`` and ``sig_``; then ``fitted`` and the
            other figures that the model has; and ``status``.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> list(engine.GWR().fit(data.coords, data.X, data.y).to_dict())[:6]
        ['b_const', 'se_const', 't_const', 'p_const', 'sig_const', 'b_x1']
        """
        per_term = {"b": self.coefficients, "se": self.std_errors, "t": self.t_values}
        per_term |= {"p": self.p_values, "sig": self.significance}
        columns = {
            f"{prefix}_{term}": table[:, number]
            for number, term in enumerate(self.terms)
            for prefix, table in per_term.items()
            if table is not None
        }
        others = {
            "fitted": self.fitted,
            "residual": self.residuals,
            "std_resid": self.std_residuals,
            "local_r2": self.local_r2,
            "leverage": self.leverage,
            "cooks_d": self.cooks_d,
            "cond_num": self.condition_numbers,
        }
        for name, values in others.items():
            if values is not None:
                columns[name] = self.unless_stranded(values)
        return columns | {"status": self.status}

    def unless_stranded(self, values: np.ndarray) -> np.ndarray:
        """Blank the observations that reach too few others, whose own fit means nothing.

        Parameters
        ----------
        values : array
            A number per observation.

        Returns
        -------
        array
            With NaN at those. Without ``distances``, there are none.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> fit = engine.GWR().fit(data.coords, data.X, data.y)
        >>> fit.unless_stranded(fit.fitted) is fit.fitted
        True
        """
        if self.data.routes is None:
            return values
        return np.where(self.status == STRANDED, np.nan, values)

    def to_frame(self) -> Any:
        """The columns of :meth:`to_dict` as a data frame. Only this method needs pandas.

        Returns
        -------
        pandas.DataFrame
            With the row labels of X, y or the coordinates if they had any, so that it joins back.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> engine.GWR().fit(data.coords, data.X, data.y).to_frame().shape  # doctest: +SKIP
        (200, 28)
        """
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise GWRError("to_frame needs pandas. Install it, or use to_dict.") from None
        return pandas.DataFrame(self.to_dict(), index=self.data.row_labels, copy=True)

    def summary(self) -> str:
        """The main figures beside the global model's, each term's range and tests, and warnings.

        Returns
        -------
        str

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> text = engine.GWR(bandwidth=50).fit(data.coords, data.X, data.y).summary()
        >>> text.splitlines()[:2]
        ['GWR, gaussian family, 200 observations', 'Bandwidth: 50']
        """
        width = max(12, *map(len, self.terms))
        parts = ["\n".join(self._heading()), *(tables.as_text(t, width) for t in self._tables())]
        return "\n\n".join([*parts, *self._notes()])

    def _heading(self) -> list[str]:
        lines = [f"{self.model}, {self.data.family} family, {self.data.n:,} observations"]
        if self.bandwidth is not None:
            values = ", ".join(f"{value:.10g}" for value in np.ravel(np.array(self.bandwidth)))
            lines.append(f"Bandwidth: {values}")
        return lines

    def _tables(self) -> list[tables.Table]:
        fits = [fit for fit in (self.global_fit, self) if fit is not None]
        loss = "RSS" if self.data.family == "gaussian" else "Deviance"
        figures = {"AICc": "aicc", "R2": "r2", "Adjusted R2": "adj_r2", loss: "rss", "ENP": "enp"}
        whole = [["", *["global", "this model"][-len(fits) :]]]
        whole += [[label, *(getattr(fit, name) for fit in fits)] for label, name in figures.items()]
        terms: list[list[Any]] = [["Term", "minimum", "median", "maximum"]]
        terms += [[t, *quantiles(b, [0, 0.5, 1])] for t, b in zip(self.terms, self.coefficients.T)]
        if self.significance is not None:
            terms[0] += ["positive", "negative"]
            for row, signs in zip(terms[1:], self.significance.T):
                row += [f"{(signs == sign).mean():.1%}" for sign in (1, -1)]
        return [whole, terms]

    def _notes(self) -> list[str]:
        tests = (
            "Positive and negative: the shares of observations where the term is significantly so "
            f"(level {self.alpha:g}; correction: {self.correction}; "
            f"{'classical' if self.errors is None else 'estimated'} errors)."
        )
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return warnings if self.std_errors is None else [tests, *warnings]

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        heading = f"<p><b>{'<br>'.join(map(escape, self._heading()))}</b></p>"
        notes = (f"<p>{escape(note)}</p>" for note in self._notes())
        return "".join([heading, *map(tables.as_html, self._tables()), *notes])

    def __repr__(self) -> str:
        return f"<Fit: {self.model}, n={self.data.n}, bandwidth={self.bandwidth}>"


def build_fit(
    solution: Solution[Details, Bandwidth],
    inference: Inference,
    testing: Testing,
    study: ErrorStudy,
    kriging: ResidualKriging | None = None,
    of_global: Inference | None = None,
    classical_fit: Fit[Details, Bandwidth] | None = None,
) -> Fit[Details, Bandwidth]:
    """The only place where a :class:`Fit` is made, with its classical and global ones."""
    if classical_fit is None and inference is not solution.classical:
        classical_fit = build_fit(solution, solution.classical, testing, study)
    overall, global_fit = solution.global_solution, None
    if overall is not None:
        its_inference, its_study = of_global or overall.classical, study.of_global_regression()
        global_fit = build_fit(overall, its_inference, Testing(0.05, "none"), its_study)
    values = {each.name: getattr(solution, each.name) for each in fields(Solution)}
    values["details"] = inference.estimator.retested(solution.details, inference.dof)
    return Fit(
        **values,
        inference=inference,
        testing=testing,
        study=study,
        global_fit=global_fit,
        classical_fit=classical_fit,
        residual_kriging=kriging,
    )


def quantiles(values: np.ndarray, shares: Any) -> np.ndarray:
    """Quantiles of the values that exist, such as a column of coefficients.

    Parameters
    ----------
    values : array
    shares : sequence of float
        From 0 to 1.

    Returns
    -------
    array
        A quantile per share; NaN if no value is finite.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> import numpy as np
    >>> engine.quantiles(np.array([1, np.nan, 3]), [0, 0.5]).tolist()
    [1.0, 2.0]
    """
    known = values[np.isfinite(values)]
    return np.quantile(known, shares) if len(known) else np.full(len(shares), np.nan)
