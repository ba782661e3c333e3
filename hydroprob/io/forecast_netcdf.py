"""This module reads forecasts from NetCDF, GRIB, Zarr and Datasets, in our own layout or another that follows CF."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hydroprob import budgets
from hydroprob.data import steps
from hydroprob.data.periods import label
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import arrays, forecast_variables, names, netcdf, numbers, runs, zones
from hydroprob.io.options import Options
from hydroprob.io.writers import FORMAT_VERSION

_LAZY_VALUES = 20_000_000


class _Axes(NamedTuple):
    """The names of the variables that hold a file's times. It has either `lead` or `valid`."""

    issue: str | None
    lead: str | None
    valid: str | None
    reference: str | None

    @property
    def along(self) -> str:
        return self.lead or self.valid or ""


def read(source: arrays.Arrays, roles: tuple[str, ...], options: Options) -> Iterator[xr.Dataset]:
    """The runs of a source. Weather comes a few issues at a time, so that a long archive is never all in memory."""
    with arrays.reading(source):
        file = arrays.open_dataset(source, options)
        if float(file.attrs.get("format_version", 0)) > FORMAT_VERSION and "issue_time" in file.dims:
            raise InputError(f"{file.attrs['source']}: it was written by a newer hydroprob; upgrade to read it")
        axes = _find_axes(file, options)
    for some in _by_issues(file, axes) if options.key == "weather" else [file]:
        with arrays.reading(source):
            found = [_loaded(run, options) for run in _read(some, axes, roles, options)]
        yield from found
    if options.key == "weather" or sum(each.size for each in file.data_vars.values()) <= _LAZY_VALUES:
        file.close()


def _find_axes(file: xr.Dataset, options: Options) -> _Axes:
    lead = netcdf.axis(file, "lead_time", options, "forecast_period")
    ours = netcdf.axis(file, "issue_time", options)
    reference = netcdf.axis(file, "reference_time", options, "forecast_reference_time")
    issue = ours or reference
    valid = None if lead and issue else netcdf.axis(file, "time", options)
    axes = _Axes(valid, lead, None, valid) if lead and not issue else _Axes(issue, lead, valid, reference)
    if (
        not axes.along
        or (lead and not axes.issue)
        or any(file[name].ndim > 1 for name in (axes.issue, axes.along) if name)
    ):
        raise InputError(
            f"{file.attrs['source']}: no issue time with leads or valid times is among "
            f"{names.listed(list(map(str, file.dims)))}; name them with {options.key}.columns.issue_time and "
            f"{options.key}.columns.lead_time"
        )
    return axes


def _by_issues(file: xr.Dataset, axes: _Axes) -> list[xr.Dataset]:
    if not (axes.issue and axes.lead and file[axes.issue].ndim and file[axes.issue].size):
        return [file]
    dim, count = file[axes.issue].dims[0], file[axes.issue].size
    size = max((each.size for each in file.data_vars.values()), default=0)
    length = math.ceil(count / max(1, math.ceil(size / budgets.READ_VALUES)))
    return [file.isel({dim: slice(start, start + length)}) for start in range(0, count, length)]


def _read(file: xr.Dataset, axes: _Axes, roles: tuple[str, ...], options: Options) -> list[xr.Dataset]:
    source = file.attrs["source"]
    issued, stamps, clock = _times(file, axes, options)
    dims = {"issue_time": file[axes.issue].dims if axes.issue else (), "lead_time": file[axes.along].dims}
    run = forecast_variables.on_our_axes(file, roles, dims, options).assign_attrs(runs.clock_attributes(clock))
    if issued is None:
        issued = np.array([_implied_reference(run, stamps, options, source)])
    if len(issued) != run.sizes["issue_time"]:
        raise InputError(
            f"{source}: the values do not vary along {axes.issue}; write one value per issue time and lead"
        )
    run = run.assign_coords(issue_time=issued, lead_time=stamps)
    pieces = [run]
    if not axes.lead:
        pieces = [run.isel(issue_time=[n]).assign_coords(lead_time=stamps - at) for n, at in enumerate(issued)]
    if axes.issue in (None, axes.reference):
        return [_with_statistics(each, file, axes, options) for each in pieces]
    window = options.window_hours if options.window_hours is not None else file.attrs.get("step_hours")
    if window is None and axes.reference and axes.issue:
        reference, ours = (np.ravel(netcdf.times(file[name], source))[0] for name in (axes.reference, axes.issue))
        window = (reference - ours) / HOUR
    convention, origin = options.stamps_or("instant" if window == 0 else "start", "its dimension issue_time")
    return [runs.in_agency_form(each, convention, False, window and float(window), origin) for each in pieces]


