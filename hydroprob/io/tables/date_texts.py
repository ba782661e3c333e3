"""This module parses dates in common notations. The order of day and month is inferred from the whole column."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from hydroprob.data.steps import DAY
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import names, zones
from hydroprob.io.options import Options
from hydroprob.io.tables import date_formats

_MONTHS = (
    "jan|ene|gen feb|fev mar|mrz|mrt apr|avr|abr may|mai|mag|mei jun|juin|giu jul|juil|lug aug|aou|ago sep|set "
    "oct|okt|ott|out nov dec|dez|dic"
)
_ISO = re.compile(r"(?:(?:1[7-9]|2[01])\d\d-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::00)?)?\n)++")
_ZONE_WORD = re.compile(r"(?<=:\d\d) ?([A-Za-z]{2,5})$")
_CLOCK_FIRST = re.compile(r"^(\d\d?(?::\d\d){1,2})[ _](\d+[-/.]\d+[-/.]\d+)$")
_MONTH_WITHOUT_MARKS = re.compile(r"^(\d\d?)([A-Za-z]{3})(\d{4})")  # as in 01Mar2021
_STAMP = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? (?=\S+[-/. ]+\S+[-/., ]+\d{4}))??"
    r"(?:(?P<a>\d{1,4}|[^\W\d]{3,10})(?:st|nd|rd|th)?(?P<mark>[-/. 年]) ?(?P<b>\d\d?|[^\W\d]{3,10})(?:st|nd|rd|th)?"
    r"[-/., 月]{1,2}(?P<c>\d{4}|\d\d?)[.日]?|(?P<packed>\d{8}|\d{6})(?:\.0)?)"
    r"(?:(?:,? |T|_|:|(?<=\d{8}))(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)?)? ?(?P<zone>[A-Z]{1,4})?(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)


def without_unknown_zone(text: str) -> str:
    found = _ZONE_WORD.search(text)
    return text[: found.start()] if found and found[1] not in (*zones.HOURS, "AM", "PM") else text


def is_date(text: str) -> bool:
    return _fields(without_unknown_zone(text)) is not None


def zone_remedy(key: str) -> str:
    return f"give {key}.timezone, as hours ahead of UTC or like Europe/Zurich"


def month_of(word: str) -> int:
    """1 to 12 by the name of a month in any usual language; 0 for another word."""
    return next((n for n, starts in enumerate(_MONTHS.split(), 1) if re.match(starts, names.plain(word))), 0)


def _since_1970(texts: list[str]) -> np.ndarray | None:
    """Unix times, in seconds or milliseconds. Unlike packed dates, they are all whole minutes."""
    if not all(re.fullmatch(r"-?[0-9]{9,13}", text) for text in texts):
        return None
    counts = np.array(texts, dtype=np.int64)
    per_second = 1000 if np.abs(counts).max() >= 10**10 else 1
    is_clear = len(texts) > 2 or counts.max() < 1.7e9 * per_second
    if not is_clear or (counts % (60 * per_second)).any() or np.abs(counts).max() > 8e9 * per_second:
        return None
    return (counts // per_second).astype("datetime64[s]").astype("datetime64[ns]")


def _fields(text: str) -> tuple[list[int], str, float, float] | None:
    """The three numbers of a date, the orders that they may be in, the seconds into the day, the zone's offset."""
    text = _MONTH_WITHOUT_MARKS.sub(r"\1-\2-\3", text)
    found = _STAMP.fullmatch(_CLOCK_FIRST.sub(r"\2 \1", text)) if len(text) < 60 else None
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
    return [int(part) if part.isdecimal() else month_of(part) for part in parts], orders, seconds, offset


