"""This module reads forecasts from tables with a column per member or quantile, or with a row per value."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io import forecast_columns, forecast_times, formats, runs
from hydroprob.io.forecast_columns import Columns
from hydroprob.io.forecast_times import Times
from hydroprob.io.options import Options
from hydroprob.io.tables import Table, series


def read(source: Path | pd.DataFrame, roles: tuple[str, ...], options: Options) -> list[xr.Dataset]:
    found = []
    for table, format_ in formats.tables_of(source, options):
        own = format_.read_runs(table) if format_.read_runs and "discharge" in roles else []
        found += own or _read(table, roles)
    return found


def _read(table: Table, roles: tuple[str, ...]) -> list[xr.Dataset]:
    ensemble = table.find("ensemble")
    if ensemble is not None:
        labels = table.texts(ensemble)
        table.keep(labels == runs.chosen_ensemble(list(pd.unique(labels)), table.options, table.source))
    times = forecast_times.read(table)
    basin, member, level = series.basin_column(table), table.find("member"), table.find("quantile")
    basins = np.full(len(times.leads), runs.UNNAMED, dtype=object) if basin is None else series.basin_ids(table, basin)
    rows = {"basin": basins, "issue_time": times.issued, "lead_time": times.leads}
    if member is not None:
        rows["member"] = runs.member_labels(table.texts(member))
    elif level is not None:
        rows["quantile"] = table.numbers(level)
    used = times.used | {n for n in (basin, member, level, ensemble) if n is not None}
    return [_run(table, name, each, rows, times) for name, each in forecast_columns.find(table, roles, used).items()]


def _run(table: Table, name: str, columns: Columns, rows: dict[str, np.ndarray], times: Times) -> xr.Dataset:
    runs.check_size({"member": len(columns.positions)}, table.source)
    part, chosen = table.part(columns.rows), slice(None) if columns.rows is None else columns.rows
    values = np.stack([part.numbers(n) for n in columns.positions], axis=1)
    own = {axis: keys[chosen] for axis, keys in rows.items() if axis in runs.AXES or values.shape[1] == 1}
    axis = "quantile" if "quantile" in own else columns.axis
    array = runs.from_rows(own, values, axis, columns.labels, lambda n: f"{table.source}, line {part.lines[n]}")
    meaning = columns.meaning
    array.attrs = {"units": columns.unit or "", "units_from": columns.unit_origin, "column": columns.name}
    array.attrs |= {"factor": meaning.factor, "declared": int(bool(meaning.stamps) and not meaning.hours)}
    run = xr.Dataset({f"{name.removesuffix('_quantile')}_quantile" if axis == "quantile" else name: array})
    run.attrs = {"source": table.source, "format": table.format} | runs.clock_attributes(times.clock)
    declared = meaning.stamps or table.stamps
    if times.kind == "reference" and not (declared or table.options.stamps):
        raise InputError(
            f"{table.source}: does a valid time label the start of a step, its end, or an instant? Give "
            f"{table.options.key}.stamps=start, end or instant"
        )
    has_our_issue_time = times.kind == "ours" and table.find("issue_time") is not None
    stamps, origin = table.options.stamps_or(None if has_our_issue_time else declared, f"the format {table.format}")
    return runs.in_agency_form(run, stamps, times.kind != "ours", times.window_hours, origin)
