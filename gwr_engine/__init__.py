"""Geographically weighted regression and its relatives, on numpy and scipy alone.

Import everything from here. A model holds settings, and its ``fit`` returns a :class:`Fit`:

>>> from gwr_engine import GWR, sample_data
>>> data = sample_data(300)
>>> fit = GWR().fit(data.coords, data.X, data.y)
>>> fit.aicc < fit.global_fit.aicc
True

Start with ``help(GWR)``, ``help(GWR.fit)`` and ``help(Fit)``. A method's help has its formula under
Notes and its sources under References, and ``REFERENCES`` holds those works in full.
"""

from .analyses.autocorrelation.hot_spots import HotSpots, getis_ord
from .analyses.autocorrelation.local_moran import ISOLATED, LocalMoran, local_moran
from .analyses.autocorrelation.moran import (
    Correlogram,
    GlobalMoran,
    ZTest,
    corrected_rates,
    correlogram,
    global_moran,
    residual_moran,
)
from .analyses.autocorrelation.permutation import LOCAL_CORRECTIONS
from .analyses.checks import Check, check_fit
from .analyses.checks.shape import SHAPE_CHECKS, PartialResiduals, term_residuals
from .analyses.collinearity import (
    HIGH_CORRELATION,
    HIGH_VDP,
    HIGH_VIF,
    Collinearity,
    local_collinearity,
)
from .analyses.comparison import CLEAR_DIFFERENCE, Comparison, Entry, compare_models
from .analyses.components.analysis import LocalComponents, principal_components
from .analyses.components.permutation import ComponentTest
from .analyses.distance_gain import DistanceGain, distance_gain
from .analyses.downscaling import Downscaler
from .analyses.effects import Effect, term_effects
from .analyses.regression_tests import RegressionTest, regression_tests
from .analyses.sample_data import SampleData, sample_data
from .analyses.selection import Selection, Trial, select_variables
from .analyses.small_area import ESTIMATORS, SmallAreas, small_area_totals
from .analyses.stationarity import LeungTests, MonteCarloTest, leung_tests, monte_carlo_test
from .analyses.summary_statistics import LocalSummary, SummaryStatistics
from .analyses.verdicts import Verdict, verdicts
from .analyses.weights import kernel_weights
from .base.arrays import is_constant
from .base.errors import Cancelled, GWRError, RowError, check_between, check_count, quoted
from .base.limits import (
    DEFAULT_SEED,
    MAX_COMPONENTS,
    MAX_DETAIL,
    MAX_ITERATIONS,
    MAX_PERMUTATIONS,
    MAX_REPLICATIONS,
    MAX_SAMPLE_POINTS,
    MAX_SEED,
    MAX_SMOOTH_TERMS,
    MAX_SUMMARY_FIELDS,
    MAX_TERMS,
    OUT_OF_REACH,
)
from .base.references import REFERENCES, Reference
from .base.runner import Runner
from .covariance.components import ErrorModel
from .estimation.approximation import Approximation
from .estimation.diagnostics import Diagnostics
from .estimation.equation.terms import Term, equation_terms, logarithm_warnings, split_product
from .estimation.solution import GlobalDetails
from .estimation.status import OK
from .fitting.extrapolation import Extrapolation, extrapolation_warnings
from .fitting.model import Model
from .fitting.pipeline import with_estimated_errors
from .fitting.prediction import HoldoutError, Prediction, holdout_error
from .fitting.results import Fit, quantiles
from .geometry.metric import EARTH_RADIUS, Metric
from .geometry.neighbours import Neighbours
from .geometry.travel.network import Network
from .inference.kriging import KrigingGain
from .inference.significance import FTest
from .models.expansion import Expansion, ExpansionDetails
from .models.generalised import GLS, GeneralisedDetails, RandomIntercept
from .models.global_regression import GlobalRegression
from .models.gwr import GWR
from .models.impacts import Impact
from .models.mixed import MixedDetails, MixedGWR
from .models.multiscale import MultiscaleDetails, MultiscaleGWR
from .models.random_coefficients import MixtureDetails, RandomCoefficients
from .models.ridge import RidgeDetails, RidgeGWR
from .models.robust import RobustDetails, RobustGWR
from .models.smooth import Curve, SmoothCoefficients, SmoothDetails
from .models.space_time import (
    ForecastError,
    SpaceTimeDetails,
    SpaceTimeGWR,
    TimeGain,
    forecast_error,
    time_gain,
)
from .models.spatial_regression import SpatialDetails, SpatialRegression
from .moved import keep_old_paths as _keep_old_paths
from .search.criteria import CRITERION_LABELS
from .search.record import Search
from .solver.condition import HIGH_CONDITION

