"""Dates as people write them. The order of day and month is decided from the whole column."""

import datetime
import re
from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroprob.data.steps import DAY
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import names
from hydroprob.io.options import Options
from hydroprob.io.tables import Table

_FOOTER_ROWS = 30
_MONTHS = "jan|ene feb|fev mar|mrz apr|avr|abr may|mai jun|juin jul|juil aug|aou|ago sep oct|okt nov dec|dez|dic"
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "BST": 1, "AEST": 10, "AEDT": 11}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10}
_ZONES |= {"AKST": -9, "AKDT": -8, "AST": -4}
_ISO = re.compile(r"(?:(?:1[7-9]|2[01])\d\d-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::00)?)?\n)++")
_STAMP = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? (?=\S+[-/. ]+\S+[-/., ]+\d{4}))??"
    r"(?:(?P<a>\d{1,4}|[^\W\d]{3,10})(?:st|nd|rd|th)?(?P<mark>[-/. 年]) ?(?P<b>\d\d?|[^\W\d]{3,10})(?:st|nd|rd|th)?"
    r"[-/., 月]{1,2}(?P<c>\d{4}|\d\d?)[.日]?|(?P<packed>\d{8}|\d{6})(?:\.0)?)"
    r"(?:(?:,? |T|_|:|(?<=\d{8}))(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)?)? ?(?P<zone>[A-Z]{1,4})?(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)


class Stamps(NamedTuple):
    """Times in UTC if the file or the user gives a zone. `ends` tells that the file stamps the end of a step."""

    values: np.ndarray
    ends: bool = False


def table_times(table: Table) -> tuple[Stamps, set[int]]:
    """The time of each row, from one column or several, and which those are. Notes below the data are dropped."""
    date = table.find("time")
    parts = {role: table.find(role) for role in ("year", "month", "day", "day_of_year", "hour", "minute", "zone")}
    year, month, day, ordinal, hour, minute, zone = parts.values()
    clock = next((n for n, each in enumerate(table.headings) if n != date and "clock" in names.roles(each)), None)
    in_parts = year is not None and (ordinal is not None or None not in (month, day))
    if in_parts and date is not None and re.fullmatch(r"\d\d?(:\d\d)*", table.cells[0, date].strip()):
        date, clock = None, date
    if date is None and not in_parts:
        undated = "time" not in table.options.columns
        date = next(
            (n for n in (0, 1) if undated and len(first := table.cells[0, n].strip()) > 7 and _fields(first)), None
        )
    anchor = date if date is not None else year if in_parts else None
    if anchor is None:
        raise InputError(
            f"{table.source}: no column of dates was found among {names.listed(table.headings)}; name it with "
            f"{table.options.key}.columns.time=..."
        )
    drop_footer(table, anchor)

    def whole(column: int | None) -> np.ndarray:
        assert column is not None
        return np.array([re.sub(r"[.,]0+$", "", text) for text in table.texts(column)], dtype=object)

    if date is not None:
        texts = table.texts(date)
    elif month is not None and day is not None:
        texts = whole(year) + "-" + whole(month) + "-" + whole(day)
    else:
        days = pd.to_datetime(whole(year) + " " + whole(ordinal), format="%Y %j", errors="coerce")
        texts = days.strftime("%Y-%m-%d").fillna("?").to_numpy(object)
    if clock is not None or hour is not None:
        times = whole(clock if clock is not None else hour)
        if minute is not None and clock is None:
            times = times + ":" + np.array([each.zfill(2) for each in whole(minute)], dtype=object)
        if not any(re.search(r"[ T]\d\d?:(?!00)|[ T](?!00)\d\d?:", text) for text in texts[:50]):
            is_hhmm = any(each.isdecimal() and len(each) in (3, 4) for each in times)
            padded = [each.zfill(4) for each in times] if is_hhmm else times
            texts = np.array(
                [f"{re.sub('[ T]00:00(:00)?$', '', a)} {b}".strip() for a, b in zip(texts, padded, strict=True)]
            )
    if zone is not None and all(each in _ZONES for each in set(table.texts(zone))):
        texts = texts.astype(object) + " " + table.texts(zone)
    stamps = column_times(table, anchor, texts, "ymd" if date is None else None)
    used = {n for n in (date, clock, *parts.values()) if n is not None}
    named_end = ":" in texts[0] and re.search(r"(?i)(?<![a-z])end", table.headings[anchor])
    return stamps._replace(ends=stamps.ends or bool(named_end)), used


