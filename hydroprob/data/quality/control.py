"""This module runs quality control on a whole record, for `inspect` and training. Forecast runs use the same tests.

Weather is compared with the basin's climate. Flow is compared with the river's record, with the weather and, if there
is a model, with what that expects from the last good value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import units
from hydroprob.data.quality import gaps
from hydroprob.data.quality.flags import QualityFlag, remove_flagged, trust_entries, trusted_steps
from hydroprob.data.quality.flow import Spell, find_spells
from hydroprob.data.quality.gauge import Gauge
from hydroprob.data.quality.weather import WeatherNorms, flag_weather
from hydroprob.data.quality.windows import robust_highest
from hydroprob.data.records import WEATHER, source_of
from hydroprob.durations import YEAR
from hydroprob.errors import InputError, warn


@dataclass(frozen=True)
class FlowNorms:
    """Holds the mean, lowest and highest flow of each basin, as [basin] in the flow's unit. NaN means unknown."""

    mean: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    depth: np.ndarray  # mm/d per unit of flow

    @classmethod
    def of(cls, record: xr.Dataset) -> Self:
        """Estimate the norms from the record, robustly against a few false values or a false year."""
        flow, step_hours = pd.DataFrame(record["discharge"].values.T), record.attrs["step_hours"]
        typical = pd.DataFrame(np.minimum(flow.to_numpy(), flow.quantile(0.99).to_numpy()))
        year = np.arange(len(flow)) * step_hours // (24 * YEAR)
        mean = typical.groupby(year).mean().median().to_numpy()
        lowest = flow.groupby(year).quantile(0.02).quantile(0.2, interpolation="nearest").to_numpy() / 2
        usual_peak = flow.groupby(year).max().quantile(0.75, interpolation="lower").to_numpy()
        highest = np.fmin(2 * robust_highest(record["discharge"].values, step_hours), 3 * usual_peak)
        return cls(mean, lowest, highest, depth_of(record["discharge"].units, record))


def depth_of(unit: str, record: xr.Dataset) -> np.ndarray:
    """Return how many mm/d one `unit` of flow is in each basin; NaN where that needs an unknown area."""
    area = record["area"].values
    factor = units.flow_factor(unit, "mm/d", np.nan_to_num(area, nan=1), record.attrs["step_hours"])
    return np.where(np.isnan(area) & units.is_volume(unit), np.nan, factor)


def gauges_of(
    record: xr.Dataset,
    weather_flags: Sequence[QualityFlag],
    flow: np.ndarray,
    simulated: np.ndarray | None,
    norms: FlowNorms,
) -> dict[int, Gauge]:
    """Return a `Gauge` for each row that has any flow. `flow` and `simulated` are [basin, time] in `norms`' unit.

    Only the weather is read from the record. A flood may confirm flagged precipitation, so that is passed on too.
    """
    unknown = np.full(flow.shape, np.nan, np.float32)
    believed = remove_flagged(record, weather_flags)
    rain, temperature = (believed[name].values if name in record else unknown for name in WEATHER[:2])
    reported_rain = record["precipitation"].values if "precipitation" in record else unknown
    gauges = {}
    for row in np.flatnonzero((norms.mean > 0) & ~np.isnan(flow).all(1)).tolist():
        mean = float(norms.mean[row])
        gauges[row] = Gauge(
            flow=flow[row].astype(float) / mean,
            simulated=(unknown if simulated is None else simulated)[row] / mean,
            rain=rain[row],
            reported_rain=reported_rain[row],
            temperature=temperature[row],
            step_hours=record.attrs["step_hours"],
            mean_depth=mean * norms.depth[row],
            lowest=norms.lowest[row] / mean,
            highest=norms.highest[row] / mean,
        )
    return gauges


def flag_gauge(row: int, gauge: Gauge, trusted: np.ndarray, continued: Spell | None = None) -> list[QualityFlag]:
    """Return the flags on the flow of the basin in `row`, in the order of their first steps."""
    return [QualityFlag(row, "discharge", **vars(spell)) for spell in find_spells(gauge, trusted, continued)]


def flag_record(record: xr.Dataset, trust: Any = None) -> list[QualityFlag]:
    """Return the flags on the values to leave out of a standardised record, by its own norms and with no model."""
    trusted = trusted_steps(record, trust_entries(trust))
    unknown = np.full(trusted.shape, np.nan, np.float32)
    weather = np.stack([record[name].values if name in record else unknown for name in WEATHER], axis=-1)
    flags = flag_weather(record, WeatherNorms.of(weather, record["time"].values, record.attrs["step_hours"]), trusted)
    if "discharge" in record:
        gauges = gauges_of(record, flags, record["discharge"].values, None, FlowNorms.of(record))
        for row in list(gauges):
            flags += flag_gauge(row, gauges.pop(row), trusted[row])
    return [flag for flag in flags if flag.is_left_out and not flag.cleared]


def check_record(record: xr.Dataset, trust: Any = None) -> tuple[xr.Dataset, list[str]]:
    """Return the record without its flagged values, and a message for each affected variable. It also warns."""
    flags = flag_record(record, trust)
    return remove_flagged(record, flags), warn_of(record, flags)


def warn_of(record: xr.Dataset, flags: Sequence[QualityFlag]) -> list[str]:
    """Warn once for each variable that has flagged values, and return those messages."""
    messages = []
    for variable in dict.fromkeys(flag.variable for flag in flags):
        own = [flag for flag in flags if flag.variable == variable]
        where = f"in basin {record['basin'].values[own[0].basin]}, " if record.sizes["basin"] > 1 else ""
        count, others = sum(flag.stop - flag.first for flag in own), len(own) - 1
        more = f" (and {others} more {'case' if others == 1 else 'cases'}, {count} values in all)" if others else ""
        messages.append(
            f"{source_of(record)}: {where}{own[0].describe(record)}{more}; training and forecasts leave such values "
            "out. Correct them, or accept them as true with trust=DATE,... or checks=false"
        )
        warn(messages[-1])
    return messages


def for_training(record: xr.Dataset, training: slice, enabled: bool = True, trust: Any = None) -> xr.Dataset:
    """Return the record up to the end of the steps `training`, checked and with short gaps in the weather filled.

    Flow before those steps is removed, so that neither the flags nor the filling depend on a test period's flow.
    """
    if enabled not in (True, False):
        raise InputError(f"there is no checks={enabled}; choose true or false")
    record = record.isel(time=slice(training.stop))
    if "discharge" in record:
        flow = record["discharge"].values.copy()
        flow[:, : training.start] = np.nan
        record = record.assign(discharge=record["discharge"].copy(data=flow))
    return gaps.filled(check_record(record, trust)[0] if enabled else record, since=training.start)
