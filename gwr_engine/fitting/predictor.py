"""Makes a :class:`Prediction` from any model's estimator."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import as_coordinates, as_vector, check_row_order, distinct_rows
from ..base.errors import GWRError, check_between, present, refuse_rows
from ..base.runner import Runner
from ..base.times import as_times, usual_span, usual_step
from ..estimation import status as reasons
from ..estimation.approximation import FINER_TRIES, Approximation, check_blend
from ..estimation.observations import Observations
from ..estimation.solution import Inference
from ..geometry.kernels import KERNELS, Weighting
from ..geometry.metric import in_space
from ..geometry.neighbourhoods import Neighbourhoods
from ..geometry.travel.paths import NetworkRoutes
from ..geometry.travel.tree import TravelTree
from ..geometry.tree import point_index
from ..inference.kriging import ResidualKriging
from ..inference.significance import critical_value
from ..inference.standard_errors import prediction_variance, standard_errors
from ..solver.arrays import Estimates
from .back_transform import Smearing
from .extrapolation import find_extrapolations
from .prediction import Prediction

_SPACING_NEIGHBOURS, _CHECKED_PLACES = 10, 128
# Two periods ahead is near, though months and years differ in length.
_NEAR_STEPS = 2.1
# In σ: a prediction that is farther than this from its rival's is unstable.
_LARGEST_GAP = 2.0
# How much longer than the limit for straight lines the way along a network may be.
_DETOUR = 2.0


@dataclass(frozen=True, eq=False)
class Predictor:
    """``tolerance`` is that of a blend, or 0. ``duration`` is a local fit's reach in time."""

    inference: Inference
    kriging: ResidualKriging | None
    tolerance: float
    duration: float
    smearing: Smearing | None

    @property
    def data(self) -> Observations:
        return self.inference.estimator.data

    def predict(
        self,
        coords: Any,
        X: Any = None,
        *,
        level: float = 0.95,
        weights: Any = None,
        exposure: Any = None,
        trials: Any = None,
        times: Any = None,
        mark_far: bool = True,
        among: int = 0,
        runner: Runner | None = None,
    ) -> Prediction:
        """:meth:`Fit.predict` describes the arguments."""
        check_between("interval level", level, 0, 1)
        stage = (runner or Runner()).stages(
            kriging=50 if self.kriging else 0, estimate=97, distances=3 if mark_far else 0
        )
        extras = {"weights": weights, "exposure": exposure, "trials": trials, "times": times}
        check_row_order(X=X, coords=coords, **extras)
        coords, data, inference = as_coordinates(coords), self.data, self.inference
        if not len(coords):
            raise GWRError("There are no places to predict at. Give at least one.")
        places = self._with_times(coords, times)
        given = None if X is None else data.like_X(X, len(places))
        table = None if given is None else inference.estimator.terms_at(given, places)
        size, weights = self._per_row(len(places), weights, exposure, trials)
        asked, kriged = None, None
        if table is not None:
            known = (np.abs(table) < 1e50).all(axis=1) & np.isfinite(size)
            outside = np.zeros(len(places), dtype=bool)
            outside[known], extrapolations = find_extrapolations(data, table[known])
            asked = table = data.standardise(np.where(known[:, None], table, 0.0))
            if self.kriging is not None:
                points = inference.estimator.metric.embed(places)
                kriged = self.kriging.kriging.at(points, stage.kriging)
                asked = kriged.remainder(table)

        count = max(among, len(places))
        columns, approximation = self._checked_estimate(places, asked, count, stage.estimate)
        status, missing = reasons.local_status(data, columns)
        found: dict[str, Any] = {"std_errors": None, "local_r2": columns.get("local_r2")}
        if inference.std_errors is not None:
            found["std_errors"] = standard_errors(columns, inference.covariance.scale, missing)
        if given is not None and table is not None:
            unexplained = columns.get("unexplained_variance")
            value, variance = self._linear_predictor(columns, known, status)
            if kriged is not None:
                value = kriged.y + kriged.share * value
                variance = prediction_variance(inference, places, table, weights, variance, kriged)
                variance *= present(self.kriging).gain.inflation
                if self.smearing is not None:
                    none = np.zeros(len(value))
                    unexplained = prediction_variance(
                        inference, places, table, weights, none, kriged
                    )
            elif data.family == "gaussian":
                variance += columns.get("new_spatial_variance", 0)
                variance = prediction_variance(inference, places, table, weights, variance)
            found |= self._on_scale_of_y(value, variance, size, level)
            if self.smearing is not None:
                found |= self._in_units_of_y(found, unexplained, places, table, weights)
            found |= {"outside_range": outside, "extrapolations": extrapolations}
            not_positive = data.equation.lacks_logarithm(given)
            found["not_positive"] = data.equation.not_positive(given)
            reasons.add_reason(status, ~known & ~not_positive, reasons.MISSING_VALUES)
            reasons.add_reason(status, not_positive, reasons.NO_LOGARITHM)
            reasons.add_reason(status, outside, reasons.OUTSIDE_RANGE)
            if "rival_gap" in columns:
                gaps = np.abs(columns["rival_gap"] * (1 if kriged is None else kriged.share))
                found["unstable"] = (gaps > _LARGEST_GAP) & np.isfinite(found["predicted"])
                reasons.add_reason(status, found["unstable"], reasons.UNSTABLE)
        if mark_far:
            found["far"] = self._mark_far(places, status, stage.distances)
        coefficients = reasons.existing(columns["coefficients"], missing)
        return Prediction(
            data.terms, coefficients, status=status, approximation=approximation, **found
        )

    def from_values(self, values: np.ndarray) -> np.ndarray:
        """The predictions of a Gaussian model, from x'b at each of its own observations."""
        data = self.data
        on_scale = data.y_centre + data.y_scale * values
        if self.smearing is None:
            return on_scale
        return self.smearing.mean(on_scale, data.places, data.X, data.weights)

    def _checked_estimate(
        self, places: np.ndarray, X: np.ndarray | None, count: int, runner: Runner
    ) -> tuple[Estimates, Approximation | None]:
        """Blended, if that pays for a job of ``count`` places and comes close enough."""
        exact, scale = self.inference.estimator, self.inference.covariance.scale
        tries = runner.open_ended(passes=1)
        for factor in (1.0, *FINER_TRIES):
            blending = exact.blending(factor * self.tolerance, count)
            if blending is None:
                break
            stage = tries.stages(blend=9, check=1)
            columns = blending.estimate(places, X, stage.blend)
            missing = reasons.local_status(self.data, columns)[1]
            blended = reasons.existing(columns["coefficients"], missing)
            found = check_blend(blended, places, exact, scale, _CHECKED_PLACES, stage.check)
            if found.is_close:
                return columns, found
        return exact.estimate(places, X, tries), None

    def _linear_predictor(
        self, columns: Estimates, known: np.ndarray, status: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """x'b and its variance, where they exist. ``status`` gets the reason where they do not."""
        unfitted = reasons.has_no_fit(self.data, columns)
        usable = ~unfitted | (status == reasons.UNIFORM_RESPONSE.get(self.data.family))
        usable &= known & columns.get("estimable", True)
        reasons.add_reason(status, known & ~usable & (status == reasons.OK), reasons.NO_TREND)
        variance = np.where(unfitted, np.nan, columns.get("value_variance", np.nan))
        return np.where(usable, columns["value"], np.nan), np.maximum(variance, 0.0)

    def _on_scale_of_y(
        self, value: np.ndarray, variance: np.ndarray, size: np.ndarray, level: float
    ) -> dict[str, Any]:
        """The prediction, and any interval."""
        data, inference = self.data, self.inference
        # A kriged variance is tried against every held-out error, so it is known far better.
        dof = inference.dof if self.kriging is None else max(inference.dof, data.n / 10)
        critical = float(critical_value(1 - level, dof))
        if data.family == "gaussian":
            predicted = data.y_centre + data.y_scale * value
            error = data.y_scale * np.sqrt(variance)
            low, high = predicted - critical * error, predicted + critical * error
        else:
            family, error = data.distribution, np.sqrt(variance)
            predicted = size * family.rate(value)
            low, high = (size * family.rate(value + side * critical * error) for side in (-1, 1))
            error = size * family.variance(family.rate(value)) * error
        if inference.std_errors is None or not inference.estimator.has_intervals:
            return {"predicted": predicted}
        return {
            "predicted": predicted,
            "pred_se": np.where(np.isnan(value), np.nan, error),
            "pred_low": low,
            "pred_high": high,
            "covers_observations": data.family == "gaussian",
        }

    def _in_units_of_y(
        self,
        on_scale: dict[str, Any],
        unexplained: np.ndarray | None,
        places: np.ndarray,
        X: np.ndarray,
        weights: np.ndarray,
    ) -> dict[str, Any]:
        """The mean, and the same interval, for a y that was modelled on another scale."""
        scale, value = self.data.scale, on_scale["predicted"]
        if unexplained is None:
            mean = present(self.smearing).mean(value, places, X, weights)
        else:
            mean = scale.normal_mean(value, self.data.y_scale**2 * unexplained)
        if "pred_se" not in on_scale:
            return {"predicted": mean}
        limits = {name: scale.back(on_scale[name]) for name in ("pred_low", "pred_high")}
        error = scale.deviation(mean, np.square(on_scale["pred_se"]))
        return {"predicted": mean, "pred_se": error, **limits}

    def _with_times(self, coords: np.ndarray, given: Any) -> np.ndarray:
        if given is None and self.data.times is None:
            return coords
        return np.column_stack([coords, self.checked_times(given, len(coords))])

    def checked_times(self, given: Any, count: int) -> np.ndarray:
        if self.data.times is None:
            raise GWRError("This model has no times. Leave them out, or fit SpaceTimeGWR.")
        if given is None:
            raise GWRError(
                "This model has times, so it needs those to predict for. Give them as times=."
            )
        times, dated = as_times(given, count)
        if dated != self.data.dated:
            kind = "dates" if self.data.dated else "numbers"
            raise GWRError(f"The model's times are {kind}. Give {kind} to predict for, too.")
        return times

    def _per_row(
        self, count: int, weights: Any, exposure: Any, trials: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        self.data.check_family_of(exposure, trials)
        size, precision = np.ones(count), np.full(count, np.nan)
        if exposure is not None or trials is not None:
            size = as_vector(trials if exposure is None else exposure, "exposure or trials", count)
            refuse_rows(size < 0, "the exposure or number of trials is negative. Correct it.")
        if weights is not None:
            precision = as_vector(weights, "weights", count)
        return size, np.where(precision > 0, precision, self.data.weights.mean())

    def _mark_far(self, places: np.ndarray, status: np.ndarray, runner: Runner) -> np.ndarray:
        far = runner.call(self._far_in_space, places)
        reasons.add_reason(status, far, reasons.FAR)
        if self.data.times is None:
            return far
        untimely = self.far_in_time(places[:, 2])
        reasons.add_reason(status, untimely, reasons.FAR_IN_TIME)
        return far | untimely

    @cached_property
    def _times(self) -> tuple[np.ndarray, float]:
        """The data's distinct times, and how far from one still counts as near."""
        times = present(self.data.times)
        reach = min(self.duration, usual_span(times) / 4)
        return np.unique(times), max(_NEAR_STEPS * usual_step(times), reach)

    def far_in_time(self, times: np.ndarray) -> np.ndarray:
        known, limit = self._times
        after = np.searchsorted(known, times).clip(1, len(known) - 1)
        return np.minimum(np.abs(times - known[after - 1]), np.abs(times - known[after])) > limit

    @cached_property
    def _places(self) -> tuple[cKDTree, np.ndarray]:
        """The distinct places of the data, and how far from each one still counts as near."""
        points = in_space(self.inference.estimator.metric).embed(self.data.coords)
        tree = point_index(distinct_rows(points)[0], at_medians=True)
        spacing = tree.query(tree.data, [min(_SPACING_NEIGHBOURS + 1, tree.n)])[0][:, 0]
        return tree, 2 * np.maximum(spacing, np.median(spacing))

    def _far_in_space(self, coords: np.ndarray) -> np.ndarray:
        tree, limits = self._places
        chords, nearest = tree.query(in_space(self.inference.estimator.metric).embed(coords))
        far, routes = chords > limits[nearest], self.data.routes
        if isinstance(routes, NetworkRoutes):  # the data may be near, but across a river
            far |= self._travel_to_data(coords) > _DETOUR * routes.network.pace * limits[nearest]
        return far

    def _travel_to_data(self, coords: np.ndarray) -> np.ndarray:
        metric = self.inference.estimator.metric
        tree = TravelTree(metric.embed(self.data.coords), metric, present(self.data.routes))
        nearest = Neighbourhoods(
            tree, tree.of_places(coords), Weighting(KERNELS["boxcar"], True, 1)
        )
        nearest.sums(Runner(1), np.ones((tree.size, 1)))
        return present(nearest.radii)
