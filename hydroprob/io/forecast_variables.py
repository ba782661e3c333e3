"""This module finds the variables of a NetCDF file that hold the forecast, and maps them to our dimensions."""

from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import units
from hydroprob.errors import InputError
from hydroprob.io import candidates, grids, lazy_dims, names, netcdf, runs
from hydroprob.io.candidates import Candidate
from hydroprob.io.options import Options
from hydroprob.io.writers import FORECAST_VARIABLES, RIVER_VARIABLES


def on_our_axes(file: xr.Dataset, roles: tuple[str, ...], dims: dict[str, tuple], options: Options) -> xr.Dataset:
    """The wanted variables under our names. `dims` has the file's dimensions for `issue_time` and `lead_time`."""
    source, times = file.attrs["source"], [str(dim) for each in dims.values() for dim in each]
    is_ours = "discharge" in roles and "issue_time" in times and bool(set(FORECAST_VARIABLES) & set(file))
    is_ours = is_ours and not {"discharge", "level"} & set(options.columns)
    found = _our_own(file) if is_ours else _recognised(file, roles, times[-1] if times else "", options)
    run = xr.Dataset({name: _described(file, each) for name, each in found.items()}, attrs=dict(file.attrs))
    member = "member" if "member" in file.dims else None
    if member is None and "raw_member" not in file.dims:
        member = netcdf.axis(file, "member", options, "realization")
    dimension, basins = netcdf.basins(file, options, [dim for dim in run.dims if dim not in times and not is_ours])
    dims = dims | {"basin": (dimension,), "member": file[member].dims if member else ()}
    extras = _extras(file, set(found)) if is_ours else xr.Dataset()
    run = run.assign(extras.variables).set_coords(list(extras.coords))
    run = run.rename_dims({own[0]: ours for ours, own in dims.items() if own and own[0] in set(run.dims) - {ours}})
    runs.check_size(run.sizes, source, in_memory=False)
    if basins and "basin" in run.dims:
        run = run.assign_coords(basin=basins)
        if chosen := [each for each in options.basins or () if each in basins]:
            run = run.sel(basin=chosen)
    if options.key == "weather":
        run = grids.basin_means(run, file, options, source)
    variables = {name: _in_our_order(str(name), run[name].variable, options, source) for name in found}
    coords: dict[str, Any] = {"basin": run["basin"].values if "basin" in run.coords else basins or [runs.UNNAMED]}
    run = xr.Dataset(variables | {name: run[name].variable for name in extras.variables}, attrs=run.attrs)
    return run.set_coords(list(extras.coords)).assign_coords(coords | _labels(run, file, member))


def _our_own(file: xr.Dataset) -> dict[str, Candidate]:
    offered = {each.name: each for dim in ("lead_time", "time") for each in netcdf.offered(file, dim)}
    is_series = {name: file[name].dims in (("basin", "time"), ("time",)) for name in offered}
    found = {name: Candidate(name, None, file[name].attrs.get("units")) for name in RIVER_VARIABLES if name in file}
    return found | {name: each for name, each in offered.items() if name in RIVER_VARIABLES or is_series[name]}


def _extras(file: xr.Dataset, taken: set[str]) -> xr.Dataset:
    """Return the other variables of a file that we wrote, such as the weather and the flow before the forecast."""
    if "format_version" not in file.attrs:
        return xr.Dataset()
    ours = {*runs.AXES, "member", "raw_member", "quantile", "time", "reference_time", "valid_time", *taken}
    extras = {}
    for name, each in file.variables.items():
        if name not in ours:
            unit, kept = str(each.attrs.get("units", "")), each.to_base_variable()
            kept.attrs = {key: value for key, value in each.attrs.items() if key not in ("meaning", "long_name")}
            if " since " in unit:
                kept = xr.Variable(each.dims, netcdf.times(file[name], file.attrs["source"]))
            elif each.attrs.get("dtype") == "timedelta64[ns]":
                kept = xr.Variable(each.dims, netcdf.durations(file[name], file.attrs["source"]))
            elif (parsed := units.parse(unit)) and parsed.seconds:
                kept.attrs["units"] = parsed.name
            extras[name] = kept
    return xr.Dataset(extras).set_coords([name for name in extras if name in file.coords])


