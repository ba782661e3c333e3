"""Tables that are laid out like a calendar, with a column for each month or for each day of the month."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from hydroprob.io import names
from hydroprob.io.candidates import RECORD_ROLES
from hydroprob.io.tables import date_texts
from hydroprob.io.tables.table import Table

_SHARED = {"basin", "name", "variable", "unit", "year", "month", "day"}


def unfold(table: Table) -> None:
    """Give a calendar a row for each day. Any other table stays as it is."""
    roles = {role: n for n, heading in enumerate(table.headings[:200]) for role in names.roles(heading)}
    if "year" not in roles or "time" in roles or ("month" in roles) == ("day" in roles):
        return
    lacking = "day" if "month" in roles else "month"
    heading, columns = _days(table) if lacking == "day" else _months(table)
    if not columns:
        return
    shared = [n for n, each in enumerate(table.headings) if _SHARED & set(names.roles(each)) and n not in columns]
    values = np.stack([table.columns[n] for n in columns], axis=1).ravel()
    numbers = np.tile(np.arange(len(columns)) + 1.0, len(table.lines))
    table.headings, table.columns = [table.headings[n] for n in shared], [table.columns[n] for n in shared]
    table.subheadings = []
    table.keep(np.repeat(np.arange(len(table.lines)), len(columns)))
    table.add(lacking, numbers, names.Meaning())
    table.add(heading, values, names.Meaning())
    table.keep(~_is_past_the_month(table))


def _months(table: Table) -> tuple[str, list[int]]:
    columns = [n for n, heading in enumerate(table.headings) if date_texts.month_of(heading)]
    begins_in_january = len(columns) == 12 and date_texts.month_of(table.headings[columns[0]]) == 1
    return "Value", columns if begins_in_january else []


def _days(table: Table) -> tuple[str, list[int]]:
    """The columns that are numbered from 1 to 31, and the series that their names begin with, if any."""
    families = defaultdict(list)
    for n, heading in enumerate(table.headings):
        if found := re.fullmatch(r"(\D*)(\d\d?)", heading):
            families[found[1].strip(" _")].append((int(found[2]), n))
    for stem, own in families.items():
        roles = set(names.roles(stem))
        is_series = bool(roles & set(RECORD_ROLES))
        if [day for day, _ in own] == list(range(1, 32)) and (is_series or not stem or roles & {"day", "value"}):
            return stem if is_series else "Value", [n for _, n in own]
    return "", []


def _is_past_the_month(table: Table) -> np.ndarray:
    """The cells that a calendar has for 30 February and its kin."""
    year, month, day = (
        pd.to_numeric(table.texts(table.find(role) or 0), errors="coerce") for role in ("year", "month", "day")
    )
    is_leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    return (day <= 31) & (day > np.select([month == 2, np.isin(month, (4, 6, 9, 11))], [28 + is_leap, 30], 31))
