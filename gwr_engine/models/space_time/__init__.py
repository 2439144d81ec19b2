"""Space-time GWR: the model, the search for its time scale, and what time is worth."""

from .model import SpaceTimeDetails, SpaceTimeGWR, TimeGain
from .worth import ForecastError, forecast_error, time_gain

__all__ = [
    "ForecastError",
    "SpaceTimeDetails",
    "SpaceTimeGWR",
    "TimeGain",
    "forecast_error",
    "time_gain",
]
