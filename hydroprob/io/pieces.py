"""This module converts one file's part of a record to a Dataset.

The Dataset has regular time stamps that mark the start of each step, and weather in our units.
"""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from hydroprob.data import limits, records, steps, units
from hydroprob.data.periods import label
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import amounts, candidates, names, record_amounts, uneven_readings
from hydroprob.io.options import Options
from hydroprob.io.series import Part, Series

INPUT = "input:"
_SNOW = re.compile(r"(?i)(?!.*(depth|h.he|height|cover|pack|melt|swe|equiv|frac|flag|albedo)).*(snow|schnee|neige)")


def to_dataset(part: Part, options: Options) -> xr.Dataset:
    """Convert a part to a Dataset. Variables get our names, and further inputs get the prefix `INPUT`."""
    series = part.series | {INPUT + name: each for name, each in part.inputs.items()}
    stamps, series = uneven_readings.on_steps(_on_one_clock(part), series, options)
    axis, step_hours = steps.regular_axis(stamps, part.source, _lone_step(part, options))
    count, step = len(part.basins or [0]), steps.duration(step_hours)
    limits.check("values in memory", count * len(axis), part.source, "choose some data.basins=[...]")
    _warn_of_summer_time(part, axis, step_hours)
    labels = {role: options.stamps_or(each.meaning.stamps, each.stamps_origin) for role, each in series.items()}
    ends = {role: labelled == "end" for role, (labelled, _) in labels.items()}
    early, late = any(ends.values()), not all(ends.values())
    time = axis[0] - early * step + np.arange(len(axis) + (early and late)) * step
    piece = xr.Dataset(coords={"time": time} | ({"basin": part.basins} if part.basins else {}))
    piece.attrs = {"source": part.source, "format": part.format, "step_hours": step_hours, "time_zone": str(part.clock)}
    piece.attrs |= {"unused_columns": names.listed(part.unused), "left_out": "", "utc_offset_hours": part.clock.hours}
    for role, each in series.items():
        values = np.full((count, len(time)), np.nan, dtype=each.values.dtype)
        values[:, (stamps - time[0]) // step - ends[role]] = each.values
        timing = f"each time labels the {labels[role][0]} of its step" if labels[role][0] != "instant" else "instants"
        attrs = {"column": each.column, "timing": f"{timing} (from {labels[role][1]})"}
        piece[role] = ("basin", "time"), *_converted(role, replace(each, values=values), attrs, piece, options)
    unread = [each for each in part.unused if _SNOW.match(each) and "snowfall" not in piece]
    if unread and "precipitation" in piece and names.is_rain(series["precipitation"].column):
        piece.attrs["left_out"] = unread[0]
        warn(f"{part.source}: {unread[0]!r} is not read; if the rain lacks it, name it with data.columns.snowfall")
    return combined(piece).assign({name: _static(each) for name, each in part.attributes.items()})


def _static(values: object) -> tuple:
    return values if isinstance(values, tuple) else ("basin", values)


def _converted(role: str, series: Series, attrs: dict, piece: xr.Dataset, options: Options) -> tuple[np.ndarray, dict]:
    source, step_hours, values = piece.attrs["source"], piece.attrs["step_hours"], series.values
    if role.startswith(INPUT):
        unit = series.unit or "1"
        return values.astype(np.float32), attrs | {
            "units": unit,
            "column_units": unit,
            "units_from": series.unit_origin,
        }
    given, origin = candidates.unit_of(role, series.unit, series.column, options, source)
    attrs |= {"column_units": given, "units_from": origin or series.unit_origin}
    where, name = f"{source}, {series.column!r} (data.units.{role})", candidates.quantity(role)
    if records.is_level(role, given):
        values, unit = records.in_metres(values, given, where), "m"
    elif role in records.FLOWS:
        unit = units.canonical_flow(given, step_hours, where)
    elif role == "snowfall" and not amounts.is_water(
        values, series.column, given, series.meaning.factor != 1, source, "data"
    ):
        piece.attrs["left_out"] = series.column
        values, unit = np.zeros_like(values), ""
    else:
        if name != "temperature":
            values = record_amounts.per_step(role, replace(series, unit=given), attrs, piece, options)
        elif step_hours == 24 and series.meaning.stamps == "instant" and series.meaning.role == "temperature":
            warn(f"{source}: {series.column!r} has one instant a day, which stands for the day's mean")
        values, unit = records.physical_weather(name, values, given, step_hours, source, "data")
    return values.astype(np.float32), attrs | {"units": unit}


def combined(record: xr.Dataset) -> xr.Dataset:
    """Add snowfall to rain, and average the temperature extremes, where both variables of a pair exist."""
    for name in (name for name in candidates.PARTS if name in record and "precipitation" in record):
        rain, other = record["precipitation"], record[name]
        if other.attrs["units"] and names.is_rain(rain.attrs["column"]):
            total = rain.copy(data=rain.values + other.values)
            record = record.assign(
                precipitation=total.assign_attrs(column=f"{rain.attrs['column']} + {other.attrs['column']}")
            )
        record = record.drop_vars(name)
    if set(candidates.EXTREMES) <= set(record):
        low, high = (record[name] for name in candidates.EXTREMES)
        mean = low.copy(data=(low.values + high.values) / 2)
        mean.attrs["column"] = f"mean of {low.attrs['column']} and {high.attrs['column']}"
        mean = record["temperature"].fillna(mean) if "temperature" in record else mean
        record = record.drop_vars(candidates.EXTREMES).assign(temperature=mean)
    return record


def _on_one_clock(part: Part) -> Part:
    """Remove the daylight-saving shift of local days written in UTC, by giving all the winter hour."""
    phases = (part.time - np.datetime64(0, "ns")) % steps.DAY
    if len(hours := np.unique(phases)) != 2 or np.diff(np.sort(part.time)).min() < 23 * HOUR:
        return part
    summer = [each for each in hours if (each + HOUR) % steps.DAY in hours]
    if not summer or np.diff(phases[part.time.argsort()]).astype(bool).mean() > 0.2:
        return part
    warn(f"{part.source}: its days begin an hour earlier in summer, and are all stamped as in winter")
    return replace(part, time=part.time + (phases == summer[0]) * HOUR)


def _lone_step(part: Part, options: Options) -> float:
    """The step of a record with one row, as the daily run may have it."""
    if options.step_hours or len(part.time) != 1:
        return options.step_hours or 24
    if options.lone_step_hours:
        return options.lone_step_hours
    given = [units.parse(options.units.get(role) or each.unit or "") for role, each in part.series.items()]
    rates = [
        unit.seconds / 3600 for unit in given if unit and unit.kind == "depth" and unit.seconds and unit.seconds > 1
    ]
    if not rates and part.time[0] != part.time[0].astype("datetime64[D]"):
        raise InputError(f"{part.source}: one row does not show the time step; give data.step_hours=...")
    return min([*rates, 24])


def _warn_of_summer_time(part: Part, axis: np.ndarray, step_hours: float) -> None:
    if step_hours > 1 or part.clock.hours is not None or len(axis) == len(part.time):
        return
    stamps = np.sort(part.time)
    step = steps.duration(step_hours)
    for skipped in (stamps[:-1][np.diff(stamps) == HOUR + step] + step).astype("datetime64[s]").tolist():
        if skipped.weekday() == 6 and skipped.month in (3, 4, 9, 10) and skipped.hour in (1, 2, 3):
            warn(f"{part.source}: {label(skipped)} is skipped, as when clocks change; if they did, give data.timezone")
            return
