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
from hydroprob.io import names, zones
from hydroprob.io.candidates import NothingToRead
from hydroprob.io.tables.head import ABOVE
from hydroprob.io.tables.table import Table
from hydroprob.io.zones import Clock, Zone

_FOOTER_ROWS = 30
_MONTHS = "jan|ene feb|fev mar|mrz apr|avr|abr may|mai jun|juin jul|juil aug|aou|ago sep oct|okt nov dec|dez|dic"
_ISO = re.compile(r"(?:(?:1[7-9]|2[01])\d\d-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::00)?)?\n)++")
_ZONE_WORD = re.compile(r"(?<=:\d\d) ?([A-Za-z]{2,5})$")
_STAMP = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? (?=\S+[-/. ]+\S+[-/., ]+\d{4}))??"
    r"(?:(?P<a>\d{1,4}|[^\W\d]{3,10})(?:st|nd|rd|th)?(?P<mark>[-/. 年]) ?(?P<b>\d\d?|[^\W\d]{3,10})(?:st|nd|rd|th)?"
    r"[-/., 月]{1,2}(?P<c>\d{4}|\d\d?)[.日]?|(?P<packed>\d{8}|\d{6})(?:\.0)?)"
    r"(?:(?:,? |T|_|:|(?<=\d{8}))(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)?)? ?(?P<zone>[A-Z]{1,4})?(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)


class Stamps(NamedTuple):
    """Times as the file has them. `ends` tells why they are known to label the end of a step, if they are."""

    local: np.ndarray
    zone: Zone
    ends: str = ""

    def settled(self, table: Table, keep: bool | None = None) -> tuple[np.ndarray, Clock]:
        """The times in UTC if their zone is known, unless they are days or are to `keep` their clock."""
        keep = zones.keeps_dates(self.local, table.options) if keep is None else keep
        series = None
        if isinstance(self.zone.rule, str):
            keys = [n for role in ("basin", "variable", "member") if (n := table.find(role)) is not None]
            series = sum((table.texts(n) + "|" for n in keys), np.full(len(self.local), "", dtype=object))
        return zones.settle(self.local, self.zone, table.options, table.source, keep, series)


def table_times(table: Table) -> tuple[Stamps, set[int]]:
    """The time of each row, from one column or several, and which those are. Notes below the data are dropped."""
    date = table.find("time")
    parts = {role: table.find(role) for role in ("year", "month", "day", "day_of_year", "hour")}
    year, month, day, ordinal, hour = parts.values()
    minute = None if hour is None else table.find("minute")
    clocks = (n for n, each in enumerate(table.headings) if table.meaning(n).role is None and n != date)
    clock = next((n for n in clocks if "clock" in names.roles(table.headings[n])), None)
    in_parts = year is not None and (ordinal is not None or None not in (month, day))
    if in_parts and date is not None and re.fullmatch(r"\d\d?(:\d\d)*", table.cell(0, date)):
        date, clock = None, date
    if date is None and not in_parts and "time" not in table.options.columns:
        firsts = [table.cell(0, n) for n in range(min(2, len(table.columns)))]
        date = next((n for n, first in enumerate(firsts) if len(first) > 7 and _is_date(first)), None)
    anchor = date if date is not None else year if in_parts else None
    if anchor is None:
        raise NothingToRead(
            f"{table.source}: no column of dates was found among {names.listed(table.headings)}; name it with "
            f"{table.options.key}.columns.time=..."
        )
    drop_footer(table, anchor)
    if date is not None:
        texts = table.texts(date)
    elif month is not None and day is not None:
        texts = _whole(table, year) + "-" + _whole(table, month) + "-" + _whole(table, day)
    else:
        days = pd.to_datetime(_whole(table, year) + " " + _whole(table, ordinal), format="%Y %j", errors="coerce")
        texts = days.strftime("%Y-%m-%d").fillna("?").to_numpy(object)
    if clock is not None or hour is not None:
        times = _whole(table, clock if clock is not None else hour)
        if minute is not None and clock is None:
            times = times + ":" + np.array([each.zfill(2) for each in _whole(table, minute)], dtype=object)
        texts = _with_clock(texts, times)
    stamps = column_times(table, anchor, texts, "ymd" if date is None else None)
    if ":" in texts[0] and re.search(r"(?i)(?<![a-z])end", table.headings[anchor]):
        stamps = stamps._replace(ends=f"the heading {table.headings[anchor]!r}")
    return stamps, {n for n in (date, clock, minute, table.find("zone"), *parts.values()) if n is not None}


def _whole(table: Table, column: int | None) -> np.ndarray:
    assert column is not None
    codes, texts = table.distinct(column)
    return np.array([re.sub(r"[.,]0+$|^--:--$", "", text) for text in texts], dtype=object)[codes]


