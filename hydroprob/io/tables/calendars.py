"""This module reads tables laid out like a calendar, with a column for each month, day of the month or hour."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroprob.errors import InputError, warn
from hydroprob.io import names
from hydroprob.io.candidates import RECORD_ROLES, NothingToRead
from hydroprob.io.tables import date_texts, dates, yearbooks
from hydroprob.io.tables.table import Table

# The columns with these roles hold for every value in their row.
_SHARED = {"basin", "name", "variable", "unit", "zone", "year", "month", "day"}
_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_MONTH_NUMBERS = {name: n for n, roman in enumerate(_ROMAN, 1) for name in (roman, str(n), f"{n:02}")}
_MOST_COLUMNS = 400
_EXAMPLES = {"days": "1 to 31", "months": "Jan to Dec, or 1 to 12", "hours": "0 to 23, 1 to 24, or 00:00, 00:30"}


class Across(NamedTuple):
    """The columns that hold the values, the day, month or clock time of each, and the name of the series."""

    columns: list[int]
    labels: list[str]
    heading: str = "Value"


def unfolded(table: Table) -> Table:
    """A calendar with a row for each value. Any other table stays as it is."""
    told = table.options.across
    if told == "none" or (len(table.headings) > _MOST_COLUMNS and not told):
        return table
    roles = {role for heading in table.headings for role in names.roles(heading)}
    is_record, has_date = table.options.key == "data", "time" in roles or "time" in table.options.columns
    may_have = {
        "months": not has_date and "month" not in roles,
        "days": "day" not in roles and (is_record if has_date else "month" in roles),
        "hours": is_record,
    }
    ways = {
        "months": (_months, _with_months_unfolded),
        "days": (_days, _with_days_unfolded),
        "hours": (_hours, _with_hours_unfolded),
    }
    for name, (find, unfold) in ways.items():
        if (told == name or (not told and may_have[name])) and (across := find(table)):
            named = [
                name for name in table.options.columns.values() if name in (table.headings[n] for n in across.columns)
            ]
            return table if named and not told else unfold(table, across)
    if told:
        raise InputError(
            f"{table.source}: the {told} were not found among {names.listed(table.headings)}; head their columns "
            f"{_EXAMPLES[told]}, in the file or with data.headings"
        )
    return table


def _months(table: Table) -> Across | None:
    """Twelve months in their order, from any of them on. Numbers count as months only if the user says so."""
    numbered = _MONTH_NUMBERS if table.options.across else {}
    months = {n: numbered.get(each) or date_texts.month_of(each) for n, each in enumerate(table.headings)}
    columns = [n for n, month in months.items() if month]
    if len(columns) != 12 or (np.diff([months[n] for n in columns]) % 12 != 1).any():
        return None
    return Across(columns, [str(months[n]) for n in columns], _heading_with_unit("Value", table, columns))


def _days(table: Table) -> Across | None:
    return _numbered(table, [list(range(1, 32))], "day")


def _hours(table: Table) -> Across | None:
    clocks = {n: each[:5] for n, each in enumerate(table.headings) if re.fullmatch(r"\d\d?:\d\d(:00)?", each)}
    if len(clocks) >= (2 if table.options.across else 4):
        return Across(list(clocks), [each.rstrip(":") for each in clocks.values()])
    hours = [list(range(24)), list(range(1, 25))]
    found = _numbered(table, [*hours, *([100 * hour for hour in each] for each in hours)], "hour")
    if found is None:
        return None
    per_hour = 100 if int(found.labels[-1]) > 24 else 1
    return found._replace(labels=[f"{int(each) // per_hour}:00" for each in found.labels])


def _numbered(table: Table, sequences: list[list[int]], role: str) -> Across | None:
    """The columns whose names end in the numbers of one of the `sequences`, such as Flow01 to Flow31."""
    families = defaultdict(list)
    for n, heading in enumerate(table.headings):
        if found := re.fullmatch(r"(\D*)(\d{1,4})h?", names.split_unit(heading)[0]):
            families[found[1].strip(" _")].append((int(found[2]), n))
    for stem, own in families.items():
        roles = set(names.roles(stem))
        is_named = any(names.is_called(stem, name) for name in table.options.columns.values() if stem)
        is_series = is_named or (bool(roles & set(RECORD_ROLES)) and stem.lower() != role[0])
        is_meant = is_series or not stem or roles & {role, "value"} or table.options.across
        if [number for number, _ in own] in sequences and is_meant:
            columns = [n for _, n in own]
            heading = _heading_with_unit(stem if is_series else "Value", table, columns)
            return Across(columns, [str(number) for number, _ in own], heading)
    return None


def _heading_with_unit(name: str, table: Table, columns: list[int]) -> str:
    unit = table.unit(columns[0])
    return f"{name} ({unit})" if unit else name


def _with_months_unfolded(table: Table, across: Across) -> Table:
    day = table.find("day")
    if day is None and across.columns[0] > 0 and table.find("year") != across.columns[0] - 1:
        day = across.columns[0] - 1  # The days stand before the months, under whatever heading.
        table.headings[day] = "day"
    if day is None or not (is_day := _is_day(table, day)).any():
        raise NothingToRead(
            f"{table.source}: it has one value for each month, but a forecast needs a value for each day or more "
            "often; get the daily record"
        )
    if across.labels[0] != "1" and table.options.water_year_start is None:
        raise dates.water_year_error(table, int(across.labels[0]))
    if table.find("year") is None:
        table.add("year", yearbooks.years_of_rows(table, is_day), names.Meaning())
    table.columns[day] = np.array([each.rstrip(".") for each in table.texts(day)], dtype=object)
    table.keep(is_day)
    return _without_days_past_the_month(_stacked(table, across, "month"))


def _with_days_unfolded(table: Table, across: Across) -> Table:
    month = table.find("month")
    if month is None or table.find("time") is not None:
        table = _with_year_and_month(table, across)
    else:
        months = np.array([_MONTH_NUMBERS.get(each) or date_texts.month_of(each) for each in table.texts(month)])
        if table.find("year") is None:
            table.add("year", yearbooks.years_of_rows(table, months > 0), names.Meaning())
        _check_only_sums_are_dropped(table, months > 0, month)
        table.columns[month] = months.astype(float)
        table.keep(months > 0)
    return _without_days_past_the_month(_stacked(table, across, "day"))


def _check_only_sums_are_dropped(table: Table, is_kept: np.ndarray, column: int) -> None:
    if is_kept.mean() < 0.5:
        raise InputError(f"{table.place(int(is_kept.argmin()), column)}: this is not a month; write it as 1 to 12")


def _with_year_and_month(table: Table, across: Across) -> Table:
    """The table with the year and the month of each row's date, which may be any day of its month."""
    date = table.find("time") or 0
    dates.drop_footer(table, date)
    if not table.options.date_format:
        texts = (re.sub(r"^(\d\d?)[-/.](\d{4})$", r"\2-\1", each) for each in table.texts(date))
        table.columns[date] = np.array([re.sub(r"^(\d{4})[-/.](\d\d?)$", r"\1-\2-01", each) for each in texts], object)
    if table.options.date_order is None and all(
        re.match(r"0?1[-/.]\d\d?[-/.]\d{4}", each) for each in table.texts(date)
    ):
        table.declare(date_order="dmy")  # Each row is dated the first of its month.
    months = pd.DatetimeIndex(dates.column_times(table, date).local)
    for n, heading in enumerate(table.headings):
        if n not in across.columns and (n == date or {"year", "month"} & set(names.roles(heading))):
            table.headings[n] = ""
    table.add("year", months.year.to_numpy(float), names.Meaning())
    table.add("month", months.month.to_numpy(float), names.Meaning())
    columns = {role: name for role, name in table.options.columns.items() if role != "time"}
    table.options = replace(table.options, columns=columns, date_format=None)
    return table


