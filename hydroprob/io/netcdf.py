"""Opening NetCDF files, and decoding their times, durations and ids."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits
from hydroprob.errors import InputError
from hydroprob.io import names, sources
from hydroprob.io.options import Options

_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1, "mil": 1e-3, "mic": 1e-6, "n": 1e-9}


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Tell in one line what the NetCDF library or xarray find wrong with a file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, IndexError, OverflowError, AttributeError) as error:
        cause = str(getattr(error, "strerror", None) or error).strip().split("\n")[0][:120]
        raise InputError(f"{path}: the NetCDF file is damaged, cut off or unusual ({cause}); get it again") from error


def open_dataset(source: Path | xr.Dataset, options: Options) -> xr.Dataset:
    """The source, lazily, with fill values masked. A grid is averaged over the `outline`, if one is given."""
    if isinstance(source, xr.Dataset):
        file = source.copy()
        file.set_close(None)
    elif sources.kind_of(source) == "grid":
        file = import_module("hydroprob.io.gridded").open_grid([source])
    else:
        file = _open_netcdf(source)
    if options.outline is None:
        return file
    with file:
        return import_module("hydroprob.io.gridded").basin_means(file, options.outline, options.basins).load()


def _open_netcdf(path: Path) -> xr.Dataset:
    with path.open("rb") as raw:
        if raw.read(4) in (b"CDF\x01", b"CDF\x02"):
            from scipy.io import netcdf_file

            # The NetCDF library reads zeros beyond the end of a classic file that is cut off. SciPy's reader objects.
            netcdf_file(path, mmap=True).close()
    return xr.open_dataset(path.resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False)


def times(variable: xr.DataArray, source: object, like: xr.DataArray | None = None) -> np.ndarray:
    """CF times as datetime64 in UTC, to the second. Bounds take their unit from the time axis `like`."""
    attrs = {**(like.attrs if like is not None else {}), **variable.attrs}
    unit, calendar = str(attrs.get("units", "")), str(attrs.get("calendar", "standard")).lower()
    limits.check("time steps", variable.size, source)
    if variable.dtype.kind == "M":
        stamps = pd.to_datetime(np.ravel(variable.values), utc=True).tz_convert(None)
        return stamps.as_unit("ns").round("s").to_numpy().reshape(variable.shape)
    if variable.dtype.kind in "OUS":
        return pd.to_datetime(np.ravel(variable.values).astype(str), format="ISO8601", utc=True).values
    if " since " not in unit:
        raise InputError(
            f"{source}: {variable.name} has the unit {unit!r}; times need one like `days since 2000-01-01`"
        )
    if calendar not in ("standard", "gregorian", "proleptic_gregorian", "noleap", "365_day"):
        raise InputError(f"{source}: the calendar {calendar} has days that real years lack; convert it to `standard`")
    coded = xr.Variable("n", np.ravel(variable.values), {"units": unit, "calendar": calendar})
    decoded = xr.coders.CFDatetimeCoder().decode(coded).values
    if decoded.dtype.kind != "M":
        decoded = np.array([each.isoformat() for each in decoded], dtype="datetime64[s]")
    return pd.DatetimeIndex(decoded).as_unit("ns").round("s").to_numpy().reshape(variable.shape)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time such as `hours`, or `hours since time`."""
    found = re.match(r"(?i)\s*(d(ays?)?|h(ours?|rs?)?|min(utes?|s)?|s(ec(ond)?s?)?|(milli|micro|nano)seconds?)\b", unit)
    return next((size for start, size in _SECONDS.items() if found and found[1].lower().startswith(start)), None)


def durations(variable: xr.DataArray, source: object) -> np.ndarray:
    seconds = seconds_in(str(variable.attrs.get("units", "")))
    limits.check("leads", variable.size, source)
    if variable.dtype.kind == "m":
        return variable.values.astype("timedelta64[ns]")
    if seconds is None or not (np.abs(variable.values * float(seconds)) < 1e9).all():
        raise InputError(f"{source}: {variable.name} must be a duration; set its attribute `units` to hours or days")
    return np.round(variable.values * float(seconds)).astype("timedelta64[s]").astype("timedelta64[ns]")


def axis(file: xr.Dataset, role: str, options: Options, source: object, *standard_names: str) -> str | None:
    """The variable or bare dimension that plays `role`, by the user's word, its standard name or its own name."""
    if role not in options.columns:
        for name, variable in file.variables.items():
            if str(variable.attrs.get("standard_name")) in standard_names:
                return str(name)
    known = [str(name) for name in dict.fromkeys([*file.variables, *file.dims])]
    found = names.find(role, known, options, source)
    return None if found is None else known[found]


def basins(file: xr.Dataset, options: Options, source: object) -> tuple[str | None, list[str] | None]:
    """The dimension of basins, and their ids, as far as the file has them."""
    marked = [str(name) for name, each in file.variables.items() if each.attrs.get("cf_role") == "timeseries_id"]
    name = marked[0] if marked and "basin" not in options.columns else axis(file, "basin", options, source)
    if name is None or file[name].ndim > 1:
        return None, None
    limits.check("basins", file[name].size, source)
    ids = [_text(each) for each in np.ravel(file[name].values)]
    if len(set(ids)) < len(ids):
        raise InputError(f"{source}: {name} holds an id twice; give each basin its own")
    return (str(file[name].dims[0]) if file[name].ndim else None), ids


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip("\0 ")
    return (
        str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value).strip()
    )


def find_variables(
    file: xr.Dataset, roles: tuple[str, ...], along: str, options: Options, source: object
) -> dict[str, str]:
    """The variable for each role that has one, by name or standard name."""
    known = [str(name) for name, each in file.data_vars.items() if along in each.dims and each.dtype.kind in "fiu"]
    bare = [re.sub(r"_(fcast|fs)(_ens)?$|_ens$", "", name) for name in known]
    standard = {
        name: re.sub("^lwe_(thickness_of_)?|^water_(?=pot)", "", str(file[name].attrs.get("standard_name", "")))
        for name in known
    }
    aliases = {name: short if short != name else standard[name] for name, short in zip(known, bare, strict=True)}
    found = {role: names.find(role, known, options, source, aliases) for role in roles}
    return {role: known[n] for role, n in found.items() if n is not None}


def statistic(variable: xr.DataArray) -> str | None:
    """`instant`, `step` (a mean or sum up to the stamp) or `accumulated` (since the issue), if the variable says."""
    if (code := str(variable.attrs.get("type", "")).removesuffix(".0")) in ("1", "2", "3", "4"):
        return {"1": "instant", "4": "accumulated"}.get(code, "step")
    if re.fullmatch(r"dis\d\d", str(variable.name)):
        return "step"
    return "instant" if re.search(r"time: *point", str(variable.attrs.get("cell_methods", ""))) else None
