"""This module holds what the models that turn weather into flow have in common."""

from abc import ABC

import torch
import xarray as xr
from torch import Tensor

from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors, calendar
from hydroprob.durations import YEAR
from hydroprob.forcing import weather as lead_weather
from hydroprob.forcing.base import DEFAULT_LEADS, LeadForcing
from hydroprob.hydrology.base import Hydrology
from hydroprob.method import build
from hydroprob.weather import Preprocessor

WARM_UP_YEARS = 2


def bridged(series: RecordTensors) -> Tensor:
    """The forcing, with the month's mean weather in its gaps, so that the stores stay plausible."""
    assert series.forcing is not None
    usual = series.stats.weather_by_month[:, calendar(series.days, "month") - 1]
    return series.forcing.where(~series.forcing.isnan(), usual)


def with_warm_up(series: RecordTensors) -> tuple[Tensor, Tensor]:
    """Forcing and observed flow in mm per step, from a full warm-up before the training period to its end.

    Where the record does not reach back so far, its first year is repeated for the years before.
    """
    forcing, year = bridged(series), min(series.steps(YEAR), len(series.time))
    years = WARM_UP_YEARS if series.step_hours > 6 else 1
    needed = series.stats.weather.shape[1] + years * year
    steps = torch.arange(len(series.time) - needed, len(series.time), device=forcing.device)
    within, steps = steps >= 0, torch.where(steps < 0, steps % year, steps)
    observed = series.observed.where(series.weather_is_whole, torch.nan)[:, steps].where(within, torch.nan)
    return forcing[:, steps], observed * (series.step_hours / 24)


class WeatherDriven(Hydrology, ABC):
    """A model whose leads are driven by observed, climatological or forecast weather."""

    def setup(self, step_hours: float, config: dict) -> None:
        self.preprocessor = build(config["preprocessor"], Preprocessor)

    def lead_in_steps(self, step_hours: float) -> int:
        return round(24 / step_hours)  # Hamon's formula reads the past day.

    def lead_forcing(
        self, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int | None
    ) -> LeadForcing:
        leads = leads or DEFAULT_LEADS
        if isinstance(source, str):
            return lead_weather.of_record(series, source, issues, leads)
        return lead_weather.WeatherFile(source, series, leads, self.preprocessor).lead_forcing(series, issues)

    def fit_preprocessor(self, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int) -> None:
        """Fit the pre-processor to the archive `source`. It needs no fitted model, so it can come first."""
        if isinstance(source, xr.Dataset):
            file = lead_weather.WeatherFile(source, series, leads, self.preprocessor)
            file.fit(series, file.lead_forcing(series, issues))

    def with_simulated_scale(self, series: RecordTensors, stats: BasinStats) -> BasinStats:
        """The `stats` of basins with no gauge to go by, whose flows are scaled by the mean of their simulation."""
        adopted, means = series.with_stats(stats | {"scale": torch.ones_like(series.observed[:, 0])}), []
        for some in series.pieces(self.values_per_step()):
            simulated = self.run(adopted.of_basins(some)).simulated
            assert simulated is not None
            means.append(simulated[:, -series.stats.weather.shape[1] :].nanmean(1))
        return stats | {"scale": torch.cat(means).clamp(min=1e-3)}