def _days(numbers: np.ndarray, orders: np.ndarray, first_year: int | None) -> np.ndarray:
    """Dates from three numbers each, NaT where there is no such day."""
    rows = np.arange(len(numbers))
    year, month, day = (numbers[rows, np.char.find(orders, letter)] for letter in "ymd")
    if (is_short := year < 100).any():
        year[is_short] = date_formats.with_century(year[is_short], first_year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    exists = (year >= 1700) & (year < 2250) & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    return np.where(exists, days, np.datetime64("NaT", "D")).astype("datetime64[ns]")


def parse(
    texts: list[str], order: str | None, options: Options, place: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Local times, their offsets from UTC in hours (NaN if not given), and whether hours run to 24:00."""
    key, no_zone = options.key, np.full(len(texts), np.nan)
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
    if (stamps := _since_1970(texts)) is not None:
        return stamps, np.zeros(len(texts)), False
    fields = []
    for n, text in enumerate(texts):
        if not (found := _fields(text)):
            if is_date(text):
                raise InputError(f"{place(n)}: the zone of {text!r} is not known; {zone_remedy(key)}")
            raise InputError(
                f"{place(n)}: {text[:40]!r} is not a date; write it like 2001-01-31 or 2001-01-31 06:00, or give its "
                f"format, as in {key}.date_format=%d/%m/%Y. If the data end above it, give {key}.last_line"
            )
        fields.append(found)
    numbers, orders, seconds, offsets = (np.array(each) for each in zip(*fields, strict=True))
    if order in ("dmy", "mdy") or any(
        each == "dmy mdy" and "." in text for each, text in zip(orders, texts, strict=True)
    ):
        orders = np.where([bool(re.match(r"\d\d?\. ?\d\d?\.", text)) for text in texts], "dmy mdy", orders)
    if (numbers < 100).all() and (orders == "dmy").all() and _has_the_year_first(numbers, texts, order, options):
        orders[:] = "ymd"
    is_open = np.char.str_len(orders) > 3
    allowed = [each for each in ("dmy", "mdy", "ymd") if (np.char.find(orders[is_open], each) >= 0).all()]
    readings = {
        each: _days(numbers, np.where(is_open, each, orders), options.first_year)
        for each in ([order] if order else allowed)
    }
    if len(texts) > 12 and all(re.fullmatch(r"\d{4}(0\d|1[012])", text) for text in texts):
        raise InputError(f"{place(0)}: {texts[0]} looks like a month; the time step must be a day or shorter")
    readings = {name: days + seconds.astype("timedelta64[s]") for name, days in readings.items()}
    times = _only_reading(readings, texts, key, place)
    if (numbers < 100).all():
        date_formats.warn_of_century(times.astype("datetime64[Y]").astype(int) + 1970, options, place(0))
    return times, offsets.astype(float), bool((seconds == 86400).any())


def _has_the_year_first(numbers: np.ndarray, texts: list[str], order: str | None, options: Options) -> bool:
    """Whether dates such as 19.01.31 begin with the year: the user says so, or only then do the days follow on."""
    if order is not None or re.search("[A-Za-z]{3}", texts[0][:6]):
        return order == "ymd"
    day_first, year_first = (_days(numbers, np.full(len(numbers), each), options.first_year) for each in ("dmy", "ymd"))
    return _are_consecutive(year_first) and not _are_consecutive(day_first)


def _are_consecutive(times: np.ndarray) -> bool:
    """Whether there are more consecutive days than a year has months."""
    spacings = np.diff(np.unique(times))
    return (
        not np.isnat(times).any() and len(spacings) >= 12 and (spacings.max() <= DAY or np.mean(spacings == DAY) > 0.95)
    )


def _only_reading(
    readings: dict[str, np.ndarray], texts: list[str], key: str, place: Callable[[int], str]
) -> np.ndarray:
    valid = [days for days in readings.values() if not np.isnat(days).any()]
    if not valid:
        wrong = int(min((np.isnat(days) for days in readings.values()), key=np.sum).argmax())
        if re.match(r"\d{4}\D|\?|nan", texts[wrong]):
            raise InputError(
                f"{place(wrong)}: there is no day {texts[wrong]!r}; correct it. Only the ordinary calendar is read, "
                "with years from 1700 to 2249 and not of 360 days"
            )
        raise InputError(
            f"{place(wrong)}: there is no day {texts[wrong]!r}, if the column has one order of day and month; correct "
            f"it, or give {key}.date_order=dmy or mdy. Calendars of 360 days are not read"
        )
    first, *others = list(filter(_are_consecutive, valid)) or valid
    for other in others:
        if (differs := np.abs(first - other) > HOUR).any():
            n = int(differs.argmax())
            raise InputError(
                f"{place(n)}: {texts[n]!r} may be {pd.Timestamp(first[n]):%d %B %Y} or "
                f"{pd.Timestamp(other[n]):%d %B %Y}; give {key}.date_order={' or '.join(readings)}"
            )
    return first
