"""This module reads a table from rows of cells, as the user's keys describe it. The rest of the layout is detected."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, takewhile

import numpy as np

from hydroprob.errors import InputError
from hydroprob.io import names, numbers
from hydroprob.io.candidates import NothingToRead
from hydroprob.io.options import SEPARATORS, Options
from hydroprob.io.tables import layout, text
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.table import TYPED, Table
from hydroprob.io.tables.text import Row

YEAR = r"(1[7-9]|2[01])\d\d"


def from_text(content: str, source: str, options: Options) -> Table:
    separator = separator_of(content, source, options)
    lines = content.split("\n")[: options.last_line]
    skipped = max((options.header_line or 0) - 1, 0)  # The lines above the header need not be cells at all.
    rows = text.split_rows("\n".join(lines[skipped:]), separator, source, skipped)
    table, first_line = _from_rows(rows, source, options, separator)
    return layout.with_head(table, Head.of([*lines[: first_line - 1], *table.head.lines]))


def separator_of(content: str, source: str, options: Options) -> str:
    """The user's separator, or else the first that parts most of the rows from the header on into several cells."""
    if options.separator:
        return SEPARATORS[options.separator]
    if options.header_line is None and (found := layout.find_layout(content, source)):
        return found[0]
    first = max((options.header_line or 0) - 1, 0)
    lines = [line for line in content.split("\n", first + layout.HEADER_ROWS)[first:][:-1] if line.strip()] or [content]
    for separator in SEPARATORS.values():
        is_in_header = not options.header_line or separator in lines[0] or options.headings
        if is_in_header and sum(separator in line for line in lines) > len(lines) / 2:
            return separator
    return ","


def from_sheets(sheets: dict[str, list[Row]], source: str, options: Options) -> list[Table]:
    """The sheet that is most like a table. Several are read if the user chose them, or if their names are years."""
    chosen = _sheets_with_tables(sheets, options)
    if not chosen:
        raise NothingToRead(
            f"{source}: no sheet has a header with rows of data below it; give the row of the header as "
            f"{options.key}.header_line, or names as {options.key}.headings"
        )
    if len(chosen) > 1 and options.sheet is None and not _are_years(chosen):
        raise InputError(
            f"{source}: the sheets {names.listed(chosen)} all hold tables; choose with {options.key}.sheet, or read "
            f"them together with {options.key}.sheet=all"
        )
    tables = []
    for name in chosen:
        place = f"{source}, sheet {name}" if len(chosen) > 1 else source
        table, first_line = _from_rows(sheets[name], place, options, TYPED)
        above = ("\t".join(cells) for line, cells in sheets[name] if line < first_line)
        tables.append(replace(layout.with_head(table, Head.of(above)), sheet=name))
    return tables


def _are_years(sheets: list[str]) -> bool:
    """Whether the names are years that follow each other. Numbers of gauges may look like years too."""
    if not all(re.fullmatch(YEAR, name.strip()) for name in sheets):
        return False
    return bool(np.median(np.diff(sorted(map(int, sheets)))) == 1)


def _sheets_with_tables(sheets: dict[str, list[Row]], options: Options) -> list[str]:
    if options.header_line is not None or options.headings:
        return [name for name, rows in sheets.items() if any(layout.has_values(cells) for _, cells in rows)]
    samples = {name: list(_chosen_cells(rows[: layout.HEADER_ROWS], options)) for name, rows in sheets.items()}
    scores = {name: found[0][:2] for name, rows in samples.items() if (found := layout.find_header(rows))}
    is_list = options.sheet not in (None, "all")
    return [name for name, score in scores.items() if is_list or score == max(scores.values())]


def _from_rows(rows: Iterable[Row], source: str, options: Options, separator: str) -> tuple[Table, int]:
    """The table, and the line at which its header or its first row stands."""
    remaining = _chosen_cells(rows, options)
    if options.header_line:
        remaining = (row for row in remaining if row[0] >= options.header_line)
    sample = list(islice(remaining, layout.HEADER_ROWS))
    written, first_row = _header(sample, source, options)
    body: Iterator[Row] = chain(sample[first_row:], remaining)
    if options.headings:
        _check_count(options, sample[first_row:], source)
        body = (row for row in body if row[1] != written)  # A header may be repeated further down.
    table = layout.assemble(list(options.headings or written), body, source, options, separator)
    return table, options.header_line or sample[first_row - (options.header_line is None and not options.headings)][0]


