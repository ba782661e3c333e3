"""This module checks the weather against the model's climate and fills its gaps, before the chain reads it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from hydroprob.checkpoints.checkpoint import AdoptedBasins, Checkpoint
from hydroprob.data import steps
from hydroprob.data.quality import gaps
from hydroprob.data.quality.flags import QualityFlag, remove_flagged
from hydroprob.data.quality.neighbours import Neighbours
from hydroprob.data.quality.weather import BORNE_OUT, WeatherNorms, flag_weather
from hydroprob.data.records import WEATHER
from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing import late

SHARED_RAIN = 0.7  # A basin's rain replaces another's only if their daily precipitation correlates better than this.


@dataclass(frozen=True)
class RainClimate:
    """Holds the precipitation of the years that the model knows. It is on the CPU, where the checks run."""

    by_step: np.ndarray  # [basin, time], in mm per step
    steps_per_day: int
    first_day: np.ndarray
    mean: np.ndarray

    @classmethod
    def of(cls, series: RecordTensors) -> "RainClimate":
        stats = series.stats
        on_host = (each.cpu().numpy() for each in (stats.weather_first_day, stats.mean_precipitation))
        return cls(stats.weather[..., 0].cpu().numpy(), series.steps(1), *on_host)

    def correlation(self, row: int, other: int) -> float:
        """Return the correlation of two basins' daily rain, or zero if their climates start on different days."""
        if self.first_day[row] != self.first_day[other]:
            return 0.0
        rain = np.nan_to_num(self.by_step[[row, other]])
        daily = rain[:, : rain.shape[1] // self.steps_per_day * self.steps_per_day].reshape(2, -1, self.steps_per_day)
        with np.errstate(invalid="ignore", divide="ignore"):
            return float(np.corrcoef(daily.sum(-1))[0, 1])


@dataclass(frozen=True)
class CheckedRecord:
    """Holds a record with the results of quality control so far. Arrays are [basin, time]."""

    given: xr.Dataset  # as the user gave it
    series: RecordTensors  # without the values that are left out, and with the short gaps in the weather filled
    trusted: np.ndarray
    neighbours: Neighbours
    flags: list[QualityFlag]
    filled: dict[str, np.ndarray]  # by variable: where it was missing or flagged, and has been filled
    forecast_rain: np.ndarray  # mm/d: what the last weather forecast said of each step; NaN if there was none
    norms: WeatherNorms | None = None

    @cached_property
    def rain_climate(self) -> RainClimate:
        return RainClimate.of(self.series)

    @cached_property
    def model_rain(self) -> np.ndarray:
        """[basin, time], mm per step: the precipitation that drives the model."""
        assert self.series.forcing is not None
        return self.series.forcing[..., 0].cpu().numpy()

    def since(self, first: int) -> "CheckedRecord":
        """Return the part from the step `first` on."""
        flags = [
            replace(flag, first=max(flag.first - first, 0), stop=flag.stop - first)
            for flag in self.flags
            if flag.stop > first
        ]
        return replace(
            self,
            given=self.given.isel(time=slice(first, None)),
            series=self.series.during(slice(first, None)),
            trusted=self.trusted[:, first:],
            flags=flags,
            filled={name: each[:, first:] for name, each in self.filled.items()},
            forecast_rain=self.forecast_rain[:, first:],
        )

    def believed_rain(self, row: int) -> np.ndarray:
        """Return the basin's reported precipitation [time] in mm/d, with NaN for the values that are left out."""
        rain = self.given["precipitation"].values[row].copy()
        for flag in self.flags:
            if flag.basin == row and flag.variable == "precipitation" and flag.is_left_out:
                rain[flag.first : flag.stop] = np.nan
        return np.asarray(rain)

    def nearby_rain(self, row: int) -> np.ndarray:
        """Return the mean precipitation [time] of the basins nearby in mm/d, scaled to this basin's climate."""
        climate = self.rain_climate
        if not (nearby := [at for at in self.neighbours.near(row) if climate.correlation(row, at) > SHARED_RAIN]):
            return np.full(self.trusted.shape[1], np.nan, np.float32)
        usual = climate.mean
        return late.mean_of_members(np.stack([self.believed_rain(at) * usual[row] / usual[at] for at in nearby], -1))

    def likely_rain(self, row: int) -> np.ndarray:
        """Return the rain [time] in mm/d of the basins nearby, or else of the last weather forecast, or else NaN."""
        nearby = self.nearby_rain(row)
        return np.where(np.isnan(nearby), self.forecast_rain[row], nearby)


def weather_norms(series: RecordTensors) -> WeatherNorms:
    """Return the weather norms of the years that the model knows. They may start on another day in each basin."""
    per_day, first_days = 24 / series.step_hours, series.stats.weather_first_day.cpu().numpy()
    weather = series.stats.weather.cpu().numpy() * np.array([per_day, 1, per_day], np.float32)
    norms = WeatherNorms(*(np.empty((len(weather), *shape)) for shape in ((), (), (12,), (12,))))
    for day in np.unique(first_days):
        time = np.datetime64(round(day * 86400), "s") + np.arange(weather.shape[1]) * steps.duration(series.step_hours)
        for name, values in vars(WeatherNorms.of(weather[first_days == day], time, series.step_hours)).items():
            getattr(norms, name)[first_days == day] = values
    return norms


def check_weather(
    checkpoint: Checkpoint, record: xr.Dataset, series: RecordTensors, trusted: np.ndarray, forecast_rain: np.ndarray
) -> CheckedRecord:
    """Flag the weather of `record`, which `series` holds as tensors, and fill its short gaps.

    Precipitation is filled from the basins nearby, else from `forecast_rain`, else with the mean of the month.
    """
    links = checkpoint.chain.links
    neighbours = Neighbours.of(record, links.upstream if links else {})
    checked = CheckedRecord(record, series, trusted, neighbours, [], {}, forecast_rain)
    if series.forcing is None:
        return checked

    used = record if series.latitude is None else record.drop_vars("pet", errors="ignore")
    norms = weather_norms(series)
    flags = flag_weather(used, norms, trusted)
    believed = remove_flagged(used, flags)
    filled = {name: short for name in WEATHER if name in used and (short := gaps.fillable(believed, name)).any()}
    checked = replace(checked, flags=flags, filled=filled, norms=norms)
    if not flags and not filled:
        return checked

    def fill(data: xr.Dataset) -> RecordTensors:
        usual = series.stats.weather_by_month[..., 0].cpu().numpy() * (24 / series.step_hours)
        expected = usual[:, record["time"].dt.month.values - 1]
        for row in np.flatnonzero(data["precipitation"].isnull().values.any(1)).tolist():
            likely = checked.likely_rain(row)
            expected[row] = np.where(np.isnan(likely), expected[row], likely)
        return checkpoint.series(gaps.filled(data, expected), 0, AdoptedBasins.of(series))

    series = fill(believed)
    # Whether extreme rain is accepted depends on the flow of its own step, which no earlier forecast may know.
    rain = used["precipitation"].values
    is_undecided = believed["precipitation"].isnull().values & (rain <= BORNE_OUT * norms.most_rain(series.step_hours))
    if is_undecided.any():
        as_reported = believed["precipitation"].where(~is_undecided, used["precipitation"])
        series = replace(series, forcing_ahead=fill(believed.assign(precipitation=as_reported)).forcing)
    return replace(checked, series=series)


def last_forecast_rain(series: RecordTensors, source: str | xr.Dataset, remembered: xr.DataArray | None) -> np.ndarray:
    """Return the members' mean rain [basin, time] in mm/d from the last weather forecast for each step, or NaN.

    It comes from the runs in `source`, or else from what the state has `remembered(basin, time)` of earlier runs.
    """
    rain = np.full((len(series.ids), len(series.time)), np.nan, np.float32)
    if remembered is not None:
        rain[:] = remembered.reindex(basin=series.ids, time=series.time).values
    if isinstance(source, xr.Dataset) and "precipitation" in source and series.forcing is not None:
        step = steps.duration(series.step_hours).astype("timedelta64[ns]")
        issued = source["issue_time"].values
        covered = (series.time > issued.min()) & (series.time <= issued.max() + source["lead_time"].values.max())
        members = late.latest(source["precipitation"], series.ids, series.time[covered] - step, np.array([step]))[0]
        given = late.mean_of_members(members[:, :, 0])
        rain[:, covered] = np.where(np.isnan(given), rain[:, covered], given)
    return rain
