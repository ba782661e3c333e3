"""This module converts the accumulated precipitation and evaporation of a record to amounts per time step."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.data.periods import label
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import amounts
from hydroprob.io.amounts import Evidence, Totals
from hydroprob.io.options import Options
from hydroprob.io.series import Series

# Packing and rounding let a running total fall by about this much.
_NOISE_MM = 0.02
_LARGEST_JITTER_MM = 0.15  # A counter that falls by more has been emptied, or has lost water.
# A counter above this that drops for one reading and is then back was not read properly. No rain would fill it so fast.
_LEAST_BEFORE_DROPOUT_MM = 50
# This many values at the same longer spacing indicate a longer time step, not chance gaps.
_SUMS_ON_END = 12


def per_step(role: str, series: Series, attrs: dict, piece: xr.Dataset, options: Options) -> np.ndarray:
    """Return the amount in each time step, in our sign convention. The attribute `timing` notes each conversion."""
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
            if values.shape[-1] == 1:
                warn(f"{source}: one reading of a running total gives no rain; begin the file one step earlier")
            return np.stack([_increments(row * unit.size) / unit.size for row in values])
        return totals.amounts(values, ends, ends[0] - step_hours)
    if not series.meaning.hours:
        return _without_longer_sums(values, series.column, piece)
    if step_hours > 1 and (values > 0).any():
        _check_coverage(role, series, ends, step_hours, source, options)
    return np.maximum(values, 0)


def _increments(counter: np.ndarray) -> np.ndarray:
    """Return the rain in each step from a counter's readings in mm. It is unknown where the counter was emptied."""
    counter = counter.astype(float)
    before, after = np.append(np.nan, counter[:-1]), np.append(counter[1:], np.nan)
    is_dropout = (counter < before - _LARGEST_JITTER_MM) & (after >= before - _NOISE_MM) & (counter < 0.5 * before)
    counter = np.where(is_dropout & (before > _LEAST_BEFORE_DROPOUT_MM), before, counter)
    change = np.diff(counter, prepend=np.nan)
    is_unknown = ~(change >= -_LARGEST_JITTER_MM)
    # A weighing gauge jitters. Only what exceeds the highest reading since the last break is rain.
    highest = pd.Series(counter).groupby(np.cumsum(is_unknown)).cummax().to_numpy()
    return np.where(is_unknown, np.nan, np.diff(highest, prepend=np.nan))


def _without_longer_sums(values: np.ndarray, column: str, piece: xr.Dataset) -> np.ndarray:
    """A depth that is given only every so many steps for a long time is the sum of a longer step, and is left out."""
    if not np.isnan(values).any():
        return values
    values = values.copy()
    for row in values:
        known = np.flatnonzero(~np.isnan(row))
        spacings = np.diff(known)
        starts = np.flatnonzero(np.diff(spacings, prepend=0))
        lengths = np.diff(starts, append=len(spacings))
        is_longer = (spacings[starts] > 1) & (lengths >= _SUMS_ON_END)
        for start, length in zip(starts[is_longer], lengths[is_longer], strict=True):
            row[known[start : start + length + 1]] = np.nan
            first, last = piece["time"].values[known[[start, start + length]]]
            warn(
                f"{piece.attrs['source']}: from {label(first)} to {label(last)}, {column!r} has a value only every "
                f"{steps.in_words(spacings[start] * piece.attrs['step_hours'])}, so these are sums over longer steps "
                "and are left out; to use them, give that period as a file of its own"
            )
    return values


def _running_totals(
    role: str, depth: np.ndarray, ends: np.ndarray, series: Series, piece: xr.Dataset, options: Options
) -> Totals | None:
    """Detect running totals. More evidence is required for formats in which they are unusual."""
    hours, told = series.meaning.hours, options.accumulated
    if len(ends) < 2:
        return Totals(amounts.SINCE_START) if told is True and not hours and role == "precipitation" else None
    may_be_counter = role == "precipitation" and not hours and not told
    if piece.attrs["step_hours"] == 24 and not told:
        return _announced(Totals(amounts.SINCE_START), series, piece) if may_be_counter and is_counter(depth) else None
    if (hours or told) and "totals" in piece.encoding:
        return piece.encoding["totals"]
    totals = Totals(24 if told in (None, True) else told, 0 if hours else amounts.hour_of_reset(depth, ends))
    totals = replace(totals, phase=totals.phase % totals.period)
    seen = Evidence.of(depth, ends, totals, _NOISE_MM)
    if told:
        never_resets = (
            told is True and not hours and (not seen.never_falls or not seen.resets or ends[1] - ends[0] == 24)
        )
        return Totals(amounts.SINCE_START) if never_resets else totals
    if hours:
        least = {24: 0, 1: 24}.get(hours, 6)  # type: ignore[call-overload]
        never_falls = seen.never_falls or (role == "pet" and seen.falls < 0.1 * seen.rises)
        has_risen = seen.rises or seen.resets
        return totals if never_falls and has_risen and seen.rises + seen.stays >= least else None
    if (
        may_be_counter
        and is_counter(depth)
        and (not seen.never_falls or seen.resets < 0.75 * _days_after_rain(depth, ends, totals))
    ):
        return _announced(Totals(amounts.SINCE_START), series, piece)
    if may_be_counter and seen.never_falls and min(seen.rises, seen.stays) >= 6 and seen.resets:
        return _announced(totals, series, piece)
    return None


def _days_after_rain(depth: np.ndarray, ends: np.ndarray, totals: Totals) -> int:
    """Count the restarts of the daily total that follow a wet step, since only those would be visible."""
    return int(((depth[..., :-1] > _NOISE_MM) & ~totals.carries_on(ends)).sum())


def is_counter(depth: np.ndarray) -> bool:
    """Whether the values rise and then stay, as a gauge's counter does. Rain falls back as often as it rises.

    A counter may be emptied now and then, and a weighing gauge loses a little by evaporation.
    """
    before, change = depth[..., :-1], np.diff(depth)
    is_wet = (before > _NOISE_MM) & ~np.isnan(change)
    before, change = before[is_wet], change[is_wet]
    is_emptied = change < -0.2 * before
    rises, losses = change[change > _NOISE_MM], -change[(change < 0) & ~is_emptied]
    stays = int((np.abs(change) <= _NOISE_MM).sum())
    return min(len(rises), stays) >= 4 and is_emptied.sum() <= 0.15 * len(rises) and losses.sum() <= 0.3 * rises.sum()


def _announced(totals: Totals, series: Series, piece: xr.Dataset) -> Totals:
    warn(
        f"{piece.attrs['source']}: {series.column!r} is read as accumulated, in {totals}; else give "
        "data.accumulated=false"
    )
    return totals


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
