"""Forecasts beside their observations: one basin at a time, in the forecasts' unit and on their time step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.data import periods, units
from hydroprob.data.climate import flow_climate
from hydroprob.data.records import require, standardise
from hydroprob.distributions import Distribution, Ensemble, Quantiles
from hydroprob.durations import HOUR
from hydroprob.errors import InputError
from hydroprob.io import match_basins

Period = Sequence[Any] | None


class Archive:
    """One forecast or many. The record is optional, and need not reach into the forecasts."""

    def __init__(self, forecasts: xr.Dataset, record: xr.Dataset | None = None) -> None:
        self.source = str(forecasts.attrs.get("source", "the forecasts"))
        flows = [name for name in ("discharge", "discharge_quantile") if name in forecasts]
        if not flows or "lead_time" not in forecasts.dims or "issue_time" not in forecasts.coords:
            raise InputError(f"{self.source}: needs discharge by issue_time and lead_time; see read_forecasts")
        if "basin" not in forecasts.coords:
            forecasts = forecasts.assign_coords(basin="unnamed")
        for name in {"basin", "issue_time"} - set(forecasts.dims):
            forecasts = forecasts.expand_dims(name)
        if record is not None:
            forecasts, record = match_basins(forecasts, standardise(record))
        for name in ("issue_time", "lead_time"):
            forecasts = forecasts if forecasts.get_index(name).is_monotonic_increasing else forecasts.sortby(name)
        self.forecasts, self.record = forecasts, record
        self.basins = [str(each) for each in forecasts["basin"].values]
        self.issues = forecasts["issue_time"].values.astype("M8[ns]")
        self.leads = forecasts["lead_time"].values.astype("m8[ns]")
        self.hours = self.leads / HOUR
        self.spacing = float(np.diff(self.hours).min() if len(self.hours) > 1 else self.hours[0])
        self.step_hours = float(forecasts.attrs.get("step_hours", self.spacing))
        self.step = np.timedelta64(round(self.step_hours * 3600), "s")
        if not (unit := forecasts[flows[0]].attrs.get("units")):
            raise InputError(f"{self.source}: the flow has no unit; give forecasts.units=..., or the attribute `units`")
        self.unit = units.canonical_flow(unit, self.step_hours, self.source)

    @property
    def valid(self) -> np.ndarray:
        """The start of each forecast step: [issue, lead]."""
        return self.issues[:, None] + self.leads

    @property
    def gauged(self) -> bool:
        return self.record is not None and "discharge" in self.record

    def issue_at(self, stamp: Any) -> int:
        """The position of the last issue time within a date or at a time; of the very last without one."""
        if stamp is None:
            return len(self.issues) - 1
        first, last = periods.span(stamp, "issue_time")
        if not len(found := np.flatnonzero((self.issues >= first) & (self.issues <= last))):
            nearest = periods.label(self.issues[np.abs(self.issues - first.to_datetime64()).argmin()])
            raise InputError(f"{self.source}: has no issue_time={stamp}; the nearest is {nearest}")
        return int(found[-1])

    def within(self, period: Period, key: str, *, needed: bool = True) -> np.ndarray:
        """Which forecast steps [issue, lead] lie in a period of valid times."""
        if period is None:
            return np.ones(self.valid.shape, bool)
        if isinstance(period, str) or not isinstance(period, Sequence) or len(period) != 2:
            raise InputError(f"{key}={period} must be a first and a last date, as in {key}=[2013-10-01,2017-09-30]")
        first = self.valid.min() if period[0] is None else periods.span(period[0], key)[0].to_datetime64()
        last = self.valid.max() if period[1] is None else periods.span(period[1], key)[1].to_datetime64()
        inside = (self.valid >= first) & (self.valid <= last)
        if needed and not inside.any():
            span = f"{periods.label(self.valid.min())} to {periods.label(self.valid.max())}"
            raise InputError(f"{self.source}: no forecast falls in {key}; choose dates within {span}")
        return inside

    def tuning_and_test(self, tune: Period, test: Period) -> tuple[np.ndarray, np.ndarray]:
        """The steps [issue, lead] to tune on, and the issue times to report on, which share no day with them."""
        chosen = np.asarray(self.within(test, "periods.test").any(1))
        if tune is None:
            return np.zeros(self.valid.shape, bool), chosen
        if not self.gauged:
            raise InputError("periods.tune needs observed flow; give data.path=...")
        tuning = self.within(tune, "periods.tune")
        first, last = self.valid[tuning].min(), self.valid[tuning].max()
        apart = (self.valid[:, -1] < first) | (self.issues >= last)
        if not (chosen & apart).any():
            raise InputError(f"{self.source}: periods.tune leaves no other forecast to report on; end it earlier")
        return tuning, chosen & apart

    def factor(self, basin: int, from_unit: str, to_unit: str | None = None) -> float:
        """What converts a basin's flow to the forecasts' unit, or to another."""
        area = None if self.record is None else self.record["area"].values[basin]
        return float(units.flow_factor(from_unit, to_unit or self.unit, area, self.step_hours, self.source))

    def stated_flow(self, basin: int, flow: float, unit: str | None, place: str) -> float:
        """A user's flow in the forecasts' unit. It may go without its own unless the record's is another."""
        gauge = self.record["discharge"].attrs["units"] if self.record is not None and self.gauged else self.unit
        if not unit and gauge != self.unit:
            raise InputError(f"{place}: the flow could be in {gauge} or in {self.unit}; give its unit")
        return flow * self.factor(basin, units.canonical_flow(unit or self.unit, self.step_hours, place))

    def traces(self, basin: int, name: str = "discharge") -> np.ndarray | None:
        """[issue, lead, member], or None if the forecasts have no such variable."""
        if name not in self.forecasts:
            return None
        own = self.forecasts[name].isel(basin=basin).transpose("issue_time", "lead_time", ...)
        flow = own.values.reshape(*self.valid.shape, -1)
        flow = flow * self.factor(basin, own.attrs.get("units", self.unit))
        return np.where(np.isfinite(flow), flow, np.nan)

    def distribution(self, basin: int) -> Distribution:
        """[issue, lead]. Quantiles resolve the tails better than traces do, provided that they reach into them."""
        if "discharge_quantile" in self.forecasts:
            levels = self.forecasts["quantile"].values.astype(float)
            if "discharge" not in self.forecasts or (len(levels) >= 7 and levels.min() < 0.1 < 0.9 < levels.max()):
                return Quantiles(torch.as_tensor(self.traces(basin, "discharge_quantile")), np.sort(levels))
        return Ensemble(torch.as_tensor(self.traces(basin)))

    def series(self, basin: int) -> pd.Series:
        """Observed means over the forecast step that starts at each stamp of the record."""
        if self.record is None or not self.gauged:
            return pd.Series(index=pd.DatetimeIndex([]), dtype=float)
        flow, own = self.record["discharge"].isel(basin=basin), float(self.record.attrs["step_hours"])
        steps = self.step_hours / own
        if abs(steps - round(steps)) > 1e-6 or (not steps and self.spacing < own):
            raise InputError(
                f"{self.record.attrs['source']}: its steps of {own:g} h do not divide those of {self.source} "
                f"({self.step_hours or self.spacing:g} h); give finer observations in data.path"
            )
        series = flow.to_series() * self.factor(basin, flow.attrs["units"])
        return series if round(steps) <= 1 else series[::-1].rolling(round(steps)).mean()[::-1]

    def observed(self, basin: int, times: np.ndarray) -> np.ndarray:
        return self.series(basin).reindex(times.ravel()).to_numpy().reshape(times.shape)

    def climate(self, period: Period) -> xr.Dataset | None:
        """The flow climate of `period`; by default of the record before the forecasts, if that is a year or more."""
        if period is not None:
            require(xr.Dataset() if self.record is None else self.record, ["discharge"], "periods.train")
        if self.record is None or not self.gauged:
            return None
        time = self.record["time"].values
        steps = slice(0, int(np.searchsorted(time, self.issues[0], side="right")))
        if period is not None:
            steps = periods.resolve(period, time, "periods.train", self.record.attrs["source"])
        elif steps.stop * self.record.attrs["step_hours"] < 365 * 24:
            return None
        flow = [self.series(basin).to_numpy()[steps] for basin in range(len(self.basins))]
        variable = (("basin", "time"), np.stack(flow), {"units": self.unit})
        return flow_climate(xr.Dataset({"discharge": variable}, {"basin": self.basins, "time": time[steps]}))

    def climate_of(self, climate: xr.Dataset | None, basin: int) -> xr.Dataset | None:
        """One basin's part of a climate, in the forecasts' unit; None if it has no flow for that basin."""
        if climate is None or self.basins[basin] not in (ids := [str(each) for each in climate["basin"].values]):
            return None
        own = climate.isel(basin=ids.index(self.basins[basin]))
        flows = own[["flow_quantile", "annual_maximum", "annual_minimum"]]
        own = own.assign(flows * self.factor(basin, own["flow_quantile"].attrs.get("units") or self.unit))
        return own if own["flow_quantile"].notnull().all() else None
