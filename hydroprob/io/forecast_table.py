"""Forecasts in tables: a column per member or quantile, a row per value, WRES pairs, and CNRFC/HEFS CSV."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn
from hydroprob.io import dates, dialects, forecast_columns, names, netcdf, record_table, runs, tables
from hydroprob.io.options import Options
from hydroprob.io.tables import Table


def read(path: Path | pd.DataFrame, roles: tuple[str, ...], options: Options) -> list[xr.Dataset]:
    table = tables.load(path, options)
    if "discharge" in roles and table.headings[0].upper() == "GMT" and table.subheadings:
        return _cnrfc(table)
    if (window := dialects.wres_window(table)) is not None:
        table.options = options = replace(options, stamps="end" if window else "instant", window_hours=window)
    basin = record_table.basin_column(table)
    issued, leads, is_reference, used = _times(table)
    convention = options.stamps or (None if is_reference is None else "start")
    if convention is None:
        raise InputError(
            f"{table.source}: does a valid time label the start of a step, its end, or an instant? Give "
            f"{options.key}.stamps=start, end or instant"
        )
    basins = np.full(len(leads), runs.UNNAMED, dtype=object) if basin is None else record_table.basin_ids(table, basin)
    rows = {"basin": basins, "issue_time": issued, "lead_time": leads}
    member, level = table.find("member"), table.find("quantile")
    if member is not None:
        rows["member"] = runs.member_labels(table.texts(member))
    elif level is not None:
        rows["quantile"] = table.numbers(level)
    used |= {n for n in (basin, member, level) if n is not None}
    found = []
    for part, chosen, variables in _groups(table, roles, used):
        for name, columns in variables.items():
            runs.check_size({"member": len(columns.positions)}, table.source)
            values = np.stack([part.numbers(n) for n in columns.positions], axis=1)
            own = {axis: keys[chosen] for axis, keys in rows.items() if axis in runs.AXES or values.shape[1] == 1}
            axis = "quantile" if "quantile" in own else columns.axis
            array = runs.from_rows(
                own, values, axis, columns.labels, lambda n, t=part: f"{t.source}, line {t.lines[n]}"
            )
            array.attrs = {"units": _unit(part, columns.positions), "column": part.headings[columns.positions[0]]}
            run = xr.Dataset({"discharge_quantile" if axis == "quantile" else name: array})
            run.attrs = {"source": table.source, "format": "table" if window is None else "WRES pairs"}
            found.append(
                runs.in_agency_form(run, convention, bool(is_reference in (None, True)), _window(table, issued, leads))
            )
    return found


def _groups(
    table: Table, roles: tuple[str, ...], used: set[int]
) -> list[tuple[Table, np.ndarray | slice, dict[str, forecast_columns.Columns]]]:
    """The whole table, or the rows of each variable where a column names them."""
    variable, value = table.find("variable"), table.find("value")
    groups: list[tuple[Table, np.ndarray | slice, dict[str, forecast_columns.Columns]]] = []
    if variable is not None and value is not None:
        kinds = table.texts(variable)
        named = [each for each in pd.unique(kinds) if not names.is_observed(each)]
        for role in roles:
            if (n := names.find(role, named, table.options, table.source)) is not None:
                chosen = kinds == named[n]
                unit = names.split_unit(named[n])[1] or ""
                part = replace(table, cells=table.cells[chosen], lines=table.lines[chosen])
                part.subheadings = [[unit] * len(table.headings), *table.subheadings]
                groups.append((part, chosen, {role: forecast_columns.Columns([value], "member", np.zeros(1, int))}))
    return groups or [(table, slice(None), forecast_columns.find(table, roles, used))]


def _unit(table: Table, columns: list[int]) -> str:
    in_rows = table.find("unit")
    said = {table.unit(n) for n in columns} - {None} or (set() if in_rows is None else set(table.texts(in_rows)) - {""})
    if len({units.parse(str(each)) or each for each in said}) > 1:
        raise InputError(f"{table.source}: one variable is in {names.listed(sorted(map(str, said)))}; use one unit")
    return str(min(map(str, said), default=""))


def _window(table: Table, issued: np.ndarray, leads: np.ndarray) -> float | None:
    options = table.options
    ours, reference = table.find("issue_time"), table.find("reference_time")
    if options.window_hours is not None:
        return options.window_hours
    if ours is not None and reference is not None:
        return float((dates.column_times(table, reference).values[0] - issued[0]) / steps.HOUR)
    if options.lead_hours is not None and len(valid := np.unique(issued + leads)) > 1:
        return min(float(np.diff(valid).min() / steps.HOUR), 24, options.lead_hours or 24)
    return None


def _times(table: Table) -> tuple[np.ndarray, np.ndarray, bool | None, set[int]]:
    """Each row's issue time and lead, and the columns used.

    The flag is False for an issue time of ours, True for the start of the first step, and None for an agency's
    reference time, which leaves open what the valid times label.
    """
    options, key = table.options, table.options.key
    ours, reference, lead = (table.find(role) for role in ("issue_time", "reference_time", "lead_time"))
    issue = reference if ours is None or (reference is not None and options.stamps in ("end", "instant")) else ours
    used = {n for n in (ours, reference, lead) if n is not None}
    kind = False if issue == ours else None
    valid = None
    if issue is None or table.find("time") is not None:
        stamps, columns = dates.table_times(table)
        valid, used = stamps.values, used | columns
    else:
        dates.drop_footer(table, issue)
    leads = None if lead is None else _leads(table, lead)
    if issue is not None:
        issued = dates.column_times(table, issue).values
        if valid is None and leads is None:
            raise InputError(f"{table.source}: add a column valid_time, or one of leads named lead_hours or lead_days")
        if valid is None:
            assert leads is not None
            return issued, leads, kind, used
        if (
            leads is not None
            and issue == (ours if ours is not None else reference)
            and (wrong := np.abs(valid - issued - leads) > steps.HOUR).any()
        ):
            raise InputError(
                f"{table.place(int(wrong.argmax()), lead or 0)}: the issue time plus this lead is not the valid time; "
                f"correct it, or leave the leads out with {key}.columns.lead_time=none"
            )
        return issued, valid - issued, kind, used
    assert valid is not None
    if lead is not None:
        heading = table.headings[min(used - {lead}, default=lead)]
        if leads is None or not ("time" in options.columns or names.rank(heading, "time") == 1):
            raise InputError(
                f"{table.source}: is {heading!r} the issue time or the valid time? Give {key}.columns.issue_time or "
                f"{key}.columns.time, and name the leads lead_hours or lead_days"
            )
        return valid - leads, leads, False, used
    if options.lead_hours is not None:
        leads = np.full(len(valid), steps.duration(options.lead_hours))
        return valid - leads, leads, False, used
    at, is_reference = _only_issue(valid, table)
    return np.full(len(valid), at), valid - at, is_reference, used


def _only_issue(valid: np.ndarray, table: Table) -> tuple[np.datetime64, bool]:
    """When a table without issue times was issued, and whether that is the start of its first step."""
    key, stamps = table.options.key, np.unique(valid)
    if (given := runs.given_issue_time(table.options)) is not None:
        return given, False
    if len(stamps) < 2 or stamps[-1] - stamps[0] > 400 * steps.DAY:
        raise InputError(
            f"{table.source}: it has no issue times; add a column issue_time, or give {key}.lead_hours if each row is "
            f"another forecast, or {key}.issue_time if all are one"
        )
    named = runs.time_in_name(table.source, valid)
    at = stamps[0] - (stamps[1] - stamps[0]) if named is None else named
    warn(
        f"{table.source}: it has no issue time and is read as one forecast of {label(at)}; else give {key}.issue_time, "
        f"or {key}.lead_hours if each row is another forecast"
    )
    return at, bool(at >= stamps[0])


def _leads(table: Table, column: int) -> np.ndarray | None:
    """Leads as durations; None if they are bare numbers with no unit."""
    codes, texts = table.distinct(column)
    if any(re.search("[A-Za-z:]", text) for text in texts):
        leads = pd.to_timedelta([text[:40] for text in texts], errors="coerce").as_unit("ns").to_numpy()[codes]
        seconds = leads / np.timedelta64(1, "s")
    else:
        words = re.findall(r"(?i)(days?|hours?|minutes?|(?<![a-z])[dh])(?![a-z])", table.headings[column])
        size = netcdf.seconds_in(table.unit(column) or "") or netcdf.seconds_in(words[-1] if words else "")
        if size is None:
            return None
        seconds = table.numbers(column) * size
    if (wrong := ~(np.abs(seconds) < 1e9)).any():
        raise InputError(f"{table.place(int(wrong.argmax()), column)}: this is not a lead; write it like 24 or PT24H")
    return np.round(seconds).astype("timedelta64[s]").astype("timedelta64[ns]")


def _cnrfc(table: Table) -> list[xr.Dataset]:
    """A row of site ids, repeated for each member, and a row of variable codes. Flow is in kcfs, at instants."""
    options = table.options
    valid = dates.table_times(table)[0].values
    reference = runs.given_issue_time(options)
    reference = runs.time_in_name(table.source, valid) if reference is None else reference
    if reference is None:
        raise InputError(f"{table.source}: its name does not begin with the issue time; give {options.key}.issue_time")
    codes = table.subheadings[0]
    wanted = options.columns.get("discharge")
    flows = [n for n, code in enumerate(codes) if n and (code == wanted if wanted else re.match("S?Q[IM]", code))]
    if not flows or len({(table.headings[n], codes[n]) for n in flows}) > len({table.headings[n] for n in flows}):
        known = names.listed(sorted(set(codes)))
        raise InputError(f"{table.source}: which code is the flow? Set forecasts.columns.discharge to one of {known}")
    found = []
    for site in dict.fromkeys(table.headings[n] for n in flows):
        values = np.stack([table.numbers(n) for n in flows if table.headings[n] == site], axis=1)
        rows = {"basin": np.full(len(valid), site, dtype=object), "issue_time": np.full(len(valid), reference)}
        array = runs.from_rows(
            rows | {"lead_time": valid - reference},
            values,
            "member",
            np.arange(values.shape[1]),
            lambda n: table.place(n, 0),
        )
        run = xr.Dataset({"discharge": array.assign_attrs(units="kcfs", column=codes[flows[0]])})
        run.attrs = {"source": table.source, "format": "CNRFC CSV"}
        found.append(runs.in_agency_form(run, options.stamps or "instant", True, options.window_hours))
    return found