def drop_footer(table: Table, column: int) -> None:
    """Drop the last rows, if they have no date: sums, sources and remarks."""
    count = len(table.lines)
    while count > 1 and not re.match(r"\W*\d", text := table.cells[count - 1, column].strip()) and not _fields(text):
        count -= 1
    if 0 < len(table.lines) - count <= _FOOTER_ROWS:
        warn(f"{table.source}: the rows from line {table.lines[count]} on have no date and are left out")
        table.keep(np.arange(count))


def column_times(table: Table, column: int, texts: np.ndarray | None = None, order: str | None = None) -> Stamps:
    codes, distinct = pd.factorize(table.texts(column) if texts is None else texts)

    def place(index: int) -> str:
        return table.place(int((codes == index).argmax()), column)

    local, offsets, ends = _parse(list(distinct), order or table.options.date_order, table.options.key, place)
    named = re.search(r"\b(UTC|GMT)\b ?([-+]\d\d?(?::?\d\d)?)?", table.headings[column].upper().replace("_", " "))
    if named and np.isnan(offsets).all():
        offsets[:] = _offset(named[2] or "+0")
    if not np.isnan(offsets).any():
        is_daily = _is_daily_record(local, table.options)
        return Stamps((local if is_daily else local - (offsets * 60).round().astype("timedelta64[m]"))[codes], ends)
    if not np.isnan(offsets).all():
        raise InputError(f"{place(int(np.isnan(offsets).argmax()))}: this time has no zone, but others have; add it")
    return Stamps(to_utc(local[codes], table.options, table.source, _series_ids(table)), ends)


def _is_daily_record(local: np.ndarray, options: Options) -> bool:
    """Days keep their dates and their length, whatever the zone."""
    phase = local[0] if local.min() < local.max() else local[0].astype("datetime64[D]")
    return options.key == "data" and not ((local - phase) % DAY).any() and (options.step_hours or 24) == 24


def _series_ids(table: Table) -> np.ndarray | None:
    column = table.find("basin") if table.options.timezone is not None else None
    return None if column is None else table.texts(column)


def to_utc(local: np.ndarray, options: Options, source: object, basins: np.ndarray | None = None) -> np.ndarray:
    """Apply the user's `timezone`. Of an hour that the clocks repeat, the row that comes first in time is summer's."""
    if options.timezone is None or _is_daily_record(local, options):
        return local
    if not isinstance(options.timezone, str):
        return local - np.timedelta64(round(options.timezone * 60), "m")
    rows = pd.DataFrame({"time": local, "basin": 0 if basins is None else basins})
    summer = ~rows.duplicated(keep="first" if local[0] <= local[-1] else "last").to_numpy()
    zoned = pd.DatetimeIndex(local).tz_localize(options.timezone, ambiguous=summer, nonexistent="NaT")
    if zoned.hasnans:
        raise InputError(
            f"{source}: the clocks of {options.timezone} skipped {pd.Timestamp(local[zoned.isna()][0])}; if the file "
            f"keeps winter time, give its hours ahead of UTC, as in {options.key}.timezone=1"
        )
    return zoned.tz_convert(None).to_numpy("datetime64[ns]")


def _offset(text: str) -> float:
    digits = text[1:].replace(":", "")
    hours = int(digits) if len(digits) < 3 else int(digits[:-2]) + int(digits[-2:]) / 60
    return -hours if text[0] == "-" else hours


def _month(word: str) -> int:
    return next((n for n, starts in enumerate(_MONTHS.split(), 1) if re.match(starts, names.plain(word))), 0)


def _fields(text: str) -> tuple[list[int], str, float, float] | None:
    """The three numbers of a date, the orders that they may be in, the seconds into the day, the zone's offset."""
    found = _STAMP.fullmatch(text) if len(text) < 60 else None
    if not found or (found["zone"] and found["zone"] not in _ZONES):
        return None
    if packed := found["packed"]:
        parts, orders = [packed[:-4], packed[-4:-2], packed[-2:]], "ymd"
    else:
        parts = [found["a"], found["b"], found["c"]]
        orders = "dmy" if found["mark"] == "." else "dmy mdy" if len(parts[2]) == 4 else "dmy mdy ymd"
        orders = "dmy mdy" if found["mark"] == "." and parts[1].isdigit() and int(parts[1]) > 12 else orders
        if not parts[0].isdigit():
            orders = "mdy"
        elif len(parts[0]) == 4:
            orders = "ymd"
        elif not parts[1].isdigit():
            orders = "dmy"
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"][0] in "Pp") if hour <= 12 else 99
    second = float((found["second"] or "0").replace(",", "."))
    seconds = hour * 3600 + minute * 60 + round(second)
    if seconds > 86400 or minute > 59 or second > 60:
        return None
    offset = _offset(found["offset"]) if found["offset"] else _ZONES.get(found["zone"], np.nan)
    return [int(part) if part.isdecimal() else _month(part) for part in parts], orders, seconds, offset


