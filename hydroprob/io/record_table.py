"""This module reads records from tables with a column per variable or a row per value, for one basin or many."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydroprob.data import limits, steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn
from hydroprob.io import candidates, names, numbers, unknown_columns
from hydroprob.io.candidates import RECORD_ROLES, Candidate, NothingToRead
from hydroprob.io.series import Part, Series
from hydroprob.io.tables import Table, date_texts, dates, series

_ELEVATION = re.compile(r"elev(?:ation)?_?(mean|min|max|(?:p|percentile)?(?:10|25|50|75|90))")
_PLACE = ("area", "latitude", "longitude")
_TRACE = r"(?i)t|tr|trace|< ?0[.,]0?[15]"  # A trace is zero, not missing.
_LEAST_READINGS = 8  # Fewer rows do not show that a column has a step of its own.
# Up to this fraction of repeated times is put down to the logger. Two basins in one table would repeat half.
_FEW_REPEATS = 0.05
TEXT_ATTRIBUTES = ("name", "downstream")


def attribute_name(name: str) -> str:
    """Areas, places and elevations go by the same names in every data set."""
    found = _ELEVATION.fullmatch(name.lower())
    usual = next((role for role in _PLACE if role in names.roles(name)), name)
    return "elevation_" + re.sub(r"^(p|percentile)?(?=\d)", "p", found[1]) if found else usual


@dataclass
class _RowLabels:
    """For each row of a table its basin, as a position in `basins`, and its time."""

    basins: list[str] | None
    basin: np.ndarray
    time: np.ndarray


def read(table: Table) -> list[Part]:
    """One part, or one for each time step and each gauge that has columns of its own."""
    stamps, used = dates.table_times(table)
    time, clock = stamps.settled(table)
    rows = _by_basin(table, time, used)
    attributes = _attributes(table, rows, used)
    offered = _offered(table, used)
    found = candidates.choose(offered, RECORD_ROLES, table.options, table.source)
    gauges = candidates.flows_by_unit(offered, found, table.options)
    if len(gauges) > 1 and (found or rows.basins or gauges[0].is_generic or gauges[0].place.rows is not None):
        names.only("discharge", [each.name for each in gauges] if not found else [], table.options, table.source)
        gauges = []
    if gauges and not gauges[0].is_generic:
        what = "are taken as the flow of a basin each" if len(gauges) > 1 else "is taken as the flow"
        warn(
            f"{table.source}: {names.listed([repr(each.name) for each in gauges], 3)} {what}; else give "
            "data.columns.discharge"
        )
    found |= {"discharge": gauges.pop()} if len(gauges) == 1 else {}
    inputs = candidates.inputs(offered, table.options, table.source)
    left = [each for each in offered if each not in (*found.values(), *inputs.values(), *gauges)]
    unused = [each.name for each in left]
    if not (found or inputs or gauges):
        raise NothingToRead(f"{table.source}: {_why_nothing(table, offered)}")
    station = table.head.facts.get("basin")
    whole = Part(table.source, table.format, rows.basins, time, {}, attributes, unused, clock=clock, station=station)
    undated = [each for each in left[:200] if not _holds_dates(table, each.place.column)]
    whole.unknown = unknown_columns.unknown_among(undated) if table.format == "table" else {}

    def part_of(chosen: dict[str, Candidate], further: dict[str, Candidate]) -> Part:
        shares = [each.place.rows for each in (*chosen.values(), *further.values())]
        axis = np.unique(time if any(each is None for each in shares) else time[np.concatenate(shares)])
        part = replace(whole, time=axis, series={})
        for role, each in chosen.items():
            if candidates.quantity(role) == "precipitation" and table.columns[each.place.column].dtype.kind != "f":
                table.read_as_zero(each.place.column, _TRACE)
            try:
                part.series[role] = _series(table, each, rows, axis, stamps.ends)
            except InputError:
                if role != "level" or role in table.options.columns or len(found) == 1:
                    raise
                unused.append(each.name)
        part.inputs = {name: _series(table, each, rows, axis, stamps.ends) for name, each in further.items()}
        return part

    if gauges:
        return [replace(part_of({"discharge": each}, {}), basins=[names.split_unit(each.name)[0]]) for each in gauges]
    if table.options.empty_is_dry and "precipitation" in found:
        table.read_as_zero(found["precipitation"].place.column, "")
    _find_longer_steps(table, found, time)
    groups = _by_step(found, time) or [{}]
    parts = [part_of(group, inputs if n == 0 else {}) for n, group in enumerate(groups)]
    return [part for part in parts if part.series or part.inputs]


def _holds_dates(table: Table, column: int) -> bool:
    first = table.cell(0, column)
    return not numbers.is_number(first) and date_texts.is_date(first)


def _why_nothing(table: Table, offered: list[Candidate]) -> str:
    numeric = [each for each in offered if each.content() == "numbers"]
    likely = next(iter([each for each in numeric if each.is_generic] or numeric), None)
    if likely and table.head.tells_of_extremes:
        return (
            f"it holds extremes ({table.head.facts['statistic']}); get the means, or read these with "
            f"data.columns.discharge={names.plain(likely.name)}"
        )
    cause = (
        f"none of {names.listed([each.name for each in offered]) or 'its columns'} was recognised as flow or weather"
    )
    for each in numeric:
        if (role := names.suggested_role(each.name)) not in (None, "discharge"):
            unit = "" if each.unit else f", and its unit with data.units.{role}"
            return (
                f"{cause}; if {each.name!r} is the {role} give {unknown_columns.advice_to_name(role, each.name)}{unit}"
            )
    if len(offered) > 1 and candidates.are_gauges(offered):
        return f"{cause}; if each is the flow of a gauge, give its unit with data.units.discharge"
    if likely and not likely.unit and (likely.is_generic or len(numeric) == 1) and likely.place.rows is None:
        return f"{cause}; if {likely.name!r} is the flow give its unit with data.units.discharge, and " + (
            f"else name it, as in {unknown_columns.advice_to_name('precipitation', likely.name)}"
        )
    return f"{cause}; name them, as in data.columns.discharge=..."


def _by_basin(table: Table, time: np.ndarray, used: set[int]) -> _RowLabels:
    """Rows of basins that are not asked for are dropped."""
    column = series.basin_column(table)
    if column is None:
        return _RowLabels(None, np.zeros(len(time), dtype=int), time)
    ids = series.basin_ids(table, column)
    found, wanted = list(pd.unique(ids)), set(table.options.basins or ())
    basins = [each for each in found if each in wanted] or found
    limits.check("basins", len(basins), table.source)
    positions = pd.Index(basins).get_indexer(ids)
    table.keep(positions >= 0)
    used.add(column)
    return _RowLabels(basins, positions[positions >= 0], time[positions >= 0])


def _offered(table: Table, used: set[int]) -> list[Candidate]:
    parameters = series.by_parameter(table)
    if not parameters:
        return series.by_column(table, used)
    value = parameters[0].place.column
    beside = {table.find(role) for role in ("variable", "statistic", "unit")}
    return parameters + series.by_column(table, used | {value, *(n for n in beside if n is not None)})


def _find_longer_steps(table: Table, found: dict[str, Candidate], time: np.ndarray) -> None:
    """Give weather its own rows where it has a longer step, as hourly rain has beside 15-minute flow."""
    spacings = np.diff(np.unique(time))
    if len(spacings) < _LEAST_READINGS or (step := _usual(spacings)) >= steps.DAY:
        return
    for role, each in found.items():
        if role in candidates.WEATHER_ROLES and each.place.rows is None:
            rows = np.flatnonzero(table.is_filled(each.place.column))
            own = np.diff(np.unique(time[rows]))
            usual = _usual(own) if len(own) >= 2 else step
            is_regular = step < usual <= steps.DAY and not (own % usual).any() and (own == usual).mean() > 0.5
            if is_regular and len(own) * usual >= _LEAST_READINGS * step:
                each.place = series.Place(each.place.column, rows)


def _by_step(found: dict[str, Candidate], time: np.ndarray) -> list[dict[str, Candidate]]:
    """The series in groups with one time step each. Parameters in the rows of one table may differ in that."""
    groups: dict[object, dict[str, Candidate]] = {}
    sparse = {}
    for role, each in found.items():
        spacings = np.diff(np.unique(time[each.place.rows])) if each.place.rows is not None else None
        if spacings is not None and (len(spacings) < 2 or spacings.min() > steps.DAY):
            sparse[role] = each
        else:
            groups.setdefault(None if spacings is None else min(_usual(spacings), steps.DAY), {})[role] = each
    first, *others = list(groups.values()) or [{}]
    return [each for each in (first | sparse, *others) if each]


def _usual(spacings: np.ndarray) -> np.timedelta64:
    distinct, counts = np.unique(spacings, return_counts=True)
    return distinct[counts.argmax()]


def _series(table: Table, candidate: Candidate, rows: _RowLabels, axis: np.ndarray, ends: str) -> Series:
    column, own = candidate.place
    shape = (len(rows.basins or [0]), len(axis))
    limits.check("values in memory", shape[0] * shape[1], table.source, "choose some data.basins=[...]")
    part, own = table.part(own), slice(None) if own is None else own
    values, cells = part.numbers(column), rows.basin[own] * len(axis) + np.searchsorted(axis, rows.time[own])
    if conflict := steps.first_conflict(cells, values):
        first, second = conflict
        problem = (
            f"{part.place(second, column)}: {label(axis[cells[first] % len(axis)])} has another value in line "
            f"{part.lines[first]}"
        )
        cells, values = _one_value_each(cells, values, _rule_for_repeats(table, candidate, cells, problem))
    grid = np.full(shape, np.nan)
    grid.flat[cells[~np.isnan(values)]] = values[~np.isnan(values)]
    if ends:
        return Series.of(candidate, grid, "end", ends)
    return Series.of(candidate, grid, candidate.meaning.stamps or table.stamps, f"the format {table.format}")


def _rule_for_repeats(table: Table, candidate: Candidate, cells: np.ndarray, problem: str) -> str:
    """What to keep of several readings with one time. A few need no key if the record is averaged anyway."""
    options = table.options
    is_amount = candidates.suits(candidate.unit or "mm", "precipitation")
    if options.repeated:
        return "mean" if options.repeated == "sum" and not is_amount else options.repeated
    if options.step_hours and not is_amount and len(np.unique(cells)) >= (1 - _FEW_REPEATS) * len(cells):
        warn(f"{problem}; their mean is taken, or else give data.repeated=first or last")
        return "mean"
    raise InputError(
        f"{problem}; give data.columns.clock if a column has the time of day, data.columns.basin if these are two "
        "basins, or data.timezone if the clocks were put back. If they are two readings, choose with "
        "data.repeated=first, last or mean"
    )


def _one_value_each(cells: np.ndarray, values: np.ndarray, rule: str) -> tuple[np.ndarray, np.ndarray]:
    is_known = ~np.isnan(values)
    kept = pd.Series(values[is_known]).groupby(cells[is_known]).agg(rule)
    return kept.index.to_numpy(), kept.to_numpy()


def _attributes(table: Table, rows: _RowLabels, used: set[int]) -> dict[str, object]:
    """Area, place, elevations, name and gauge downstream: from the head, or columns constant in each basin."""
    count, attributes = len(rows.basins or [0]), dict[str, object]()
    if count == 1:
        for name, (value, unit) in table.head.attributes().items():
            attributes[name] = [value * (units.area_factor(unit) or 1)]
        attributes |= {"name": np.array([table.head.facts["name"]], object)} if "name" in table.head.facts else {}
    for n, heading in enumerate(table.headings):
        name = attribute_name(names.split_unit(heading)[0])
        if n not in used and (name in _PLACE or name.startswith("elevation_")) and table.content(n) == "numbers":
            groups, given = pd.Series(table.numbers(n)).groupby(rows.basin), table.unit(n)
            factor = area_factor(given, table.source) if name == "area" else 0.3048 if given in ("ft", "feet") else 1
            if (groups.nunique() <= 1).all():
                attributes[name] = groups.first().reindex(range(count)).to_numpy() * factor
                used.add(n)
    for name in TEXT_ATTRIBUTES:
        column = next(iter(names.ranked(name, table.headings, table.options)), [None])[0]
        if column is not None:
            groups = pd.Series(table.texts(column)).replace("", None).groupby(rows.basin)
            if (groups.nunique() <= 1).all():
                attributes[name] = groups.first().reindex(range(count)).fillna("").to_numpy(object)
                used.add(column)
    return attributes


def area_factor(unit: str | None, source: str) -> float:
    if (factor := units.area_factor(unit or "km2")) is None:
        raise InputError(f"{source}: {unit!r} is not a known unit of area; use km2, m2, ha or mi2")
    return factor
