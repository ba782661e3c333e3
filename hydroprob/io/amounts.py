"""This module handles running totals, the sign of evaporation, and snowfall, for both records and forecasts.

Time is the last axis here, depths are in mm, and `ends` are the hours at which the steps end.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from hydroprob.data import units
from hydroprob.errors import warn

SINCE_START = math.inf
_SNOW_DEPTHS = ("cm", "in", "ft")


@dataclass(frozen=True)
class Totals:
    """Running totals that restart every `period` hours, at the hour `phase`."""

    period: float
    phase: float = 0

    def carries_on(self, ends: np.ndarray) -> np.ndarray:
        """For each step but the first, whether its total includes the one before."""
        if self.period == SINCE_START:
            return np.ones(len(ends) - 1, bool)
        return np.diff(np.ceil((ends - self.phase) / self.period - 1e-9)) == 0

    def amounts(self, totals: np.ndarray, ends: np.ndarray, first_start: float) -> np.ndarray:
        """What fell in each step. The first is not known if its total began before `first_start`."""
        totals = np.maximum(totals, 0)
        if self.period == SINCE_START:
            return np.diff(np.where(np.isnan(totals), np.nan, np.fmax.accumulate(totals, axis=-1)), prepend=0)
        later = np.where(self.carries_on(ends), np.diff(totals), totals[..., 1:])
        is_whole = (first_start - self.phase) % self.period == 0
        first = totals[..., :1] if is_whole else np.where(totals[..., :1] == 0, 0, np.nan)
        return np.maximum(np.concatenate([first, later], axis=-1), 0)

    def __str__(self) -> str:
        if self.period == SINCE_START:
            return "running totals since the start"
        return f"running totals that begin anew every {self.period:g} h from {self.phase:02g}:00"


@dataclass(frozen=True)
class Evidence:
    """Counts that show whether amounts are running totals.

    `rises`, `stays` and `falls` count the changes within an accumulation period, where a running total cannot fall.
    `resets` counts the falls between two periods. Only steps that follow a wet step are counted.
    """

    rises: int = 0
    stays: int = 0
    falls: int = 0
    resets: int = 0

    @classmethod
    def of(cls, depth: np.ndarray, ends: np.ndarray, totals: Totals, noise: float) -> "Evidence":
        change, is_wet, carries_on = np.diff(depth), depth[..., :-1] > noise, totals.carries_on(ends)
        within, across = change[is_wet & carries_on], change[is_wet & ~carries_on]
        counts = (within > noise, np.abs(within) <= noise, within < -noise, across < -noise)
        return cls(*(int(each.sum()) for each in counts))

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def never_falls(self) -> bool:
        return self.falls <= 0.002 * self.rises


def hour_of_reset(depth: np.ndarray, ends: np.ndarray) -> float:
    """The hour of the day after which amounts fall most."""
    falls = np.nansum(np.maximum(-np.diff(depth), 0).reshape(-1, len(ends) - 1), axis=0)
    hours, which = np.unique(ends[:-1] % 24, return_inverse=True)
    return float(hours[np.bincount(which, falls).argmax()])


def is_downward(name: str, values: np.ndarray) -> bool:
    """Return whether evaporation has ECMWF's sign convention, in which it is negative."""
    return bool(re.match(r"(?i)pev(?![a-z])", name)) and np.nansum(values) < 0


def is_water(snow: np.ndarray, column: str, unit: str, is_converted: bool, source: str, key: str) -> bool:
    """Return whether a snow variable is snowfall as water equivalent, and not new snow depth or the snowpack."""
    parsed = units.parse(unit)
    if not (snow > 0).any():
        return parsed is not None and parsed.kind == "depth"
    before, after = snow[..., :-1], snow[..., 1:]
    lasting = (before > 0) & (np.abs(after - before) < 0.2 * before)
    if parsed is None or parsed.kind != "depth" or (parsed.name.split()[-1] in _SNOW_DEPTHS and not is_converted):
        reason = f"in {unit} it may be the depth of snow, not of water"
    elif lasting.sum() > max(20, 0.6 * (before > 0).sum()) and not is_converted and not parsed.seconds:
        reason = "it changes as slowly as a snowpack"
    else:
        if is_converted:
            warn(f"{source}: {column!r} is a depth of snow, and is added to the rain as water, by its source's ratio")
        return True
    warn(
        f"{source}: {column!r} is left out of the precipitation, since {reason}; if the rain lacks it, give their sum "
        f"as {key}.columns.precipitation"
    )
    return False
