"""GRIB files through ecCodes: an index of the messages, of which only those that are asked for are unpacked."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io.gridded import lazy
from hydroprob.io.gridded.libraries import library

_KEYS = ("paramId", "shortName", "name", "units", "cfName", "stepType", "typeOfLevel", "gridType", "dataType", "centre")
_UPPER_AIR = ("isobaric", "hybrid", "theta", "potentialVorticity", "sigma", "generalVertical", "tropopause", "maxWind")
_TIME = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_AXES = {
    "time": {"standard_name": "forecast_reference_time", **_TIME},
    "step": {"standard_name": "forecast_period", "units": "hours"},
    "number": {"standard_name": "realization"},
}
_MOST_THREADS = 4


class Message(NamedTuple):
    """One field: where it lies, and its reference time (s), the start and end of its step (h) and its member."""

    path: Path
    offset: int
    length: int
    time: int
    start: float
    step: float
    number: int
    in_ensemble: bool


# A field is a sum of messages, each with a factor.
Terms = tuple[tuple[float, Message], ...]


def open_files(paths: list[Path]) -> xr.Dataset:
    """The fields near the ground, on `(time, step, number)` and the grid; an axis of one value becomes a scalar.

    A field that no file holds is NaN. Sums and means have the attribute `GRIB_startStep`: for each `step`, the hour at
    which they begin. Those that restart now and then (0-3, 0-6, 6-9, 6-12 h) are split into steps that do not overlap.
    """
    messages, attrs, grids = _index(paths)
    if not messages:
        raise InputError(f"{paths[0]}: it holds no field near the ground; get `tp` and `2t`")
    grid = next(iter(grids.values()))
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


def _eccodes(path: Path) -> Any:
    return library("eccodes", f"{path}: reading GRIB")


def _handles(path: Path) -> Iterator[int]:
    eccodes = _eccodes(path)
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            try:
                yield handle
            finally:
                eccodes.codes_release(handle)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: the GRIB file is damaged, cut off or unusual ({error}); get it again")


def _index(paths: list[Path]) -> tuple[dict[str, list[Message]], dict[str, dict], dict[str, xr.Dataset]]:
    """Each variable's messages and attributes, and the grid by its checksum."""
    eccodes = _eccodes(paths[0])
    messages: dict[tuple, list[Message]] = {}
    attrs: dict[tuple, dict] = {}
    grids: dict[str, xr.Dataset] = {}
    for path in paths:
        try:
            for handle in _handles(path):
                get = partial(eccodes.codes_get, handle)
                # Means and spreads of an ensemble are not members of it.
                if get("typeOfLevel").startswith(_UPPER_AIR) or eccodes.codes_is_defined(handle, "derivedForecast"):
                    continue
                if (checksum := get("md5GridSection")) not in grids:
                    grids[checksum] = _grid(eccodes, handle)
                    if not grids[checksum].equals(next(iter(grids.values()))):
                        raise InputError(f"{path}: its fields lie on another grid than the first; give one grid")
                kind = (get("cfVarName"), get("typeOfLevel"), get("level"), get("stepType"))
                if kind not in attrs:
                    attrs[kind] = _attributes({key: get(key) for key in _KEYS})
                messages.setdefault(kind, []).append(_message(eccodes, handle, path))
        except eccodes.GribInternalError as error:
            raise _damaged(path, error) from error
    for kind in [kind for kind in messages if kind[-1] == "instant" and (*kind[:-1], "accum") in messages]:
        if not any(message.step for message in messages[kind]):  # A sum over no time at all may be called an instant.
            messages[(*kind[:-1], "accum")] += messages.pop(kind)
    names = _names(list(messages))
    return {names[kind]: own for kind, own in messages.items()}, {names[kind]: attrs[kind] for kind in names}, grids


