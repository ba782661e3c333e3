"""What every reader of records hands over: series with their stamps and units as the file has them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import limits, records, steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn
from hydroprob.io import names
from hydroprob.io.options import Options

ROLES = (*records.SERIES, "temperature_min", "temperature_max")


@dataclass
class Series:
    """`values[basin, time]`, and the heading that they stood under."""

    values: np.ndarray
    unit: str | None
    column: str
    ends: bool = False


@dataclass
class Part:
    """One file's share of a record. `basins` is None if the file names none. Times are distinct, in any order."""

    source: str
    format: str
    basins: list[str] | None
    time: np.ndarray
    series: dict[str, Series]
    attributes: dict[str, Any] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)


def unit_of(role: str, said: str | None, column: str, options: Options, source: str, quiet: bool = False) -> str:
    """The user's unit, else the file's. Only weather has a usual unit to fall back on."""
    name = role.removesuffix("_min").removesuffix("_max")
    key = f"{options.key}.units" + ("" if options.key == "forecasts" else f".{name}")
    if given := options.units.get(role) or options.units.get(name):
        if said and units.parse(said) and units.parse(given) not in (None, units.parse(said)):
            warn(f"{source}: {column!r} is read as {key}={given}, though the file says {said}")
        return given
    if said:
        return said
    if name not in records.WEATHER:
        raise InputError(
            f"{source}: the unit of flow in {column!r} is not given; set {key}= to m3/s, l/s, cfs, mm/d or another"
        )
    usual = "degC" if name == "temperature" else "mm"
    if not quiet:
        warn(f"{source}: {column!r} has no unit and is read as {usual.replace('mm', 'mm per step')}; else give {key}")
    return usual


def to_dataset(part: Part, options: Options) -> xr.Dataset:
    """A part on a regular axis of step starts, with its weather in our units."""
    series = dict(part.series)
    if "temperature" in series or not {"temperature_min", "temperature_max"} <= set(series):
        part.unused += [series.pop(role).column for role in ("temperature_min", "temperature_max") if role in series]
    if not series:
        raise InputError(
            f"{part.source}: none of {names.listed(part.unused) or 'its columns'} was recognised as flow or weather; "
            "name them, as in data.columns.discharge=..."
        )
    axis, step_hours = steps.regular_axis(part.time, part.source, _lone_step(part, options))
    count = len(part.basins or [0])
    limits.check("values in memory", count * len(axis), part.source, "choose some data.basins=[...]")
    _warn_of_summer_time(part, axis, step_hours, options)
    step = steps.duration(step_hours)
    ends = {role: options.stamps == "end" if options.stamps else each.ends for role, each in series.items()}
    early, late = any(ends.values()), not all(ends.values())
    start = axis[0] - early * step
    time = start + np.arange(len(axis) + (early and late)) * step
    variables = {}
    for role, each in series.items():
        unit = unit_of(role, each.unit, each.column, options, part.source)
        values = np.full((count, len(time)), np.nan, dtype=each.values.dtype)
        values[:, (part.time - start) // step - ends[role]] = each.values
        attrs = {"column": each.column, "column_units": unit}
        if role in records.FLOWS:
            unit = units.canonical_flow(unit, step_hours, f"{part.source}, {each.column!r} (data.units.{role})")
        else:
            values, unit = records.physical_weather(role.split("_")[0], values, unit, step_hours, part.source, "data")
        variables[role] = xr.Variable(("basin", "time"), values.astype(np.float32), {**attrs, "units": unit})
    if "temperature_min" in variables:
        low, high = variables.pop("temperature_min"), variables.pop("temperature_max")
        column = f"mean of {low.attrs['column']} and {high.attrs['column']}"
        variables["temperature"] = xr.Variable(
            low.dims, (low.values + high.values) / 2, {**low.attrs, "column": column}
        )
    statics = {name: each if isinstance(each, tuple) else ("basin", each) for name, each in part.attributes.items()}
    about = {"source": part.source, "format": part.format, "step_hours": step_hours}
    coords: Mapping[str, Any] = {"time": time} | ({"basin": part.basins} if part.basins else {})
    return xr.Dataset(variables | statics, coords, about | {"unused_columns": names.listed(part.unused)})


def _lone_step(part: Part, options: Options) -> float:
    """The step of a record with one row, as the daily run may have it."""
    if options.step_hours or len(part.time) != 1:
        return options.step_hours or 24
    given = [units.parse(options.units.get(role) or each.unit or "") for role, each in part.series.items()]
    rates = [
        unit.seconds / 3600 for unit in given if unit and unit.kind == "depth" and unit.seconds and unit.seconds > 1
    ]
    if not rates and part.time[0] != part.time[0].astype("datetime64[D]"):
        raise InputError(f"{part.source}: one row does not show the time step; give data.step_hours=...")
    return min([*rates, 24])


def _warn_of_summer_time(part: Part, axis: np.ndarray, step_hours: float, options: Options) -> None:
    if step_hours > 1 or options.timezone is not None or len(axis) == len(part.time):
        return
    stamps = np.sort(part.time)
    step = steps.duration(step_hours)
    for skipped in (stamps[:-1][np.diff(stamps) == steps.HOUR + step] + step).astype("datetime64[s]").tolist():
        if skipped.weekday() == 6 and skipped.month in (3, 4, 9, 10) and skipped.hour in (1, 2, 3):
            warn(f"{part.source}: {label(skipped)} is skipped, as when clocks change; if they did, give data.timezone")
            return
