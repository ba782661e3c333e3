"""This module turns a period in a config into a slice of the time axis."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.errors import InputError, warn

# A period may run this far past the record, as when its last days have not been published. More is taken for a mistake.
_LONGEST_OVERHANG = pd.Timedelta(days=31)
_STAMP = re.compile(r"\d{4}(-\d\d?(-\d\d?([T ]\d\d?(:\d\d){0,2}(\.0+)?Z?)?)?)?|\d{8}")


def label(stamp: Any) -> str:
    """Format a time as users write it, with only the date at midnight."""
    return pd.Timestamp(stamp).strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")


def span(stamp: Any, key: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last instant that a year, a month, a date or a time stands for."""
    text = str(stamp).strip()
    try:
        if not _STAMP.fullmatch(text):
            raise ValueError(text)
        if len(text) > 10:
            instant = pd.Timestamp(text.removesuffix("Z")).as_unit("ns")
            return instant, instant
        whole = pd.Period(text)
        return whole.start_time.as_unit("ns"), whole.end_time.as_unit("ns")
    except ValueError as error:
        raise InputError(f"{key}: {text!r} is not a date; write it as 1999-10-01 or 1999-10-01T06:00") from error


def resolve(period: Any, time: Any, key: str, source: str) -> slice:
    """Return the steps from the first to the last time of `period`, inclusive. A missing end is the record's.

    A period that runs a little past the record is cut to it, with a warning.
    """
    stamps = pd.DatetimeIndex(np.asarray(time))
    if period is None:
        return slice(0, len(stamps))
    if isinstance(period, str) or not hasattr(period, "__len__") or len(period) != 2:
        raise InputError(f"{key}={period} must be a first and a last date, as in {key}=1999-10-01,2008-09-30")
    first = stamps[0] if period[0] is None else span(period[0], key)[0]
    last = stamps[-1] if period[1] is None else span(period[1], key)[1]
    given = f"{key}=[{period[0]},{period[1]}]"
    if first > last and None not in list(period):
        raise InputError(f"{given} ends before it begins; give the first date first")
    start, stop = int(stamps.searchsorted(first)), int(stamps.searchsorted(last, side="right"))
    extent = f"the record, which runs from {label(stamps[0])} to {label(stamps[-1])}"
    overhang = max(stamps[0].normalize() - first, last.normalize() - stamps[-1].normalize())
    if overhang > _LONGEST_OVERHANG or start >= stop:
        raise InputError(f"{source}: {given} is outside {extent}; choose dates within it")
    if overhang > pd.Timedelta(0):
        warn(
            f"{source}: {given} runs past {extent}, so it is cut to {label(stamps[start])} to {label(stamps[stop - 1])}"
        )
    return slice(start, stop)
