"""This module finds the time stamp of each row of a table: the columns that hold it, and its time zone."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroprob.errors import InputError, warn
from hydroprob.io import names, zones
from hydroprob.io.candidates import NothingToRead
from hydroprob.io.options import Options
from hydroprob.io.tables import date_formats, date_texts
from hydroprob.io.tables.head import ABOVE
from hydroprob.io.tables.table import TYPED, Table
from hydroprob.io.zones import Clock, Zone

# The heading of a column that a calendar adds, with the days by which a row lies after its date.
DAYS_LATER = "days after the date"
_FOOTER_ROWS = 30
_CLOCK = r"\d\d?(:\d\d)*"


class Stamps(NamedTuple):
    """Times as the file has them. `ends` tells why they are known to label the end of a step, if they are."""

    local: np.ndarray
    zone: Zone
    ends: str = ""

    def settled(self, table: Table, keep: bool | None = None) -> tuple[np.ndarray, Clock]:
        """Convert the times to UTC if their zone is known, unless they are daily or `keep` is true."""
        keep = zones.keeps_dates(self.local, table.options) if keep is None else keep
        series = None
        if isinstance(self.zone.rule, str):
            keys = [n for role in ("basin", "variable", "member") if (n := table.find(role)) is not None]
            series = sum((table.texts(n) + "|" for n in keys), np.full(len(self.local), "", dtype=object))
        return zones.settle(self.local, self.zone, table.options, table.source, keep, series)


def table_times(table: Table) -> tuple[Stamps, set[int]]:
    """The time of each row, from one column or several, and which those are. Notes below the data are dropped."""
    date = table.find("time")
    has_whole_dates = date is not None and not re.fullmatch(_CLOCK, table.cell(0, date))
    roles = ("year", "month", "day", "day_of_year")
    year, month, day, ordinal = parts = [_any(table, role) if has_whole_dates else table.find(role) for role in roles]
    in_parts = year is not None and (ordinal is not None or None not in (month, day))
    clock = None
    if date is not None and not has_whole_dates and (in_parts or _dates_by_content(table, day) is not None):
        date, clock = None, date
    if date is None and not in_parts and (clock is not None or "time" not in table.options.columns):
        date = _dates_by_content(table, day)
    anchor = date if date is not None else year if in_parts else None
    if anchor is None:
        key = table.options.key
        raise NothingToRead(
            f"{table.source}: no column of dates was found among {names.listed(table.headings)}; name it with "
            f"{key}.columns.time=..., name all columns with {key}.headings, or say with {key}.across that months "
            "or days run across"
        )
    if date is not None:
        _apply_date_format(table, date)
    drop_footer(table, anchor)
    texts = table.texts(date) if date is not None else _dates_from_parts(table, anchor, month, day, ordinal)
    clock = _clock_column(table, date, texts) if clock is None else clock
    hour = table.find("hour") if clock is None else _any(table, "hour")
    minute = None if hour is None else table.find("minute")
    if clock is not None or hour is not None:
        times = _whole(table, clock if clock is not None else hour)
        if minute is not None and clock is None:
            times = times + ":" + np.array([each.zfill(2) for each in _whole(table, minute)], dtype=object)
        texts = _with_clock(texts, times)
    stamps = column_times(table, anchor, texts, "ymd" if date is None else None)
    if DAYS_LATER in table.headings:
        later = table.numbers(table.headings.index(DAYS_LATER)).astype("timedelta64[D]")
        stamps = stamps._replace(local=stamps.local + later)
    if ":" in texts[0] and re.search(r"(?i)(?<![a-z])end", table.headings[anchor]):
        stamps = stamps._replace(ends=f"the heading {table.headings[anchor]!r}")
    return stamps, {n for n in (date, clock, hour, minute, table.find("zone"), *parts) if n is not None}


def _any(table: Table, role: str) -> int | None:
    """Return the first column with an optional role. Several such columns are not an error."""
    return next(iter(names.ranked(role, table.headings, table.options, table.meanings)), [None])[0]


def _dates_by_content(table: Table, day: int | None) -> int | None:
    """A column that holds dates under an unknown heading. An id of eight digits is no date."""
    places = [day, *range(min(2, len(table.columns)))]
    places += [_any(table, "reference_time")] if table.options.key == "data" else []
    firsts = {n: table.cell(0, n) for n in places if n is not None and "basin" not in names.roles(table.headings[n])}
    if table.options.date_format:
        return next((n for n, text in firsts.items() if date_formats.fits(text, table.options.date_format)), None)
    found = [n for n, text in firsts.items() if len(text) > 7 and date_texts.is_date(text)]
    return min(found, key=lambda n: firsts[n].isdecimal(), default=None)


def _clock_column(table: Table, date: int | None, dates: np.ndarray) -> int | None:
    """The column that the user names, or one with a usual name, or clock times beside dates that repeat."""
    options = table.options
    if "clock" in options.columns:
        if (named := table.find("clock")) is None and not options.leaves_out("clock"):
            raise InputError(
                f"{table.source}: there is no column {options.columns['clock']!r}; set {options.key}.columns.clock to "
                f"one of {names.listed(table.headings)}"
            )
        return named
    free = [n for n in range(len(table.headings)) if table.meaning(n).role is None and n != date]
    if named_columns := [n for n in free if "clock" in names.roles(table.headings[n])]:
        return named_columns[0]
    if date is None or date + 1 not in free or names.roles(table.headings[date + 1]) or ":" in dates[0]:
        return None
    is_clock = re.fullmatch(r"\d\d?(:\d\d){1,2}", table.cell(0, date + 1))
    return date + 1 if is_clock and len(set(dates[:3])) < len(dates[:3]) else None


def _dates_from_parts(table: Table, year: int, month: int | None, day: int | None, ordinal: int | None) -> np.ndarray:
    options, years = table.options, _whole(table, year)
    if not all(each.isdecimal() for each in set(years)):  # A spreadsheet may group the thousands of a year.
        years = np.array([re.sub(r"^([12])[.,' ](\d{3})$", r"\1\2", each) for each in years], dtype=object)
    first_month = options.water_year_start
    has_two_years = re.fullmatch(r"\d{4}[-/]\d{2,4}", years[0])
    if first_month is None and (has_two_years or re.search(r"(?i)water|hydro|\bwy\b", table.headings[year])):
        raise water_year_error(table)
    if has_two_years:
        first_years = pd.to_numeric(pd.Series(years).str[:4], errors="coerce").fillna(0).astype(int)
        years = (first_years + (options.water_year_named_by == "end")).astype(str).to_numpy(object)
    if month is None or day is None:
        return _dates_from_day_counts(years, pd.to_numeric(_whole(table, ordinal), errors="coerce"), options)
    codes, written = pd.factorize(_whole(table, month))
    months = np.array([each if each.isdecimal() else str(date_texts.month_of(each)) for each in written], object)[codes]
    if first_month is not None:
        numbers = calendar_years(pd.to_numeric(years, errors="coerce"), months.astype(float), options)
        years = np.array([f"{each:02.0f}" for each in numbers], dtype=object)
    texts = years + "-" + months + "-" + _whole(table, day)
    if first_month is None and _turns_the_year_without_counting(years, months.astype(float), texts):
        raise water_year_error(table)
    return texts


def _dates_from_day_counts(years: np.ndarray, counts: np.ndarray, options: Options) -> np.ndarray:
    """Return dates from years and days of the year. In water years, the days may count from 1 January too."""
    first_month, numbers = options.water_year_start or 1, pd.to_numeric(years, errors="coerce")
    starts_year = np.append(True, numbers[1:] != numbers[:-1])
    is_new_year = np.append(False, np.diff(counts) < -300) & ~starts_year
    if first_month > 1:
        numbers = numbers - (options.water_year_named_by == "end")
    if first_month > 1 and is_new_year.any():
        water_year = np.cumsum(starts_year)
        is_after_new_year = pd.Series(is_new_year).groupby(water_year).cummax().to_numpy()
        begins_after_new_year = pd.Series(counts).groupby(water_year).transform("first") < 30 * (first_month - 1)
        numbers, first_month = numbers + (is_after_new_year | begins_after_new_year.to_numpy()), 1
    starts = pd.to_datetime(
        pd.Series([f"{each:.0f}-{first_month}-1" for each in numbers]), format="%Y-%m-%d", errors="coerce"
    )
    days = starts + pd.to_timedelta(np.where((counts >= 1) & (counts <= 366), counts - 1, np.nan), "D")
    return days.where(days < starts + pd.DateOffset(years=1)).dt.strftime("%Y-%m-%d").fillna("?").to_numpy(object)


def _turns_the_year_without_counting(years: np.ndarray, months: np.ndarray, texts: np.ndarray) -> bool:
    """Whether December runs on into a January with the same year. A second basin would repeat that January."""
    turns = np.flatnonzero((months[:-1] == 12) & (months[1:] == 1) & (years[:-1] == years[1:]))
    if not len(turns) or not re.search("-31$", texts[turns[0]]) or not re.search("-0?1$", texts[turns[0] + 1]):
        return False
    return not ((years == years[turns[0]]) & (months == 1))[: turns[0]].any()


def calendar_years(years: np.ndarray, months: np.ndarray, options: Options) -> np.ndarray:
    """The calendar year of each month, where the years may be water years."""
    first_month = options.water_year_start or 1
    if first_month == 1:
        return years
    return years - (months >= first_month) + (options.water_year_named_by == "start")


def water_year_error(table: Table, first_month: int = 10) -> InputError:
    key = table.options.key
    return InputError(
        f"{table.source}: its years seem to be water years; give the month in which a water year begins, as in "
        f"{key}.water_year_start={first_month} (1 for calendar years), and {key}.water_year_named_by=start if it has "
        "the number of the year in which it begins"
    )


def _apply_date_format(table: Table, column: int) -> None:
    """Rewrite a column of dates in the user's format as ISO dates. Notes below the data stay for `drop_footer`."""
    options = table.options
    if options.date_format:
        codes, texts = table.distinct(column)
        rewritten = date_formats.in_iso(texts, options, table.separator == TYPED, table.source)[codes]
        fits = rewritten != ""
        is_note = np.arange(len(fits)) > np.flatnonzero(fits).max(initial=-1)
        is_note &= fits.any() & ~np.array([bool(re.match(r"\W*\d", each)) for each in texts])[codes]
        if (wrong := ~fits & ~is_note).any():
            row = int(wrong.argmax())
            raise InputError(
                f"{table.place(row, column)}: {table.cell(row, column)[:40]!r} does not fit {options.key}.date_format="
                f"{options.date_format}; correct one of them"
            )
        table.columns[column] = np.where(fits, rewritten, "note")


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
    while count > 1 and not re.match(r"\W*\d", text := table.cell(count - 1, column)) and not date_texts.is_date(text):
        count -= 1
    if 0 < len(table.lines) - count <= _FOOTER_ROWS:
        warn(f"{table.source}: the rows from line {table.lines[count]} on have no date and are left out")
        table.keep(np.arange(count))


