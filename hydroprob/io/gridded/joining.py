"""This module joins several files of one grid into one Dataset, without reading their values."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io.gridded import cells, lazy

EPOCH_SECONDS = "seconds since 1970-01-01"
_MEMBERS = ("number", "member", "realization", "ensemble_member", "ensemble", "ens")
_LEADS = ("step", "lead_time", "leadtime", "forecast_period")

# A file's variable, and where its values belong along each joined axis.
Piece = tuple[xr.Variable, dict[str, np.ndarray]]


def join(parts: list[xr.Dataset]) -> xr.Dataset:
    """Join along times, leads and members. A file that names no member, beside some that do, is the control run."""
    grid = cells.grid_dims(parts[0])
    for part in parts[1:]:
        _check_same_grid(parts[0], part)
    parts = [_in_common_units(part) for part in parts]
    axes = _axes(parts, grid)
    pieces: dict[str, list[Piece]] = {}
    for part in parts:
        places = {name: np.searchsorted(axis.values, _labels(part, name)) for name, axis in axes.items()}
        for name, each in part.data_vars.items():
            if set(grid) <= set(each.dims) and (set(each.dims) & set(axes) or not set(part.dims) & set(axes)):
                _check_fits(str(name), (each.variable, places), pieces.setdefault(str(name), []), part)
                pieces[str(name)].append((each.variable, places))
    variables = {}
    for name, own in pieces.items():
        first = own[0][0]
        sizes = {axis: len(labels) for axis, labels in axes.items()}
        sizes |= {str(dim): size for dim, size in first.sizes.items() if dim not in axes}
        dtype = np.result_type(first.dtype, np.float32)
        chunks = first.encoding.get("preferred_chunks", {})
        variables[name] = lazy.on_demand(sizes, dtype, partial(_read, own, dtype), first.attrs, chunks)
    along = [name for name, each in parts[0].variables.items() if set(each.dims) & set(axes)]
    rest = parts[0].drop_vars([*along, *axes, *variables, "valid_time"], errors="ignore")
    joined = rest.assign(variables).assign_coords(axes)
    return joined.assign(_time_bounds(parts, axes))


def _check_same_grid(first: xr.Dataset, other: xr.Dataset) -> None:
    dims = set(cells.grid_dims(first))
    for name, each in first.coords.items():
        if each.dims and set(each.dims) <= dims:
            same = name in other.coords and other[name].shape == each.shape
            if not same or not np.allclose(other[name].values, each.values, atol=1e-4, rtol=1e-7, equal_nan=True):
                raise InputError(
                    f"{cells.source_of(other)}: its {name} differs from that of {cells.source_of(first)}; "
                    "give files on one grid"
                )


def _is_member(name: object, variable: xr.Variable) -> bool:
    return name in _MEMBERS or variable.attrs.get("standard_name") == "realization"


def _is_lead(name: object, variable: xr.Variable) -> bool:
    return name in _LEADS or variable.attrs.get("standard_name") == "forecast_period"


def _in_common_units(part: xr.Dataset) -> xr.Dataset:
    """Files count time from their own start, and leads in their own unit."""
    part = part.copy()
    bounds = {each.attrs.get("bounds"): each.attrs for each in part.variables.values()}
    for name, each in list(part.variables.items()):
        attrs = {key: value for key, value in bounds.get(name, {}).items() if key in ("units", "calendar")} | each.attrs
        unit = str(attrs.get("units", ""))
        if " since " in unit:
            decoded = xr.coders.CFDatetimeCoder().decode(xr.Variable("n", np.ravel(each.values), attrs)).values
            if decoded.dtype.kind != "M":
                decoded = np.array([time.isoformat() for time in decoded], "datetime64[s]")
            values = np.round((decoded - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
            attrs |= {"units": EPOCH_SECONDS, "calendar": "proleptic_gregorian"}
        elif _is_lead(name, each) and unit:
            values = np.round(each.values * pd.Timedelta(f"1 {unit.split()[0]}").total_seconds()) / 3600
            attrs |= {"units": "hours"}
        else:
            continue
        part[name] = xr.Variable(each.dims, np.reshape(values, each.shape), attrs)
    return part


def _labels(part: xr.Dataset, name: str) -> np.ndarray:
    if name in part.variables or name in part.dims:
        return np.ravel(part[name].values)
    return np.zeros(1, int)


def _axes(parts: list[xr.Dataset], grid: tuple[str, ...]) -> dict[str, xr.Variable]:
    """The coordinates of time, lead and member, each with the labels of all files."""
    found: dict[str, dict] = {}
    for part in parts:
        for name in dict.fromkeys([*part.variables, *part.dims]):
            each = part[name].variable
            is_time = each.attrs.get("units") == EPOCH_SECONDS
            is_derived = name == "valid_time" and not each.dims and "step" in part.variables
            is_axis = each.dims in ((), (name,)) and name not in grid and not is_derived
            if is_axis and (is_time or _is_lead(name, each) or _is_member(name, each)):
                found.setdefault(str(name), each.attrs)
    axes = {}
    for name, attrs in found.items():
        lacking = [part for part in parts if name not in part.variables and name not in part.dims]
        if lacking and not _is_member(name, xr.Variable((), 0, attrs)):
            raise InputError(
                f"{cells.source_of(lacking[0])}: it lacks {name}, which the other files have; leave it out"
            )
        axes[name] = xr.Variable(name, np.unique(np.concatenate([_labels(part, name) for part in parts])), attrs)
    return axes


def _time_bounds(parts: list[xr.Dataset], axes: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    bounds = {}
    for name, axis in axes.items():
        key = str(axis.attrs.get("bounds"))
        if all(key in part.variables for part in parts):
            values = np.zeros((len(axis), 2))
            for part in parts:
                values[np.searchsorted(axis.values, _labels(part, name))] = part[key].values
            bounds[key] = xr.Variable((name, parts[0][key].dims[-1]), values, parts[0][key].attrs)
    return bounds


def _check_fits(name: str, piece: Piece, earlier: list[Piece], part: xr.Dataset) -> None:
    variable, places = piece
    if earlier and variable.attrs.get("units") != earlier[0][0].attrs.get("units"):
        raise InputError(
            f"{cells.source_of(part)}: {name} is in {variable.attrs.get('units')}, but in the other files in "
            f"{earlier[0][0].attrs.get('units')}; give files of one product"
        )
    taken = {axis: set(own.tolist()) for axis, own in places.items()}
    if any(all(not taken[axis].isdisjoint(own) for axis, own in others.items()) for _, others in earlier):
        raise InputError(
            f"{cells.source_of(part)}: another file also holds {name} for the same time and member; leave one out"
        )


def _read(pieces: list[Piece], dtype: np.dtype, wanted: dict[str, np.ndarray]) -> np.ndarray:
    block = np.full([len(each) for each in wanted.values()], np.nan, dtype)
    for variable, places in pieces:
        into = {dim: np.arange(len(each)) for dim, each in wanted.items()}
        own = dict(wanted)
        for axis, place in places.items():
            into[axis], own[axis] = np.nonzero(wanted[axis][:, None] == place)
        if all(map(len, into.values())):
            values = variable.isel({dim: lazy.as_slice(own[str(dim)]) for dim in variable.dims}).load()
            block[np.ix_(*into.values())] = values.set_dims(list(wanted)).values
    return block
