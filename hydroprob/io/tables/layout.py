"""This module finds the table in a text: its separator, header, units and rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from hydroprob.data import limits, units
from hydroprob.errors import InputError, warn
from hydroprob.io import names
from hydroprob.io.candidates import RECORD_ROLES, NothingToRead
from hydroprob.io.options import SEPARATORS, Options
from hydroprob.io.tables import date_formats, date_texts, text
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.table import TYPED, Table
from hydroprob.io.tables.text import Row
from hydroprob.words import counted

_SEPARATORS = tuple(SEPARATORS.values())
HEADER_ROWS = 400
_DATE = re.compile(
    r"\d\d?[A-Za-z]{3}\d{4}.*|\d{1,4}([-/. ])(\d\d?|[^\W\d]{3,9})\1\d{1,4}([ T].*)?|[^\W\d]{3,9}\.? \d\d?,? \d{4}.*"
)
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_ROW_WITH_DATE = re.compile(
    r'(?m)^ *"?(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8}|(?P<in_parts>(1[7-9]|20)\d\d([ \t,;]+\d\d?){2}[ \t,;])).*'
)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|##+$)|//|%|!)")


@dataclass
class Block:
    """Text with one table in it, which begins `lines_before` lines into its file.

    A format whose rows have no header gives the `headings` and the `separator`, and the `head` that it has read.
    Only if that `is_declared` may rows have more cells than there are headings.
    """

    text: str
    lines_before: int = 0
    headings: list[str] = field(default_factory=list)
    separator: str = ""
    head: Head = field(default_factory=Head)
    is_declared: bool = True

    @classmethod
    def between(cls, content: str, start: int, end: int | None = None, **rest: Any) -> "Block":
        return cls(content[start:end], content.count("\n", 0, start), **rest)

    @classmethod
    def under_first_line(cls, content: str) -> "Block":
        first = re.search(r"(?m)^[^#\n].*$", content)
        if first is None:
            return cls(content)
        separator = next((each for each in _SEPARATORS if each in first[0]), ",")
        headings = [each.strip('" ') for each in first[0].split(None if separator == text.SPACE else separator)]
        return cls.between(content, first.end(), headings=headings, separator=separator)


def parse(block: Block, source: str, options: Options, is_guess: bool = False) -> Table:
    if block.headings:
        rows = text.split_rows(block.text, block.separator, source, block.lines_before)
        table = assemble(block.headings, rows, source, options, block.separator, block.is_declared)
        return with_head(table, block.head)
    if (found := find_layout(block.text, source)) is None:
        return parse(_without_header(block, source, options), source, options)
    separator, header = found
    rows = text.split_rows(block.text, separator, source, block.lines_before)
    line, written = next(islice(rows, header, None))
    table = assemble(written, rows, source, options, separator)
    table.has_guessed_encoding = is_guess
    above = line - 1 - block.lines_before
    return with_head(table, Head.of([*block.text.split("\n", above)[:above], *table.head.lines]))


def with_head(table: Table, head: Head) -> Table:
    table.head = head
    if code := head.facts.get("missing"):
        table.options = replace(table.options, missing=[*table.options.missing, code])
    return table


def find_layout(content: str, source: str) -> tuple[str, int] | None:
    """The separator, and which row is the header."""
    hint = re.match(r'"?sep=(.)"?\n', content)
    sample = "".join(line[0] for line in islice(re.finditer(r".*\n?", content), HEADER_ROWS))
    best: tuple[Any, str, int] | None = None
    for separator in [hint[1]] if hint and hint[1] in _SEPARATORS else _SEPARATORS:
        if separator != text.SPACE and separator not in sample:
            continue
        if separator != text.SPACE:
            limits.check("columns", max(line.count(separator) for line in sample.split("\n")), source)
        found = find_header(list(until_error(text.split_rows(sample, separator, source))))
        # Spaces also separate the words of a heading, so they separate cells only where nothing else does.
        if found and (best is None or (found[0][:2] if separator == text.SPACE else found[0]) > best[0]):
            best = found[0], separator, found[1]
    return best and best[1:]


def _without_header(block: Block, source: str, options: Options) -> Block:
    """The rows of a record that begin with a date. Their columns are called by position, for the user to name."""
    first = _ROW_WITH_DATE.search(block.text[:20_000])
    if first is None or options.key != "data":
        problem = "no header with rows of data below it was found" if block.text.strip() else "the file is empty"
        remedy = f"give the line of the header as {options.key}.header_line, or names as {options.key}.headings"
        raise NothingToRead(f"{source}: {problem}; {remedy if block.text.strip() else 'get it again'}")
    separator = next((each for each in _SEPARATORS if each in first[0]), ",")
    cells = next(text.split_rows(first[0], separator, source))[1]
    limits.check("columns", len(cells), source)
    others = ["time" if re.fullmatch(r"\d\d?(:\d\d)+", cell) else f"column{n}" for n, cell in enumerate(cells[1:], 2)]
    headings = ["year", "month", "day", *others[2:]] if first["in_parts"] else ["date", *others]
    above = block.text[: first.start()].split("\n")[:-1]
    rows, lines_before = block.text[first.start() :], block.lines_before + len(above)
    return Block(rows, lines_before, headings, separator, Head.of(above), is_declared=False)


def until_error(rows: Iterator[Row]) -> Iterator[Row]:
    """Yield rows up to the first parsing error, which a truncated sample or a wrong separator may cause."""
    try:
        yield from rows
    except InputError:
        return


def has_values(cells: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(cell.strip()) or _DATE.fullmatch(cell.strip()) for cell in cells)


def _headings(cells: Sequence[str], separator: str = "") -> list[str]:
    first = cells[0].strip().lstrip("#%!/ ")
    return [" ".join(cell.split()) for cell in ([first] if first or separator != text.SPACE else []) + [*cells[1:]]]


def find_header(rows: list[Row]) -> tuple[tuple[Any, ...], int] | None:
    """How good the row most like a header is, and its position."""
    is_data = [not _COMMENT.match(cells[0]) and has_values(cells) for _, cells in rows]
    widths = Counter(len(cells) for (_, cells), data in zip(rows, is_data, strict=True) if data)
    if not widths:
        return None
    width = max(widths, key=lambda each: (widths[each], each))
    best = None
    for n, (_, cells) in enumerate(rows):
        if not any(is_data[n + 1 : n + 30]) or any(_DATE.fullmatch(cell.strip()) for cell in cells[:50]):
            continue
        filled = [heading for heading in _headings(cells[:50]) if heading]
        roles = {role for heading in filled if not _NUMBER.fullmatch(heading) for role in names.roles(heading)}
        if has_months := len(filled) >= 12 and len(_month_columns(filled)) == 12:
            roles |= {"month", "day"}
        dated = has_months or bool(roles & set(names.TIME_ROLES))
        if len(filled) < 2 - (not cells[0].strip()) or width < 2:
            continue
        # Numbers may head the columns of leads or members, after the date. A place's name may look like a date's.
        if is_data[n] and (not dated or _NUMBER.fullmatch(cells[0].strip())) and not _numbers_the_columns(cells):
            continue
        is_comment = bool(_COMMENT.match(cells[0]))
        if is_comment and not (dated and abs(len(cells) - width) <= 1):
            continue
        fits = abs(len(cells) - width) <= 1 or len(filled) == width or (len(cells) > 10 and not is_comment)
        score = (fits, dated and len(roles) > 1, dated, not is_comment, len(roles), len(filled))
        if best is None or score > best[0]:
            best = score, n
    return best


def _month_columns(headings: Sequence[str]) -> dict[int, int]:
    """Return the month of each column that is headed by one."""
    return {n: month for n, each in enumerate(headings[:50]) if (month := date_texts.month_of(each))}


def _with_short_months(cells: list[str], headings: list[str]) -> list[str]:
    """Put back the empty cells of a calendar that is aligned by spaces: those of the months that lack the row's day."""
    months, lacking = _month_columns(headings), {"29": (2,), "30": (2,), "31": (2, 4, 6, 9, 11)}.get(cells[0], ())
    gaps = [n for n, month in months.items() if month in lacking]
    if len(months) != 12 or len(cells) + len(gaps) != len(headings):
        return cells
    remaining = iter(cells)
    return ["" if n in gaps else next(remaining) for n in range(len(headings))]


