"""This module holds a record as tensors, together with the statistics of each basin."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import pandas as pd
import torch
import xarray as xr
from jaxtyping import Bool, Float, Int
from torch import Tensor

from hydroprob import budgets
from hydroprob.data import records, units
from hydroprob.data.basin_stats import BasinStats
from hydroprob.hbv import hamon
from hydroprob.hbv.pet import from_latitude

# In degC. It is used where a record has no temperature, and is so warm that no zone of HBV has snow.
SNOW_FREE_TEMPERATURE = 20.0
_DAYS_IN_400_YEARS = 146_097  # After these, the Gregorian calendar repeats.
RECOVERY_DAYS = 30  # after a gap in the weather, the stores are not trusted for this long


@dataclass(frozen=True)
class RecordTensors:
    """Holds a record as tensors. Flows are in `unit`. The forcing is (P, T, PET) in mm per step and degC, or NaN."""

    ids: list[str]
    basin: Int[Tensor, " basin"]  # position among the basins of the training, or -1 for a new one
    time: np.ndarray
    step_hours: float
    source: str
    unit: str
    observed: Float[Tensor, "basin time"]
    simulated: Float[Tensor, "basin time"] | None
    forcing: Float[Tensor, "basin time 3"] | None
    latitude: Float[Tensor, " basin"] | None  # where PET is Hamon's
    attributes: dict[str, Tensor]
    stats: BasinStats = field(default_factory=BasinStats)
    # What `weather=observed` reads over the leads, where that differs from `forcing`. It does not depend on any flow.
    forcing_ahead: Float[Tensor, "basin time 3"] | None = None
    has_temperature: bool = True  # If not, the forcing has `SNOW_FREE_TEMPERATURE`.
    # In mm/d: what the last weather forecast said of each step, where such forecasts drive the leads.
    forecast_rain: Float[Tensor, "basin time"] | None = None

    @cached_property
    def days(self) -> Float[Tensor, " time"]:
        return torch.as_tensor(days_of(self.time), device=self.observed.device)

    def steps(self, days: float) -> int:
        return round(days * 24 / self.step_hours)

    @cached_property
    def weather_is_whole(self) -> Bool[Tensor, "basin time"]:
        """The steps that lie neither in a gap of the weather nor soon after one."""
        if self.forcing is None:
            return torch.ones_like(self.observed, dtype=torch.bool)
        step, gap = torch.arange(len(self.time), device=self.observed.device), self.forcing.isnan().any(-1)
        recovery = self.steps(RECOVERY_DAYS)
        return step - torch.where(gap, step, -recovery - 1).cummax(1).values > recovery

    def of_basins(self, basins: slice | list[int]) -> Self:
        names = ("basin", "observed", "simulated", "forcing", "forcing_ahead", "forecast_rain", "latitude")
        return replace(
            self,
            ids=self.ids[basins] if isinstance(basins, slice) else [self.ids[each] for each in basins],
            attributes={name: values[basins] for name, values in self.attributes.items()},
            stats=self.stats.of_basins(basins),
            **{name: values[basins] for name in names if (values := getattr(self, name)) is not None},
        )

    def during(self, steps: slice) -> Self:
        names = ("observed", "simulated", "forcing", "forcing_ahead", "forecast_rain")
        cut = {name: values[:, steps] for name in names if (values := getattr(self, name)) is not None}
        return replace(self, time=self.time[steps], **cut)

    def with_stats(self, more: dict[str, Tensor]) -> Self:
        return replace(self, stats=self.stats | more)

    def pieces(self, values_per_step: int) -> list[slice]:
        """Return slices of the basins, each small enough for the memory budget."""
        size = max(1, budgets.on(self.observed.device, budgets.RECORD_VALUES) // (values_per_step * len(self.time)))
        return [slice(first, first + size) for first in range(0, len(self.ids), size)]


def days_of(time: np.ndarray) -> np.ndarray:
    """Return the times as days since 1970."""
    return (time - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def calendar(days: Tensor, part: str) -> Tensor:
    """Return the `day_of_year` or the `month` of stamps in days since 1970."""
    return _calendar_table(part, days.device)[(days + 1e-6).floor().long() % _DAYS_IN_400_YEARS]


@lru_cache(maxsize=8)
def _calendar_table(part: str, device: torch.device) -> Tensor:
    """Return `part` for each day of the calendar's cycle. With this table on the device, the host need not wait."""
    dates = pd.DatetimeIndex(np.arange(_DAYS_IN_400_YEARS).astype("datetime64[D]"))
    with torch.inference_mode(False):
        return torch.tensor(np.asarray(getattr(dates, part)), dtype=torch.long, device=device)


