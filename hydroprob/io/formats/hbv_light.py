"""This module reads HBV-light's `ptq.txt` (in mm per step and degC), and PET from `evap.txt` in the same folder."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from hydroprob.errors import InputError
from hydroprob.io import numbers
from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options
from hydroprob.io.tables import Table, dates, layout, text
from hydroprob.io.tables.layout import Block

_UNITS = {"precipitation": "mm", "temperature": "degC", "discharge": "mm"}


def is_ptq(path: Path) -> bool:
    return path.name.lower().startswith("ptq") and path.suffix.lower() in (".txt", ".dat")


def _split(content: str, path: Path) -> list[Block]:
    """The lines above the data may name the columns, or hold anything; then the format's own order counts."""
    if not is_ptq(path):
        return []
    first = re.search(r"(?m)^ *\d{6}(\d\d)?(?: *([\t,;])| )", content)
    if first is None:
        return [Block(content)]
    with suppress(InputError):
        table = layout.parse(Block(content[: first.start() + 5000].rpartition("\n")[0]), str(path), Options())
        if all(table.find(role) is not None for role in _UNITS):
            return [Block(content)]
    header = (first[2] or " ").join(["date", *_UNITS])
    return [Block(f"{header}\n{content[first.start() :]}", content.count("\n", 0, first.start()) - 1)]


def _adapt(table: Table) -> None:
    for role, unit in _UNITS.items() if len(table.headings) >= 4 else ():
        if (column := table.find(role)) is not None:
            table.meanings[column] = Meaning(role, unit)
    beside = [each for each in Path(table.source).parent.iterdir() if each.stem.lower() == "evap"]
    if beside and not table.options.leaves_out("pet"):
        _add_pet(table, beside[0])


def _add_pet(table: Table, path: Path) -> None:
    """12 monthly or 365 daily means, or a value for every row."""
    lines = [line.strip() for line in text.read_text(path, table.options)[0].split("\n")]
    try:
        values = numbers.parse([line for line in lines if numbers.is_number(line)], table.options, lambda: None)
    except numbers.Unreadable as error:
        raise InputError(f"{path}: {error}") from error
    time = pd.DatetimeIndex(dates.table_times(table)[0].local)
    day = time.day_of_year.to_numpy() - (time.is_leap_year & (time.day_of_year > 59))
    if len(values) == time.nunique():
        pet, unit = values[np.unique(time, return_inverse=True)[1]], "mm"
    elif len(values) == 365:
        pet, unit = values[day - 1], "mm/d"
    elif len(values) == 12:
        middles = pd.date_range("2001-01-01", periods=12, freq="MS").day_of_year + 14
        pet, unit = np.interp(day, middles, values, period=365), "mm/d"
    else:
        raise InputError(
            f"{path}: {len(values)} values are neither 12, 365 nor one for each of {len(time)} steps; correct "
            "the file, or leave it out with data.columns.pet=none"
        )
    table.add(path.name, pet, Meaning("pet", unit))


FORMAT = Format("HBV-light", split=_split, adapt_table=_adapt)
