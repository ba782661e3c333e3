"""This module finds a record's time step, builds a regular time axis, and averages to longer steps."""

from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import limits
from hydroprob.data.periods import label
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.words import counted

DAY = 24 * HOUR
_LEAST_SHARE = 0.8
# Gauges change their interval over the years. For these series, one reading in each of `_PARTS` parts of a step is
# enough.
_SAMPLED, _PARTS = ("discharge", "simulated", "level", "temperature"), 8
_RECENT = 10 * DAY
_FEW_ROWS, _FEW_ROWS_APART = 6, 27 * DAY  # today's row, with some corrected days before it


def duration(hours: float) -> np.timedelta64:
    return np.timedelta64(round(hours * 3600) * 10**9, "ns")


def in_words(hours: float) -> str:
    return f"{hours / 24:g} d" if hours >= 24 else f"{hours:g} h" if hours >= 1 else f"{hours * 60:g} min"


def regular_axis(stamps: np.ndarray, source: str, lone_hours: float = 24) -> tuple[np.ndarray, float]:
    """Return the gap-free axis that holds `stamps`, and its step in hours. A single stamp gets `lone_hours`."""
    stamps = np.unique(stamps)
    if len(stamps) == 0 or np.isnat(stamps).any():
        raise InputError(f"{source}: the times are missing; every value needs one")
    if len(stamps) == 1:
        return stamps, float(lone_hours)
    if (years := int(np.ptp(stamps.astype("datetime64[Y]").astype(int)))) > 290:
        raise InputError(f"{source}: the times span {years} years, up to {label(stamps[-1])}; correct the stray date")
    spacings, counts = np.unique(np.diff(stamps), return_counts=True)
    step = spacings[counts.argmax()]
    is_few_days = len(stamps) <= _FEW_ROWS and (len(stamps) == 2 or len(spacings) > 1 or step < 7 * DAY)
    if step > DAY and (spacings[0] == DAY or (is_few_days and spacings[-1] <= _FEW_ROWS_APART)):
        step = DAY
    if not HOUR // 60 <= step <= DAY:
        raise InputError(f"{source}: the time step is {in_words(step / HOUR)}; it must be from a minute to a day")
    phases = (stamps - stamps[0]) % step
    if phases.any():
        usual, counts = np.unique(phases, return_counts=True)
        stray = stamps[phases != usual[counts.argmax()]][0]
        raise InputError(
            f"{source}: {label(stray)} is off the usual step of {in_words(step / HOUR)}; correct it, average "
            "the record with data.step_hours, or give data.timezone if the clocks changed"
        )
    length = int((stamps[-1] - stamps[0]) // step) + 1
    limits.check("time steps", length, source, f"check the dates {label(stamps[0])} and {label(stamps[-1])}")
    return stamps[0] + np.arange(length) * step, float(step / HOUR)


def first_conflict(cells: np.ndarray, values: np.ndarray) -> tuple[int, int] | None:
    """Return two rows that give different values for one cell, or None. A repeated or missing value is no conflict."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(cells[rows], kind="stable")]
    clashes = np.flatnonzero((np.diff(cells[rows]) == 0) & (np.diff(values[rows]) != 0))
    return (int(rows[clashes[0]]), int(rows[clashes[0] + 1])) if len(clashes) else None


def coarsen(record: xr.Dataset, step_hours: float, origin: Any = None) -> xr.Dataset:
    """Return the record averaged over longer steps that start at midnight, or at `origin`.

    A step is missing if over a fifth of its values are, unless they are readings that are spread over all of it. One
    that has not ended when the record does is left out. The attribute `notes` tells of both, as far as they are recent.
    """
    old, new = duration(record.attrs["step_hours"]), duration(step_hours)
    if old == new:
        return record
    time, source = record["time"].values, record.attrs["source"]
    offset = (time[0] - (np.datetime64(0, "ns") if origin is None else origin)) % new
    if new % old or offset % old:
        raise InputError(
            f"{source}: steps of {in_words(old / HOUR)} from {label(time[0])} do not add up to steps "
            f"of {in_words(step_hours)}; choose a multiple as data.step_hours"
        )
    before, factor = int(offset // old), int(new // old)
    count = (before + len(time)) // factor
    if not count:
        raise InputError(
            f"{source}: it ends at {label(time[-1])}, before a step of {in_words(step_hours)} is over; give more rows"
        )
    axis = time[0] - offset + np.arange(count) * new
    coarse = record.drop_dims("time").assign_coords(time=axis).assign_attrs(step_hours=float(step_hours))
    notes = str(record.attrs.get("notes", "")).splitlines()
    if before + len(time) > count * factor:
        left = f"the step from {label(axis[-1] + new)} is not over when the record ends, and is left out"
        warn(f"{source}: {left}")
        notes.append(f"T{left[1:]}.")
    for name, series in record.data_vars.items():
        if "time" in series.dims and series.dtype.kind in "fiu":
            series = series.transpose(..., "time")
            padding = [(0, 0)] * (series.ndim - 1) + [(before, 0)]
            padded = np.pad(series.values.astype(np.float32), padding, constant_values=np.nan)
            grouped = padded[..., : count * factor].reshape(*series.shape[:-1], count, factor)
            means, is_partial = _means(grouped, name in _SAMPLED, step_hours)
            coarse[name] = (series.dims, means, series.attrs)
            notes += _partial_steps(str(name), axis[np.nonzero(is_partial)[-1]], axis[-1], source)
    return coarse.assign_attrs(notes="\n".join(notes)) if notes else coarse


def _partial_steps(name: str, times: np.ndarray, last: np.datetime64, source: str) -> list[str]:
    """Warn of steps that lack some values, and return a note if they affect a forecast from the `last` step."""
    if not len(times):
        return []
    warn(
        f"{source}: some values of {name} are missing in {counted(len(times), 'step')}, so the mean of the others "
        f"is used, first on {label(times.min())}"
    )
    recent = ", ".join(map(label, np.unique(times[times > last - _RECENT])))
    return [f"Some values of {name} are missing on {recent}; the mean of the others stands for them."] * bool(recent)


def _means(values: np.ndarray, is_sampled: bool, step_hours: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the means along the last axis, and a mask of those that are computed from incomplete values."""
    is_known = ~np.isnan(values)
    known = is_known.sum(-1)
    is_enough = known >= _LEAST_SHARE * values.shape[-1]
    if is_sampled and values.shape[-1] >= _PARTS:
        is_enough |= np.all([part.any(-1) for part in np.array_split(is_known, _PARTS, axis=-1)], axis=0)
    if is_sampled and step_hours <= 1:  # One reading stands for so short a step, as in a record that was once hourly.
        is_enough |= known > 0
    means = np.where(is_enough, np.nansum(values, -1, dtype=float) / np.maximum(known, 1), np.nan)
    return means.astype(np.float32), is_enough & (known < values.shape[-1])
