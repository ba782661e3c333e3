"""Forecasts in NetCDF: our own form, GloFAS, Delft-FEWS, STF, ECMWF, ECCC, and what else follows CF."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn
from hydroprob.io import dates, grids, lazy_dims, names, netcdf, numbers, runs, sources
from hydroprob.io.options import Options
from hydroprob.io.record_netcdf import format_of
from hydroprob.io.writers import FLOW_VARIABLES, FORMAT_VERSION

_LAZY_VALUES = 20_000_000


def read(path: Path | xr.Dataset, roles: tuple[str, ...], options: Options) -> list[xr.Dataset]:
    source = sources.name_of(path)
    with netcdf.reading(source):
        file = netcdf.open_dataset(path, options)
        if float(file.attrs.get("format_version", 0)) > FORMAT_VERSION and "issue_time" in file.dims:
            raise InputError(f"{source}: it was written by a newer hydroprob; upgrade to read it")
        found = [_loaded(run, options) for run in _read(file, roles, options, source)]
        if sum(each.size for each in file.data_vars.values()) <= _LAZY_VALUES:
            file.close()
    return found


def _read(file: xr.Dataset, roles: tuple[str, ...], options: Options, source: str) -> list[xr.Dataset]:
    lead = netcdf.axis(file, "lead_time", options, source, "forecast_period")
    ours = netcdf.axis(file, "issue_time", options, source)
    reference = netcdf.axis(file, "reference_time", options, source, "forecast_reference_time")
    issue = ours or reference
    valid = None if lead and issue else netcdf.axis(file, "time", options, source)
    if lead and not issue:
        issue, valid = valid, None
    along = lead or valid
    if along is None or (lead and not issue) or any(file[name].ndim > 1 for name in (issue, along) if name):
        raise InputError(
            f"{source}: no issue time with leads or valid times is among {names.listed(list(map(str, file.dims)))}"
            f"; name them with {options.key}.columns.issue_time and {options.key}.columns.lead_time"
        )
    is_reference = ours is None or ours == reference
    stamps = netcdf.durations(file[lead], source) if lead else _valid_times(file, along, options, source)
    issued = dates.to_utc(np.ravel(netcdf.times(file[issue], source)), options, source) if issue else None
    dims = {"issue_time": file[issue].dims if issue else (), "lead_time": file[along].dims}
    run = _variables(file, roles, [str(dim) for each in dims.values() for dim in each], options, source)
    run = _on_our_axes(run, file, dims, options, source).assign_attrs(source=source, format=format_of(file))
    if issued is None:
        issued = np.array([_implied_reference(run, np.ravel(stamps), options, source)])
    if len(issued) != run.sizes["issue_time"]:
        raise InputError(f"{source}: the values do not vary along {issue}; write one value per issue time and lead")
    run = run.assign_coords(issue_time=issued, lead_time=np.ravel(stamps))
    pieces = (
        [run]
        if lead
        else [run.isel(issue_time=[n]).assign_coords(lead_time=stamps - at) for n, at in enumerate(issued)]
    )
    if is_reference:
        return [_with_statistics(each, file, file[along], options) for each in pieces]
    window = options.window_hours if options.window_hours is not None else file.attrs.get("step_hours")
    if window is None and reference:
        window = (np.ravel(netcdf.times(file[reference], source))[0] - issued[0]) / steps.HOUR
    convention = options.stamps or ("instant" if window == 0 else "start")
    return [runs.in_agency_form(each, convention, False, window and float(window)) for each in pieces]


def _valid_times(file: xr.Dataset, name: str, options: Options, source: str) -> np.ndarray:
    bounds = file.get(str(file[name].attrs.get("bounds")))
    times = netcdf.times(file[name], source) if bounds is None else netcdf.times(bounds, source, file[name]).max(-1)
    return dates.to_utc(np.ravel(times), options, source)


def _variables(file: xr.Dataset, roles: tuple[str, ...], dims: list[str], options: Options, source: str) -> xr.Dataset:
    """The variables that are wanted, under our names, with no coordinates."""
    along, named = dims[-1] if dims else "", set(options.columns.values())
    candidates = file.drop_vars([name for name in file if names.is_observed(str(name)) and name not in named])
    if "discharge" not in roles or "discharge" in options.columns:
        found = netcdf.find_variables(candidates, roles, along, options, source)
    elif "issue_time" in dims and {"discharge", "discharge_quantile"} & set(file):
        ours = [
            name for name, each in file.items() if name in FLOW_VARIABLES or each.dims in (("basin", "time"), ("time",))
        ]
        found = {str(name): str(name) for name in ours}
    else:
        usual = netcdf.find_variables(candidates, ("simulated", "discharge"), along, options, source)
        volumes = [str(name) for name, each in candidates.items() if units.is_volume(str(each.attrs.get("units")))]
        best = next(iter(usual.values()), volumes[0] if len(volumes) == 1 else None)
        found = {"discharge": best} if best else {}
    lacking = [role for role in roles if options.columns.get(role, "none").lower() != "none" and role not in found]
    if lacking or not found:
        role = (lacking or roles)[0]
        raise InputError(
            f"{source}: no variable was recognised as {role}; set {options.key}.columns.{role} to one of "
            f"{names.listed([str(name) for name, each in file.items() if along in each.dims])}"
        )
    variables = {role: file[name].variable.copy(deep=False) for role, name in found.items()}
    for role, name in found.items():
        variables[role].attrs = {"units": str(file[name].attrs.get("units", "")), "column": name}
    return xr.Dataset(variables, attrs=dict(file.attrs))


def _on_our_axes(
    run: xr.Dataset, file: xr.Dataset, dims: dict[str, tuple], options: Options, source: str
) -> xr.Dataset:
    dimension, basins = netcdf.basins(file, options, source)
    member = "member" if "member" in file.dims else None
    if member is None and "raw_member" not in file.dims:
        member = netcdf.axis(file, "member", options, source, "realization")
    dims = dims | {"basin": (dimension,), "member": file[member].dims if member else ()}
    run = run.rename_dims({own[0]: ours for ours, own in dims.items() if own and own[0] in set(run.dims) - {ours}})
    runs.check_size(run.sizes, source, in_memory=False)
    if basins and "basin" in run.dims:
        run = run.assign_coords(basin=basins)
        if chosen := [each for each in options.basins or () if each in basins]:
            run = run.sel(basin=chosen)
    if options.key == "weather":
        run = grids.basin_means(run, file, options, source)
    variables = {name: _in_our_order(str(name), each.variable, options, source) for name, each in run.items()}
    coords: dict[str, Any] = {"basin": run["basin"].values if "basin" in run.coords else basins or [runs.UNNAMED]}
    run = xr.Dataset(variables, attrs=run.attrs)
    for dim, name in (("member", member), ("raw_member", "raw_member")):
        if dim in run.dims:
            labels = runs.member_labels(np.ravel(file[name].values)) if name in file.variables else np.zeros(0)
            coords[dim] = labels if len(set(labels)) == run.sizes[dim] else np.arange(run.sizes[dim])
    if "quantile" in run.dims:
        coords["quantile"] = np.round(file["quantile"].values.astype(float), 7)
    if "time" in run.dims:
        coords["time"] = netcdf.times(file["time"], source)
    return run.assign_coords(coords)


def _in_our_order(name: str, variable: xr.Variable, options: Options, source: str) -> xr.Variable:
    """With every dimension that it has in our own files, and no other."""
    last = "quantile" if "quantile" in variable.dims else "raw_member" if name == "raw" else "member"
    is_forecast = name in ("discharge", "discharge_quantile", "raw", *grids.WEATHER)
    if (name == "discharge_quantile" and last != "quantile") or (name == "discharge" and last == "quantile"):
        raise InputError(f"{source}: quantiles must be called discharge_quantile, with the dimension quantile")
    wanted = (*runs.AXES, last) if is_forecast else ("basin", "time")
    if name == "raw" and "member" in variable.dims:
        variable = variable.copy(deep=False)
        variable.dims = tuple(last if dim == "member" else dim for dim in variable.dims)
    for dim, size in variable.sizes.items():
        if dim not in wanted and size != 1:
            raise InputError(
                f"{source}: {variable.attrs['column']} also varies along {dim}; say what that is with "
                f"{options.key}.columns.basin or {options.key}.columns.member, or cut one point out of a grid"
            )
    variable = variable.isel({dim: 0 for dim in variable.dims if dim not in wanted})
    if variable.ndim < len(wanted):
        return lazy_dims.with_dims(variable, wanted)
    return variable if variable.dims == wanted else variable.transpose(*wanted)


def _implied_reference(run: xr.Dataset, valid: np.ndarray, options: Options, source: str) -> np.datetime64:
    """The issue of a file that has valid times alone, as `grib_to_netcdf` writes them."""
    for known in (runs.given_issue_time(options), runs.time_in_name(source, valid)):
        if known is not None:
            return known
    if len(valid) < 2 or valid.max() - valid.min() > 400 * steps.DAY:
        raise InputError(f"{source}: it has no issue time; give {options.key}.issue_time, or data.path for a record")
    rain = run.get("precipitation")
    # An accumulated amount is zero everywhere only at the start itself.
    has_start = rain is not None and rain.attrs["column"] == "tp" and not (rain[:, :, valid.argmin()] > 1e-6).any()
    reference = valid.min() if has_start else valid.min() - np.diff(np.sort(valid))[0]
    warn(f"{source}: it has no issue time; {label(reference)} is taken, else give {options.key}.issue_time")
    return reference


def _with_statistics(run: xr.Dataset, file: xr.Dataset, along: xr.DataArray, options: Options) -> xr.Dataset:
    """Where a file is silent, amounts are sums up to their stamp, and flow and temperature are instants, as in CF."""
    if options.stamps:
        return runs.in_agency_form(run, options.stamps, True, options.window_hours)
    for name, each in run.items():
        original = file[each.attrs["column"]]
        statistic = netcdf.statistic(original)
        is_amount = name in ("precipitation", "pet")
        if statistic is None and re.search(r"time: *(mean|sum|m..imum)", str(original.attrs.get("cell_methods"))):
            if not is_amount and "bounds" not in along.attrs and not str(name).startswith("temperature"):
                raise InputError(
                    f"{run.attrs['source']}: {original.name} is a mean over steps, but is its time their start or "
                    f"their end? Give {options.key}.stamps=start or end"
                )
            statistic = "step"
        is_step = is_amount or str(name).startswith("temperature_")
        each.attrs["statistic"] = statistic or ("step" if is_step else "instant")
        each.attrs["declared"] = int(statistic is not None and original.attrs.get("type") is not None)
        window = re.fullmatch(r"dis(\d\d)", str(original.name))
        if hours := options.window_hours or (window and float(window[1])):
            each.attrs["window_hours"] = hours
    return run


def _loaded(run: xr.Dataset, options: Options) -> xr.Dataset:
    """Small runs are read at once, and cleared of codes for missing values; large ones stay on disk."""
    if options.key == "forecasts" and sum(each.size for each in run.values()) > _LAZY_VALUES:
        return run
    for name, each in run.items():
        runs.check_size(each.sizes, run.attrs["source"])
        values = each.values.astype(
            np.float32 if options.key == "forecasts" else np.result_type(each.dtype, np.float32)
        )
        if "format_version" not in run.attrs:
            values = numbers.without_codes(values, options)
        # ECMWF counts evaporation downwards.
        run[name] = each.variable.copy(data=-values if each.attrs["column"] == "pev" else values)
    return run
