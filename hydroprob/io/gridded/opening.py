"""`open_grid` opens GRIB, Zarr and NetCDF files as one Dataset, without reading their values."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io import netcdf_files
from hydroprob.io.gridded import grib, joining
from hydroprob.io.gridded.libraries import library

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_grid_file(path: str | os.PathLike) -> bool:
    """Return whether `path` is a GRIB file or a Zarr store.

    The content decides, not the name. The result is `False` for a NetCDF file, although `open_grid` can open one.
    """
    return _kind(Path(path)) in ("grib", "zarr")


def open_grid(paths: str | os.PathLike | Iterable[str | os.PathLike]) -> xr.Dataset:
    """Open gridded data as one Dataset, without reading the values from disk.

    `paths` is a GRIB or NetCDF file, a Zarr store, a folder of these, or a list of any of them. The variables, times,
    lead times and ensemble members of all files are joined.

    Returns a Dataset whose variables have the units of the files. Fill values are masked as NaN. Times and lead times
    are not decoded: they are numbers with a CF `units` attribute. GRIB data has the coordinates that cfgrib would give
    it: `time` (the reference time), `step` (the lead time), `number` (the member) and `valid_time`.
    """
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(each) for each in paths]
    kinds = {file: _kind(file) for path in given for file in _files(path)}
    parts = [_open(file, kind) for file, kind in kinds.items() if kind != "grib"]
    if gribs := [file for file, kind in kinds.items() if kind == "grib"]:
        parts.append(grib.open_files(gribs))
    dataset = parts[0] if len(parts) == 1 else joining.join(parts)
    dataset.encoding["source"] = str(given[0]) + (f" and {len(given) - 1} more" if len(given) > 1 else "")
    return dataset


def _kind(path: Path) -> str | None:
    if path.is_dir():
        return "zarr" if any((path / mark).is_file() for mark in _ZARR_MARKS) else None
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(256)
    if start.startswith(_NETCDF_MARKS):
        return "netcdf"
    at = start.find(b"GRIB")  # A bulletin's heading may stand before the first message.
    return "grib" if at >= 0 and start[at + 7 : at + 8] in (b"\x01", b"\x02") else None


def _files(path: Path) -> list[Path]:
    if _kind(path):
        return [path]
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder; check the path")
    inside = sorted(path.iterdir()) if path.is_dir() else []
    if found := [each for each in inside if not each.name.startswith(".") and _kind(each)]:
        return found
    raise InputError(f"{path}: no GRIB, Zarr or NetCDF was found there; give a grid in one of these formats")


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Turn the errors that a library raises for a damaged grid file into a one-line `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, KeyError) as error:
        cause = str(error).strip().split("\n")[0][:120]
        raise InputError(f"{source}: the grid is damaged, cut off or unusual ({cause}); get it again") from error


def _open(path: Path, kind: str | None) -> xr.Dataset:
    if kind == "zarr":
        library("zarr", f"{path}: reading Zarr")
    with reading(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*consolidated metadata")
        warnings.simplefilter("ignore", xr.SerializationWarning)
        undecoded: dict[str, Any] = {"chunks": None, "decode_times": False, "decode_timedelta": False, "cache": False}
        if kind == "zarr":
            dataset = xr.open_dataset(path.resolve(), engine="zarr", **undecoded)
        else:
            dataset = netcdf_files.open_lazily(path, **undecoded)
    dataset.encoding["source"] = str(path)
    return dataset
