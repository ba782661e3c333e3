"""This module provides the weather over the leads: as observed, as in the training years, or from forecasts."""

import math

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data import records, steps
from hydroprob.data.periods import label
from hydroprob.data.tensors import SNOW_FREE_TEMPERATURE, RecordTensors, calendar, per_step
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing, over_leads
from hydroprob.hbv import hamon
from hydroprob.weather import Preprocessor

FEW_YEARS, FEWEST_MEMBERS = 5, 12


def climatology_years(series: RecordTensors) -> int:
    return math.ceil(series.stats.weather.shape[1] / series.steps(YEAR) - 0.05)


def climatology_members(series: RecordTensors) -> int:
    """Return the number of members: one per year, or more from a short record if the stats have `climate`."""
    years = climatology_years(series)
    return years * math.ceil(FEWEST_MEMBERS / years) if years < FEW_YEARS and "climate" in series.stats else years


def valid_days(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    """Return the valid times [issue, lead] in days since 1970."""
    return series.days[lead_forcing.issue, None] + lead_forcing.lead.double() * (series.step_hours / 24)


def _observed(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    weather = series.forcing if series.forcing_ahead is None else series.forcing_ahead
    assert weather is not None
    return over_leads(weather, lead_forcing.issue, len(lead_forcing.lead))[:, :, :, None]


def climatology(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    """Return weather [basin, issue, lead, member, 3] of the same days in each training year, then shifted by weeks.

    A member that has a gap is missing, as is one from the forecast's own year, unless it lies wholly before it.
    """
    weather, per_day, years = series.stats.weather, 24 / series.step_hours, climatology_years(series)
    member = torch.arange(climatology_members(series), device=weather.device)
    weeks = (member // years + 1) // 2 * (1 - 2 * (member // years % 2))  # 0, -1, 1, -2, ...
    ahead = valid_days(series, lead_forcing) - series.stats.weather_first_day[:, None, None]  # [basin, issue, lead]
    shift = (member % years - ((ahead[..., :1] + 0.5) / YEAR).floor())[:, :, None]
    step = ((ahead[..., None] + (shift * YEAR).round() + 7 * weeks) * per_day).round().long()
    # A member that runs off an end goes on at the same time of year at the other, to within a leap day.
    whole_years = series.steps(round(years * YEAR) - 1)
    step = torch.where((step < 0) & (weeks != 0), step + whole_years, step.clamp(min=0))
    step = torch.where(step < weather.shape[1], step, step - whole_years)
    basins = torch.arange(len(weather), device=step.device)[:, None, None, None]
    values = weather[basins, step.clamp(0, weather.shape[1] - 1)]
    is_past = (weeks != 0) & (step + 0.5 < ahead[..., :1, None] * per_day)
    own_year = ((step / per_day - ahead[..., None]).abs() < YEAR / 2) & ~is_past
    unusable = (own_year | (step < 0) | (step >= weather.shape[1]) | values.isnan().any(-1)).any(2, keepdim=True)
    return values.masked_fill(unusable[..., None], torch.nan)


def usual_weather(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    """Return the climatology's mean weather [basin, issue, lead, 3], or the monthly mean where it has no member."""
    mean = climatology(series, lead_forcing).nanmean(3)
    month = calendar(valid_days(series, lead_forcing), "month") - 1
    return mean.where(~mean.isnan(), series.stats.weather_by_month[:, month])


def of_record(series: RecordTensors, kind: str, issues: slice, leads: int) -> LeadForcing:
    """Return the lead forcing of the `kind` "observed" or "climatology", for the issue steps `issues`."""
    device = series.observed.device
    if kind not in ("observed", "climatology"):
        raise InputError(f"there is no weather={kind}; choose observed, climatology or file")
    if kind == "climatology" and climatology_members(series) < 2:
        raise InputError("weather=climatology needs two training years or more; lengthen periods.train, or use a file")
    return LeadForcing(
        kind,
        torch.arange(len(series.time), device=device)[issues],
        series.time[issues],
        torch.arange(1.0, leads + 1, device=device),
        *((1, _observed) if kind == "observed" else (climatology_members(series), climatology)),
    )


def standard_weather(weather: xr.Dataset, step_hours: float) -> xr.Dataset:
    """Convert weather forecasts in memory to the form that `io.read_weather` gives, using each variable's `units`."""
    source = weather.attrs.get("source", "the weather forecasts")
    if not {"issue_time", "lead_time"} <= set(weather.indexes) or weather["lead_time"].dtype.kind != "m":
        raise InputError(f"{source}: need the dimensions issue_time and lead_time, the latter as a duration")
    spacing = np.diff(np.sort(weather["lead_time"].values), prepend=np.timedelta64(0, "s")).min() / steps.HOUR
    if (own := weather.attrs.get("step_hours", spacing or step_hours)) != step_hours:
        raise InputError(
            f"{source}: have steps of {own:g} h, and the record of {step_hours:g} h; give them as a file, which is "
            "converted"
        )
    result = weather[[name for name in records.WEATHER if name in weather]]
    for name, variable in weather[list(result)].items():
        if "units" not in variable.attrs:
            raise InputError(f"{source}: {name} has no unit; set its attribute `units`, as to mm/d or degC")
        if variable.attrs["units"] not in (("degC",) if name == "temperature" else ("mm/d",)):
            given = variable.values, variable.attrs["units"], step_hours
            values, unit = records.physical_weather(str(name), *given, source, "weather")
            result[name] = variable.copy(data=values).assign_attrs(units=unit)
    return result if "member" in result.dims else result.expand_dims("member")


class WeatherFile:
    """Turns weather forecasts from `io.read_weather`, which have the record's basins, into HBV's forcing."""

    def __init__(self, weather: xr.Dataset, series: RecordTensors, leads: int, preprocessor: Preprocessor) -> None:
        self.source, self.preprocessor = weather.attrs.get("source", "the weather forecasts"), preprocessor
        if "precipitation" not in weather:
            raise InputError(f"{self.source}: has no precipitation; name it with weather.columns.precipitation=...")
        if not series.has_temperature:  # The model was fitted without snow, and with a PET of its own.
            weather = weather[["precipitation"]]
        self.weather, self.leads = weather, leads
        self.lead_times = np.arange(1, leads + 1) * steps.duration(series.step_hours).astype("timedelta64[ns]")

    def lead_forcing(self, series: RecordTensors, issues: slice) -> LeadForcing:
        if not (found := np.isin(self.lead_times, self.weather["lead_time"].values)).all():
            raise InputError(
                f"{self.source}: has no weather for lead {found.argmin() + 1} of {self.leads}, in steps of "
                f"{series.step_hours:g} h; give weather that covers them all, or leads={max(found.argmin(), 1)}"
            )
        return self._at(series, self._issue_steps(series, issues), self.weather.sizes["member"])

    def _issue_steps(self, series: RecordTensors, issues: slice) -> np.ndarray:
        offered = self.weather["issue_time"].values
        issue = np.flatnonzero(np.isin(series.time, np.intersect1d(series.time[issues], offered)))
        if not len(issue):
            first, last = (label(each) for each in series.time[issues][[0, -1]])
            wanted = first if first == last else f"from {first} to {last}"
            raise InputError(
                f"{self.source}: has no forecast with issue time {wanted} (the last observed step); its issue times "
                f"run from {label(offered.min())} to {label(offered.max())}. Choose another file, period or issue_time"
            )
        return issue

    def _at(self, series: RecordTensors, issue: np.ndarray, members: int) -> LeadForcing:
        device = series.observed.device
        lead = torch.arange(1.0, self.leads + 1, device=device)
        return LeadForcing("file", torch.tensor(issue, device=device), series.time[issue], lead, members, self.read)

    def _given(self, series: RecordTensors, lead_forcing: LeadForcing, name: str) -> np.ndarray:
        chosen = self.weather[name].sel(basin=series.ids, issue_time=lead_forcing.issue_time, lead_time=self.lead_times)
        return chosen.transpose("basin", "issue_time", "lead_time", "member").values

    def values(self, series: RecordTensors, lead_forcing: LeadForcing, names: list[str]) -> Tensor:
        """Return the values [basin, issue, lead, member, name]. If no member has a temperature, the usual is used."""
        arrays = [self._given(series, lead_forcing, name) if name in self.weather else np.nan for name in names]
        stacked = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        values = torch.tensor(stacked, dtype=torch.float32, device=series.observed.device)
        if "temperature" in names:
            temperature = values[..., names.index("temperature")]
            if (missing := temperature.isnan().all(3, keepdim=True)).any():
                temperature.copy_(temperature.where(~missing, usual_weather(series, lead_forcing)[..., 1:2]))
        return values

    def fit(self, series: RecordTensors, lead_forcing: LeadForcing) -> None:
        """Fit the pre-processor to the weather that followed, within the training period."""
        rates = _observed(series, lead_forcing)[:, :, :, 0] / per_step(series.observed.new_ones(3), series.step_hours)
        days = valid_days(series, lead_forcing)
        rates = rates.where((days >= series.stats.weather_first_day[0])[..., None], torch.nan)
        self.preprocessor.fit(self.values(series, lead_forcing, ["precipitation", "temperature"]), rates[..., :2], days)

    def read(self, series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
        days = valid_days(series, lead_forcing)
        forecast = self.preprocessor(
            self.values(series, lead_forcing, ["precipitation", "temperature"]), days, series.basin
        )
        if not series.has_temperature:
            forecast = torch.stack([forecast[..., 0], torch.full_like(forecast[..., 1], SNOW_FREE_TEMPERATURE)], dim=-1)
        pet = self._pet(series, lead_forcing, forecast[..., 1], days)
        return per_step(torch.cat([forecast, pet[..., None]], dim=-1), series.step_hours)

    def _pet(self, series: RecordTensors, lead_forcing: LeadForcing, temperature: Tensor, days: Tensor) -> Tensor:
        """Return PET in mm/d from the training's source: Hamon's formula, or else the file or the monthly means."""
        assert series.forcing is not None
        per_day = 24 / series.step_hours
        if series.latitude is None:
            if "pet" in self.weather and self.weather.sizes["member"] == temperature.shape[3]:
                return self.values(series, lead_forcing, ["pet"])[..., 0]
            usual = series.stats.weather_by_month[:, calendar(days, "month") - 1, 2]
            return (usual * per_day)[..., None].expand_as(temperature)
        back = torch.arange(1 - series.steps(1), 1, device=days.device)
        before = series.forcing[:, (lead_forcing.issue[:, None] + back).clamp(min=0), 1, None]
        joined = torch.cat([before.expand(-1, -1, -1, temperature.shape[3]), temperature], dim=2).mT
        day = torch.nn.functional.pad(calendar(days, "day_of_year"), (len(back), 0))[:, None]
        pet = hamon(joined, day, series.latitude[:, None, None, None], series.step_hours)
        return pet[..., len(back) :].mT * per_day