def per_step(weather: Tensor, step_hours: float) -> Tensor:
    """Convert (P, T, PET) from mm/d and degC to HBV's forcing, in mm per step and degC."""
    return weather * weather.new_tensor([step_hours / 24, 1, step_hours / 24])


def pet_source(record: xr.Dataset, prefers_hamon: bool = False) -> str:
    """Return where the record's PET comes from: `record`, `hamon`, or else `latitude` (with the season).

    Where the record has no temperature, its own PET is named `record without temperature`.
    """
    if not records.has(record, "temperature"):
        return "record without temperature" if records.has(record, "pet") else "latitude"
    is_hamon = "pet" not in record or (prefers_hamon and bool(record["latitude"].notnull().all()))
    return "hamon" if is_hamon else "record"


def needs_temperature(pet: str | None) -> bool:
    """Return whether a model with this `pet_source` reads the temperature."""
    return pet in ("record", "hamon")


def from_record(
    record: xr.Dataset, basin: list[int], unit: str, pet: str | None, device: torch.device, purpose: str
) -> RecordTensors:
    """Convert a standardised record to tensors, with flows in `unit`.

    `basin` is each basin's position in the training, or -1. `pet` is a `pet_source`, or None for a chain that needs no
    weather.
    """
    step_hours, source = record.attrs["step_hours"], records.source_of(record)

    def tensor(values: np.ndarray) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=device)

    def flow(name: str) -> Tensor:
        factor = units.flow_factor(record[name].attrs["units"], unit, record["area"].values, step_hours, source)
        return tensor(record[name].values * factor.reshape(-1, 1))

    forcing = latitude = None
    if pet:
        records.require(record, ["precipitation", *["temperature"] * needs_temperature(pet)], purpose)
        temperature = tensor(np.full(record["precipitation"].shape, SNOW_FREE_TEMPERATURE))
        if needs_temperature(pet):
            temperature = tensor(record["temperature"].values)
        day = tensor(record["time"].dt.dayofyear.values)
        if pet == "hamon":
            records.require(record, ["latitude"], "without a column of PET, Hamon's formula")
            latitude = tensor(record["latitude"].values)
            rate = hamon(temperature, day, latitude[:, None], step_hours) * (24 / step_hours)
        elif pet == "latitude":
            records.require(record, ["latitude"], "without temperature or PET, the estimate of evaporation")
            rate = from_latitude(day, tensor(record["latitude"].values)[:, None])
        else:
            records.require(record, ["pet"], f"{purpose} with a model that was trained on a column of PET")
            rate = tensor(record["pet"].values)
        forcing = per_step(torch.stack([tensor(record["precipitation"].values), temperature, rate], -1), step_hours)
    shape = (record.sizes["basin"], record.sizes["time"])
    static = (str(name) for name, each in record.data_vars.items() if each.dims == ("basin",))
    return RecordTensors(
        ids=[str(each) for each in record["basin"].values],
        basin=torch.tensor(basin, device=device),
        time=record["time"].values,
        step_hours=step_hours,
        source=source,
        unit=unit,
        observed=flow("discharge") if "discharge" in record else tensor(np.full(shape, np.nan)),
        simulated=flow("simulated") if "simulated" in record and not pet else None,
        forcing=forcing,
        latitude=latitude,
        attributes={name: tensor(record[name].values) for name in static if record[name].dtype.kind in "fiu"},
        has_temperature=needs_temperature(pet),
    )
