"""What every regression is to its user: settings, and a method that fits it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

from ..base.arrays import in_degrees
from ..base.errors import CHOICES, GWRError, spell_choices
from ..base.native import single_threaded_blas
from ..base.runner import Runner
from ..estimation.observations import Observations
from ..estimation.solution import Bandwidth, Details
from .pipeline import fit_observations
from .results import Fit
from .steps import ModelSteps

_FLAT_DEGREES = (
    "The geometries have longitude and latitude, which were taken as flat. Set "
    "metric='great_circle', or project them with to_crs."
)


class Model(ModelSteps[Details, Bandwidth]):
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
    # Whether groups change its estimates, and not only its search and standard errors.
    has_group_effects: ClassVar[bool] = False
    _takes_times: ClassVar[bool] = False
    _takes_distances: ClassVar[bool] = False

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
        distances: Any = None,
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
        distances : Network or (n, n) matrix, optional
            What a kernel measures in place of straight lines. Row i of a dense or sparse matrix
            has the costs from observation i. A pair that is absent, NaN or from 1e30 is out of
            reach, and the diagonal counts as 0. The errors are still modelled by straight lines.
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
                "counts with basic GWR or smooth coefficients."
            )
        if self._takes_times and times is None:
            raise GWRError(f"{self.title} needs the time of each row. Give it as times=.")
        if times is not None and not self._takes_times:
            raise GWRError(f"{self.title} takes no times. Leave them out, or use SpaceTimeGWR.")
        if distances is not None and not self._takes_distances:
            raise GWRError(
                f"{self.title} cannot measure along a network or by given costs. Leave those out, "
                "or choose basic, robust, ridge, mixed or multiscale GWR."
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
                groups=groups,
                times=times,
                distances=distances,
                **self.data_settings,
            )
            warnings = data.input_warnings()
            if in_degrees(coords) and self.metric != "great_circle":
                warnings = [_FLAT_DEGREES, *warnings]
            fit = fit_observations(self, data, runner, warnings)
        runner.advance()
        return fit
