"""This module reads tables whose columns have data types: DataFrames and Parquet files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.data import limits
from hydroprob.errors import InputError, warn
from hydroprob.io.options import Options
from hydroprob.io.tables.table import Table


def from_frame(frame: pd.DataFrame, source: str, options: Options) -> Table:
    """Convert a DataFrame to a table. Its index becomes columns, unless it only numbers the rows.

    A second row of headings may hold the units.
    """
    if frame.empty:
        raise InputError(f"{source}: it is empty; give it rows of data")
    limits.check("columns", frame.shape[1], source)
    levels = [[str(each) for each in frame.columns.get_level_values(n)] for n in range(frame.columns.nlevels)]
    columns = [_column(frame.iloc[:, n]) for n in range(frame.shape[1])]
    for n, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(n)
        if (name is not None or index.dtype.kind not in "iu") and str(name) not in levels[0]:
            heading = str(name) if name is not None else "time" if index.dtype.kind == "M" else ""
            levels = [[heading, *levels[0]], *(["", *level] for level in levels[1:])]
            columns.insert(0, _column(index.to_series()))
    return Table(source, options, levels[0], columns, np.arange(len(frame)) + 1, subheadings=levels[1:])


def _column(values: pd.Series) -> np.ndarray:
    is_exact = values.dtype.kind == "f" or (values.dtype.kind in "iu" and not (values.abs() > 2**53).any())
    if is_exact:
        return values.to_numpy(float, na_value=np.nan)
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # Cells that hold lists.
        codes, distinct = pd.factorize(values.astype(str))
    return np.append(distinct.astype(str).to_numpy(object), "")[codes]


def from_parquet(path: Path, options: Options) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(f'{path}: reading Parquet needs pyarrow; run: pip install "pyarrow>=16"') from error
    try:
        with parquet.ParquetFile(path) as file:
            about = file.metadata
            limits.check("cells", about.num_rows * about.num_columns, path)
            size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
            limits.check("bytes unpacked", size, path)
            columns = _plain_columns(file, path)
            texts = [each.path for each in file.schema if each.physical_type == "BYTE_ARRAY" and each.path in columns]
        # A text that stands in a million rows is stored once, and must stay so.
        with parquet.ParquetFile(path, read_dictionary=texts) as file:
            frame = file.read(columns).to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: the Parquet file is damaged or cut off; get it again") from error
    return from_frame(frame, str(path), options)


def _plain_columns(file: Any, path: Path) -> list[str]:
    """The names of the columns to read. Lists can unfold to any size, so they are left out."""
    from pyarrow import types

    about = file.metadata
    nested = [field.name for field in file.schema_arrow if types.is_nested(field.type)]
    plain = [name for name in file.schema_arrow.names if name not in nested]
    limits.check("bytes unpacked", about.num_rows * sum(max(each.length or 0, 0) for each in file.schema), path)
    if nested and len(plain) < 2:
        raise InputError(f"{path}: the column {nested[0]!r} holds lists; give each value a row of its own")
    if nested:
        warn(f"{path}: the column {nested[0]!r} holds lists and is left out; to read it, give each value a row")
    return plain
