"""This module parses the windows over which volumes are requested, and the units of volume."""

import calendar
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.data import periods, steps, units
from hydroprob.errors import InputError

LONGEST_DAYS = 366  # a window ends no further from the issue time
_ACRE_FOOT = 43_560 * 0.3048**3
CUBIC_METRES = {
    "m3": 1.0, "ML": 1e3, "GL": 1e6, "hm3": 1e6, "km3": 1e9, "ft3": 0.3048**3, "acre-ft": _ACRE_FOOT,
    "kaf": 1e3 * _ACRE_FOOT,
}  # fmt: skip
MILLIMETRES = {"mm": 1.0, "in": 25.4}
_SPELLINGS = {"mm3": "hm3", "mcm": "hm3", "millionm3": "hm3", "af": "acre-ft", "acrefeet": "acre-ft", "taf": "kaf"}
_MONTHS = {name.lower(): n for names in (calendar.month_name, calendar.month_abbr) for n, name in enumerate(names) if n}
_FORMS = "a last lead, [first,last] leads, or two dates, as in volumes=[3,[4,10],[04-01,07-31],[2025-04-01,2025-07-31]]"


def volume_unit(given: str | None, flow_unit: str) -> str:
    """Return the standard spelling of `given`, or by default the unit of volume that suits `flow_unit`."""
    if given is None:
        usual = {"cfs": "acre-ft", "kcfs": "kaf", "ML": "ML", "GL": "GL", "in": "in"}
        return usual.get(flow_unit.partition("/")[0], "hm3" if units.is_volume(flow_unit) else "mm")
    known = {re.sub(r"\W", "", name).lower(): name for name in (*CUBIC_METRES, *MILLIMETRES)} | _SPELLINGS
    if (spelled := re.sub(r"[\W_]", "", str(given).replace("³", "3")).lower()) not in known:
        raise InputError(f"volume_units={given} is not known; use {', '.join((*CUBIC_METRES, *MILLIMETRES))}")
    return known[spelled]


def volume_factor(flow_unit: str, unit: str, area_km2: np.ndarray) -> np.ndarray:
    """Return the volume [basin], in `unit`, of one day at a flow of one `flow_unit`."""
    rate, size = ("mm/d", MILLIMETRES[unit]) if unit in MILLIMETRES else ("m3/d", CUBIC_METRES[unit])
    return np.broadcast_to(
        units.flow_factor(flow_unit, rate, area_km2, 24, f"volume_units={unit}") / size, len(area_km2)
    )


@dataclass(frozen=True)
class VolumeWindow:
    """Describes a window from `first` to `last` inclusive: two leads, two times, or two yearly (month, day)."""

    name: str
    first: Any
    last: Any

    def leads(self, issue_time: np.ndarray, step_hours: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the window's first and last lead [issue]. A yearly window is the next one that has not ended."""
        if isinstance(self.first, int):
            return np.full(len(issue_time), self.first), np.full(len(issue_time), self.last)
        first, last, step = self.first, self.last, steps.duration(step_hours)
        if isinstance(first, tuple):
            years = range(pd.Timestamp(issue_time.min()).year - 1, pd.Timestamp(issue_time.max()).year + 2)
            starts = np.array([_day(year - (first > last), *first) for year in years])
            ends = np.array([_day(year, *last) for year in years]) + steps.DAY - np.timedelta64(1, "ns")
            coming = np.searchsorted(ends, issue_time + step)
            first, last = starts[coming], ends[coming]
        return -((issue_time - first) // step), (last - issue_time) // step


def _day(year: int, month: int, day: int) -> np.datetime64:
    return np.datetime64(f"{year}-{month:02}-{min(day, calendar.monthrange(year, month)[1]):02}", "ns")


def volume_windows(given: Any, step_hours: float) -> list[VolumeWindow]:
    """Parse `volumes=`, which is one window, a list of them, or a dictionary of them by name."""
    if isinstance(given, Mapping):
        return [
            VolumeWindow(str(name), it.first, it.last)
            for name, each in given.items()
            for it in [_one(each, step_hours)]
        ]
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [] if given is None else [given]
    if len(listed) == 2 and not any(
        isinstance(each, int | np.integer | list | tuple) or "/" in str(each) for each in listed
    ):
        listed = [listed]  # two dates are one window
    windows = [_one(each, step_hours) for each in listed]
    if len({each.name for each in windows}) < len(windows):
        raise InputError(f"volumes={given} has one window twice; remove one")
    return windows


def _one(given: Any, step_hours: float) -> VolumeWindow:
    ends: list[Any] = (
        given.split("/") if isinstance(given, str) else list(given) if isinstance(given, list | tuple) else [1, given]
    )
    if len(ends) != 2:
        raise InputError(f"volumes: {given} is no window; give {_FORMS}")
    if any(isinstance(each, int | float | np.number) or each is None for each in ends):
        whole = all(isinstance(each, int | np.integer) and not isinstance(each, bool) for each in ends)
        if not whole or not 1 <= ends[0] <= ends[1] <= LONGEST_DAYS * 24 / step_hours:
            raise InputError(f"volumes: {given} is no window of leads from 1 up to a year; give {_FORMS}")
        first, last, word = int(ends[0]), int(ends[1]), {24: "day", 1: "hour"}.get(int(step_hours), "step")
        name = f"next {last} {word}s" if first == 1 < last else f"{word}s {first} to {last}"
        return VolumeWindow(f"{word} {first}" if first == last else name, first, last)
    texts = [str(np.datetime_as_string(it, "s") if isinstance(it, np.datetime64) else it).strip() for it in ends]
    yearly = [_month_and_day(text, otherwise) for text, otherwise in zip(texts, (1, 31), strict=True)]
    if yearly[0] and yearly[1]:
        name = " to ".join(
            f"{min(day, calendar.monthrange(2001, month)[1])} {calendar.month_name[month]}"
            for month, day in (yearly[0], yearly[1])
        )
        return VolumeWindow(name, *yearly)
    start, end = periods.span(texts[0], "volumes")[0], periods.span(texts[1], "volumes")[1]
    if end < start:
        raise InputError(f"volumes: {given} ends before it begins; swap its dates")
    return VolumeWindow(" to ".join(texts), start.to_datetime64(), end.to_datetime64())


def _month_and_day(text: str, otherwise: int) -> tuple[int, int] | None:
    """Return (month, day) from `04-01`, or from `April` and the day `otherwise`; None for any other text."""
    if text.lower() in _MONTHS:
        return _MONTHS[text.lower()], otherwise
    if not (found := re.fullmatch(r"(\d\d?)-(\d\d?)", text)):
        return None
    month, day = int(found[1]), int(found[2])
    if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(2000, month)[1]):
        raise InputError(f"volumes: {text} is no day of the year; write the month first, as in 07-31")
    return month, day
