"""A record on its way into the chain: judged by `data.checks` against what the model knows, and its gaps filled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
import xarray as xr

from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.data import checks, gaps, steps
from hydroprob.data.checks import Doubt, FlowNorms, WeatherNorms
from hydroprob.data.records import WEATHER
from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing import late
from hydroprob.hydrology.base import Hydrology, Run


@dataclass(frozen=True)
class Screened:
    """Arrays are [basin, time]. Flow is judged later, by `judged`, since that takes the model's run."""

    given: xr.Dataset
    series: RecordTensors  # without the doubted weather, and with the short gaps filled
    doubts: list[Doubt]  # of the weather
    trusted: np.ndarray
    filled: dict[str, np.ndarray]  # by variable, where it was missing or doubted
    forecast_rain: np.ndarray  # mm/d: at filled steps, what the last weather forecast said; NaN if there was none

    def since(self, first: int) -> "Screened":
        later = [
            replace(doubt, first=max(doubt.first - first, 0), stop=doubt.stop - first)
            for doubt in self.doubts
            if doubt.stop > first
        ]
        return Screened(
            self.given.isel(time=slice(first, None)), self.series.during(slice(first, None)), later,
            self.trusted[:, first:], {name: each[:, first:] for name, each in self.filled.items()},
            self.forecast_rain[:, first:],
        )  # fmt: skip

    def judged(self, hydrology: Hydrology, run: Run, basins: slice) -> tuple[Run, list[Doubt]]:
        """The run of some basins without their doubted flows. A value stays out even once it has been cleared."""
        series, trusted = run.series, self.trusted[basins]
        if trusted.all() or "discharge" not in self.given:
            return run, []
        record, stats = self.given.isel(basin=basins), series.stats
        own = range(len(self.trusted))[basins]
        of_weather = [replace(doubt, basin=doubt.basin - own.start) for doubt in self.doubts if doubt.basin in own]
        lowest, highest = stats.flow_quantile[:, [0, -1]].T.cpu().numpy()
        norms = FlowNorms(stats.scale.cpu().numpy(), lowest, highest, checks.depth_of(series.unit, record))
        simulated = None if run.simulated is None else run.simulated.cpu().numpy()
        flow = series.observed.cpu().numpy()
        if not (doubts := checks.judge_flow(record, of_weather, flow, simulated, norms, trusted)):
            return run, []
        observed = series.observed.clone()
        for doubt in (each for each in doubts if each.is_left_out):
            observed[doubt.basin, doubt.first : doubt.stop] = torch.nan
        doubts = [replace(doubt, basin=doubt.basin + basins.start) for doubt in doubts]
        return hydrology.with_observed(run, observed), doubts


def weather_norms(series: RecordTensors) -> WeatherNorms:
    """Of the years that the model learned the basins' weather from. They may start on another day in each."""
    per_day, first_days = 24 / series.step_hours, series.stats.weather_first_day.cpu().numpy()
    weather = series.stats.weather.cpu().numpy() * np.array([per_day, 1, per_day], np.float32)
    norms = WeatherNorms(*(np.empty((len(weather), *shape)) for shape in ((), (), (12,), (12,))))
    for day in np.unique(first_days):
        time = np.datetime64(round(day * 86400), "s") + np.arange(weather.shape[1]) * steps.duration(series.step_hours)
        for name, values in vars(WeatherNorms.of(weather[first_days == day], time, series.step_hours)).items():
            getattr(norms, name)[first_days == day] = values
    return norms


def screen(
    checkpoint: Checkpoint,
    record: xr.Dataset,
    series: RecordTensors,
    trust: Sequence[str] | None,
    source: str | xr.Dataset,
    last_judged: int | None = None,
    remembered_rain: xr.DataArray | None = None,
) -> Screened:
    """`series` is `record` as tensors. With `trust` None, nothing is doubted; nor is it after the step `last_judged`.

    Missing precipitation is filled from the weather forecasts in `source`, else from `remembered_rain(basin, time)` of
    earlier ones, else with the month's mean.
    """
    trusted = checks.trusted_steps(record, trust or [], checkpoint.metadata.basins) | (trust is None)
    if last_judged is not None:
        trusted[:, last_judged + 1 :] = True
    forecast_rain = np.broadcast_to(np.float32(np.nan), trusted.shape)
    if series.forcing is None:
        return Screened(record, series, [], trusted, {}, forecast_rain)

    used = record if series.latitude is None else record.drop_vars("pet", errors="ignore")
    doubts = checks.judge_weather(used, weather_norms(series), trusted)
    used = checks.without(used, doubts)
    filled = {name: short for name in WEATHER if name in used and (short := gaps.fillable(used, name)).any()}
    if not doubts and not filled:
        return Screened(record, series, [], trusted, {}, forecast_rain)

    expected = None
    if "precipitation" in filled:
        forecast_rain = _forecast_rain(series, filled["precipitation"], source, remembered_rain)
        usual = series.stats.weather_by_month[..., 0].cpu().numpy() * (24 / series.step_hours)
        expected = np.where(np.isnan(forecast_rain), usual[:, record["time"].dt.month.values - 1], forecast_rain)
    new = series.basin < 0
    mended = checkpoint.series(gaps.filled(used, expected), 0, series.stats.of_basins(new) if new.any() else None)
    return Screened(record, mended, doubts, trusted, filled, forecast_rain)


def _forecast_rain(
    series: RecordTensors, unknown: np.ndarray, source: str | xr.Dataset, remembered: xr.DataArray | None
) -> np.ndarray:
    rain, at = np.full(unknown.shape, np.nan, np.float32), unknown.any(0)
    if remembered is not None:
        rain[:, at] = remembered.reindex(time=series.time[at]).values
    if isinstance(source, xr.Dataset) and "precipitation" in source:
        step = steps.duration(series.step_hours).astype("timedelta64[ns]")
        members = late.latest(source["precipitation"], series.ids, series.time[at] - step, np.array([step]))[0]
        given = late.mean_of_members(members[:, :, 0])
        rain[:, at] = np.where(np.isnan(given), rain[:, at], given)
    return np.where(unknown, rain, np.nan)
