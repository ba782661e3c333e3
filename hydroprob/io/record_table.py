"""Records in tables: a column per variable or a row per value, for one basin or many."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hydroprob.data import limits, steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn
from hydroprob.io import dates, dialects, names, tables
from hydroprob.io.options import Options
from hydroprob.io.series import ROLES, Part, Series
from hydroprob.io.tables import Table

_ELEVATION = re.compile(r"elev(?:ation)?_?(mean|min|max|(?:p|percentile)?(?:10|25|50|75|90))")


def attribute_name(name: str) -> str:
    """Elevations go by the same names in every data set."""
    found = _ELEVATION.fullmatch(name.lower())
    return "elevation_" + re.sub(r"^(p|percentile)?(?=\d)", "p", found[1]) if found else name


def read(path: Path | pd.DataFrame, options: Options) -> Part:
    if isinstance(path, pd.DataFrame):
        table = tables.load(path, options)
        return from_table(table, dialects.adapt(table, Path()))
    table = dialects.load_hbv_light(path, options) if dialects.is_hbv_light(path) else tables.load(path, options)
    format_name = dialects.adapt(table, path)
    return dialects.add_sidecars(from_table(table, format_name), path, options)


def from_table(table: Table, format_name: str) -> Part:
    basin = basin_column(table)
    stamps, used = dates.table_times(table)
    time = stamps.values
    basins, rows = None, np.zeros(len(time), dtype=int)
    if basin is not None:
        ids = basin_ids(table, basin)
        found = list(pd.unique(ids))
        wanted = set(table.options.basins or ())
        basins = [each for each in found if each in wanted] or found
        rows = pd.Index(basins).get_indexer(ids)
        table.keep(rows >= 0)
        time, rows = time[rows >= 0], rows[rows >= 0]
        used.add(basin)
    axis, position = np.unique(time, return_inverse=True)
    shape = (len(basins or [0]), len(axis))
    limits.check("basins", shape[0], table.source)
    limits.check("values in memory", shape[0] * shape[1], table.source, "choose some data.basins=[...]")
    cells = rows * len(axis) + position
    series = {}
    for role, (column, heading, unit, chosen) in _columns(table).items():
        part = table if chosen is None else replace(table, cells=table.cells[chosen], lines=table.lines[chosen])
        values, own = part.numbers(column), cells if chosen is None else cells[chosen]
        if conflict := steps.first_conflict(own, values):
            raise InputError(
                f"{part.place(conflict[1], column)}: {label(axis[own[conflict[0]] % len(axis)])} has another value in "
                f"line {part.lines[conflict[0]]}; remove one, or give data.timezone if the clocks were put back, or "
                "data.columns.basin if these are two basins"
            )
        grid = np.full(shape, np.nan)
        grid.flat[own[~np.isnan(values)]] = values[~np.isnan(values)]
        series[role] = Series(grid, unit, heading, stamps.ends)
        used.add(column)
    attributes = _attributes(table, rows, shape[0], used)
    unused = [heading for n, heading in enumerate(table.headings) if n not in used]
    return Part(table.source, format_name, basins, axis, series, attributes, unused)


def basin_column(table: Table) -> int | None:
    """The column of basin ids. A bare `id` that differs in every row only counts the rows."""
    column = table.find("basin")
    if column is None or "basin" in table.options.columns:
        return column
    texts = table.distinct(column)[1]
    counts_rows = names.plain(table.headings[column]) == "id" and len(texts) == len(table.lines) > 1
    return None if counts_rows or not any(texts) else column


def basin_ids(table: Table, column: int) -> np.ndarray:
    ids = table.texts(column)
    if (ids == "").any():
        raise InputError(f"{table.place(int((ids == '').argmax()), column)}: the basin is missing; fill it in")
    if table.has_guessed_encoding and (foreign := [each for each in pd.unique(ids) if not each.isascii()]):
        warn(f"{table.source}: not Unicode; if the id {foreign[0]!r} is misspelt, give {table.options.key}.encoding")
    return ids


def _columns(table: Table) -> dict[str, tuple[int, str, str | None, np.ndarray | None]]:
    """For each variable its column, heading and unit, and its rows if it shares the column with others."""
    variable, value, unit = (table.find(role) for role in ("variable", "value", "unit"))

    def unit_in_rows(rows: np.ndarray | slice) -> str | None:
        said = {units.parse(each) or each: each for each in set(table.texts(unit)[rows]) if each} if unit else {}
        if len(said) > 1:
            raise InputError(f"{table.source}: one variable is in {names.listed(sorted(said.values()))}; use one unit")
        return next(iter(said.values()), None)

    found: dict[str, tuple[int, str, str | None, np.ndarray | None]] = {}
    if variable is not None and value is not None:
        kinds = table.texts(variable)
        headings = list(pd.unique(kinds))
        for role in ROLES:
            if (n := names.find(role, headings, table.options, table.source)) is not None:
                rows = kinds == headings[n]
                said = unit_in_rows(rows) or names.split_unit(headings[n])[1] or table.unit(value)
                found[role] = value, headings[n], said, rows
    if not found:
        for role in ROLES:
            if (n := _find_series(table, role)) is not None:
                found[role] = n, table.headings[n], table.unit(n), None
        if not found and value is not None and units.is_volume(table.unit(value) or unit_in_rows(slice(None)) or ""):
            found["discharge"] = value, table.headings[value], table.unit(value), None
        snow = [
            each
            for each in table.headings
            if re.fullmatch("(total)?snow(fall)?", names.plain(names.split_unit(each)[0]))
        ]
        if snow and "precipitation" in found and "rain" in found["precipitation"][1].lower():
            warn(f"{table.source}: {snow[0]!r} is not read; if the rain leaves it out, give their sum as precipitation")
        if len(found) == 1 and (only := next(iter(found))) and not found[only][2]:
            found[only] = (*found[only][:2], unit_in_rows(slice(None)), None)
    return found


def _find_series(table: Table, role: str) -> int | None:
    """Where a table has the same name in two units, volume is taken before depth."""
    named = [n for n, heading in enumerate(table.headings) if role in names.roles(heading)]
    volumes = [n for n in named if units.is_volume(table.unit(n) or "")]
    same_name = len({names.plain(names.split_unit(table.headings[n])[0]) for n in named}) == 1
    if role not in table.options.columns and len(named) > 1 and same_name and len(volumes) == 1:
        return volumes[0]
    return table.find(role)


def _attributes(table: Table, rows: np.ndarray, count: int, used: set[int]) -> dict[str, object]:
    """Area, latitude and elevations, from columns that are constant within each basin."""
    attributes: dict[str, object] = {}
    for n, heading in enumerate(table.headings):
        name, unit = names.split_unit(heading)
        name = next((role for role in ("area", "latitude") if role in names.roles(heading)), attribute_name(name))
        if n not in used and (name in ("area", "latitude") or name.startswith("elevation_")):
            groups = pd.Series(table.numbers(n)).groupby(rows)
            if (groups.nunique() <= 1).all():
                attrs = {"units": unit or table.unit(n) or "km2"} if name == "area" else {}
                feet = 0.3048 if unit in ("ft", "feet") else 1
                attributes[name] = ("basin", groups.first().reindex(range(count)).to_numpy() * feet, attrs)
                used.add(n)
    return attributes