def _times(file: xr.Dataset, axes: _Axes, options: Options) -> tuple[np.ndarray | None, np.ndarray, zones.Clock]:
    """The issue times, if there are any, and the leads or valid times. With bounds, those are the ends of the steps."""
    source, along, bounds = file.attrs["source"], file[axes.along], netcdf.bounds(file, axes.along)
    decode = netcdf.durations if axes.lead else netcdf.times
    stamps = np.ravel(decode(along, source) if bounds is None else decode(bounds, source, along).max(-1))
    issued = np.ravel(netcdf.times(file[axes.issue], source)) if axes.issue else None
    valid = np.add.outer(issued[:100], stamps).ravel() if axes.lead and issued is not None else stamps
    if not len(valid):
        raise InputError(f"{source}: its dimension of times is empty; get the file again")
    zone, keep = netcdf.zone(file, axes.issue or axes.along, options), zones.keeps_dates(valid, options)
    clock = zones.Clock()
    if issued is not None:
        issued, clock = zones.settle(issued, zone, options, source, keep)
    if not axes.lead:
        stamps, clock = zones.settle(stamps, zone, options, source, keep)
    return issued, stamps, clock


def _implied_reference(run: xr.Dataset, valid: np.ndarray, options: Options, source: str) -> np.datetime64:
    """Infer the reference time of a file that has only valid times, as `grib_to_netcdf` writes them."""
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


def _with_statistics(run: xr.Dataset, file: xr.Dataset, axes: _Axes, options: Options) -> xr.Dataset:
    """Set each variable's statistic, with CF's defaults where the file states none.

    By default, amounts are sums up to their time stamp, and flow and temperature are instantaneous.
    """
    if options.stamps:
        return runs.in_agency_form(run, options.stamps, True, options.window_hours, f"{options.key}.stamps")
    for name, each in run.items():
        original = file[each.attrs["column"]]
        stamps, origin = _stamps(str(name), original, file, axes, options)
        meaning, starts = netcdf.meaning(original), _starts(original, file, axes) if stamps != "instant" else {}
        about: dict[str, Any] = {"statistic": "step" if stamps == "end" else stamps, "starts": starts}
        about["timing"] = runs.timing(stamps, origin)
        about["declared"] = int(bool(starts or (meaning.stamps and not meaning.hours)))
        windows = {end - start for end, start in starts.items() if end > start}
        own = windows.pop() if len(windows) == 1 else meaning.hours if options.key == "forecasts" else None
        if hours := options.window_hours or own:
            about["window_hours"] = hours
        each.attrs |= about
    return run


def _stamps(name: str, original: xr.DataArray, file: xr.Dataset, axes: _Axes, options: Options) -> tuple[str, str]:
    stamps, origin = netcdf.stamps(file, str(original.name))
    if stamps:
        return stamps, origin
    if netcdf.bounds(file, axes.along) is not None:
        return "end", "the bounds of its times"
    is_mean = re.search(r"(time|period|step): *(mean|sum|m..imum)", str(original.attrs.get("cell_methods")))
    if options.key == "weather" and (is_mean or name != "temperature"):
        return "end", "nothing: it is usual for sums and means"
    if is_mean:
        raise InputError(
            f"{file.attrs['source']}: {original.name} is a mean over steps, but is its time their start or their "
            f"end? Give {options.key}.stamps=start or end"
        )
    return "instant", "nothing: it is CF's default"


def _starts(original: xr.DataArray, file: xr.Dataset, axes: _Axes) -> dict[float, float]:
    """Map the hour at which each step ends to the hour at which it starts, where the file states it."""
    if not axes.lead:
        return {}
    lead, bounds, source = file[axes.lead], netcdf.bounds(file, axes.lead), file.attrs["source"]
    if bounds is not None:
        hours = netcdf.durations(bounds, source, lead).reshape(lead.size, -1) / HOUR
        return dict(zip(hours.max(-1), hours.min(-1), strict=True))
    ends, starts = np.ravel(netcdf.durations(lead, source)) / HOUR, np.ravel(original.attrs.get("GRIB_startStep", []))
    if len(starts) != len(ends) or not (starts <= ends).any():
        return {}
    return {end: float(start) for end, start in zip(ends, starts, strict=True) if start <= end}


def _loaded(run: xr.Dataset, options: Options) -> xr.Dataset:
    """Small runs are read at once, and cleared of codes for missing values; large ones stay on disk."""
    if options.key == "forecasts" and sum(each.size for each in run.values()) > _LAZY_VALUES:
        return run
    for name, each in run.items():
        runs.check_size(each.sizes, run.attrs["source"])
        values = each.values
        if "column" in each.attrs:
            values = values.astype(np.float32 if options.key == "forecasts" else np.result_type(values, np.float32))
            values = values if "format_version" in run.attrs else numbers.without_codes(values, options)
        run[name] = each.variable.copy(data=values)
    return run
