"""This module reads the sheets of an xlsx workbook as rows of cells."""

import datetime
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydroprob.data import limits
from hydroprob.errors import InputError
from hydroprob.io.options import Options
from hydroprob.io.tables.text import Row

_WIDE_ROW = 1000  # In a narrower row, empty cells are missing values.


def read_sheets(path: Path, options: Options) -> dict[str, list[Row]]:
    """The rows of the chosen sheets, or of every visible one, as text."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            limits.check("bytes of text", sum(each.file_size for each in archive.infolist()), path)
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return _rows_of([book[name] for name in _chosen_sheets(book, path, options)], path, options)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises errors of zip, zlib, XML and openpyxl alike.
        raise InputError(f"{path}: not a whole xlsx workbook; save it again") from error


def _chosen_sheets(book: Any, path: Path, options: Options) -> list[str]:
    present, given = [sheet.title for sheet in book.worksheets], options.sheet
    if str(given) in present:
        return [str(given)]
    if given is None or given == "all":
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    wanted = [str(each) for each in given] if isinstance(given, list | tuple) else str(given).split(",")
    if not wanted or not set(wanted) <= set(present):
        raise InputError(f"{path}: set {options.key}.sheet to one of {', '.join(present)}, or to all")
    return wanted


def _rows_of(sheets: list[Any], path: Path, options: Options) -> dict[str, list[Row]]:
    from openpyxl.cell.read_only import EMPTY_CELL

    remedy = f"delete the cells far to the right of the data, or choose columns with {options.key}.use_columns"
    last_column = max(options.use_columns) + 1 if options.use_columns else None
    rows: dict[str, list[Row]] = {}
    cell_count = filling = 0
    for sheet in sheets:
        sheet.reset_dimensions()
        rows[sheet.title] = []
        for number, row in enumerate(sheet.iter_rows(max_col=last_column, max_row=options.last_line), 1):
            cell_count += len(row) + 1
            cells = ["" if cell is EMPTY_CELL else _cell_text(cell) for cell in row]
            filling += cells.count("") if len(row) > _WIDE_ROW else 0
            limits.check("cells", cell_count, path)
            limits.check("cells that only fill up short rows", filling, f"{path}, row {number}", remedy)
            if any(cells):
                rows[sheet.title].append((number, cells))
    return rows


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, int):
        with suppress(TypeError, IndexError):  # Some programs write cells whose style is empty or does not exist.
            if re.fullmatch("00+", cell.number_format):  # An id that is shown with leading zeros keeps them.
                return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)
