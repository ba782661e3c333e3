"""Records in NetCDF: our own form, Caravan, Delft-FEWS, STF, the GloFAS reanalysis, and CF time series."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.io import dates, dialects, names, netcdf, numbers, sources
from hydroprob.io.options import Options
from hydroprob.io.record_table import attribute_name
from hydroprob.io.series import ROLES, Part, Series

# Signatures of the observed flow, which would carry the test years into a model, and mere positions.
_NO_ATTRIBUTE = re.compile(
    r"(?i)(^|_)(q\d*|flow|discharge|streamflow|runoff|baseflow|bfi|fdc|hfd|elas|nse|kge|id)(_|$)|^(x|y|z|lon|longitude)$"
)


def list_basins(path: Path, options: Options) -> list[str] | None:
    with netcdf.reading(path), netcdf.open_dataset(path, options) as file:
        return netcdf.basins(file, options, path)[1]


def read(path: Path | xr.Dataset, options: Options) -> Part:
    source = sources.name_of(path)
    with netcdf.reading(source), netcdf.open_dataset(path, options) as file:
        return _read(file, source, options)


def _read(file: xr.Dataset, source: str, options: Options) -> Part:
    name = netcdf.axis(file, "time", options, source)
    if name is None or file[name].ndim != 1 or "issue_time" in file.dims:
        raise InputError(
            f"{source}: a record needs one axis of time, but this file has {names.listed(list(map(str, file.dims)))}; "
            "forecasts go in forecasts.path or weather.path"
        )
    along = str(file[name].dims[0])
    dimension, basins = netcdf.basins(file, options, source)
    if dimension and basins and (chosen := [each for each in options.basins or () if each in set(basins)]):
        file, basins = file.isel({dimension: pd.Index(basins).get_indexer(pd.Index(chosen))}), chosen
    time = netcdf.times(file[name], source)
    bounds = file.get(str(file[name].attrs.get("bounds")))
    if bounds is not None:
        time = netcdf.times(bounds, source, like=file[name]).min(-1)
    time = dates.to_utc(time, options, source)
    if (repeated := pd.Index(time).duplicated()).any():
        raise InputError(f"{source}: {label(time[repeated][0])} occurs twice in {name}; keep one value per time")
    is_caravan = dialects.is_caravan([str(each) for each in file.data_vars])
    series = {}
    found = netcdf.find_variables(file, ROLES, along, options, source)
    for role, key in found.items():
        variable = file[key]
        if extra := [str(dim) for dim in variable.dims if dim not in (along, dimension) and variable.sizes[dim] > 1]:
            raise InputError(
                f"{source}: {key} also varies along {extra[0]}, but a record has one value per basin and time; name "
                "the basins with data.columns.basin, or average a grid over the catchment first"
            )
        limits.check("values in memory", variable.size, source, "choose some data.basins=[...]")
        values = variable.transpose(..., along).values.reshape(-1, len(time))
        values = np.broadcast_to(values.astype(np.result_type(values, np.float32)), (len(basins or [0]), len(time)))
        unit = variable.attrs.get("units") or (dialects.CARAVAN_UNITS.get(key) if is_caravan else None)
        ends = bounds is None and netcdf.statistic(variable) == "step"
        series[role] = Series(numbers.without_codes(values, options), unit and str(unit), key, ends)
    unused = [str(key) for key, each in file.data_vars.items() if along in each.dims and key not in found.values()]
    attributes = _attributes(file, dimension, len(basins or [0]))
    return Part(source, "Caravan" if is_caravan else format_of(file), basins, time, series, attributes, unused)


def format_of(file: xr.Dataset) -> str:
    if "STF_convention_version" in file.attrs:
        return "STF"
    if any(re.fullmatch(r"dis\d\d", str(name)) for name in file.data_vars):
        return "GloFAS"
    return "Delft-FEWS NetCDF" if {"stations", "analysis_time"} & set(file.dims) else "NetCDF"


def _attributes(file: xr.Dataset, dimension: str | None, count: int) -> dict[str, object]:
    attributes: dict[str, object] = {}
    for key, variable in file.variables.items():
        name = next((role for role in ("area", "latitude") if role in names.roles(str(key))), attribute_name(str(key)))
        fits = variable.dims == (dimension,) or (
            variable.size == 1 and (name in ("area", "latitude") or name.startswith("elevation_"))
        )
        unit = variable.attrs.get("units")
        is_flow = units.is_volume(str(unit)) or _NO_ATTRIBUTE.search(name)
        if fits and variable.dtype.kind in "fiu" and key != dimension and name not in ROLES and not is_flow:
            values = np.broadcast_to(variable.values.astype(float).ravel(), count)
            attributes[name] = ("basin", values.copy(), {"units": unit} if unit else {})
    return attributes
