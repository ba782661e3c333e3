"""Filling gaps in the weather, with nothing from the future."""

import numpy as np
import xarray as xr

from hydroprob.data.periods import label
from hydroprob.data.records import WEATHER, source_of
from hydroprob.errors import warn


def run_lengths(flags: np.ndarray) -> np.ndarray:
    """For how many steps on end, up to and including each, `flags[basin, time]` has been true."""
    position = np.arange(flags.shape[-1], dtype=np.int32)
    return position - np.maximum.accumulate(np.where(flags, -1, position), axis=-1)


def fill_weather(record: xr.Dataset, fill_hours: float) -> xr.Dataset:
    """Fill the first `fill_hours` of every gap: no precipitation, and the temperature and PET of a day before.

    Not even whether a step is filled depends on later steps, so a record cut off at any time is filled alike.
    """
    record = record.copy()
    step_hours = record.attrs["step_hours"]
    filled, left, first = [], [], record.sizes["time"]
    for name in (name for name in WEATHER if name in record):
        missing = np.isnan(record[name].values)
        if not missing.any():
            continue
        age = run_lengths(missing)
        inside = missing & (age <= np.arange(missing.shape[1]))
        short = inside & (age * step_hours <= fill_hours)
        if short.any():
            values = record[name].values.copy()
            values[short] = 0 if name == "precipitation" else _day_before(values, short, age, round(24 / step_hours))
            record[name] = record[name].copy(data=values).assign_attrs(filled_steps=int(short.sum()))
            filled.append(f"{short.sum()} of {name}")
        if (long := inside & ~short).any():
            left.append(f"{long.sum()} of {name}")
        if inside.any():
            first = min(first, int(inside.any(0).argmax()))
    if filled or left:
        rule = f"no precipitation, the day before's temperature and PET, for up to data.fill_hours={fill_hours:g}"
        told = [f"steps filled: {', '.join(filled)} ({rule})"] if filled else []
        told += [f"steps left missing, which split the record: {', '.join(left)}"] if left else []
        warn(f"{source_of(record)}: the weather has gaps from {label(record['time'].values[first])}; {'; '.join(told)}")
    return record


def _day_before(values: np.ndarray, short: np.ndarray, age: np.ndarray, day: int) -> np.ndarray:
    """The same time of day in the last day before the gap; failing that, the last value."""
    basin, time = np.nonzero(short)
    same_time = time - -(-age[short] // day) * day
    earlier = np.where(same_time >= 0, values[basin, np.maximum(same_time, 0)], np.nan)
    return np.where(np.isnan(earlier), values[basin, time - age[short]], earlier)