def _numbers_the_columns(cells: Sequence[str]) -> bool:
    """Whether a row is the header that pandas writes for an index and unnamed columns: `,0,1,2`."""
    return len(cells) > 2 and list(cells) == ["", *map(str, range(len(cells) - 1))]


def assemble(
    written: list[str], rows: Iterator[Row], source: str, options: Options, separator: str, is_declared: bool = False
) -> Table:
    headings = _headings(written, separator)
    limits.check("columns", len(headings), source)
    remedy = f"delete the cells far to the right of the data, or choose columns with {options.key}.use_columns"
    subheadings: list[list[str]] = []
    body: list[str] = []
    lines: list[int] = []
    short: dict[int, int] = {}
    width, filling = len(headings), 0
    for line, cells in rows:
        if not (lines or is_declared or has_values(cells) or _has_described_date(cells, options)):
            below = _headings(cells, separator)
            if separator == text.SPACE:  # Columns without a unit, the dates, come first.
                below = [""] * (width - len(below)) + below
            if not _COMMENT.match(cells[0]) or (len(below) == width and any(map(units.parse, below))):
                subheadings.append((below + [""] * width)[:width])
        elif cells != written and not (cells[0][:1] in "#/%! " and _COMMENT.match(cells[0])):
            if len(cells) != width and separator == text.SPACE:
                cells = _with_short_months(cells, headings)
            if len(cells) != width:
                if not lines and "OBSERVED IN" in " ".join(headings):  # WRES names too few of its members.
                    headings += [f"{headings[-1]} {n}" for n in range(len(cells) - width)]
                    width = len(headings)
                filling += max(width - len(cells), 0)
                limits.check("cells that only fill up short rows", filling, f"{source}, line {line}", remedy)
                if len(cells) < width and any(headings[len(cells) :]) and has_values(cells) and not _is_title(cells):
                    short[line] = len(cells)
                cells = _fitted(cells, width, TYPED if is_declared else separator, f"{source}, line {line}", options)
            body += cells
            lines.append(line)
            if len(lines) % 1024 == 0:
                limits.check("cells", len(body), source)
    if not lines:
        raise InputError(f"{source}: there are no rows of data below the header")
    columns = list(np.array(body, dtype=object).reshape(-1, width).T)
    table = Table(source, options, headings, columns, np.array(lines), separator, subheadings)
    if separator != TYPED and not is_declared:
        _align(table, short)
    return table


