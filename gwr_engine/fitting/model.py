"""What all regression models share: the way they are fitted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, cast

import numpy as np

from ..base.errors import GWRError
from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..search.options import LocalOptions
from .observations import Observations
from .results import Bandwidth, Details, Fit
from .significance import Testing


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
    family: str
    standardize: bool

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
        runner: Runner | None = None,
    ) -> Fit[Details, Bandwidth]:
        """Fit the model to observations, of which none may be missing.

        Parameters
        ----------
        coords : (n, 2) array
            The places: x and y, or longitude and latitude.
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
            Prior precisions, above 0.
        exposure, trials : (n,) array, optional
            For the Poisson family the population at risk, not logged; for the binomial, the
            number of trials.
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
            )
            fit = self._fit(data, runner)
        runner.advance()
        return fit

    @abstractmethod
    def _fit(self, data: Observations, runner: Runner) -> Fit[Details, Bandwidth]: ...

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

    def for_subset(self, fit: Fit[Details, Bandwidth], rows: np.ndarray) -> Model:
        bandwidth = self._for_fewer(cast(float, fit.bandwidth), fit, rows)
        return replace(self, bandwidth=bandwidth, bandwidth_min=None, bandwidth_max=None)

    def _for_fewer(self, bandwidth: float, fit: Fit, rows: np.ndarray) -> float:
        """The bandwidth that covers the same area among fewer observations."""
        if not self.adaptive:
            return bandwidth
        return min(max(round(bandwidth * len(rows) / fit.data.n), len(fit.terms) + 2), len(rows))