def _with_hours_unfolded(table: Table, across: Across) -> Table:
    date = table.find("time")
    if date is None and table.find("year") is None:
        date, table.headings[0] = 0, "date"
    if not table.options.across and table.headings[across.columns[0]].isdecimal():
        warn(f"{table.source}: its numbered columns are read as the hours of each day; else give data.across=none")
    minutes = np.array([60 * int(each.split(":")[0]) + int(each.split(":")[1]) for each in across.labels])
    days_later = np.cumsum(np.diff(minutes, prepend=minutes[0]) < 0)
    if days_later[-1] and not days_later[-2] and minutes[-1] == 0:  # This midnight ends the row's day.
        across = across._replace(labels=[*across.labels[:-1], "24:00"])
    row_count, table = len(table.lines), _stacked(table, across, "time of day", also=date)
    if days_later[-2]:
        warn(f"{table.source}: the hours after midnight in a row are taken to belong to the day after the row's date")
        table.add(dates.DAYS_LATER, np.tile(days_later, row_count).astype(float), names.Meaning(""))
    table.options = replace(table.options, columns={**table.options.columns, "clock": "time of day"})
    return table


def _stacked(table: Table, across: Across, label: str, also: int | None = None) -> Table:
    """One row for each cell of the columns `across`. A new column `label` says which of them the cell was in."""
    shared = [
        n
        for n, heading in enumerate(table.headings)
        if n not in across.columns and (n in (also, table.find("basin")) or _SHARED & set(names.roles(heading)))
    ]
    values = np.stack([table.columns[n] for n in across.columns], axis=1).ravel()
    labels = np.tile(np.array(across.labels, dtype=object), len(table.lines))
    stacked = table.with_columns(shared)
    stacked.keep(np.repeat(np.arange(len(table.lines)), len(across.columns)))
    stacked.add(label, labels, names.Meaning())
    stacked.add(across.heading, values, names.Meaning())
    return stacked


def _is_day(table: Table, column: int) -> np.ndarray:
    """Rows of sums, means and remarks have no day."""
    return np.array([bool(re.fullmatch(r"0?[1-9]\.?|[12]\d\.?|3[01]\.?", each)) for each in table.texts(column)])


def _without_days_past_the_month(table: Table) -> Table:
    """Drop the cells of days that do not exist, such as 30 February."""
    year, month, day = (
        pd.to_numeric(table.texts(table.find(role) or 0), errors="coerce") for role in ("year", "month", "day")
    )
    year = dates.calendar_years(year, month, table.options)
    is_leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    length = np.select([month == 2, np.isin(month, (4, 6, 9, 11))], [28 + is_leap, 30], 31)
    table.keep(~((day <= 31) & (day > length)))
    return table
