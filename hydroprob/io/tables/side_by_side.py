"""This module splits a table in which each of several series has its own column of dates."""

import re

import numpy as np

from hydroprob.data import units
from hydroprob.errors import InputError, warn
from hydroprob.io import names, numbers
from hydroprob.io.candidates import RECORD_ROLES
from hydroprob.io.tables import date_texts
from hydroprob.io.tables.table import Table


def split(table: Table) -> list[Table]:
    """A table for each column of dates that has series to its right. The columns before the first belong to all."""
    if table.format != "table":
        return [table]
    starts: list[int] = []
    has_series = True
    for n in range(len(table.columns)):
        if has_series and _holds_dates(table, n):
            starts.append(n)
            has_series = False
        elif starts and not has_series:
            has_series = _is_series(table, n)
    if not has_series and len(starts) > 1:
        _check_not_dated_from_the_right(table, starts[0], starts[-1])
    starts = starts if has_series else starts[:-1]
    if len(starts) < 2 or all(np.array_equal(table.texts(starts[0]), table.texts(n)) for n in starts[1:]):
        return [table] if len(starts) < 2 else [_without(table, starts[1:])]
    warn(
        f"{table.source}: {table.headings[starts[1]]!r} is a further column of dates, and is taken to date the columns "
        f"to its right; else leave it out with {table.options.key}.use_columns"
    )
    ends = [*starts[1:], len(table.columns)]
    return [_block(table, starts[0], start, end) for start, end in zip(starts, ends, strict=True)]


def _check_not_dated_from_the_right(table: Table, first: int, last: int) -> None:
    """Refuse series that stand to the left of their own dates, since it is not certain which dates are whose."""
    headings, options = table.headings, table.options
    is_second = _stem(headings[first]) == _stem(headings[last]) and any(_is_series(table, n) for n in range(first))
    if is_second and not np.array_equal(table.texts(first), table.texts(last)):
        raise InputError(
            f"{table.source}: {headings[first]!r} and {headings[last]!r} hold different dates; put each column "
            "of dates "
            f"before its series, as {options.key}.use_columns=2,1,4,3 does"
        )


def _holds_dates(table: Table, column: int) -> bool:
    """Whether a column holds dates. Numbers count only under a heading such as `Date`, and clock times never."""
    first, roles = table.cell(0, column), names.roles(_stem(table.headings[column]))
    if len(first) < 5 or re.fullmatch(r"\d\d?(:\d\d){1,2}.{0,7}", first):
        return False
    if numbers.is_number(first):
        return "time" in roles and "clock" not in roles
    return date_texts.is_date(first) or "time" in roles


def _stem(heading: str) -> str:
    """pandas calls a second column `Date` by the name `Date.1`."""
    return heading.rstrip("0123456789").rstrip("._ ")


def _is_series(table: Table, column: int) -> bool:
    heading = table.headings[column]
    is_named = any(names.is_called(heading, name) for name in table.options.columns.values() if heading)
    has_role = set(names.roles(heading)) & set(RECORD_ROLES)
    return bool(is_named or has_role or units.parse(table.unit(column) or "")) and table.content(column) == "numbers"


def _without(table: Table, columns: list[int]) -> Table:
    return table.with_columns([n for n in range(len(table.columns)) if n not in columns])


def _block(table: Table, shared: int, start: int, end: int) -> Table:
    block = table.with_columns([*range(shared), *range(start, end)])
    block.headings[shared] = table.options.columns.get("time", "date")
    block.keep(table.texts(start) != "")
    return block
