"""This module reads times, durations, ids and values from the variables of NetCDF and similar formats."""

import re
from collections.abc import Hashable, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits
from hydroprob.errors import InputError
from hydroprob.io import names, zones
from hydroprob.io.candidates import Candidate
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options

_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1, "mil": 1e-3, "mic": 1e-6, "n": 1e-9}
_SPATIAL = re.compile(r"(?i)r?(lat|lon)(itude|gitude)?|[xy]|south_north|west_east|values|cells?|ncells")
_NOT_BASINS = {"time", "issue_time", "reference_time", "lead_time", "member", "quantile", "level"}
# A larger variable is not read only to see whether it is empty.
GLANCE = 20_000_000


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
    numbers = np.ravel(variable.values)
    coded = xr.Variable(
        "n", numbers.astype(float) if numbers.dtype.kind == "f" else numbers, {"units": unit, "calendar": calendar}
    )
    decoded = xr.coders.CFDatetimeCoder().decode(coded).values
    if decoded.dtype.kind != "M":
        decoded = np.array([each.isoformat() for each in decoded], dtype="datetime64[s]")
    stamps = pd.DatetimeIndex(decoded).as_unit("ns").round("s")
    if variable.dtype == np.float32:
        stamps = _snapped(stamps, np.spacing(np.abs(variable.values).max()) * (seconds_in(unit) or 0), source)
    return stamps.to_numpy().reshape(variable.shape)


def _snapped(stamps: pd.DatetimeIndex, precision: float, source: object) -> pd.DatetimeIndex:
    """Round single-precision times to the coarsest interval that moves none by more than `precision` seconds."""
    if not precision > 1:
        return stamps
    for minutes in (60, 30, 15, 10, 5, 1):
        rounded = stamps.round(f"{minutes}min")
        if precision < minutes * 60 and np.abs((rounded - stamps).total_seconds()).max() <= precision:
            return rounded
    raise InputError(
        f"{source}: its times have a precision of only {precision:.0f} s; save them as float64 or integers"
    )


def zone(file: xr.Dataset, name: str, options: Options) -> zones.Zone:
    """Return the time zone: UTC if the unit or the format says so. Many files have local times without saying so."""
    unit = str(file[name].attrs.get("units", ""))
    if file.attrs.get("zone") == "UTC" or "GRIB_centre" in file.attrs:
        return zones.Zone(0, f"the format {file.attrs['format']}")
    if re.search(r"\d:\d\d\S*( ?(UTC|GMT|Z)| ?[-+]\d\d?:?\d*)$", unit) and options.timezone is None:
        return zones.Zone(0, "the unit of its times")
    return zones.of_user(options)


def bounds(file: xr.Dataset, name: str) -> xr.DataArray | None:
    return file.get(str(file[name].attrs.get("bounds", file[name].encoding.get("bounds"))))


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time such as `hours`, or `hours since time`."""
    found = re.match(r"(?i)\s*(d(ays?)?|h(ours?|rs?)?|min(utes?|s)?|s(ec(ond)?s?)?|(milli|micro|nano)seconds?)\b", unit)
    return next((size for start, size in _SECONDS.items() if found and found[1].lower().startswith(start)), None)


def durations(variable: xr.DataArray, source: object, like: xr.DataArray | None = None) -> np.ndarray:
    seconds = seconds_in(str((variable if like is None else like).attrs.get("units", "")))
    limits.check("leads", variable.size, source)
    if variable.dtype.kind == "m":
        return variable.values.astype("timedelta64[ns]")
    if seconds is None or not (np.abs(variable.values * float(seconds)) < 1e9).all():
        raise InputError(f"{source}: {variable.name} must be a duration; set its attribute `units` to hours or days")
    return np.round(variable.values * float(seconds)).astype("timedelta64[s]").astype("timedelta64[ns]")


def meaning(variable: xr.Variable | xr.DataArray) -> Meaning:
    found = variable.attrs.get("meaning")
    return found if isinstance(found, Meaning) else Meaning()


def axis(file: xr.Dataset, role: str, options: Options, *standard_names: str) -> str | None:
    """The variable or bare dimension that plays `role`, by the user's word, its standard name or its own name."""
    if role not in options.columns:
        for name, variable in file.variables.items():
            if str(variable.attrs.get("standard_name")) in standard_names:
                return str(name)
    known = [str(name) for name in dict.fromkeys([*file.variables, *file.dims])]
    meanings = {n: meaning(variable) for n, variable in enumerate(file.variables.values())}
    found = names.find(role, known, options, file.attrs["source"], meanings)
    return None if found is None else known[found]


def is_spatial(dimension: str) -> bool:
    return bool(_SPATIAL.fullmatch(dimension))


