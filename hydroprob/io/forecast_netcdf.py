"""Forecasts in NetCDF: our own form, GloFAS, Delft-FEWS, STF, ECMWF, ECCC, and what else follows CF."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.errors import InputError, warn
from hydroprob.io import dates, grids, names, netcdf, numbers, runs
from hydroprob.io.options import Options
from hydroprob.io.record_netcdf import format_of
from hydroprob.io.writers import FORMAT_VERSION

_LAZY_VALUES = 20_000_000
_KEPT_AXES = (*runs.AXES, "member", "raw_member", "quantile", "time")


def read(path: Path, roles: tuple[str, ...], options: Options) -> list[xr.Dataset]:
    source = str(path)
    with netcdf.reading(path):
        file = netcdf.open_dataset(path)
        if float(file.attrs.get("format_version", 0)) > FORMAT_VERSION and "issue_time" in file.dims:
            raise InputError(f"{path}: it was written by a newer hydroprob; upgrade to read it")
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
            f"{source}: no issue time with leads or valid times was found among {names.listed(list(map(str, file.dims)))}"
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
    along = dims[-1] if dims else ""
    wants_flow = "discharge" in roles
    if wants_flow and "issue_time" in dims and {"discharge", "discharge_quantile"} & set(file) and not options.columns:
        found = {str(name): str(name) for name, each in file.items() if set(each.dims) <= {*_KEPT_AXES, *dims}}
        found = {name: name for name in found if file[name].dtype.kind == "f" and file[name].ndim} or found
        if any(
            set(file[name].dims) - set(_KEPT_AXES) - set(dims)
            for name in ("discharge", "discharge_quantile")
            if name in file
        ):
            found = {name: name for name in ("discharge", "discharge_quantile") if name in file}
    else:
        named = set(options.columns.values())
        candidates = file.drop_vars([n for n in file.data_vars if names.is_observed(str(n)) and n not in named])
        found = netcdf.find_variables(
            candidates, (*roles, "simulated") if wants_flow else roles, along, options, source
        )
        if wants_flow and "discharge" not in options.columns:
            volumes = [str(n) for n, each in candidates.items() if units.is_volume(str(each.attrs.get("units")))]
            best = found.get("discharge") or found.get("simulated") or (volumes[0] if len(volumes) == 1 else None)
            found = {"discharge": best} if best else {}
        found.pop("simulated", None)
    for role in [role for role in roles if options.columns.get(role, "none").lower() != "none"] or roles[:1]:
        if not found or (role in options.columns and role not in found):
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
    renamed = {each[0]: ours for ours, each in dims.items() if each and each[0] in run.dims}
    run = run.rename_dims({old: new for old, new in renamed.items() if old != new})
    runs.check_size(run.sizes, source, in_memory=False)
    if basins and "basin" in run.dims:
        run = run.assign_coords(basin=basins)
        if chosen := [each for each in options.basins or () if each in basins]:
            run = run.sel(basin=chosen)
    if options.key == "weather":
        run = grids.basin_means(run, file, options, source)
    for name, each in run.items():
        if extra := [dim for dim in each.dims if dim not in _KEPT_AXES]:
            if (wide := max(extra, key=run.sizes.__getitem__)) and run.sizes[wide] > 1:
                raise InputError(
                    f"{source}: {each.attrs['column']} also varies along {wide}; say what that is with "
                    f"{options.key}.columns.basin or {options.key}.columns.member, or cut one point out of a grid"
                )
            each = each.squeeze(extra, drop=True)
        is_forecast = name not in ("simulated", "snowpack", "area", "latitude") and (
            name in (*grids.WEATHER, "discharge", "discharge_quantile", "raw") or "lead_time" in each.dims
        )
        last = {"raw": "raw_member", "discharge_quantile": "quantile"}.get(str(name), "member")
        wanted = [*runs.AXES, *([] if set(each.dims) & set(_KEPT_AXES[3:]) else [last])] if is_forecast else []
        wanted = wanted or (["basin"] if each.ndim and name != "quantile" else [])
        each = (
            each.expand_dims([dim for dim in wanted if dim not in each.dims]) if set(wanted) - set(each.dims) else each
        )
        run[name] = each.variable.transpose(*(dim for dim in _KEPT_AXES if dim in each.dims))
    coords = {"basin": basins or [runs.UNNAMED]} if "basin" not in run.coords else {}
    for dim in {"member", "raw_member"} & set(map(str, run.dims)):
        name = member if dim == "member" else dim
        has_labels = name in file.variables and file[name].size == run.sizes[dim]
        labels = runs.member_labels(np.ravel(file[name].values)) if has_labels else np.zeros(0)
        coords[dim] = labels if len(set(labels)) == run.sizes[dim] else np.arange(run.sizes[dim])  # type: ignore[assignment]
    if "quantile" in run.dims:
        coords["quantile"] = np.round(file["quantile"].values.astype(float), 7)  # type: ignore[assignment]
    if "time" in run.dims:
        coords["time"] = netcdf.times(file["time"], source)  # type: ignore[assignment]
    return run.assign_coords(coords)


def _implied_reference(run: xr.Dataset, valid: np.ndarray, options: Options, source: str) -> np.datetime64:
    """The issue of a file that has valid times alone, as `grib_to_netcdf` writes them."""
    for known in (runs.given_issue_time(options), runs.time_in_name(source, valid)):
        if known is not None:
            return known
    if len(valid) < 2 or valid.max() - valid.min() > 400 * steps.DAY:
        raise InputError(f"{source}: it has no issue time; give {options.key}.issue_time, or data.path for a record")
    starts_dry = "precipitation" in run and not (run["precipitation"].isel(lead_time=valid.argmin()) > 1e-6).any()
    is_accumulated = "precipitation" in run and run["precipitation"].attrs["column"] == "tp"
    reference = (
        valid.min()
        - (0 if starts_dry and is_accumulated and options.stamps is None else 1) * np.diff(np.sort(valid))[0]
    )
    warn(
        f"{source}: it has no issue time; {reference.astype('datetime64[m]')} is taken, else give {options.key}.issue_time"
    )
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
        values = each.values.astype(np.result_type(each.dtype, np.float32))
        if "format_version" not in run.attrs:
            values = numbers.without_codes(values, options)
        # ECMWF counts evaporation downwards.
        run[name] = each.variable.copy(data=-values if each.attrs["column"] == "pev" else values)
    return run
