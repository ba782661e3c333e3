"""This pre-processor leaves the weather forecasts unchanged."""

from torch import Tensor

from hydroprob.weather.base import Preprocessor


class RawWeather(Preprocessor):
    def fit(self, forecast: Tensor, observed: Tensor, valid_days: Tensor) -> None:
        """There is nothing to fit."""

    def forward(self, forecast: Tensor, valid_days: Tensor, basin: Tensor) -> Tensor:
        return forecast
