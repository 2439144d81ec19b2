"""Every algorithm of the provider."""

from .collinearity import CollinearityAlgorithm
from .compare_models import CompareModelsAlgorithm
from .expansion import ExpansionAlgorithm
from .global_moran import GlobalMoranAlgorithm
from .global_regression import GlobalRegressionAlgorithm
from .gwr import GwrAlgorithm
from .local_moran import LocalMoranAlgorithm
from .mixed_gwr import MixedGwrAlgorithm
from .multiscale_gwr import MultiscaleGwrAlgorithm
from .predict import PredictAlgorithm
from .random_coefficients import RandomCoefficientsAlgorithm
from .ridge_gwr import RidgeGwrAlgorithm
from .robust_gwr import RobustGwrAlgorithm
from .sample_data import SampleDataAlgorithm
from .small_area import SmallAreaAlgorithm
from .stationarity_test import StationarityTestAlgorithm
from .summary_statistics import SummaryStatisticsAlgorithm
from .surface import SurfaceAlgorithm

ALGORITHMS = (
    GwrAlgorithm,
    RobustGwrAlgorithm,
    RidgeGwrAlgorithm,
    MixedGwrAlgorithm,
    MultiscaleGwrAlgorithm,
    PredictAlgorithm,
    SurfaceAlgorithm,
    LocalMoranAlgorithm,
    GlobalMoranAlgorithm,
    SummaryStatisticsAlgorithm,
    StationarityTestAlgorithm,
    CollinearityAlgorithm,
    GlobalRegressionAlgorithm,
    ExpansionAlgorithm,
    RandomCoefficientsAlgorithm,
    CompareModelsAlgorithm,
    SmallAreaAlgorithm,
    SampleDataAlgorithm,
)