def _days(numbers: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Dates from three numbers each, NaT where there is no such day."""
    rows = np.arange(len(numbers))
    year, month, day = (numbers[rows, np.char.find(orders, letter)] for letter in "ymd")
    latest = datetime.date.today().year + 1
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    exists = (year >= 1700) & (year < 2250) & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    return np.where(exists, days, np.datetime64("NaT")).astype("datetime64[ns]")


def _parse(
    texts: list[str], order: str | None, key: str, place: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Local times, their offsets from UTC in hours (NaN if not given), and whether hours run to 24:00."""
    no_zone = np.full(len(texts), np.nan)
    if _ISO.fullmatch("\n".join(texts) + "\n"):
        try:
            return np.array(texts, dtype="datetime64[ns]"), no_zone, False
        except ValueError:
            pass
    if all(re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text) for text in texts):
        minutes = np.round(np.array([text.replace(",", ".") for text in texts], dtype=float) * 1440)
        stamps = np.datetime64("1899-12-30", "ns") + minutes.astype("timedelta64[m]")
        warn(f"{place(0)}: {texts[0]} is read as a spreadsheet's day number, {pd.Timestamp(stamps[0]).date()}")
        return stamps, no_zone, False
    fields = []
    for n, text in enumerate(texts):
        if not (found := _fields(text)):
            raise InputError(f"{place(n)}: {text[:40]!r} is not a date; write it like 2001-01-31 or 2001-01-31 06:00")
        fields.append(found)
    numbers, orders, seconds, offsets = (np.array(each) for each in zip(*fields, strict=True))
    if order in ("dmy", "mdy") or any(
        each == "dmy mdy" and "." in text for each, text in zip(orders, texts, strict=True)
    ):
        orders = np.where([bool(re.match(r"\d\d?\. ?\d\d?\.", text)) for text in texts], "dmy mdy", orders)
    is_open = np.char.str_len(orders) > 3
    allowed = [each for each in ("dmy", "mdy", "ymd") if (np.char.find(orders[is_open], each) >= 0).all()]
    readings = {each: _days(numbers, np.where(is_open, each, orders)) for each in ([order] if order else allowed)}
    if len(texts) > 12 and all(re.fullmatch(r"\d{4}(0\d|1[012])", text) for text in texts):
        raise InputError(f"{place(0)}: {texts[0]} looks like a month; the time step must be a day or shorter")
    readings = {name: days + seconds.astype("timedelta64[s]") for name, days in readings.items()}
    return _only_reading(readings, texts, key, place), offsets.astype(float), bool((seconds == 86400).any())


def _only_reading(
    readings: dict[str, np.ndarray], texts: list[str], key: str, place: Callable[[int], str]
) -> np.ndarray:
    valid = [days for days in readings.values() if not np.isnat(days).any()]
    if not valid:
        wrong = int(min((np.isnat(days) for days in readings.values()), key=np.sum).argmax())
        raise InputError(
            f"{place(wrong)}: there is no day {texts[wrong]!r}, if the column has one order of day and month; correct "
            f"it, or give {key}.date_order=dmy or mdy. Calendars of 360 days are not read"
        )
    # More steps on end than a year has months leave one reading.
    spacings = [np.diff(np.unique(each)) for each in valid]
    on_end = [len(each) >= 12 and (each.max() <= DAY or np.mean(each == DAY) > 0.95) for each in spacings]
    first, *others = list(compress(valid, on_end)) or valid
    for other in others:
        if (differs := np.abs(first - other) > HOUR).any():
            n = int(differs.argmax())
            raise InputError(
                f"{place(n)}: {texts[n]!r} may be {pd.Timestamp(first[n]):%d %B %Y} or "
                f"{pd.Timestamp(other[n]):%d %B %Y}; give {key}.date_order={' or '.join(readings)}"
            )
    return first
