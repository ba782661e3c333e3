"""This module reads CSIRO's streamflow forecasts, STF 1 and 2. The attribute `type` says what a time stamp marks."""

import xarray as xr

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options

_STAMPS = {"1": "instant", "2": "end", "3": "end", "4": "accumulated"}


def _adapt(file: xr.Dataset, options: Options) -> xr.Dataset:
    for each in file.data_vars.values():
        each.attrs["meaning"] = Meaning(stamps=_STAMPS.get(str(each.attrs.get("type")).removesuffix(".0")))
    return file


FORMAT = Format("STF", says="STF_convention_version", adapt_arrays=_adapt)