def column_times(table: Table, column: int, texts: np.ndarray | None = None, order: str | None = None) -> Stamps:
    if texts is None:
        rewritten = table.with_columns([column])
        _apply_date_format(rewritten, 0)
        texts = rewritten.texts(0)
    codes, distinct = pd.factorize(texts)

    def place(index: int) -> str:
        return table.place(int((codes == index).argmax()), column)

    options = table.options
    stamps = [each if options.timezone is None else date_texts.without_unknown_zone(each) for each in distinct]
    local, offsets, ends = date_texts.parse(stamps, order or _order(table, column), options, place)
    if np.isnan(offsets).all():
        zone = _zone_beside(table, column, local)
    elif np.isnan(offsets).any():
        raise InputError(f"{place(int(np.isnan(offsets).argmax()))}: this time has no zone, but others have; add it")
    else:
        zone = Zone(offsets[codes], "the times themselves")
        if options.key == "data" and (days := _local_days(local, offsets, table)) is not None:
            local, zone = days, zones.of_user(options)
    return Stamps(local[codes], zone, "hours that run to 24:00" if ends else "")


def _local_days(times: np.ndarray, offsets: np.ndarray, table: Table) -> np.ndarray | None:
    """The dates in the user's zone, if the times are its midnights written in another zone, such as UTC."""
    options = table.options
    utc = pd.DatetimeIndex(times - np.round(offsets * 60).astype("timedelta64[m]"))
    if options.timezone is None:
        is_daily = len(times) > 2 and np.diff(np.sort(times)).min() >= np.timedelta64(23, "h")
        if is_daily and not offsets.any() and (utc.hour >= 11).all() and (utc.hour != 12).any():
            warn(
                f"{table.source}: its days begin at {utc[0]:%H:%M} UTC and keep that date. If this is local midnight, "
                f"each date is a day early; {date_texts.zone_remedy(options.key)}"
            )
        return None
    if isinstance(options.timezone, str):
        local = utc.tz_localize("UTC").tz_convert(options.timezone).tz_localize(None)
    else:
        local = utc + pd.Timedelta(hours=options.timezone)
    are_midnights = (local == local.normalize()).all() and (options.step_hours or 24) == 24
    return local.to_numpy("datetime64[ns]") if are_midnights and len(local) > 1 else None


def _order(table: Table, column: int) -> str | None:
    """The order of day and month that the user gives, or a heading such as `Date (dd/mm/yyyy)`."""
    if table.options.date_format:
        return "ymd"
    found = re.search(r"(?i)((dd|gg|jj|tt)\W?mm|(mm\W?dd))\W?(yy|aa|jj)", table.headings[column])
    return table.options.date_order or (found and ("mdy" if found[3] else "dmy"))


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
        remedy = date_texts.zone_remedy(table.options.key)
        message = f"{table.source}: the zone {unknown or said or ''!r} is not known; {remedy}"
        if unknown is not None:
            raise InputError(message)
        warn(f"{message}. Until then the times stay as they are")
    return zone


def _upper(found: re.Match) -> str:
    return f" {(found[1] or '').upper()}"
