"""Finding the table in a file: its separator, header, units and rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.data import limits, units
from hydroprob.errors import InputError, warn
from hydroprob.io import names, numbers, sources, text
from hydroprob.io.options import Options
from hydroprob.io.text import Row

_SEPARATORS = ("\t", ";", ",", "|", text.SPACE)
_HEADER_ROWS = 400
_DATE = re.compile(r"\d{1,4}([-/. ])(\d\d?|[^\W\d]{3,9})\1\d{1,4}([ T].*)?|[^\W\d]{3,9}\.? \d\d?,? \d{4}.*")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|##+$)|//|%|!)")


@dataclass
class Table:
    """Cells as text. `subheadings` are the rows between the header and the data."""

    source: str
    options: Options
    headings: list[str]
    subheadings: list[list[str]]
    cells: np.ndarray
    lines: np.ndarray
    separator: str
    has_guessed_encoding: bool = False

    def find(self, role: str) -> int | None:
        return names.find(role, self.headings, self.options, self.source)

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, line {self.lines[row]}, column {self.headings[column] or column + 1!r}"

    def distinct(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A column's distinct texts, trimmed, and which of them each row has."""
        codes, texts = pd.factorize(self.cells[:, column])
        return codes, [" ".join(each.split()) for each in texts]

    def texts(self, column: int) -> np.ndarray:
        codes, texts = self.distinct(column)
        return np.array([re.sub(r"""^'|^="(.*)"$""", r"\1", each) for each in texts], dtype=object)[codes]

    def unit(self, column: int) -> str | None:
        """What the header, or a row below it, gives as a column's unit."""
        said = [names.split_unit(self.headings[column])[1], *(row[column] for row in self.subheadings)]
        given = [unit for unit in said if unit and unit != "-"]
        known = {units.parse(unit): unit for unit in given if units.parse(unit)}
        if len(known) > 1:
            raise InputError(
                f"{self.source}: {self.headings[column]!r} has the units {' and '.join(known.values())}; keep one"
            )
        return next(iter(known.values() or given), None)

    def numbers(self, column: int) -> np.ndarray:
        """A column as numbers, NaN where a value is missing."""
        codes, texts = self.distinct(column)
        try:
            values = numbers.parse(texts, self.options, lambda: self._decimal)
        except numbers.Unreadable as error:
            raise InputError(f"{self.place(int((codes == error.index).argmax()), column)}: {error}") from error
        if words := [n for n in np.flatnonzero(np.isnan(values)) if numbers.is_word(texts[n], self.options)]:
            warn(
                f"{self.source}: {np.isin(codes, words).sum()} cells of {self.headings[column]!r} hold text "
                f"({names.listed([texts[n] for n in words], 3)}) and count as missing"
            )
        return values[codes]

    @cached_property
    def _decimal(self) -> str | None:
        if self.separator == "sheet":
            return "point"
        marks = numbers.decimal_marks(self.cells[:: 1 + self.cells.size // 50_000].ravel())
        if len(marks) == 1:
            return next(iter(marks))
        return "either" if self.separator == ";" else None

    def keep(self, rows: np.ndarray) -> None:
        self.cells, self.lines = self.cells[rows], self.lines[rows]


def load(path: Path | pd.DataFrame, options: Options) -> Table:
    if isinstance(path, pd.DataFrame):
        return _from_frame(path, options)
    kind = sources.kind_of(path)
    if kind == "workbook":
        return _from_workbook(path, options)
    if kind != "text":
        raise InputError(f"{path}: a table was expected here, not {kind}")
    return parse(*text.read_text(path, options), path, options)


def parse(content: str, is_guess: bool, path: Path, options: Options) -> Table:
    hint = re.match(r'"?sep=(.)"?\n', content)
    sample = "".join(line[0] for line in islice(re.finditer(r".*\n?", content), _HEADER_ROWS))
    best: tuple[Any, str, int] | None = None
    for separator in [hint[1]] if hint and hint[1] in _SEPARATORS else _SEPARATORS:
        if separator != text.SPACE and separator not in sample:
            continue
        if separator != text.SPACE:
            limits.check("columns", max(line.count(separator) for line in sample.split("\n")), path)
        found = _find_header(list(_until_error(text.split_rows(sample, separator, path))))
        # Spaces also part the words of a heading, so they separate cells only where nothing else does.
        if found and (best is None or (found[0][:2] if separator == text.SPACE else found[0]) > best[0]):
            best = found[0], separator, found[1]
    if best is None:
        problem = "no header with rows of data below it was found" if content.strip() else "the file is empty"
        raise InputError(f"{path}: {problem}; a table begins with a line like `date,discharge (m3/s)`")
    table = _assemble(text.split_rows(content, best[1], path), best[2], str(path), options, best[1])
    table.has_guessed_encoding = is_guess
    return table


def read_table(path: str | Path) -> pd.DataFrame:
    """Any small table. Columns of numbers become floats; ids and other text stay text."""
    table = load(Path(path), Options())
    columns = {}
    for n, heading in enumerate(table.headings):
        texts = table.texts(n)
        is_id = "basin" in names.roles(heading) or any(re.fullmatch(r"0\d+", each) for each in texts)
        numeric = any(map(numbers.is_number, texts)) and all(
            numbers.is_number(each) or each.lower() in numbers.MISSING for each in texts
        )
        if heading or any(texts):
            columns[heading or str(n + 1)] = table.numbers(n) if numeric and not is_id else texts
    return pd.DataFrame(columns)


def _until_error(rows: Iterator[Row]) -> Iterator[Row]:
    """A sample may end inside a quoted cell, and the wrong separator may open one."""
    try:
        yield from rows
    except InputError:
        return


def _from_workbook(path: Path, options: Options) -> Table:
    sheets = text.read_sheets(path, options)
    found = {name: header for name, rows in sheets.items() if (header := _find_header(rows[:_HEADER_ROWS]))}
    best = [name for name in found if found[name][0][:2] == max(header[0][:2] for header in found.values())]
    if not best:
        raise InputError(f"{path}: no sheet has a header with rows of data below it")
    if len(best) > 1:
        raise InputError(f"{path}: the sheets {names.listed(best)} all hold tables; choose with {options.key}.sheet")
    return _assemble(iter(sheets[best[0]]), found[best[0]][1], str(path), options, "sheet")


def _from_frame(frame: pd.DataFrame, options: Options) -> Table:
    source = sources.name_of(frame)
    if frame.empty:
        raise InputError(f"{source}: it is empty; give it rows of data")
    if (any(frame.index.names) or frame.index.dtype.kind not in "iu") and not set(frame.index.names) & set(frame):
        frame = frame.reset_index()
    levels = [[str(each) for each in frame.columns.get_level_values(n)] for n in range(frame.columns.nlevels)]
    cells = frame.astype(str).to_numpy(object, copy=True)
    cells[frame.isna().to_numpy()] = ""
    return Table(source, options, levels[0], levels[1:], cells, np.arange(len(frame)) + 1, "sheet")


def _has_values(cells: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(cell.strip()) or _DATE.fullmatch(cell.strip()) for cell in cells)


def _headings(cells: Sequence[str], separator: str = "") -> list[str]:
    first = cells[0].strip().lstrip("#%!/ ")
    return [" ".join(cell.split()) for cell in ([first] if first or separator != text.SPACE else []) + [*cells[1:]]]


def _find_header(rows: list[Row]) -> tuple[tuple[Any, ...], int] | None:
    """How good the row most like a header is, and its position."""
    is_data = [not _COMMENT.match(cells[0]) and _has_values(cells) for _, cells in rows]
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
        dated = bool(roles & set(names.TIME_ROLES))
        if len(filled) < 2 - (not cells[0].strip()) or width < 2 or (is_data[n] and not dated):
            continue
        is_comment = bool(_COMMENT.match(cells[0]))
        if is_comment and not (dated and abs(len(cells) - width) <= 1):
            continue
        fits = abs(len(cells) - width) <= 1 or (len(cells) > 10 and not is_comment)
        score = (fits, dated and len(roles) > 1, dated, not is_comment, len(roles), len(filled))
        if best is None or score > best[0]:
            best = score, n
    return best


def _assemble(rows: Iterator[Row], header: int, source: str, options: Options, separator: str) -> Table:
    written = next(islice(rows, header, None))[1]
    headings = _headings(written, separator)
    limits.check("columns", len(headings), source)
    subheadings: list[list[str]] = []
    body: list[str] = []
    lines: list[int] = []
    short: list[int] = []
    width = len(headings)
    for line, cells in rows:
        if not lines and not _has_values(cells):
            below = _headings(cells, separator)
            if separator == text.SPACE:  # Columns without a unit, the dates, come first.
                below = [""] * (width - len(below)) + below
            if not _COMMENT.match(cells[0]) or (len(below) == width and any(map(units.parse, below))):
                subheadings.append((below + [""] * width)[:width])
        elif cells != written and not (cells[0][:1] in "#/%! " and _COMMENT.match(cells[0])):
            if len(cells) != width:
                if not lines and "OBSERVED IN" in " ".join(headings):  # WRES names too few of its members.
                    headings += [f"{headings[-1]} {n}" for n in range(len(cells) - width)]
                    width = len(headings)
                short += [line] if len(cells) < width and all(headings[len(cells) :]) and _has_values(cells) else []
                cells = _fitted(cells, width, separator, f"{source}, line {line}")
            body += cells
            lines.append(line)
            if len(lines) % 1024 == 0:
                limits.check("cells", len(body), source)
    if not lines:
        raise InputError(f"{source}: there are no rows of data below the header")
    if separator != "sheet" and 0 < len(short) < len(lines) / 2:
        warn(f"{source}: {len(short)} rows have fewer cells than the header, first line {short[0]}; is it cut off?")
    grid = np.array(body, dtype=object).reshape(-1, width)
    return Table(source, options, headings, subheadings, grid, np.array(lines), separator)


def _fitted(cells: list[str], width: int, separator: str, place: str) -> list[str]:
    """A row may leave out empty cells at its end, unless only spaces tell which cell is which."""
    is_note = not _has_values(cells[:1]) and separator == text.SPACE
    if separator == "sheet" or is_note or (separator != text.SPACE and not "".join(cells[width:]).strip()):
        return (cells + [""] * width)[:width]
    remedy = "quote numbers that hold a comma" if separator == "," else "give every column a heading and a value"
    raise InputError(f"{place}: {len(cells)} cells stand under {width} headings; {remedy}")
