"""Every algorithm of the provider."""

from .check.collinearity import CollinearityAlgorithm
from .check.stationarity_test import StationarityTestAlgorithm
from .compare.compare_models import CompareModelsAlgorithm
from .compare.expansion import ExpansionAlgorithm
from .compare.global_regression import GlobalRegressionAlgorithm
from .compare.random_coefficients import RandomCoefficientsAlgorithm
from .explore.global_moran import GlobalMoranAlgorithm
from .explore.hot_spots import HotSpotsAlgorithm
from .explore.local_moran import LocalMoranAlgorithm
from .explore.sample_data import SampleDataAlgorithm
from .explore.select_variables import SelectVariablesAlgorithm
from .explore.summary_statistics import SummaryStatisticsAlgorithm
from .fit.gwr import GwrAlgorithm
from .fit.mixed_gwr import MixedGwrAlgorithm
from .fit.multiscale_gwr import MultiscaleGwrAlgorithm
from .fit.raster_gwr import RasterGwrAlgorithm
from .fit.ridge_gwr import RidgeGwrAlgorithm
from .fit.robust_gwr import RobustGwrAlgorithm
from .fit.space_time_gwr import SpaceTimeGwrAlgorithm
from .predict.at_features import PredictAlgorithm
from .predict.small_area import SmallAreaAlgorithm
from .predict.surface import SurfaceAlgorithm

ALGORITHMS = (
    GwrAlgorithm,
    RobustGwrAlgorithm,
    RidgeGwrAlgorithm,
    MixedGwrAlgorithm,
    MultiscaleGwrAlgorithm,
    SpaceTimeGwrAlgorithm,
    RasterGwrAlgorithm,
    PredictAlgorithm,
    SurfaceAlgorithm,
    LocalMoranAlgorithm,
    GlobalMoranAlgorithm,
    HotSpotsAlgorithm,
    SummaryStatisticsAlgorithm,
    SelectVariablesAlgorithm,
    StationarityTestAlgorithm,
    CollinearityAlgorithm,
    GlobalRegressionAlgorithm,
    ExpansionAlgorithm,
    RandomCoefficientsAlgorithm,
    CompareModelsAlgorithm,
    SmallAreaAlgorithm,
    SampleDataAlgorithm,
)
