"""This package knows the file conventions of agencies, services and data sets. Each module declares one source."""

import pkgutil
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroprob.io import names, sources, tables
from hydroprob.io.formats.declaration import Format
from hydroprob.io.options import Options
from hydroprob.io.tables import Table, calendars, json_records, layout, text

_TABLE, _NETCDF = Format("table"), Format("NetCDF")


@cache
def known() -> tuple[Format, ...]:
    modules = [import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
    return tuple(each for module in modules for each in vars(module).values() if isinstance(each, Format))


def _recognise(headings: Sequence[str], about: str) -> Format | None:
    """Return the most specific of the formats that fit, or None."""
    fitting = [each for each in known() if each.fits(headings, about)]
    return max(fitting, key=lambda each: (bool(each.says), len(each.headings)), default=None)


def tables_of(source: Path | pd.DataFrame, options: Options) -> list[tuple[Table, Format]]:
    """The tables of a source, each with what its format implies written into it."""
    format_ = None
    kind = sources.kind_of(source)
    if options.describes_rows or options.json_path:
        found = tables.load_all(source, options)
    elif isinstance(source, Path) and kind == "json":
        document = json_records.decode(text.read_text(source, options)[0], str(source))
        format_, document = _reshaped(document)
        found = json_records.parse(document, str(source), options)
    elif isinstance(source, Path) and kind == "text":
        content, is_guess = text.read_text(source, options)
        splits = ((each, each.split(content, source)) for each in known() if each.split)
        format_, blocks = next((each for each in splits if each[1]), (None, [layout.Block(content)]))
        found = [layout.parse(block, str(source), options, is_guess) for block in blocks]
    else:
        found = tables.load_all(source, options)
    return [_adapted(table, format_ or _recognise(table.headings, "\n".join(table.head.lines))) for table in found]


def _reshaped(document: Any) -> tuple[Format | None, Any]:
    for each in known():
        with suppress(LookupError, TypeError, AttributeError, ValueError):
            if each.reshape_json:
                return each, each.reshape_json(document)
    return None, document


def _adapted(table: Table, format_: Format | None) -> tuple[Table, Format]:
    table = calendars.unfolded(table)
    if format_ is None:
        return table, _TABLE
    table.format, table.parameters, table.stamps = format_.name, format_.parameters, format_.stamps
    table.meanings = {n: names.declared(format_.columns, heading) for n, heading in enumerate(table.headings)}
    if format_.adapt_table:
        format_.adapt_table(table)
    return table, format_


def adapt_arrays(file: xr.Dataset, options: Options) -> xr.Dataset:
    """A file with its `format` among its attributes, and with the `meaning` among those of each variable."""
    about = "\n".join(f"{key}: {str(value)[:400]}" for key, value in file.attrs.items())
    format_ = _recognise([str(name) for name in (*file.variables, *file.dims)], about) or _NETCDF
    file = file.assign_attrs(format=format_.name)
    for name, variable in file.variables.items():
        variable.attrs["meaning"] = names.declared(format_.columns, str(name))
    return format_.adapt_arrays(file, options) if format_.adapt_arrays else file
