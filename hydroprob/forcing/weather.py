"""The weather over the leads: as observed, as in the training years, or from a file of forecasts."""

import math

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data import records, steps
from hydroprob.data.periods import label
from hydroprob.data.tensors import RecordTensors, calendar, per_step
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing, over_leads
from hydroprob.hbv import hamon
from hydroprob.weather import Preprocessor


def climatology_years(series: RecordTensors) -> int:
    return math.ceil(series.stats.weather.shape[1] / series.steps(YEAR) - 0.05)


def valid_days(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    return series.days[lead_forcing.issue, None] + lead_forcing.lead.double() * (series.step_hours / 24)


def _observed(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    assert series.forcing is not None
    return over_leads(series.forcing, lead_forcing.issue, len(lead_forcing.lead))[:, :, :, None]


def _climatology(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    """One member per training year. One that would come from the forecast's own year, or has a gap, is missing."""
    weather, per_day = series.stats.weather, 24 / series.step_hours
    years = torch.arange(lead_forcing.members, device=weather.device)
    ahead = valid_days(series, lead_forcing) - series.stats.weather_first_day[:, None, None]  # [basin, issue, lead]
    shift = (years - ((ahead[..., :1] + 0.5) / YEAR).floor())[:, :, None]
    step = ((ahead[..., None] + (shift * YEAR).round()) * per_day).round().long().clamp(min=0)
    # A member that runs off the end goes on at the same time of year in the first year, to within a leap day.
    step = torch.where(step < weather.shape[1], step, step - series.steps(round(lead_forcing.members * YEAR) - 1))
    basins = torch.arange(len(weather), device=step.device)[:, None, None, None]
    values = weather[basins, step.clamp(0, weather.shape[1] - 1)]
    own_year = (step / per_day - ahead[..., None]).abs() < YEAR / 2
    unusable = (own_year | (step < 0) | (step >= weather.shape[1]) | values.isnan().any(-1)).any(2, keepdim=True)
    return values.masked_fill(unusable[..., None], torch.nan)


def of_record(series: RecordTensors, kind: str, issues: slice, leads: int) -> LeadForcing:
    device = series.observed.device
    if kind not in ("observed", "climatology"):
        raise InputError(f"there is no weather={kind}; choose observed, climatology or file")
    if kind == "climatology" and climatology_years(series) < 2:
        raise InputError("weather=climatology needs two training years or more; lengthen periods.train, or use a file")
    return LeadForcing(
        kind,
        torch.arange(len(series.time), device=device)[issues],
        series.time[issues],
        torch.arange(1.0, leads + 1, device=device),
        *((1, _observed) if kind == "observed" else (climatology_years(series), _climatology)),
    )


def standard_weather(weather: xr.Dataset, step_hours: float) -> xr.Dataset:
    """Weather forecasts from memory in the form that `io.read_weather` gives, by the `units` of each variable."""
    source = weather.attrs.get("source", "the weather forecasts")
    if not {"issue_time", "lead_time"} <= set(weather.indexes) or weather["lead_time"].dtype.kind != "m":
        raise InputError(f"{source}: need the dimensions issue_time and lead_time, the latter as a duration")
    spacing = np.diff(np.sort(weather["lead_time"].values), prepend=np.timedelta64(0)).min() / steps.HOUR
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
    """Weather forecasts as `io.read_weather` gives them, with the basins of the record."""

    def __init__(self, weather: xr.Dataset, series: RecordTensors, leads: int, preprocessor: Preprocessor) -> None:
        self.source, self.preprocessor = weather.attrs.get("source", "the weather forecasts"), preprocessor
        for name in ("precipitation", "temperature"):
            if name not in weather:
                raise InputError(f"{self.source}: has no {name}; name it with weather.columns.{name}=...")
        wanted = np.arange(1, leads + 1) * np.timedelta64(round(series.step_hours * 3600), "s")
        if not (found := np.isin(wanted, weather["lead_time"].values)).all():
            raise InputError(
                f"{self.source}: has no weather for lead {found.argmin() + 1} of {leads}, in steps of "
                f"{series.step_hours:g} h; give weather that covers them all, or leads={max(found.argmin(), 1)}"
            )
        self.weather = weather.sel(lead_time=wanted.astype("timedelta64[ns]"))

    def lead_forcing(self, series: RecordTensors, issues: slice) -> LeadForcing:
        offered, device = self.weather["issue_time"].values, series.observed.device
        issue = np.flatnonzero(np.isin(series.time, np.intersect1d(series.time[issues], offered)))
        if not len(issue):
            first, last = (label(each) for each in series.time[issues][[0, -1]])
            wanted = first if first == last else f"from {first} to {last}"
            raise InputError(
                f"{self.source}: has no forecast with issue time {wanted} (the last observed step); its issue times "
                f"run from {label(offered.min())} to {label(offered.max())}. Choose another file, period or issue_time"
            )
        lead = torch.arange(1.0, self.weather.sizes["lead_time"] + 1, device=device)
        members = self.weather.sizes["member"]
        return LeadForcing("file", torch.tensor(issue, device=device), series.time[issue], lead, members, self.read)

    def values(self, series: RecordTensors, lead_forcing: LeadForcing, names: list[str]) -> Tensor:
        chosen = self.weather[names].sel(basin=series.ids, issue_time=lead_forcing.issue_time)
        arrays = [chosen[name].transpose("basin", "issue_time", "lead_time", "member").values for name in names]
        return torch.tensor(np.stack(arrays, axis=-1), dtype=torch.float32, device=series.observed.device)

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
        pet = self._pet(series, lead_forcing, forecast[..., 1], days)
        return per_step(torch.cat([forecast, pet[..., None]], dim=-1), series.step_hours)

    def _pet(self, series: RecordTensors, lead_forcing: LeadForcing, temperature: Tensor, days: Tensor) -> Tensor:
        """In mm/d, from the source that training had: Hamon's formula, or else the file or the time of year."""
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
        day = torch.nn.functional.pad(calendar(days, "dayofyear"), (len(back), 0))[:, None]
        pet = hamon(joined, day, series.latitude[:, None, None, None], series.step_hours)
        return pet[..., len(back) :].mT * per_day
