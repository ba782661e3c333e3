"""This module reads ECMWF's forecasts and reanalyses. The time stamp of an amount marks the end of its period.

ERA5 has sums over one hour, whatever the spacing of the time stamps. ERA5-Land accumulates from 00 UTC.
"""

import math
import re

import numpy as np
import xarray as xr

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options
from hydroprob.io.tables import Table

_COLUMNS = {
    "tp": Meaning("precipitation", "m", "end", hours=math.nan),
    "pev": Meaning("pet", "m", "end", hours=math.nan),
    "avg_tprate|mtpr|tprate": Meaning("precipitation", stamps="end"),
    "t2m|2t": Meaning("temperature", "K", "instant"),
}
# By the spacing of the grid: the product, and how many hours its sums may cover.
_REANALYSES = {0.25: ("ERA5", 1), 0.1: ("ERA5-Land", 24)}


def _adapt_table(table: Table) -> None:
    """Only the Climate Data Store's own tables, or amounts in metres, are surely ECMWF's."""
    in_metres = any(table.unit_and_origin(n) == ("m", "its heading") for n in table.meanings if table.meaning(n).hours)
    if in_metres or {"valid_time", "latitude"} <= set(table.headings):
        table.head.facts.setdefault("zone", "UTC")
    else:
        table.format, table.meanings = "table", {}


def _adapt_arrays(file: xr.Dataset, options: Options) -> xr.Dataset:
    amounts = [each for each in file.data_vars.values() if each.attrs["meaning"].hours]
    is_ecmwf = re.search("ecmf|ecmwf", f"{file.attrs.get('GRIB_centre')} {file.attrs.get('history')}")
    if not is_ecmwf and not any(
        str(each.attrs.get("units")).startswith("m") and each.attrs["units"] != "mm" for each in amounts
    ):
        for each in file.variables.values():
            each.attrs["meaning"] = Meaning()
        return file.assign_attrs(format="NetCDF")
    if "expver" in file.dims:  # Each time has either a final value or a preliminary one.
        file = file.map(
            lambda each: each.max("expver", keep_attrs=True) if "expver" in each.dims else each, keep_attrs=True
        )
    if options.key == "data" and (product := _REANALYSES.get(_spacing(file))):
        file.attrs["format"] = product[0]
        for series in file.data_vars.values():
            if series.attrs["meaning"].hours:
                series.attrs["meaning"] = series.attrs["meaning"]._replace(hours=product[1])
    return file.assign_attrs(zone="UTC")


def _spacing(file: xr.Dataset) -> float:
    said = [each.attrs.get("GRIB_iDirectionIncrementInDegrees") for each in file.data_vars.values()]
    seen = np.abs(np.diff(np.ravel(file["longitude"].values))) if "longitude" in file.variables else np.empty(0)
    return round(float(next((each for each in (*said, *seen) if each is not None), math.nan)), 3)


FORMAT = Format(
    "ECMWF", headings=["tp|pev|t2m"], columns=_COLUMNS, adapt_table=_adapt_table, adapt_arrays=_adapt_arrays
)
