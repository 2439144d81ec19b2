"""What a regression returns. NaN stands for a value that does not exist."""

from __future__ import annotations

import importlib
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Union, cast

import numpy as np

from ..base import tables
from ..base.errors import GWRError, present
from ..covariance.noise import Noise
from ..search.bandwidth import Search
from .approximation import Approximation
from .diagnostics import Diagnostics
from .estimated_errors.study import ErrorModel, ErrorStudy, KrigingGain
from .observations import Observations
from .prediction import Prediction, Predictor
from .significance import Testing, t_at, t_ratios, two_sided_p

AnyBandwidth = Union[float, np.ndarray, None]
if TYPE_CHECKING:
    # With these defaults a bare `Fit` is checked as any model's fit, and not left unchecked.
    import typing_extensions

    Details = typing_extensions.TypeVar("Details", covariant=True, default=object)
    Bandwidth = typing_extensions.TypeVar(
        "Bandwidth", covariant=True, bound=AnyBandwidth, default=AnyBandwidth
    )
else:
    Details, Bandwidth = TypeVar("Details"), TypeVar("Bandwidth")
_Value = TypeVar("_Value")
_Width = TypeVar("_Width", bound=AnyBandwidth)


@dataclass(frozen=True)
class GlobalDetails:
    """The ``details`` of a :class:`GlobalRegression`.

    Attributes
    ----------
    vifs : array
        Each variable's variance inflation factor.
    working_weights, linear_predictor : array
        Per observation: its weight in the last solve, and x'b.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GlobalRegression().fit(data.coords, data.X, data.y)
    >>> fit.details.vifs.round(1).tolist()
    [1.0, 1.0, 1.0]
    """

    vifs: np.ndarray
    working_weights: np.ndarray
    linear_predictor: np.ndarray


def _forwarded(name: str) -> float:
    text = f"The same as ``diagnostics.{name}``."
    return cast(float, property(attrgetter(f"diagnostics.{name}"), doc=text))


@dataclass(eq=False, repr=False)
class Fit(Generic[Details, Bandwidth]):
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
        In the units of y, also when the variables were standardised.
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
    leaves_groups_out : bool
        Whether the search and ``cv`` left whole groups out.
    data, predictor, testing, study, noise, effective_tests
        For the engine's own use. The last gives, per term, the number of independent tests
        that its map is worth, and 0 for a global term's one test.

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

    model: str
    data: Observations
    diagnostics: Diagnostics
    coefficients: np.ndarray
    fitted: np.ndarray
    status: np.ndarray
    predictor: Predictor
    std_errors: np.ndarray | None = None
    std_residuals: np.ndarray | None = None
    leverage: np.ndarray | None = None
    cooks_d: np.ndarray | None = None
    local_r2: np.ndarray | None = None
    condition_numbers: np.ndarray | None = None
    bandwidth: Bandwidth = None  # type: ignore[assignment]
    search: Search | None = None
    global_fit: Fit[GlobalDetails, None] | None = None
    testing: Testing = field(default_factory=lambda: Testing(0.05, "none"))
    effective_tests: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    details: Details = None  # type: ignore[assignment]
    collinear: np.ndarray | None = None
    errors: ErrorModel | None = None
    classical_fit: Fit[Details, Bandwidth] | None = None
    study: ErrorStudy | None = None
    noise: Noise | None = None
    approximation: Approximation | None = None
    kriging: KrigingGain | None = None

    aicc = _forwarded("aicc")
    aic = _forwarded("aic")
    bic = _forwarded("bic")
    cv = _forwarded("cv")
    r2 = _forwarded("r2")
    adj_r2 = _forwarded("adj_r2")
    rss = _forwarded("rss")
    enp = _forwarded("enp")
    sigma2 = _forwarded("sigma2")
    log_likelihood = _forwarded("log_likelihood")

    @property
    def terms(self) -> list[str]:
        return self.data.terms

    @property
    def leaves_groups_out(self) -> bool:
        return self.data.apart is not None

    @property
    def theta(self) -> float | None:
        return self.data.theta

    @property
    def residuals(self) -> np.ndarray:
        return self.data.observed - self.fitted

    @property
    def pearson_residuals(self) -> np.ndarray:
        """Residuals over their relative standard deviations, by prior weight and family."""
        data, variance = self.data, 1.0 / self.data.weights
        if data.family != "gaussian":
            family, rate = data.distribution, self.fitted / data.size
            variance *= data.size * family.variance(rate) * family.excess(rate, data.size)
        return self.residuals / np.sqrt(np.maximum(variance, 1e-300))

    @cached_property
    def t_values(self) -> np.ndarray | None:
        return t_ratios(self.coefficients, self.std_errors)

    @cached_property
    def p_values(self) -> np.ndarray | None:
        if self.t_values is None:
            return None
        return two_sided_p(self.t_values, self.predictor.test_dof)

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
        testing = Testing(alpha or self.testing.alpha, correction or self.testing.correction)
        if self.std_errors is None:
            return np.full(len(self.terms), np.nan)
        uncorrected = np.full(len(self.terms), testing.alpha)
        levels = uncorrected if testing.correction == "none" else self._levels(testing)
        return t_at(levels, self.predictor.test_dof)

    @cached_property
    def significance(self) -> np.ndarray | None:
        """−1 or 1 where a coefficient is significant after correction, else 0."""
        if self.p_values is None:
            return None
        signs = np.where(self.p_values <= self.corrected_levels, np.sign(self.coefficients), 0.0)
        return np.where(np.isnan(self.p_values), np.nan, signs)

    def first_row(self) -> tuple[np.ndarray, ...]:
        """Estimates, standard errors, t and p at the first observation: a global model's table."""
        estimates, errors = self.coefficients[0], present(self.std_errors)[0]
        t = estimates / np.where(errors > 0, errors, np.nan)
        return estimates, errors, t, two_sided_p(t, self.predictor.test_dof)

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
            "status": self.status,
        }
        return columns | {name: values for name, values in others.items() if values is not None}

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
        misfit = "RSS" if self.data.family == "gaussian" else "Deviance"
        figures = {"AICc": "aicc", "R2": "r2", "Adjusted R2": "adj_r2", misfit: "rss", "ENP": "enp"}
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
            f"(level {self.testing.alpha:g}; correction: {self.testing.correction}; "
            f"{'classical' if self.errors is None else 'estimated'} errors)."
        )
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [tests] * (self.std_errors is not None) + warnings

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        heading = f"<p><b>{'<br>'.join(map(escape, self._heading()))}</b></p>"
        notes = (f"<p>{escape(note)}</p>" for note in self._notes())
        return "".join([heading, *map(tables.as_html, self._tables()), *notes])

    def __repr__(self) -> str:
        return f"<Fit: {self.model}, n={self.data.n}, bandwidth={self.bandwidth}>"


def with_details(fit: Fit[None, Bandwidth], details: _Value) -> Fit[_Value, Bandwidth]:
    """The same fit, now with the details and with their type."""
    detailed = cast("Fit[_Value, Bandwidth]", fit)
    detailed.details = details
    return detailed


def with_bandwidth(fit: Fit[Details], bandwidth: _Width) -> Fit[Details, _Width]:
    """The same fit, now with the bandwidth and with its type."""
    local = cast("Fit[Details, _Width]", fit)
    local.bandwidth = bandwidth
    return local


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
