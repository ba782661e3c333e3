"""Opening and saving NetCDF files."""

from pathlib import Path
from typing import Any

import xarray as xr


def load(path: Path) -> xr.Dataset:
    """One of our own files, read into memory and closed."""
    return xr.load_dataset(path, engine="netcdf4", decode_timedelta=True).drop_encoding()


def save(data: xr.Dataset, path: str | Path, **options: Any) -> None:
    """The `options` are those of `Dataset.to_netcdf`."""
    try:
        data.to_netcdf(path, engine="netcdf4", **options)
    except RuntimeError as error:  # This is how the NetCDF library reports a full disk.
        raise OSError(str(error)) from error
