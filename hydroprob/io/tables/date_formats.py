"""This module parses dates in the user's `strftime` format, and finds the century of two-digit years."""

import datetime
import re

import numpy as np
import pandas as pd

from hydroprob.errors import InputError, warn
from hydroprob.io.options import Options

_TYPED_DATE = r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?"
# Years this close together, on either side of the latest possible year, belong to one record.
_NEIGHBOURING_YEARS = 5
_SURELY_RECENT = 1950


def fits(text: str, date_format: str) -> bool:
    try:
        return bool(pd.notna(pd.to_datetime(text, format=date_format, errors="coerce")))
    except (ValueError, re.error):
        return True  # `in_iso` says what is wrong with the format.


def in_iso(texts: list[str], options: Options, is_typed: bool, source: str) -> np.ndarray:
    """Each text as an ISO date and time, or empty if it does not fit the format.

    A workbook or a DataFrame `is_typed`: it may hold true dates among the texts, which need no format.
    """
    date_format, written = " ".join(str(options.date_format).split()), pd.Series(texts, dtype=object)
    has_zone = "%z" in date_format

    def parsed(column: pd.Series, with_format: str) -> pd.Series:
        try:
            return pd.to_datetime(column, format=with_format, errors="coerce", utc=has_zone)
        except (ValueError, re.error) as error:
            raise InputError(
                f"{options.key}.date_format={date_format} is not valid; write it with the codes of strftime, as in "
                "%d/%m/%Y %H:%M"
            ) from error

    times = parsed(written, date_format)
    ends_the_day = pd.Series(False, written.index)
    if "%H" in date_format:
        at_24 = parsed(written, date_format.replace("%H", "24"))
        ends_the_day, times = times.isna() & at_24.notna(), times.fillna(at_24)
    years = times.dt.year.fillna(0).to_numpy(int)
    if "%y" in date_format and times.notna().any():
        known = times.notna().to_numpy()
        years[known] = with_century(years[known] % 100, options.first_year)
        warn_of_century(years[known], options, source)
    clock = " %H:%M:%S" + "Z" * has_zone if re.search("%[HIT]", date_format) else ""
    rest = times.dt.strftime("-%m-%d" + clock).where(
        ~ends_the_day, times.dt.strftime("-%m-%d" + clock.replace("%H", "24"))
    )
    rewritten = pd.Series(years.astype(str), dtype=object) + rest
    if is_typed:
        rewritten = rewritten.fillna(written.where(written.str.fullmatch(_TYPED_DATE)))
    return rewritten.fillna("").to_numpy(object)


def with_century(two_digits: np.ndarray, first_year: int | None) -> np.ndarray:
    """Expand two-digit years to the hundred years from `first_year` on.

    Without `first_year`, use the latest possible years that do not split the record between two centuries.
    """
    if first_year is not None:
        return first_year + (two_digits - first_year) % 100
    latest = datetime.date.today().year + 1
    years = latest - (latest - two_digits) % 100
    present = np.unique(years)
    if len(present) > 1 and present[0] + 100 - present[-1] <= _NEIGHBOURING_YEARS:
        gaps = np.diff(present)
        if gaps.max() > present[0] + 100 - present[-1]:
            years = np.where(years > present[gaps.argmax()], years - 100, years)
    return years


def warn_of_century(years: np.ndarray, options: Options, source: str) -> None:
    if options.first_year is None and (years.min() < _SURELY_RECENT or years.max() > datetime.date.today().year):
        warn(
            f"{source}: its years have two digits, and are read as {years.min()} to {years.max()}; if the century is "
            f"wrong, give {options.key}.first_year"
        )
