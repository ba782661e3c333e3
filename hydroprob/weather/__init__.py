"""This package prepares weather for HBV: it computes basin means from stations, and corrects weather forecasts."""

from hydroprob.numerics.ordering import reorder
from hydroprob.weather.base import Preprocessor
from hydroprob.weather.stations import (
    basin_mean,
    precipitation_factors,
    precipitation_gradient,
    temperature_shifts,
    thiessen_elevations,
    thiessen_weights,
)

__all__ = [
    "Preprocessor",
    "basin_mean",
    "precipitation_factors",
    "precipitation_gradient",
    "reorder",
    "temperature_shifts",
    "thiessen_elevations",
    "thiessen_weights",
]
