"""Geographically weighted regression and its relatives, on numpy and scipy alone."""

from .base.errors import Cancelled, GWRError, RowError
from .base.runner import Runner
from .geometry.neighbours import Neighbours
from .models.collinearity import local_collinearity
from .models.comparison import compare_models
from .models.expansion import Expansion
from .models.global_regression import GlobalRegression
from .models.gwr import GWR
from .models.local_moran import local_moran
from .models.mixed import MixedGWR
from .models.moran import correlogram, global_moran, residual_moran
from .models.multiscale import MultiscaleGWR
from .models.prediction import Prediction
from .models.random_coefficients import RandomCoefficients
from .models.results import Fit
from .models.ridge import RidgeGWR
from .models.robust import RobustGWR
from .models.sample_data import sample_data
from .models.small_area import small_area_totals
from .models.spatial_regression import SpatialRegression
from .models.stationarity import leung_tests, monte_carlo_test
from .models.summary_statistics import SummaryStatistics

__version__ = "1.0.0"

__all__ = [
    "GWR",
    "Cancelled",
    "Expansion",
    "Fit",
    "GWRError",
    "GlobalRegression",
    "MixedGWR",
    "MultiscaleGWR",
    "Neighbours",
    "Prediction",
    "RandomCoefficients",
    "RidgeGWR",
    "RobustGWR",
    "RowError",
    "Runner",
    "SpatialRegression",
    "SummaryStatistics",
    "compare_models",
    "correlogram",
    "global_moran",
    "leung_tests",
    "local_collinearity",
    "local_moran",
    "monte_carlo_test",
    "residual_moran",
    "sample_data",
    "small_area_totals",
]
