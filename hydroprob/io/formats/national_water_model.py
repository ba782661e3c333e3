"""This module reads NOAA's National Water Model: its channel files, with one time each, and tables made from them."""

import numpy as np
import xarray as xr

from hydroprob.data import limits
from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options


def _adapt(file: xr.Dataset, options: Options) -> xr.Dataset:
    """The chosen reaches, before all 2.7 million are counted as basins."""
    wanted = [int(each) for each in options.basins or () if each.isdecimal()]
    if wanted and (chosen := np.isin(file["feature_id"].values, wanted)).any():
        file = file.isel(feature_id=np.flatnonzero(chosen))
    limits.check("basins", file["feature_id"].size, file.attrs["source"], f"choose reaches with {options.key}.basins")
    if "time" in file.dims and "time" not in file["streamflow"].dims and file.sizes["time"] == 1:
        file["streamflow"] = file["streamflow"].variable.set_dims(("time", *file["streamflow"].dims))
    if file.sizes.get("reference_time") == 1:
        file = file.squeeze("reference_time")
    if number := file.attrs.get("ensemble_member_number"):
        file = file.assign_coords(realization=number)
    if options.key == "data":
        file["streamflow"].attrs["meaning"] = Meaning("simulated")
    return file


CHANNEL = Format(
    "National Water Model",
    headings=["feature_id", "streamflow"],
    columns={"feature_id": Meaning("basin"), "streamflow": Meaning("discharge", stamps="instant")},
    adapt_arrays=_adapt,
)
HYDROTOOLS = Format(
    "National Water Model",
    headings=["nwm_feature_id", "reference_time", "value_time"],
    columns={"nwm_feature_id": Meaning("basin")},
    stamps="instant",
)
TABLE = Format(
    "National Water Model",
    headings=["model_initialization_time", "model_output_valid_time"],
    columns={
        "model_initialization_time": Meaning("reference_time"),
        "model_output_valid_time": Meaning("time"),
        "streamflow(_value)?": Meaning("discharge"),
        "streamID|feature_id|comid": Meaning("basin"),
    },
    stamps="instant",
)
