"""Every algorithm of the provider, and through them every model."""

from collections.abc import Mapping
from typing import Any

from .check.collinearity import CollinearityAlgorithm
from .check.stationarity_test import StationarityTestAlgorithm
from .compare.compare_models import CompareModelsAlgorithm
from .compare.expansion import ExpansionAlgorithm
from .compare.global_regression import GlobalRegressionAlgorithm
from .compare.random_coefficients import RandomCoefficientsAlgorithm
from .explore.global_moran import GlobalMoranAlgorithm
from .explore.hot_spots import HotSpotsAlgorithm
from .explore.local_moran import LocalMoranAlgorithm
from .explore.principal_components import PrincipalComponentsAlgorithm
from .explore.sample_data import SampleDataAlgorithm
from .explore.select_variables import SelectVariablesAlgorithm
from .explore.summary_statistics import SummaryStatisticsAlgorithm
from .fit.gwr import GwrAlgorithm
from .fit.mixed_gwr import MixedGwrAlgorithm
from .fit.multiscale_gwr import MultiscaleGwrAlgorithm
from .fit.raster_gwr import RasterGwrAlgorithm
from .fit.ridge_gwr import RidgeGwrAlgorithm
from .fit.robust_gwr import RobustGwrAlgorithm
from .fit.smooth_coefficients import SmoothCoefficientsAlgorithm
from .fit.space_time_gwr import SpaceTimeGwrAlgorithm
from .predict.at_features import PredictAlgorithm
from .predict.small_area import SmallAreaAlgorithm
from .predict.surface import SurfaceAlgorithm
from .present.figure import FigureAlgorithm
from .support.base import Algorithm
from .support.modelling.description import ModelDescription

ALGORITHMS: tuple[type[Algorithm], ...] = (
    GwrAlgorithm,
    RobustGwrAlgorithm,
    RidgeGwrAlgorithm,
    MixedGwrAlgorithm,
    MultiscaleGwrAlgorithm,
    SmoothCoefficientsAlgorithm,
    SpaceTimeGwrAlgorithm,
    RasterGwrAlgorithm,
    PredictAlgorithm,
    SurfaceAlgorithm,
    LocalMoranAlgorithm,
    GlobalMoranAlgorithm,
    HotSpotsAlgorithm,
    SummaryStatisticsAlgorithm,
    PrincipalComponentsAlgorithm,
    SelectVariablesAlgorithm,
    StationarityTestAlgorithm,
    CollinearityAlgorithm,
    GlobalRegressionAlgorithm,
    ExpansionAlgorithm,
    RandomCoefficientsAlgorithm,
    CompareModelsAlgorithm,
    SmallAreaAlgorithm,
    SampleDataAlgorithm,
    FigureAlgorithm,
)


def known_models() -> list[ModelDescription]:
    return [model for algorithm in ALGORITHMS for model in algorithm.models]


def model_of(algorithm_id: str, settings: Mapping[str, Any]) -> ModelDescription | None:
    """The one that a recorded run chose. None unless that was a model's own algorithm."""
    own = (
        model for each in ALGORITHMS if f"gwr:{each.key}" == algorithm_id for model in each.models
    )
    for model in own:
        if all(settings.get(name) in (None, each.number) for name, each in model.options.items()):
            return model
    return None
