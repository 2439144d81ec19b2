"""What all regression models share: the way they are fitted."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np

from ..base.arrays import in_degrees
from ..base.errors import CHOICES, GWRError, check_choice, present, spell_choices
from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..geometry.metric import Metric
from ..search.criteria import PERFECT_FIT
from ..search.options import LocalOptions
from ..search.precision import PRECISIONS
from .advice import search_warnings
from .approximation import FINER_TRIES
from .duplicates import copies_warning, find_copies
from .estimated_errors.allowance import with_estimated_errors
from .estimated_errors.kriged import HeldOut, add_kriging, by_folds
from .estimated_errors.study import ERRORS, ErrorStudy, least_squares_residuals
from .observations import Observations
from .prediction import Predictor
from .results import Bandwidth, Details, Fit
from .significance import Testing

# Fewer copies than this share hardly move a search.
_MANY_COPIES = 0.02
_FLAT_DEGREES = (
    "The geometries have longitude and latitude, which were taken as flat. Set "
    "metric='great_circle', or project them with to_crs."
)
_MOST_RETRIES, _CHECKED_PLACES = 12, 256
Local = TypeVar("Local", bound="LocalModel")


class TooNarrow(GWRError):
    """The fit cannot be made at this bandwidth, which is None for several or none."""

    def __init__(self, bandwidth: float | None, message: str) -> None:
        super().__init__(message)
        self.bandwidth = bandwidth

    def __reduce__(self) -> tuple[Any, ...]:
        return TooNarrow, (self.bandwidth, str(self))


class Model(ABC, Generic[Details, Bandwidth]):
    """What every regression is: settings, and :meth:`fit`, which changes nothing it is given.

    For type checkers, ``Model[Details, Bandwidth]`` gives a ``Fit[Details, Bandwidth]``.

    Attributes
    ----------
    title : str
        The model's name.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> for model in (engine.GlobalRegression(), engine.GWR()):
    ...     print(model.fit(data.coords, data.X, data.y).model)
    Global regression
    GWR
    """

    title: ClassVar[str]
    gaussian_only: ClassVar[bool] = True
    _takes_times: ClassVar[bool] = False
    # Whether its search is for the prediction with kriged residuals, if it adds those.
    _searches_kriged: ClassVar[bool] = False
    family: str
    standardize: bool
    metric: str

    def __post_init__(self) -> None:
        spell_choices(self, *CHOICES)

    def fit(
        self,
        coords: Any,
        X: Any,
        y: Any,
        *,
        names: Sequence[str] | None = None,
        classes: Sequence[str] = (),
        weights: Any = None,
        exposure: Any = None,
        trials: Any = None,
        groups: Any = None,
        times: Any = None,
        runner: Runner | None = None,
    ) -> Fit[Details, Bandwidth]:
        """Fit the model to observations, of which none may be missing.

        Parameters
        ----------
        coords : (n, 2) array or GeoSeries
            The places: x and y, or longitude and latitude. A geometry counts at its centroid.
        X : (n, p) array or data frame
            The explanatory variables, without a constant.
        y : (n,) array
            The dependent variable.
        names : sequence of str, optional
            Of the columns of X. By default a data frame's labels, or x1, x2 and so on.
        classes : sequence of str
            The 0/1 columns that set a class against a reference class. They and the constant
            are NaN wherever that class is not near.
        weights : (n,) array, optional
            Prior precisions, above 0. For counts, see the model's ``weight_type``.
        exposure, trials : (n,) array, optional
            For the Poisson and negative binomial families the population at risk, not logged;
            for the binomial, the number of trials.
        groups : (n,) array, optional
            A label for the rows of each site, village or person. The search and ``cv`` leave
            whole groups out. Under estimated errors they may share an effect, and by default
            the rows at one place or in one tight cluster are a group.
        times : (n,) array, optional
            For :class:`SpaceTimeGWR`: numbers, or dates and date-times, which count in days.
        runner : Runner, optional
            Threads, progress and cancelling.

        Returns
        -------
        Fit

        Raises
        ------
        GWRError
            If the data or a setting cannot be used.

        Examples
        --------
        >>> import gwr_engine as engine
        >>> data = engine.sample_data(200)
        >>> engine.GWR().fit(data.coords, data.X, data.y, names=["a", "b", "c"]).terms
        ['const', 'a', 'b', 'c']
        """
        if self.gaussian_only and self.family != "gaussian":
            raise GWRError(
                f"{self.title} is for the Gaussian family only. Choose that family, or fit "
                "counts with basic GWR."
            )
        if self._takes_times and times is None:
            raise GWRError(f"{self.title} needs the time of each row. Give it as times=.")
        if times is not None and not self._takes_times:
            raise GWRError(f"{self.title} takes no times. Leave them out, or use SpaceTimeGWR.")
        runner = runner or Runner()
        with single_threaded_blas():
            data = Observations(
                coords,
                X,
                y,
                names=names,
                classes=classes,
                weights=weights,
                exposure=exposure,
                trials=trials,
                family=self.family,
                standardize=self.standardize,
                weight_type=getattr(self, "weight_type", "frequencies"),
                theta=getattr(self, "theta", None),
                groups=groups,
                times=times,
            )
            fit = self._fit_minding_errors(data, runner)
        fit.warnings[:0] = data.doubts()
        if in_degrees(coords) and self.metric != "great_circle":
            fit.warnings.insert(0, _FLAT_DEGREES)
        runner.advance()
        return fit

    @abstractmethod
    def _fit(self, data: Observations, runner: Runner) -> Fit[Details, Bandwidth]: ...

    def _fit_minding_errors(self, data: Observations, runner: Runner) -> Fit[Details, Bandwidth]:
        errors = getattr(self, "errors", "classical")
        check_choice("kind of errors", errors, ERRORS)
        kriges = getattr(self, "krige_residuals", False)
        if kriges and data.family != "gaussian":
            raise GWRError(
                "Residuals can be kriged for the Gaussian family only. Turn that off, or model a "
                "rate or its logarithm as a measurement."
            )
        estimated = errors == "estimated" or kriges
        precision = getattr(self, "precision", "exact")
        check_choice("precision", precision, PRECISIONS)
        data.leeway = float(precision == "auto")
        stage = runner.stages(
            study=5 * estimated,
            left_out=5 * kriges,
            fit=75,
            check=3 * data.leeway,
            standard_errors=20 * estimated,
            kriging=40 * kriges,
        )
        metric = Metric(self.metric, getattr(self, "rotation", 0.0))
        study = ErrorStudy(data, metric, self._global_residuals, self._varying)
        if estimated or data.groups is not None:
            data = stage.study.call(study.for_search, estimated)
        if kriges and self._searches_kriged and study.parts.spatial:
            data.kriged = study.kriging().left_out(stage.left_out).table
        model = self if data.apart is None and data.kriged is None else self._by_cross_validation()
        fit = model._fit_minding_copies(data, find_copies(data), stage.fit)
        if fit.predictor.blended:
            fit = model._close_enough(fit, stage.check)
        trust = fit.predictor.trust
        fit.study = fit.study or (study if trust is None else study.without_outliers(trust))
        if fit.global_fit is not None:
            fit.global_fit.study = study
        if estimated and fit.std_errors is not None:
            fit = self._allow_for_errors(fit, stage.standard_errors)
        if kriges:
            model._krige(fit, stage.kriging)
        return fit

    def _krige(self, fit: Fit[Details, Bandwidth], runner: Runner) -> None:
        if fit.r2 > 1 - PERFECT_FIT or not present(fit.study).parts.spatial:
            return
        stage = runner.stages(held_out=9, variances=1)
        add_kriging(fit, self._held_out(fit, stage.held_out), stage.variances)

    def _held_out(self, fit: Fit[Details, Bandwidth], runner: Runner) -> HeldOut:
        def refit(rows: np.ndarray, part: Observations, step: Runner) -> Fit:
            part.apart = None
            return self.for_subset(fit, rows)._fit(part, step)

        return by_folds(fit, refit, runner)

    def _global_residuals(self, data: Observations) -> tuple[np.ndarray, np.ndarray]:
        """With their precisions. The error model is fitted to these."""
        return least_squares_residuals(data)

    @property
    def _varying(self) -> tuple[bool, bool]:
        """Whether the model lets slopes change over the map, and whether the constant."""
        return False, False

    def _by_cross_validation(self) -> Model[Details, Bandwidth]:
        return self

    def _close_enough(
        self, fit: Fit[Details, Bandwidth], runner: Runner
    ) -> Fit[Details, Bandwidth]:
        """A blended fit, checked against exact ones, or a finer one in its place."""
        tries = runner.open_ended(passes=1)
        for leeway in FINER_TRIES:
            arguments = (fit.coefficients, fit.data.places, _CHECKED_PLACES, tries)
            fit.approximation = fit.predictor.approximation_of(*arguments)
            if fit.approximation.is_close:
                break
            data = copy.copy(fit.data)
            data.leeway = leeway
            for name, value in list(vars(fit).items()):  # or the refit would double the memory
                if isinstance(value, (np.ndarray, Predictor, Fit)) and name != "bandwidth":
                    delattr(fit, name)
            fit = self._refit(fit, data, tries)
        return fit

    def _refit(
        self, fit: Fit[Details, Bandwidth], data: Observations, runner: Runner
    ) -> Fit[Details, Bandwidth]:
        return self._fit(data, runner)

    def _allow_for_errors(
        self, fit: Fit[Details, Bandwidth], runner: Runner
    ) -> Fit[Details, Bandwidth]:
        return with_estimated_errors(fit, runner)

    def _fit_minding_copies(
        self, data: Observations, copies: np.ndarray, runner: Runner
    ) -> Fit[Details, Bandwidth]:
        fit = self._fit(data, runner)
        fit.warnings[:0] = copies_warning(copies, False, data.estimates_errors)
        return fit

    def for_subset(self, fit: Fit[Details, Bandwidth], rows: np.ndarray) -> Model:
        """The model that refits some rows, keeping what ``fit`` chose by searching."""
        return self


@dataclass(frozen=True)
class LocalModel(LocalOptions, Model[Details, Bandwidth]):
    """A model with a kernel. :class:`GWR` describes the settings."""

    family: str = "gaussian"
    standardize: bool = False
    alpha: float = 0.05
    correction: str = "effective"

    def __post_init__(self) -> None:
        super().__post_init__()
        Testing(self.alpha, self.correction)

    @property
    def _varying(self) -> tuple[bool, bool]:
        return True, True

    def _by_cross_validation(self) -> Model[Details, Bandwidth]:
        """The other criteria take a group's rows for independent evidence."""
        return replace(self, criterion="cv")

    def _fit_minding_copies(
        self, data: Observations, copies: np.ndarray, runner: Runner
    ) -> Fit[Details, Bandwidth]:
        """A row's copy predicts it perfectly, so a search that saw both would end far too low."""
        skips = self._skips(data, copies)
        if self.bandwidth is not None:
            return super()._fit_minding_copies(data, copies, runner)
        if not skips:
            try:
                return super()._fit_minding_copies(data, copies, runner)
            except TooNarrow as refusal:
                if refusal.bandwidth is None:
                    raise
        stage = runner.stages(search=75, fit=25)
        distinct = data.subset(~copies) if skips else data
        trial = self._limited_for(distinct, data)._search_usable(distinct, stage.search)
        model = self._at_bandwidths(trial, np.arange(data.n))
        fit = model._fit(data, stage.fit)
        fit.search = trial.search
        if trial.search is not None and self.adaptive:
            fit.search = trial.search._scaled(data.n / distinct.n)
        advice = search_warnings(self, fit.search, trial.global_fit)
        fit.warnings[:0] = copies_warning(copies, bool(skips), data.estimates_errors) + advice
        return fit

    def _skips(self, data: Observations, copies: np.ndarray) -> bool:
        return bool(copies.mean() >= _MANY_COPIES and (~copies).sum() >= len(data.terms) + 4)

    def _refit(
        self, fit: Fit[Details, Bandwidth], data: Observations, runner: Runner
    ) -> Fit[Details, Bandwidth]:
        """At the same bandwidths, and with the record and the warnings of their search."""
        finer = self._at_bandwidths(fit, np.arange(data.n))._fit(data, runner)
        finer.search, finer.warnings = fit.search, fit.warnings
        return finer

    def _search_usable(self, data: Observations, runner: Runner) -> Fit[Details, Bandwidth]:
        """Where places repeat, the best score can belong to a bandwidth that cannot be fitted."""
        model, attempts = self, runner.open_ended(passes=1)
        highest = self.bandwidth_max or (data.n if self.adaptive else np.inf)
        for _ in range(_MOST_RETRIES):
            try:
                return model._fit(data, attempts.stages(fit=1).fit)
            except TooNarrow as refusal:
                if refusal.bandwidth is None or refusal.bandwidth >= highest:
                    raise
                wider = 1.2 * refusal.bandwidth + self.adaptive
                model = replace(self, bandwidth_min=min(wider, highest))
        return model._fit(data, attempts.stages(fit=1).fit)

    def _limited_for(self: Local, part: Observations, whole: Observations) -> Local:
        """With the given limits scaled to fewer observations."""
        low, high = (
            size and self._resized(size, whole, part.n)
            for size in (self.bandwidth_min, self.bandwidth_max)
        )
        return replace(self, bandwidth_min=low, bandwidth_max=high)

    def _at_bandwidths(self: Local, fit: Fit, rows: np.ndarray) -> Local:
        """Without a search, for that many observations."""
        bandwidth = self._resized(cast(float, fit.bandwidth), fit.data, len(rows))
        return replace(self, bandwidth=bandwidth, bandwidth_min=None, bandwidth_max=None)

    def for_subset(self, fit: Fit[Details, Bandwidth], rows: np.ndarray) -> Model:
        return self._at_bandwidths(fit, rows)

    def _resized(self, bandwidth: float, data: Observations, count: int) -> float:
        """The bandwidth that covers the same area among another number of observations."""
        if not self.adaptive or count == data.n:
            return bandwidth
        return min(max(round(bandwidth * count / data.n), len(data.terms) + 2), count)