def _is_title(cells: list[str]) -> bool:
    """Whether a row only names the year of the block below it."""
    return bool(re.fullmatch(r"\D*\d{4}\D*", " ".join(cells)))


def _has_described_date(cells: list[str], options: Options) -> bool:
    return bool(options.date_format) and any(date_formats.fits(each, str(options.date_format)) for each in cells[:50])


def _fitted(cells: list[str], width: int, separator: str, place: str, options: Options) -> list[str]:
    """A row may leave out empty cells at its end, unless only spaces tell which cell is which."""
    is_note = not has_values(cells[:1]) and separator == text.SPACE
    if (
        separator == TYPED
        or is_note
        or _is_title(cells)
        or (separator != text.SPACE and not "".join(cells[width:]).strip())
    ):
        return (cells + [""] * width)[:width]
    remedy = "quote numbers that hold a comma" if separator == "," else "give every column a heading and a value"
    raise InputError(f"{place}: {len(cells)} cells stand under {width} headings; {remedy}, or {_layout_keys(options)}")


def _layout_keys(options: Options) -> str:
    return f"describe the table with {options.key}.header_line, headings, use_columns and last_line"


def _align(table: Table, short: dict[int, int]) -> None:
    """See that each heading stands over its own column. `short` has the number of cells in each line that lacks some.

    A doubled separator in the header is mended. A spare heading that would shift the columns is refused.
    """
    named = [n for n, heading in enumerate(table.headings) if heading or n == 0]
    if not short and all(table.headings[1:]):
        return
    filled = [n for n, column in enumerate(table.columns) if any(cell.strip() for cell in column)]
    unnamed = [n for n in filled if n not in named]
    if unnamed and len(filled) == len(named) and unnamed[0] < named[-1]:
        table.headings, table.columns = [table.headings[n] for n in named], [table.columns[n] for n in filled]
        table.subheadings = [[row[n] for n in (filled if row[unnamed[0]] else named)] for row in table.subheadings]
    elif 0 < len(short) < len(table.lines) / 2:
        warn(
            f"{table.source}: the header has more cells than {counted(len(short), 'row')}, first line "
            f"{min(short)}; is it "
            "cut off?"
        )
    elif len(short) == len(table.lines):
        count = max(short.values())
        lost = [each for each in table.headings[count:] if set(names.roles(each)) & set(RECORD_ROLES)]
        if any(":" in each for each in table.headings[count:]) and not unnamed:  # Facts on the series, not columns.
            table.head.lines = table.headings[count:]
            table.headings, table.columns = table.headings[:count], table.columns[:count]
        elif lost and (unnamed or len(short) > 3):
            raise InputError(
                f"{table.source}: the header has {len(table.headings)} cells and the rows {count}, which leaves "
                f"{lost[0]!r} with no column; remove the spare heading, or end each row with an empty cell"
            )