def _with_clock(dates: np.ndarray, times: np.ndarray) -> np.ndarray:
    if any(re.search(r"[ T]\d\d?:(?!00)|[ T](?!00)\d\d?:", text) for text in dates[:50]):
        return dates
    is_hhmm = any(each.isdecimal() and len(each) in (3, 4) for each in times)
    padded = [each.zfill(4) for each in times] if is_hhmm else times
    joined = [f"{re.sub('[ T]00:00(:00)?$', '', a)} {b}".strip() for a, b in zip(dates, padded, strict=True)]
    return np.array(joined, dtype=object)


def drop_footer(table: Table, column: int) -> None:
    """Drop the last rows, if they have no date: sums, sources and remarks."""
    count = len(table.lines)
    while count > 1 and not re.match(r"\W*\d", text := table.cell(count - 1, column)) and not _fields(text):
        count -= 1
    if 0 < len(table.lines) - count <= _FOOTER_ROWS:
        warn(f"{table.source}: the rows from line {table.lines[count]} on have no date and are left out")
        table.keep(np.arange(count))


def column_times(table: Table, column: int, texts: np.ndarray | None = None, order: str | None = None) -> Stamps:
    codes, distinct = pd.factorize(table.texts(column) if texts is None else texts)

    def place(index: int) -> str:
        return table.place(int((codes == index).argmax()), column)

    options = table.options
    distinct = [_without_unknown_zone(each) for each in distinct] if options.timezone is not None else list(distinct)
    local, offsets, ends = _parse(distinct, order or options.date_order, options.key, place)
    if np.isnan(offsets).all():
        zone = _zone_beside(table, column, local)
    elif np.isnan(offsets).any():
        raise InputError(f"{place(int(np.isnan(offsets).argmax()))}: this time has no zone, but others have; add it")
    else:
        zone = Zone(offsets[codes], "the times themselves")
    return Stamps(local[codes], zone, "hours that run to 24:00" if ends else "")


def _without_unknown_zone(text: str) -> str:
    found = _ZONE_WORD.search(text)
    return text[: found.start()] if found and found[1] not in (*zones.HOURS, "AM", "PM") else text


def _is_date(text: str) -> bool:
    return _fields(_without_unknown_zone(text)) is not None


def _zone_beside(table: Table, column: int, local: np.ndarray) -> Zone:
    """The zone that a column of zones, the heading, the user or a line above the table gives, in that order."""
    unknown = None
    if (beside := table.find("zone")) is not None and any((found := table.distinct(beside))[1]):
        rules, origin = [zones.parse(each) for each in found[1]], f"the column {table.headings[beside]!r}"
        if len(rules) == 1 and isinstance(rules[0], str):
            return Zone(rules[0], origin)
        if all(isinstance(each, int | float) for each in rules):
            return Zone(np.array(rules, dtype=float)[found[0]], origin)
        unknown = next(text for text, rule in zip(found[1], rules, strict=True) if not isinstance(rule, int | float))
    words = re.findall(
        r"[A-Z]{2,4}(?: ?[-+]\d\d?(?::?\d\d)?)?\b", re.sub(r"_|(?i:(utc|gmt))", _upper, table.headings[column])
    )
    if named := [rule for word in words if (rule := zones.parse(word)) is not None]:
        return Zone(named[0], f"the heading {table.headings[column]!r}")
    facts = table.head.facts
    said = (
        str(int(facts["seconds"]) / 3600) if re.fullmatch(r"-?\d{1,5}", facts.get("seconds", "")) else facts.get("zone")
    )
    zone = zones.of_user(table.options, Zone(zones.parse(said or ""), ABOVE))
    if zone.rule is None and (unknown is not None or said) and not zones.keeps_dates(local, table.options):
        message = f"{table.source}: the zone {unknown or said or ''!r} is not known; {_remedy(table.options.key)}"
        if unknown is not None:
            raise InputError(message)
        warn(f"{message}. Until then the times stay as they are")
    return zone


def _upper(found: re.Match) -> str:
    return f" {(found[1] or '').upper()}"


def _remedy(key: str) -> str:
    return f"give {key}.timezone, as hours ahead of UTC or like Europe/Zurich"


def _month(word: str) -> int:
    return next((n for n, starts in enumerate(_MONTHS.split(), 1) if re.match(starts, names.plain(word))), 0)


def _fields(text: str) -> tuple[list[int], str, float, float] | None:
    """The three numbers of a date, the orders that they may be in, the seconds into the day, the zone's offset."""
    found = _STAMP.fullmatch(text) if len(text) < 60 else None
    if not found or (found["zone"] and found["zone"] not in zones.HOURS):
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
    offset = zones.offset(found["offset"]) if found["offset"] else zones.HOURS.get(found["zone"], np.nan)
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
            if _is_date(text):
                raise InputError(f"{place(n)}: the zone of {text!r} is not known; {_remedy(key)}")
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
