"""This module writes forecasts as CF NetCDF, and tables as CSV files that are safe to open in a spreadsheet."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.io import netcdf_files, numbers

FORMAT_VERSION = 1
_EPOCH = np.datetime64("1970-01-01", "ns")
_DESCRIPTIONS: dict[str, dict[str, str]] = {
    "basin": {"long_name": "basin id"},
    "issue_time": {"long_name": "start of the last step whose observations are known", "standard_name": "time"},
    "reference_time": {"long_name": "time at which the forecast begins", "standard_name": "forecast_reference_time"},
    "valid_time": {"long_name": "start of the step that is forecast", "standard_name": "time"},
    "time": {"long_name": "start of the step", "standard_name": "time"},
    "lead_time": {"long_name": "lead time", "standard_name": "forecast_period"},
    "member": {"long_name": "ensemble member", "standard_name": "realization", "units": "1"},
    "raw_member": {"long_name": "ensemble member before post-processing", "standard_name": "realization", "units": "1"},
    "quantile": {"long_name": "probability of non-exceedance", "units": "1"},
    "discharge": {"long_name": "forecast flow"},
    "discharge_quantile": {"long_name": "quantile of forecast flow"},
    "level": {"long_name": "forecast water level"},
    "level_quantile": {"long_name": "quantile of forecast water level"},
    "raw": {"long_name": "forecast flow before post-processing"},
    "stores": {"long_name": "water in each store of HBV at the end of the step that is forecast"},
    "simulated": {"long_name": "flow simulated from observed weather"},
}
FORECAST_VARIABLES = ("discharge", "discharge_quantile", "level", "level_quantile")
RIVER_VARIABLES = (*FORECAST_VARIABLES, "raw", "simulated")
# The attributes in which a reader notes where a variable came from. They are not written to files.
ORIGINS = ("column", "column_units", "units_from", "timing")


def write_forecasts(forecasts: xr.Dataset, path: str | Path) -> None:
    """Write forecasts to the NetCDF file `path`, following the CF conventions.

    `forecasts` is a Dataset as `read_forecasts` returns it, with the coordinates `issue_time` and `lead_time` and the
    attribute `step_hours`. The values keep their dimensions and units. The file gets two more coordinates:

    - `reference_time`, at which the forecast begins: `issue_time` plus one time step;
    - `valid_time`, the start of the step that is forecast: `issue_time + lead_time`.

    The same content always gives the same bytes.
    """
    step_hours = float(forecasts.attrs["step_hours"])
    issue_time = forecasts["issue_time"].variable
    forecasts = forecasts.drop_encoding().assign_coords(
        reference_time=issue_time.to_base_variable() + steps.duration(step_hours),
        valid_time=issue_time + forecasts["lead_time"].variable,
    )
    _write_netcdf(forecasts, path, "River flow forecasts")


def write_simulation(simulation: xr.Dataset, path: str | Path) -> None:
    """Write the result of `Forecaster.simulate` as CF NetCDF."""
    _write_netcdf(simulation, path, "River flow simulation")


def _write_netcdf(data: xr.Dataset, path: str | Path, title: str) -> None:
    step_hours = float(data.attrs["step_hours"])
    variables = {str(name): _encoded(str(name), each, step_hours) for name, each in data.variables.items()}
    attrs = {"title": title, "history": "written by hydroprob"}
    attrs |= {name: _attribute(value) for name, value in data.attrs.items() if value is not None}
    attrs |= {"Conventions": "CF-1.11", "format_version": FORMAT_VERSION, "step_hours": step_hours}  # type: ignore[dict-item]
    file = xr.Dataset(variables, attrs=attrs).set_coords(list(data.coords))
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in file.coords}
    for name, each in file.variables.items():
        if each.dtype.kind in "OU":  # CF has text as labels, not as coordinate variables.
            encoding[name] = {"dtype": "S1"}
        elif "issue_time" in each.dims:
            encoding.setdefault(name, {})["chunksizes"] = _chunks(each)
    netcdf_files.save(file, path, encoding=encoding, unlimited_dims=set(file.dims) & {"issue_time"})


def _chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Return chunk sizes of about a megabyte at most: one basin, and an equal share of its issue times."""
    sizes = {dim: 1 if dim == "basin" else max(size, 1) for dim, size in variable.sizes.items()}
    shares = math.ceil(math.prod(sizes.values()) / 250_000)
    return tuple(math.ceil(size / shares) if dim == "issue_time" else size for dim, size in sizes.items())


def _encoded(name: str, variable: xr.Variable, step_hours: float) -> xr.Variable:
    attrs = {"long_name": name.replace("_", " "), **_DESCRIPTIONS.get(name, {})}
    attrs |= {
        key: _attribute(value) for key, value in variable.attrs.items() if value is not None and key not in ORIGINS
    }
    values = variable.values
    if values.dtype.kind == "M":
        values = (values - _EPOCH) / np.timedelta64(1, "s")
        attrs |= {"units": "seconds since 1970-01-01", "calendar": "standard", "units_metadata": "leap_seconds: none"}
    elif values.dtype.kind == "m":
        is_whole = not (values % steps.HOUR).any()
        values = values // (steps.HOUR if is_whole else np.timedelta64(1, "s"))
        attrs |= {"units": "hours" if is_whole else "seconds", "dtype": "timedelta64[ns]"}
    elif name in RIVER_VARIABLES and (name.startswith("level") or units.is_level(variable.attrs["units"])):
        attrs["long_name"] = attrs["long_name"].replace("flow", "water level")
        attrs["standard_name"] = "water_surface_height_above_reference_datum"
    elif name in RIVER_VARIABLES:
        unit = units.canonical_flow(variable.attrs["units"], step_hours, name)
        attrs["units"] = units.cf_spelling(unit)
        if units.is_volume(unit):
            attrs["standard_name"] = "water_volume_transport_in_river_channel"
    return xr.Variable(variable.dims, values, attrs)


def _attribute(value: Any) -> Any:
    """Convert a value to a NetCDF attribute. Booleans become text, and lists of text become lines.

    NetCDF has no booleans, and programs differ in how they read lists of text.
    """
    if isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        return "\n".join(value)
    is_plain = isinstance(value, str | int | float | list | tuple | np.number | np.ndarray)
    return value if is_plain and not isinstance(value, bool) else str(value)


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write the DataFrame `frame` to the CSV file `path`, in UTF-8 and without its index.

    An apostrophe is put before any text or heading that a spreadsheet would run as a formula, such as `=A1`.
    """
    texts = [name for name in frame if frame[name].dtype.kind in "OUS"]
    safe = frame.copy(deep=False)
    for name in texts:
        safe[name] = frame[name].map(_inert)
    safe.rename(columns=_inert).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and not numbers.is_number(cell)
    return f"'{cell}" if is_formula else cell
