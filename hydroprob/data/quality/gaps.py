"""This module fills short gaps in the weather."""

import numpy as np
import xarray as xr

from hydroprob.data.periods import label
from hydroprob.data.records import WEATHER, source_of
from hydroprob.errors import warn

FILL_HOURS = 72


def run_lengths(flags: np.ndarray) -> np.ndarray:
    """Return for how many consecutive steps, up to and including each, `flags[..., time]` has been true."""
    position = np.arange(flags.shape[-1], dtype=np.int32)
    return position - np.maximum.accumulate(np.where(flags, -1, position), axis=-1)


def fillable(record: xr.Dataset, name: str) -> np.ndarray:
    """Return a mask [basin, time] of the first `fill_hours` of every gap that has a value before it.

    That depends on no later step, so a record cut off at any time is filled alike.
    """
    missing = np.isnan(record[name].values)
    if not missing.any():
        return missing
    age, hours = run_lengths(missing), record.attrs.get("fill_hours", FILL_HOURS)
    return missing & (age <= np.arange(missing.shape[1])) & (age * record.attrs["step_hours"] <= hours)


def announced(record: xr.Dataset, fill_hours: float) -> xr.Dataset:
    """Warn of gaps in the weather, and return the record with `fill_hours` stored for training and forecasts."""
    record = record.assign_attrs(fill_hours=fill_hours)
    short, long, first = [], [], record.sizes["time"]
    for name in (name for name in WEATHER if name in record):
        missing = np.isnan(record[name].values)
        inside = missing & np.logical_or.accumulate(~missing, axis=1) if missing.any() else missing
        if not inside.any():
            continue
        first, count = min(first, int(inside.any(0).argmax())), int(fillable(record, name).sum())
        short += [f"{count} of {name}"] * bool(count)
        long += [f"{inside.sum() - count} of {name}"] * bool(inside.sum() > count)
    told = [f"steps to be filled: {', '.join(short)} (up to data.fill_hours={fill_hours:g} of each gap)"] * bool(short)
    told += [f"steps left missing, which split the record: {', '.join(long)}"] * bool(long)
    if told:
        warn(f"{source_of(record)}: the weather has gaps from {label(record['time'].values[first])}; {'; '.join(told)}")
    return record


def filled(record: xr.Dataset, expected_rain: np.ndarray | None = None, since: int = 0) -> xr.Dataset:
    """Return the record with `fillable` gaps filled: temperature and PET from the day before, rain as expected.

    `expected_rain` is [basin, time] in mm/d, by default the mean of each calendar month from the step `since` on.
    """
    day, changed = round(24 / record.attrs["step_hours"]), {}
    for name in (name for name in WEATHER if name in record):
        if not (short := fillable(record, name)).any():
            continue
        values = record[name].values.copy()
        if name == "precipitation":
            values[short] = (_monthly_mean(record[name], since) if expected_rain is None else expected_rain)[short]
        else:
            values[short] = _day_before(values, short, run_lengths(np.isnan(values)), max(1, day))
        changed[name] = record[name].copy(data=values)
    return record.assign(changed) if changed else record


def _monthly_mean(series: xr.DataArray, since: int) -> np.ndarray:
    known = series.isel(time=slice(since, None))
    by_month = known.groupby("time.month").mean().reindex(month=np.arange(1, 13)).fillna(known.mean("time"))
    return by_month.sel(month=series["time"].dt.month).transpose("basin", "time").values


def _day_before(values: np.ndarray, short: np.ndarray, age: np.ndarray, day: int) -> np.ndarray:
    """Return the value at the same time on the last day before the gap, or else the last value."""
    basin, time = np.nonzero(short)
    same_time = time - -(-age[short] // day) * day
    earlier = np.where(same_time >= 0, values[basin, np.maximum(same_time, 0)], np.nan)
    return np.where(np.isnan(earlier), values[basin, time - age[short]], earlier)
