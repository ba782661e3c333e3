"""This module reads records from NetCDF, GRIB, Zarr and Datasets: our layout, CF time series, and related formats."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn
from hydroprob.io import candidates, names, netcdf, numbers, zones
from hydroprob.io.candidates import RECORD_ROLES, Candidate, NothingToRead
from hydroprob.io.options import Options
from hydroprob.io.record_table import TEXT_ATTRIBUTES, area_factor, attribute_name
from hydroprob.io.runs import UNNAMED
from hydroprob.io.series import Part, Series

# Not catchment attributes: flow signatures, which would leak the test years into a model, and ids and coordinates.
_NO_ATTRIBUTE = re.compile(
    r"(?i)(^|_)(q\d*|flow|discharge|streamflow|runoff|baseflow|bfi|fdc|hfd|elas|nse|kge|id)(_|$)|^(x|y|z|downstream)$"
)


def read(file: xr.Dataset, options: Options) -> Part:
    source = file.attrs["source"]
    file, name = _on_one_time_axis(file, options)
    along = str(file[name].dims[0])
    offered = netcdf.offered(file, along)
    found = candidates.choose(offered, RECORD_ROLES, options, source)
    if flows := candidates.flows_by_unit(offered, found, options):
        names.only("discharge", [each.name for each in flows if not found], options, source)
    if len(flows) == 1:
        warn(f"{source}: {flows[0].name!r} is taken as the flow; else give data.columns.discharge")
        found["discharge"] = flows[0]
    inputs = candidates.inputs(offered, options, source)
    unused = [each.name for each in offered if each not in (*found.values(), *inputs.values())]
    if not (found or inputs):
        raise NothingToRead(
            f"{source}: none of {names.listed(unused) or 'its variables'} was recognised as flow or weather; name "
            "them, as in data.columns.discharge=..."
        )
    first = next(iter((found | inputs).values())).name
    dimension, basins = netcdf.basins(file, options, [dim for dim in file[first].dims if dim != along])
    if dimension and basins and (chosen := [each for each in options.basins or () if each in set(basins)]):
        file, basins = file.isel({dimension: pd.Index(basins).get_indexer(pd.Index(chosen))}), chosen
    bounds = netcdf.bounds(file, name)
    time = netcdf.times(file[name], source) if bounds is None else netcdf.times(bounds, source, file[name]).min(-1)
    time, clock = zones.settle(
        time, netcdf.zone(file, name, options), options, source, zones.keeps_dates(time, options)
    )
    if (repeated := pd.Index(time).duplicated()).any():
        raise InputError(f"{source}: {label(time[repeated][0])} occurs twice in {name}; keep one value per time")

    def series(candidate: Candidate) -> Series:
        values = _values(file[candidate.name], along, dimension, options, source)
        values = np.broadcast_to(numbers.without_codes(values, options), (len(basins or [0]), len(time)))
        stamps = ("start", "the bounds of its times") if bounds is not None else netcdf.stamps(file, candidate.name)
        return Series.of(candidate, values, *stamps)

    attributes = _attributes(file, dimension, len(basins or [0]), options)
    part = Part(source, file.attrs["format"], None if basins == [UNNAMED] else basins, time, {}, attributes, unused)
    part.series, part.inputs = ({key: series(each) for key, each in own.items()} for own in (found, inputs))
    part.clock = clock
    return part


def _on_one_time_axis(file: xr.Dataset, options: Options) -> tuple[xr.Dataset, str]:
    """The file, and the name of its times. A reanalysis in GRIB has them on two axes, as short forecasts."""
    source = file.attrs["source"]
    name = netcdf.axis(file, "time", options)
    if name is not None and file[name].ndim == 2 and "issue_time" not in file.dims:
        if len(np.unique(file[name].values)) == file[name].size:
            dims = file[name].dims
            limits.check("values in memory", max(each.size for each in file.values()), source, "give data.outline")
            file = file.load().stack(moment=dims, create_index=False)
            known = [each.notnull().any(set(each.dims) - {"moment"}) for each in file.values() if "moment" in each.dims]
            file = file.isel(moment=np.any(known, axis=0))
    elif name is not None and file[name].ndim == 0:
        file = file.set_coords(name).expand_dims(name)
    if name is None or file[name].ndim != 1 or "issue_time" in file.dims or not file[name].size:
        raise NothingToRead(
            f"{source}: a record needs one axis of time, but this file has {names.listed(list(map(str, file.dims)))}; "
            "forecasts go in forecasts.path or weather.path"
        )
    return file, name


def _values(variable: xr.DataArray, along: str, dimension: str | None, options: Options, source: str) -> np.ndarray:
    if extra := [str(dim) for dim in variable.dims if dim not in (along, dimension) and variable.sizes[dim] > 1]:
        grid = "average the grid with data.outline=FILE, or choose a cell with data.latitude and data.longitude"
        raise InputError(
            f"{source}: {variable.name} also varies along {extra[0]}, but a record has one value per basin and time; "
            + (grid if netcdf.is_spatial(extra[0]) else "name the basins with data.columns.basin, or pick one value")
        )
    limits.check("values in memory", variable.size, source, "choose some data.basins=[...]")
    values = np.moveaxis(netcdf.values(variable.variable), variable.get_axis_num(along), -1)
    return values.reshape(-1, variable.sizes[along])


def _attributes(file: xr.Dataset, dimension: str | None, count: int, options: Options) -> dict[str, object]:
    attributes: dict[str, object] = {}
    for key, variable in file.variables.items():
        role = netcdf.meaning(variable).role
        name = role if role is not None else attribute_name(str(key))
        is_place = name in ("area", "latitude", "longitude") or name.startswith("elevation_")
        fits = variable.dims == (dimension,) or (variable.size == 1 and is_place)
        unit = variable.attrs.get("units")
        is_flow = units.is_volume(str(unit)) or _NO_ATTRIBUTE.search(name) or name in ("", "basin", *RECORD_ROLES)
        if fits and variable.dtype.kind in "fiu" and key != dimension and not is_flow:
            values = np.broadcast_to(variable.values.astype(float).ravel(), count).copy()
            if name == "area":
                values, unit = (
                    np.where(values == -999, np.nan, values) * area_factor(unit and str(unit), file.attrs["source"]),
                    "km2",
                )
            attributes[name] = ("basin", values, {"units": unit} if unit else {})
    listed = [str(key) for key, each in file.variables.items() if each.dims == ((dimension,) if dimension else ())]
    for name in TEXT_ATTRIBUTES:
        for group in names.ranked(name, listed, options)[:1]:
            attributes.pop(key := listed[group[0]], None)
            attributes[name] = np.array([netcdf.text(each) for each in np.ravel(file[key].values)], object)
    return attributes
