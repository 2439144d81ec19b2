"""Space-time GWR: the model, the search for its time scale, and what time is worth."""

from .evaluation import ForecastError, forecast_error, time_gain
from .model import SpaceTimeDetails, SpaceTimeGWR, TimeGain

__all__ = [
    "ForecastError",
    "SpaceTimeDetails",
    "SpaceTimeGWR",
    "TimeGain",
    "forecast_error",
    "time_gain",
]