def _recognised(file: xr.Dataset, roles: tuple[str, ...], along: str, options: Options) -> dict[str, Candidate]:
    source, named = file.attrs["source"], set(options.columns.values())
    every = (
        netcdf.offered(file, along) if along else [each for dim in file.dims for each in netcdf.offered(file, str(dim))]
    )
    every = list({each.name: each for each in every}.values())
    offered = [each for each in every if each.name in named or not names.is_observed(each.name)]
    wants_flow = "discharge" in roles and "discharge" not in options.columns
    found = candidates.choose(offered, ("simulated",) if wants_flow else (), options, source)
    found = {"discharge": found["simulated"]} if found else {}
    found |= candidates.choose(offered, [role for role in roles if role not in found], options, source)
    volumes = [each for each in offered if units.is_volume(each.unit or "")]
    if wants_flow and "discharge" not in found and len(volumes) == 1:
        found["discharge"] = volumes[0]
    if (
        "level" in found
        and len(found) > 1
        and "level" not in options.columns
        and not candidates.suits(found["level"].unit, "level")
    ):
        del found["level"]
    lacking = [role for role in roles if role in options.columns and not options.leaves_out(role) and role not in found]
    if lacking or not found:
        role = (lacking or roles)[0]
        raise InputError(
            f"{source}: no variable was recognised as {role}; set {options.key}.columns.{role} to one of "
            f"{names.listed([each.name for each in every])}"
        )
    return found


def _described(file: xr.Dataset, candidate: Candidate) -> xr.Variable:
    variable = file[candidate.name].variable.copy(deep=False)
    if netcdf.has_valid_range(variable) and variable.size <= netcdf.GLANCE:
        variable = xr.Variable(variable.dims, netcdf.values(variable))
    variable.attrs = {"units": candidate.unit or "", "units_from": candidate.unit_origin, "column": candidate.name}
    return variable


def _labels(run: xr.Dataset, file: xr.Dataset, member: str | None) -> dict[str, np.ndarray]:
    coords = {}
    for dim, name in (("member", member), ("raw_member", "raw_member")):
        if dim in run.dims:
            labels = runs.member_labels(np.ravel(file[name].values)) if name in file.variables else np.zeros(0)
            coords[dim] = labels if len(set(labels)) == run.sizes[dim] else np.arange(run.sizes[dim])
    if "quantile" in run.dims:
        coords["quantile"] = np.round(file["quantile"].values.astype(float), 7)
    if "time" in run.dims:
        coords["time"] = netcdf.times(file["time"], file.attrs["source"])
    return coords


def _in_our_order(name: str, variable: xr.Variable, options: Options, source: str) -> xr.Variable:
    """With every dimension that it has in our own files, and no other."""
    last = "quantile" if "quantile" in variable.dims else "raw_member" if name == "raw" else "member"
    is_forecast = name in (*FORECAST_VARIABLES, "raw") or options.key == "weather"
    if name in FORECAST_VARIABLES and name.endswith("_quantile") != (last == "quantile"):
        raise InputError(
            f"{source}: quantiles must be called {name.removesuffix('_quantile')}_quantile, with the dimension quantile"
        )
    wanted = (*runs.AXES, last) if is_forecast else ("basin", "time")
    if name == "raw" and "member" in variable.dims:
        variable = variable.copy(deep=False)
        variable.dims = tuple(last if dim == "member" else dim for dim in variable.dims)
    if extra := [str(dim) for dim, size in variable.sizes.items() if dim not in wanted and size != 1]:
        key = options.key
        cell = (
            "choose a cell with forecasts.latitude and forecasts.longitude"
            if key == "forecasts"
            else "give weather.outline"
        )
        other = f"say what that is with {key}.columns.basin or {key}.columns.member"
        remedy = cell if netcdf.is_spatial(extra[0]) else other
        raise InputError(f"{source}: {variable.attrs['column']} also varies along {extra[0]}; {remedy}")
    variable = variable.isel({dim: 0 for dim in variable.dims if dim not in wanted})
    if options.key == "weather":
        runs.check_size(variable.sizes, source)
        return variable.compute().set_dims(wanted)
    if variable.ndim < len(wanted):
        return lazy_dims.with_dims(variable, wanted)
    return variable if variable.dims == wanted else variable.transpose(*wanted)
