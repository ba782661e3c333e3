"""The one place that judges a record's values, for `inspect`, training, hindcasts and the daily run alike.

Weather is judged against the basin's climate. Flow is judged against the river's record, the weather, and what the
model expects from the last good value, where there is a model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import gaps, periods, units
from hydroprob.data.checks_flow import Gauge, stretches, trailing_max
from hydroprob.data.periods import label
from hydroprob.data.records import WEATHER, source_of
from hydroprob.durations import YEAR
from hydroprob.errors import InputError, warn

OVER_RECORD = 2.5  # precipitation and PET may exceed the basin's record by this factor
DAILY_RAIN, DAILY_PET = 200.0, 15.0  # mm in a day that are never doubted
LEAP = 3.0  # where the flow rises so far above the day before's, twice as much precipitation is believed
DEVIATIONS, DEGREES = 6.0, 15.0  # temperature may lie so far from its month's mean, whichever is more
WORDS = {"discharge": "flow", "pet": "evaporation"}


@dataclass(frozen=True)
class Doubt:
    """Values of one basin and variable, from the step `first` up to but excluding `stop`."""

    basin: int
    variable: str
    kind: str  # high, low, stuck, suspect or unlikely
    first: int
    stop: int
    cleared: bool = False  # later values have borne them out

    @property
    def is_left_out(self) -> bool:
        """A flow that may be a real flood stays, and only the forecast of its own step is wary of it."""
        return self.kind not in ("suspect", "unlikely")

    def first_repeat(self, values: np.ndarray) -> int:
        """The step of `values[time]` at which a stuck gauge first repeated itself, which is before it was found out."""
        before = values[: self.first]
        others = np.flatnonzero(before != before[-1:])
        return min(self.first, int(others.max(initial=-1)) + 2)

    def in_words(self, record: xr.Dataset) -> str:
        """As in "the flow of 10810 m3/s on 2005-08-08 is far above ..."."""
        variable = record.attrs.get("target", "discharge") if self.variable == "discharge" else self.variable
        series, time = record[variable], record["time"].values
        value = f"{series.values[self.basin, self.first]:.5g} {series.attrs['units']}"
        name, first, last = WORDS.get(variable, variable), label(time[self.first]), time[self.stop - 1]
        when = f"on {first}" if self.stop == self.first + 1 else f"from {first} to {label(last)}"
        if self.kind == "stuck":
            since = label(time[self.first_repeat(series.values[self.basin])])
            return f"the {name} has repeated itself from {since} to {label(last)}, and counts as stuck at {value}"
        if not self.is_left_out:
            return f"the flow of {value} {when} is higher than the weather so far explains"
        side = "above" if self.kind == "high" else "below"
        measure = "the basin's climate" if variable in WEATHER else f"what the earlier {name} and the weather explain"
        if self.stop == self.first + 1:
            return f"the {name} of {value} {when} is far {side} {measure}"
        return f"the {name} {when}, at first {value}, is far {side} {measure}, as if its unit had changed"


@dataclass(frozen=True)
class WeatherNorms:
    wettest: np.ndarray  # [basin], mm/d in one step
    highest_pet: np.ndarray
    temperature: np.ndarray  # [basin, month]
    temperature_deviation: np.ndarray

    @classmethod
    def of(cls, weather: np.ndarray, time: np.ndarray, step_hours: float) -> Self:
        """From `weather[basin, time, (P, T, PET)]`, in mm/d and degC. A few false values do not change them."""
        in_month = (pd.DatetimeIndex(time).month.to_numpy()[:, None] == np.arange(1, 13)).astype(np.float32)
        known, temperature = ~np.isnan(weather[..., 1]), np.nan_to_num(weather[..., 1])
        count = known @ in_month
        count = np.where(count * step_hours >= 240, count, np.nan)
        mean = temperature @ in_month / count
        deviation = np.sqrt(np.maximum(temperature**2 @ in_month / count - mean**2, 0))
        return cls(_record(weather[..., 0], step_hours), _record(weather[..., 2], step_hours), mean, deviation)


@dataclass(frozen=True)
class FlowNorms:
    """Each [basin], in the unit of the flow. NaN is unknown."""

    mean: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    depth: np.ndarray  # mm/d per unit of flow

    @classmethod
    def of(cls, record: xr.Dataset) -> Self:
        """From the record itself, in ways that a few false values, or a false year, do not change."""
        flow, step_hours = pd.DataFrame(record["discharge"].values.T), record.attrs["step_hours"]
        typical = pd.DataFrame(np.minimum(flow.to_numpy(), flow.quantile(0.99).to_numpy()))
        year = np.arange(len(flow)) * step_hours // (24 * YEAR)
        mean = typical.groupby(year).mean().median().to_numpy()
        lowest = flow.groupby(year).quantile(0.02).quantile(0.2, interpolation="nearest").to_numpy() / 2
        usual_peak = flow.groupby(year).max().quantile(0.75, interpolation="lower").to_numpy()
        highest = np.fmin(2 * _record(record["discharge"].values, step_hours), 3 * usual_peak)
        return cls(mean, lowest, highest, depth_of(record["discharge"].units, record))


def _record(values: np.ndarray, step_hours: float) -> np.ndarray:
    """About the highest of each basin: half as much again as what is exceeded once in two years."""
    rank = min(values.shape[1] - 1, max(2, round(values.shape[1] * step_hours / 24 / YEAR / 2)))
    return -1.5 * np.partition(-np.nan_to_num(values), rank, axis=1)[:, rank]


def depth_of(unit: str, record: xr.Dataset) -> np.ndarray:
    """How many mm/d one `unit` of flow is in each basin; NaN where that needs an area that is not known."""
    area = record["area"].values
    factor = units.flow_factor(unit, "mm/d", np.nan_to_num(area, nan=1), record.attrs["step_hours"])
    return np.where(np.isnan(area) & units.is_volume(unit), np.nan, factor)


def trust_entries(trust: Any) -> list[str]:
    return [] if trust is None else [str(each) for each in np.ravel(np.array(trust, dtype=object))]


def trusted_steps(record: xr.Dataset, trust: Sequence[str], known_basins: Sequence[str] = ()) -> np.ndarray:
    """[basin, time]: the steps that entries such as 2005-08-22, 2005-08/2005-09 or 2044@2005-08-22 vouch for."""
    ids, time = record["basin"].values, record["time"].values
    trusted = np.zeros((len(ids), len(time)), dtype=bool)
    for entry in trust:
        basin, _, times = entry.rpartition("@")
        if basin and basin not in ids and basin not in known_basins:
            raise InputError(f"trust: {source_of(record)} has no basin {basin}; write as in {ids[0]}@2005-08-22")
        first, _, last = times.partition("/")
        during = (time >= periods.span(first, "trust")[0]) & (time <= periods.span(last or first, "trust")[1])
        trusted |= ((ids == basin) | (not basin))[:, None] & during
    return trusted


def judge_weather(record: xr.Dataset, norms: WeatherNorms, trusted: np.ndarray) -> list[Doubt]:
    per_day, odd = 24 / record.attrs["step_hours"], {}
    if "precipitation" in record:
        fair = DAILY_RAIN * per_day**0.62  # the world's records grow so with duration
        most = np.fmax(OVER_RECORD * norms.wettest, fair)[:, None]
        rain = record["precipitation"].values
        odd["precipitation", "high"] = rain > most
        for basin in np.flatnonzero(odd["precipitation", "high"].any(1)) if "discharge" in record else ():
            leaps = _leaps(record["discharge"].values[basin], round(per_day))
            odd["precipitation", "high"][basin] &= ~leaps | (rain[basin] > 2 * most[basin])
    if "pet" in record:
        most = np.fmax(OVER_RECORD * norms.highest_pet, DAILY_PET * min(per_day, 4))[:, None]
        odd["pet", "high"] = record["pet"].values > most
    if "temperature" in record:
        month = record["time"].dt.month.values - 1
        anomaly = record["temperature"].values - norms.temperature[:, month]
        allowed = np.maximum(DEVIATIONS * norms.temperature_deviation, DEGREES)[:, month]
        odd["temperature", "high"], odd["temperature", "low"] = anomaly > allowed, anomaly < -allowed
    return [
        Doubt(basin, name, kind, first, stop)
        for (name, kind), flags in odd.items()
        for basin in np.flatnonzero(flags.any(1)).tolist()
        for first, stop in stretches(flags[basin] & ~trusted[basin])
    ]


def _leaps(flow: np.ndarray, day: int) -> np.ndarray:
    lowest_before = np.r_[np.nan, -trailing_max(-flow, day)[:-1]]
    return np.asarray(flow > LEAP * lowest_before)


def judge_flow(
    record: xr.Dataset, weather_doubts: Sequence[Doubt], flow: np.ndarray, simulated: np.ndarray | None,
    norms: FlowNorms, trusted: np.ndarray,
) -> list[Doubt]:  # fmt: skip
    """`flow` and `simulated` are [basin, time] in the unit of `norms`. Of the record, only the weather is read.

    A flood may bear out precipitation that was doubted, so that counts in the flow's favour.
    """
    unknown, doubts = np.full(flow.shape, np.nan, np.float32), []
    believed = without(record, weather_doubts)
    rain, temperature = (believed[name].values if name in record else unknown for name in WEATHER[:2])
    reported = record["precipitation"].values if "precipitation" in record else unknown
    for basin in np.flatnonzero((norms.mean > 0) & ~np.isnan(flow).all(1)).tolist():
        mean = float(norms.mean[basin])
        gauge = Gauge(
            flow[basin].astype(float) / mean, (unknown if simulated is None else simulated)[basin] / mean,
            rain[basin], reported[basin], temperature[basin], record.attrs["step_hours"],
            mean * norms.depth[basin], norms.lowest[basin] / mean, norms.highest[basin] / mean,
        )  # fmt: skip
        spells = gauge.spells(trusted[basin])
        doubts += [Doubt(basin, "discharge", each.kind, each.first, each.stop, each.cleared) for each in spells]
    return doubts


def without(record: xr.Dataset, doubts: Sequence[Doubt]) -> xr.Dataset:
    """The record without those of these values that are left out."""
    doubts = [doubt for doubt in doubts if doubt.is_left_out]
    values = {name: record[name].values.copy() for name in {doubt.variable for doubt in doubts}}
    for doubt in doubts:
        values[doubt.variable][doubt.basin, doubt.first : doubt.stop] = np.nan
    return record.assign({name: record[name].copy(data=each) for name, each in values.items()})


def judge(record: xr.Dataset, trust: Any = None) -> list[Doubt]:
    """The doubts that remain at the end of a standardised record, judged by its own norms and with no model."""
    trusted = trusted_steps(record, trust_entries(trust))
    unknown = np.full(trusted.shape, np.nan, np.float32)
    weather = np.stack([record[name].values if name in record else unknown for name in WEATHER], axis=-1)
    doubts = judge_weather(record, WeatherNorms.of(weather, record["time"].values, record.attrs["step_hours"]), trusted)
    if "discharge" in record:
        flow = record["discharge"].values
        doubts += judge_flow(record, doubts, flow, None, FlowNorms.of(record), trusted)
    return [doubt for doubt in doubts if doubt.is_left_out and not doubt.cleared]


def screened(record: xr.Dataset, trust: Any = None) -> tuple[xr.Dataset, list[str]]:
    """The record without its doubtful values, and a message for each variable that had any. Each is also a warning."""
    doubts, messages = judge(record, trust), []
    for variable in dict.fromkeys(doubt.variable for doubt in doubts):
        own = [doubt for doubt in doubts if doubt.variable == variable]
        where = f"in basin {record['basin'].values[own[0].basin]}, " if record.sizes["basin"] > 1 else ""
        count, others = sum(doubt.stop - doubt.first for doubt in own), len(own) - 1
        more = f" (and {others} more {'case' if others == 1 else 'cases'}, {count} values in all)" if others else ""
        messages.append(
            f"{source_of(record)}: {where}{own[0].in_words(record)}{more}; training and forecasts leave such values "
            "out. Correct them, or vouch for them with trust=[DATE,...] or checks=false"
        )
        warn(messages[-1])
    return without(record, doubts), messages


def for_training(record: xr.Dataset, training: slice, enabled: bool = True, trust: Any = None) -> xr.Dataset:
    """The record up to the end of the steps `training`, screened, and with its short gaps in the weather filled.

    It has no flow before them, so neither what is doubted nor what is filled in depends on the flow of a test.
    """
    if enabled not in (True, False):
        raise InputError(f"there is no checks={enabled}; choose true or false")
    record = record.isel(time=slice(training.stop))
    if "discharge" in record:
        flow = record["discharge"].values.copy()
        flow[:, : training.start] = np.nan
        record = record.assign(discharge=record["discharge"].copy(data=flow))
    return gaps.filled(screened(record, trust)[0] if enabled else record, since=training.start)