__version__ = "1.1.0"

__all__ = [
    "CLEAR_DIFFERENCE",
    "CRITERION_LABELS",
    "DEFAULT_SEED",
    "EARTH_RADIUS",
    "ESTIMATORS",
    "GLS",
    "GWR",
    "HIGH_CONDITION",
    "HIGH_CORRELATION",
    "HIGH_VDP",
    "HIGH_VIF",
    "ISOLATED",
    "LOCAL_CORRECTIONS",
    "MAX_COMPONENTS",
    "MAX_DETAIL",
    "MAX_ITERATIONS",
    "MAX_PERMUTATIONS",
    "MAX_REPLICATIONS",
    "MAX_SAMPLE_POINTS",
    "MAX_SEED",
    "MAX_SMOOTH_TERMS",
    "MAX_SUMMARY_FIELDS",
    "MAX_TERMS",
    "OK",
    "OUT_OF_REACH",
    "REFERENCES",
    "SHAPE_CHECKS",
    "Approximation",
    "Cancelled",
    "Check",
    "Collinearity",
    "Comparison",
    "ComponentTest",
    "Correlogram",
    "Curve",
    "Diagnostics",
    "DistanceGain",
    "Downscaler",
    "Effect",
    "Entry",
    "ErrorModel",
    "Expansion",
    "ExpansionDetails",
    "Extrapolation",
    "FTest",
    "Fit",
    "ForecastError",
    "GWRError",
    "GeneralisedDetails",
    "GlobalDetails",
    "GlobalMoran",
    "GlobalRegression",
    "HoldoutError",
    "HotSpots",
    "Impact",
    "KrigingGain",
    "LeungTests",
    "LocalComponents",
    "LocalMoran",
    "LocalSummary",
    "Metric",
    "MixedDetails",
    "MixedGWR",
    "MixtureDetails",
    "Model",
    "MonteCarloTest",
    "MultiscaleDetails",
    "MultiscaleGWR",
    "Neighbours",
    "Network",
    "PartialResiduals",
    "Prediction",
    "RandomCoefficients",
    "RandomIntercept",
    "Reference",
    "RegressionTest",
    "RidgeDetails",
    "RidgeGWR",
    "RobustDetails",
    "RobustGWR",
    "RowError",
    "Runner",
    "SampleData",
    "Search",
    "Selection",
    "SmallAreas",
    "SmoothCoefficients",
    "SmoothDetails",
    "SpaceTimeDetails",
    "SpaceTimeGWR",
    "SpatialDetails",
    "SpatialRegression",
    "SummaryStatistics",
    "Term",
    "TimeGain",
    "Trial",
    "Verdict",
    "ZTest",
    "check_between",
    "check_count",
    "check_fit",
    "compare_models",
    "corrected_rates",
    "correlogram",
    "distance_gain",
    "equation_terms",
    "extrapolation_warnings",
    "forecast_error",
    "getis_ord",
    "global_moran",
    "holdout_error",
    "is_constant",
    "kernel_weights",
    "leung_tests",
    "local_collinearity",
    "local_moran",
    "logarithm_warnings",
    "monte_carlo_test",
    "principal_components",
    "quantiles",
    "quoted",
    "regression_tests",
    "residual_moran",
    "sample_data",
    "select_variables",
    "small_area_totals",
    "split_product",
    "term_effects",
    "term_residuals",
    "time_gain",
    "verdicts",
    "with_estimated_errors",
]

_keep_old_paths(__name__)
