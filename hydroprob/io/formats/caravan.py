"""This module reads Caravan (Kratzert et al. 2023) and its MultiMet weather forecasts (Shalev and Kratzert 2024)."""

from pathlib import Path

import xarray as xr

from hydroprob.io.formats.declaration import Collection, Format, files_by_id, matching
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options

_MODELS = "(graphcast|hres|chirpsgefs|cpc|imerg|chirps|era5land)"


def _collection(folder: Path, given: Path) -> Collection | None:
    paths = matching(folder, "timeseries/csv/*/*.csv"), matching(folder, "timeseries/netcdf/*/*.nc")
    files = files_by_id(paths[0], r"(\w+_.+)") | files_by_id(paths[1], r"(\w+_.+)")
    attributes = matching(folder, "attributes/*/attributes_other_*.csv", "attributes/*/attributes_caravan_*.csv")
    return Collection(dict(sorted(files.items())), attributes) if files else None


def _adapt(file: xr.Dataset, options: Options) -> xr.Dataset:
    """A lead of one day is the mean of `date` itself."""
    if "lead_time" in file.dims:
        file["date"].attrs["meaning"] = Meaning("reference_time")
        for each in file.data_vars.values():
            each.attrs["meaning"] = each.attrs["meaning"]._replace(stamps="end")
    return file


FORMAT = Format(
    "Caravan",
    headings=["streamflow", "total.precipitation.sum"],
    columns={
        "streamflow": Meaning("discharge", "mm/d"),
        "total.precipitation.sum": Meaning("precipitation", "mm/d"),
        "temperature.2m.mean": Meaning("temperature", "degC"),
        "potential.evaporation.sum.*": Meaning(unit="mm/d"),
    },
    collection=_collection,
)
MULTIMET = Format(
    "Caravan MultiMet",
    headings=["date", f"{_MODELS}_(total_)?precipitation"],
    columns={
        f"{_MODELS}_(total_)?precipitation": Meaning("precipitation", "mm/d"),
        f"{_MODELS}_temperature_2m": Meaning("temperature", "degC"),
    },
    adapt_arrays=_adapt,
)
