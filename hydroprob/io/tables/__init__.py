"""This package reads tables from text, workbooks, JSON, Parquet and DataFrames."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from hydroprob.errors import InputError
from hydroprob.io import names, numbers, sources
from hydroprob.io.options import Options
from hydroprob.io.tables import described, frames, json_records, layout, text, workbooks
from hydroprob.io.tables.table import Table

__all__ = ["Table", "load", "load_all", "read_table"]


def load_all(source: Path | pd.DataFrame, options: Options, needs_numbers: bool = True) -> list[Table]:
    """Load the tables of a source without applying any format. Without `needs_numbers`, the header comes first."""
    name = sources.name_of(source)
    if isinstance(source, pd.DataFrame):
        return [described.of_typed_table(frames.from_frame(source, name, options))]
    kind = sources.kind_of(source)
    if kind == "workbook":
        return described.from_sheets(workbooks.read_sheets(source, options), name, options)
    if kind == "parquet":
        return [described.of_typed_table(frames.from_parquet(source, options))]
    if kind not in ("text", "json"):
        raise InputError(f"{source}: a table was expected here, not {kind}")
    content, is_guess = text.read_text(source, options)
    if kind == "json":
        found = json_records.parse(json_records.decode(content, name), name, options)
        return [described.of_typed_table(each) for each in found]
    if options.describes_rows:
        return [described.from_text(content, name, options)]
    block = layout.Block(content) if needs_numbers else layout.Block.under_first_line(content)
    return [layout.parse(block, name, options, is_guess)]


def load(source: Path | pd.DataFrame, options: Options, needs_numbers: bool = True) -> Table:
    """The first table of a source."""
    return load_all(source, options, needs_numbers)[0]


def read_table(path: str | Path | pd.DataFrame, ids: Sequence[str] = ()) -> pd.DataFrame:
    """Any small table. Columns of numbers become floats; ids and other text stay text."""
    table = load(path if isinstance(path, pd.DataFrame) else Path(path), Options())
    columns = {}
    for n, heading in enumerate(table.headings):
        texts = table.texts(n)
        is_id = heading in ids or "basin" in names.roles(heading) or any(re.fullmatch(r"0\d+", each) for each in texts)
        numeric = any(map(numbers.is_number, texts)) and all(
            numbers.is_number(each) or each.lower() in numbers.MISSING for each in texts
        )
        if heading or any(texts):
            columns[heading or str(n + 1)] = table.numbers(n) if numeric and not is_id else texts
    return pd.DataFrame(columns)
