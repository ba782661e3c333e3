"""This module reads forecasts and a record from any source, and selects the basins that they have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroprob import io
from hydroprob.data import records, targets
from hydroprob.errors import InputError
from hydroprob.io.runs import UNNAMED

Data = str | Path | pd.DataFrame | xr.Dataset


def read_pair(forecasts: Data, record: Data | None, target: str | None = None) -> tuple[xr.Dataset, xr.Dataset | None]:
    """Both with the basins that they share. A Dataset in our form stays as it is, so a large file stays on disk."""
    if record is None:
        return as_forecasts(forecasts, target), None
    record = as_record(record)
    return io.match_basins(as_forecasts(forecasts, target, record.attrs["step_hours"]), record)


def as_record(record: Data) -> xr.Dataset:
    is_ours = isinstance(record, xr.Dataset) and "time" in record.dims and not set(record).isdisjoint(targets.TARGETS)
    return records.standardise(record if isinstance(record, xr.Dataset) and is_ours else io.read_record(record))


def as_forecasts(forecasts: Data, target: str | None = None, step_hours: float = 24) -> xr.Dataset:
    """Forecasts of the river or else of the weather, on `(basin, issue_time, lead_time)`."""
    if not isinstance(forecasts, xr.Dataset) or not {"issue_time", "lead_time"} <= set(forecasts.coords):
        forecasts = read_either(forecasts, target, {}, {"step_hours": step_hours})
    if "basin" not in forecasts.coords and "basin" not in forecasts.dims:
        forecasts = forecasts.assign_coords(basin=UNNAMED)
    lacking = [axis for axis in ("basin", "issue_time", "lead_time") if axis not in forecasts.dims]
    return forecasts.expand_dims(lacking) if lacking else forecasts.copy()  # older xarray would load it all


def read_either(
    forecasts: Data, target: str | None, of_river: Mapping[str, Any], of_weather: Mapping[str, Any]
) -> xr.Dataset:
    """Read forecasts of the river, or of the weather if that is the target or all they hold, each with its options."""
    if target in [each.name for each in targets.WEATHER]:
        return io.read_weather(forecasts, **of_weather)
    try:
        return io.read_forecasts(forecasts, **of_river)
    except InputError as error:
        try:
            return io.read_weather(forecasts, **of_weather)
        except InputError:
            raise error from None
