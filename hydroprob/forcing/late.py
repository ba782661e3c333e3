"""This module fills late, short or incomplete weather forecasts from an earlier run, and then from climatology."""

import math
from dataclasses import replace

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data import steps
from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.weather import WeatherFile, climatology, climatology_members, usual_weather

NO_RUN = -1
LONGEST_HOLE_DAYS = 3  # in an archive with a run at every step; a longer gap is taken to be intended


def latest(
    runs: xr.DataArray, basins: list[str], issue_time: np.ndarray, lead_time: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return values [basin, issue, lead, member] from the latest run that has them, and its age in steps or `NO_RUN`.

    `lead_time` is whole steps from one on. No run is used before its own issue time.
    """
    shape = (len(basins), len(issue_time), len(lead_time))
    values, ages = np.full((*shape, runs.sizes["member"]), np.nan, np.float32), np.full(shape, NO_RUN)
    ids, step, offered = np.array(basins), lead_time[0], runs["lead_time"].values
    there = np.flatnonzero(np.isin(ids, runs["basin"].values))
    for age in range(int(offered.max() // step) if len(there) else 0):
        leads = np.flatnonzero(np.isin(lead_time + age * step, offered))
        wanting = (ages[there][..., leads] == NO_RUN).any((0, 2))
        issues = np.flatnonzero(wanting & np.isin(issue_time - age * step, runs["issue_time"].values))
        if not len(issues):
            continue
        run = runs.sel(basin=ids[there], issue_time=issue_time[issues] - age * step)
        run = run.sel(lead_time=lead_time[leads] + age * step).transpose("basin", "issue_time", "lead_time", "member")
        cells, found = np.ix_(there, issues, leads), run.values
        taken = (ages[cells] == NO_RUN) & ~np.isnan(found).all(-1)
        values[cells], ages[cells] = np.where(taken[..., None], found, values[cells]), np.where(taken, age, ages[cells])
        if (ages[there] != NO_RUN).all():
            break
    return values, ages


def mean_of_members(values: np.ndarray) -> np.ndarray:
    count = (~np.isnan(values)).sum(-1)
    return np.where(count > 0, np.nansum(values, -1) / np.maximum(count, 1), np.nan).astype(np.float32)


class LatestWeather(WeatherFile):
    """Reads weather forecasts and fills what they lack, for forecasts and hindcasts. Training uses `WeatherFile`."""

    def lead_forcing(self, series: RecordTensors, issues: slice) -> LeadForcing:
        issue, members = self._issue_steps(series, issues), self.weather.sizes["member"]
        lead_forcing = self._at(series, issue, members)
        lead_forcing = replace(lead_forcing, is_perfect=bool(self.weather.attrs.get("perfect")))
        if not (self.ages(series, lead_forcing) == NO_RUN).any():
            return lead_forcing
        # A small ensemble is repeated, so that each climatological year continues one member.
        repeats = math.ceil(climatology_members(series) / members)
        return replace(lead_forcing, members=members * repeats, read_coverage=self._read_coverage)

    def _read_coverage(self, series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
        return torch.tensor(self.ages(series, lead_forcing) != NO_RUN, device=series.observed.device)

    def _issue_steps(self, series: RecordTensors, issues: slice) -> np.ndarray:
        offered, wanted = np.unique(self.weather["issue_time"].values), np.arange(len(series.time))[issues]
        step = steps.duration(series.step_hours)
        if len(wanted) == 1:
            has_earlier = (offered <= series.time[wanted]) & ~((series.time[wanted] - offered) % step).astype(bool)
            return wanted if has_earlier.any() else super()._issue_steps(series, issues)
        on_time, spacing = super()._issue_steps(series, issues), np.diff(offered)
        if not len(spacing) or np.median(spacing) != step:
            return on_time
        before = (np.searchsorted(offered, series.time[wanted], side="right") - 1).clip(0, len(spacing) - 1)
        inside = (offered[0] < series.time[wanted]) & (series.time[wanted] < offered[-1])
        return np.union1d(on_time, wanted[inside & (spacing[before] - step <= np.timedelta64(LONGEST_HOLE_DAYS, "D"))])

    def expected(self, series: RecordTensors, lead_forcing: LeadForcing) -> xr.Dataset:
        """Return the members' mean precipitation and temperature of one forecast, laid out as a record."""
        means = {
            name: (("basin", "time"), mean_of_members(self._given(series, lead_forcing, name)[:, 0]))
            for name in ("precipitation", "temperature")
            if name in self.weather
        }
        time = lead_forcing.issue_time[0] + self.lead_times
        return xr.Dataset(means, {"time": time}, {"step_hours": series.step_hours})

    def ages(self, series: RecordTensors, lead_forcing: LeadForcing) -> np.ndarray:
        return latest(self.weather["precipitation"], series.ids, lead_forcing.issue_time, self.lead_times)[1]

    def _given(self, series: RecordTensors, lead_forcing: LeadForcing, name: str) -> np.ndarray:
        return latest(self.weather[name], series.ids, lead_forcing.issue_time, self.lead_times)[0]

    def read(self, series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
        weather = super().read(series, lead_forcing)
        member = torch.arange(max(lead_forcing.members, weather.shape[3]), device=weather.device)
        weather = weather if len(member) == weather.shape[3] else weather[:, :, :, member % weather.shape[3]]
        if not (missing := weather[..., :1].isnan().all(3, keepdim=True)).any():
            return weather
        years = climatology(series, lead_forcing)
        years = years.where(~years.isnan(), usual_weather(series, lead_forcing)[:, :, :, None])
        return weather.where(~missing, years[:, :, :, member % years.shape[3]])
