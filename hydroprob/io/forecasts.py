"""`read_forecasts`: anyone's flow forecasts, in our form and our convention of time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.data.records import source_of
from hydroprob.errors import InputError, warn
from hydroprob.io import forecast_netcdf, forecast_table, names, netcdf, pi_xml, runs, sources
from hydroprob.io.options import Options, few_warnings
from hydroprob.io.series import unit_of
from hydroprob.io.writers import FLOW_VARIABLES


def read_forecasts(path: Any, **options: Any) -> xr.Dataset:
    """Read flow forecasts from NetCDF, PI-XML, a table, a DataFrame or a Dataset, or from a folder or list of such.

    The result has `discharge(basin, issue_time, lead_time, member)`, `discharge_quantile(..., quantile)` or both, and
    the attribute `step_hours`, which is 0 for instantaneous values. The options are the `forecasts.` keys.
    """
    settings = Options.of("forecasts", options)
    if is_in_our_form(path, FLOW_VARIABLES, settings):
        return chosen_basins(path, settings)
    with few_warnings():
        found = [_as_flow(run, settings) for run in read_runs(path, ("discharge",), settings)]
    for run in found:
        if run.attrs["step_hours"] != found[0].attrs["step_hours"]:
            raise InputError(
                f"{run.attrs['source']}: its values are means over {run.attrs['step_hours']:g} h, but others over "
                f"{found[0].attrs['step_hours']:g} h; read them apart, or give forecasts.window_hours"
            )
    unit = next(found[0][name].attrs["units"] for name in FLOW_VARIABLES if name in found[0])
    return finish([_in_unit(run, unit) for run in found], path, settings)


def is_in_our_form(data: Any, variables: Sequence[str], options: Options) -> bool:
    """Whether `data` is a Dataset such as the readers return, and no key asks for another reading of it."""
    if not isinstance(data, xr.Dataset) or options.reinterprets or "step_hours" not in data.attrs:
        return False
    if not set(runs.AXES) <= set(data.indexes) or [data[axis].dtype.kind for axis in runs.AXES[1:]] != ["M", "m"]:
        return False
    found = [data[name] for name in variables if name in data and "lead_time" in data[name].dims]
    return (
        bool(found)
        and all(each.dims[:-1] == runs.AXES and units.is_canonical(str(each.attrs.get("units"))) for each in found)
        and all(data.indexes[axis].is_monotonic_increasing for axis in runs.AXES[1:])
    )


def chosen_basins(archive: xr.Dataset, options: Options) -> xr.Dataset:
    if not options.basins:
        return archive
    basins = [str(each) for each in archive["basin"].values]
    if basins == [runs.UNNAMED] and len(options.basins) == 1:
        basins = options.basins
    return archive.assign_coords(basin=basins).sel(basin=options.choose(basins, sources.name_of(archive)))


def read_runs(path: Any, roles: tuple[str, ...], options: Options) -> list[xr.Dataset]:
    """The runs of every file. In a folder, NetCDF records that lie among the forecasts are passed over."""
    readers: dict[str, Any] = dict.fromkeys(sources.ARRAYS, forecast_netcdf.read) | {"xml": pi_xml.read_runs}
    files: list[Any] = []
    for each in sources.given(path, options.key):
        inside: list[Any] = sources.inside(each)
        passed = [file for file in inside if len(inside) > 1 and _lacks_issue_time(file, options)]
        if 0 < len(passed) < len(inside):
            warn(f"{each}: passed over, since they have no issue time: {names.listed([f.name for f in passed], 3)}")
            inside = sorted(set(inside) - set(passed))
        files += inside
    return [
        runs.in_order(run)
        for file in files
        for run in readers.get(sources.kind_of(file), forecast_table.read)(file, roles, options)
    ]


def _lacks_issue_time(path: Path, options: Options) -> bool:
    if sources.kind_of(path) != "netcdf":
        return False
    with netcdf.reading(path), netCDF4.Dataset(path.resolve()) as file:
        axes = {"issue_time", "reference_time", "lead_time"}
        named = axes & {*options.columns, *(role for name in file.variables for role in names.roles(name))}
        return not named and not file.get_variables_by_attributes(standard_name="forecast_reference_time")


def finish(found: list[xr.Dataset], path: Any, options: Options) -> xr.Dataset:
    """Join runs that are in our convention, and keep the basins that were asked for."""
    archive = runs.stack(found)
    basins = [str(each) for each in archive["basin"].values]
    archive = archive.assign_coords(basin=basins).assign_attrs(source=sources.name_of(path))
    for each in archive.data_vars.values():
        each.attrs = {"units": each.attrs["units"]} if each.attrs.get("units") else {}
    return chosen_basins(archive, options)


def _as_flow(run: xr.Dataset, options: Options) -> xr.Dataset:
    source = run.attrs["source"]
    main = run["discharge" if "discharge" in run else "discharge_quantile"]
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
    for name in (name for name in FLOW_VARIABLES if name in run):
        said = run[name].attrs["units"] or main.attrs["units"]
        unit = unit_of("discharge", said, run[name].attrs["column"], options, source)
        run[name].attrs["units"] = units.canonical_flow(unit, window, f"{source} (forecasts.units)")
    if "discharge_quantile" in run:
        _check_quantiles(run["discharge_quantile"], source)
    return run.assign_attrs(step_hours=window)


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
    for name in (name for name in FLOW_VARIABLES if name in run and run[name].attrs["units"] != unit):
        if units.is_volume(run[name].attrs["units"]) != units.is_volume(unit):
            raise InputError(
                f"{run.attrs['source']}: {name} is in {run[name].attrs['units']}, other flow in {unit}; use one unit"
            )
        run[name] = (run[name] * float(units.flow_factor(run[name].attrs["units"], unit))).assign_attrs(units=unit)
    return run


def match_basins(forecasts: xr.Dataset, record: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Both with the basins that they share, in the same order and under the record's ids.

    One basin on either side is the same river, whatever the ids. Ids that differ only in leading zeros match.
    """
    if "basin" not in forecasts.dims:
        forecasts = forecasts.expand_dims(basin=[runs.UNNAMED])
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
        warn(f"{source}: {len(left)} basins are not in {source_of(record)} and are left out: {names.listed(left, 4)}")
        forecasts = forecasts.isel(basin=list(shared))
    if list(shared.values()) != list(range(len(ours))):
        record = record.isel(basin=np.array(list(shared.values())))
    return forecasts.assign_coords(basin=record["basin"].values), record
