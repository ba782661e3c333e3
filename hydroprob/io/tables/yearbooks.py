"""This module finds the year of each row of a yearbook, whose years stand in titles and not in a column."""

import re

import numpy as np

from hydroprob.data import units
from hydroprob.errors import InputError, warn
from hydroprob.io import names
from hydroprob.io.options import Options
from hydroprob.io.tables.described import YEAR
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.table import Table

_MOST_NUMBERS_IN_A_TITLE = 4  # A row with more holds sums or means.


def years_of_rows(table: Table, has_values: np.ndarray) -> np.ndarray:
    """Return each row's year: that of the table, until a title between the rows of values names another."""
    years = np.full(len(table.lines), _year_of_table(table), dtype=float)
    for row in np.flatnonzero(~has_values).tolist():
        cells = [table.cell(row, n) for n in range(len(table.columns))]
        text = " ".join(filter(None, cells))
        if len(re.findall(r"\d+(?:[.,]\d+)?", text)) > _MOST_NUMBERS_IN_A_TITLE:
            continue
        if has_values[row:].any():
            _check_same_series(table, row, "\t".join(filter(None, cells)))
        if (year := year_in(text, table.options)) is not None:
            years[row:] = year
    return years


def year_in(text: str, options: Options) -> int | None:
    """Return the one year that a text names. Of a water year such as 2018/19, return the number that it goes by."""
    text = re.sub(rf"(?<!\d)({YEAR})[-/](\d\d)(?![\d/-])", lambda found: _both_years(found[1], found[3]), text)
    years = sorted({int(found[0]) for found in re.finditer(rf"(?<![\d.,]){YEAR}(?![.,]?\d)", text)})
    if len(years) == 2 and years[1] == years[0] + 1 and (options.water_year_start or 1) > 1:
        return years[options.water_year_named_by == "end"]
    return years[0] if len(years) == 1 else None


def _both_years(first: str, short: str) -> str:
    return f"{first} {int(first) + 1}" if (int(first) + 1) % 100 == int(short) else first


def _year_of_table(table: Table) -> int:
    """Return the year that the sheet's name or the lines above the table give, or else the user."""
    options = table.options
    in_name, stated = year_in(table.sheet, options), year_in(table.head.facts.get("year", ""), options)
    if in_name and stated and in_name != stated:
        raise InputError(
            f"{table.source}: the sheet is called {table.sheet!r}, but gives the year {stated}; correct one"
        )
    if certain := stated or in_name:
        return certain
    if options.first_year is not None:
        is_named_by_end = (options.water_year_start or 1) > 1 and options.water_year_named_by == "end"
        return options.first_year + is_named_by_end
    if (above := year_in(" ".join(table.head.lines), options)) is None:
        raise InputError(f"{table.source}: it does not say in which year it begins; give data.first_year")
    warn(f"{table.source}: its year is taken to be {above}, from the lines above it; else give data.first_year")
    return above


def _check_same_series(table: Table, row: int, title: str) -> None:
    """Refuse a later block whose title names another station, variable or unit than the first block's."""
    first = table.head.facts
    later = Head.of([title if ":" in title else title.replace("\t", " ")]).facts

    def meaning(fact: str, text: str) -> object:
        return units.parse(text) or text if fact == "unit" else names.plain(text)

    for fact in ("basin", "name", "parameter", "unit"):
        if fact in first and fact in later and meaning(fact, first[fact]) != meaning(fact, later[fact]):
            if fact == "parameter" and re.sub(r"\d", "", first[fact]) == re.sub(r"\d", "", later[fact]):
                continue
            raise InputError(
                f"{table.source}, line {table.lines[row]}: this block is for {later[fact]!r}, but the first is for "
                f"{first[fact]!r}; give each its own file, or read the first with data.last_line={table.lines[row] - 1}"
            )
