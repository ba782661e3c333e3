"""This module shows the first rows of a table that could not be read, and guesses the keys that describe it."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from hydroprob.errors import InputError
from hydroprob.io import names, numbers, sources
from hydroprob.io.candidates import RECORD_ROLES
from hydroprob.io.options import SEPARATORS, Options
from hydroprob.io.tables import date_texts, described, json_paths, json_records, layout, text, workbooks
from hydroprob.io.tables.text import Row

_ROWS_SHOWN, _COLUMNS_SHOWN, _CELL_WIDTH = 12, 10, 22
_BYTES_SEEN = 200_000


@dataclass
class FirstRows:
    """The first rows of a file with their line numbers, and the keys that seem to describe it."""

    path: Path
    rows: list[Row]
    keys: dict[str, Any]

    def shown(self) -> list[str]:
        """The start of the file and the start of its data, with the number of each line and each column."""
        start = described.first_row_of_data(self.rows) or 0
        chosen = sorted({*range(4), *range(max(start - 4, 0), max(start - 4, 0) + _ROWS_SHOWN - 4)})
        rows = [self.rows[n] for n in chosen if n < len(self.rows)]
        count = min(max(len(cells) for _, cells in rows), _COLUMNS_SHOWN)
        grid = [["line", *(f"column {n + 1}" for n in range(count))]]
        grid += [[str(line), *map(_short, (cells + [""] * count)[:count])] for line, cells in rows]
        widths = [max(len(row[n]) for row in grid) for n in range(count + 1)]
        return [" | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in grid]


def _short(cell: str) -> str:
    cell = "".join(filter(str.isprintable, cell.strip()))
    return cell if len(cell) <= _CELL_WIDTH else cell[: _CELL_WIDTH - 3] + "..."


def of_file(path: Path, options: Options) -> FirstRows | None:
    """None if the file is no table, or cannot be opened at all."""
    with suppress(InputError):
        kind = sources.kind_of(path)
        if kind == "json":
            return _of_json(path, options)
        if kind == "workbook":
            sheets = workbooks.read_sheets(path, replace(options, last_line=layout.HEADER_ROWS))
            name = max(sheets, key=lambda each: len(sheets[each]), default="")
            rows, keys = sheets.get(name, []), {"sheet": name} if len(sheets) > 1 else {}
        elif kind == "text":
            content = text.read_text(path, options)[0][:_BYTES_SEEN]
            separator = described.separator_of(content, str(path), options)
            rows = list(islice(layout.until_error(text.split_rows(content, separator, path)), layout.HEADER_ROWS))
            keys = {"separator": next(name for name, each in SEPARATORS.items() if each == separator)}
        else:
            return None
        return FirstRows(path, rows, keys | _guess(rows)) if rows else None
    return None


def _of_json(path: Path, options: Options) -> FirstRows:
    document = json_records.decode(text.read_text(path, options)[0], str(path))
    where = options.json_path or json_paths.likely_path(document)
    records = json_paths.records_at(document, where, str(path), options)[0][:_ROWS_SHOWN]
    headings = list(dict.fromkeys(name for each in records for name in each))
    rows = [headings, *([str(each.get(name, "")) for name in headings] for each in records)]
    return FirstRows(
        path, list(enumerate(rows)), {"json_path": where, "headings": _guessed_headings(headings, rows[1])}
    )


def _guess(rows: list[Row]) -> dict[str, Any]:
    first = described.first_row_of_data(rows)
    if first is None:
        return {}
    cells = rows[first][1]
    found = layout.find_header(rows)
    header = rows[found[1]] if found and found[1] < first else None
    written = header[1] if header and len(header[1]) == len(cells) else [""] * len(cells)
    keys: dict[str, Any] = {"header_line": header[0] if header and any(written) else rows[first][0] - 1}
    if len(cells) <= 3 * _COLUMNS_SHOWN or not any(written):
        keys["headings"] = _guessed_headings(written, cells)
    last_with_values = max(n for n, (_, each) in enumerate(rows) if layout.has_values(each))
    if last_with_values < len(rows) - 1 < layout.HEADER_ROWS - 1:
        keys["last_line"] = rows[last_with_values][0]
    return keys


def _guessed_headings(written: list[str], cells: list[str]) -> list[str]:
    """Headings that the reader knows stay. The first date, a clock time and a series with a telling name get ours."""
    headings = [" ".join(each.split()) for each in written]
    roles = {role for each in headings for role in names.roles(each)}
    for n, cell in enumerate(each.strip() for each in cells):
        if names.roles(headings[n]):
            continue
        guess = None
        if re.fullmatch(r"\d\d?(:\d\d){1,2}", cell):
            guess = "time of day"
        elif not roles & {"time", "year"} and (date_texts.is_date(cell) or _looks_like_a_date(cell)):
            guess = "date"
        elif (role := names.suggested_role(headings[n])) in RECORD_ROLES and role not in roles:
            unit = names.split_unit(headings[n])[1]
            guess = f"{role} ({unit})" if unit else role
        headings[n] = guess or headings[n] or f"column{n + 1}"
        roles |= set(names.roles(headings[n]))
    return headings


def _looks_like_a_date(cell: str) -> bool:
    return not numbers.is_number(cell) and bool(re.search(described.YEAR, cell)) and len(re.findall(r"\d+", cell)) > 1


def as_config(group: str, given: dict[str, Any], found: FirstRows, problem: str) -> str:
    """A YAML file with the user's keys and the guesses, each with what to check."""
    stated = {key: _without_nulls(value) for key, value in given.items()}
    keys = found.keys | {key: value for key, value in stated.items() if value not in (None, {})}
    lines = [
        f"# A guess at the layout of {found.path.name!r}, which was refused:",
        "#   " + "".join(filter(str.isprintable, problem)),
        "# Correct it, and try it with: hydroprob inspect config=THIS_FILE. Every other command takes config= too.",
        "# Name the columns, with your units, as in: date, precipitation (mm), temperature (degC), discharge (m3/s).",
        f"{group}:",
        *(f"  {key}: {json.dumps(value, ensure_ascii=False, default=str)}" for key, value in keys.items()),
        "  # These may be needed too. Remove the # before a key to use it.",
    ]
    examples = {"use_columns": "A-D", "last_line": 400, "date_format": "%d/%m/%Y %H:%M", "date_order": "dmy"}
    examples |= {"decimal": "comma", "missing": [-1], "timezone": "Europe/Zurich"}
    if group == "data":
        examples |= {"across": "months", "first_year": 1981, "water_year_start": 10, "repeated": "last"}
    lines += [f"  # {key}: {json.dumps(value)}" for key, value in examples.items() if key not in keys]
    return "\n".join(lines) + "\n"


def _without_nulls(value: Any) -> Any:
    return {key: each for key, each in value.items() if each is not None} if isinstance(value, dict) else value
