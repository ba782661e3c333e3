"""This module reads forecasts of flow or water level from any source, and matches their basins to a record."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import records, steps, units
from hydroprob.data.records import source_of
from hydroprob.errors import InputError, warn
from hydroprob.io import (
    archives,
    arrays,
    candidates,
    daily_folders,
    forecast_netcdf,
    forecast_table,
    names,
    netcdf_files,
    pi_xml,
    runs,
    sources,
)
from hydroprob.io.candidates import NothingToRead
from hydroprob.io.options import Options, few_warnings
from hydroprob.io.writers import FORECAST_VARIABLES, ORIGINS, RIVER_VARIABLES
from hydroprob.words import counted


def read_forecasts(path: Any, **options: Any) -> xr.Dataset:
    """Read forecasts of flow or water level, made by hydroprob or by any other system.

    `path` is a file, a folder, a DataFrame, a Dataset or a list of these.

    The `options` are the `forecasts.` keys of the commands, which `conf/forecasts` lists in full. They are needed only
    for what the files do not state. The most common are:

    - `basins`: the ids of the basins to read. By default all are read.
    - `units`: the unit of flow or water level, such as `"m3/s"` or `"ft"`.
    - `columns`: the names of columns or variables that are not recognised, as in `{"discharge": "Q"}`.
    - `stamps`: whether a valid time marks the `"start"` or the `"end"` of a time step, or an `"instant"`.
    - `window_hours`: the length of the period that each value is a mean of.

    Returns a Dataset with one or more of these variables:

    - `discharge`, an ensemble on `(basin, issue_time, lead_time, member)`, in the unit of the source;
    - `discharge_quantile` on `(basin, issue_time, lead_time, quantile)`, with quantile levels between 0 and 1;
    - `level` and `level_quantile`, the same for water level, in m.

    The attribute `step_hours` is the length of the time step, or 0 for instantaneous values. `issue_time` is the start
    of the last observed step, so the forecast begins one step later. `issue_time + lead_time` is the start of the step
    that is forecast.
    """
    settings = Options.of("forecasts", options)
    if is_in_our_form(path, FORECAST_VARIABLES, settings):
        return chosen_basins(path, settings)
    if files := daily_folders.run_files(sources.given(path, "forecasts")):
        return chosen_basins(daily_folders.joined(files, read_forecasts, sources.name_of(path)), settings)
    with few_warnings(), archives.unpacking() as unpacked:
        found = [_as_ours(run, settings) for run in read_runs(path, ("discharge", "level"), settings, unpacked)]
        for run in found:
            if run.attrs["step_hours"] != found[0].attrs["step_hours"]:
                raise InputError(
                    f"{run.attrs['source']}: its values are means over {run.attrs['step_hours']:g} h, but others over "
                    f"{found[0].attrs['step_hours']:g} h; read them apart, or give forecasts.window_hours"
                )
        unit = next((run[name].attrs["units"] for run in found for name in _flows(run)), "")
        archive = finish([_in_unit(run, unit) for run in found], path, settings)
        return archive.load() if unpacked.origins else archive


def is_in_our_form(data: Any, variables: Sequence[str], options: Options) -> bool:
    """Return whether `data` is a Dataset as the readers return it, and no option asks to interpret it differently."""
    if not isinstance(data, xr.Dataset) or options.reinterprets or "step_hours" not in data.attrs:
        return False
    if not set(runs.AXES) <= set(data.indexes) or [data[axis].dtype.kind for axis in runs.AXES[1:]] != ["M", "m"]:
        return False
    found = [data[name] for name in variables if name in data and "lead_time" in data[name].dims]
    return (
        bool(found)
        and all(each.dims[:-1] == runs.AXES and _has_our_unit(each) for each in found)
        and all(data.indexes[axis].is_monotonic_increasing for axis in runs.AXES[1:])
    )


def _has_our_unit(variable: xr.DataArray) -> bool:
    unit = str(variable.attrs.get("units"))
    return unit == "m" if str(variable.name).startswith("level") else units.is_canonical(unit)


def chosen_basins(archive: xr.Dataset, options: Options) -> xr.Dataset:
    if not options.basins:
        return archive
    basins = [str(each) for each in archive["basin"].values]
    if basins == [runs.UNNAMED] and len(options.basins) == 1:
        basins = options.basins
    return archive.assign_coords(basin=basins).sel(basin=options.choose(basins, sources.name_of(archive)))


def read_runs(path: Any, roles: tuple[str, ...], options: Options, unpacked: archives.Unpacked) -> Iterator[xr.Dataset]:
    """Yield the forecast runs of every file. In a folder, records and files without times are skipped."""
    files: list[sources.Source] = []
    in_folders: set[Path] = set()
    for each in map(unpacked, sources.given(path, options.key)):
        inside = [file for inner in sources.inside(each) for file in sources.inside(unpacked(inner))]
        paths = [file for file in inside if isinstance(file, Path) and len(inside) > 1]
        passed = [file for file in paths if _lacks_issue_time(file, options)]
        if 0 < len(passed) < len(inside):
            warn(f"{each}: it is skipped, since they have no issue time: {names.listed([f.name for f in passed], 3)}")
            inside = [*sorted(set(paths) - set(passed))]
        files, in_folders = files + inside, in_folders | set(paths)
    errors = []
    for file in (joined := arrays.with_grib_joined(files)):
        try:
            yield from map(runs.in_order, _read_file(file, roles, options))
        except NothingToRead as error:
            errors.append(error)
            if not (isinstance(file, Path) and file in in_folders) or len(errors) == len(joined):
                raise
            warn(str(error).replace(": ", ": it is skipped, since ", 1))


def _read_file(file: Any, roles: tuple[str, ...], options: Options) -> Iterator[xr.Dataset] | list[xr.Dataset]:
    kind = "grib" if isinstance(file, tuple) else sources.kind_of(file)
    if kind in sources.ARRAYS:
        return forecast_netcdf.read(file, roles, options)
    return (pi_xml.read_runs if kind == "xml" else forecast_table.read)(file, roles, options)


def _lacks_issue_time(path: Path, options: Options) -> bool:
    if sources.kind_of(path) != "netcdf":
        return False
    with arrays.reading(path), netcdf_files.open_raw(path) as file:
        axes = {"issue_time", "reference_time", "lead_time"}
        named = axes & {*options.columns, *(role for name in file.variables for role in names.roles(name))}
        return not named and not file.get_variables_by_attributes(standard_name="forecast_reference_time")


def finish(found: list[xr.Dataset], path: Any, options: Options) -> xr.Dataset:
    """Join runs that are in our convention, and keep the basins that were asked for."""
    archive = runs.stack(found)
    archive = archive.assign_coords(basin=[str(each) for each in archive["basin"].values])
    archive.attrs = {key: value for key, value in archive.attrs.items() if key != "zone"}
    archive.attrs["source"] = sources.name_of(path)
    for each in archive.data_vars.values():
        if "column" in each.attrs:
            each.attrs = {key: each.attrs[key] for key in ("units", *ORIGINS) if each.attrs.get(key)}
    return chosen_basins(archive, options)


def _as_ours(run: xr.Dataset, options: Options) -> xr.Dataset:
    """Convert a run to our issue time and units, and drop the values that are not after its reference time."""
    source, main = run.attrs["source"], next(run[name] for name in FORECAST_VARIABLES if name in run)
    if main.attrs["statistic"] == "accumulated":
        raise InputError(f"{source}: its flow is summed since the issue; convert it to a mean over each step")
    is_ahead = run["lead_time"].values > runs.ZERO
    if not is_ahead.any():
        raise InputError(
            f"{source}: none of its values lies after the issue time; check the times, or forecasts.stamps"
        )
    window = 0.0
    if main.attrs["statistic"] == "step":
        window = float(main.attrs.get("window_hours") or runs.usual_window(run["lead_time"].values[is_ahead]))
    run = run if is_ahead.all() else run.isel(lead_time=slice(int(is_ahead.argmax()), None))
    run = run.assign_coords(issue_time=run["issue_time"].values - steps.duration(window))
    for name in [name for name in RIVER_VARIABLES if name in run]:
        run = _with_unit(run, name, run[name].attrs["units"] or main.attrs["units"], window, options)
    for name in ("discharge_quantile", "level_quantile"):
        if name in run:
            _check_quantiles(run[name], source)
    return run.assign_attrs(step_hours=window)


def _with_unit(run: xr.Dataset, name: str, said: str, window: float, options: Options) -> xr.Dataset:
    """Set the unit of a variable. A forecast in a unit of length is a water level, whatever its name."""
    source, variable = run.attrs["source"], run[name]
    is_level = units.is_level(said) and "discharge" not in options.units if said else set(options.units) == {"level"}
    role = "level" if name.startswith("level") or is_level else "discharge"
    given, origin = candidates.unit_of(role, said, variable.attrs["column"], options, source)
    variable.attrs |= {"column_units": given} | ({"units_from": origin} if origin else {})
    if role == "discharge":
        variable.attrs["units"] = units.canonical_flow(given, window, f"{source} (forecasts.units)")
        return run
    if units.level_factor(given) != 1:
        variable = variable.copy(data=records.in_metres(variable.values, given, f"{source} (forecasts.units)"))
    return run.drop_vars(name).assign({name.replace("discharge", "level"): variable.assign_attrs(units="m")})


def _flows(run: xr.Dataset) -> list[str]:
    return [name for name in RIVER_VARIABLES if name in run and run[name].attrs["units"] != "m"]


def _check_quantiles(quantiles: xr.DataArray, source: str) -> None:
    levels = quantiles["quantile"].values
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"{source}: quantile levels must lie between 0 and 1, such as 0.05; divide percentages by 100")
    sample = quantiles.isel(basin=0, issue_time=slice(100)).values
    if (sample[..., 0] > sample[..., -1]).sum() > (sample[..., 0] < sample[..., -1]).sum():
        raise InputError(
            f"{source}: its quantiles fall as their levels rise; label them by the probability of not being exceeded"
        )


def _in_unit(run: xr.Dataset, unit: str) -> xr.Dataset:
    for name in (name for name in _flows(run) if run[name].attrs["units"] != unit):
        if units.is_volume(run[name].attrs["units"]) != units.is_volume(unit):
            raise InputError(
                f"{run.attrs['source']}: {name} is in {run[name].attrs['units']}, other flow in {unit}; use one unit"
            )
        factor = float(units.flow_factor(run[name].attrs["units"], unit))
        run[name] = run[name].copy(data=run[name].values * factor).assign_attrs(units=unit)
    return run


def match_basins(forecasts: xr.Dataset, record: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Select the basins that the forecasts and the record have in common.

    `forecasts` is a Dataset from `read_forecasts` or `read_weather`, and `record` is one from `read_record`. Ids that
    differ only in leading zeros match. If each has exactly one basin, the two match whatever their ids.

    Returns `(forecasts, record)` with the same basins, in the order of the forecasts and with the ids of the record.
    Forecast basins that the record lacks are dropped with a warning, and an `InputError` is raised if none is left. If
    the forecasts are in local time and the record's step is shorter than a day, the issue times are converted to UTC.
    """
    if "basin" not in forecasts.dims:
        forecasts = forecasts.expand_dims(basin=[runs.UNNAMED])
    if (hours := forecasts.attrs.get("utc_offset_hours")) and record.attrs.get("step_hours", 24) < 24:
        # Daily forecasts have kept their local dates, but a record of shorter steps is in UTC.
        forecasts = forecasts.assign_coords(issue_time=forecasts["issue_time"].values - steps.duration(hours))
        forecasts = forecasts.assign_attrs(utc_offset_hours=0)
    theirs, ours = ([str(each) for each in data["basin"].values] for data in (forecasts, record))
    source = forecasts.attrs.get("source", "the forecasts")
    known = {each.lstrip("0"): n for n, each in enumerate(ours)} | {each: n for n, each in enumerate(ours)}
    pairs = {n: known.get(each, known.get(each.lstrip("0"))) for n, each in enumerate(theirs)}
    shared = {n: position for n, position in pairs.items() if position is not None}
    if not shared and len(theirs) == len(ours) == 1:
        shared = {0: 0}
        if theirs[0] != runs.UNNAMED and ours[0] not in source_of(record):
            warn(f"{source}: its basin {theirs[0]} is taken to be {ours[0]} of {source_of(record)}")
    if not shared:
        has = "names no basin" if theirs == [runs.UNNAMED] else f"has the basins {names.listed(theirs, 4)}"
        raise InputError(
            f"{source} {has}, but {source_of(record)} has {names.listed(ours, 4)}; use the same ids, or choose one "
            "basin on each side, with data.basins=[...] and forecasts.basins or weather.basins"
        )
    if len(shared) < len(theirs):
        left = [each for n, each in enumerate(theirs) if n not in shared]
        warn(
            f"{source}: {source_of(record)} lacks {counted(len(left), 'basin')} of these forecasts, which are "
            "left out: "
            f"{names.listed(left, 4)}"
        )
        forecasts = forecasts.isel(basin=list(shared))
    if list(shared.values()) != list(range(len(ours))):
        record = record.isel(basin=np.array(list(shared.values())))
    return forecasts.assign_coords(basin=record["basin"].values), record
