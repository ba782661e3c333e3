"""From a file's share of a record to a Dataset: a regular axis of step starts, and weather in our units."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits, records, steps, units
from hydroprob.data.periods import label
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import amounts, candidates, names
from hydroprob.io.amounts import Evidence, Totals
from hydroprob.io.options import Options
from hydroprob.io.series import Part, Series

INPUT = "input:"
# Packing and rounding let a running total fall by about this much.
_NOISE_MM = 0.02
_SNOW = re.compile(r"(?i)(?!.*(depth|h.he|height|cover|pack|melt|swe|equiv|frac|flag|albedo)).*(snow|schnee|neige)")


def to_dataset(part: Part, options: Options) -> xr.Dataset:
    """The variables have our names, and further inputs theirs behind `INPUT`."""
    series = part.series | {INPUT + name: each for name, each in part.inputs.items()}
    stamps, series = _resampled(part, series, options)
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
        timing = f"stamped at the {labels[role][0]} of a step" if labels[role][0] != "instant" else "instants"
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
    if role in records.FLOWS:
        unit = units.canonical_flow(given, step_hours, where)
    elif role == "level":
        values, unit = records.in_metres(values, given, where), "m"
    elif role == "snowfall" and not amounts.is_water(
        values, series.column, given, series.meaning.factor != 1, source, "data"
    ):
        piece.attrs["left_out"] = series.column
        values, unit = np.zeros_like(values), ""
    else:
        if name != "temperature":
            values = _per_step(role, replace(series, unit=given), attrs, piece, options)
        elif step_hours == 24 and series.meaning.stamps == "instant" and series.meaning.role == "temperature":
            warn(f"{source}: {series.column!r} has one instant a day, which stands for the day's mean")
        values, unit = records.physical_weather(name, values, given, step_hours, source, "data")
    return values.astype(np.float32), attrs | {"units": unit}


def _per_step(role: str, series: Series, attrs: dict, piece: xr.Dataset, options: Options) -> np.ndarray:
    """An amount with our sign, for each step alone. What was done is added to the attribute `timing`."""
    source, step_hours = piece.attrs["source"], piece.attrs["step_hours"]
    values = series.values * series.meaning.factor if series.meaning.factor != 1 else series.values
    if amounts.is_downward(series.column, values):
        values, attrs["timing"] = (
            np.maximum(-values, 0) if step_hours == 24 else -values,
            attrs["timing"] + "; sign reversed",
        )
    unit = units.parse(series.unit or "")
    if unit is None or unit.kind != "depth" or unit.seconds or options.accumulated is False:
        return np.maximum(values, 0) if series.meaning.hours else values
    ends = (piece["time"].values - np.datetime64(0, "ns")) / HOUR + step_hours
    if totals := _running_totals(role, values * unit.size, ends, series, piece, options):
        attrs["timing"] += f"; {totals} ({'data.accumulated' if options.accumulated else 'seen in the values'})"
        piece.encoding["totals"] = totals
        if totals.period == amounts.SINCE_START:  # A gauge's counter, which is emptied now and then.
            change = np.diff(values, prepend=np.nan)
            return np.where(change * unit.size < -_NOISE_MM, np.nan, np.maximum(change, 0))
        return totals.amounts(values, ends, ends[0] - step_hours)
    if series.meaning.hours and step_hours > 1 and (values > 0).any():
        _check_coverage(role, series, ends, step_hours, source, options)
    return np.maximum(values, 0) if series.meaning.hours else values


def _running_totals(
    role: str, depth: np.ndarray, ends: np.ndarray, series: Series, piece: xr.Dataset, options: Options
) -> Totals | None:
    """The less a format leads one to expect running totals, the more evidence they need."""
    hours, told = series.meaning.hours, options.accumulated
    if len(ends) < 2 or (piece.attrs["step_hours"] == 24 and not told):
        return None
    if (hours or told) and "totals" in piece.encoding:
        return piece.encoding["totals"]
    totals = Totals(24 if told in (None, True) else told, 0 if hours else amounts.hour_of_reset(depth, ends))
    totals = replace(totals, phase=totals.phase % totals.period)
    seen = Evidence.of(depth, ends, totals, _NOISE_MM)
    if told:
        is_counter = told is True and not hours and (not seen.never_falls or not seen.resets or ends[1] - ends[0] == 24)
        return Totals(amounts.SINCE_START) if is_counter else totals
    if hours:
        least = {24: 0, 1: 24}.get(hours, 6)  # type: ignore[call-overload]
        never_falls = seen.never_falls or (role == "pet" and seen.falls < 0.1 * seen.rises)
        has_risen = seen.rises or seen.resets
        return totals if never_falls and has_risen and seen.rises + seen.stays >= least else None
    if role == "precipitation" and seen.never_falls and min(seen.rises, seen.stays) >= 6 and seen.resets:
        warn(
            f"{piece.attrs['source']}: {series.column!r} is read as accumulated, in {totals}; else give "
            "data.accumulated=false"
        )
        return totals
    return None


def _check_coverage(
    role: str, series: Series, ends: np.ndarray, step_hours: float, source: str, options: Options
) -> None:
    """Sums of ERA5 that lie further apart than an hour leave out the hours between them."""
    is_daily = step_hours == 24 and ends[0] % 24 == 0
    if is_daily and (options.stamps or series.meaning.hours == 24):
        return
    if is_daily and math.isnan(series.meaning.hours or 0):
        warn(
            f"{source}: {series.column!r} is read as ERA5-Land's total of the day before its stamp. For sums that "
            "begin at their stamp give data.stamps=start; ERA5's own value at 00 UTC covers one hour only"
        )
        return
    summed = "data.stamps=start if they are daily sums" if is_daily else "data.accumulated=false if you summed them"
    raise InputError(
        f"{source}: ERA5's {series.column!r} covers one hour, but its values lie {steps.in_words(step_hours)} apart; "
        f"get every hour, or give data.units.{role}={series.unit}/h to let each stand for its step, or {summed}"
    )


def combined(record: xr.Dataset) -> xr.Dataset:
    """With snow added to rain, and the mean of the extremes as temperature, as far as both of a pair are there."""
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


def _resampled(part: Part, series: dict[str, Series], options: Options) -> tuple[np.ndarray, dict[str, Series]]:
    """Readings at uneven times, as loggers take them, averaged over the step that the user asks for."""
    spacings = np.diff(np.sort(part.time))
    if not options.step_hours or not len(spacings) or not (spacings % pd.Series(spacings).mode().to_numpy()[0]).any():
        return part.time, series
    step = steps.duration(options.step_hours)
    if any(candidates.quantity(role) in ("precipitation", "pet") for role in series) or np.median(spacings) >= step:
        return part.time, series
    starts = part.time - (part.time - np.datetime64(0, "ns")) % step
    stamps = np.unique(starts)
    is_over = part.time.max() + np.median(spacings) >= stamps[-1] + step
    stamps = stamps if is_over or len(stamps) == 1 else stamps[:-1]
    means = {role: pd.DataFrame(each.values.T).groupby(starts).mean().to_numpy().T for role, each in series.items()}
    return stamps, {role: replace(each, values=means[role][:, : len(stamps)]) for role, each in series.items()}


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


def _warn_of_summer_time(part: Part, axis: np.ndarray, step_hours: float) -> None:
    if step_hours > 1 or part.clock.hours is not None or len(axis) == len(part.time):
        return
    stamps = np.sort(part.time)
    step = steps.duration(step_hours)
    for skipped in (stamps[:-1][np.diff(stamps) == HOUR + step] + step).astype("datetime64[s]").tolist():
        if skipped.weekday() == 6 and skipped.month in (3, 4, 9, 10) and skipped.hour in (1, 2, 3):
            warn(f"{part.source}: {label(skipped)} is skipped, as when clocks change; if they did, give data.timezone")
            return
