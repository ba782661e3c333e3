"""The time of each row of a table: which columns hold it, and in what zone."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroprob.errors import InputError, warn
from hydroprob.io import names, zones
from hydroprob.io.candidates import NothingToRead
from hydroprob.io.tables import date_texts
from hydroprob.io.tables.head import ABOVE
from hydroprob.io.tables.table import Table
from hydroprob.io.zones import Clock, Zone

_FOOTER_ROWS = 30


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
        firsts = {n: table.cell(0, n) for n in (day, *range(min(2, len(table.columns)))) if n is not None}
        date = next((n for n, first in firsts.items() if len(first) > 7 and date_texts.is_date(first)), None)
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
    while count > 1 and not re.match(r"\W*\d", text := table.cell(count - 1, column)) and not date_texts.is_date(text):
        count -= 1
    if 0 < len(table.lines) - count <= _FOOTER_ROWS:
        warn(f"{table.source}: the rows from line {table.lines[count]} on have no date and are left out")
        table.keep(np.arange(count))


def column_times(table: Table, column: int, texts: np.ndarray | None = None, order: str | None = None) -> Stamps:
    codes, distinct = pd.factorize(table.texts(column) if texts is None else texts)

    def place(index: int) -> str:
        return table.place(int((codes == index).argmax()), column)

    options = table.options
    stamps = [each if options.timezone is None else date_texts.without_unknown_zone(each) for each in distinct]
    local, offsets, ends = date_texts.parse(stamps, order or _order(table, column), options.key, place)
    if np.isnan(offsets).all():
        zone = _zone_beside(table, column, local)
    elif np.isnan(offsets).any():
        raise InputError(f"{place(int(np.isnan(offsets).argmax()))}: this time has no zone, but others have; add it")
    else:
        zone = Zone(offsets[codes], "the times themselves")
    return Stamps(local[codes], zone, "hours that run to 24:00" if ends else "")


def _order(table: Table, column: int) -> str | None:
    """The order of day and month that the user gives, or a heading such as `Date (dd/mm/yyyy)`."""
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