def _chosen_cells(rows: Iterable[Row], options: Options) -> Iterator[Row]:
    for line, cells in takewhile(lambda row: row[0] <= (options.last_line or row[0]), rows):
        chosen = [cells[n] if n < len(cells) else "" for n in options.use_columns] if options.use_columns else cells
        if any(chosen):
            yield line, chosen


def _header(sample: list[Row], source: str, options: Options) -> tuple[list[str], int]:
    """The headings as they are written, and the position of the first row below them."""
    key = options.key
    if not sample:
        raise InputError(f"{source}: no cells lie where they are said to; check {key}.header_line and use_columns")
    if options.header_line:
        if sample[0][0] == options.header_line:
            return sample[0][1], 1
        if not options.headings:
            raise InputError(f"{source}, line {options.header_line}: the line is empty; correct {key}.header_line")
        return [], 0
    if options.header_line == 0:
        return [f"column{n + 1}" for n in options.use_columns or range(len(sample[0][1]))], 0
    if options.headings:
        first = first_row_of_data(sample)
        if first is None:
            raise InputError(f"{source}: no row of data was found; give the line above the first as {key}.header_line")
        return [], first
    if (found := layout.find_header(sample)) is None:
        raise NothingToRead(
            f"{source}: no header with rows of data below it was found; give the line of the header as "
            f"{key}.header_line, or names as {key}.headings"
        )
    return sample[found[1]][1], found[1] + 1


def first_row_of_data(rows: list[Row]) -> int | None:
    """The first row that has the usual number of cells, and a number or a date wherever most rows have one."""
    with_values = [cells for _, cells in rows if layout.has_values(cells)]
    if not with_values:
        return None
    width = int(np.median([len(cells) for cells in with_values]))
    has_digit = np.array([_has_digits(cells, width) for cells in with_values])
    is_usual = has_digit.mean(0) > 0.8
    for n, (_, cells) in enumerate(rows):
        is_blank = np.array([each.strip().lower() in numbers.MISSING for each in (cells + [""] * width)[:width]])
        fits = (_has_digits(cells, width) | is_blank)[is_usual].all() and len(cells) >= width - 1
        if fits and layout.has_values(cells) and not re.match(r"\s*[#%!/]", cells[0]):
            return n
    return None


def _has_digits(cells: list[str], width: int) -> np.ndarray:
    return np.array([bool(re.search(r"\d", each)) for each in (cells + [""] * width)[:width]])


def _check_count(options: Options, rows: list[Row], source: str) -> None:
    """Names that do not match the columns one for one would put a name over the wrong column."""
    counts = [max((n + 1 for n, cell in enumerate(cells) if cell.strip()), default=0) for _, cells in rows]
    filled, present = max(counts, default=0), max((len(cells) for _, cells in rows), default=0)
    given = len(options.headings or ())
    if rows and not (np.median(counts) <= given <= present):
        raise InputError(
            f"{source}: {options.key}.headings has {given} names, but the rows have {filled} cells; give one name for "
            f"each, or choose the columns with {options.key}.use_columns"
        )


def of_typed_table(table: Table) -> Table:
    """A table from Parquet, JSON or a DataFrame, with the columns and the headings that the user gives."""
    options = table.options
    if options.use_columns:
        if max(options.use_columns) >= len(table.columns):
            raise InputError(f"{table.source}: it has {len(table.columns)} columns; correct {options.key}.use_columns")
        table = table.with_columns(options.use_columns)
    if options.headings and len(options.headings) != len(table.columns):
        raise InputError(
            f"{table.source}: {options.key}.headings has {len(options.headings)} names for the columns "
            f"{names.listed(table.headings)}; give one name for each"
        )
    return replace(table, headings=list(options.headings or table.headings))
