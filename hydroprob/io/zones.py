"""This module parses the names of time zones in files, and converts local times to UTC."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from hydroprob.data.steps import DAY
from hydroprob.errors import InputError
from hydroprob.io.options import Options

HOURS: dict[str, float] = {"Z": 0, "UTC": 0, "GMT": 0, "TU": 0, "WET": 0, "WEST": 1, "BST": 1, "EET": 2, "EEST": 3}
HOURS |= {"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "JST": 9, "NZST": 12, "NZDT": 13}
HOURS |= {"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11}
HOURS |= {"NST": -3.5, "NDT": -2.5, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7}
HOURS |= {"MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "HDT": -9}


@dataclass(frozen=True)
class Zone:
    """A time zone and its origin: hours ahead of UTC (one value, or one per time), or a name like Europe/Zurich."""

    rule: np.ndarray | float | str | None = None
    origin: str = ""


@dataclass(frozen=True)
class Clock:
    """How a source's times were read. `hours` is its standard time ahead of UTC, if that is known."""

    hours: float | None = None
    origin: str = ""
    is_local: bool = True

    def __str__(self) -> str:
        if self.hours is None:
            return "no zone is given, so the times stay as they are"
        done = "" if not self.hours else ", kept as local dates" if self.is_local else ", moved to UTC"
        return f"UTC{self.hours:+g} (from {self.origin}){done}".replace("UTC+0 ", "UTC ")


def offset(text: str) -> float:
    """The hours in `+1`, `-0330` or `+05:30`."""
    digits = text[1:].replace(":", "")
    hours = int(digits) if len(digits) < 3 else int(digits[:-2]) + int(digits[-2:]) / 60
    return -hours if text[0] == "-" else hours


def parse(text: str) -> float | str | None:
    """The rule of a zone as files write it: `MEZ`, `UTC+1`, `-03:30`, `5.5` or `Europe/Zurich`. None if unknown."""
    text = re.sub(r" *\(.*", "", text.strip()[:60])
    if re.fullmatch(r"[A-Za-z]+/[\w/+-]+", text):
        try:
            return ZoneInfo(text).key
        except (LookupError, ValueError, OSError):
            return None
    found = re.fullmatch(r"(?:UTC|GMT)? ?([-+]?) ?(?:(\d\d?(?::?\d\d)?)|(\d\d?\.\d+))", text.upper())
    if not found:
        return HOURS.get(text.upper())
    hours = float(found[1] + found[3]) if found[3] else offset((found[1] or "+") + found[2])
    return hours if abs(hours) <= 14 else None


def of_user(options: Options, otherwise: Zone | None = None) -> Zone:
    return (otherwise or Zone()) if options.timezone is None else Zone(options.timezone, f"{options.key}.timezone")


def keeps_dates(local: np.ndarray, options: Options) -> bool:
    """Days keep their dates and their length, whatever the zone. Those of forecasts must begin at midnight."""
    midnight = local[0].astype("datetime64[D]")
    phase = local[0] if options.key == "data" and local.min() < local.max() else midnight
    return not ((local - phase) % DAY).any() and (options.step_hours or 24) == 24


def settle(
    local: np.ndarray, zone: Zone, options: Options, source: object, keep: bool, basins: np.ndarray | None = None
) -> tuple[np.ndarray, Clock]:
    """Convert times to UTC, unless their zone is unknown or `keep` is true."""
    if zone.rule is None:
        return local, Clock()
    if isinstance(zone.rule, str):
        seasons = (pd.Timestamp(2001, month, 15, tz=zone.rule).utcoffset() for month in (1, 7))
        hours = min(each.total_seconds() for each in seasons if each is not None) / 3600
    else:
        hours = float(np.min(zone.rule))
    clock = Clock(hours, zone.origin, keep)
    if keep:
        return local, clock
    if isinstance(zone.rule, str):
        return _from_changing_clocks(local, zone.rule, options.key, source, basins), clock
    return local - np.round(np.multiply(zone.rule, 60)).astype("timedelta64[m]"), clock


def _from_changing_clocks(local: np.ndarray, zone: str, key: str, source: object, ids: np.ndarray | None) -> np.ndarray:
    """Convert times with daylight saving to UTC. In a repeated hour, the earlier row is summer time."""
    rows = pd.DataFrame({"time": local, "series": 0 if ids is None else ids})
    summer = ~rows.duplicated(keep="first" if local[0] <= local[-1] else "last").to_numpy()
    zoned = pd.DatetimeIndex(local).tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if zoned.hasnans:
        raise InputError(
            f"{source}: the clocks of {zone} skipped {pd.Timestamp(local[zoned.isna()][0])}; if the file keeps winter "
            f"time, give its hours ahead of UTC, as in {key}.timezone=1"
        )
    return zoned.tz_convert(None).to_numpy("datetime64[ns]")
