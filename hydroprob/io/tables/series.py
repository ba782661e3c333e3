"""This module lists the series in a table: one per column, or one per parameter if a column names the parameters."""

import re
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroprob.data import units
from hydroprob.errors import InputError, warn
from hydroprob.io import candidates, names
from hydroprob.io.candidates import RECORD_ROLES, Candidate
from hydroprob.io.tables.head import ABOVE
from hydroprob.io.tables.table import Table


class Place(NamedTuple):
    """A column, and the rows of it that belong to a series, if not all do."""

    column: int
    rows: np.ndarray | None = None


def basin_column(table: Table) -> int | None:
    """The column of basin ids. A bare `id` that differs in every row only counts the rows.

    `gauge (cm)` holds no ids, but the gauge's readings.
    """
    column = table.find("basin")
    if column is None or "basin" in table.options.columns:
        return column
    if units.level_factor(names.split_unit(table.headings[column])[1] or "") is not None:
        return None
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


def parameter_names(table: Table) -> np.ndarray | None:
    """For each row, what it is a value of, if a column says so."""
    variable, statistic = table.find("variable"), table.find("statistic")
    if variable is None or not any(table.distinct(variable)[1]):
        return None
    if statistic is None or not any(table.distinct(statistic)[1]):
        return table.texts(variable)
    return table.texts(variable) + " " + table.texts(statistic)


def by_parameter(table: Table) -> list[Candidate]:
    """The series of a table that has a row per value. Any other table has none."""
    kinds = parameter_names(table)
    if kinds is None or (value := _value_column(table, len(pd.unique(kinds)) > 1)) is None:
        return []
    offered = []
    for kind, positions in pd.Series(kinds).groupby(kinds, sort=False).indices.items():
        rows = np.asarray(positions)
        part, name = table.part(rows), str(kind)
        meaning = names.declared(table.parameters, name)
        unit, origin = _unit_in_rows(part)
        if not unit and (unit := names.split_unit(name)[1]):
            origin = "the parameter's name"
        if not unit and meaning.unit:
            unit, origin = meaning.unit, f"the format {table.format}"
        if not unit:
            unit, origin = table.unit_and_origin(value)
        alias = name.rpartition(" ")[0] if re.search(r"(?i) (mean|sum|total|inst\w*)$", name) else ""
        alias = alias or (table.headings[value] if len(rows) == len(kinds) else "")
        content = cache(partial(part.content, value))
        offered.append(Candidate(name, Place(value, rows), unit, origin, meaning, alias, content))
    _follow_user(table, table.headings[value], offered)
    return offered


def _follow_user(table: Table, heading: str, parameters: list[Candidate]) -> None:
    """Where the user names the column of values, the parameters in its rows still tell which values are meant."""
    columns = dict(table.options.columns)
    known = any({each.meaning.role, *names.roles(each.name)} & set(RECORD_ROLES) for each in parameters)
    for role in [role for role, name in columns.items() if names.is_called(heading, name)]:
        del columns[role]
        if len(parameters) == 1 and not known:
            columns[role] = parameters[0].name
        elif not candidates.choose(
            parameters, [role, "simulated"], replace(table.options, columns=columns), table.source
        ):
            raise InputError(
                f"{table.source}: {heading!r} holds {names.listed([each.name for each in parameters])}; set "
                f"{table.options.key}.columns.{role} to the one that is meant"
            )
    table.options = replace(table.options, columns=columns)


def _value_column(table: Table, has_several: bool) -> int | None:
    """The column called `value`; or the only one with a series' name, if the rows have several parameters."""
    plain = names.find("value", table.headings, table.options.without_columns(), table.source, table.meanings)
    named = [
        n
        for n, heading in enumerate(table.headings)
        if set(names.roles(heading)) & set(RECORD_ROLES)
        or any(names.is_called(heading, table.options.columns.get(role, "?")) for role in RECORD_ROLES if heading)
    ]
    return plain if plain is not None else named[0] if len(named) == 1 and has_several else None


def by_column(table: Table, used: set[int]) -> list[Candidate]:
    """The columns that are not `used` yet. A unit in a column of units or above the table goes to the one it fits."""
    offered = []
    for n, heading in enumerate(table.headings):
        if heading and n not in used:
            unit, origin = table.unit_and_origin(n)
            content = cache(partial(table.content, n))
            offered.append(Candidate(heading, Place(n), unit, origin, table.meaning(n), content=content))
    generic = [each for each in offered if each.is_generic]
    for each in generic:
        each.alias = _parameter_in(table.head.facts.get("parameter", ""))
        each.meaning = names.Meaning("") if table.head.tells_of_extremes else each.meaning
    unit, origin = (None, "") if table.find("unit") in used else unit_beside(table)
    bare = [each for each in offered if not each.unit and unit and _may_be_in(each, unit, table)]
    for each in bare if len(bare) == 1 or units.is_volume(unit or "") else ():
        each.unit, each.unit_origin = unit, origin
    return offered


def _may_be_in(candidate: Candidate, unit: str, table: Table) -> bool:
    named = [role for role, name in table.options.columns.items() if names.is_called(candidate.name, name)]
    roles = set(named or [candidate.meaning.role or "", *names.roles(candidate.name)]) & set(RECORD_ROLES)
    return any(candidates.suits(unit, role) for role in roles) if roles else candidate.is_generic


def _parameter_in(title: str) -> str:
    """The word of a title that names a series, as `Abfluss` in `Tageswerte Abfluss`."""
    if re.search(r"(?i)(water|soil|eau)\W*temp|temp.*(water|eau)|\b(min|max)|veloc|speed|vitesse|geschwind", title):
        return ""
    words = [word for word in (title, *re.findall(r"\w{4,}", title)) if set(names.roles(word)) & set(RECORD_ROLES)]
    return next((word for word in words if "simulated" in names.roles(word)), words[-1] if words else "")


def unit_beside(table: Table) -> tuple[str | None, str]:
    """The unit in a column of units, or else above the table, and which."""
    unit, origin = _unit_in_rows(table)
    return (unit, origin) if unit else (table.head.facts.get("unit"), ABOVE)


def _unit_in_rows(table: Table) -> tuple[str | None, str]:
    column = next(iter(names.ranked("unit", table.headings, table.options, table.meanings)), [None])[0]
    if column is None:
        return None, ""
    said = {units.parse(each) or each: each for each in table.distinct(column)[1] if each}
    if len(said) > 1:
        raise InputError(f"{table.source}: one variable is in {names.listed(sorted(said.values()))}; use one unit")
    return next(iter(said.values()), None), f"the column {table.headings[column]!r}"
