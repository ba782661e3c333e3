"""This module finds the period that each value of a weather forecast covers, and the mean over that period."""

import re

import numpy as np
import xarray as xr

from hydroprob.data import records, units
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import amounts, candidates
from hydroprob.io.amounts import SINCE_START, Evidence, Totals
from hydroprob.io.options import Options

AMOUNTS = ("precipitation", "pet", *candidates.PARTS)
# Packing and interpolation let an accumulated amount fall by about this much.
_NOISE_MM = 0.1
# Machine-learning and spectral weather models produce slightly negative precipitation.
_LEAST_MM_A_DAY = -5.0
_WHOLE, _BUCKETS = Totals(SINCE_START), Totals(6)


class TotalsJudge:
    """Detects whether amounts are running totals, since the start of the forecast or within GEFS's 6-hour buckets."""

    def __init__(self, options: Options) -> None:
        self.told = options.accumulated
        self.totals: Totals | None = None
        self._seen = {_WHOLE: Evidence(), _BUCKETS: Evidence()}

    def weigh(self, batch: list[xr.DataArray]) -> None:
        """Add a batch to the evidence and update `totals`. Running totals never fall, but other amounts often do."""
        open_ = [each for each in batch if _is_summed(each) and each.size and not each.attrs.get("declared")]
        open_ = [each for each in open_ if each.attrs["statistic"] != "accumulated"]
        open_ = [each for each in open_ if each.name == "precipitation"] or open_
        for each in open_:
            depth, ends = _signed(each) * _depth(each).size, each["lead_time"].values / HOUR
            for totals in self._seen:
                self._seen[totals] += Evidence.of(depth, ends, totals, _NOISE_MM)
        if self.told is not None and self.told is not True:
            self.totals = Totals(self.told) if self.told else None
        elif open_ or self.told:
            self.totals = self._verdict(open_[0] if open_ else None)

    def _verdict(self, example: xr.DataArray | None) -> Totals | None:
        whole, buckets = self._seen[_WHOLE], self._seen[_BUCKETS]
        column = "" if example is None else example.attrs["column"]
        is_usual = bool(self.told or re.match("(?i)(tp|apcp)(?![a-z])", column))
        is_enough = buckets.rises >= 1 if is_usual else buckets.rises >= 12 and buckets.stays
        if buckets.resets and buckets.never_falls and is_enough:
            return _BUCKETS
        if self.told or example is None:
            return _WHOLE
        if whole.falls > 0.25 * whole.rises or whole == Evidence() or (whole.falls and whole.rises < 12):
            return None
        if whole.never_falls and (whole.rises >= 12 or is_usual):
            return _WHOLE
        raise InputError(
            f"{example.attrs['source']}: is {column!r} the amount in each step, or the sum since the forecast began? "
            "Give weather.accumulated=false or true"
        )


def _depth(amount: xr.DataArray) -> units.Unit:
    name = candidates.quantity(str(amount.name))
    return units.depth_unit(amount.attrs["units"], f"{amount.attrs['source']}, {amount.name} (weather.units.{name})")


def _is_summed(variable: xr.DataArray) -> bool:
    return variable.name in AMOUNTS and not _depth(variable).seconds


def _signed(variable: xr.DataArray) -> np.ndarray:
    """Return the values in our sign convention, with lead time as the last axis."""
    values = np.moveaxis(variable.values, 2, -1).astype(float) * variable.attrs.get("factor", 1)
    return -values if amounts.is_downward(variable.attrs["column"], values) else values


def is_wanted(variable: xr.DataArray) -> bool:
    """Return whether to use a variable. Snowfall is used only if it is a water equivalent."""
    about = variable.attrs
    return variable.name != "snowfall" or amounts.is_water(
        _signed(variable), about["column"], about["units"], about.get("factor", 1) != 1, about["source"], "weather"
    )


def of(variable: xr.DataArray, judge: TotalsJudge, options: Options) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means in our units, with the leads last, and the hours at which their intervals start and end.

    What is done to the values is added to the variable's attribute `timing`.
    """
    name, about = candidates.quantity(str(variable.name)), variable.attrs
    ends, values, unit = variable["lead_time"].values / HOUR, _signed(variable), about["units"]
    if amounts.is_downward(about["column"], variable.values):
        about["timing"] += "; sign reversed"
    starts = np.array([about.get("starts", {}).get(end, np.nan) for end in ends])
    spacings, summed = np.diff(ends), _is_summed(variable)
    lengths = np.concatenate([[min(ends[0], *spacings[:1], *([] if len(spacings) else [24]))], spacings])
    if totals := _totals(variable, starts, judge, options):
        values, lengths = totals.amounts(values, ends, 0), np.diff(ends, prepend=0)
        if totals.period != SINCE_START:  # After a gap, a total reaches back only to the start of its bucket.
            lengths = np.minimum(lengths, (ends - 1e-9) % totals.period + 1e-9).round(6)
    elif np.isfinite(starts).all():
        carries_on = np.diff(starts, prepend=np.nan) == 0 if summed else np.zeros(len(ends), bool)
        values = np.where(carries_on, np.maximum(np.diff(values, prepend=0), 0), values)
        lengths = np.where(carries_on, lengths, ends - starts)
    elif about["statistic"] == "instant" and not summed:
        if (spacings != (options.step_hours or 24)).any():
            values = (values + np.concatenate([values[..., :1], values[..., :-1]], axis=-1)) / 2
        elif name == "temperature" and lengths[-1] == 24:
            warn(f"{about['source']}: it has one temperature a day, which stands for the mean of the day before it")
    elif about.get("window_hours"):
        lengths = np.full(len(ends), about["window_hours"])
    elif (np.diff(spacings) < 0).any():  # Steps may lengthen with the lead. If they shorten again, one is missing.
        lengths = np.minimum(lengths, np.minimum.accumulate(lengths[::-1])[::-1])
    kept = (lengths > 0) & (ends > 0)
    values, ends, lengths = values[..., kept], ends[kept], lengths[kept]
    if name != "temperature":
        depth = _depth(variable)
        values, unit = values * depth.size * 24 / (depth.seconds / 3600 if depth.seconds else lengths), "mm/d"
        if np.nansum(values) > 0:
            values = np.where((values < 0) & (values > _LEAST_MM_A_DAY), 0, values)
    values = records.physical_weather(name, values, unit, float(lengths.min(initial=24)), about["source"], "weather")[0]
    return values, ends - lengths, ends


def _totals(variable: xr.DataArray, starts: np.ndarray, judge: TotalsJudge, options: Options) -> Totals | None:
    about, summed = variable.attrs, _is_summed(variable)
    if variable.name not in AMOUNTS:
        return None
    if about["statistic"] == "accumulated" or (summed and len(starts) > 1 and (starts == 0).all()):
        totals, origin = _WHOLE, "said by the file"
    elif judge.totals and (options.accumulated or (summed and not about.get("declared"))):
        totals, origin = judge.totals, "weather.accumulated" if options.accumulated else "seen in the values"
    else:
        return None
    if not summed:
        raise InputError(
            f"{about['source']}: a sum since the issue cannot be in {about['units']}; give "
            f"weather.units.{candidates.quantity(str(variable.name))}=mm"
        )
    about["timing"] += f"; {totals} ({origin})"
    return totals
