"""Precipitation and evaporation in records: from what a source has summed to what fell in each step."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import amounts
from hydroprob.io.amounts import Evidence, Totals
from hydroprob.io.options import Options
from hydroprob.io.series import Series

# Packing and rounding let a running total fall by about this much.
_NOISE_MM = 0.02


def per_step(role: str, series: Series, attrs: dict, piece: xr.Dataset, options: Options) -> np.ndarray:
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
