"""`read_forecasts`."""

import numpy as np
import xarray as xr

from hydroprob.data import units


def read_forecasts(path, **options):
    ds = xr.open_dataset(path, decode_timedelta=True).drop_vars(["reference_time", "valid_time"], errors="ignore")
    if "basin" not in ds.dims:
        ds = ds.expand_dims(basin=["unnamed"])
    ds = ds.assign_coords(
        lead_time=ds.lead_time.values.astype("m8[ns]"), issue_time=ds.issue_time.values.astype("M8[ns]")
    )
    step = ds.attrs.get("step_hours", float(ds.lead_time.values[0] / np.timedelta64(1, "h")))
    for each in ds.data_vars.values():
        if parsed := units.parse(each.attrs.get("units", "")):
            each.attrs["units"] = parsed.name
    return ds.assign_attrs(step_hours=float(step), source=str(path))


def match_basins(forecasts, record):
    if forecasts.sizes["basin"] == record.sizes["basin"] == 1:
        return forecasts.assign_coords(basin=record["basin"].values), record
    common = [each for each in forecasts["basin"].values if each in record["basin"].values]
    return forecasts.sel(basin=common), record.sel(basin=common)
