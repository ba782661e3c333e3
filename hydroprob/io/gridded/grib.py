"""This module opens GRIB files as one Dataset, and decodes a message only when its values are needed."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import xarray as xr

from hydroprob.io.gridded import lazy
from hydroprob.io.gridded.grib_index import Index, Message, eccodes_for, unpacked

_TIME = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_AXES = {
    "time": {"standard_name": "forecast_reference_time", **_TIME},
    "step": {"standard_name": "forecast_period", "units": "hours"},
    "number": {"standard_name": "realization"},
}
_MOST_THREADS = 4


# A field is a sum of messages, each with a factor.
Terms = tuple[tuple[float, Message], ...]


def open_files(paths: list[Path]) -> xr.Dataset:
    """The fields near the ground, on `(time, step, number)` and the grid; an axis of one value becomes a scalar.

    A field that no file holds is NaN. Sums and means have the attribute `GRIB_startStep`: for each `step`, the hour at
    which they begin. Those that restart now and then (0-3, 0-6, 6-9, 6-12 h) are split into steps that do not overlap.
    """
    index = Index(paths)
    messages, attrs, grid = index.messages, index.attrs, index.grid
    if _is_reanalysis(messages, attrs):
        return _on_valid_times(messages, attrs, grid, paths[0])
    everything = [message for own in messages.values() for message in own]
    axes = {axis: np.unique([getattr(message, axis) for message in everything]) for axis in _AXES}
    sizes = {axis: len(labels) for axis, labels in axes.items()} | {str(dim): n for dim, n in grid.sizes.items()}
    variables = {}
    for name, own in messages.items():
        fields = _fields(own, attrs[name]["GRIB_stepType"])
        if attrs[name]["GRIB_stepType"] != "instant":
            starts = {key[1]: terms[1][1].step if terms[1:] else terms[0][1].start for key, terms in fields.items()}
            attrs[name]["GRIB_startStep"] = np.array([starts.get(step, np.nan) for step in axes["step"]])
        chunks = dict.fromkeys(axes, 1) | dict(grid.sizes)
        variables[name] = lazy.on_demand(sizes, np.float32, partial(_read, fields, axes, grid), attrs[name], chunks)
    coords = {axis: xr.Variable(axis, labels, _AXES[axis]) for axis, labels in axes.items()}
    valid = axes["time"][:, None] + np.round(axes["step"] * 3600).astype(int)
    coords["valid_time"] = xr.Variable(("time", "step"), valid, {"standard_name": "time", **_TIME})
    about = {"GRIB_centre": next(iter(attrs.values()))["GRIB_centre"]}
    dataset = xr.Dataset(variables, {**coords, **grid.coords}, about)
    dataset = dataset.squeeze([axis for axis, labels in axes.items() if len(labels) == 1])
    dataset.encoding["source"] = str(paths[0])
    return dataset


def _is_reanalysis(messages: dict[str, list[Message]], attrs: dict[str, dict]) -> bool:
    """Whether analyses stand beside sums of short forecasts, and no two fields of a variable are valid at one time."""
    has_analysis = any(
        attrs[name]["GRIB_stepType"] == "instant" and not any(each.step for each in own) and len(own) > 1
        for name, own in messages.items()
    )
    has_forecast = any(each.step for own in messages.values() for each in own)
    is_unique = all(len({_valid_time(each) for each in own}) == len(own) for own in messages.values())
    return has_analysis and has_forecast and is_unique


def _valid_time(message: Message) -> int:
    return message.time + round(message.step * 3600)


def _on_valid_times(
    messages: dict[str, list[Message]], attrs: dict[str, dict], grid: xr.Dataset, path: Path
) -> xr.Dataset:
    """One axis of time for ERA5's hourly analyses of temperature and its forecasts of rain from 06 and 18 UTC."""
    axes = {"time": np.unique([_valid_time(each) for own in messages.values() for each in own])}
    sizes = {"time": len(axes["time"])} | {str(dim): size for dim, size in grid.sizes.items()}
    variables = {}
    for name, own in messages.items():
        fields: dict[tuple, Terms] = {(_valid_time(each),): ((1.0, each),) for each in own}
        chunks = {"time": 1} | dict(grid.sizes)
        variables[name] = lazy.on_demand(sizes, np.float32, partial(_read, fields, axes, grid), attrs[name], chunks)
    time = xr.Variable("time", axes["time"], {"standard_name": "time", **_TIME})
    about = {"GRIB_centre": next(iter(attrs.values()))["GRIB_centre"]}
    dataset = xr.Dataset(variables, {"time": time, **grid.coords}, about)
    dataset.encoding["source"] = str(path)
    return dataset


def _fields(messages: list[Message], statistic: str) -> dict[tuple, Terms]:
    """The field for each reference time, step and member."""
    # Of two messages for one field, an ensemble's control run goes before a single forecast, and a longer sum first.
    ranked = sorted(messages, key=lambda message: (message.in_ensemble, -message.start))
    chosen = {(each.time, each.step, each.number): each for each in ranked}
    fields: dict[tuple, Terms] = {key: ((1.0, message),) for key, message in chosen.items()}
    if statistic not in ("accum", "avg") or (statistic == "accum" and not any(each.start for each in chosen.values())):
        return fields
    steps = sorted({each.step for each in chosen.values()})
    starts = {each.step: each.start for each in chosen.values()}
    for before, step in pairwise(steps):
        if starts[before] != starts[step] or before == starts[step]:
            continue
        for key in [key for key in chosen if key[1] == step]:
            whole, part = chosen[key], chosen.get((key[0], before, key[2]))
            share = (before - whole.start) / (step - before) if statistic == "avg" else None
            if part is None:
                del fields[key]
            else:
                fields[key] = ((1.0, whole), (-1.0, part)) if share is None else ((1 + share, whole), (-share, part))
    return fields


def _read(fields: dict[tuple, Terms], axes: dict, grid: xr.Dataset, wanted: dict[str, np.ndarray]) -> np.ndarray:
    block = np.full([len(each) for each in wanted.values()], np.nan, np.float32)
    shape = tuple(grid.sizes.values())
    window = np.ix_(*(wanted[str(dim)] for dim in grid.sizes))

    keys = product(*(labels[wanted[axis]].tolist() for axis, labels in axes.items()))
    places = np.ndindex(block.shape[: len(axes)])
    present = {place: fields[key] for place, key in zip(places, keys, strict=True) if key in fields}

    def fill(place: tuple[int, ...]) -> None:
        block[place] = sum(factor * _values(message, shape, window) for factor, message in present[place])

    with ThreadPoolExecutor(_threads()) as pool:
        list(pool.map(fill, present))
    return block


def _threads() -> int:
    """ecCodes for Windows is built without thread safety."""
    return 1 if sys.platform == "win32" else min(os.cpu_count() or 1, _MOST_THREADS)


def _values(message: Message, shape: tuple[int, ...], window: tuple) -> np.ndarray:
    missing, alternating = float(np.finfo(np.float32).max), "alternativeRowScanning"
    with eccodes_for(message.path) as eccodes, unpacked(message.path, message.offset, message.length) as handle:
        eccodes.codes_set(handle, "missingValue", missing)
        values = eccodes.codes_get_values(handle).reshape(shape)
        if len(shape) == 2 and eccodes.codes_is_defined(handle, alternating) and eccodes.codes_get(handle, alternating):
            values[1::2] = values[1::2, ::-1]
    values = values[window]
    return np.where(values == missing, np.nan, values)
