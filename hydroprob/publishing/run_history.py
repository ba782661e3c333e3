"""This module stores the last runs' forecasts, from which a bulletin shows what changed and how they verified."""

from pathlib import Path

import numpy as np
import xarray as xr

from hydroprob.errors import warn
from hydroprob.forecasting.issuing import Issued
from hydroprob.io import netcdf_files

NAME = "forecast_history.nc"
RUNS_KEPT = 30
_DRIVERS_KEPT = 2  # So a run that is repeated still has the weather of the one before it.
_LEVELS = [0.05, 0.5, 0.95]


def read(path: Path) -> xr.Dataset | None:
    """Return the history of forecasts, or None if the file is missing or unreadable.

    It has `discharge` and `level` on (basin, issue_time, lead_time, quantile), the `drivers` of `explaining`, and the
    `expected_rain` of `suspect_inputs`.
    """
    if not path.is_file():
        return None
    try:
        history = netcdf_files.load(path)
        return history.assign_coords(basin=history["basin"].values.astype(str)).sortby("issue_time")
    except (OSError, ValueError, KeyError):
        warn(f"{path}: cannot be read, so the bulletin does not show the earlier forecasts; a new one is started")
        return None


def with_run(earlier: xr.Dataset | None, issued: Issued) -> xr.Dataset:
    """Return the history with this run added, replacing any of the same issue time. Other basins are unchanged."""
    own = issued.forecast if issued.model_forecast is None else issued.model_forecast
    names = {f"{name}_quantile": name for name in ("discharge", "level") if f"{name}_quantile" in own}
    today = own[list(names)].sel(quantile=_LEVELS).reset_coords(drop=True).rename(names).drop_attrs(deep=False)
    for name in ("drivers", "expected_rain"):
        if issued.explanation is not None and name in issued.explanation:
            values = issued.explanation[name].sel(basin=today["basin"])
            today[name] = values.expand_dims(driver_time=today["issue_time"].values, axis=1)
    if earlier is None or not _is_alike(earlier, today):
        return today
    merged = today.combine_first(earlier).isel(issue_time=slice(-RUNS_KEPT, None))
    merged = merged.isel(driver_time=slice(-_DRIVERS_KEPT, None), missing_dims="ignore").sel(
        basin=_ordered(earlier, today)
    )
    return merged.assign({name: merged[name].astype(np.float32).assign_attrs(today[name].attrs) for name in today})


def _ordered(earlier: xr.Dataset, today: xr.Dataset) -> list[str]:
    return list(dict.fromkeys([*earlier["basin"].values.tolist(), *today["basin"].values.tolist()]))


def _is_alike(earlier: xr.Dataset, today: xr.Dataset) -> bool:
    """Whether both hold the same quantities in the same units."""
    described = [
        ({name: each.attrs.get("units") for name, each in data.items()}, data.sizes.get("driver"))
        for data in (earlier, today)
    ]
    return described[0] == described[1]