def _attributes(keys: dict[str, Any]) -> dict[str, Any]:
    attrs = {f"GRIB_{key}": value for key, value in keys.items()} | {"long_name": keys["name"], "units": keys["units"]}
    is_air = keys["shortName"] != "t" or keys["typeOfLevel"] == "heightAboveGround"
    return attrs | ({"standard_name": keys["cfName"]} if keys["cfName"] != "unknown" and is_air else {})


def _names(kinds: list[tuple]) -> dict[tuple, str]:
    """ecCodes' names, with the level and statistic where a name recurs. `t` at the surface is not that of the air."""
    names = {}
    for kind in kinds:
        name, surface, level, statistic = kind
        is_plain = sum(other[0] == name for other in kinds) == 1 and (name != "t" or surface == "heightAboveGround")
        names[kind] = name if is_plain else f"{name}_{surface}{level}_{statistic}"
    return names


def _message(eccodes: Any, handle: int, path: Path) -> Message:
    get = partial(eccodes.codes_get_long, handle)

    def seconds(day: str, clock: str) -> int:
        return int(datetime.strptime(f"{get(day):08}{get(clock):04}", "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp())

    time = seconds("dataDate", "dataTime")
    step = (seconds("validityDate", "validityTime") - time) / 3600
    start = step * get("startStep") / get("endStep") if get("endStep") else step  # in whichever unit the two have
    in_ensemble = bool(eccodes.codes_is_defined(handle, "number"))
    number = get("number") if in_ensemble else 0
    return Message(path, get("offset"), get("totalLength"), time, start, step, number, in_ensemble)


def _grid(eccodes: Any, handle: int) -> xr.Dataset:
    """The cells' centres, on dimensions in the order in which a message holds its values."""
    get = partial(eccodes.codes_get, handle)
    centres = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    dims: tuple[str, ...] = ("values",)
    if eccodes.codes_is_defined(handle, "Ni") and not eccodes.codes_is_missing(handle, "Ni"):
        by_column = get("jPointsAreConsecutive")
        dims, shape = (("x", "y"), (get("Ni"), get("Nj"))) if by_column else (("y", "x"), (get("Nj"), get("Ni")))
        centres = [each.reshape(shape) for each in centres]
    latitude, longitude = (xr.Variable(dims, each) for each in centres)
    if get("gridType") in ("regular_ll", "regular_gg"):
        axes = {"y": ("latitude", latitude.isel(x=0).values), "x": ("longitude", longitude.isel(y=0).values)}
        grid = xr.Dataset(coords=dict(axes[dim] for dim in dims))
    else:
        grid = xr.Dataset(coords={"latitude": latitude, "longitude": longitude})
    grid["latitude"].attrs = {"standard_name": "latitude", "units": "degrees_north"}
    grid["longitude"].attrs = {"standard_name": "longitude", "units": "degrees_east"}
    return grid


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

    def fill(place: tuple[int, ...]) -> None:
        key = tuple(labels[wanted[axis][n]] for (axis, labels), n in zip(axes.items(), place, strict=True))
        if key in fields:
            block[place] = sum(factor * _values(message, shape, window) for factor, message in fields[key])

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        list(pool.map(fill, np.ndindex(block.shape[: len(axes)])))
    return block


def _values(message: Message, shape: tuple[int, ...], window: tuple) -> np.ndarray:
    eccodes, missing = _eccodes(message.path), float(np.finfo(np.float32).max)
    with message.path.open("rb") as file:
        file.seek(message.offset)
        packed = file.read(message.length)
    try:
        handle = eccodes.codes_new_from_message(packed)
        try:
            eccodes.codes_set(handle, "missingValue", missing)
            values = eccodes.codes_get_values(handle).reshape(shape)
            key = "alternativeRowScanning"
            if len(shape) == 2 and eccodes.codes_is_defined(handle, key) and eccodes.codes_get(handle, key):
                values[1::2] = values[1::2, ::-1]
        finally:
            eccodes.codes_release(handle)
    except eccodes.GribInternalError as error:
        raise _damaged(message.path, error) from error
    values = values[window]
    return np.where(values == missing, np.nan, values)
