"""What all regression models share: the way they are fitted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..base.errors import GWRError
from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..search.options import LocalOptions
from .observations import Observations
from .results import Fit
from .significance import Testing


class Model(ABC):
    """Settings only: fitting changes neither the model nor its inputs."""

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
    ) -> Fit:
        """Fit the model.

        ``coords`` is (n, 2). ``X`` is (n, p) without a constant; its columns are called by
        ``names`` or by a data frame's labels. ``weights`` are prior precision weights.
        ``classes`` names the 0/1 columns that set a class against a reference class: they and
        the constant are NaN wherever that class is not near.
        ``exposure`` (not logged) belongs to the Poisson family, ``trials`` to the binomial.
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
    def _fit(self, data: Observations, runner: Runner) -> Fit: ...

    def for_subset(self, fit: Fit, rows: np.ndarray) -> Model:
        """The model that refits some rows, keeping what ``fit`` chose by searching."""
        return self


@dataclass(frozen=True)
class LocalModel(LocalOptions, Model):
    """
    ``family``: gaussian, poisson or binomial.
    ``standardize``: fit on z scores of the explanatory variables and of a Gaussian y.
    ``alpha`` and ``correction`` (none, bonferroni, fdr or effective) decide significance.
    """

    family: str = "gaussian"
    standardize: bool = False
    alpha: float = 0.05
    correction: str = "effective"

    def __post_init__(self) -> None:
        super().__post_init__()
        Testing(self.alpha, self.correction)

    def for_subset(self, fit: Fit, rows: np.ndarray) -> Model:
        bandwidth = self._for_fewer(fit.bandwidth, fit, rows)
        return replace(self, bandwidth=bandwidth, bandwidth_min=None, bandwidth_max=None)

    def _for_fewer(self, bandwidth: float, fit: Fit, rows: np.ndarray) -> float:
        """The bandwidth that covers the same area among fewer observations."""
        if not self.adaptive:
            return bandwidth
        return min(max(round(bandwidth * len(rows) / fit.data.n), len(fit.terms) + 2), len(rows))