def basins(file: xr.Dataset, options: Options, spare: Sequence[Hashable] = ()) -> tuple[str | None, list[str] | None]:
    """The dimension of basins, and their ids, as far as the file has them.

    Failing a usual name, it is the only one of the `spare` dimensions that has labels and can be nothing else.
    """
    marked = [str(name) for name, each in file.variables.items() if each.attrs.get("cf_role") == "timeseries_id"]
    name = marked[0] if marked and "basin" not in options.columns else axis(file, "basin", options)
    others = [str(dim) for dim in spare if file.sizes[dim] > 1]
    if name is None and len(others) == 1 and not (is_spatial(others[0]) or _NOT_BASINS & set(names.roles(others[0]))):
        labels = [key for key, each in file.variables.items() if each.dims == (others[0],) and each.dtype.kind in "OUS"]
        name = (
            others[0]
            if others[0] in file.variables and file[others[0]].dtype.kind != "f"
            else next(map(str, labels), None)
        )
    if name is None or file[name].ndim > 1:
        return None, None
    limits.check("basins", file[name].size, file.attrs["source"])
    ids = [text(each) for each in np.ravel(file[name].values)]
    if len(set(ids)) < len(ids):
        raise InputError(f"{file.attrs['source']}: {name} holds an id twice; give each basin its own")
    return (str(file[name].dims[0]) if file[name].ndim else None), ids


def text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip("\0 ")
    return (
        str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value).strip()
    )


def offered(file: xr.Dataset, along: str) -> list[Candidate]:
    """The variables that hold numbers along a dimension."""
    found = []
    edges = {str(each.attrs.get("bounds")) for each in file.variables.values()}
    for key, each in file.data_vars.items():
        if along in each.dims and each.dtype.kind in "fiu" and key not in edges:
            unit, origin = each.attrs.get("units"), "its attribute `units`"
            if not unit:
                unit, origin = meaning(each).unit, f"the format {file.attrs['format']}"
            content = cache(partial(_content, each.variable))
            found.append(Candidate(str(key), None, unit and str(unit), origin, meaning(each), _alias(each), content))
    return found


def _alias(variable: xr.DataArray) -> str:
    """A name without what marks it as a forecast, or else the standard name."""
    name = str(variable.name)
    if (bare := re.sub(r"_(fcast|fs)(_ens)?$|_ens$", "", name)) != name:
        return bare
    standard = re.sub("^lwe_(thickness_of_)?|^water_(?=pot)", "", str(variable.attrs.get("standard_name", "")))
    extreme = re.search(r"time: *(min|max)imum", str(variable.attrs.get("cell_methods")))
    return standard + extreme[1] if extreme and standard == "air_temperature" else standard


def _content(variable: xr.Variable) -> str:
    if variable.size > GLANCE or not variable.size:
        return "numbers"
    glimpse = variable[tuple(slice(0, 2) for _ in variable.dims)].values
    return "blank" if np.isnan(glimpse).all() and np.isnan(variable.values).all() else "numbers"


def has_valid_range(variable: xr.Variable) -> bool:
    return bool({"valid_range", "valid_min", "valid_max"} & set(variable.attrs))


def values(variable: xr.Variable) -> np.ndarray:
    """A variable's values as floats, NaN outside its valid range."""
    found, attrs = variable.values, variable.attrs
    found = found.astype(np.result_type(found, np.float32), copy=False)
    if not has_valid_range(variable):
        return found
    ends = np.ravel(attrs.get("valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]))
    given = [np.asarray(attrs[key]) for key in ("valid_range", "valid_min", "valid_max") if key in attrs]
    if len(ends) != 2 or any(each.dtype.kind not in "fiu" for each in given):
        return found
    if given[0].dtype.kind in "iu":  # CF gives the range of packed values before they are unpacked.
        scale = variable.encoding.get("scale_factor")
        margin = np.array([-0.5, 0.5]) if scale else 0
        ends = np.sort((ends + margin) * (scale or 1) + variable.encoding.get("add_offset", 0))
    return np.where((found < ends[0]) | (found > ends[1]), np.nan, found)


def stamps(file: xr.Dataset, name: str) -> tuple[str | None, str]:
    """Return what a variable's time stamps mark, if the file states it, and where it is stated."""
    attrs = file[name].attrs
    if step_type := attrs.get("GRIB_stepType", attrs.get("step_type")):
        return "instant" if step_type == "instant" else "end", "its step type"
    if declared := meaning(file[name]).stamps:
        return declared, f"the format {file.attrs['format']}"
    return "instant" if re.search(r"time: *point", str(attrs.get("cell_methods", ""))) else None, "its `cell_methods`"
