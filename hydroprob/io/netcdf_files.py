"""This module opens and saves NetCDF files.

On Windows, the NetCDF library fails on paths that are not plain ASCII, such as those in the home folder of a user
called Jürg. It is never given one: such a file is read and written by Python, and the library sees only its bytes.
"""

import mmap
import sys
from pathlib import Path
from typing import Any

import xarray as xr

_LARGE_BYTES = 200_000_000


def _needs_detour(path: Path) -> bool:
    return sys.platform == "win32" and not str(path).isascii()


def open_raw(path: Path) -> Any:
    """The file as a `netCDF4.Dataset`, to read."""
    import netCDF4

    path = path.resolve()
    if not _needs_detour(path):
        return netCDF4.Dataset(path)
    with path.open("rb") as file:
        # A large file is mapped, so that only the parts that are read take memory. A small one is not held open.
        is_large = path.stat().st_size > _LARGE_BYTES
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if is_large else file.read()
    return netCDF4.Dataset("in-memory.nc", memory=content)


def open_lazily(path: Path, **options: Any) -> xr.Dataset:
    """The `options` are those of `xarray.open_dataset`."""
    _check_length(path)
    if not _needs_detour(path.resolve()):
        return xr.open_dataset(path.resolve(), engine="netcdf4", **options)
    return xr.open_dataset(xr.backends.NetCDF4DataStore(open_raw(path)), **options)


def _check_length(path: Path) -> None:
    """Raise an error if a classic NetCDF file is truncated. SciPy detects this; the NetCDF library reads zeros."""
    with path.open("rb") as file:
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            from scipy.io import netcdf_file

            netcdf_file(path, mmap=True).close()


def load(path: Path) -> xr.Dataset:
    """One of our own files, read into memory and closed."""
    with open_lazily(Path(path), decode_timedelta=True) as file:
        return file.load().drop_encoding()


def save(data: xr.Dataset, path: str | Path, **options: Any) -> None:
    """The `options` are those of `Dataset.to_netcdf`."""
    try:
        if _needs_detour(Path(path).resolve()):
            Path(path).write_bytes(data.to_netcdf(engine="netcdf4", **options))
        else:
            data.to_netcdf(path, engine="netcdf4", **options)
    except RuntimeError as error:  # This is how the NetCDF library reports a full disk.
        raise OSError(str(error)) from error
